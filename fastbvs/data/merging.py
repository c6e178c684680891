"""Several expression files, each with its sheet, joined into one table of values and one sheet."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.folder_reader import Stored, find_stored
from fastbvs.data.genes import as_trained, by_gene
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing.preparation import Preparation
from fastbvs.data.preprocessing.probes import Probes, all_probes
from fastbvs.errors import InputError, note, sifted, visible, warn
from fastbvs.io.annotation import read_feature_ids
from fastbvs.io.expression import Expected, Expression, value_frame
from fastbvs.io.expression_file import check_ids, read_source, refuse_repeats, refuse_unused_layer
from fastbvs.io.opening import file_stem, open_source
from fastbvs.io.several_sheets import (
    describe_from_file,
    describe_parts,
    report_overruled,
    sheets_by_file,
)
from fastbvs.io.sheet import Sheet, open_sheet
from fastbvs.io.tables.quantities import folder_name, name_single_samples
from fastbvs.io.text.ids import describe_altered, id_kind, match_feature_ids
from fastbvs.io.text.labels import clean, fold, match_names, repeated
from fastbvs.phrases import counted, listing
from fastbvs.tables import as_text

_FEW_FILES = 3

_FEW_SHARED = 0.5  # of the features of the smallest file


@dataclass(frozen=True)
class Merged:
    """files: each sample's file. `study_column` is the column of `sheet` that names it as a study.
    probes, layer: what a preparation must remember of the reading.
    controls: the features that a file marks as controls of its assay.
    unshared: the features that only some of the files have.
    """

    values: pd.DataFrame
    sheet: pd.DataFrame
    files: pd.Series
    study_column: str
    stored: Stored | None
    probes: list[Probes]
    layer: str | None
    controls: set[str]
    unshared: pd.DataFrame | None


def merge_files(
    paths: Sequence[Path],
    options: DataOptions,
    known_features: Collection[str],
    trained: Preparation | None = None,
    ct: bool = False,
) -> Merged:
    """For new samples, a model gives its `known_features` and the preparation that it was `trained` with.
    `ct` is as in `Expected`."""
    with _said_once(paths):
        return _merge(paths, options, known_features, trained, ct)


@contextmanager
def _said_once(paths: Sequence[Path]) -> Iterator[None]:
    """Of many files, as when each holds a sample, only the first gets a message that others would repeat."""
    names = sorted({visible(str(path)) for path in paths}, key=len, reverse=True)
    said: Counter[str] = Counter()

    def is_news(message: str) -> bool:
        name = next((name for name in names if message.startswith(name)), "")
        message = message.removeprefix(name)
        said[message] += 1
        return len(paths) <= _FEW_FILES or said[message] == 1

    with sifted(is_news):
        yield
    most = max(said.values(), default=0)
    if len(paths) > _FEW_FILES and most > 1:
        note(f"The notes on one file are not repeated for {counted(most - 1, 'other')}.")


def _merge(
    paths: Sequence[Path],
    options: DataOptions,
    known_features: Collection[str],
    trained: Preparation | None,
    ct: bool,
) -> Merged:
    if not paths:
        raise InputError("Name at least one expression file.")
    if twice := repeated(str(path.resolve()) for path in paths):
        raise InputError(f"{twice[0]} is given twice. Name each file once.")
    sheets = [open_sheet(path, options.encoding, options.columns) for path in options.sheets]
    if len(paths) > 1 and len(sheets) % len(paths) and any(sheet.positional for sheet in sheets):
        raise InputError("A CLS file has no sample ids. Give one for each expression file, in their order.")
    known = list(known_features)
    probes = trained.probes if trained else []
    features = [*known, *(probe for each in probes for probe in all_probes(each))]
    parts: list[Expression] = []
    stored = None
    runs = sheets_by_file(sheets, len(paths))
    for at, path in enumerate(paths):
        first = parts[0].values.columns.tolist() if parts else []
        # Its own sheets have the say on its columns, but any sheet may hold its samples.
        expected = _expected(runs[at] if runs else sheets, sheets, options, trained)
        part = _read(path, options, replace(expected, features=features or first, ct=ct))
        if part.stamp:
            stored = find_stored(path, part.stamp, alone=len(paths) == 1)
            if not sheets and stored.sheet.exists():
                part = _with_sheet(part, open_sheet(stored.sheet).matched(part.values.index.tolist(), path))
        parts.append(part)
    refuse_unused_layer(parts, options.layer)
    parts = name_single_samples(parts, _expected(sheets, sheets, options, trained))
    own_sheets = True
    if sheets:
        tables, own_sheets = describe_parts(parts, sheets)
        for part, table in zip(parts, tables, strict=True):
            report_overruled(part.sheet, table, options.columns, str(part.path), "the sheet")
        parts = list(map(_with_sheet, parts, tables))
    wanted = [*known, *(trained.inputs if trained else ())]
    summed = options.recipe.counts or bool(trained and trained.recipe.counts)
    if options.by_gene:
        annotations = list(map(Path, options.by_gene))
        parts, probes = by_gene(parts, annotations, options.encoding, probes, summed, wanted)
    elif known:
        parts = [as_trained(part, probes, wanted, summed) for part in parts]
    if known:
        parts = [_as_known(part, known) for part in parts]
    studies = _name_studies(parts)
    samples = _name_samples(parts, studies, one_sheet=not own_sheets)
    sheet = _stack_sheets(parts).set_axis(pd.Index(samples, name="sample"))
    sizes = [len(part.values) for part in parts]
    taken = set(map(fold, sheet.columns))
    column = next(name for name in ("study", "file", f"file {len(taken)}") if name not in taken)
    if len(parts) > 1 or column == "study":
        sheet.insert(0, column, pd.Series(np.repeat(studies, sizes), sheet.index, dtype=object))
    files = pd.Series(np.repeat([str(part.path) for part in parts], sizes), sheet.index, dtype=object)
    layer = next((part.layer for part in parts if part.layer), None)
    values = _join_values(parts, samples, options, known)
    controls = {name for part in parts for name in part.controls}
    # A file for each sample has no studies, and new samples need only what the model has.
    of_studies = 1 < len(parts) < len(samples) and not known and options.features is None
    unshared = _join_unshared(parts, values) if of_studies else None
    return Merged(values, sheet, files, column, stored, probes, layer, controls, unshared)


def _expected(
    own: list[Sheet], sheets: list[Sheet], options: DataOptions, trained: Preparation | None
) -> Expected:
    # A gene may share its name with a column of the sheet, as PGR does, so the sheet has the first claim.
    described = {fold(name) for sheet in own for name in sheet.table.columns}
    return Expected(
        samples=[column for sheet in sheets for column in sheet.candidates()],
        columns=[name for name in options.columns if fold(name) not in described],
        layer=options.layer,
        trained_layer=trained.layer if trained else None,
    )


def _read(path: Path, options: DataOptions, expected: Expected) -> Expression:
    with open_source(path, options.encoding) as source:
        part = read_source(source, options.orientation, options.decimal, expected)
    part = check_ids(part, options.duplicates, expected)
    if part.tables:
        part = _with_sheet(part, describe_from_file(part, expected.columns))
    return _without_outcome(part, options, expected)


def _without_outcome(part: Expression, options: DataOptions, expected: Expected) -> Expression:
    """Move an outcome that lies among the features to the sheet. A gene may share the name of a column."""
    described = set(map(fold, part.sheet.columns))
    features = part.values.columns.tolist()
    keys = set(map(str.casefold, features))
    wanted = [name for name in options.outcome_columns if name.casefold() in keys]
    for asked, at in zip(wanted, match_names(wanted, features), strict=True):
        if at < 0 or len(part.values) <= 2 or features[at] not in part.values:
            continue
        name = features[at]
        elsewhere = asked not in expected.columns or fold(asked) in described
        if part.values[name].nunique() <= 2 or not elsewhere:
            note(f"{part.path}: {name!r} is the outcome, so it is not taken as a feature.")
            labels = [as_text(value) or "" for value in part.values[name]]
            part = replace(
                part, values=part.values.drop(columns=name), sheet=part.sheet.assign(**{name: labels})
            )
    return part


def _with_sheet(part: Expression, given: pd.DataFrame) -> Expression:
    """Add the columns of the user's sheet, which replace those of the same name that the file itself has."""
    replaced = set(map(fold, given.columns))
    kept = part.sheet.loc[:, [fold(name) not in replaced for name in part.sheet.columns]]
    return replace(part, sheet=pd.concat([given, kept], axis=1))


def _name_studies(parts: list[Expression]) -> list[str]:
    """By accession or file name, or by folder where those are alike."""
    stems = [file_stem(part.path) for part in parts]
    choices = (
        [part.accession or stem for part, stem in zip(parts, stems, strict=True)],
        stems,
        [folder_name(part.path) for part in parts],
        [clean(str(part.path)) for part in parts],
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
    message = f"{found}. They are taken as different samples, and every id now starts with its study."
    if all(part.values.index.equals(parts[0].values.index) for part in parts):
        message += " If instead each file is one sample, name the column of its values with `layer=`."
    warn(message)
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


def _as_known(part: Expression, known: list[str]) -> Expression:
    """The file with the ids of a model, where it has them in another version or as R renames them."""
    names = part.values.columns.tolist()
    found = match_feature_ids(names, known)
    altered = describe_altered(names, known, found)
    if not altered:
        return part
    note(f"{part.path}: {altered}.")
    spelling = {name: known[at] if at >= 0 else name for name, at in zip(names, found, strict=True)}
    repeats = tuple(spelling[name] for name in part.repeats)
    return replace(part, values=part.values.rename(columns=spelling), repeats=repeats)


def _join_values(
    parts: list[Expression], samples: list[str], options: DataOptions, needed: Collection[str]
) -> pd.DataFrame:
    """Keep the features that all the files share, in the order of the first.

    If some are `needed`, as by a model, the others may be repeated.
    """
    features = parts[0].values.columns.tolist()
    if len(parts) == 1 and options.features is None:
        refuse_repeats(parts[0], _used(parts[0].values.columns, features, needed))
        return parts[0].values
    lists = [(part.path, part.values.columns.tolist()) for part in parts]
    if options.features is not None:
        lists.append(
            (Path(options.features), read_feature_ids(options.features, features, encoding=options.encoding))
        )
    matches = [match_feature_ids(features, names) for _, names in lists]
    for (path, names), found in zip(lists, matches, strict=True):
        if altered := describe_altered(features, names, found):
            note(f"{lists[0][0]} and {path}: {altered}.")
    positions = np.array(matches)
    shared = (positions >= 0).all(axis=0)
    count, fewest = int(shared.sum()), min(len(names) for _, names in lists)
    if not count:
        raise InputError(f"The files have no feature in common: {_likely_cause(lists, positions)}")
    if count < _FEW_SHARED * fewest:
        warn(
            f"Only {counted(count, 'feature')} in common, of at least {fewest} in each file: "
            f"{_likely_cause(lists, positions)}"
        )
    else:
        note(f"{counted(count, 'feature')} in common.")
    values = np.empty((len(samples), count), order="F")
    names, start = parts[0].values.columns[shared], 0
    for part, columns in zip(parts, positions[:, shared], strict=False):
        if part.repeats:
            refuse_repeats(part, _used(part.values.columns[columns], names.tolist(), needed))
        values[start : start + len(part.values)] = part.values.to_numpy()[:, columns]
        start += len(part.values)
        if len(dropped := part.values.columns.delete(columns)):
            note(
                f"{part.path}: the model cannot use {counted(len(dropped), 'feature')} that not all have: "
                f"{listing(dropped)}."
            )
    return value_frame(values, samples, names)


def _join_unshared(parts: list[Expression], shared: pd.DataFrame) -> pd.DataFrame | None:
    """The other features, with NaN for the files that lack one or that have it twice."""
    names, places = shared.columns.tolist(), []
    for part in parts:
        own = part.values.columns.tolist()
        found = np.array(match_feature_ids(own, names))
        (new,) = np.nonzero(found < 0)
        found[new] = len(names) + np.arange(len(new))
        names += [own[at] for at in new]
        places.append(np.where(part.values.columns.isin(part.repeats), -1, found - shared.shape[1]))
    if len(names) == shared.shape[1]:
        return None
    values, start = np.full((len(shared), len(names) - shared.shape[1]), np.nan, np.float32, order="F"), 0
    for part, at in zip(parts, places, strict=True):
        values[start : start + len(part.values), at[at >= 0]] = part.values.to_numpy()[:, at >= 0]
        start += len(part.values)
    table = pd.DataFrame(values, shared.index, names[shared.shape[1] :], copy=False)
    return table.loc[:, ~table.columns.duplicated() & ~table.columns.isin(shared.columns)]


def _used(own: pd.Index, names: list[str], needed: Collection[str]) -> pd.Index:
    """Those of a file's `own` ids that are needed, where `names` spells them as the joined table does."""
    return own[[at for at in match_feature_ids(list(needed), names) if at >= 0]] if needed else own


def _likely_cause(lists: list[tuple[Path, list[str]]], positions: np.ndarray) -> str:
    """Set the first file beside the one that shares least with it."""
    shares = [
        (found >= 0).sum() / min(len(names), len(found))
        for found, (_, names) in zip(positions, lists, strict=True)
    ]
    first, least = lists[0], lists[1 + int(np.argmin(shares[1:]))]
    kinds, phrases = [], []
    for (path, names), others in ((first, set(least[1])), (least, set(first[1]))):
        kind = id_kind(names) or ("numbers" if all(map(str.isdecimal, names[:50])) else "ids")
        unshared = [name for name in names if name not in others] or names
        kinds.append(kind)
        phrases.append(f"{path} has {kind} such as {listing(unshared[:3])}")
    examples = "; ".join(phrases)
    if "sample ids" in kinds:
        return f"{examples}. A table may be the wrong way round: see `orientation=`."
    if kinds[0] == kinds[1] == "gene symbols":
        return (
            f"{examples}. They may be different panels, or be filtered already. If one has older symbols, "
            "give HGNC's table with `by_gene=`."
        )
    return (
        f"{examples}. They are probably of different platforms, or have different kinds of id. To merge them "
        "by gene, give annotations with `by_gene=`."
    )
