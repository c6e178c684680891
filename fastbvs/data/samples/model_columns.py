"""The columns of a sheet that enter the model: the outcome, the groupings and the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data.merging import Merged
from fastbvs.data.options import DataOptions
from fastbvs.data.samples.outcome import choose_classes, gather_labels, unify
from fastbvs.data.text.labels import MISSING, MISSING_NUMBER, find_column, match_names
from fastbvs.data.text.numbers import is_word, looks_numeric, to_numbers
from fastbvs.errors import InputError, note
from fastbvs.phrases import counted, listing


@dataclass(frozen=True)
class ModelColumns:
    """All of it is indexed by the samples that are kept."""

    sheet: pd.DataFrame
    y: pd.Series | None
    labels: tuple[str, str] | None
    groups: pd.DataFrame | None
    covariates: pd.DataFrame | None


def read_model_columns(merged: Merged, options: DataOptions, training: bool) -> ModelColumns:
    sheet = merged.sheet
    where = ", ".join(map(str, options.sheets or merged.files.unique()))

    def columns(names: Sequence[str]) -> list[str]:
        bare = not options.sheets and list(sheet.columns) == [merged.study_column]
        if bare and -1 in (found := match_names(names, sheet.columns)):
            raise InputError(
                f"{where}: no column {names[found.index(-1)]!r} describes the samples. Give a sample sheet, "
                "or a CLS file, with --samples."
            )
        return list(dict.fromkeys(find_column(name, list(sheet.columns), where) for name in names))

    outcomes, covariates = columns(options.outcomes), columns(options.covariates)
    groupings = columns(options.groups or _default_groupings(merged, options))
    labels = pd.Series("", sheet.index, dtype=object)
    zeros: list[str] = []
    ones: list[str] = []
    if outcomes:
        labels = gather_labels(sheet, outcomes, [*options.positive, *options.negative], where)
        _check_every_file(merged, labels, outcomes)
        zeros, ones = choose_classes(labels, options.positive, options.negative, where, training)
        if len(unlabelled := sheet.index[labels == ""]):
            note(f"Dropped {counted(len(unlabelled), 'sample')} with no outcome: {listing(unlabelled)}.")
        chosen = labels.isin([*zeros, *ones])
        if len(others := labels[~chosen & (labels != "")]):
            note(f"Dropped {counted(len(others), 'sample')} of neither class: {listing(others.unique())}.")
        sheet = sheet[chosen]
    sheet = _complete(sheet, [*groupings, *covariates], options.drop_incomplete, where)
    y, names = None, None
    if outcomes:
        y = labels[sheet.index].isin(ones).astype(np.int64).rename(outcomes[0])
        names = (
            " | ".join(zeros or options.negative) or "other",
            " | ".join(ones or options.positive) or "other",
        )
        if training and y.nunique() < 2:
            raise InputError(f"{where}: only one class is left after --drop-incomplete. Selection needs two.")
    return ModelColumns(
        sheet,
        y,
        names,
        pd.DataFrame({name: unify(sheet[name]) for name in groupings}) if groupings else None,
        pd.DataFrame({name: _covariate(sheet[name], where, options) for name in covariates})
        if covariates
        else None,
    )


def _default_groupings(merged: Merged, options: DataOptions) -> list[str]:
    if options.ungrouped:
        return []
    if merged.files.nunique() > 1:
        if merged.files.is_unique:  # a file for each sample, as counting tools write them
            return []
        if merged.study_column != "study":
            note("The samples are grouped by file. For the sheet's own studies, give --group study.")
        return [merged.study_column]
    return [name for name in merged.stored.groupings if name in merged.sheet] if merged.stored else []


def _check_every_file(merged: Merged, labels: pd.Series, outcomes: list[str]) -> None:
    if merged.files.nunique() == 1 or merged.files.is_unique:
        return
    for path in merged.files.unique():
        own = merged.files == path
        if (labels[own] == "").all():
            filled = [name for name, cells in merged.sheet[own].items() if any(cells)]
            filled.sort(
                key=lambda name: any(merged.sheet.loc[~own, name])
            )  # its own columns are the likely ones
            raise InputError(
                f"{path}: no sample has an outcome in {listing(outcomes)}. Repeat --outcome with this "
                f"study's column. It has {listing(filled, 20)}."
            )


def _complete(sheet: pd.DataFrame, columns: list[str], drop: bool, where: str) -> pd.DataFrame:
    for name in columns:
        cells = sheet[name].tolist()
        missing = MISSING if any(map(is_word, cells)) or "+" in cells else MISSING_NUMBER
        gaps = np.array([cell.lower() in missing for cell in cells])
        if not gaps.any():
            continue
        found = f"{counted(int(gaps.sum()), 'sample')} with no {name!r}: {listing(sheet.index[gaps])}"
        if not drop or gaps.all():
            raise InputError(
                f"{where}: {found}. Fill the column in, or leave them out with --drop-incomplete."
            )
        note(f"Dropped {found}.")
        sheet = sheet[~gaps]
    return sheet


def _covariate(column: pd.Series, where: str, options: DataOptions) -> pd.Series:
    """Numbers if most cells are, so that one slip such as "61 y" does not turn age into a factor."""
    cells = column.tolist()
    if 2 * sum(map(looks_numeric, cells)) <= len(cells):
        return unify(column)
    numbers = to_numbers(cells, column.index.tolist(), f"{where}, column {column.name!r}", options.decimal)
    if np.isnan(numbers).any():
        raise InputError(
            f"{where}: {column.name!r} is missing for {listing(column.index[np.isnan(numbers)])}."
        )
    return pd.Series(numbers, column.index)
