"""Lone values: one or two of a feature that lie far beyond all its others, and would decide its effect.

Values are taken from their study's median. The body of a feature is all but its two highest and two lowest.
A value beyond the body by half of the body's range is moved to the body's edge, which keeps its rank. One
that is beyond it by twice the range is hardly a measurement at all, and gets the median.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from fastbvs.errors import note, warn
from fastbvs.phrases import counted
from fastbvs.threads import for_each, long_pieces

LONE, IMPOSSIBLE = 0.5, 2.0  # ranges of the body
LEAST_DEVIATION = 4.0  # standard deviations of the feature, in all but the smallest data
LEAST_SAMPLES, LEAST_STUDY = 8, 5
MOST_NAMED = 10  # cells


class Cell(NamedTuple):
    feature: int
    sample: int
    value: float
    median: float


class Replacements(NamedTuple):
    """Cells in the order of their features, and their new values."""

    features: np.ndarray
    samples: np.ndarray
    values: np.ndarray


def study_numbers(labels: ArrayLike | None, count: int, least: int = LEAST_STUDY) -> np.ndarray:
    """A number from 0 for each sample's study. Those of fewer than `least` samples share one."""
    if labels is None:
        return np.zeros(count, dtype=np.intp)
    numbers = pd.factorize(np.asarray(labels), use_na_sentinel=False)[0]
    sizes = np.bincount(numbers)
    small = sizes[numbers] < least
    numbers[small] = len(sizes) if small.sum() >= least else sizes.argmax()
    return np.unique(numbers, return_inverse=True)[1]


class _Tamed(NamedTuple):
    """What became of the features from `first` on. `lowest` and `highest` are the ends of what is left.

    moves: as rows, the features and samples of their lone values, what was taken off, and what was left.
    """

    first: int
    lowest: float
    highest: float
    moves: np.ndarray
    impossible: list[Cell]


class LoneValues:
    """Tames a table, in as many parts and threads as it comes in, and remembers what it changed."""

    def __init__(self, study: np.ndarray) -> None:
        self._study, self._parts, sizes = study, list[_Tamed](), np.bincount(study)
        self._order = np.argsort(study, kind="stable").astype(np.uint32)
        self._bounds = np.r_[0, np.cumsum(sizes)].astype(np.uint32)
        self._by_size = []  # studies of one size, and their samples
        for size in np.unique(sizes):
            studies = np.flatnonzero(sizes == size)
            self._by_size.append((studies, self._order[self._bounds[studies, None] + np.arange(size)]))

    @property
    def count(self) -> int:
        return sum(part.moves.shape[1] for part in self._parts)

    @property
    def _impossible(self) -> list[Cell]:
        return sorted(cell for part in self._parts for cell in part.impossible)

    def tame(self, rows: np.ndarray) -> None:
        """In place. `rows` are features × samples. Gaps stay."""
        for_each(lambda part: self.tame_part(rows[part], part.start), long_pieces(*rows.shape))

    def tame_part(self, rows: np.ndarray, first: int) -> None:
        """`tame`, for the features from `first` on. Only the few with an outlier need to be sorted."""
        n = len(self._study)
        if n < LEAST_SAMPLES:
            return
        whole = np.ascontiguousarray(rows)
        lowest, highest, suspect = self._screen(whole)
        if np.isnan(suspect).any():
            lowest, highest, suspect = self._screen(whole := _without_gaps(whole))
        (suspects,) = np.nonzero(suspect == 1)
        moves, impossible = self._tame_features(rows, whole[suspects], suspects, first)
        lowest[suspects], highest[suspects] = (
            end.reduce(rows[suspects], axis=1) for end in (np.fmin, np.fmax)
        )
        self._parts.append(_Tamed(first, np.fmin.reduce(lowest), np.fmax.reduce(highest), moves, impossible))

    def _screen(self, rows: np.ndarray) -> np.ndarray:
        from fastbvs.kernels.passes import screen_rows

        least = min(LEAST_DEVIATION, 0.6 * np.sqrt(rows.shape[1]))  # none is beyond √n standard deviations
        means, out = np.empty(len(self._bounds)), np.empty((3, len(rows)))
        screen_rows(rows, self._order, self._bounds, least, means, out)
        return out

    def mended(self, rows: np.ndarray) -> np.ndarray:
        """A copy in which only the `wrong_cells` are replaced, or `rows` itself if there are none."""
        self.find_wrong(lambda part: rows[part].copy(), len(rows))
        features, samples, values = self.replacements()
        rows = rows.copy() if len(values) else rows
        rows[features, samples] = values
        return rows

    def find_wrong(self, read: Callable[[slice], np.ndarray], count: int) -> None:
        """In place of `tame`, where only the `wrong_cells` are to be replaced. `read` gives a copy of some of
        `count` features."""
        for_each(lambda part: self.tame_part(read(part), part.start), long_pieces(count, len(self._study)))
        self._parts = [part._replace(moves=part.moves[:, :0]) for part in self._parts]

    def replacements(self) -> Replacements:
        wrong = [(cell.feature, cell.sample, cell.median) for cell in self.wrong_cells()]
        cells = np.hstack([self._moves()[[0, 1, 3]], np.reshape(wrong, (-1, 3)).T])
        features, samples, values = cells[:, np.argsort(cells[0], kind="stable")]
        return Replacements(features.astype(np.intp), samples.astype(np.intp), values)

    def _moves(self) -> np.ndarray:
        moves = [part.moves for part in sorted(self._parts, key=lambda part: part.first)]
        return np.hstack([np.zeros((4, 0)), *moves])

    def wrong_cells(self) -> list[Cell]:
        """The impossible values that are also outside the range of the whole table, the farthest first."""
        lowest = min((part.lowest for part in self._parts), default=0)
        highest = max((part.highest for part in self._parts), default=0)

        def outside(cell: Cell) -> float:
            return max(cell.value - highest, lowest - cell.value)

        return sorted((cell for cell in self._impossible if outside(cell) > 0), key=outside, reverse=True)

    def taken_off(self, features: int) -> sparse.csc_array:
        """Samples × features: what `tame` took off each value. The `wrong_cells` are not among them."""
        columns, samples, amounts, _ = self._moves()
        n = len(self._study)
        kept = ~np.isin(
            columns * n + samples, [cell.feature * n + cell.sample for cell in self.wrong_cells()]
        )
        places = samples[kept].astype(np.int32), columns[kept].astype(np.int32)
        return sparse.csc_array((amounts[kept], places), shape=(n, features))

    def _medians(self, values: np.ndarray) -> np.ndarray:
        """Features × studies."""
        medians = np.empty((len(values), len(self._bounds) - 1), values.dtype)
        for studies, samples in self._by_size:
            rising, size = np.sort(values.take(samples, axis=1)), samples.shape[1]
            medians[:, studies] = (rising[..., (size - 1) // 2] + rising[..., size // 2]) / 2
        return medians

    def _tame_features(
        self, part: np.ndarray, values: np.ndarray, features: np.ndarray, first: int
    ) -> tuple[np.ndarray, list[Cell]]:
        n, centres = values.shape[1], self._medians(values).take(self._study, axis=1)
        deviations, outside = values - centres, 2 if n >= 20 else 1
        low, high = np.sort(deviations, axis=1)[:, [outside, -1 - outside]].T
        reach = (high - low) * (1 + 30 / n)  # a range is known poorly from few samples
        far = (deviations < (low - LONE * reach)[:, None]) | (deviations > (high + LONE * reach)[:, None])
        rows, samples = np.nonzero(far)
        measured = ~np.isnan(part[features[rows], samples])
        rows, samples = rows[measured], samples[measured]
        deviation, centre = deviations[rows, samples], centres[rows, samples]
        held = deviation.clip(low[rows], high[rows])
        impossible = np.abs(deviation - held) > IMPOSSIBLE * reach[rows]
        held[impossible] = 0
        part[features[rows], samples] = centre + held
        columns = first + features[rows], samples, values[rows, samples], centre
        cells = map(Cell, *(column[impossible & (reach[rows] > 0)].tolist() for column in columns))
        return np.array([first + features[rows], samples, deviation - held, centre + held]), list(cells)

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
    return np.where(gaps, np.nan_to_num(np.ma.median(np.ma.array(rows, mask=gaps), axis=1))[:, None], rows)
