"""The moderated t of Smyth (2004), whose prior follows the features' mean level as in limma-trend."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import digamma, ndtr, polygamma

FEWEST, FEWEST_FOR_TREND = 30, 500  # features
RELABELLED_BELOW, RELABELLINGS = 40, 400  # degrees of freedom, and how many are tried
_MOST_PRIOR = 1000.0  # degrees of freedom


def moderated_z(
    explained: np.ndarray, residual_squares: np.ndarray, freedom: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Each feature's t as a normal deviate.

    `explained` is the signed root of the sum of squares that the outcome explains.
    """
    variance = np.maximum(residual_squares, 1e-6 * explained**2 + 1e-30) / freedom
    prior, prior_freedom = variance_prior(variance, freedom, level)
    total = freedom + prior_freedom
    return np.sign(explained) * _deviate(explained**2 / (freedom * variance + prior_freedom * prior), total)


def _deviate(ratio: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """The normal deviate of a t with t² / freedom = ratio, by Wallace's (1959) formula."""
    return (8 * freedom + 1) / (8 * freedom + 3) * np.sqrt(freedom * np.log1p(ratio))


def stronger_relabellings(
    x: np.ndarray, level: np.ndarray, outcome: np.ndarray, stratum: np.ndarray, freedom: float
) -> float:
    """The share of the outcome's permutations within strata that would give a smaller least q-value.

    Among a few samples, one that is unlike the rest moves all genes at once, which no t allows for. `x` is
    rows × features and `outcome` has unit length, both less what the strata explain.
    """
    rng, order = np.random.default_rng(0), np.argsort(stratum, kind="stable")
    labellings = np.tile(outcome, (RELABELLINGS + 1, 1))
    for labelling in labellings[1:]:
        labelling[order] = outcome[np.lexsort((rng.random(len(outcome)), stratum))]
    squares, explained = np.einsum("ij,ij->j", x, x), np.square(labellings @ x)
    prior, prior_freedom = variance_prior(squares / freedom, np.full(len(squares), freedom), level)
    ratios = explained / np.maximum(
        (squares + prior_freedom * prior).astype(np.float32) - explained, 1e-6 * squares
    )
    ranks = np.unique(np.geomspace(1, x.shape[1], 40).astype(int))
    p = ndtr(-_deviate(np.sort(ratios)[:, -ranks].astype(float), freedom - 1 + prior_freedom))
    least = (p / ranks).min(axis=1)
    return float(np.mean(least[1:] < 0.99 * least[0]))


def variance_prior(variance: np.ndarray, freedom: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, float]:
    """The scaled inverse χ² that has the mean and the variance of the log variances."""
    if len(variance) < FEWEST:
        return variance, 0.0
    distinct, which = np.unique(freedom / 2, return_inverse=True)
    logs = np.log(variance) - (digamma(distinct) - np.log(distinct))[which]
    place = np.argsort(np.argsort(level)) / len(level) - 0.5
    trend = np.polynomial.Polynomial.fit(place, logs, 4 if len(logs) >= FEWEST_FOR_TREND else 0)(place)
    excess = np.var(logs - trend, ddof=1) - polygamma(1, distinct)[which].mean()
    half = _MOST_PRIOR / 2
    if excess > polygamma(1, half):
        half = brentq(lambda half: polygamma(1, half) - excess, 1e-4, half)
    return np.exp(trend + digamma(half) - np.log(half)), 2 * half
