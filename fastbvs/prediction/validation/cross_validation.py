"""Cross-validation of the whole method: every fold prepares, samples, selects and tunes for itself."""

import logging
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.dataset import Dataset
from fastbvs.data.preprocessing.settings import check_choice
from fastbvs.errors import FastbvsWarning, InputError, note, warn
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.encoding import spell
from fastbvs.model.priors import Model
from fastbvs.prediction.classifier import Classifier, fit_classifier
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.stepwise import Stepwise
from fastbvs.prediction.validation import folds
from fastbvs.sampling.api import sample_dataset
from fastbvs.sampling.plan import Plan
from fastbvs.sampling.run.execute import Execution
from fastbvs.trace.trace import Trace

METHODS = ("average", "stepwise")
SCORES = ("log-loss", "auc")
DEFAULT_FOLDS = 5
DRAWS = 1000  # for each chain
_LEAST_PROBABILITY = 1e-12  # so that one confident error cannot make every loss infinite


@dataclass(frozen=True)
class Scheme:
    """How to validate.

    folds: "study" leaves out each level of the first grouping; a number makes that many stratified folds.
        None is "study" where there are several, and otherwise 5.
    c, size: the values to choose among, by the model average's `score` in `inner_folds` stratified folds.
    score: "log-loss" rewards good probabilities, and "auc" a good ranking.
    top, search: of the stepwise model, as in `fit_classifier`.
    """

    folds: int | str | None = None
    c: Sequence[Any] = ()
    size: Sequence[Any] = ()
    inner_folds: int = DEFAULT_FOLDS
    score: str = "log-loss"
    top: int | None = None
    search: Stepwise = field(default_factory=Stepwise)

    def __post_init__(self) -> None:
        if isinstance(self.folds, str) and self.folds != "study":
            raise InputError(f"folds is {self.folds!r}; give 'study', or a number of at least 2.")
        if self.folds not in (None, "study"):
            whole_number("folds", self.folds, 2)
        if self.top is not None:
            whole_number("top", self.top, 1)
        check_choice("score", self.score, SCORES)
        whole_number("inner_folds", self.inner_folds, 2)
        settle(self, c=tuple(self.c), size=tuple(self.size))

    def models(self, model: Model) -> list[Model]:
        grid = product(self.c or [model.c], self.size or [model.size])
        return [replace(model, c=c, size=size) for c, size in grid]


@dataclass(frozen=True, eq=False)
class Validation:
    """What the held-out samples showed.

    predictions: each sample's fold, outcome, and probability by the model average and the stepwise model.
    choices: each fold's c and size, and the features of its stepwise model.
    scores: by fold and candidate model, the inner folds' means. It is empty if there was nothing to choose.
    """

    predictions: pd.DataFrame
    choices: pd.DataFrame
    scores: pd.DataFrame

    def metrics(self, zone: Zone | None = None) -> pd.DataFrame:
        """By method and fold. Under "mean", counts are summed, and the rest averaged where defined."""
        counts = ["samples", "errors", "undetermined"]
        shares = ["sensitivity", "specificity", "auc", "brier"]
        rows = {}
        for method in METHODS:
            for fold in self.choices.index:
                part = self.predictions[self.predictions["fold"] == fold]
                judged = evaluate(part[method], part["outcome"], zone)
                rows[method, fold] = {name: getattr(judged, name) for name in counts + shares}
            table = pd.DataFrame([rows[method, fold] for fold in self.choices.index])
            total = "mean" if "mean" not in self.choices.index else "mean of folds"
            rows[method, total] = {**table[counts].sum(), **table[shares].mean()}
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["method", "fold"]))

    def text(self, zone: Zone | None = None) -> str:
        metrics = self.metrics(zone).drop(columns=[] if zone else ["undetermined"])
        choices = self.choices.assign(features=self.choices["features"].map(len))
        parts = [
            metrics.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-"),
            choices.rename(columns={"features": "stepwise features"}).reset_index().to_string(index=False),
        ]
        if len(self.scores):
            table = self.scores.reset_index().to_string(index=False, float_format="{:.3f}".format)
            parts.append(f"In the inner folds:\n{table}")
        return "\n\n".join(parts)


def validate(
    dataset: Dataset, plan: Plan | None = None, scheme: Scheme | None = None, *, workers: int | None = None
) -> Validation:
    """Predict every sample from a model that never saw it.

    `dataset` comes from `load_dataset`, and its recipe is repeated in each fold. `plan` is each fold's run:
    by default `Plan(draws=1000, chains=2)`, since predictions settle long before inclusion probabilities do.
    Its seed also deals the folds.
    """
    plan, scheme = plan or Plan(draws=DRAWS, chains=2), scheme or Scheme()
    if dataset.y is None:
        raise InputError("Name the outcome's column with --outcome.")
    if dataset.recipe.changes_nothing and not dataset.preparation.recipe.changes_nothing:
        warn(
            "The table is already prepared, so its filters and scales have seen the samples held out. "
            "Validate on the raw files, with the options of the preparation."
        )
    seed = int(np.random.default_rng().integers(2**31)) if plan.seed is None else plan.seed
    if plan.seed is None:
        note(f"The seed is {seed}.")
    plans = [replace(plan, model=model, seed=seed) for model in scheme.models(plan.model)]
    how, dataset = Execution(workers=workers, progress=False), folds.without_gaps(dataset)
    held_out = _outer_folds(dataset, scheme.folds, seed)

    predictions = pd.DataFrame({"fold": "", "outcome": dataset.y, **dict.fromkeys(METHODS, np.nan)})
    choices, scores, heard = [], {}, Counter[str]()
    for number, (name, rows) in enumerate(held_out.items(), 1):
        note(f"Fold {number} of {len(held_out)}: holding out {name!r}, {len(rows)} samples.")
        with _within_fold(name, heard):
            training, test = folds.split(dataset, rows)
            best = 0
            if len(plans) > 1:
                scores[name] = _inner_scores(training, plans, scheme.inner_folds, seed, how)
                best = best_candidate(scores[name], scheme.score)
            trace = sample_dataset(training, plans[best], how)
            classifier = fit_classifier(trace, top=scheme.top, search=scheme.search)
            predictions.iloc[rows, 0] = name
            predictions.iloc[rows, 2:] = np.column_stack([_predict(trace, test), _predict(classifier, test)])
        model = trace.settings.model
        choices.append({"c": spell(model.c), "size": spell(model.size), "features": classifier.features})
    for message, count in heard.items():
        warn(f"In {count} of {len(held_out)} folds: {message}")
    return Validation(
        predictions,
        pd.DataFrame(choices, pd.Index(list(held_out), name="fold")),
        pd.concat(scores, names=["fold", "model"]) if scores else pd.DataFrame(columns=list(SCORES)),
    )


def best_candidate(scores: pd.DataFrame, score: str) -> int:
    """The position of the best row. The log loss breaks a tie in the AUC, as when several reach 1."""
    loss = scores["log-loss"].to_numpy()
    return int(np.lexsort([loss, -scores["auc"].to_numpy()])[0] if score == "auc" else loss.argmin())


def _outer_folds(dataset: Dataset, asked: int | str | None, seed: int) -> dict[str, np.ndarray]:
    several = dataset.groups is not None and dataset.groups.iloc[:, 0].nunique() > 1
    if asked == "study" or (asked is None and several):
        return folds.by_study(dataset)
    return folds.stratified(dataset, int(asked or DEFAULT_FOLDS), seed)


def _inner_scores(dataset: Dataset, plans: list[Plan], count: int, seed: int, how: Execution) -> pd.DataFrame:
    """Plans × `SCORES`, averaged over stratified folds."""
    total = np.zeros((len(plans), len(SCORES)))
    for rows in folds.stratified(dataset, count, seed).values():
        training, test = folds.split(dataset, rows)
        y = np.asarray(test.y)
        for at, plan in enumerate(plans):
            p = _predict(sample_dataset(training, plan, how), test)
            total[at] += -np.log(np.where(y, p, 1 - p).clip(_LEAST_PROBABILITY)).mean(), evaluate(p, y).auc
    return pd.DataFrame(total / count, [_describe(plan.model) for plan in plans], list(SCORES))


def _predict(model: Trace | Classifier, test: Dataset) -> np.ndarray:
    return model.predict_proba(test.X, test.groups, test.covariates, prepared=True)


def _describe(model: Model) -> str:
    return f"c {spell(model.c)}" + ("" if model.size is None else f", size {spell(model.size)}")


@contextmanager
def _within_fold(name: str, heard: Counter[str]) -> Iterator[None]:
    """Drop the notes of a fold's many runs, count their warnings, and name the fold in an error."""
    logger = logging.getLogger("fastbvs")

    def silence(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(silence)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", FastbvsWarning)
            yield
    except InputError as error:
        raise InputError(f"With fold {name!r} held out: {error}") from None
    finally:
        logger.removeFilter(silence)
    heard.update(list(dict.fromkeys(str(item.message) for item in caught)))
