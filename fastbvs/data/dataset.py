"""From the user's files to a data set that is ready for the model."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.merging import merge_files
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing import quality_checks
from fastbvs.data.preprocessing.gaps import MISSING_REMEDY, refuse_gaps
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.preparation import PREPARED, Preparation, Recipe
from fastbvs.data.preprocessing.probes import Probes
from fastbvs.data.samples import outcome_checks
from fastbvs.data.samples.leaks import check_leaks
from fastbvs.data.samples.model_columns import ModelColumns, read_model_columns
from fastbvs.data.tables import read_tables
from fastbvs.errors import InputError, note, warn
from fastbvs.io.expression import value_frame
from fastbvs.io.opening import require_path
from fastbvs.io.text.labels import find_column
from fastbvs.outcomes import Binary, Outcome
from fastbvs.phrases import counted, listing
from fastbvs.tables import Columns, Labels, Table

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples in the order of their files. Every table has the same index, the sample ids.

    X: prepared values, samples × features.
    raw: the values as read; the same object as `X` when nothing changes them.
    recipe: what turns `raw` into `X`, and so what cross-validation repeats in each fold.
    preparation: what turns new samples into the likes of `X`. For a table from `fastbvs prepare` it is the
        stored one, while `raw` is prepared already and `recipe` does nothing.
    y, labels: for two classes, each sample's 0 or 1 and the names of both. Otherwise None: see `outcome`.
    files: the file of each sample.
    other_outcome: an outcome that is not two classes.
    """

    X: pd.DataFrame
    raw: pd.DataFrame
    y: pd.Series | None
    groups: pd.DataFrame | None
    covariates: pd.DataFrame | None
    sheet: pd.DataFrame
    labels: tuple[str, str] | None
    recipe: Recipe
    preparation: Preparation
    files: pd.Series
    other_outcome: Outcome | None = None

    @property
    def outcome(self) -> Outcome | None:
        """The outcome, of whichever kind."""
        if self.y is None:
            return self.other_outcome
        return Binary(np.asarray(self.y, dtype=np.int8), self.labels or ("0", "1"))

    def with_outcome(self, outcome: Outcome | None, name: str = "outcome") -> "Dataset":
        """The same samples with another outcome."""
        if not isinstance(outcome, Binary):
            return replace(self, y=None, labels=None, other_outcome=outcome)
        y = pd.Series(outcome.values.astype(np.int64), self.raw.index, name=name)
        return replace(self, y=y, labels=outcome.labels, other_outcome=None)

    def take(self, rows: np.ndarray) -> "Dataset":
        """The samples at these positions."""
        raw = _take_rows(self.raw, rows)
        tables = {name: getattr(self, name) for name in ("y", "groups", "covariates", "sheet", "files")}
        parts: dict[str, Any] = {
            name: None if table is None else table.iloc[rows] for name, table in tables.items()
        }
        if self.other_outcome is not None:
            parts["other_outcome"] = self.other_outcome.take(rows)
        return replace(self, X=raw if self.X is self.raw else _take_rows(self.X, rows), raw=raw, **parts)


def load_dataset(
    paths: Paths,
    options: DataOptions | None = None,
    *,
    training: bool | None = None,
    known_features: Collection[str] = (),
    robust: bool = False,
) -> Dataset:
    """Read, merge, check and prepare expression files.

    `training` is the default when an outcome is asked for. Without it, as when predicting, one class will do
    and missing values stay, for the model's own preparation to judge. `known_features`, such as a model's,
    help to tell which way round a table is. `robust` is that of the `Model` for which they are prepared.
    """
    options = options or DataOptions()
    training = options.has_outcome if training is None else training
    dataset = load_raw(paths, options, training, known_features)
    return (
        prepare_dataset(dataset, options.recipe, robust)
        if training or not options.recipe.changes_nothing
        else dataset
    )


def load_raw(
    paths: Paths, options: DataOptions, training: bool, known_features: Collection[str] = ()
) -> Dataset:
    """Everything but the recipe."""
    given: list[Any] = [paths] if isinstance(paths, str | Path) or hasattr(paths, "columns") else list(paths)
    for path in given:
        require_path(path)
    files = list(map(Path, given))
    merged = merge_files(files, options, list(known_features))
    options = merged.stored.complete(options) if merged.stored else options
    design = read_model_columns(merged, options, training)
    raw = merged.values
    if len(design.sheet) < len(raw):
        raw = _take_rows(raw, raw.index.get_indexer(design.sheet.index))
    note(f"Read {counted(len(raw), 'sample')} and {counted(raw.shape[1], 'feature')}.")
    origin = merged.stored.preparation if merged.stored and not options.by_gene else merged
    preparation = _as_read(Preparation.unchanged(raw), origin.probes, origin.layer)
    if merged.stored and merged.stored.preparation.fingerprint:
        if not options.recipe.changes_nothing or options.by_gene:
            raise InputError(
                f"{files[0]} is already prepared. Leave out --log2, --standardize and the other preparation "
                "options, or start again from the raw files."
            )
        preparation = merged.stored.preparation.restrict(raw.columns)
        raw.attrs[PREPARED] = preparation.fingerprint
        note(f"{files[0]} is already prepared, and is used as it is.")
        before, now = merged.stored.groupings[:1], [] if design.groups is None else list(design.groups)[:1]
        if training and preparation.groups and before != now:
            warn(
                f"{files[0]} was prepared within {listing(before)}, which is not the first grouping now. New "
                "raw samples will not find the stored values of their study."
            )
    dataset = _unprepared(raw, design, preparation, merged.files[raw.index])
    if options.outcomes:
        dataset = dataset.with_outcome(
            design.outcome, find_column(options.outcomes[0], list(design.sheet), "")
        )
    _judge_outcome(dataset, training, bool(options.recipe.standardize))
    return dataset


def raw_dataset(
    X: Table,
    y: Outcome | Labels,
    groups: Columns | None = None,
    covariates: Columns | None = None,
    *,
    positive: object = None,
) -> Dataset:
    """What `load_raw` gives, from tables in memory. X is samples × features, and may have gaps.

    The other tables are taken by position. `prepare_dataset` then applies a recipe.
    """
    raw, design = read_tables(X, y, groups, covariates, positive)
    note(f"There are {counted(len(raw), 'sample')} and {counted(raw.shape[1], 'feature')}.")
    dataset = _unprepared(raw, design, Preparation.unchanged(raw), pd.Series("X", raw.index, dtype=object))
    _judge_outcome(dataset, training=True, standardize=False)
    return dataset


def _unprepared(
    raw: pd.DataFrame, design: ModelColumns, preparation: Preparation, files: pd.Series
) -> Dataset:
    return Dataset(
        X=raw,
        raw=raw,
        y=None,
        groups=design.groups,
        covariates=design.covariates,
        sheet=design.sheet,
        labels=None,
        recipe=Recipe(),
        preparation=preparation,
        files=files,
    ).with_outcome(design.outcome)


def _judge_outcome(dataset: Dataset, training: bool, standardize: bool) -> None:
    if (outcome := dataset.outcome) is None:
        return
    outcome_checks.describe_outcome(outcome, dataset.groups)
    if training:
        outcome_checks.check_recording(outcome, dataset.groups)
        check_leaks(dataset.raw, outcome)
        if dataset.y is not None and dataset.groups is not None:
            outcome_checks.check_confounding(dataset.y, dataset.groups, standardize)


def prepare_dataset(dataset: Dataset, recipe: Recipe, robust: bool = False) -> Dataset:
    """Learn the recipe from these samples and apply it, saying what was done and what looks wrong."""
    if recipe.missing == "error":
        refuse_missing(dataset)
    quality_checks.check_logged(dataset.raw, dataset.files, recipe)
    if not recipe.changes_nothing:
        read = dataset.preparation
        preparation, X = recipe.fit_apply(dataset.raw, dataset.groups, robust=robust)
        preparation = _as_read(preparation, read.probes, read.layer)
        quality_checks.describe(preparation, dataset.raw)
        dataset = replace(dataset, X=X, recipe=recipe, preparation=preparation)
    if dataset.groups is not None and not dataset.preparation.recipe.standardize:
        quality_checks.check_scales(dataset.X, dataset.groups)
    return dataset


def _as_read(preparation: Preparation, probes: list[Probes], layer: str | None) -> Preparation:
    """With what new files need to be read alike. Of the probes, only those of its features are kept."""
    preparation = replace(preparation, probes=probes, layer=layer)
    return preparation.restrict(preparation.features) if probes else preparation


def refuse_missing(dataset: Dataset) -> None:
    raw = dataset.raw
    if np.isnan(values := raw.to_numpy()).any():
        for path, rows in members(dataset.files, len(raw)).items():
            refuse_gaps(values[rows], raw.index[rows], raw.columns, MISSING_REMEDY, f"{path}: ")


def _take_rows(frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    taken = value_frame(frame.to_numpy().T.take(rows, axis=1).T, frame.index[rows], frame.columns)
    taken.attrs.update(frame.attrs)
    return taken
