"""The probit mixed model on a few features, fitted by maximum likelihood."""

from fastbvs.prediction.classical.fit import ProbitMixedFit, fit_probit_mixed

__all__ = ["ProbitMixedFit", "fit_probit_mixed"]
