"""The settings of a cross-validation, and the folds that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data import Recipe
from fastbvs.data.dataset import Dataset, PreparedDataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.samples.resampling import deal_stratified
from fastbvs.data.samples.units import is_patient_like, joined
from fastbvs.errors import InputError, check_choice, warn
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.covariates import CovariateCoding, refuse_collinear
from fastbvs.model.priors import Model
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted, listing
from fastbvs.prediction.stepwise import Stepwise
from fastbvs.tables import impute

METHODS = ("average", "stepwise")
SCORES = ("log-loss", "auc")
DEFAULT_FOLDS = 5
FEATURES_OF = {"stepwise": "features", "signature": "signature"}  # the columns of `choices` that list them
MAIN_METHODS = (*METHODS, "signature", "covariates")
ALL_METHODS = (*MAIN_METHODS, "genes", "ten", "panel")
CALIBRATED_ON, LEAST_CALIBRATED = 20, 30  # samples: of a held-out study, and in one that is used so


@dataclass(frozen=True)
class Scheme:
    """How to validate.

    folds: "study" leaves out each level of the first grouping; a number makes that many stratified folds.
        None is "study" where there are several, and otherwise 5.
    c, size: the values to choose among, by the model average's `score` in `inner_folds` stratified folds.
    score: "log-loss" rewards good probabilities, and "auc" a good ranking.
    top, search: of the stepwise model, as in `fit_classifier`.
    methods: what to judge: "average", "stepwise", "signature", and "covariates" for a model without features.
        Beside "signature" there may be "genes", which is one made without the covariates; "ten", which is
        its first ten features; and "panel", which measures only its genes, and is calibrated on 20 samples of
        each held-out study.
    signature_size: as in `fit_signature`.
    one_sample: the signature is one that scores each sample by itself, as in `fit_signature`.
    most_left_out: where `folds` is None, more groups than this are dealt whole into five folds.
    least_class: the samples of each class, or events, that a fold must have to learn from. Where `folds` is
        None, stratified folds are then used if the groups cannot be left out.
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
    one_sample: bool = True
    most_left_out: int | None = None
    least_class: int | None = None

    def __post_init__(self) -> None:
        if isinstance(self.folds, str) and self.folds != "study":
            raise InputError(f"folds is {self.folds!r}; give 'study', or a number of at least 2.")
        if self.folds not in (None, "study"):
            whole_number("folds", self.folds, 2)
        limits = {"top": 1, "signature_size": 0, "most_left_out": 2, "least_class": 1}
        for name, least in limits.items():
            if (value := getattr(self, name)) is not None:
                whole_number(name, value, least)
        settle(
            self,
            methods=tuple(dict.fromkeys([self.methods] if isinstance(self.methods, str) else self.methods)),
        )
        for method in self.methods or [""]:
            check_choice("Each method", method, ALL_METHODS)
        if set(self.methods) - set(MAIN_METHODS) and "signature" not in self.methods:
            raise InputError("The methods 'genes', 'ten' and 'panel' need 'signature' too. Add it.")
        check_choice("score", self.score, SCORES)
        whole_number("inner_folds", self.inner_folds, 2)
        settle(self, c=tuple(self.c), size=tuple(self.size))

    def models(self, model: Model) -> list[Model]:
        grid = product(self.c or [model.c], self.size or [model.size])
        return [replace(model, c=c, size=size) for c, size in grid]

    def suited_to(self, outcome: Outcome) -> "Scheme":
        """The stepwise model is for two classes. Among the default methods a signature takes its place.
        Unordered classes have only their signature."""
        if outcome.unordered:
            return replace(self, methods=["signature", *["panel"] * ("panel" in self.methods)], c=(), size=())
        if outcome.cases() is not None or "stepwise" not in self.methods:
            return self
        if tuple(self.methods[: len(METHODS)]) != METHODS:
            raise InputError(
                f"The stepwise model is for two classes, and this outcome is {outcome.kind}. Validate the "
                "methods 'average' and 'signature'."
            )
        methods = ["signature" if method == "stepwise" else method for method in self.methods]
        return replace(self, methods=methods)


@dataclass(frozen=True, eq=False)
class Folds:
    """Made by `plan_folds`.

    held_out, training: rows, by the fold's name. A copy of a sample that is held out is in neither.
    by_study: whether whole levels of the first grouping are held out.
    words: how the folds were made, and why. They follow "Validation".
    patients: the groupings whose groups are never on both sides of a fold, as they look like patients.
    """

    held_out: dict[str, np.ndarray]
    training: dict[str, np.ndarray]
    by_study: bool
    words: str
    patients: tuple[str, ...] = ()


def plan_folds(dataset: Dataset, scheme: Scheme, seed: int, copies: np.ndarray) -> Folds:
    """Hold out whole groups if the others can be learned from, and otherwise make stratified folds.

    `copies` has a number for each sample, which its copies share.
    """
    outcome, n = dataset.require_outcome(), len(dataset.raw)
    if (found := outcome.rarest()) < (scheme.least_class or 0):
        raise InputError(
            f"There are only {found} {outcome.words.informative}, and a validation needs "
            f"{scheme.least_class}. Check how the outcome was read, or select genes without one by "
            "`fastbvs run`."
        )
    columns = {} if dataset.groups is None else dict(dataset.groups.items())
    patients = {
        str(name): labels for name, labels in columns.items() if is_patient_like(labels, outcome.codes())
    }
    units = joined([copies, *(labels.to_numpy() for labels in patients.values())])
    whole = [f"each {name!r}" for name in patients]
    if copies.max() + 1 < n:
        whole.append("each repeated sample")

    reason, groups = "", len(members(dataset.groups, n))
    # Patients are no studies: a fold needs several of them, of both classes, to compare.
    of_patients = bool(scheme.most_left_out and patients) and str(next(iter(columns))) in patients
    if scheme.folds == "study" or (scheme.folds is None and groups > 1 and not of_patients):
        many = scheme.folds is None and groups > (scheme.most_left_out or groups)
        held_out = by_study(dataset, DEFAULT_FOLDS if many else None)
        training = _without(held_out, units)
        if not (obstacle := _obstacle(held_out, training, outcome, scheme)):
            count = len(held_out)
            how = (
                f"each of the {groups} groups" if count == groups else f"the {groups} groups in {count} folds"
            )
            return Folds(held_out, training, True, f"by leaving out {how}", tuple(patients))
        if scheme.folds:
            raise InputError(
                f"The groups cannot be left out in turn: {obstacle}. Give `folds={DEFAULT_FOLDS}`."
            )
        reason = f" that mix the groups, since {obstacle}"
    # A few patients make fewer folds, where their number was not asked for.
    usual = max(2, min(DEFAULT_FOLDS, _independent(outcome, units))) if whole else DEFAULT_FOLDS
    held_out = stratified(dataset, int(scheme.folds or usual), seed, units)
    kept = f", keeping {' and '.join(whole)} in one fold" if whole else ""
    words = f"in {len(held_out)} stratified folds{reason}{kept}"
    return Folds(held_out, _without(held_out, units), False, words, tuple(patients))


def _without(held_out: dict[str, np.ndarray], units: np.ndarray) -> dict[str, np.ndarray]:
    """Each fold's training rows: those of the units that it does not hold out."""
    return {name: np.flatnonzero(~np.isin(units, units[rows])) for name, rows in held_out.items()}


def _obstacle(
    held_out: dict[str, np.ndarray], training: dict[str, np.ndarray], outcome: Outcome, scheme: Scheme
) -> str:
    """Why these groups cannot be left out, or ""."""
    shared = "the groups share too many samples or patients"
    others = {name: np.delete(np.arange(len(outcome)), rows) for name, rows in held_out.items()}
    least = scheme.least_class or 0
    if needed := [name for name, rows in others.items() if outcome.take(rows).rarest() < least]:
        return f"without {listing(needed, 3)} fewer than {least} {outcome.words.informative} would be left"
    for name, rows in training.items():
        halved = scheme.folds is None and 2 * len(rows) < len(others[name])
        if len(rows) < len(others[name]) and (halved or outcome.take(rows).informative() < max(least, 2)):
            return shared
    return ""


def _independent(outcome: Outcome, units: np.ndarray) -> int:
    """`Outcome.informative`, where a unit counts once for each outcome that it has."""
    _, firsts = np.unique(np.column_stack([units, outcome.codes()]), axis=0, return_index=True)
    return min(outcome.take(firsts).informative(), len(np.unique(units)))


def by_study(dataset: Dataset, most: int | None = None) -> dict[str, np.ndarray]:
    """The rows of each level of the first grouping, or of `most` folds that hold whole levels."""
    studies = members(dataset.groups, len(dataset.raw))
    if len(studies) < 2:
        found = "no grouping" if dataset.groups is None else f"only {listing(studies)}"
        raise InputError(
            f"Leaving one study out needs at least two studies, and the data have {found}. Name their column "
            "with `groups=`, or cross-validate with `folds=`."
        )
    if most is None or len(studies) <= most:
        return studies
    dealt: list[list[int]] = [[] for _ in range(most)]
    for rows in sorted(studies.values(), key=len, reverse=True):
        min(dealt, key=len).extend(rows)
    return {str(fold + 1): np.sort(rows) for fold, rows in enumerate(dealt)}


def stratified(
    dataset: Dataset, count: int, seed: int, units: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The rows of `count` folds, which share out the outcomes and studies evenly, and keep `units` whole."""
    outcome = dataset.require_outcome()
    units = np.arange(len(outcome)) if units is None else units
    if count > (found := _independent(outcome, units)):
        once = ", if a patient or a repeated sample counts once" if len(np.unique(units)) < len(units) else ""
        raise InputError(
            f"{counted(count, 'fold')} need {count} {outcome.words.informative}, and the data have "
            f"{found}{once}. {'Use fewer folds' if found > 1 else 'Add samples'}."
        )
    return deal_stratified(outcome.strata(), dataset.groups, count, seed, units)


def split(
    dataset: Dataset, held_out: np.ndarray, robust: bool = False
) -> tuple[PreparedDataset, PreparedDataset]:
    """The other samples and those held out, with the recipe learned anew from the former."""
    rows = np.delete(np.arange(len(dataset.raw)), held_out)
    dataset = with_known_covariates(dataset, rows)
    training = dataset.take(rows).prepared(robust)
    return training, dataset.take(held_out).prepared_like(training.preparation, borrow=True)


def with_known_covariates(dataset: Dataset, training: np.ndarray) -> Dataset:
    """Gaps are imputed from the `training` rows, a level that they lack becomes their commonest, and what
    they cannot tell apart is dropped."""
    if dataset.covariates is None:
        return dataset
    kept = pd.DataFrame(index=dataset.covariates.index)
    for name, column in impute(dataset.covariates, training).items():
        seen = column.iloc[training]
        if not pd.api.types.is_numeric_dtype(column.infer_objects()) and not column.isin(seen).all():
            warn(
                f"A level of the covariate {name!r} is only in the held-out samples, so they take the "
                "commonest."
            )
            column = column.where(column.isin(seen), seen.mode().iloc[0])
        trial = kept.assign(**{str(name): column})
        try:
            coding = CovariateCoding.learn(trial.iloc[training], seen.index)
            refuse_collinear(coding.encode(trial.iloc[training], seen.index), intercept=True)
            kept = trial
        except InputError:
            warn(f"The covariate {name!r} tells nothing in the training samples, and is left out.")
    return replace(dataset, covariates=kept if kept.shape[1] else None)


def without_gaps(dataset: Dataset) -> Dataset:
    """Under `missing="drop"`, drop a feature with a gap anywhere: some fold would hold that gap out."""
    recipe = dataset.recipe
    if recipe.missing != "drop":
        return dataset
    complete = (
        Recipe(log2=recipe.log2, log_offset=recipe.log_offset, missing="drop").fit(dataset.raw).features
    )
    return replace(dataset, raw=dataset.raw[complete])
