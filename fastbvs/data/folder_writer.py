"""Write prepared training and validation tables, their sheets, and the preparation, into one folder."""

import json
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.dataset import Dataset, PreparedDataset, load_raw, prepare_dataset, refuse_missing
from fastbvs.data.folder_reader import (
    PARTS,
    PREPARATION_FILE,
    sheet_path,
    stamp,
    table_path,
)
from fastbvs.data.options import DataOptions
from fastbvs.data.output import check_output, create_output, write_table
from fastbvs.data.samples.resampling import split_samples
from fastbvs.errors import InputError, note
from fastbvs.io.text.labels import fold
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted
from fastbvs.version import __version__


def check_folder(folder: Path, force: bool) -> list[Path]:
    """The files that `prepare_files` may write. Raises if one is in the way."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the prepared files.")
    names = [folder / PREPARATION_FILE]
    names += [name(folder, part) for part in PARTS for name in (table_path, sheet_path)]
    for path in filter(Path.exists, names):
        check_output(path, force)
    return names


def prepare_files(
    paths: list[Path],
    options: DataOptions,
    folder: Path,
    *,
    validation: float = 0.0,
    seed: int = 1,
    force: bool = False,
) -> dict[str, PreparedDataset]:
    """Split, learn the preparation from the training part alone, and write and return the parts."""
    outputs = check_folder(folder, force)
    inputs = {
        Path(path).resolve() for path in [*paths, *options.sheets, *options.by_gene, options.features] if path
    }
    if clash := [path for path in outputs if path.resolve() in inputs]:
        raise InputError(f"{clash[0]} is an input, and would be overwritten. Choose another folder.")
    if validation and not options.has_outcome:
        raise InputError(
            "`validation=` keeps the class proportions, so it needs `outcomes=`, or `times=` and `events=`."
        )
    parts = _prepare_parts(load_raw(paths, options, training=True), validation, seed)
    train = parts["train"]
    document = {
        "fastbvs": __version__,
        "sources": [path.name for path in paths],
        "validation": validation,
        "seed": seed,
        "groupings": [] if train.groups is None else [_sheet_name(name, train) for name in train.groups],
        **train.preparation.to_dict(),
    }
    if train.outcome is not None:
        document["outcome"] = train.outcome.description()
    if not validation and (stale := table_path(folder, "validation")).exists():
        raise InputError(
            f"{stale} is left from an earlier split, and its samples would now be in the training table. "
            "Move it away, or name another folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    # No file takes its name until all are written, so that a failure leaves no mixture of old and new.
    with ExitStack() as stack:
        json.dump(document, stack.enter_context(create_output(folder / PREPARATION_FILE, force)))
        for name, part in parts.items():
            stream = stack.enter_context(create_output(table_path(folder, name), force))
            stream.write(stamp(name, train.preparation) + "\n")
            write_table(part.X.T, stream)
            write_table(
                _sheet(part),
                stack.enter_context(create_output(sheet_path(folder, name), force)),
            )
    return parts


def _prepare_parts(whole: Dataset, validation: float, seed: int) -> dict[str, PreparedDataset]:
    if not validation or whole.outcome is None:
        return {"train": prepare_dataset(whole)}
    if whole.recipe.missing == "error":
        refuse_missing(whole)
    kept, held = split_samples(whole.outcome.strata(), whole.groups, validation, seed)
    note(f"Held out {counted(len(held), 'sample')}; the preparation is learned from the other {len(kept)}.")
    train, rest = whole.take(kept), whole.take(held)
    if whole.recipe.missing == "drop" and (gaps := whole.raw.isna().any()).any():
        # Which features have gaps is the one thing taken from both parts: the validation part needs them too.
        if gaps.all():
            raise InputError('Every feature has missing values. Use `missing="impute"`.')
        note(f"Dropped {counted(int(gaps.sum()), 'feature')} with missing values in either part.")
        train = replace(train, raw=train.raw.loc[:, ~gaps])
    prepared = prepare_dataset(train)
    return {"train": prepared, "validation": rest.prepared_like(prepared.preparation)}


def _sheet_name(name: str, dataset: Dataset) -> str:
    """A column's name in the written sheet, where `sample` and the outcome's columns are ours."""
    ours = fold(name) in ("sample", *_outcome_columns(dataset.outcome))
    return f"{name} (original)" if ours else name


def _sheet(dataset: Dataset) -> pd.DataFrame:
    sheet = dataset.sheet.copy()
    for table in (dataset.groups, dataset.covariates):
        if table is not None:
            sheet[table.columns] = table
    sheet = sheet.rename(columns=lambda name: _sheet_name(name, dataset))
    sheet = sheet.loc[:, ~sheet.columns.duplicated(keep="last")]
    return pd.DataFrame(_outcome_columns(dataset.outcome), sheet.index).join(sheet)


def _outcome_columns(outcome: Outcome | None) -> dict[str, np.ndarray]:
    return {} if outcome is None else outcome.sheet_columns()
