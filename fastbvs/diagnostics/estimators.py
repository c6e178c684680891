"""Monte Carlo errors from the means of consecutive batches of draws, and split R-hat."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fastbvs.errors import InputError, warn
from fastbvs.model.checks import whole_number

BATCHES = 256  # over all chains


@dataclass(frozen=True, eq=False)
class Batches:
    """How the draws are cut: each batch's chain, its half of that chain, and its number of draws."""

    chain: np.ndarray
    half: np.ndarray
    size: np.ndarray

    def numbers(self, chain: int, start: int, count: int) -> np.ndarray:
        """The batch of each of `count` draws of one chain, from its draw `start` on."""
        (own,) = np.nonzero(self.chain == chain)
        edges = np.clip(np.cumsum(self.size[own]) - start, 0, count)
        return np.repeat(own, np.diff(edges, prepend=0))

    @classmethod
    def cut(cls, lengths: list[int]) -> "Batches":
        """Batches of nearly equal size, an even number for each chain. A chain needs two draws."""
        chains, halves, sizes = [], [], []
        for chain, length in enumerate(lengths):
            pairs = min(length // 2, max(4, round(BATCHES / 2 * length / sum(lengths))))
            chains.append(np.full(2 * pairs, chain))
            halves.append(np.repeat([2 * chain, 2 * chain + 1], pairs))
            sizes.append(np.diff(np.arange(2 * pairs + 1) * length // (2 * pairs)))
        return cls(*map(np.concatenate, (chains, halves, sizes)))


def standard_errors(sums: np.ndarray, batches: Batches) -> np.ndarray:
    """The standard error of each column's mean over all draws, from its sums by batch.

    The autocovariances of the batch means are summed by Geyer's initial monotone sequence. They are taken
    about the mean of all chains, so chains that disagree give a large error however calm each one is.
    """
    count, ends = len(sums), np.cumsum(np.bincount(batches.chain))
    deviations = sums / batches.size[:, None].astype(np.result_type(sums, np.float32))
    deviations -= sums.sum(axis=0) / batches.size.sum().astype(deviations.dtype)

    def covariance(lag: int) -> np.ndarray:
        chains = (chain for chain in np.split(deviations, ends[:-1]) if len(chain) > lag)
        products = [np.einsum("tj,tj->j", chain[: len(chain) - lag], chain[lag:]) for chain in chains]
        return np.sum(products, axis=0, dtype=float) / count

    variance = covariance(0)
    total, active, previous = -variance, np.arange(len(variance)), np.full(len(variance), np.inf)
    for lag in range(0, np.bincount(batches.chain).max(), 2):
        pair = np.minimum(covariance(lag) + covariance(lag + 1), previous)
        going = pair > 0
        active, previous, deviations = active[going], pair[going], deviations.compress(going, axis=1)
        total[active] += 2 * previous
        if not active.size:
            break
    total = np.maximum(total, variance / 2)
    # Centring on the sample mean hides one independent observation's worth of variance.
    hidden = np.divide(total, variance, out=np.zeros_like(total), where=variance > 0)
    return np.sqrt(total / np.maximum(count - hidden, count / 2))


def _split_rhat(means: np.ndarray, spreads: np.ndarray, length: float) -> np.ndarray:
    """Gelman and Rubin's ratio, from the mean and the variance of each half chain. It is 1 for a constant."""
    within, between = spreads.mean(axis=0), means.var(axis=0, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(between > 0, np.sqrt((1 + between / within) * max(1 - 1 / length, 0.5)), 1.0)


def half_means(sums: np.ndarray, batches: Batches) -> np.ndarray:
    """Each column's mean in each half chain, from its sums by batch."""
    starts = np.flatnonzero(np.diff(batches.half, prepend=-1))
    totals = [half.sum(axis=0, dtype=float) for half in np.split(sums, starts[1:])]
    return totals / np.add.reduceat(batches.size, starts)[:, None]


def indicator_rhat(sums: np.ndarray, batches: Batches) -> np.ndarray:
    """`rank_rhat` of columns of 0 and 1, from their sums by batch: ranking two values only rescales them."""
    means = half_means(sums, batches)
    return _split_rhat(means, means * (1 - means), batches.size.sum() / len(means))


def rank_rhat(draws: np.ndarray) -> np.ndarray:
    """The rank-normalised split R-hat of Vehtari et al. (2021), for each column of chains × draws × columns.

    It is the larger of two ratios: that of the normal scores of the draws, which compares the half chains'
    locations, and that of their distances from the median, which compares their scales.
    """
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    columns = np.ascontiguousarray(halves.reshape(-1, draws.shape[2]).T, dtype=float)
    count = columns.shape[1]
    scores = ndtri((np.arange(1, count + 0.5, 0.5) - 3 / 8) / (count + 1 / 4))  # ties give half ranks

    def ratio(columns: np.ndarray) -> np.ndarray:
        normal = np.empty_like(columns)
        for column, out in zip(columns, normal, strict=True):
            _, place, ties = np.unique(column, return_inverse=True, return_counts=True)
            out[:] = scores[2 * np.cumsum(ties) - ties - 1][place]
        normal = normal.reshape(len(columns), -1, length)
        return _split_rhat(normal.mean(axis=2).T, normal.var(axis=2).T, length)

    return np.maximum(ratio(columns), ratio(np.abs(columns - np.median(columns, axis=1, keepdims=True))))


def effective_sizes(variance: np.ndarray, error: np.ndarray, draws: int) -> np.ndarray:
    """The number of independent draws that would give this error; NaN for a constant."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(variance > 0, np.minimum(variance / error**2, draws), np.nan)


def cw_rel(subsets: Iterable[Iterable[Hashable]], n_features: int) -> float:
    """How much subsets of features overlap: 0 is the least that their sizes allow, and 1 the most.

    Features are names or indices, out of `n_features` in all. Where the least and the most coincide, as with
    one subset or only empty ones, the result is NaN, with a warning.
    """
    p, subsets = whole_number("n_features", n_features, 1), list(subsets)
    if any(isinstance(subset, str) or not isinstance(subset, Iterable) for subset in subsets):
        raise InputError("Each subset must be a collection of features, such as [['A', 'B'], ['A', 'C']].")
    held = Counter(feature for subset in subsets for feature in set(subset))
    if len(held) > p:
        raise InputError(
            f"The subsets hold {len(held)} features, but n_features is {p}; give the number of all."
        )
    m, q = max(len(subsets), 1), held.total()
    spare, excess = q % p, q % m
    least = q * q - spare * spare
    denominator = p * (excess * excess + m * (q - excess) - spare) - least
    if denominator == 0:
        warn("CW_rel is undefined: subsets of these sizes can overlap in only one way.")
        return math.nan
    return (p * (q - spare + sum(count * (count - 1) for count in held.values())) - least) / denominator
