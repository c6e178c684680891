"""A measured outcome: the latent variable is observed."""

from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastbvs.errors import InputError
from fastbvs.outcomes.association import LEAST_STUDY, EffectMeasure, Estimate, NullFit, Regression, centred
from fastbvs.outcomes.base import (
    Outcome,
    Sampled,
    Words,
    check_order,
    coded_as_missing,
    read_column,
    read_numbers,
    share_with_limits,
)
from fastbvs.outcomes.forecast import Forecast
from fastbvs.tables import read_labels

STRATA = 4


class Correlation(EffectMeasure):
    """Pearson's, given the strata and the covariates, with limits from Fisher's transformation."""

    def __init__(self, outcome: "Continuous", stratum: np.ndarray, covariates: np.ndarray) -> None:
        # As for the test, each study's outcomes have unit variance.
        self._fit = Regression(outcome.null_fit(stratum, covariates[:, :0]).residual, stratum, covariates)

    def estimate(self, x: np.ndarray) -> Estimate:
        explained = self._fit.slopes(x) * self._fit.y_squares**0.5
        correlation = explained / np.sqrt(explained**2 + self._fit.residual_squares(x))
        error = np.full(x.shape[1], max(self._fit.freedom - 1, 0.5) ** -0.5)
        return Estimate(*np.tanh(Estimate.around(np.arctanh(correlation), error)))


class Continuous(Outcome):
    """A number for each sample, in any unit."""

    kind: ClassVar[str] = "continuous"
    likelihood = "measured"
    keyword = "continuous"
    effect = Correlation
    labels = ()

    def __init__(self, values: ArrayLike) -> None:
        column = read_column(values, "The outcome")
        self.values, self._rows = read_numbers(column, "The outcome"), column.index

    def take(self, rows: np.ndarray | slice) -> "Continuous":
        taken = copy(self)
        taken.values, taken._rows = self.values[rows], pd.RangeIndex(len(self.values[rows]))
        return taken

    def read_like(self, y: Any, samples: pd.Index, positive: Any = None) -> "Continuous":
        return Continuous(read_labels(y, "y", samples))

    def check(self, samples: pd.Index) -> None:
        check_order(self._rows, samples)
        if np.ptp(self.values) == 0:
            raise InputError(f"The outcome is {self.values[0]:g} for every sample; give one that varies.")

    def check_recording(self, studies: dict[str, np.ndarray], name: str) -> None:
        if len(np.unique(self.values)) == 2:
            raise InputError("The continuous outcome has only two values. Give it as two classes instead.")

    def unrecorded(self) -> np.ndarray:
        return coded_as_missing(self.values)

    def sheet_options(self) -> dict[str, Any]:
        return {"outcomes": "outcome", "continuous": True}

    def strata(self) -> np.ndarray:
        ranks = np.argsort(np.argsort(self.values, kind="stable"))
        return ranks * STRATA // len(self)

    def stratum_names(self) -> np.ndarray:
        return np.array(["lowest", "low", "high", "highest"], dtype=object)[self.strata()]

    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.values, self.values

    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame:
        """The expected value, and the limits of its prediction interval."""
        return pd.DataFrame(
            {
                "prediction": forecast.expected_value(),
                "lower": forecast.quantile((1 - level) / 2),
                "upper": forecast.quantile((1 + level) / 2),
            }
        )

    @property
    def words(self) -> Words:
        counts = "no values"
        if len(self):
            counts = f"a mean of {self.values.mean():.3g} and a standard deviation of {self.values.std():.3g}"
        return Words(counts, "with a larger outcome", "with a smaller outcome", "concordance")

    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
        """Least squares. Each study's residuals get unit variance, so that the widest range does not rule."""
        y = self.values
        within = centred(y[:, None].astype(float), stratum)[:, 0]
        predictor = (
            covariates @ np.linalg.lstsq(covariates, within)[0] if covariates.size else np.zeros(len(y))
        )
        residual = np.where(np.abs(within - predictor) > 1e-9 * np.abs(y).max(), within - predictor, 0)
        pool = np.where(np.bincount(stratum)[stratum] >= LEAST_STUDY, stratum + 1, 0)
        sd = np.sqrt(np.bincount(pool, residual**2) / np.maximum(np.bincount(pool), 1))[pool]
        return NullFit(residual / np.where(sd > 0, sd, 1), (sd > 0).astype(float), predictor)

    def averaged(self, patient: np.ndarray) -> "Continuous":
        return Continuous(pd.Series(self.values).groupby(patient).transform("mean"))

    def heat_map_classes(self, study: np.ndarray) -> pd.Categorical:
        """The thirds of each study."""
        ranks = pd.Series(self.values).groupby(study).rank(pct=True)
        thirds = np.digitize(ranks, [1 / 3, 2 / 3], right=True)
        return pd.Categorical.from_codes(thirds, ["low", "middle", "high"])

    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """`r2` counts a wrong level for a whole study as an error, and `r2_within` forgives it."""
        sampled = sampled or Sampled.independently(len(self))
        errors = self.values - forecast.expected_value()
        return {
            "r2": _explained(errors, self.values - self.values.mean()),
            "r2_within": _explained(sampled.centred(errors), sampled.centred(self.values)),
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "log_loss": float(-self.log_density(forecast).mean()),
            **share_with_limits(
                "coverage", self.tail_probabilities(forecast) >= 0.025, sampled.design_effect
            ),
        }

    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        return not figures["r2"] <= 0

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Continuous":
        return cls(arrays.get("y", np.zeros(0)))


def _explained(errors: np.ndarray, deviations: np.ndarray) -> float:
    varies = np.abs(deviations).max() > 1e-9 * np.abs(errors).max()
    return float(1 - errors @ errors / (deviations @ deviations)) if varies else np.nan
