"""From the user's files to a data set that is ready for the model."""

from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data import screening
from fastbvs.data.confounding import Confounding, batch_columns
from fastbvs.data.in_memory import read_tables
from fastbvs.data.merging import merge_files
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing import quality_checks
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.preparation import PREPARED, Preparation, Recipe
from fastbvs.data.preprocessing.probes import Probes
from fastbvs.data.preprocessing.scale import glimpse, looks_logged
from fastbvs.data.preprocessing.transforms import MISSING_REMEDY, as_run, copy_columns, has_gaps, refuse_gaps
from fastbvs.data.preprocessing.unshared import absent_by_study
from fastbvs.data.samples import outcome_checks
from fastbvs.data.samples.model_columns import ModelColumns, read_model_columns
from fastbvs.errors import InputError, checked, collected_warnings, is_checked, note, warn
from fastbvs.io.expression import value_frame
from fastbvs.io.opening import require_path
from fastbvs.io.text.headings import CONTROL
from fastbvs.io.text.labels import find_column
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted, listing
from fastbvs.tables import Columns, Labels, LazyTable, Table, as_text, impute

Paths = str | Path | Sequence[str | Path]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples as they were read, in the order of their files. Every table has the sample ids for its index.

    raw: the values, samples × features.
    files: the file of each sample.
    as_read: what new files need to be read alike. For a table from `fastbvs prepare`, it is the stored
        preparation, and `raw` is prepared already.
    recipe: what is to prepare the values, and so what cross-validation repeats in each fold.
    outcome_name: the heading of the outcome's column.
    unshared: the values of the features that only some studies measured, which are not in `raw`.
    """

    raw: pd.DataFrame
    outcome: Outcome | None
    groups: pd.DataFrame | None
    covariates: pd.DataFrame | None
    sheet: pd.DataFrame
    files: pd.Series
    as_read: Preparation
    recipe: Recipe
    outcome_name: str
    unshared: pd.DataFrame | None

    @property
    def y(self) -> pd.Series | None:
        """For two classes, each sample's 0 or 1."""
        cases = None if self.outcome is None else self.outcome.cases()
        return None if cases is None else pd.Series(cases, self.raw.index, np.int64, self.outcome_name)

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names of the outcome's classes, lowest first."""
        return getattr(self.outcome, "labels", None)

    def require_outcome(self) -> Outcome:
        if self.outcome is None:
            raise InputError("Name the outcome's column with `outcomes=`, or with `times=` and `events=`.")
        return self.outcome

    def unprepared(self) -> "Dataset":
        """Without any prepared values, which can then be freed."""
        return Dataset(**{item.name: getattr(self, item.name) for item in fields(Dataset)})

    @property
    def complete_covariates(self) -> pd.DataFrame | None:
        """With their gaps imputed from these samples."""
        return None if self.covariates is None else impute(self.covariates)

    def take(self, rows: np.ndarray) -> "Dataset":
        """The samples at these positions, unprepared and with only the shared features."""
        return replace(
            self.unprepared(),
            raw=_take_rows(self.raw, rows),
            outcome=None if self.outcome is None else self.outcome.take(rows),
            groups=None if self.groups is None else self.groups.iloc[rows],
            covariates=None if self.covariates is None else self.covariates.iloc[rows],
            sheet=self.sheet.iloc[rows],
            files=self.files.iloc[rows],
            unshared=None,
        )

    def prepared(self, robust: bool = False) -> "PreparedDataset":
        """With the recipe learned from these samples. `robust` is as in `Recipe.fit_apply`."""
        if self.recipe.changes_nothing:
            return PreparedDataset(**vars(self.unprepared()), values=self.raw, preparation=self.as_read)
        preparation, values, taken_off = self.prepare_rows(None, robust)
        return PreparedDataset(
            **vars(self.unprepared()), values=values, preparation=preparation, taken_off=taken_off
        )

    def prepare_rows(
        self, rows: np.ndarray | None, robust: bool
    ) -> tuple[Preparation, LazyTable, sparse.csc_array | None]:
        """`Recipe.prepare`, with what new files need to be read alike."""
        groups = self.groups if rows is None or self.groups is None else self.groups.iloc[rows]
        learned, values, taken_off = self.recipe.prepare(self.raw, groups, robust, rows)
        if self.recipe.changes_nothing:
            return self.as_read, values, None
        return _as_read(learned, self.as_read.probes, self.as_read.layer), values, taken_off

    def prepared_like(self, preparation: Preparation, borrow: bool = False) -> "PreparedDataset":
        """With what was learned from other samples. `borrow` is as in `Preparation.apply`."""
        X = preparation.apply(self.raw, self.groups, borrow=borrow)
        return PreparedDataset(**vars(self.unprepared()), values=X, preparation=preparation)


@dataclass(frozen=True, eq=False)
class PreparedDataset(Dataset):
    """values: `X`, which a run can read without holding it whole.
    preparation: what turns new samples into the likes of `X`.
    taken_off: samples × features, what the preparation took off lone values.
    """

    values: pd.DataFrame | LazyTable
    preparation: Preparation
    taken_off: sparse.csc_array | None = None

    @cached_property
    def X(self) -> pd.DataFrame:
        """The prepared values; the same object as `raw` if nothing changes them."""
        return self.values.whole() if isinstance(self.values, LazyTable) else self.values


def load_dataset(
    paths: Paths,
    options: DataOptions | None = None,
    *,
    training: bool | None = None,
    known_features: Collection[str] = (),
    robust: bool = False,
) -> PreparedDataset:
    """Read, merge, check and prepare expression files.

    `training` is the default when an outcome is asked for. Without it, as when predicting, one class will do
    and missing values stay, for the model's own preparation to judge. `known_features`, such as a model's,
    help to tell which way round a table is. `robust` is that of the `Model` for which they are prepared.
    """
    options = options or DataOptions()
    training = options.has_outcome if training is None else training
    dataset = load_raw(paths, options, training, known_features)
    if training or not options.recipe.changes_nothing:
        return prepare_dataset(dataset, robust)
    return dataset.prepared()


def load_raw(
    paths: Paths, options: DataOptions, training: bool, known_features: Collection[str] = ()
) -> Dataset:
    """`load_dataset`, short of applying the recipe."""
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
    unshared = None
    if training:
        raw, design = _screened(raw, design, merged.controls)
        raw, unshared = _split_unshared(raw, design.groups, options.recipe, merged.unshared)
    note(f"Read {counted(len(raw), 'sample')} and {counted(raw.shape[1], 'feature')}.")
    origin = merged.stored.preparation if merged.stored and not options.by_gene else merged
    preparation = _as_read(Preparation.unchanged(raw), origin.probes, origin.layer)
    if merged.stored and merged.stored.preparation.fingerprint:
        if not options.recipe.changes_nothing or options.by_gene:
            raise InputError(
                f"{files[0]} is already prepared. Leave out `log2=True`, `standardize=` and the other "
                "preparation options, or start again from the raw files."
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
    name = (
        find_column(options.outcome_columns[0], list(design.sheet), "") if options.has_outcome else "outcome"
    )
    dataset = Dataset(
        raw,
        design.outcome,
        design.groups,
        design.covariates,
        design.sheet,
        merged.files[raw.index],
        preparation,
        options.recipe,
        name,
        unshared,
    )
    return _checked(dataset, training, options.ungrouped)


def raw_dataset(
    X: Table,
    y: Outcome | Labels,
    groups: Columns | None = None,
    covariates: Columns | None = None,
    *,
    positive: object = None,
    recipe: Recipe | None = None,
    sheet: pd.DataFrame | None = None,
) -> Dataset:
    """What `load_raw` gives, from tables in memory. X is samples × features, and may have gaps.

    The other tables are taken by position. `sheet` is whatever else is known of the samples.
    """
    raw, design = _screened(*read_tables(X, y, groups, covariates, positive, sheet), set())
    raw, unshared = _split_unshared(raw, design.groups, recipe or Recipe(), None)
    note(f"There are {counted(len(raw), 'sample')} and {counted(raw.shape[1], 'feature')}.")
    files, as_read = pd.Series("X", raw.index, dtype=object), Preparation.unchanged(raw)
    dataset = Dataset(
        raw,
        design.outcome,
        design.groups,
        design.covariates,
        design.sheet,
        files,
        as_read,
        recipe or Recipe(),
        str(getattr(y, "name", None) or "outcome"),
        unshared,
    )
    return _checked(dataset, training=True, ungrouped=False)


def _screened(
    raw: pd.DataFrame, columns: ModelColumns, controls: set[str]
) -> tuple[pd.DataFrame, ModelColumns]:
    """Only the genes, and only the samples that the outcome describes."""
    clinical = screening.clinical_features(raw.columns)
    described = {name: raw[name].map(lambda value: as_text(value) or "") for name in clinical}
    columns = replace(columns, sheet=columns.sheet.assign(**described | dict(columns.sheet.items())))
    unwanted = [*clinical, *screening.control_features(raw.columns, controls)]
    if columns.outcome is not None:
        left_out = screening.normal_tissue(columns.sheet, columns.outcome)
        if (unrecorded := columns.outcome.unrecorded()).any() and not is_checked("missing"):
            code = columns.outcome.values[unrecorded][0]
            note(
                f"Dropped {counted(int(unrecorded.sum()), 'sample')} whose outcome {code:g} stands for none."
            )
            left_out |= unrecorded
        if left_out.any():
            raw, columns = _take_rows(raw, np.flatnonzero(~left_out)), columns.take(np.flatnonzero(~left_out))
    raw = _without_features(raw, unwanted)
    if columns.outcome is not None:
        columns.outcome.check(raw.index)
        raw = _without_features(raw, screening.leaked_features(raw, columns.outcome))
    return raw, columns


def _split_unshared(
    raw: pd.DataFrame, groups: pd.DataFrame | None, recipe: Recipe, others: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The features that the model can use, and the rest. Those of one table join the `others` of several
    files."""
    parts = (
        [] if others is None else [others.loc[raw.index, [not CONTROL.fullmatch(name) for name in others]]]
    )
    absent = absent_by_study(raw, groups) if recipe.missing == "error" else np.zeros(raw.shape[1], bool)
    if absent.any() and not absent.all():
        note(f"The model cannot use {counted(int(absent.sum()), 'feature')} that some studies lack.")
        parts.append(raw.loc[:, absent].astype(np.float32))
        raw = _without_features(raw, raw.columns[absent].tolist())
    return raw, pd.concat(parts, axis=1) if parts else None


def _checked(dataset: Dataset, training: bool, ungrouped: bool) -> Dataset:
    """The rest of the sheet is evidence on how the outcome was recorded, and on what else goes with it."""
    outcome, groups, n = dataset.outcome, dataset.groups, len(dataset.raw)
    if outcome is None:
        return dataset
    outcome_checks.describe_outcome(outcome, groups)
    if not training:
        return dataset
    outcome_checks.check_recording(outcome, groups)
    for name, gaps in () if dataset.covariates is None else dataset.covariates.isna().items():
        if gaps.any():
            note(
                f"{name!r} is missing for {counted(int(gaps.sum()), 'sample')}, which get its median or its "
                "commonest level."
            )
    with collected_warnings():  # only a refusal matters for groups that the model does not use
        for name, labels in (batch_columns(dataset.sheet) | {"file": dataset.files}).items():
            outcome.check_recording(members(labels, n), name)
    outcome.check_against(dataset.sheet, members(dataset.files if groups is None else groups, n))
    for part in outcome.parts():
        dataset = _unconfounded(dataset, part, ungrouped)
    return dataset


def _unconfounded(dataset: Dataset, outcome: Outcome, ungrouped: bool) -> Dataset:
    groups, recipe = dataset.groups, dataset.recipe
    outcome_checks.check_confounding(outcome, groups, bool(recipe.standardize))
    confounding = Confounding(dataset.raw, outcome, groups, dataset.complete_covariates)
    if not ungrouped:
        confounding.check_batches(dataset.sheet)
    if recipe.counts:
        return replace(dataset, raw=confounding.thinned())
    # Unlogged values that nothing is to log get a refusal of their own, with another remedy.
    if not recipe.quantile and (recipe.log2 or looks_logged(glimpse(dataset.raw.to_numpy())) is not False):
        confounding.check_level()
    return dataset


def prepare_dataset(dataset: Dataset, robust: bool = False) -> PreparedDataset:
    """`Dataset.prepared`, saying what was done and what looks wrong."""
    if dataset.recipe.missing == "error":
        refuse_missing(dataset)
    # Values that are only merged or split are judged again by whatever changes them, or fits a model.
    with checked("scale") if dataset.recipe.changes_nothing else nullcontext():
        check_values(dataset)
    prepared = dataset.prepared(robust)
    if not dataset.recipe.changes_nothing:
        quality_checks.describe(prepared.preparation, dataset.raw)
    if dataset.groups is not None and not prepared.preparation.recipe.standardize:
        quality_checks.check_scales(prepared.X, dataset.groups)
    return prepared


def check_values(dataset: Dataset) -> None:
    """Refuse a recipe that does not suit the scale of the values."""
    if not dataset.as_read.fingerprint:
        quality_checks.check_logged(dataset.raw.to_numpy(), dataset.files, dataset.groups, dataset.recipe)


def _as_read(preparation: Preparation, probes: list[Probes], layer: str | None) -> Preparation:
    """With what new files need to be read alike. Of the probes, only those of its features are kept."""
    preparation = replace(preparation, probes=probes, layer=layer)
    return preparation.restrict(preparation.features) if probes else preparation


def refuse_missing(dataset: Dataset) -> None:
    raw = dataset.raw
    if has_gaps(values := raw.to_numpy()):
        for path, rows in members(dataset.files, len(raw)).items():
            refuse_gaps(values[rows], raw.index[rows], raw.columns, MISSING_REMEDY, f"{path}: ")


def _without_features(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    if not names:
        return frame
    kept = ~frame.columns.isin(names)
    narrow = value_frame(frame.to_numpy().T[kept].T, frame.index, frame.columns[kept])
    narrow.attrs.update(frame.attrs)
    return narrow


def _take_rows(frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Consecutive rows, as those of a study mostly are, need no copy."""
    if isinstance(run := as_run(rows), slice):
        return frame.iloc[run]
    taken = value_frame(copy_columns(frame.to_numpy(), rows=rows), frame.index[rows], frame.columns)
    taken.attrs.update(frame.attrs)
    return taken
