"""What the model average and a signature both offer."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastbvs.errors import InputError
from fastbvs.model.checks import number
from fastbvs.outcomes import Binary, Forecast, Outcome, Survival
from fastbvs.tables import Columns, Table, as_features
from fastbvs.trace.new_samples import Options, Request
from fastbvs.trace.population import only_for_two_classes


class Predictor(ABC):
    """All methods take the arguments of `Trace.predict_proba`."""

    @property
    @abstractmethod
    def outcome(self) -> Outcome: ...

    @abstractmethod
    def _forecast(self, X: Table, request: Request) -> Forecast: ...

    def forecast(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> Forecast:
        """Each sample's latent variable, as a normal distribution."""
        return self._forecast(X, self._request(groups, covariates, options))

    def _request(self, groups: Columns, covariates: Columns, options: Options) -> Request:
        if options.get("prevalence") is not None:
            only_for_two_classes(self.outcome, "`prevalence=`")
        return Request(groups, covariates, **options)

    @abstractmethod
    def predict_proba(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray: ...

    def predict_score(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """The mean of each sample's latent variable. Higher means class 1, larger, or a longer life.

        In a new study that is standardised on itself, the scores only rank its samples.
        """
        return self._forecast(X, replace(self._request(groups, covariates, options), scores_only=True)).mean

    def predict(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        level: float = 0.95,
        times: Sequence[float] = (),
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """A row for each sample, in the outcome's own terms.

        Two classes get a `probability`, and ordered levels one for each. A measurement gets a `prediction`
        and survival a `median_time`, both with the `lower` and `upper` limits of a prediction interval at
        this `level`. Survival also gets the probability of `surviving` to each of the `times`.
        """
        check_times(self.outcome, times)
        X = as_features(X)
        if isinstance(self.outcome, Binary):
            table = pd.DataFrame({"probability": self.predict_proba(X, groups, covariates, **options)})
        else:
            table = in_own_terms(self.outcome, self.forecast(X, groups, covariates, **options), level, times)
        if isinstance(X, pd.Series) and X.name is not None:
            return table.set_axis([X.name])
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table


def check_times(outcome: Outcome, times: Sequence[float]) -> None:
    if len(times) and not isinstance(outcome, Survival):
        raise InputError(
            f"Times are for survival, and this model's outcome is {outcome.kind}. Leave them out."
        )
    for time in times:
        number("The time to survive to", time)


def in_own_terms(outcome: Outcome, forecast: Forecast, level: float, times: Sequence[float]) -> pd.DataFrame:
    """The table of `Predictor.predict`."""
    if outcome.labels:
        return outcome.predictions(forecast)
    # An outcome gives limits for 95%, and those for another level are the same with another sd.
    widening = ndtri((1 + number("The level of an interval", level, below=1)) / 2) / ndtri(0.975)
    table = outcome.predictions(forecast)
    limits = outcome.predictions(replace(forecast, sd=widening * forecast.sd))
    table[["lower", "upper"]] = limits[["lower", "upper"]]
    if isinstance(outcome, Survival):
        for time in times:
            table[f"surviving[{time:g}]"] = outcome.surviving(forecast, time)
    return table
