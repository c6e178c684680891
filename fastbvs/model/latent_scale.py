"""The latent variable of a measured outcome: its scale, learned from the ranks, and its centre and spread.

docs/model.md describes the transformation model.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastbvs.outcomes.hazards import kaplan_meier

KNOT_SPACING = 0.5  # standard deviations
LEAST_IN_KNOT = 5  # samples, so that no knot is one person's value
FARTHEST_STUDY = 10.0  # standard deviations; a study whose outcomes do not vary would be sent to infinity
STEPS = 50  # of the EM algorithm; the priors are wide, so it need not converge
LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


class Moments(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray


class LatentScale(NamedTuple):
    centre: float
    spread: float


class LearnedScale(NamedTuple):
    """latent: each training sample's latent value, or its lower limit if the sample is censored.
    knots: of the map between outcomes and latent values, as in `Forecast`."""

    latent: np.ndarray
    knots: np.ndarray


def truncated_moments(lower: np.ndarray, upper: np.ndarray) -> Moments:
    """Of a standard normal that is known to lie between the limits, which may be equal or infinite."""
    point, side = lower == upper, np.where(lower > -upper, -1.0, 1.0)  # Φ keeps its digits in the lower tail
    low, high = np.sort(np.clip([side * lower, side * upper], -1e8, 1e8), axis=0)
    low, high = np.where(point, -1, low), np.where(point, 1, high)
    log_mass = log_ndtr(high) + np.log(-np.expm1(log_ndtr(low) - log_ndtr(high)))
    at_low, at_high = (np.exp(-0.5 * limit**2 - LOG_ROOT_TWO_PI - log_mass) for limit in (low, high))
    variance = np.clip(1 + low * at_low - high * at_high - (at_low - at_high) ** 2, 0, 1)
    return Moments(np.where(point, lower, side * (at_low - at_high)), np.where(point, 0, variance))


def latent_scale(lower: np.ndarray, upper: np.ndarray) -> LatentScale:
    """The normal distribution that fits the values, censored ones included: the unit of the priors."""
    centre, spread = lower.mean(), lower.std()
    for _ in range(STEPS if (lower < upper).any() else 0):
        mean, variance = truncated_moments((lower - centre) / spread, (upper - centre) / spread)
        centre, spread = centre + spread * mean.mean(), spread * np.sqrt(mean.var() + variance.mean())
    return LatentScale(float(centre), float(spread))


def learn_scale(values: np.ndarray, observed: np.ndarray, study: np.ndarray) -> LearnedScale:
    """Replace each value by the normal score of its rank. Those not `observed` are censored.

    `study` numbers each sample's study from 0. The scores are given the unit of the values, so that a normal
    outcome hardly changes.
    """
    surviving, place = kaplan_meier(values, observed).surviving, np.unique(values, return_inverse=True)[1]
    before, after = surviving[place], surviving[place + 1]
    below = 1 - np.where(observed, (before + after) / 2, after)
    scores = _normal_scores(below.clip(0.25 / len(values)), observed, study)
    knots, counts = _knots(values, scores, observed)
    spread, centre = np.polyfit(knots[1], knots[0], 1, w=np.sqrt(counts + 1e-6))
    return LearnedScale(centre + spread * scores, np.array([knots[0], centre + spread * knots[1]]))


def _normal_scores(below: np.ndarray, observed: np.ndarray, study: np.ndarray) -> np.ndarray:
    """The quantiles, at the shares `below`, of a mixture that has a unit normal for each study.

    Scores of one normal would squeeze the studies in the middle. So the studies' means are learned in turn
    with the scores.
    """
    sizes = np.bincount(study)
    means = np.zeros(len(sizes))
    for _ in range(STEPS if len(sizes) > 1 else 1):
        grid = np.linspace(means.min() - 6, means.max() + 6, 1000)
        scores = np.interp(below, ndtr(grid[:, None] - means) @ sizes / len(study), grid)
        residuals = scores - means[study]
        expected, variance = truncated_moments(residuals, np.where(observed, residuals, np.inf))
        shifts = np.bincount(study, expected) / sizes
        within = np.sqrt(np.mean((expected - shifts[study]) ** 2 + variance))
        means += shifts
        means = ((means - means.mean()) / max(within, 1e-3)).clip(-FARTHEST_STUDY, FARTHEST_STUDY)
    return scores


def _knots(values: np.ndarray, scores: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean value and score of each run of neighbours, less its two ends; and how many of it are observed.

    The last events are a run of their own, and so are the times that outlast them. That carries a cured
    fraction.
    """
    order, starts = np.lexsort([scores, values]), [0]
    points = np.array([values, scores])[:, order]
    last = np.sort(values[observed])[-LEAST_IN_KNOT:]
    steps = np.select([points[0] > last[-1], points[0] >= last[0]], [2e9, 1e9], points[1] // KNOT_SPACING)
    for start in 1 + np.flatnonzero(np.diff(steps)):
        if min(start - starts[-1], len(values) - start) >= LEAST_IN_KNOT:
            starts.append(int(start))
    if len(starts) > 1:
        knots = np.column_stack([run[:, 1:-1].mean(axis=1) for run in np.split(points, starts[1:], axis=1)])
        rises = np.r_[True, (np.diff(knots) > 1e-9 * np.ptp(knots, axis=1, keepdims=True)).all(axis=0)]
        if rises.sum() > 1:
            return knots[:, rises], np.add.reduceat(observed[order].astype(int), starts)[rises]
    middle, spread = points.mean(axis=1), points.std(axis=1)  # too few for anything but a straight line
    return np.column_stack([middle - spread / 2, middle + spread / 2]), np.ones(2)
