"""The concordance of held-out predictions, among samples that may be compared, and its test against
chance."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from fastbvs.data.samples.units import is_patient_like, joined
from fastbvs.outcomes import Outcome, Sampled
from fastbvs.outcomes.base import Pairs
from fastbvs.outcomes.binary import LEAST_PROBABILITY, Binary

BEYOND_CHANCE = 0.01  # one-sided
SUGGESTIVE = 0.05
_Z = ndtri(0.975)


def log_losses(probabilities: ArrayLike, outcomes: ArrayLike) -> np.ndarray:
    """Each sample's −log of the probability that was given to its outcome."""
    p = np.asarray(probabilities, dtype=float)
    return -np.log(np.where(outcomes, p, 1 - p).clip(LEAST_PROBABILITY))


@dataclass(frozen=True)
class ChanceTest:
    """`auc` is the concordance within strata, which for two classes is the AUC. `lower` and `upper` are its
    95% limits, and `p_value` is one-sided. All are NaN if no stratum has two outcomes to order."""

    auc: float
    p_value: float
    lower: float = np.nan
    upper: float = np.nan

    @property
    def better(self) -> bool:
        return self.p_value < BEYOND_CHANCE


class Gain(NamedTuple):
    """A difference between two concordances, with its 95% limits."""

    estimate: float
    lower: float
    upper: float

    @property
    def p_value(self) -> float:
        """Of the paired test, two-sided."""
        reach = self.upper - self.estimate
        return float(2 * ndtr(-abs(self.estimate) * _Z / reach)) if reach > 0 else float(not self.estimate)


class Ranking:
    """How well a score orders the outcomes within strata. Each stratum counts by its size.

    `strata` numbers the sets of samples that may be compared, and `units` those that are not independent. In
    `crossed` folds, each sample's outcome helps to predict the others, so each pair of samples enters the
    statistic twice. That doubles its variance under chance, if the predictions are linear in the outcomes.
    """

    def __init__(
        self,
        score: np.ndarray,
        outcome: Outcome,
        strata: np.ndarray,
        units: np.ndarray | None = None,
        crossed: bool = False,
    ) -> None:
        self.strata = strata = np.unique(strata, return_inverse=True)[1]
        self.units = np.arange(len(score)) if units is None else units
        self.crossing = 2 if crossed else 1
        self.sizes, self.pairs = np.bincount(strata), Pairs(*np.zeros((3, len(score))))
        for rows in np.split(np.argsort(strata, kind="stable"), np.cumsum(self.sizes)[:-1]):
            for whole, part in zip(self.pairs, outcome.take(rows).pairs(score[rows]), strict=True):
                whole[rows] = part
        self.counts = np.bincount(strata, self.pairs.above)
        self.used = self.counts[strata] > 0
        self.pair_weights = self.sizes * (self.counts > 0) / self.counts.clip(1) / max(1, self.used.sum())
        self.ranks = pd.Series(score).groupby(strata).rank().to_numpy() - (self.sizes[strata] + 1) / 2

    @property
    def concordance(self) -> float:
        each = np.bincount(self.strata, self.pairs.right) / (2 * self.counts.clip(1))
        return float(np.average(each, weights=self.sizes * (self.counts > 0))) if self.used.any() else np.nan

    def test(self) -> ChanceTest:
        """The rank-sum test within strata (van Elteren 1960), with Gehan's scores for the outcomes."""
        if not self.used.any():
            return ChanceTest(np.nan, np.nan)
        n, standing = self.sizes[self.strata], self.pairs.below - self.pairs.above
        a, b = self.ranks * self.used / (n + 1), standing / n
        squares = np.bincount(self.strata, a**2) * np.bincount(self.strata, b**2)
        inflation = self.crossing * _design_effect(a, b, self.units)
        variance = (squares / (self.sizes - 1).clip(1)).sum() * inflation
        p_value = float(ndtr(-(a @ b) / np.sqrt(variance))) if variance else 1.0
        return ChanceTest(self.concordance, p_value, *self._limits(standing, inflation))

    def _limits(self, standing: np.ndarray, inflation: float) -> list[float]:
        """A score interval with Hanley and McNeil's variance (Newcombe 2006), which has a width even at 1.

        In place of the classes' sizes it counts the pairs that share a sample, so that it serves any outcome.
        """
        alone = self.pair_weights**2 @ self.counts
        sharing = self.pair_weights**2 @ (np.bincount(self.strata, standing**2) / 2 - self.counts)
        found = self.concordance

        def excess(c: float) -> float:
            variance = c * (1 - c) * (alone + sharing * ((1 - c) / (2 - c) + c / (1 + c)))
            return abs(found - c) - _Z * np.sqrt(inflation * variance)

        inside = min(max(found, 1e-9), 1 - 1e-9)
        return [end if abs(found - end) < 1e-9 else brentq(excess, end, inside) for end in (0.0, 1.0)]

    def gain_over(self, other: "Ranking") -> Gain:
        """Over another score of the same samples. The error is the infinitesimal jackknife's."""
        gain, compared = self.concordance - other.concordance, self.pairs.above + self.pairs.below
        influence = self.pair_weights[self.strata] * (self.pairs.right - other.pairs.right - gain * compared)
        reach = _Z * np.sqrt(self.crossing * (np.bincount(self.units, influence) ** 2).sum())
        return Gain(gain, gain - reach, gain + reach)


def ranking_of(
    score: np.ndarray, outcome: Outcome, strata: np.ndarray, units: np.ndarray, crossed: bool
) -> Ranking:
    """A score of samples × classes ranks each class against the rest, and each of those is a stratum."""
    if score.ndim == 1:
        return Ranking(score, outcome, strata, units, crossed)
    parts = outcome.parts()
    stacked = Binary(np.concatenate([part.values for part in parts]))
    strata = (strata * len(parts) + np.arange(len(parts))[:, None]).ravel()
    ranking = Ranking(score.T.ravel(), stacked, strata, np.tile(units, len(parts)), crossed)
    ranking.crossing *= 2  # two samples are compared once for the class of each
    return ranking


def _design_effect(a: np.ndarray, b: np.ndarray, units: np.ndarray) -> float:
    """By which the variance of Σ ab grows where the b of a unit are correlated (Moulton's factor)."""
    others = np.bincount(units)[units] - 1
    if not (others @ b**2 and a.any()):
        return 1.0
    correlation = ((np.bincount(units, b) ** 2).sum() - b @ b) / (others @ b**2)
    return float(1 + max(0, correlation) * max(0, (np.bincount(units, a) ** 2).sum() / (a @ a) - 1))


def combinations(*labellings: ArrayLike) -> np.ndarray:
    """A number from 0 for each sample, which is equal where all of their labels are."""
    codes = np.zeros(1, dtype=np.intp)
    for labels in labellings:
        finer, levels = pd.factorize(np.asarray(labels), use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + finer)[0]
    return codes


def against_chance(scores: ArrayLike, outcome: Outcome, strata: pd.DataFrame, crossed: bool) -> ChanceTest:
    """`strata` has a column for each thing that two samples must share to be compared. See `Ranking`."""
    codes = combinations(*(labels for _, labels in strata.items()))
    return Ranking(np.asarray(scores, dtype=float), outcome, codes, crossed=crossed).test()


def auc_within(scores: ArrayLike, outcome: Outcome, strata: pd.DataFrame) -> float:
    """The mean AUC, or concordance, of the strata that have one, weighted by their sizes."""
    return against_chance(scores, outcome, strata, crossed=False).auc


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
        sums = np.zeros(score[firsts].shape)
        np.add.at(sums, cells, score - score[firsts][cells])
        means = score[firsts] + (sums.T / sizes).T
        return ranking_of(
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
