"""Read one expression file, in whichever format it is and whichever way round."""

from dataclasses import replace
from pathlib import Path

from fastbvs.data.features.ids import check_ids, refuse_repeats
from fastbvs.data.features.non_samples import drop_non_samples
from fastbvs.data.features.orientation import check_first_column, orient
from fastbvs.data.formats import gct, geo, geo_family
from fastbvs.data.formats.delimited import read_rows
from fastbvs.data.formats.expression import Expression, from_feature_rows, text_frame, value_frame
from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.numeric_rows import Matrix
from fastbvs.data.formats.numeric_table import read_matrix
from fastbvs.data.formats.opening import OpenFile, open_source
from fastbvs.data.text.labels import fold
from fastbvs.errors import InputError, note
from fastbvs.phrases import listing

STAMP = "# fastbvs prepare:"


def read_expression(
    path: str | Path,
    *,
    orientation: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    duplicates: str = "error",
    hints: Hints | None = None,
    layer: str | None = None,
) -> Expression:
    """Read a file of expression values. `.values` is samples × features; `.sheet` describes the samples.

    `layer` chooses among several sets of values, such as the layers of an .h5ad or the assays of an R object.
    """
    hints = replace(hints or Hints(), layer=layer) if layer or not hints else hints
    with open_source(path, encoding) as source:
        expression = check_ids(read_source(source, orientation, decimal, hints), duplicates, hints)
    refuse_repeats(expression, expression.values.columns)
    refuse_unused_layer([expression], layer)
    return expression


def refuse_unused_layer(parts: list[Expression], layer: str | None) -> None:
    if layer and not any(part.layer for part in parts):
        raise InputError(f"{parts[0].path} has one set of values, and no layer {layer!r}. Leave out --layer.")


def read_source(source: OpenFile, orientation: str, decimal: str | None, hints: Hints) -> Expression:
    """Read an open file, with its ids as they are."""
    match source.kind:
        case "series":
            return geo.read_series(source, decimal)
        case "soft" if geo.is_data_set(source):
            return geo.read_data_set(source, decimal)
        case "soft":
            return geo_family.read_family(source, decimal, hints)
        case "gct":
            return gct.read_gct(source, decimal)
        case "cls":
            raise InputError(f"{source.path} is a CLS file of classes. Give it with --samples.")
        case "hdf5":
            from fastbvs.data.formats.h5ad import read_h5ad

            return read_h5ad(source, hints)
        case "r":
            return _read_r(source, orientation, hints)
    rows = read_rows(source)
    if rows.head[0][1].startswith(STAMP):  # every column is a sample, whatever it is called
        matrix = read_matrix(rows, Hints(), "as written", decimal)
        return replace(from_feature_rows(source.path, matrix), stamp=rows.head[0][1].strip())
    return _turn(source.path, read_matrix(rows, hints, orientation, decimal), orientation, hints)


def _read_r(source: OpenFile, orientation: str, hints: Hints) -> Expression:
    from fastbvs.data.formats.r_data import read_r_values

    found = read_r_values(source, hints)
    if isinstance(found, Expression):
        return found
    # A data frame in the same file may be the sheet. It is matched later, as any sheet is.
    ids = [cells.tolist() for table in found.beside.values() for _, cells in table.items()]
    expression = _turn(source.path, found.matrix, orientation, replace(hints, samples=[*hints.samples, *ids]))
    return replace(expression, tables=found.beside)


def _turn(path: Path, matrix: Matrix, orientation: str, hints: Hints) -> Expression:
    """Bring a table to samples × features."""
    check_first_column(path, matrix, hints)
    if orientation == "auto":
        orientation = "features-in-rows" if matrix.by_feature else orient(path, matrix, hints)
    if orientation == "samples-in-rows":
        if matrix.text:
            note(f"{path}: taken as describing the samples, not as features: {listing(matrix.text)}.")
        values = value_frame(matrix.values, matrix.rows, matrix.columns)
        return drop_non_samples(Expression(path, values, text_frame(matrix.text, matrix.rows)), hints)
    if matrix.text:
        note(f"{path}: taken as describing the features, not as samples: {listing(matrix.text, 10)}.")
    symbols = next((name for name in matrix.text if "symbol" in fold(name)), None)
    return drop_non_samples(from_feature_rows(path, matrix, symbols=symbols), hints)
