"""The arithmetic of a preparation, on samples × features arrays. Steps work in place, to spare memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.phrases import counted
from fastbvs.tables import transposed
from fastbvs.threads import for_each, long_pieces

_CACHED = 2**15  # values in a block
MISSING_REMEDY = 'Use `missing="drop"` to leave such features out, or `missing="impute"` to fill the gaps.'


def blocks(values: np.ndarray, rows: int | None = None) -> Iterator[slice]:
    """Ranges of features whose values in so many `rows` stay in the cache."""
    step = max(8, _CACHED // max(1, rows or len(values)))
    return (slice(start, start + step) for start in range(0, values.shape[1], step))


def as_run(rows: np.ndarray) -> np.ndarray | slice:
    """Consecutive rows as a slice, which gives a view. The samples of a study mostly are."""
    return slice(rows[0], rows[-1] + 1) if len(rows) and (np.diff(rows) == 1).all() else rows


def each_sample(values: np.ndarray, changed: bool = False) -> Iterator[np.ndarray]:
    """The rows, each contiguous. If they are `changed`, they are written back."""
    for start in range(0, len(values), 32):
        strip = transposed(values[start : start + 32].T)
        yield from strip
        if changed:
            values[start : start + 32] = strip


def copy_columns(values: np.ndarray, columns: Any = None, rows: np.ndarray | None = None) -> np.ndarray:
    """A writable float64 copy of some columns and rows, or of all, with each column contiguous."""
    taken = np.arange(values.shape[1])[slice(None) if columns is None else columns]
    out = np.empty((len(taken), len(values) if rows is None else len(rows)))

    def copy(part: slice) -> None:
        some = values.T[as_run(taken[part])]
        out[part] = some if rows is None else some.take(rows, axis=1)

    for_each(copy, long_pieces(len(taken), len(values)))
    return out.T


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
    for row in each_sample(values):
        if len(observed := row[~np.isnan(row)]):
            total += _resample(np.sort(observed), len(total))
            count += 1
    return total / max(count, 1)


def normalise_quantiles(values: np.ndarray, reference: np.ndarray) -> None:
    """Give each sample the reference's values, by rank. Ties share the mean of theirs; gaps stay gaps."""
    for row in each_sample(values, changed=True):
        (observed,) = np.nonzero(~np.isnan(row))
        if len(observed):
            order = observed[np.argsort(row[observed])]
            ordered = row[order]
            (starts,) = np.nonzero(np.r_[True, ordered[1:] != ordered[:-1]])
            ties, target = np.diff(starts, append=len(order)), _resample(reference, len(order))
            row[order] = np.repeat(np.add.reduceat(target, starts) / ties, ties)


def medians(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each feature's median over the observed values in `rows`; NaN if there are none."""
    found, run = np.empty(values.shape[1]), as_run(rows)
    for block in blocks(values, len(rows)):
        ordered = np.sort(values[run, block].T)  # the gaps come last
        seen, features = len(rows) - np.isnan(ordered).sum(axis=1), np.arange(len(ordered))
        found[block] = (ordered[features, (seen - 1) // 2] + ordered[features, seen // 2]) / 2
    return found


def fill_gaps(values: np.ndarray, rows: np.ndarray, fill: np.ndarray) -> None:
    run = as_run(rows)
    for block in blocks(values, len(rows)):
        samples, features = np.nonzero(np.isnan(values[run, block]))
        values[rows[samples], block.start + features] = fill[block][features]


def moments(values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's mean and standard deviation (with n − 1) over `rows`.

    A constant feature gets its exact value and exactly 0, where rounding would leave noise to be scaled up.
    """
    from fastbvs.kernels.passes import row_moments

    features, samples = np.ascontiguousarray(values.T), rows.astype(np.uint32)
    mean, sd = np.empty((2, len(features)))
    parts = long_pieces(len(features), len(rows))
    for_each(lambda part: row_moments(features[part], samples, mean[part], sd[part]), parts)
    return mean, sd


def within_group_sd(values: np.ndarray, members: list[np.ndarray]) -> np.ndarray:
    """The pooled standard deviation, in which a shift between studies does not count as variation."""
    members = [rows for rows in members if len(rows) > 1] or [np.arange(len(values))]
    squares = sum((len(rows) - 1) * moments(values, rows)[1] ** 2 for rows in members)
    return np.sqrt(squares / max(1, sum(len(rows) - 1 for rows in members)))


def standardise(values: np.ndarray, level: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> None:
    """In one pass. `centre` and `scale` are features × groups, and `level` is each sample's group."""
    from fastbvs.kernels.passes import standardise_rows

    rows, level = values.T, level.astype(np.uint32)
    for_each(
        lambda part: standardise_rows(rows[part], level, centre[part], scale[part]), long_pieces(*rows.shape)
    )


def has_gaps(values: np.ndarray) -> bool:
    """Of floats, without a mask of their size."""
    return bool(np.isnan(values.min(initial=0)))


def refuse_gaps(values: np.ndarray, samples: Any, features: Any, remedy: str, where: str = "") -> None:
    if values.dtype.kind == "f" and not has_gaps(values):
        return
    gaps = pd.isna(values)
    if gaps.any():
        row = int(gaps.any(axis=1).argmax())
        feature, sample = str(features[int(gaps[row].argmax())]), str(samples[row])
        raise InputError(
            f"{where}{count_gaps(gaps)}; the first is feature {feature!r} in sample {sample!r}. {remedy}"
        )


def count_gaps(gaps: np.ndarray) -> str:
    return f"{counted(int(gaps.sum()), 'missing value')} in {counted(int(gaps.any(axis=0).sum()), 'feature')}"
