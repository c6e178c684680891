"""Read one expression file, in whichever format it is and whichever way round."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from fastbvs.data.features.ids import check_ids
from fastbvs.data.formats import gct, geo
from fastbvs.data.formats.delimited import read_rows
from fastbvs.data.formats.expression import Expression, from_feature_rows, text_frame, value_frame
from fastbvs.data.formats.numeric_rows import Matrix
from fastbvs.data.formats.numeric_table import read_matrix
from fastbvs.data.formats.opening import OpenFile, open_source
from fastbvs.data.text.labels import fold, names_features, names_samples
from fastbvs.errors import InputError, note
from fastbvs.phrases import listing

ORIENTATIONS = ("auto", "features-in-rows", "samples-in-rows")
STAMP = "# fastbvs prepare:"


@dataclass(frozen=True)
class Hints:
    """What is known from elsewhere, and tells which way round a plain table is."""

    samples: Collection[Collection[str]] = ()  # each may be the sample ids, as any column of a sheet may
    features: Collection[str] = ()
    columns: Collection[str] = ()  # the outcome and the like, to be looked for in the table itself


def read_expression(
    path: str | Path,
    *,
    orientation: str = "auto",
    encoding: str | None = None,
    decimal: str | None = None,
    duplicates: str = "error",
    hints: Hints | None = None,
) -> Expression:
    """Read a file of expression values. `.values` is samples × features; `.sheet` describes the samples."""
    with open_source(path, encoding) as source:
        return check_ids(read_source(source, orientation, decimal, hints or Hints()), duplicates)


def read_source(source: OpenFile, orientation: str, decimal: str | None, hints: Hints) -> Expression:
    """Read an open file, with its ids as they are."""
    match source.kind:
        case "series":
            return geo.read_series(source, decimal)
        case "soft":
            return geo.read_data_set(source, decimal)
        case "gct":
            return gct.read_gct(source, decimal)
        case "cls":
            raise InputError(f"{source.path} is a CLS file of classes. Give it with --samples.")
        case "hdf5":
            from fastbvs.data.formats.h5ad import read_h5ad

            return read_h5ad(source.path)
    rows = read_rows(source)
    stamp = rows.head[0][1].strip() if rows.head[0][1].startswith(STAMP) else None
    matrix = read_matrix(rows, () if stamp else hints.columns, decimal)
    if stamp:
        return replace(from_feature_rows(source.path, matrix), stamp=stamp)
    if orientation == "auto":
        orientation = _orient(source.path, matrix, hints)
    if orientation == "samples-in-rows":
        if matrix.text:
            note(f"{source.path}: taken as describing the samples, not as features: {listing(matrix.text)}.")
        values = value_frame(matrix.values, matrix.rows, matrix.columns)
        return Expression(source.path, values, text_frame(matrix.text, matrix.rows))
    if matrix.text:
        note(f"{source.path}: columns of text, not taken as samples: {listing(matrix.text)}.")
    symbols = next((name for name in matrix.text if "symbol" in fold(name)), None)
    return from_feature_rows(source.path, matrix, symbols=symbols)


def _orient(path: Path, matrix: Matrix, hints: Hints) -> str:
    """Weigh the evidence, the strongest first. Each piece is positive if samples are in the rows."""
    rows, columns = set(map(fold, matrix.rows)), set(map(fold, matrix.columns))

    def share(axis: set[str], candidates: Iterable[Collection[str]]) -> float:
        known = ({fold(name) for name in names} for names in candidates)
        return max((len(axis & names) / len(axis | names) for names in known), default=0.0)

    asked = set(map(fold, hints.columns)) & set(map(fold, matrix.text))
    evidence = (
        share(rows, hints.samples) - share(columns, hints.samples),
        len(asked),
        share(columns, [hints.features]) - share(rows, [hints.features]),
        names_samples(matrix.corner) - names_features(matrix.corner),
    )
    if lean := next(filter(None, evidence), 0):
        return "samples-in-rows" if lean > 0 else "features-in-rows"
    guess = "samples-in-rows" if len(matrix.columns) > len(matrix.rows) else "features-in-rows"
    note(
        f"{path}: read as {guess}, from its shape of {len(matrix.rows)} rows and {len(matrix.columns)} "
        "columns. If that is wrong, set --orientation."
    )
    return guess
