"""`Scheme`: the settings of a cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from fastbvs.data.preprocessing.settings import check_choice
from fastbvs.errors import InputError
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.priors import Model
from fastbvs.outcomes import Outcome
from fastbvs.prediction.stepwise import Stepwise

METHODS = ("average", "stepwise")
SCORES = ("log-loss", "auc")
DEFAULT_FOLDS = 5
FEATURES_OF = {"stepwise": "features", "signature": "signature"}  # the columns of `choices` that list them
ALL_METHODS = (*METHODS, "signature", "covariates")


@dataclass(frozen=True)
class Scheme:
    """How to validate.

    folds: "study" leaves out each level of the first grouping; a number makes that many stratified folds.
        None is "study" where there are several, and otherwise 5.
    c, size: the values to choose among, by the model average's `score` in `inner_folds` stratified folds.
    score: "log-loss" rewards good probabilities, and "auc" a good ranking.
    top, search: of the stepwise model, as in `fit_classifier`.
    methods: what to judge: "average", "stepwise", "signature", and "covariates" for a model without features.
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
        check_choice("score", self.score, SCORES)
        whole_number("inner_folds", self.inner_folds, 2)
        settle(self, c=tuple(self.c), size=tuple(self.size))

    def models(self, model: Model) -> list[Model]:
        grid = product(self.c or [model.c], self.size or [model.size])
        return [replace(model, c=c, size=size) for c, size in grid]

    def suited_to(self, outcome: Outcome) -> "Scheme":
        """The stepwise model is for two classes. Among the default methods a signature takes its place."""
        if outcome.cases() is not None or "stepwise" not in self.methods:
            return self
        if tuple(self.methods[: len(METHODS)]) != METHODS:
            raise InputError(
                f"The stepwise model is for two classes, and this outcome is {outcome.kind}. Validate the "
                "methods 'average' and 'signature'."
            )
        methods = ["signature" if method == "stepwise" else method for method in self.methods]
        return replace(self, methods=methods)
