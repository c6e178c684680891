"""Several expression files, each with its sheet, joined into one table of values and one sheet."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.features.annotation import read_feature_ids
from fastbvs.data.features.expression_file import Hints, read_expression
from fastbvs.data.folder_reader import Stored, find_stored
from fastbvs.data.formats.expression import Expression, value_frame
from fastbvs.data.options import DataOptions
from fastbvs.data.samples.sheet import Sheet, open_sheet
from fastbvs.data.text.labels import fold, match_names, repeated
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import counted, listing


@dataclass(frozen=True)
class Merged:
    """`files` gives each sample's file; `study_column` is the column of `sheet` that names it as a study."""

    values: pd.DataFrame
    sheet: pd.DataFrame
    files: pd.Series
    study_column: str
    stored: Stored | None


def merge_files(paths: Sequence[Path], options: DataOptions, known_features: Collection[str]) -> Merged:
    if not paths:
        raise InputError("Name at least one expression file.")
    if twice := repeated(str(path.resolve()) for path in paths):
        raise InputError(f"{twice[0]} is given twice. Name each file once.")
    sheets = [open_sheet(path, options.encoding, options.columns) for path in options.sheets]
    if len(sheets) != len(paths) and any(sheet.positional for sheet in sheets):
        raise InputError("A CLS file has no sample ids. Give one for each expression file, in their order.")
    parts: list[Expression] = []
    stored = None
    for at, path in enumerate(paths):
        own = [sheets[at]] if len(sheets) == len(paths) else sheets
        part = _read(
            path, own, options, known_features or (parts[0].values.columns.tolist() if parts else ())
        )
        if part.stamp:
            stored = find_stored(path, part.stamp, alone=len(paths) == 1)
            if not own and stored.sheet.exists():
                own = [open_sheet(stored.sheet)]
        parts.append(_with_sheet(part, own))
    studies = _name_studies(parts)
    samples = _name_samples(parts, studies, one_sheet=0 < len(sheets) < len(paths))
    sheet = _stack_sheets(parts).set_axis(pd.Index(samples, name="sample"))
    sizes = [len(part.values) for part in parts]
    taken = set(map(fold, sheet.columns))
    column = next(name for name in ("study", "file", f"file {len(taken)}") if name not in taken)
    if len(parts) > 1 or column == "study":
        sheet.insert(0, column, pd.Series(np.repeat(studies, sizes), sheet.index, dtype=object))
    files = pd.Series(np.repeat([str(part.path) for part in parts], sizes), sheet.index, dtype=object)
    return Merged(_join_values(parts, samples, options), sheet, files, column, stored)


def _read(path: Path, sheets: list[Sheet], options: DataOptions, features: Collection[str]) -> Expression:
    # A gene may share its name with a column of the sheet, as PGR does, so the sheet has the first claim.
    described = {fold(name) for sheet in sheets for name in sheet.table.columns}
    hints = Hints(
        samples=[column for sheet in sheets for column in sheet.candidates()],
        features=features,
        columns=[name for name in options.columns if fold(name) not in described],
    )
    part = read_expression(
        path,
        orientation=options.orientation,
        encoding=options.encoding,
        decimal=options.decimal,
        duplicates=options.duplicates,
        hints=hints,
    )
    for at in match_names(options.outcomes, part.values.columns):
        if at >= 0 and len(part.values) > 2 and part.values.iloc[:, at].nunique() <= 2:
            name = part.values.columns[at]
            note(f"{path}: {name!r} is the outcome, so it is not taken as a feature.")
            labels = ["" if np.isnan(value) else f"{value:g}" for value in part.values[name]]
            return replace(
                part, values=part.values.drop(columns=name), sheet=part.sheet.assign(**{name: labels})
            )
    return part


def _with_sheet(part: Expression, sheets: list[Sheet]) -> Expression:
    """Add the columns of the user's sheet, which replace those of the same name that the file itself has."""
    if not sheets:
        return part
    samples = part.values.index.tolist()
    given = max(sheets, key=lambda sheet: sheet.overlap(samples)).matched(samples, part.path)
    replaced = set(map(fold, given.columns))
    kept = part.sheet.loc[:, [fold(name) not in replaced for name in part.sheet.columns]]
    return replace(part, sheet=pd.concat([given, kept], axis=1))


def _name_studies(parts: list[Expression]) -> list[str]:
    """By accession or file name, or by folder where those are alike."""
    stems = [re.sub(r"(_series_matrix)?(\.\w{1,4})?(\.(gz|bz2|xz))?$", "", part.path.name) for part in parts]
    choices = (
        [part.accession or stem for part, stem in zip(parts, stems, strict=True)],
        stems,
        [part.path.resolve().parent.name for part in parts],
        [str(part.path) for part in parts],
    )
    numbered = [f"{stem} {at}" for at, stem in enumerate(stems, 1)]
    return next((names for names in choices if all(names) and not repeated(map(fold, names))), numbered)


def _name_samples(parts: list[Expression], studies: list[str], one_sheet: bool) -> list[str]:
    samples = [sample for part in parts for sample in part.values.index]
    twice = repeated(samples)
    if not twice:
        return samples
    holders = listing(part.path for part in parts if twice[0] in part.values.index)
    found = f"{counted(len(twice), 'sample id')} found in more than one file ({listing(twice)}, in {holders})"
    if one_sheet or re.fullmatch(r"GSM\d+", twice[0]):
        raise InputError(
            f"{found}. A sample must count once: remove the copies or, if they are different samples, give "
            "each file its own sheet."
        )
    warn(f"{found}. They are taken as different samples, and every id now starts with its study.")
    return [
        f"{study}:{sample}"
        for study, part in zip(studies, parts, strict=True)
        for sample in part.values.index
    ]


def _stack_sheets(parts: list[Expression]) -> pd.DataFrame:
    columns: dict[str, list[str]] = {}
    total, start = sum(len(part.sheet) for part in parts), 0
    for part in parts:
        earlier = list(columns)
        for name, at in zip(part.sheet.columns, match_names(part.sheet.columns, earlier), strict=True):
            column = columns.setdefault(earlier[at] if at >= 0 else name, [""] * total)
            column[start : start + len(part.sheet)] = part.sheet[name].tolist()
        start += len(part.sheet)
    return pd.DataFrame(columns, index=range(total), dtype=object)


def _join_values(parts: list[Expression], samples: list[str], options: DataOptions) -> pd.DataFrame:
    """Keep the features that all the files share, in the order of the first."""
    features = parts[0].values.columns.tolist()
    if len(parts) == 1 and options.features is None:
        return parts[0].values
    lists = [(part.path, part.values.columns.tolist()) for part in parts]
    if options.features is not None:
        lists.append(
            (Path(options.features), read_feature_ids(options.features, features, encoding=options.encoding))
        )
    positions = np.array([match_names(features, names) for _, names in lists])
    shared = (positions >= 0).all(axis=0)
    if not shared.any():
        examples = "; ".join(f"{path} has {listing(names, 3)}" for path, names in lists)
        raise InputError(f"The files have no feature in common: {examples}. They need the same kind of ids.")
    note(f"{counted(int(shared.sum()), 'feature')} in common.")
    values = np.empty((len(samples), int(shared.sum())), order="F")
    start = 0
    for part, columns in zip(parts, positions[:, shared], strict=False):
        values[start : start + len(part.values)] = part.values.to_numpy()[:, columns]
        start += len(part.values)
        if len(dropped := part.values.columns.delete(columns)):
            note(
                f"{part.path}: {counted(len(dropped), 'feature')} dropped as not shared: {listing(dropped)}."
            )
    return value_frame(values, samples, parts[0].values.columns[shared])
