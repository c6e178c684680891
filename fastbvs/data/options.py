"""Everything that says how a data set is to be loaded."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastbvs.data.preprocessing.preparation import Recipe
from fastbvs.errors import InputError, check_choice
from fastbvs.io.opening import require_path
from fastbvs.io.text.labels import fold, fold_label, repeated
from fastbvs.io.text.numbers import MARKS
from fastbvs.outcomes import KINDS, Binary, Outcome
from fastbvs.phrases import listing

DUPLICATES = ("error", "mean", "first")
ORIENTATIONS = ("auto", "features-in-rows", "samples-in-rows")
NATURAL_ORDER = "auto"
_LABELS = ("outcomes", "times", "events", "groups", "covariates", "positive", "negative", "ordered", "rename")


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str | os.PathLike | int | Mapping) or hasattr(value, "columns"):
        return [value]
    return [] if value is None else list(value)


@dataclass(frozen=True)
class DataOptions:
    """How to load expression files. Where a field is a sequence, a single value will do.

    sheets: sample sheets for all the files, or as many for each. A sheet of patients is joined to them.
    outcomes: the columns that hold the outcome; studies may use different ones.
    positive, negative: the labels that count as 1 and as 0.
    groups: the columns of the groupings. With none, several files are grouped by file, unless `ungrouped`.
    drop_incomplete: leave out the samples that lack a group or a covariate, which is otherwise an error.
    features: a list of ids or an expression file; only the features that it shares are kept.
    by_gene: annotations, through which every file's features become genes.
    layer: which values to read from a file that has several sets, as an .h5ad or an R object may.
    times, events: the columns of a survival outcome. `positive` then names the values that mark the event.
    continuous: the outcome is a measurement.
    ordered: the outcome's levels, lowest first, or "auto" for their natural order.
    rename: entries such as "OLD=NEW", for the outcome's labels. Those that get one name are merged, and the
        samples of one that gets none are left out.
    """

    sheets: Sequence[str | Path] = ()
    outcomes: Sequence[str] = ()
    positive: Sequence[str] = ()
    negative: Sequence[str] = ()
    groups: Sequence[str] = ()
    ungrouped: bool = False
    covariates: Sequence[str] = ()
    drop_incomplete: bool = False
    features: str | Path | None = None
    orientation: str = "auto"
    encoding: str | None = None
    decimal: str | None = None
    duplicates: str = "error"
    recipe: Recipe = field(default_factory=Recipe)
    by_gene: Sequence[str | Path] = ()
    layer: str | None = None
    times: Sequence[str] = ()
    events: Sequence[str] = ()
    continuous: bool = False
    ordered: Sequence[str] = ()
    rename: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.ordered, str):
            object.__setattr__(self, "ordered", [level.strip() for level in self.ordered.split(",")])
        for name in _LABELS:
            object.__setattr__(self, name, tuple(map(str, _as_list(getattr(self, name)))))
        for name in ("sheets", "by_gene"):
            paths = _as_list(getattr(self, name))
            for path in paths:
                require_path(path)
            object.__setattr__(self, name, tuple(map(Path, paths)))
        if self.features is not None:
            require_path(self.features)
        check_choice("orientation", self.orientation, ORIENTATIONS)
        check_choice("decimal", self.decimal, (None, *MARKS))
        check_choice("duplicates", self.duplicates, DUPLICATES)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f'`encoding="{self.encoding}"` is not known. Try one such as cp1252.'
                ) from None
        self._check_outcome()
        if wrong := [entry for entry in self.rename if not entry.rpartition("=")[0].strip()]:
            raise InputError(
                f'`rename=` has {listing(wrong)}. Write the old label and the new one, as in "OLD=NEW".'
            )
        if (self.positive or self.negative) and not self.has_outcome:
            raise InputError(
                "`positive=` and `negative=` are labels of the outcome. Name its column with `outcomes=`."
            )
        if both := set(map(fold_label, self.positive)) & set(map(fold_label, self.negative)):
            raise InputError(f"{listing(sorted(both))} cannot be both `positive=` and `negative=`.")
        if self.ungrouped and self.groups:
            raise InputError("`ungrouped=True` and `groups=` contradict each other. Give one of them.")
        outcome = [key for names in (self.outcomes, self.times, self.events) for key in set(map(fold, names))]
        if twice := repeated([*outcome, *map(fold, [*self.groups, *self.covariates])]):
            raise InputError(
                f"The column {listing(twice)} is named twice among the outcome, `groups=` and `covariates=`."
            )

    def _check_outcome(self) -> None:
        if bool(self.times) != bool(self.events):
            raise InputError(
                "Survival needs both `times=` and `events=`: the column of the times, and the column that "
                "says whether each ended in the event."
            )
        if self.times and (self.outcomes or self.continuous or self.ordered):
            raise InputError(
                "`times=` and `events=` are the outcome. Leave out `outcomes=`, `continuous=True` and "
                "`ordered=`."
            )
        if self.continuous and self.ordered:
            raise InputError("`continuous=True` and `ordered=` contradict each other. Give one of them.")
        if self.continuous or self.ordered:
            keyword = "`continuous=True`" if self.continuous else "`ordered=`"
            if not self.outcomes:
                raise InputError(f"{keyword} describes the outcome. Name its column with `outcomes=`.")
            if self.positive or self.negative:
                raise InputError(
                    f"`positive=` and `negative=` make two classes. Leave them out, or {keyword}."
                )
        labels = [fold_label(label) for level in self.ordered for label in level.split("|")]
        if tuple(self.ordered) not in ((), (NATURAL_ORDER,)) and (
            len(self.ordered) < 2 or "" in labels or repeated(labels)
        ):
            raise InputError(
                f"`ordered=` has {listing(self.ordered, 12)}. List two or more levels, each once and the "
                f"lowest first, such as low,middle,high; or give {NATURAL_ORDER}."
            )

    @property
    def has_outcome(self) -> bool:
        return bool(self.outcomes or self.times)

    @property
    def outcome_kind(self) -> type[Outcome]:
        """The kind that is asked for, which by default is two classes."""
        return next((kind for kind in KINDS.values() if getattr(self, kind.keyword)), Binary)

    @property
    def names_a_kind(self) -> bool:
        """Whether they say more of the outcome than which column holds it."""
        return self.outcome_kind.keyword != "outcomes"

    @property
    def outcome_columns(self) -> list[str]:
        return [*self.outcomes, *self.times, *self.events]

    @property
    def columns(self) -> list[str]:
        """The columns that the sheet must have."""
        return [*self.outcome_columns, *self.groups, *self.covariates]
