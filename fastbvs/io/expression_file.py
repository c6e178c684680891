"""Read one expression file, in whichever format it is, and check its ids for totals, repeats and dates."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.io.expression import Expected, Expression, from_feature_rows, value_frame
from fastbvs.io.formats import gct, geo
from fastbvs.io.opening import Line, OpenFile, open_source
from fastbvs.io.tables.delimited import read_rows
from fastbvs.io.tables.layout import read_matrix
from fastbvs.io.tables.orientation import as_expression
from fastbvs.io.text.gene_names import find_dates
from fastbvs.io.text.headings import DECOY, TALLY
from fastbvs.io.text.labels import fold, repeated
from fastbvs.io.text.numbers import LAST_CYCLE, UNDETERMINED
from fastbvs.phrases import counted, listing

STAMP = "# fastbvs prepare:"

TOTALS = frozenset({"total", "totals", "grand total", "sum", "mean", "average"})


def read_expression(
    path: str | Path,
    *,
    orientation: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    duplicates: str = "error",
    expected: Expected | None = None,
    layer: str | None = None,
) -> Expression:
    """Read a file of expression values. `.values` is samples × features; `.sheet` describes the samples.

    `layer` chooses among several sets of values, such as the layers of an .h5ad or the assays of an R object.
    """
    expected = expected or Expected()
    if layer:
        expected = replace(expected, layer=layer)
    with open_source(path, encoding) as source:
        expression = check_ids(read_source(source, orientation, decimal, expected), duplicates, expected)
    refuse_repeats(expression, expression.values.columns)
    refuse_unused_layer([expression], layer)
    return expression


def refuse_unused_layer(parts: list[Expression], layer: str | None) -> None:
    if layer and not any(part.layer for part in parts):
        raise InputError(
            f"{parts[0].path} has one set of values, and no layer {layer!r}. Leave out `layer=`."
        )


def _with_last_cycle(line: Line) -> Line:
    number, text = line
    return number, UNDETERMINED.sub(f"{LAST_CYCLE:g}", text)


def read_source(source: OpenFile, orientation: str, decimal: str | None, expected: Expected) -> Expression:
    if expected.ct:
        head, lines = (map(_with_last_cycle, each) for each in (source.head, source.lines))
        source = replace(source, head=list(head), lines=lines)
    """Read an open file, with its ids as they are."""
    match source.kind:
        case "series":
            return geo.read_series(source, decimal)
        case "soft" if geo.is_data_set(source):
            return geo.read_data_set(source, decimal)
        case "soft":
            return geo.read_family(source, decimal, expected)
        case "gct":
            return gct.read_gct(source, decimal)
        case "cls":
            raise InputError(f"{source.path} is a CLS file of classes. Give it with `sheets=`.")
        case "hdf5":
            from fastbvs.io.formats.h5ad import read_h5ad

            return read_h5ad(source, expected)
        case "r":
            from fastbvs.io.formats.r_data import read_r_file

            return read_r_file(source, orientation, expected)
        case "arrow":
            from fastbvs.io.formats.arrow import read_frame
            from fastbvs.io.formats.r_data import frame_as_matrix

            matrix = frame_as_matrix(source.path, read_frame(source.path), expected)
            return as_expression(source.path, matrix, orientation, expected)
    rows = read_rows(source)
    if rows.head[0][1].startswith(STAMP):  # every column is a sample, whatever it is called
        matrix = read_matrix(rows, Expected(), "as written", decimal)
        return replace(from_feature_rows(source.path, matrix), stamp=rows.head[0][1].strip())
    return as_expression(
        source.path, read_matrix(rows, expected, orientation, decimal), orientation, expected
    )


def check_ids(expression: Expression, duplicates: str, expected: Expected) -> Expression:
    """Report what is wrong with the ids, and return a matrix whose ids are all distinct.

    Where `duplicates` is "error", repeated features are only recorded, for `refuse_repeats`. The features of
    `expected` are kept, whatever they are called.
    """
    path, values, sheet = expression.path, expression.values, expression.sheet
    if values.empty:
        raise InputError(f"{path} holds no values. Export it again.")
    if len(values) > 1 and fold(values.index[-1]) in TOTALS:
        warn(f"{path}: {values.index[-1]!r} is taken for a summary, not a sample, and left out.")
        values, sheet = values.iloc[:-1], sheet.iloc[:-1]
    if values.shape[1] > 1 and fold(values.columns[-1]) in TOTALS:
        warn(f"{path}: {values.columns[-1]!r} is taken for a summary, not a feature, and left out.")
        values = values.iloc[:, :-1]
    if not expression.stamp:
        values = _without_tallies_and_decoys(path, values, expected.features)
    if not values.index.is_unique:
        kept = _distinct_samples(path, values, expected)
        values, sheet = values[kept], sheet[kept]
    report_dates(path, values.columns.tolist())
    if not values.columns.is_unique and duplicates == "error":
        values = values.loc[:, ~_copies(path, values.T, "feature")]
        expression = replace(expression, repeats=tuple(repeated(values.columns)))
    if not values.columns.is_unique:
        values = _merge_duplicates(expression, values, duplicates)
    values = value_frame(values.to_numpy(), values.index, values.columns)
    infinite = np.isinf(values.to_numpy())
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        warn(
            f"{path}: {counted(int(infinite.sum()), 'infinite value')} taken as missing, the first for "
            f"feature {values.columns[column]!r} in sample {values.index[row]!r}."
        )
        values = values.mask(infinite)
    return replace(expression, values=values, sheet=sheet)


def _without_tallies_and_decoys(path: Path, values: pd.DataFrame, kept: Collection[str]) -> pd.DataFrame:
    tallies = [name for name in filter(TALLY.fullmatch, values.columns.tolist()) if name not in kept]
    if 0 < len(tallies) < values.shape[1]:
        warn(
            f"{path}: {counted(len(tallies), 'summary row')} of a counting tool left out: {listing(tallies)}."
        )
        values = values.drop(columns=tallies)
    decoys = [name for name in filter(DECOY.fullmatch, values.columns.tolist()) if name not in kept]
    if 0 < len(decoys) < values.shape[1] / 2:
        note(f"{path}: {counted(len(decoys), 'row')} of decoys or contaminants left out: {listing(decoys)}.")
        values = values.drop(columns=decoys)
    return values


def report_dates(path: object, names: list[str]) -> None:
    if dates := find_dates(names):
        warn(
            f"{path}: {listing(dates)}: these look like gene names, such as MARCH1 or SEPT2, "
            "that a spreadsheet has turned into dates. HGNC's table restores those that it can, with "
            "`by_gene=`."
        )


def _distinct_samples(path: object, values: pd.DataFrame, expected: Expected) -> np.ndarray:
    """Which samples to keep. A repeated id is harmless on an exact copy, or if no sheet lists it."""
    kept = ~_copies(path, values, "sample")
    if twice := repeated(values.index[kept]):
        listed = expected.listed(values.index.tolist(), altered=True)
        if not listed or not listed.isdisjoint(twice):
            raise InputError(
                f"{path}: more than one sample is called {listing(twice)}. Give each its own id."
            )
        warn(f"{path}: left out, as repeated and not in the sheet: {listing(twice)}.")
        kept &= ~values.index.isin(twice)
    return kept


def _copies(path: object, values: pd.DataFrame, noun: str) -> np.ndarray:
    """Which rows repeat an earlier one, in their id and in every value."""
    copies = values.index.duplicated(keep=False)
    rows = zip(values.index[copies], map(np.ndarray.tobytes, values.to_numpy()[copies]), strict=True)
    copies[copies.copy()] = pd.Series(list(rows)).duplicated()
    if copies.any():
        note(
            f"{path}: {counted(int(copies.sum()), 'exact repeat')} of a {noun} left out: "
            f"{listing(values.index[copies])}."
        )
    return copies


def _found_twice(path: object, names: Collection[str]) -> str:
    return f"{path}: {counted(len(names), 'feature id')} found more than once ({listing(names)})"


def refuse_repeats(expression: Expression, used: Collection[str]) -> None:
    """A repeated feature matters only if it is used."""
    if twice := [name for name in expression.repeats if name in used]:
        raise InputError(
            f'{_found_twice(expression.path, twice)}. Rename them, or choose `duplicates="mean"` or '
            '`duplicates="first"`.'
        )
    if expression.repeats:
        note(f"{_found_twice(expression.path, expression.repeats)}, but none of them is used.")


def _merge_duplicates(expression: Expression, values: pd.DataFrame, rule: str) -> pd.DataFrame:
    if rule != "error":
        note(f"{_found_twice(expression.path, repeated(values.columns))}; the {rule} of each is used.")
    if rule == "first":
        return values.loc[:, ~values.columns.duplicated()]
    means = values.T.groupby(level=0, sort=False).mean()
    return value_frame(means.to_numpy().T, values.index, means.index)
