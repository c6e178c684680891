"""`HeldOut`: held-out predictions, and the figures that they give."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.samples.repeats import Repeats
from fastbvs.data.samples.units import independent_units, is_of_people
from fastbvs.errors import InputError
from fastbvs.outcomes import Binary, Forecast, Outcome
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.scores import ChanceTest, Gain
from fastbvs.prediction.validation.comparisons import Comparisons, compare, is_nested
from fastbvs.prediction.validation.folds import Folds
from fastbvs.prediction.validation.scheme import TITLES

LITTLE_GAIN = 0.02  # in concordance over the covariates; no data set of the usual size can tell it from none
_COUNTS = ("samples", "positives", "events", "expected_events", "errors")
_FIRST = (*_COUNTS, "auc", "concordance", "brier", "log_loss", "p_value")


def forecast_of(probabilities: np.ndarray) -> Forecast:
    """The forecast that gives the positive class these probabilities."""
    return Forecast(ndtri(probabilities).clip(-40, 40), np.ones(len(probabilities)), np.zeros(1))


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The numbers of a `Validation`, which puts them into words.

    predictions: each sample's `fold` and `outcome` (for survival, its time and `event`), then a column for
        each of the `methods`: the probability of the positive class, or for another outcome the score.
    choices: each fold's c and size, and the `features` of its stepwise model or its `signature`.
    scores: by fold and candidate model, the inner folds' means. It is empty if there was nothing to choose.
    groups: each sample's labels, if the data have groupings.
    crossed: True if each fold was predicted from the others, and False for a finished model on new samples.
    recorded, forecasts: the outcome, and each method's forecast of it. Two classes need neither.
    folds, repeats: how the samples were dealt, and which of them repeat.
    one_sample: whether the signature scored each sample by itself.
    replication: by study left out, the `markers` of the others, and the number `replicated` in it.
    """

    predictions: pd.DataFrame
    choices: pd.DataFrame
    scores: pd.DataFrame
    groups: pd.DataFrame | None = None
    crossed: bool = True
    recorded: Outcome | None = None
    forecasts: dict[str, Forecast] = field(default_factory=dict)
    folds: Folds | None = None
    repeats: Repeats | None = None
    one_sample: bool = False
    replication: pd.DataFrame | None = None

    @property
    def methods(self) -> list[str]:
        """Some of "average", "stepwise", "signature" and "covariates". `TITLES` words them."""
        return [name for name in self.predictions.columns if name in TITLES]

    @property
    def leading_method(self) -> str:
        """The one that a user would take away: the signature, if there is one."""
        return "signature" if "signature" in self.methods else self.methods[0]

    @cached_property
    def outcome(self) -> Outcome:
        if self.recorded is not None:
            return self.recorded
        return Binary(self.predictions["outcome"].to_numpy(dtype=np.int8))

    @property
    def measure(self) -> str:
        """The column of `summary` that holds the concordance."""
        return self.outcome.words.measure.lower()

    @property
    def new_groups(self) -> bool:
        """Whether whole groups were held out, so that each was predicted as a new one."""
        if self.groups is None or not self.crossed:
            return False
        return is_nested(self.groups.iloc[:, 0], self.predictions["fold"])

    @property
    def by_study(self) -> bool:
        """Whether each fold is one level of the first grouping."""
        if self.groups is None:
            return False
        studies = self.groups.iloc[:, 0]
        return is_nested(studies, self.predictions["fold"]) and studies.nunique() == len(self.choices)

    def forecast(self, method: str) -> Forecast:
        """Of every sample, by the fold that held it out."""
        return self.forecasts.get(method) or forecast_of(self._score(method))

    def _score(self, method: str) -> np.ndarray:
        return self.predictions[method].to_numpy(dtype=float)

    @cached_property
    def rows(self) -> dict[str, np.ndarray]:
        """The positions of each fold's samples."""
        positions = self.predictions.groupby("fold").indices
        return {fold: positions[fold] for fold in self.choices.index}

    @cached_property
    def named_folds(self) -> list[str]:
        """The folds that a report may show one by one: none that is, or may be, one person."""
        if self.by_study and self.groups is not None and is_of_people(self.groups.iloc[:, 0], self.outcome):
            return []
        return [fold for fold, rows in self.rows.items() if len(rows) >= MIN_GROUP]

    @property
    def _copies(self) -> np.ndarray:
        return self.repeats.units if self.repeats else np.arange(len(self.predictions))

    @cached_property
    def comparisons(self) -> Comparisons:
        patients = self.folds.patients if self.folds else ()
        return compare(
            self.outcome, self.predictions["fold"], self.groups, self._copies, patients, self.crossed
        )

    @cached_property
    def _tests(self) -> dict[str, ChanceTest]:
        return {method: self.comparisons.ranking(self._score(method)).test() for method in self.methods}

    def against_chance(self, method: str) -> ChanceTest:
        """The AUC or concordance and its test, comparing only samples of the same fold and groups."""
        return self._tests[method]

    @cached_property
    def left_out(self) -> pd.Series:
        """Whether the test against chance had nothing with which to compare each sample."""
        return pd.Series(self.comparisons.left_out(), self.predictions.index, name="left_out")

    def gain_over_covariates(self, method: str) -> Gain:
        """What the features add to the concordance of the method "covariates"."""
        with_them, without = (self.comparisons.ranking(self._score(name)) for name in (method, "covariates"))
        return with_them.gain_over(without)

    @property
    def adds_to_covariates(self) -> bool | None:
        """Whether any method ranks notably better than the covariates alone. None if they were not tried."""
        others = [self.against_chance(method).auc for method in self.methods if method != "covariates"]
        if "covariates" not in self.methods or not others:
            return None
        return bool(max(others) >= self.against_chance("covariates").auc + LITTLE_GAIN)

    def summary(self) -> pd.DataFrame:
        """By method and fold: the samples, the AUC or concordance, its p-value and the outcome's own figures.

        The last fold of each method is "all". Every AUC is within groups, and only "all" has a p-value.
        Columns that end in `_lower` and `_upper` are 95% limits.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        table, everyone, measure = {}, np.arange(len(self.predictions)), self.measure
        patients = independent_units(self.groups, self._copies, self.outcome.codes())
        total = "all" if "all" not in self.choices.index else "all folds"
        for method in self.methods:
            score, forecast = self._score(method), self.forecast(method)
            for fold, rows in (self.rows | {total: everyone}).items():
                part = self.comparisons if fold == total else self.comparisons.take(rows)
                test = self.against_chance(method) if fold == total else part.ranking(score[rows]).test()
                table[method, fold] = {
                    "samples": len(rows),
                    measure: test.auc,
                    "p_value": test.p_value if fold == total else np.nan,
                    f"{measure}_lower": test.lower,
                    f"{measure}_upper": test.upper,
                    **part.outcome.accuracy(forecast.take(rows), part.sampled(patients[rows])),
                }
        summary = _by_method_and_fold(table)
        first = [name for name in _FIRST if name in summary]
        summary = summary[[*first, *summary.columns.drop(first)]]
        if self.replication is not None and len(self.replication) and self.by_study:
            counts = self.replication[["markers", "replicated"]].reindex(
                summary.index.get_level_values("fold")
            )
            summary = summary.join(counts.astype("Int64").set_axis(summary.index))
        return summary

    def metrics(self, zone: Zone | None = None) -> pd.DataFrame:
        """By method and fold. Under "mean", counts are summed, and the rest averaged where defined.

        An outcome that is not two classes has no calls, and gives its `summary`.
        """
        if not isinstance(self.outcome, Binary):
            if zone is not None:
                raise InputError("An undetermined zone is for two classes. Leave out --undetermined.")
            return self.summary()
        counts = ["samples", "errors", "undetermined"]
        shares = ["sensitivity", "specificity", "auc", "brier"]
        table = {}
        for method in self.methods:
            for fold, rows in self.rows.items():
                judged = evaluate(self._score(method)[rows], self.outcome.values[rows], zone)
                table[method, fold] = {name: getattr(judged, name) for name in counts + shares}
            each = pd.DataFrame([table[method, fold] for fold in self.rows])
            total = "mean" if "mean" not in self.choices.index else "mean of folds"
            table[method, total] = {**each[counts].sum(), **each[shares].mean()}
        return _by_method_and_fold(table)

    def table(self) -> pd.DataFrame:
        """`predictions`, and each forecast in the outcome's own terms, such as `signature_median_time`."""
        parts = [
            self.outcome.predictions(forecast).add_prefix(f"{method}_").set_axis(self.predictions.index)
            for method, forecast in self.forecasts.items()
        ]
        return pd.concat([self.predictions, *parts], axis=1)


def _by_method_and_fold(rows: dict[tuple[str, str], dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["method", "fold"]))
