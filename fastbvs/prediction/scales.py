"""What a table of predictions holds beyond the outcome's own terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastbvs.errors import InputError, overheard
from fastbvs.model.checks import number
from fastbvs.outcomes import Binary, Forecast, Outcome
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import Signature
from fastbvs.trace.population import only_for_two_classes
from fastbvs.trace.predictor import check_times, in_own_terms
from fastbvs.trace.trace import Trace

Predicting = Classifier | Signature | Trace


def outcome_of(model: Predicting) -> Outcome:
    return Binary.restore({"labels": model.labels}, {}) if isinstance(model, Classifier) else model.outcome


@dataclass(frozen=True)
class Scales:
    """interval: the level of the intervals. Without one, two classes get none, and measurements get 95%.
    probit: add the linear predictor, for classes.
    prevalence: the share of class 1 in the population that the samples come from.
    times: to which the probability of surviving is wanted.
    scores: give nothing but each sample's score."""

    interval: float | None = None
    probit: bool = False
    prevalence: float | None = None
    times: Sequence[float] = ()
    scores: bool = False

    def __post_init__(self) -> None:
        if self.scores and (self.interval or self.probit or self.prevalence or self.times):
            raise InputError(
                "--scores gives nothing else. Leave out --interval, --probit, --prevalence and --at."
            )
        if self.interval is not None:
            number("The level of a credible interval", self.interval, below=1)
        if self.prevalence is not None:
            number("--prevalence", self.prevalence, below=1)

    def require(self, model: Predicting) -> None:
        outcome = outcome_of(model)
        check_times(outcome, self.times)
        if self.prevalence is not None:
            only_for_two_classes(outcome, "--prevalence")
            if isinstance(model, Classifier):
                raise InputError("--prevalence needs a signature or a trace, and not a stepwise model.")
        if self.probit and not outcome.labels:
            raise InputError(f"A {outcome.kind} outcome has no probit scale. Leave out --probit.")
        if self.interval is not None and outcome.labels:
            only_for_two_classes(outcome, "--interval of a probability")
            if not isinstance(model, Trace):
                raise InputError(
                    "Credible intervals come from the model average. Predict from the trace, such as run.h5, "
                    "or leave out --interval."
                )

    def predict(
        self, model: Predicting, X: pd.DataFrame, groups: Any, covariates: Any, **options: Any
    ) -> pd.DataFrame:
        """For two classes: `probability`, and then the columns that were asked for."""
        shift: dict[str, Any] = {} if self.prevalence is None else {"prevalence": self.prevalence}
        if isinstance(model, Trace) and (self.interval is not None or self.probit):
            level: dict[str, Any] = {} if self.interval is None else {"level": self.interval}
            table = model.predict_intervals(X, groups, covariates, **level, **shift, **options)
            limits = ["lower", "upper"] * bool(level)
            probits = ["probit", *(f"probit_{name}" for name in limits)] * self.probit
            return table[["probability", *limits, *probits]].copy()
        p = model.predict_proba(X, groups, covariates, **shift, **options)
        table = pd.DataFrame({"probability": p}, X.index)
        if self.probit and not isinstance(model, Trace):
            del options["unknown"]
            with overheard():  # all was said a moment ago
                table["probit"] = model.predict_score(X, groups, covariates, **shift, **options)
        return table

    def tabulate(self, outcome: Outcome, forecast: Forecast) -> pd.DataFrame:
        """For any other outcome. Ordered levels also get a `call`: the likeliest level."""
        table = in_own_terms(outcome, forecast, self.interval or 0.95, self.times)
        if outcome.labels:
            table["call"] = [outcome.labels[at] for at in table.to_numpy().argmax(axis=1)]
        return table.assign(probit=forecast.mean) if self.probit else table
