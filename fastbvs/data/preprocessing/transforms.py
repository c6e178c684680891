"""The arithmetic of a preparation, on samples × features arrays. Steps work in place, to spare memory."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np


def blocks(values: np.ndarray) -> Iterator[slice]:
    """Ranges of features, small enough that the temporaries of a reduction do not matter."""
    step = max(1, 2**19 // max(1, len(values)))
    return (slice(start, start + step) for start in range(0, values.shape[1], step))


def copy_columns(values: np.ndarray, columns: Any) -> np.ndarray:
    """A writable float64 copy of some columns, each contiguous."""
    return np.asfortranarray(values.T[columns].T, dtype=np.float64)


def take_log2(values: np.ndarray, offset: float) -> None:
    """log2(max(x, 0) + offset). With no offset, the log of 0 is missing."""
    np.maximum(values, 0.0, out=values)
    values += offset
    if offset == 0:
        values[values == 0] = np.nan
    np.log2(values, out=values)


def _resample(ordered: np.ndarray, size: int) -> np.ndarray:
    """A distribution's quantiles at `size` evenly spaced probabilities."""
    if len(ordered) == size:
        return ordered
    return np.interp(np.linspace(0, len(ordered) - 1, size), np.arange(len(ordered)), ordered)


def reference_distribution(values: np.ndarray) -> np.ndarray:
    """The mean of the samples' sorted values."""
    total, count = np.zeros(values.shape[1]), 0
    for row in values:
        if len(observed := row[~np.isnan(row)]):
            total += _resample(np.sort(observed), len(total))
            count += 1
    return total / max(count, 1)


def normalise_quantiles(values: np.ndarray, reference: np.ndarray) -> None:
    """Give each sample the reference's values, by rank. Ties share the mean of theirs; gaps stay gaps."""
    for row in values:
        observed = ~np.isnan(row)
        if observed.any():
            _, tie, counts = np.unique(row[observed], return_inverse=True, return_counts=True)
            target = _resample(reference, len(tie))
            row[observed] = (np.add.reduceat(target, np.cumsum(counts) - counts) / counts)[tie]


def medians(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each feature's median over the observed values in `rows`; NaN if there are none."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.concatenate([np.nanmedian(values[rows, block], axis=0) for block in blocks(values)])


def fill_gaps(values: np.ndarray, rows: np.ndarray, fill: np.ndarray) -> None:
    for row in rows:
        np.copyto(values[row], fill, where=np.isnan(values[row]))


def moments(values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's mean and standard deviation (with n − 1) over `rows`.

    A constant feature gets its exact value and exactly 0, where rounding would leave noise to be scaled up.
    """
    mean, sd = np.empty(values.shape[1]), np.empty(values.shape[1])
    for block in blocks(values):
        part = values[rows, block]
        first = part[0].copy()
        part -= first
        mean[block] = first + part.mean(axis=0)
        sd[block] = part.std(axis=0, ddof=1 if len(rows) > 1 else 0)
    return mean, sd


def within_group_sd(values: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """The pooled standard deviation, in which a shift between studies does not count as variation."""
    members = [rows for rows in members if len(rows) > 1] or [np.arange(len(values))]
    squares = sum((len(rows) - 1) * moments(values, rows)[1] ** 2 for rows in members)
    return np.sqrt(squares / max(1, sum(len(rows) - 1 for rows in members)))


def standardise(values: np.ndarray, rows: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> None:
    for block in blocks(values):
        values[rows, block] = (values[rows, block] - centre[block]) / scale[block]
