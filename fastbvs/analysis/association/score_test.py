"""The score test of every feature, as sums that add up over studies.

A feature's values are replaced by the normal scores of their ranks within each study, so that neither a
platform's scale nor an outlier matters. Its score is U = Σ x r, where r is the outcome's residual. U is
referred to its distribution when the rows of a stratum are permuted, of which four cumulants are kept. The
normal distribution alone would be far too hopeful for a sparse feature and a rare class.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import gammaincc, ndtr, ndtri, stdtr

from fastbvs.analysis.association.comparisons import Comparisons
from fastbvs.outcomes.association import EffectMeasure, Estimate, Evidence, centred, indicators

BLOCK_ROWS, MOST_BLOCKS = 15, 4  # into which the covariates cut a stratum
MOST_CORRELATION = 0.99  # a genotype can be constant within each class, which would make its effect infinite


@dataclass(frozen=True, eq=False)
class Sums:
    """Studies × features, or features alone once they are pooled. A study in which a feature or the outcome
    is constant adds nothing.

    score, variance: U and its variance under the null hypothesis.
    right_skew, left_skew: U's third cumulant, summed apart over the strata in which it has each sign.
    fourth: its fourth cumulant.
    feature_squares, outcome_squares: Σ x² and Σ r².
    information: what the null model gives the coefficient of a feature of unit variance.
    freedom: the degrees of freedom that the strata and the covariates leave.
    """

    score: np.ndarray
    variance: np.ndarray
    right_skew: np.ndarray
    left_skew: np.ndarray
    fourth: np.ndarray
    feature_squares: np.ndarray
    outcome_squares: np.ndarray
    information: np.ndarray
    freedom: np.ndarray

    @classmethod
    def side_by_side(cls, parts: list[Self]) -> Self:
        return cls(*(np.hstack([getattr(part, item.name) for part in parts]) for item in fields(cls)))

    def pooled(self, studies: np.ndarray | slice = slice(None)) -> Self:
        return type(self)(*(values[studies].sum(axis=0, dtype=float) for values in vars(self).values()))

    @property
    def z(self) -> np.ndarray:
        """The standardised score; 0 where there is nothing to test."""
        return self.score / np.sqrt(np.where(self.variance > 0, self.variance, np.inf))

    def estimate(self, measure: EffectMeasure) -> Estimate:
        """NaN where there is nothing to test."""
        with np.errstate(divide="ignore", invalid="ignore"):
            correlation = self.score / np.sqrt(self.feature_squares * self.outcome_squares)
            correlation = correlation.clip(-MOST_CORRELATION, MOST_CORRELATION)
            information = np.where(self.variance > 0, self.information, np.nan)
            return measure.estimate(
                Evidence(correlation, self.z, self.outcome_squares, information, self.freedom)
            )

    def p_values(self) -> np.ndarray:
        """Twice the heaviest of three tails: the normal, Pearson's type III with U's skewness, and Student's
        with its kurtosis. NaN where there is nothing to test."""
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


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Each column of rows × features as Φ⁻¹(rank / (n + 1)), at unit variance. Ties share their mean rank."""
    (n, count), ranks = values.shape, np.arange(len(values))
    table = ndtri((1 + np.arange(2 * n - 1) / 2) / (n + 1))  # by twice the rank, from 0
    rising, order = _sorted(values.T)
    scores = np.tile(_standardised(table[None, ::2]), (count, 1))
    same = rising[:, 1:] == rising[:, :-1]
    (tied,) = np.nonzero(same.any(axis=1))
    lowest = np.maximum.accumulate(np.where(np.pad(same[tied], ((0, 0), (1, 0))), 0, ranks), axis=1)
    highest = np.where(np.pad(same[tied], ((0, 0), (0, 1))), n - 1, ranks)
    scores[tied] = _standardised(table[lowest + np.minimum.accumulate(highest[:, ::-1], axis=1)[:, ::-1]])
    result = np.empty((n, count), np.float32)
    result.ravel()[order * count + np.arange(count)[:, None]] = scores
    return result


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's values as rising integers that keep their ties, and the places from which they came.

    NumPy sorts several times faster than it finds an order, so each value carries its place in its low bits.
    """
    bits = np.add(values, np.float32(0), dtype=np.float32, order="C").view(np.int32)  # −0 becomes 0
    keys = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64)  # negative numbers count downwards
    keys <<= 32
    keys |= np.arange(values.shape[1])
    keys.sort(axis=1)
    return keys >> 32, keys & 0xFFFFFFFF


def _standardised(rows: np.ndarray) -> np.ndarray:
    """A constant row becomes 0."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    sd = np.sqrt(np.einsum("ij,ij->i", rows, rows) / rows.shape[1])
    return (rows / np.where(sd > 1e-6, sd, np.inf)[:, None]).astype(np.float32)


class ScoreTest:
    """The outcome's side of the test, which all features share."""

    def __init__(self, rows: Comparisons) -> None:
        self.rows, stratum = rows, rows.stratum
        fit = rows.outcome.null_fit(stratum, _basis(centred(rows.covariates, stratum)) * len(stratum) ** 0.5)
        # A stratum of one outcome says nothing, not even on how a feature depends on the covariates.
        self._telling = (np.bincount(stratum, fit.residual**2) > 1e-12)[stratum]
        basis = _basis(centred(rows.covariates, stratum) * self._telling[:, None])
        residual = fit.residual - basis @ (basis.T @ fit.residual)
        self._basis, self._batches = basis.astype(np.float32), pd.Series(stratum).groupby(rows.batch).indices
        self._direction = (residual / max(float(np.linalg.norm(residual)), 1e-12)).astype(np.float32)

        size = np.bincount(stratum)[stratum]
        freedom = self._telling * (1 - 1 / size - (basis**2).sum(axis=1)).clip(0)
        # Covariates can change the variance of both r and x, so only rows with like predictions are permuted.
        count = np.clip(size // BLOCK_ROWS, 1, MOST_BLOCKS if basis.size else 1)
        place = pd.Series(fit.predictor.round(6)).groupby(stratum).rank().to_numpy() - 1
        block = pd.factorize(stratum * MOST_BLOCKS + (place * count // size).astype(int))[0]
        first = np.unique(block, return_index=True)[1]
        self._blocks, self._studies = indicators(block), indicators(rows.study[first], len(rows.studies))
        self._scoring = indicators(rows.study).multiply(residual.astype(np.float32)).tocsr()

        self._n, self._freedom = np.bincount(block)[:, None], np.bincount(block, freedom)[:, None]
        self._r2, r3, r4 = (np.bincount(block, residual**power)[:, None] for power in (2, 3, 4))
        self._information = np.bincount(block, fit.information * freedom)[:, None]
        stratum_size = size[first, None]
        self._r3 = r3 / self._n * stratum_size**2 / np.maximum((stratum_size - 1) * (stratum_size - 2), 1)
        self._r4 = (r4 - 3 * self._r2**2 / self._n) / self._n * (stratum_size > 3)

    def ranked(self, values: np.ndarray) -> np.ndarray:
        """Rows × features: the normal scores of samples × features."""
        x = np.ascontiguousarray(self.rows.of(values))
        for rows in self._batches.values():
            x[rows] = normal_scores(x[rows])
        return x

    def adjusted(self, values: np.ndarray) -> np.ndarray:
        """`ranked`, less what the strata and the covariates explain."""
        return self._residuals(self.ranked(values))

    def _residuals(self, x: np.ndarray) -> np.ndarray:
        x = centred(x, self.rows.stratum).astype(np.float32, copy=False)
        x[~self._telling] = 0
        return x - self._basis @ (self._basis.T @ x) if self._basis.size else x

    def beyond_outcome(self, values: np.ndarray) -> np.ndarray:
        """`adjusted`, less what the outcome explains. Any two markers correlate through the outcome."""
        x = self.adjusted(values)
        return x - np.outer(self._direction, self._direction @ x)

    def sums(self, values: np.ndarray) -> Sums:
        """Of samples × features."""
        x = self.adjusted(values)
        squares = x * x
        x2, x3, x4 = (self._blocks @ power for power in (squares, squares * x, squares * squares))
        third = x3 * self._r3
        by_block = {
            "variance": x2 * self._r2 / np.maximum(self._freedom, 1e-9),
            "right_skew": third.clip(0),
            "left_skew": (-third).clip(0),
            "fourth": ((x4 - 3 * x2**2 / self._n) * self._r4).clip(0),
            "feature_squares": x2,
            "outcome_squares": self._r2,
            "information": self._information,
            "freedom": self._freedom,
        }
        sums = {name: self._studies @ values for name, values in by_block.items()}
        sums["score"] = self._scoring @ x
        tested = (sums["feature_squares"] > 1e-6) & (sums["outcome_squares"] > 1e-9) & (sums["freedom"] > 0.5)
        return Sums(**{name: np.where(tested, values, 0) for name, values in sums.items()})

    def sums_of_values(self, values: np.ndarray, ranked: Sums) -> Sums:
        """`ranked`, with the score and the squares of the values themselves. They give effects, and no test.

        Each study's values are put at unit variance, so that a platform's scale does not weigh it.
        """
        x = self.rows.of(values)
        for rows in self._batches.values():
            batch = x[rows].astype(float)
            batch -= batch.mean(axis=0)
            sd = np.sqrt(np.einsum("ij,ij->j", batch, batch) / len(batch))
            x[rows] = batch / np.where(sd > 0, sd, np.inf)
        x, tested = self._residuals(x), ranked.variance > 0
        return replace(
            ranked,
            score=np.where(tested, self._scoring @ x, 0),
            feature_squares=np.where(tested, self._studies @ (self._blocks @ (x * x)), 0),
        )


def _basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span. What centring has reduced to rounding errors is dropped."""
    length = np.linalg.norm(columns, axis=0)
    if not (length > 1e-4).any():
        return np.zeros((len(columns), 0))
    left, singular, _ = np.linalg.svd(columns[:, length > 1e-4] / length[length > 1e-4], full_matrices=False)
    return left[:, singular > 1e-5]
