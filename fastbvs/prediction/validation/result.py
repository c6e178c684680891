"""`Validation`: held-out predictions, the figures that they give, and the samples that they contradict."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.samples.repeats import Repeats
from fastbvs.data.samples.units import independent_units, is_of_people
from fastbvs.outcomes import Forecast, Outcome, require_prevalence
from fastbvs.prediction.concordance import ChanceTest, Comparisons, Gain, compare, is_nested
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.validation.comparison import compare_predictors
from fastbvs.prediction.validation.folds import MAIN_METHODS, Folds

LITTLE_GAIN = 0.02  # in concordance over the covariates; no data set of the usual size can tell it from none
_COUNTS = ("samples", "positives", "events", "expected_events", "errors")
_FIRST = (*_COUNTS, "auc", "concordance", "brier", "log_loss", "p_value")

# The held-out probability of the recorded outcome, or of one more extreme, below which it is contradicted.
# One sample in fifty has a measured outcome in either 1% tail, so there it takes more.
UNLIKELY_CLASS, UNLIKELY_VALUE = 0.01, 1e-4
OUTLYING = 3.5  # robust standard deviations from the scores of its own class
LEAST_CLASS = 3  # samples of a fold, for a median
MOST_OF_A_STUDY = 0.2  # where more are contradicted, it is the model that fails in this study


class Published(NamedTuple):
    """A gene list's scores, from the `measured` ones of its `listed` genes."""

    scores: np.ndarray
    measured: int
    listed: int


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Made by `validate` and `validate_signature`.

    fold_of: the fold that held out each sample.
    forecasts: of every sample, by each method: "average", "stepwise", "signature", or another of `Scheme`'s.
    choices: each fold's c and size, and the `features` of its stepwise model or its `signature`.
    groups: each sample's labels, if the data have groupings.
    scores: by fold and candidate model, the inner folds' means. It is empty if there was nothing to choose.
    crossed: True if each fold was predicted from the others, and False for a finished model on new samples.
    folds, repeats: how the samples were dealt, and which of them repeat.
    one_sample: whether the signature scored each sample by itself.
    replication: by study left out, the `markers` of the others, and the number `replicated` in it.
    covariates: each sample's, with their gaps.
    panel: of the calibrated panel, on the samples that it scored.
    published: the held-out scores of gene lists, by name.
    """

    outcome: Outcome
    fold_of: pd.Series
    forecasts: dict[str, Forecast]
    choices: pd.DataFrame
    groups: pd.DataFrame | None = None
    scores: pd.DataFrame = field(default_factory=pd.DataFrame)
    crossed: bool = True
    folds: Folds | None = None
    repeats: Repeats | None = None
    one_sample: bool = False
    replication: pd.DataFrame | None = None
    covariates: pd.DataFrame | None = None
    panel: "Validation | None" = None
    published: dict[str, Published] = field(default_factory=dict)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """Each sample's `fold` and `outcome` (for survival, its time and `event`), then a column for each of
        the `methods`: the probability of the positive class, the call among several, or else the score."""
        scores = {
            method: self.outcome.calls(forecast) if self.outcome.unordered else self._score(method)
            for method, forecast in self.forecasts.items()
        }
        return pd.DataFrame(
            {"fold": self.fold_of.to_numpy(), **self.outcome.columns(), **scores}, self.fold_of.index
        )

    @property
    def methods(self) -> list[str]:
        return list(self.forecasts)

    @property
    def main_methods(self) -> list[str]:
        """Without the variants of the signature."""
        return [method for method in self.methods if method in MAIN_METHODS] or self.methods

    @property
    def leading_method(self) -> str:
        """The one that a user would take away: the signature, if there is one."""
        return "signature" if "signature" in self.methods else self.methods[0]

    @property
    def measure(self) -> str:
        """The column of `summary` that holds the concordance."""
        return self.outcome.words.measure.lower()

    @property
    def new_groups(self) -> bool:
        """Whether whole groups were held out, so that each was predicted as a new one."""
        if self.groups is None or not self.crossed:
            return False
        return is_nested(self.groups.iloc[:, 0], self.fold_of)

    @property
    def by_study(self) -> bool:
        """Whether each fold is one level of the first grouping."""
        if self.groups is None:
            return False
        studies = self.groups.iloc[:, 0]
        return is_nested(studies, self.fold_of) and studies.nunique() == len(self.choices)

    def _score(self, method: str) -> np.ndarray:
        return self.outcome.score(self.forecasts[method])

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
        return self.repeats.units if self.repeats else np.arange(len(self.outcome))

    @cached_property
    def comparisons(self) -> Comparisons:
        patients = self.folds.patients if self.folds else ()
        return compare(self.outcome, self.fold_of, self.groups, self._copies, patients, self.crossed)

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
        others = [self.against_chance(method).auc for method in self.main_methods if method != "covariates"]
        if "covariates" not in self.methods or not others:
            return None
        return bool(max(others) >= self.against_chance("covariates").auc + LITTLE_GAIN)

    @property
    def calls_hold(self) -> bool:
        """Whether the leading method's calls beat always guessing the commonest class, if it makes any."""
        return self.outcome.calls_beat_a_guess(self.outcome.accuracy(self.forecasts[self.leading_method]))

    def comparison(self) -> pd.DataFrame:
        """The clinical model, the genes alone and both, or else the signature; and any published lists.

        Each has its AUC or concordance; what it gains `over_clinical` and, for a list, `over_signature`, with
        the p-value of a paired test; and for genes their `effect` given the covariates.
        """
        return self._comparison.copy()

    @cached_property
    def _comparison(self) -> pd.DataFrame:
        return compare_predictors(self)

    def summary(self) -> pd.DataFrame:
        """By method and fold: the samples, the AUC or concordance, its p-value and the outcome's own figures.

        The last fold of each method is "all". Every AUC is within groups, and only "all" has a p-value.
        Columns that end in `_lower` and `_upper` are 95% limits.
        """
        return pd.concat([self._summary, *([self.panel.summary()] if self.panel else [])])

    @cached_property
    def _summary(self) -> pd.DataFrame:
        table, everyone, measure = {}, np.arange(len(self.outcome)), self.measure
        patients = independent_units(self.groups, self._copies, self.outcome.codes())
        total = "all" if "all" not in self.choices.index else "all folds"
        for method in self.methods:
            score, forecast = self._score(method), self.forecasts[method]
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
        if zone is not None:
            require_prevalence(self.outcome, "`undetermined=`")
        if self.outcome.cases() is None:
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
            if self.outcome.cases() is None  # whose probabilities are the scores
        ]
        return pd.concat([self.predictions, *parts], axis=1)

    def sample_checks(self) -> pd.DataFrame:
        """The samples that repeat, and those whose outcome the held-out model strongly contradicts."""
        return _sample_checks(self)

    def sentences(self) -> list[str]:
        """Each method's AUC or concordance, and whether that is better than chance."""
        from fastbvs.report.words import validation

        return validation.against_chance(self)

    def remarks(self) -> list[str]:
        """What else a reader should know. No sample is named."""
        from fastbvs.report.words import validation

        return [*validation.on_accuracy(self), *validation.on_samples(self)]

    def __repr__(self) -> str:
        return "\n".join([*self.sentences(), *self.remarks()])


def _by_method_and_fold(rows: dict[tuple[str, str], dict[str, float]]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["method", "fold"]))


def contradicted(result: Validation) -> pd.Series:
    """The probability of each contradicted outcome, by the most accurate method. It must beat chance."""
    able = [
        name for name in result.main_methods if name != "covariates" and result.against_chance(name).better
    ]
    if not able:
        return pd.Series(index=result.predictions.index[:0], dtype=float)
    losses = result.summary()["log_loss"].groupby("method").last()
    tails = result.outcome.tail_probabilities(result.forecasts[losses[able].idxmin()])
    unlikely = tails < (UNLIKELY_VALUE if result.outcome.measured else UNLIKELY_CLASS)
    if not (result.outcome.measured or result.outcome.unordered):
        # The stepwise model's scores are too wild to share a mean with the others'.
        steady = [name for name in able if name != "stepwise"] or able
        score = np.mean([result.forecasts[name].mean for name in steady], axis=0)
        # Carriers of a recessive allele lie far from the rest of their class too, but are called rightly.
        unlikely |= _among_another_class(score, result) & (tails < 0.5)
    for rows in result.rows.values():
        unlikely[rows] &= unlikely[rows].sum() <= max(1, MOST_OF_A_STUDY * len(rows))
    return pd.Series(tails, result.predictions.index)[unlikely].sort_values()


def _among_another_class(score: np.ndarray, result: Validation) -> np.ndarray:
    """Whether each score lies far from those of its class in its fold, and nearer to those of another.

    Wrong labels in the training data soften every probability, but they leave the classes' scores apart.
    """
    classes, own, nearest = result.outcome.values, *np.full((2, len(score)), np.nan)
    for rows in result.rows.values():
        by_class = pd.Series(score[rows]).groupby(classes[rows])
        if len(medians := by_class.median()[by_class.size() >= LEAST_CLASS]):
            own[rows] = np.abs(score[rows] - medians.reindex(classes[rows]).to_numpy())
            nearest[rows] = np.abs(score[rows, None] - medians.to_numpy()).min(axis=1)
    distances = pd.Series(own)
    typical = distances.groupby(result.predictions["fold"].to_numpy()).transform("median")
    sd = typical.clip(lower=distances.median()).to_numpy() / ndtri(0.75)
    return (own > OUTLYING * sd) & (nearest < own)


def _sample_checks(result: Validation) -> pd.DataFrame:
    """A row for each finding, under the sample's name."""
    parts = [pd.DataFrame({"finding": "outcome contradicted", "probability": contradicted(result)})]
    if result.repeats:
        pairs = result.repeats.pairs
        for own, other in (("sample", "copy"), ("copy", "sample")):
            columns = {"finding": "repeated", "same_as": pairs[other], "correlation": pairs["correlation"]}
            parts.append(pd.DataFrame(columns).set_axis(pairs[own]))
    table = pd.concat([part for part in parts if len(part)] or parts)
    table = table.reindex(columns=["finding", "probability", "same_as", "correlation"])
    recorded = pd.DataFrame({"fold": result.predictions["fold"], **result.outcome.columns()})
    if not result.outcome.measured:
        recorded["outcome"] = np.array(result.outcome.labels, dtype=object)[result.outcome.values]
    found = pd.concat([table[["finding"]], recorded.loc[table.index], table.iloc[:, 1:]], axis=1)
    return found.rename_axis("sample")
