"""Which held-out samples may be compared with each other, and which of them count only once."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data.samples.units import is_patient_like, joined
from fastbvs.outcomes import Outcome, Sampled
from fastbvs.prediction.scores import Ranking, combinations


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Numbers for each sample: only those of one of the `strata` are compared, and those of one of the
    `units` are not independent. `crossed` is as in `Ranking`."""

    outcome: Outcome
    strata: np.ndarray
    units: np.ndarray
    crossed: bool

    def take(self, rows: np.ndarray) -> "Comparisons":
        """One fold's, whose samples did not help to predict each other."""
        return Comparisons(self.outcome.take(rows), self.strata[rows], self.units[rows], crossed=False)

    def _cells(self) -> np.ndarray:
        return combinations(self.strata, self.units, self.outcome.codes())

    def ranking(self, score: np.ndarray) -> Ranking:
        """A unit's samples of one outcome, such as a patient's replicates, count once, by their mean."""
        cells = self._cells()
        _, firsts, sizes = np.unique(cells, return_index=True, return_counts=True)
        # As a difference from the first, so that equal scores stay exactly equal.
        means = score[firsts] + np.bincount(cells, score - score[firsts][cells]) / sizes
        return Ranking(
            means, self.outcome.take(firsts), self.strata[firsts], self.units[firsts], self.crossed
        )

    def left_out(self) -> np.ndarray:
        """Whether each sample is of a stratum in which no two outcomes can be ordered."""
        return ~self.ranking(np.zeros(len(self.strata))).used[self._cells()]

    def sampled(self, patients: np.ndarray) -> Sampled:
        """`patients` numbers the copies and patients, whose samples of one outcome are taken to be alike."""
        sizes = np.bincount(combinations(patients, self.outcome.codes()))
        return Sampled(combinations(self.strata), float(sizes @ sizes / sizes.sum()), self.crossed)


def compare(
    outcome: Outcome,
    folds: pd.Series,
    groups: pd.DataFrame | None,
    copies: np.ndarray,
    patients: Collection[str],
    crossed: bool,
) -> Comparisons:
    """Samples are compared within their fold and their groups, so that knowing a group's level earns nothing.

    A group whose samples all have one outcome has no comparison within it. If the model never saw that group,
    it counts as one sample, and is compared with the other such groups of its fold. So is a patient whose
    measured outcomes differ a little. `patients` names groupings that were never on both sides of a fold.
    """
    columns = {} if groups is None else {str(name): labels for name, labels in groups.items()}
    unseen = [name for name, labels in columns.items() if name in patients or is_nested(labels, folds)]
    shared = combinations(folds, *(labels for name, labels in columns.items() if name not in unseen))
    strata, units, codes = [shared], [copies], pd.Series(outcome.codes())
    for name in unseen:
        labels = combinations(columns[name])
        as_one = codes.groupby(combinations(shared, labels)).transform("nunique").to_numpy() == 1
        as_one |= outcome.measured and is_patient_like(columns[name])
        strata.append(np.where(as_one, -1, labels))
        units.append(np.where(as_one, labels, -1 - np.arange(len(labels))))
    return Comparisons(outcome, combinations(*strata), joined(units), crossed)


def is_nested(labels: pd.Series, folds: pd.Series) -> bool:
    """Whether every group lies within one fold."""
    return bool(combinations(labels, folds).max() == combinations(labels).max())
