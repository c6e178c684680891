"""Scores of held-out probabilities that a difference in prevalence between groups cannot flatter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

_LEAST_PROBABILITY = 1e-12  # so that one confident error cannot make every loss infinite

BEYOND_CHANCE = 0.01  # one-sided
SUGGESTIVE = 0.05


def log_losses(probabilities: Any, outcomes: Any) -> np.ndarray:
    """Each sample's −log of the probability that was given to its outcome."""
    p = np.asarray(probabilities, dtype=float)
    return -np.log(np.where(outcomes, p, 1 - p).clip(_LEAST_PROBABILITY))


@dataclass(frozen=True)
class ChanceTest:
    """`auc` is within strata, and `p_value` is one-sided. Both are NaN if no stratum has both classes."""

    auc: float
    p_value: float

    @property
    def better(self) -> bool:
        return self.p_value < BEYOND_CHANCE

    @property
    def verdict(self) -> str:
        """Such as "no better than chance (p = 0.43)"."""
        if np.isnan(self.p_value):
            return "not testable against chance, as no held-out group has both classes"
        words = (
            "better" if self.better else "not clearly better" if self.p_value < SUGGESTIVE else "no better"
        )
        return f"{words} than chance (p {'< 0.0001' if self.p_value < 1e-4 else f'= {self.p_value:.2g}'})"


def against_chance(probabilities: Any, outcomes: Any, strata: pd.DataFrame, crossed: bool) -> ChanceTest:
    """The Wilcoxon rank-sum test within strata (van Elteren 1960). Each stratum's AUC counts by its size.

    `strata` has a column for each thing that two samples must share to be compared. In `crossed` folds, each
    sample's outcome helps to predict the others, so each pair of samples enters the statistic twice. That
    doubles its variance under chance, if the predictions are linear in the outcomes.
    """
    strata = strata.reset_index(drop=True)
    codes = (
        strata.groupby([strata.iloc[:, at] for at in range(strata.shape[1])], dropna=False)
        .ngroup()
        .to_numpy()
    )
    y, ranks = np.asarray(outcomes), pd.Series(np.asarray(probabilities)).groupby(codes).rank().to_numpy()
    sizes, positives = np.bincount(codes), np.bincount(codes, y)
    ranks = ranks - (sizes[codes] + 1) / 2
    sums, squares = np.bincount(codes, ranks * y), np.bincount(codes, ranks**2)
    if not (mixed := (positives > 0) & (positives < sizes)).any():
        return ChanceTest(np.nan, np.nan)
    n, pairs, sums, squares = (
        sizes[mixed],
        (positives * (sizes - positives))[mixed],
        sums[mixed],
        squares[mixed],
    )
    variance = (pairs * squares / (n * (n - 1)) / (n + 1) ** 2).sum() * (2 if crossed else 1)
    p_value = ndtr(-(sums / (n + 1)).sum() / np.sqrt(variance)) if variance else 1.0
    return ChanceTest(float(0.5 + np.average(sums / pairs, weights=n)), float(p_value))


def auc_within(probabilities: Any, outcomes: Any, strata: pd.DataFrame) -> float:
    """The mean AUC of the strata that have both classes, weighted by their sizes."""
    return against_chance(probabilities, outcomes, strata, crossed=False).auc
