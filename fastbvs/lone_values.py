"""Lone values: one or two of a feature that lie far beyond all its others, and would decide its effect.

Values are taken from their study's median. The body of a feature is all but its two highest and two lowest.
A value beyond the body by half of the body's range is moved to the body's edge, which keeps its rank. One
that is beyond it by twice the range is hardly a measurement at all, and gets the median.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from fastbvs.errors import note, warn
from fastbvs.phrases import counted

LONE, IMPOSSIBLE = 0.5, 2.0  # ranges of the body
LEAST_DEVIATION = 4.0  # standard deviations of the feature, in all but the smallest data
LEAST_SAMPLES, LEAST_STUDY = 8, 5
MOST_NAMED = 10  # cells
_PIECE = 2**16  # values at a time


class Cell(NamedTuple):
    feature: int
    sample: int
    value: float
    median: float


def study_numbers(labels: ArrayLike | None, count: int, least: int = LEAST_STUDY) -> np.ndarray:
    """A number from 0 for each sample's study. Those of fewer than `least` samples share one."""
    if labels is None:
        return np.zeros(count, dtype=np.intp)
    numbers = pd.factorize(np.asarray(labels), use_na_sentinel=False)[0]
    sizes = np.bincount(numbers)
    small = sizes[numbers] < least
    numbers[small] = len(sizes) if small.sum() >= least else sizes.argmax()
    return np.unique(numbers, return_inverse=True)[1]


class LoneValues:
    """Tames a table, in as many parts as it comes in, and remembers what it changed."""

    def __init__(self, study: np.ndarray) -> None:
        self._study, self._sizes = study, np.bincount(study)
        self._members = np.eye(len(self._sizes))[study]
        self._lowest, self._highest = np.inf, -np.inf
        self._impossible: list[Cell] = []
        self._moves: list[np.ndarray] = []  # rows of features, samples, and what was taken off
        self.count = 0

    def tame(self, rows: np.ndarray, first: int = 0) -> None:
        """In place. `rows` are features × samples, from the feature at `first` on. Gaps stay."""
        n = len(self._study)
        step = max(16, _PIECE // n)
        for start in range(0, len(rows) if n >= LEAST_SAMPLES else 0, step):
            part = rows[start : start + step]
            whole = _without_gaps(part)
            if len(suspects := self._with_outliers(whole)):
                self._tame_features(part, whole[suspects], suspects, first + start)
            self._lowest = np.fmin(self._lowest, np.fmin.reduce(part, axis=None))
            self._highest = np.fmax(self._highest, np.fmax.reduce(part, axis=None))

    def mend(self, rows: np.ndarray) -> None:
        """Like `tame`, but it changes only the `wrong_cells`."""
        for start in range(0, len(rows), 1024):
            self.tame(rows[start : start + 1024].copy(), start)
        for cell in self.wrong_cells():
            rows[cell.feature, cell.sample] = cell.median
        self._moves.clear()
        self.count = 0

    def wrong_cells(self) -> list[Cell]:
        """The impossible values that are also outside the range of the whole table, the farthest first."""

        def outside(cell: Cell) -> float:
            return max(cell.value - self._highest, self._lowest - cell.value)

        return sorted((cell for cell in self._impossible if outside(cell) > 0), key=outside, reverse=True)

    def taken_off(self, features: int) -> sparse.csc_array:
        """Samples × features: what `tame` took off each value. The `wrong_cells` are not among them."""
        columns, samples, amounts = np.hstack([np.zeros((3, 0)), *self._moves])
        n = len(self._study)
        kept = ~np.isin(
            columns * n + samples, [cell.feature * n + cell.sample for cell in self.wrong_cells()]
        )
        places = samples[kept].astype(np.int32), columns[kept].astype(np.int32)
        return sparse.csc_array((amounts[kept], places), shape=(n, features))

    def _with_outliers(self, rows: np.ndarray) -> np.ndarray:
        """The few features that need to be sorted."""
        members, n = self._members.astype(rows.dtype), rows.shape[1]
        squares = rows - (rows @ (members / self._sizes.astype(rows.dtype))) @ members.T
        squares *= squares
        least = min(LEAST_DEVIATION, 0.6 * np.sqrt(n))  # of n values, none is beyond √n standard deviations
        return np.flatnonzero(squares.max(axis=1) > least**2 * squares.mean(axis=1))

    def _tame_features(self, part: np.ndarray, values: np.ndarray, features: np.ndarray, first: int) -> None:
        n = values.shape[1]
        medians = [np.median(values[:, self._study == study], axis=1) for study in range(len(self._sizes))]
        centres = np.column_stack(medians)[:, self._study]
        deviations, outside = values - centres, 2 if n >= 20 else 1
        low, high = np.sort(deviations, axis=1)[:, [outside, -1 - outside]].T[:, :, None]
        held = deviations.clip(low, high)
        excess = np.abs(deviations - held) * ~np.isnan(part[features])
        reach = (high - low) * (1 + 30 / n)  # a range is known poorly from few samples
        lone, impossible = excess > LONE * reach, excess > IMPOSSIBLE * reach
        for row, sample in np.argwhere(impossible & (reach > 0)).tolist():
            self._impossible.append(
                Cell(first + features[row], sample, values[row, sample], centres[row, sample])
            )
        rows, samples = np.nonzero(lone)
        taken_off = (deviations - held * ~impossible)[lone]
        self._moves.append(np.array([first + features[rows], samples, taken_off]))
        part[features] = np.where(lone, centres + held * ~impossible, part[features])
        self.count += int(lone.sum())

    def announce(self, samples: Sequence[object], features: Sequence[object]) -> None:
        """Warn of the wrong cells, and count the rest."""

        def place(cell: Cell) -> str:
            return f"{str(features[cell.feature])!r} in sample {str(samples[cell.sample])!r}"

        if wrong := self.wrong_cells():
            cells = ", ".join(f"{place(cell)} is {cell.value:.4g}" for cell in wrong[:MOST_NAMED])
            more = f", and {len(wrong) - MOST_NAMED} more are" if len(wrong) > MOST_NAMED else ","
            warn(
                f"{cells}{more} far beyond every other value. Such a value is replaced by the feature's "
                "median in its study. Check your table there."
            )
        if self.count:
            examples = f", such as {', '.join(map(place, self._impossible[:3]))}" if self._impossible else ""
            note(
                f"Tamed {counted(self.count, 'lone value')}, far from all others of their feature{examples}."
            )


def _without_gaps(rows: np.ndarray) -> np.ndarray:
    gaps = np.isnan(rows)
    if not gaps.any():
        return rows
    return np.where(gaps, np.nan_to_num(np.ma.median(np.ma.array(rows, mask=gaps), axis=1))[:, None], rows)
