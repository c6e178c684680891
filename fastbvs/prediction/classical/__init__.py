"""The probit mixed model on a few features, fitted by maximum likelihood."""

from fastbvs.prediction.classical.fit import DEFAULT_POINTS, fit_columns, fit_probit_mixed
from fastbvs.prediction.classical.result import ProbitMixedFit

__all__ = ["DEFAULT_POINTS", "ProbitMixedFit", "fit_columns", "fit_probit_mixed"]
