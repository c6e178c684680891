"""What a prediction gives beside its probability: a credible interval, and the probit scale."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastbvs.errors import InputError
from fastbvs.model.checks import number
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import Signature
from fastbvs.trace.trace import Trace


@dataclass(frozen=True)
class Scales:
    """interval: the level of the credible intervals, or None for none. probit: add the linear predictor."""

    interval: float | None = None
    probit: bool = False

    def __post_init__(self) -> None:
        if self.interval is not None:
            number("The level of a credible interval", self.interval, below=1)

    def require(self, model: Classifier | Signature | Trace) -> None:
        if self.interval is not None and not isinstance(model, Trace):
            raise InputError(
                "Credible intervals come from the model average. Predict from the trace, such as run.h5, or "
                "leave out --interval."
            )

    def predict(
        self,
        model: Classifier | Signature | Trace,
        X: pd.DataFrame,
        groups: Any,
        covariates: Any,
        unknown: Any,
        **options: Any,
    ) -> pd.DataFrame:
        """`probability`, and then the columns that were asked for."""
        self.require(model)
        if isinstance(model, Trace) and self != Scales():
            level: dict[str, Any] = {} if self.interval is None else {"level": self.interval}
            table = model.predict_intervals(X, groups, covariates, unknown=unknown, **level, **options)
            limits = ["lower", "upper"] * bool(level)
            probits = ["probit", *(f"probit_{name}" for name in limits)] * self.probit
            return table[["probability", *limits, *probits]].copy()
        p = model.predict_proba(X, groups, covariates, unknown=unknown, **options)
        table = pd.DataFrame({"probability": p}, X.index)
        if self.probit and not isinstance(model, Trace):
            table["probit"] = model.predict_probit(X, groups, covariates, **options)
        return table
