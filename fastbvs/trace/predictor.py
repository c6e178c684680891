"""What every model offers that predicts: the model average, a signature and the stepwise model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import ClassVar, Unpack

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, checked
from fastbvs.model.checks import number
from fastbvs.outcomes import Forecast, Outcome, require_prevalence
from fastbvs.tables import Columns, Table, as_features
from fastbvs.trace.new_samples import Options, Request


class Predictor(ABC):
    """All methods take the arguments of `forecast`."""

    takes_cycles: ClassVar[bool] = False

    @property
    @abstractmethod
    def outcome(self) -> Outcome: ...

    @abstractmethod
    def _forecast(self, X: Table, request: Request) -> Forecast: ...

    def forecast(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> Forecast:
        """The distribution of each sample's latent variable. Features are matched by name.

        `groups` is as in training, or one label for all rows. A known group uses its effect. That of an
        unknown one is integrated out, or with `unknown="zero"` set to zero, as in the paper. The stored
        preparation is applied, unless X is already `prepared`. `prevalence` is the share of class 1 in the
        population that the samples come from. A new study that has to be standardised on itself needs it, and
        must then have that share. Absent features get stand-ins; where too little is left, or the values
        are on another scale, that is an error, or with `refuse=False` a warning. `ct` tells a signature that
        X holds the cycle thresholds of qPCR.
        """
        return self._answer(X, self._request(groups, covariates, options))

    def _answer(self, X: Table, request: Request) -> Forecast:
        with nullcontext() if request.refuse else checked("scale"):
            return self._forecast(X, request)

    def _request(self, groups: Columns, covariates: Columns, options: Options) -> Request:
        if options.get("prevalence") is not None:
            require_prevalence(self.outcome, "`prevalence=`")
        if options.get("ct") and not self.takes_cycles:
            raise InputError("Only a signature takes cycle thresholds. Give `ct=True` to signature.json.")
        return Request(groups, covariates, **options)

    def predict_proba(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """P(y = 1) for each row of X. The arguments are those of `forecast`."""
        require_prevalence(self.outcome, "`predict_proba`")
        return self.forecast(X, groups, covariates, **options).probability

    def predict_score(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> np.ndarray:
        """The mean of each sample's latent variable. Higher means class 1, larger, or a longer life.

        In a new study that is standardised on itself, the scores only rank its samples.
        """
        return self._answer(X, replace(self._request(groups, covariates, options), scores_only=True)).mean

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
        this `level`. Survival also gets the probability of `surviving` to each of the `times`, with
        limits where the lab's level is in doubt, and from a signature the `relative_risk`.
        """
        X = as_features(X)
        check_terms(self.outcome, level, times)
        table = self.outcome.predictions(self.forecast(X, groups, covariates, **options), level, times)
        if isinstance(X, pd.Series) and X.name is not None:
            return table.set_axis([X.name])
        return table.set_axis(X.index) if isinstance(X, pd.DataFrame) else table


def check_terms(outcome: Outcome, level: float, times: Sequence[float]) -> None:
    """Refuse, before any work, the arguments of `Outcome.predictions` that are wrong."""
    number("The level of an interval", level, below=1)
    for time in times:
        number("The time to survive to", time)
    outcome.predictions(Forecast(np.zeros(1), np.ones(1), outcome.first_cutpoints()), level, times)
