"""Everything that says how a data set is to be loaded."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fastbvs.data.features.ids import DUPLICATES
from fastbvs.data.features.orientation import ORIENTATIONS
from fastbvs.data.preprocessing.preparation import Recipe
from fastbvs.data.preprocessing.settings import check_choice
from fastbvs.data.text.labels import fold, fold_label, repeated
from fastbvs.data.text.numbers import MARKS
from fastbvs.errors import InputError
from fastbvs.phrases import listing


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

    def __post_init__(self) -> None:
        for name in ("sheets", "outcomes", "positive", "negative", "groups", "covariates", "by_gene"):
            value = getattr(self, name)
            values = [value] if isinstance(value, str | Path | int) else value or ()
            object.__setattr__(self, name, tuple(map(str, values)))
        for name in ("sheets", "by_gene"):
            object.__setattr__(self, name, tuple(map(Path, getattr(self, name))))
        check_choice("orientation", self.orientation, ORIENTATIONS)
        check_choice("decimal", self.decimal, (None, *MARKS))
        check_choice("duplicates", self.duplicates, DUPLICATES)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise InputError(
                    f"--encoding {self.encoding!r} is not known. Try one such as cp1252."
                ) from None
        if (self.positive or self.negative) and not self.outcomes:
            raise InputError(
                "--positive and --negative are labels of the outcome. Name its column with --outcome."
            )
        if both := set(map(fold_label, self.positive)) & set(map(fold_label, self.negative)):
            raise InputError(f"{listing(sorted(both))} cannot be both --positive and --negative.")
        if self.ungrouped and self.groups:
            raise InputError("--no-group and --group contradict each other. Give one of them.")
        if twice := repeated([*set(map(fold, self.outcomes)), *map(fold, [*self.groups, *self.covariates])]):
            raise InputError(
                f"The column {listing(twice)} is named twice among --outcome, --group and --covariate."
            )

    @property
    def columns(self) -> list[str]:
        """The columns that the sheet must have."""
        return [*self.outcomes, *self.groups, *self.covariates]
