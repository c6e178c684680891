"""Cross-validation of the whole method: every fold prepares, samples, selects and tunes for itself."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fastbvs.data.dataset import Dataset
from fastbvs.data.preprocessing.settings import check_choice
from fastbvs.errors import InputError, note, warn
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.encoding import spell
from fastbvs.model.priors import Model
from fastbvs.prediction.classifier import Classifier, fit_classifier
from fastbvs.prediction.metrics import evaluate
from fastbvs.prediction.resampling import within_fold
from fastbvs.prediction.scores import log_losses
from fastbvs.prediction.signature import Signature, fit_signature
from fastbvs.prediction.stepwise import Stepwise
from fastbvs.prediction.validation import folds
from fastbvs.prediction.validation.result import TITLES, Validation
from fastbvs.sampling.api import sample_dataset
from fastbvs.sampling.plan import Plan
from fastbvs.sampling.run.execute import Execution
from fastbvs.trace.trace import Trace

METHODS = ("average", "stepwise")
SCORES = ("log-loss", "auc")
DEFAULT_FOLDS = 5
DRAWS = 1000  # for each chain


@dataclass(frozen=True)
class Scheme:
    """How to validate.

    folds: "study" leaves out each level of the first grouping; a number makes that many stratified folds.
        None is "study" where there are several, and otherwise 5.
    c, size: the values to choose among, by the model average's `score` in `inner_folds` stratified folds.
    score: "log-loss" rewards good probabilities, and "auc" a good ranking.
    top, search: of the stepwise model, as in `fit_classifier`.
    methods: what to judge: "average", "stepwise", "signature", and "covariates" for a model without features.
    signature_size: as in `fit_signature`. None lets each fold choose, from its own training samples.
    most_folds: with more studies than this, "study" deals them whole into this many folds.
    """

    folds: int | str | None = None
    c: Sequence[Any] = ()
    size: Sequence[Any] = ()
    inner_folds: int = DEFAULT_FOLDS
    score: str = "log-loss"
    top: int | None = None
    search: Stepwise = field(default_factory=Stepwise)
    methods: Sequence[str] = METHODS
    signature_size: int | None = None
    most_folds: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.folds, str) and self.folds != "study":
            raise InputError(f"folds is {self.folds!r}; give 'study', or a number of at least 2.")
        if self.folds not in (None, "study"):
            whole_number("folds", self.folds, 2)
        for name, least in (("top", 1), ("signature_size", 0), ("most_folds", 2)):
            if (value := getattr(self, name)) is not None:
                whole_number(name, value, least)
        settle(
            self,
            methods=tuple(dict.fromkeys([self.methods] if isinstance(self.methods, str) else self.methods)),
        )
        for method in self.methods or [""]:
            check_choice("Each method", method, tuple(TITLES))
        check_choice("score", self.score, SCORES)
        whole_number("inner_folds", self.inner_folds, 2)
        settle(self, c=tuple(self.c), size=tuple(self.size))

    def models(self, model: Model) -> list[Model]:
        grid = product(self.c or [model.c], self.size or [model.size])
        return [replace(model, c=c, size=size) for c, size in grid]


class FoldStore(Protocol):
    """Where finished folds are kept by name, as plain JSON types. A dictionary will do."""

    def get(self, name: str, /) -> dict[str, Any] | None: ...

    def __setitem__(self, name: str, result: dict[str, Any], /) -> None: ...


def validate(
    dataset: Dataset,
    plan: Plan | None = None,
    scheme: Scheme | None = None,
    *,
    workers: int | None = None,
    store: FoldStore | None = None,
) -> Validation:
    """Predict every sample from a model that never saw it.

    `dataset` comes from `load_dataset`, and its recipe is repeated in each fold. `plan` is each fold's run:
    by default `Plan(draws=1000, chains=2)`, since predictions settle long before inclusion probabilities do.
    Its seed also deals the folds. A fold that is in `store` is not repeated, and the others are put there.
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
    held_out, results = _outer_folds(dataset, scheme, seed), {}
    for number, (name, rows) in enumerate(held_out.items(), 1):
        if store is None or (result := store.get(name)) is None:
            note(f"Fold {number} of {len(held_out)}: holding out {name!r}, {len(rows)} samples.")
            with within_fold(name, heard := Counter[str]()):
                result = _predict_fold(*folds.split(dataset, rows), plans, scheme, how)
            result["warnings"] = list(heard)
            if store is not None:
                store[name] = result
        results[name] = result
    for message, count in Counter(text for result in results.values() for text in result["warnings"]).items():
        warn(f"In {count} of {len(held_out)} folds: {message}")

    predictions = pd.DataFrame({"fold": "", "outcome": dataset.y, **dict.fromkeys(scheme.methods, np.nan)})
    for name, rows in held_out.items():
        predictions.iloc[rows, 0] = name
        predictions.iloc[rows, 2:] = np.column_stack([results[name][method] for method in scheme.methods])
    described = [_describe(each.model) for each in plans]
    scores = {
        name: pd.DataFrame(result["scores"], described, list(SCORES))
        for name, result in results.items()
        if "scores" in result
    }
    return Validation(
        predictions,
        pd.DataFrame(
            [result["choices"] for result in results.values()], pd.Index(list(results), name="fold")
        ),
        pd.concat(scores, names=["fold", "model"]) if scores else pd.DataFrame(columns=list(SCORES)),
        dataset.groups,
    )


def _predict_fold(
    training: Dataset, test: Dataset, plans: list[Plan], scheme: Scheme, how: Execution
) -> dict[str, Any]:
    """Each method's probabilities, the fold's `choices`, and the inner `scores` if there was a choice."""
    result: dict[str, Any] = {}
    plan = plans[0]
    if len(plans) > 1:
        scores = _inner_scores(training, plans, scheme.inner_folds, plan.seed or 0, how)
        plan, result["scores"] = plans[best_candidate(scores, scheme.score)], scores.to_numpy().tolist()
    trace = sample_dataset(training, plan, how)
    choices: dict[str, Any] = {"c": spell(trace.settings.model.c), "size": spell(trace.settings.model.size)}
    for method in scheme.methods:
        model: Trace | Classifier | Signature = trace
        if method == "stepwise":
            model = fit_classifier(trace, top=scheme.top, search=scheme.search)
            choices["features"] = model.features
        elif method == "signature":
            model = fit_signature(trace, scheme.signature_size)
            choices["signature"] = model.features
        elif method == "covariates":
            model = fit_signature(trace, 0)
        result[method] = _predict(model, test).tolist()
    return result | {"choices": choices}


def best_candidate(scores: pd.DataFrame, score: str) -> int:
    """The position of the best row. The log loss breaks a tie in the AUC, as when several reach 1."""
    loss = scores["log-loss"].to_numpy()
    return int(np.lexsort([loss, -scores["auc"].to_numpy()])[0] if score == "auc" else loss.argmin())


def _outer_folds(dataset: Dataset, scheme: Scheme, seed: int) -> dict[str, np.ndarray]:
    asked = scheme.folds
    several = dataset.groups is not None and dataset.groups.iloc[:, 0].nunique() > 1
    if asked == "study" or (asked is None and several):
        return folds.by_study(dataset, scheme.most_folds)
    return folds.stratified(dataset, int(asked or DEFAULT_FOLDS), seed)


def _inner_scores(dataset: Dataset, plans: list[Plan], count: int, seed: int, how: Execution) -> pd.DataFrame:
    """Plans × `SCORES`, averaged over stratified folds."""
    total = np.zeros((len(plans), len(SCORES)))
    for rows in folds.stratified(dataset, count, seed).values():
        training, test = folds.split(dataset, rows)
        y = np.asarray(test.y)
        for at, plan in enumerate(plans):
            p = _predict(sample_dataset(training, plan, how), test)
            total[at] += log_losses(p, y).mean(), evaluate(p, y).auc
    return pd.DataFrame(total / count, [_describe(plan.model) for plan in plans], list(SCORES))


def _predict(model: Trace | Classifier | Signature, test: Dataset) -> np.ndarray:
    return model.predict_proba(test.X, test.groups, test.covariates, prepared=True)


def _describe(model: Model) -> str:
    return f"c {spell(model.c)}" + ("" if model.size is None else f", size {spell(model.size)}")
