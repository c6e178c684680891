"""The windows of burn-in, after each of which `Adaptive` retunes its proposals.

Each chain learns at fixed iterations, from its own draws. What it learns changes only how quickly it mixes,
and nothing changes after burn-in. The constants were set by trial, for the least error in a given time.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fastbvs.kernels.adaptive.multiple_try import (
    DETERMINANT_RATIO,
    LOG_OFFSET,
    MULTIPLICITY,
    SCORE_SCALE,
    Tuning,
)
from fastbvs.kernels.rivals.neighbours import byte_products
from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.model.features import aligned_zeros, padded
from fastbvs.sampling.chain.kernel_inputs import first_derivatives
from fastbvs.sampling.checkpoint import Adaptation
from fastbvs.sampling.methods.base import Chain

WINDOWS = (1 / 8, 1 / 4, 1 / 2, 1)  # where each ends, as a share of burn-in; later ones have more to go on

FIXED, RANDOM = 24, 32  # candidates in a move; scoring them then costs about as much as the rest of it
LEARNED_SHARE = 0.75  # of the random ones, drawn by their weight; the rest are uniform, so none is starved
LEAST_VISIT, SETTLED = 0.25, 0.04  # a feature that was out for less than this share gets fewer moves
LEAST_LOG_ODDS = -40  # keeps the weights inside the range of float32
WEIGHT_EXPONENT = 1.1  # on z²: a feature that is weighed too low sticks once it is in, which is worse
ORDINARY = 50  # Bayes factors up to this many times the median set the scale of the others
# In a feature's weight, against 1 for its shares of the moves, which are the least noisy of the three.
SELECTION_WEIGHT, SCAN_WEIGHT = 0.5, 0.1
# Of the scan's weights together, for each selected feature. A state that lacks the signal makes hundreds of
# features look certain, and they would drown what the chain has seen.
MOST_SCANNED = 0.5
NEIGHBOURS, NEIGHBOURS_SHARE = 40, 0.3  # of a selected feature, and their weight together against its own
NEIGHBOURS_SAMPLES = 1024  # enough to tell who they are


class Segment(NamedTuple):
    """Iterations with one tuning."""

    draws: Draws
    iteration: int  # those before it
    done: int  # iterations since the tuning last changed
    learning: bool
    ends_window: bool
    window: int  # its number
    tallied: int  # the iterations that the tallies cover by the window's end
    unscanned: int  # the iterations since the last scan, if one is due at its end; else 0


# Cuts a segment into pieces, for the sampler to fill in turn, and may move the chain before each.
Interruption = Callable[[Chain, Segment], Iterable[Segment]]


def uninterrupted(chain: Chain, segment: Segment) -> list[Segment]:
    return [segment]


def segments(burn_in: int, iteration: int, draws: Draws, scan_period: int | None = None) -> Iterator[Segment]:
    """Cut a block of draws, which follows `iteration` others, wherever a scan is due.

    That is at the ends of windows, and every `scan_period` iterations within them.
    """
    ends = sorted({0} | {round(share * burn_in) for share in WINDOWS})
    while True:
        start = max(end for end in ends if end <= iteration)
        later = [end for end in ends if end > iteration]
        count, tallied, unscanned, ends_window = len(draws.c), 0, 0, False
        if later:
            period = scan_period or burn_in + 1
            scanned = iteration - (iteration - start) % period
            due = min(scanned + period, later[0])
            count = min(due - iteration, count)
            tallied = later[0] - min(start, ends[1])
            if iteration + count == due:
                unscanned = due - scanned
                ends_window = due == later[0]
        yield Segment(
            draws=Draws(*(array[:count] for array in draws)),
            iteration=iteration,
            done=iteration - start,
            learning=bool(later),
            ends_window=ends_window,
            window=ends.index(start),
            tallied=tallied,
            unscanned=unscanned,
        )
        draws = Draws(*(array[count:] for array in draws))
        iteration += count
        if not len(draws.c):
            return


def random_candidates(features: int) -> int:
    return RANDOM if features > FIXED + RANDOM else 0


def _log_odds(problem: Problem) -> np.ndarray:
    return np.maximum(problem.prior.log_odds, LEAST_LOG_ODDS)


def _guess_inclusion(problem: Problem, log_factors: np.ndarray, size: int) -> np.ndarray:
    """A guess at each feature's inclusion probability from its Bayes factor, high for every strong one."""
    logs = np.maximum(log_factors, LEAST_LOG_ODDS)
    factors, prior = np.exp(np.minimum(logs - np.median(logs), 40)), np.exp(_log_odds(problem))
    odds = max(size, 1) * prior * factors / (prior * np.minimum(factors, ORDINARY)).sum()
    return odds / (1 + odds)


def _plan(
    problem: Problem,
    learned: Adaptation,
    weight: np.ndarray,
    frequency: np.ndarray,
    steps: np.ndarray,
    c: float,
) -> None:
    """`weight` is positive, `frequency` is each feature's share of the draws, and `steps` its 8-bit step."""
    constants, copies, p = learned.constants, learned.copies, len(weight)
    if random_candidates(p):
        learned.fixed[:] = np.argsort(-weight, kind="stable")[:FIXED]
        weight = weight.astype(float)
        weight[learned.fixed] = 0
        copies[:] = 1 + np.rint(weight * (LEARNED_SHARE / (1 - LEARNED_SHARE) * p / weight.sum()))
        copies[learned.fixed] = 0
        constants[:, MULTIPLICITY] = copies * (RANDOM / copies.sum())
        constants[learned.fixed, MULTIPLICITY] = 1
    learned.visit[:] = np.clip((1 - frequency) / SETTLED, LEAST_VISIT, 1)
    constants[:, SCORE_SCALE] = steps**2 * WEIGHT_EXPONENT / (2 * learned.typical_precision)
    constants[:, DETERMINANT_RATIO] = learned.typical_residual / learned.typical_precision
    at_zero = np.sqrt(constants[:, DETERMINANT_RATIO]) * learned.visit / constants[:, MULTIPLICITY]
    constants[:, LOG_OFFSET] = _log_odds(problem) + np.log(at_zero)
    if problem.prior.has_ridge:
        constants[:, LOG_OFFSET] += 0.5 * np.log(1 / c + problem.prior.ridge)


def first_adaptation(problem: Problem, steps: np.ndarray, use_surrogate: bool) -> Adaptation:
    p, n = problem.data.columns.shape
    curvature = first_derivatives(problem).curvature
    learned = Adaptation(
        curvature=np.pad(curvature, (0, n - len(curvature))),
        curvature_sum=np.zeros(n),
        typical_precision=(curvature.mean() + problem.prior.ridge).astype(np.float32),
        typical_residual=np.ones(p, np.float32),
        shares=np.zeros(p, np.float32),
        selections=np.zeros(p, np.int32),
        acceptances=np.zeros((2, 2)),
        follows_c=np.array([False]),
        use_surrogate=np.array([use_surrogate]),
        fixed=np.arange(FIXED if random_candidates(p) else p, dtype=np.int32),
        copies=np.zeros(p, np.int32),
        constants=np.ones((p, 4), np.float32),
        visit=np.ones(p, np.float32),
    )
    _plan(problem, learned, _guess_inclusion(problem, np.zeros(p), 1), np.zeros(p), steps, np.inf)
    return learned


def neighbours(compact: np.ndarray, steps: np.ndarray, state: State) -> np.ndarray:
    """A weight for the features that are the most correlated with the selected ones.

    Rival explanations are mostly made of those. If the chain met one only after burn-in, its features would
    hardly ever be offered, and so would hardly ever leave. `steps` are those of the 8-bit copy.
    """
    p, count = len(compact), min(NEIGHBOURS, len(compact))
    weight, products = np.zeros(p), aligned_zeros(padded(p), np.float32)
    for feature in state.selected[: state.size[0]]:
        byte_products(compact, compact[feature, :NEIGHBOURS_SAMPLES].astype(np.int16), products)
        weight[np.argpartition(np.abs(products[:p]) * steps, -count)[-count:]] += NEIGHBOURS_SHARE / count
    return weight


def retune(
    problem: Problem, state: State, learned: Adaptation, scores: np.ndarray, last: Segment, steps: np.ndarray
) -> None:
    """`scores` is what `scan_features` fills, at the end of a window."""
    for typical, now in zip((learned.typical_precision, learned.typical_residual), scores, strict=False):
        typical += (np.maximum(now, 1e-12) - typical) / max(last.window, 1)
    frequency = learned.selections / last.tallied
    weight = SCAN_WEIGHT * _guess_inclusion(problem, scores[2], state.size[0])
    weight /= max(weight.sum() / (MOST_SCANNED * max(state.size[0], 1)), 1)
    weight += SELECTION_WEIGHT * frequency + learned.shares / last.tallied
    _plan(problem, learned, weight, frequency, steps, state.c[0])
    if last.window == 0:  # the first is spent finding the posterior, so later ones forget it
        learned.shares[:] = learned.selections[:] = 0


def tuning_of(learned: Adaptation) -> Tuning:
    pool = np.repeat(np.arange(len(learned.copies), dtype=np.int32), learned.copies)
    return Tuning(learned.fixed, pool, learned.constants, learned.visit, np.ones(1))
