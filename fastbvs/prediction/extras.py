"""What a table of predictions holds beyond the outcome's own terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fastbvs.errors import InputError, overheard
from fastbvs.model.checks import number
from fastbvs.outcomes import Forecast, require_prevalence
from fastbvs.outcomes.calls import Zone
from fastbvs.trace.predictor import Predictor, check_terms
from fastbvs.trace.trace import Trace


@dataclass(frozen=True)
class Extras:
    """interval: the level of the intervals. Without one, two classes get none, and measurements get 95%.
    probit: add the linear predictor, for classes.
    prevalence: the share of class 1 in the population that the samples come from.
    times: to which the probability of surviving is wanted.
    scores: give nothing but each sample's score.
    zone: the probabilities at which no call is made."""

    interval: float | None = None
    probit: bool = False
    prevalence: float | None = None
    times: Sequence[float] = ()
    scores: bool = False
    zone: Zone | None = None

    def __post_init__(self) -> None:
        if self.scores and (self.interval or self.probit or self.prevalence or self.times or self.zone):
            raise InputError(
                "`scores=True` gives nothing else. Leave out the other columns and the prevalence."
            )

    @property
    def level(self) -> float:
        return 0.95 if self.interval is None else self.interval

    def require(self, model: Predictor) -> None:
        """Refuse what this model cannot give, before any file is read."""
        outcome = model.outcome
        check_terms(outcome, self.level, self.times)
        if self.prevalence is not None:
            number("`prevalence=`", self.prevalence, below=1)
            require_prevalence(outcome, "`prevalence=`")
        if self.zone is not None:
            require_prevalence(outcome, "`undetermined=`")
        if self.probit and outcome.measured:
            raise InputError(f"A {outcome.kind} outcome has no probit scale. Leave out `probit=True`.")
        if self.interval is not None and not outcome.measured:
            require_prevalence(outcome, "`interval=` of a probability")
            if not isinstance(model, Trace):
                raise InputError(
                    "Credible intervals come from the model average. Predict from the trace, such as run.h5, "
                    "or leave out `interval=`."
                )

    def predict(
        self, model: Predictor, X: pd.DataFrame, **arguments: Any
    ) -> tuple[pd.DataFrame, Forecast | None]:
        """The table, and the forecast unless only scores are given. `arguments` are as in
        `Predictor.forecast`."""
        if self.scores:
            return pd.DataFrame({"score": model.predict_score(X, **arguments)}, X.index), None
        forecast = model.forecast(X, prevalence=self.prevalence, **arguments)
        table = model.outcome.predictions(forecast, self.level, self.times).set_axis(X.index)
        if (calls := model.outcome.calls(forecast, self.zone)) is not None:
            table["call"] = calls
        limits = pd.DataFrame(index=X.index)
        if isinstance(model, Trace) and self.interval is not None and not model.outcome.measured:
            with overheard():  # all was said a moment ago
                limits = model.predict_intervals(
                    X, level=self.interval, prevalence=self.prevalence, **arguments
                )
            table = table.join(limits[["lower", "upper"]])
        if self.probit:
            table = table.assign(probit=forecast.mean).join(limits.filter(like="probit_"))
        return table, forecast
