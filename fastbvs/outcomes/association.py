"""What the markers need of an outcome: its residuals without features, and the measure of an effect.

The score of a feature is the sum of its values times these residuals. Each kind takes them from its field's
usual model. The parts that several kinds share are here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtri

LEAST_STUDY = 10  # rows that can be ranked or scaled among themselves
Z_95 = float(ndtri(0.975))  # half of a 95% interval, in standard errors
MOST_CORRELATION = 0.99  # a genotype can be constant within each class, which would make its effect infinite
_STEPS, _SETTLED = 60, 1e-7
_RIDGE = 1e-2  # keeps the coefficients finite where the covariates separate the classes


def indicators(codes: np.ndarray, count: int | None = None) -> sparse.csr_array:
    """Levels × rows: multiplying by it sums over each level."""
    shape = (codes.max() + 1 if count is None else count, len(codes))
    return sparse.csr_array((np.ones(len(codes), np.float32), (codes, np.arange(len(codes)))), shape=shape)


def centred(values: np.ndarray, codes: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Rows × columns, less each level's weighted mean."""
    summing = indicators(codes) if weights is None else indicators(codes).multiply(weights).tocsr()
    return values - (summing @ values / np.maximum(summing.sum(axis=1), 1e-30)[:, None])[codes]


class NullFit(NamedTuple):
    """residual: positive for an outcome above what was expected.
    information: the variance that the model gives each residual.
    predictor: the part of the linear predictor that the covariates make.
    """

    residual: np.ndarray
    information: np.ndarray
    predictor: np.ndarray


def maximise(
    profile: Callable[[np.ndarray], NullFit], stratum: np.ndarray, covariates: np.ndarray
) -> NullFit:
    """Newton's method on the covariates. `profile` fits the strata's baselines to a linear predictor."""
    coefficients, fit = np.zeros(covariates.shape[1]), profile(np.zeros(len(stratum)))
    for _ in range(_STEPS if len(coefficients) else 0):
        within = centred(covariates, stratum, fit.information)
        curvature = (within.T * fit.information) @ within + _RIDGE * np.eye(len(coefficients))
        step = np.linalg.solve(curvature, covariates.T @ fit.residual - _RIDGE * coefficients)
        reach = np.abs(covariates @ step).max()
        coefficients += step / max(1, reach / 2)
        fit = profile(covariates @ coefficients)
        if reach < _SETTLED:
            break
    return fit


def logistic_fit(levels: np.ndarray, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
    """The sum of a logistic regression for each step from one level to the next."""
    total = np.zeros((len(NullFit._fields), len(stratum)))
    for level in np.unique(levels)[1:]:
        reached = (levels >= level).astype(float)
        total += maximise(partial(_logistic, reached, stratum), stratum, covariates)
    return NullFit(*total)


def _logistic(y: np.ndarray, stratum: np.ndarray, predictor: np.ndarray) -> NullFit:
    share = np.bincount(stratum, y) / np.bincount(stratum)
    baseline = logit(share)  # infinite in a stratum of one class, whose residuals are then 0
    for _ in range(_STEPS):
        p = expit(baseline[stratum] + predictor)
        step = np.bincount(stratum, y - p) / np.maximum(np.bincount(stratum, p * (1 - p)), 1e-12)
        if np.abs(step).max() < _SETTLED:
            break
        baseline += step.clip(-1, 1)
    return NullFit(y - p, p * (1 - p), predictor)


class Estimate(NamedTuple):
    """An effect and its 95% limits. It is positive where higher values go with a higher outcome."""

    effect: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def around(cls, effect: np.ndarray, error: np.ndarray) -> "Estimate":
        return cls(effect, effect - Z_95 * error, effect + Z_95 * error)

    @property
    def error(self) -> np.ndarray:
        return (self.upper - self.lower) / (2 * Z_95)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns with the same span. What centring has reduced to rounding errors is dropped."""
    length = np.linalg.norm(columns, axis=0)
    if not (length > 1e-4).any():
        return np.zeros((len(columns), 0))
    left, singular, _ = np.linalg.svd(columns[:, length > 1e-4] / length[length > 1e-4], full_matrices=False)
    return left[:, singular > 1e-5]


class Regression:
    """Least squares of each feature on `y`, the covariates and a level for each stratum.

    y_squares: the sum of squares that the covariates and the strata leave of y.
    freedom: the residuals' degrees of freedom.
    """

    def __init__(self, y: np.ndarray, stratum: np.ndarray, covariates: np.ndarray) -> None:
        basis = orthonormal(centred(covariates, stratum))
        y = centred(y[:, None].astype(float), stratum)[:, 0]
        y -= basis @ (basis.T @ y)
        sizes = np.bincount(stratum)
        self.y_squares = float(y @ y) if y @ y > 1e-9 else np.nan
        self.freedom = len(y) - np.count_nonzero(sizes) - basis.shape[1] - 1
        self._strata = indicators(stratum).multiply(sizes[stratum] ** -0.5).tocsr().astype(np.float32)
        self._directions = np.column_stack([y, basis]).T.astype(np.float32)

    def slopes(self, x: np.ndarray) -> np.ndarray:
        """Of rows × features."""
        return self._directions[0] @ x / self.y_squares

    def residual_squares(self, x: np.ndarray) -> np.ndarray:
        """Of rows × features that are about centred. NaN if the strata and covariates leave nothing."""
        along = self._directions @ x
        total = np.einsum("ij,ij->j", x, x)
        left = total - np.square(self._strata @ x).sum(axis=0) - np.square(along[1:]).sum(axis=0)
        left = np.where(left > 1e-4 * total + 1e-6, left, np.nan)
        return np.maximum(left - along[0] ** 2 / self.y_squares, (1 - MOST_CORRELATION**2) * left)


class EffectMeasure(ABC):
    """The estimator of the effects of features, for the outcomes of some rows and given their covariates.

    ratio: if the effect is minus the logarithm of a ratio, the name of the column that holds that ratio.
    """

    ratio: ClassVar[str | None] = None

    @abstractmethod
    def __init__(self, outcome: Any, stratum: np.ndarray, covariates: np.ndarray) -> None: ...

    @abstractmethod
    def estimate(self, x: np.ndarray) -> Estimate:
        """Of rows × features that are standardised within studies. NaN where there is nothing to estimate."""

    @classmethod
    def shown(cls, effect: np.ndarray) -> np.ndarray:
        """An effect as the field reports it."""
        return np.exp(-effect) if cls.ratio else effect


class HedgesG(EffectMeasure):
    """For more than two levels, it is the slope of the feature on the level."""

    def __init__(self, outcome: Any, stratum: np.ndarray, covariates: np.ndarray) -> None:
        self._fit = Regression(outcome.values, stratum, covariates)

    def estimate(self, x: np.ndarray) -> Estimate:
        freedom = max(self._fit.freedom, 1.5)
        g = (
            self._fit.slopes(x)
            / np.sqrt(self._fit.residual_squares(x) / freedom)
            * (1 - 3 / (4 * freedom - 1))
        )
        return Estimate.around(g, np.sqrt(1 / self._fit.y_squares + g**2 / (2 * freedom)))
