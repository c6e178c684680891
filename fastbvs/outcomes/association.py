"""What the markers need of an outcome: its residuals without features, and the measure of an effect.

The score of a feature is the sum of its values times these residuals. Each kind takes them from its field's
usual model. The parts that several kinds share are here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, logit, ndtri

LEAST_STUDY = 10  # rows that can be ranked or scaled among themselves
Z_95 = float(ndtri(0.975))  # half of a 95% interval, in standard errors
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


class Evidence(NamedTuple):
    """How features go with the residuals of a `NullFit`.

    correlation, z: with the residuals, and the score in its standard errors.
    outcome_squares: the sum of the squared residuals.
    information: what the null model gives the coefficient of a feature of unit variance.
    freedom: the degrees of freedom that the strata and the covariates leave.

    The correlation and the information are NaN where there is nothing to test.
    """

    correlation: np.ndarray
    z: np.ndarray
    outcome_squares: np.ndarray
    information: np.ndarray
    freedom: np.ndarray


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


class EffectMeasure(ABC):
    """on_values: whether it is estimated on a feature's values, and not on the normal scores of their ranks.
    ratio: if the effect is minus the logarithm of a ratio, the name of the column that holds that ratio.
    """

    on_values: ClassVar[bool] = False
    ratio: ClassVar[str | None] = None

    @abstractmethod
    def estimate(self, evidence: Evidence) -> Estimate: ...

    def shown(self, effect: np.ndarray) -> np.ndarray:
        """An effect as the field reports it."""
        return np.exp(-effect) if self.ratio else effect


class HedgesG(EffectMeasure):
    """For more than two levels, it is the slope of the feature on the level."""

    on_values = True

    def estimate(self, evidence: Evidence) -> Estimate:
        freedom, correlation = np.maximum(evidence.freedom - 1, 1.5), evidence.correlation
        g = correlation * np.sqrt(freedom / (evidence.outcome_squares * (1 - correlation**2)))
        g *= 1 - 3 / (4 * freedom - 1)
        return Estimate.around(g, np.sqrt(1 / evidence.outcome_squares + g**2 / (2 * freedom)))
