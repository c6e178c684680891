"""The score test of every feature, as sums that add up over studies.

A feature's values are replaced by the normal scores of their ranks within each study, so that neither a
platform's scale nor an outlier matters. Its score is U = Σ x r, where r is the outcome's residual. U is
referred to its distribution when the rows of a stratum are permuted, of which four cumulants are kept. The
normal distribution alone would be far too hopeful for a sparse feature and a rare class.

Few ranks hold little evidence, however far apart the classes lie. So in a small comparison the moderated t of
the values (Smyth 2004) takes their place, as far as the ranks agree with it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import gammaincc, ndtr, ndtri, stdtr

from fastbvs.analysis.association.comparisons import Comparisons
from fastbvs.analysis.association.moderation import moderated_z
from fastbvs.outcomes.association import centred, indicators, orthonormal
from fastbvs.ranking import by_rank
from fastbvs.tables import transposed

BLOCK_ROWS, MOST_BLOCKS = 15, 4  # into which the covariates cut a stratum
ENOUGH_FOR_RANKS = 80  # degrees of freedom
TIED = 0.5  # of a batch; a feature with so many equal values is not normal, and keeps the test of its ranks


@dataclass(frozen=True, eq=False)
class Sums:
    """Studies × features, or features alone once they are pooled. A study in which a feature or the outcome
    is constant adds nothing.

    score, variance: U and its variance under the null hypothesis.
    right_skew, left_skew: U's third cumulant, summed apart over the strata in which it has each sign.
    fourth: its fourth cumulant.
    outcome_squares: Σ r².
    freedom: the degrees of freedom that the strata and the covariates leave.
    moderated, moderated_skew: the moderated t as a normal deviate times √Σ r², and its third cumulant.
    tied: the degrees of freedom of the studies in which the feature has many ties.
    """

    score: np.ndarray
    variance: np.ndarray
    right_skew: np.ndarray
    left_skew: np.ndarray
    fourth: np.ndarray
    outcome_squares: np.ndarray
    freedom: np.ndarray
    moderated: np.ndarray
    moderated_skew: np.ndarray
    tied: np.ndarray

    def pooled(self, studies: np.ndarray | slice = slice(None)) -> Self:
        return type(self)(*(values[studies].sum(axis=0, dtype=float) for values in vars(self).values()))

    @property
    def z(self) -> np.ndarray:
        """The standardised score; 0 where there is nothing to test."""
        return self.score / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))

    def p_values(self) -> np.ndarray:
        """NaN where there is nothing to test.

        The moderated t is held within a factor of the ranks' own deviate. That factor falls to 1 as the
        samples grow to `ENOUGH_FOR_RANKS`, and is 1 for a feature with many ties.
        """
        p = self._of_ranks()
        small = (self.variance > 0) & (self.freedom < ENOUGH_FOR_RANKS) & (self.tied == 0)
        of_ranks, squares = -ndtri(p[small] / 2), self.outcome_squares[small]
        factor, direction = np.sqrt(ENOUGH_FOR_RANKS / self.freedom[small]), np.sign(self.score[small])
        z = (direction * self.moderated[small] / np.sqrt(squares)).clip(0)
        # Wilson and Hilferty's cube root takes out a skewness that would make the tail too light.
        skewness = (direction * self.moderated_skew[small] / squares**1.5).clip(1e-6)
        z = np.minimum(z, 6 / skewness * (np.cbrt(1 + skewness * z / 2) - 1) + skewness / 6)
        p[small] = 2 * ndtr(-z.clip(of_ranks / factor, of_ranks * factor))
        return p

    def _of_ranks(self) -> np.ndarray:
        """Twice the heaviest of three tails: the normal, Pearson's type III with U's skewness, and Student's
        with its kurtosis."""
        z, variance = np.abs(self.z), np.where(self.variance > 0, self.variance, np.nan)
        skewness = np.where(self.score > 0, self.right_skew, self.left_skew) / variance**1.5
        kurtosis = self.fourth / variance**2 - 1.5 * skewness**2  # beyond what the type III has already
        tail = np.where(self.variance > 0, ndtr(-z), np.nan)
        # Without ties the normal scores have neither, and these two functions are slow.
        skewed, heavy = skewness > 1e-3, kurtosis > 1e-4
        shape, freedom = 4 / skewness[skewed] ** 2, 4 + 6 / kurtosis[heavy]
        tail[skewed] = np.maximum(tail[skewed], gammaincc(shape, shape + z[skewed] * np.sqrt(shape)))
        tail[heavy] = np.maximum(tail[heavy], stdtr(freedom, -z[heavy] * np.sqrt(freedom / (freedom - 2))))
        return np.minimum(2 * tail, 1)


def normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column of rows × features as Φ⁻¹(rank / (n + 1)), at unit variance, and whether it is `TIED`.

    Ties share their mean rank.
    """
    n = len(values)
    table = ndtri((1 + np.arange(2 * n - 1) / 2) / (n + 1)).astype(np.float32)
    scores, largest_tie = by_rank(transposed(values), table)
    scores -= scores.mean(axis=1, keepdims=True)
    sd = np.sqrt(np.einsum("ij,ij->i", scores, scores) / n)
    scores /= np.where(sd > 1e-6, sd, np.inf)[:, None]  # a constant feature becomes 0
    return scores.T, largest_tie >= max(3, TIED * n)


class ScoreTest:
    """The outcome's side of the test, which all features share."""

    def __init__(self, rows: Comparisons) -> None:
        self.rows, stratum = rows, rows.stratum
        fit = rows.outcome.null_fit(
            stratum, orthonormal(centred(rows.covariates, stratum)) * len(stratum) ** 0.5
        )
        # A stratum of one outcome says nothing, not even on how a feature depends on the covariates.
        self._telling = (np.bincount(stratum, fit.residual**2) > 1e-12)[stratum]
        basis = orthonormal(centred(rows.covariates, stratum) * self._telling[:, None])
        residual = fit.residual - basis @ (basis.T @ fit.residual)
        self._basis = basis.astype(np.float32)
        self.direction = (residual / max(float(np.linalg.norm(residual)), 1e-12)).astype(np.float32)

        size = np.bincount(stratum)[stratum]
        freedom = self._telling * (1 - 1 / size - (basis**2).sum(axis=1)).clip(0)
        # Covariates can change the variance of both r and x, so only rows with like predictions are permuted.
        count = np.clip(size // BLOCK_ROWS, 1, MOST_BLOCKS if basis.size else 1)
        place = pd.Series(fit.predictor.round(6)).groupby(stratum).rank().to_numpy() - 1
        block = pd.factorize(stratum * MOST_BLOCKS + (place * count // size).astype(int))[0]
        first = np.unique(block, return_index=True)[1]
        self._blocks, self._studies = indicators(block), indicators(rows.study[first], len(rows.studies))
        self._by_study = indicators(rows.study, len(rows.studies))
        self._scoring = self._by_study.multiply(residual.astype(np.float32)).tocsr()

        self._n, self._freedom = np.bincount(block)[:, None], np.bincount(block, freedom)[:, None]
        self._r2, r3, r4 = (np.bincount(block, residual**power)[:, None] for power in (2, 3, 4))
        stratum_size = size[first, None]
        self._r3 = r3 / self._n * stratum_size**2 / np.maximum((stratum_size - 1) * (stratum_size - 2), 1)
        self._r4 = (r4 - 3 * self._r2**2 / self._n) / self._n * (stratum_size > 3)

    def _ranked(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal scores of rows × features, and studies × features: whether it is tied there."""
        scores, tied = np.empty_like(x), np.zeros((len(self.rows.studies), x.shape[1]), bool)
        for rows in self.rows.batches:
            part = x[rows]
            found, many = normal_scores(part.reshape(len(part), -1))
            scores[rows] = found.reshape(part.shape)
            np.logical_or.at(tied, self.rows.study[rows][0], many.reshape(part.shape[1:]))
        return scores, tied

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        """Rows × features: the normal scores of samples × features, less what the strata and the covariates
        explain. A study that lacks a feature has about 0."""
        return self.residuals(self._ranked(np.nan_to_num(self.rows.of(values)))[0])

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Rows × features, less what the strata and the covariates explain."""
        x = self.rows.within_strata(x)
        x[~self._telling] = 0
        return x - self._basis @ (self._basis.T @ x) if self._basis.size else x

    def beyond_outcome(self, values: np.ndarray) -> np.ndarray:
        """`adjusted`, less what the outcome explains. Any two markers correlate through the outcome."""
        x = self.adjusted(values)
        return x - np.outer(self.direction, self.direction @ x)

    def sums(self, given: np.ndarray, measured: np.ndarray) -> dict[str, np.ndarray]:
        """What `gather` needs of some rows × features, as the model was `given` them and before
        standardising."""
        x, tied = self._ranked(given)
        x = self.residuals(x)
        squares = x * x
        x2, x3, x4 = (self._blocks @ power for power in (squares, squares * x, squares * squares))
        third = x3 * self._r3
        y = self.residuals(measured)
        squares = y * y
        by_block = {
            "variance": x2 * self._r2 / np.maximum(self._freedom, 1e-9),
            "right_skew": third.clip(0),
            "left_skew": (-third).clip(0),
            "fourth": ((x4 - 3 * x2**2 / self._n) * self._r4).clip(0),
            "outcome_squares": self._r2,
            "freedom": self._freedom,
            "value_squares": self._blocks @ squares,
            "value_skew": self._blocks @ (squares * y) * self._r3,
        }
        sums = {name: self._studies @ values for name, values in by_block.items()}
        sums |= {"score": self._scoring @ x, "value_score": self._scoring @ y, "tied": tied * sums["freedom"]}
        sums["level"] = self._by_study @ measured
        tested = (self._studies @ x2 > 1e-6) & (sums["outcome_squares"] > 1e-9) & (sums["freedom"] > 0.5)
        return {name: np.where(tested, values, 0) for name, values in sums.items()}


def gather(parts: list[dict[str, np.ndarray]]) -> Sums:
    """The `ScoreTest.sums` of all the features, which can now lend each other their variances."""
    sums = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    score, squares, skew, level = (
        sums.pop(name) for name in ("value_score", "value_squares", "value_skew", "level")
    )
    moderated, outcome, freedom = np.zeros(score.shape), sums["outcome_squares"], sums["freedom"]
    for study, usable in enumerate((squares > 0) & (sums["tied"] == 0) & (freedom > 1.5)):
        if usable.any() and freedom[study, usable].min() < ENOUGH_FOR_RANKS:
            at = study, usable
            explained = score[at] / np.sqrt(outcome[at])
            z = moderated_z(explained, squares[at] - explained**2, freedom[at] - 1, level[at])
            moderated[at] = z * np.sqrt(outcome[at])
    sums["tied"] += freedom * (freedom <= 1.5)
    sd = np.sqrt(np.where(squares > 0, squares, np.inf) / np.maximum(freedom, 1))
    return Sums(**sums, moderated=moderated, moderated_skew=skew / sd**3)
