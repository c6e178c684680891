"""R's .rds and .RData files: their values, and the data frames and vectors that describe the samples."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.expression import Expected, Expression, Matrix, text_frame, value_frame
from fastbvs.io.formats.arrow import read_frame
from fastbvs.io.formats.r_objects import (
    Experiment,
    Frame,
    Workspace,
    as_experiment,
    as_frame,
    choose,
    is_matrix,
    likely_values,
    list_of,
    open_workspace,
    own_name,
    read_array,
)
from fastbvs.io.formats.r_parser import RValue
from fastbvs.io.opening import OpenFile, file_stem
from fastbvs.io.tables.matrix import other_id_column
from fastbvs.io.tables.orientation import as_expression
from fastbvs.io.tables.text_table import ROW_NAMES
from fastbvs.io.text.headings import about_features, symbol_column
from fastbvs.io.text.labels import fold, names_features, names_ids, names_samples, repeated
from fastbvs.io.text.numbers import looks_numeric
from fastbvs.phrases import listing

_MOST_RELATED = 5_000_000  # cells of other objects that are read in case they describe the samples


@dataclass(frozen=True)
class Vector:
    """`name` is its own, without that of its list. `names` are those of its elements, if they have any."""

    name: str
    names: list[str]
    texts: list[str]


@dataclass(frozen=True)
class RFile:
    """An experiment, or a table not yet known to be either way round, and what lies beside it."""

    name: str
    values: Expression | Matrix
    frames: dict[str, pd.DataFrame]
    vectors: dict[str, Vector]


def _read_values(source: OpenFile, expected: Expected) -> RFile:
    path, asked = source.path, set(map(fold, expected.columns))
    with open_workspace(source) as workspace:
        workspace.require_tables(path)
        name, layer = _choose_values(source, workspace, expected)
        vectors = {
            key: Vector(own_name(key), vector["names"].texts(), vector.texts())
            for key, vector in workspace.related(name, workspace.vectors).items()
            if fold(own_name(key)) in asked and vector.length <= limits.MAX_LINES
        }
        frames = _frames(path, workspace.related(name, workspace.tables))
        for key, table in frames.items():
            if not _has_ids(table, asked):
                columns = (heading for heading in table if fold(heading) in asked)
                vectors |= {
                    f"{key}${heading}": Vector(heading, [], table[heading].tolist()) for heading in columns
                }
        value = workspace.tables[name]
        values: Expression | Matrix
        if experiment := as_experiment(value):
            values = _from_experiment(path, experiment, expected)
        elif frame := as_frame(value):
            values = frame_as_matrix(path, frame, expected)
        else:
            values = _from_matrix(path, value, [len(vector.texts) for vector in vectors.values()])
        return RFile(name, replace(values, layer=layer) if layer else values, frames, vectors)


def _choose_values(source: OpenFile, workspace: Workspace, expected: Expected) -> tuple[str, str | None]:
    """The object, and its name as a layer if it was chosen so, as among tximport's counts and abundance."""
    rivals, wanted = likely_values(workspace.tables), expected.layer or expected.trained_layer or ""
    named = [name for name in rivals if fold(own_name(name)) == fold(wanted)]
    if wanted and len(rivals) > 1 and len(named) == 1 and not source.part:
        note(f"{source.path}: reading the values of {named[0]!r}.")
        return named[0], wanted
    return choose(source, list(workspace.tables), rivals), None


def _has_ids(table: pd.DataFrame, asked: set[str]) -> bool:
    """A data frame that has none can only be in the order of the samples."""
    return any(
        name == ROW_NAMES or names_ids(name) or (fold(name) not in asked and _could_be_ids(cells))
        for name, cells in table.items()
    )


def _could_be_ids(cells: pd.Series) -> bool:
    return cells.is_unique and not any("." in cell and looks_numeric(cell) for cell in cells)


def _frames(path: Path, objects: dict[str, RValue]) -> dict[str, pd.DataFrame]:
    """The data frames as text, as far as that is cheap. Those of samples are among the smallest."""
    frames = {name: frame for name, value in objects.items() if (frame := as_frame(value))}
    tables, left = {}, _MOST_RELATED
    for name in sorted(frames, key=lambda name: frames[name].cells):
        left -= frames[name].cells
        if left >= 0:
            with suppress(TypeError, ValueError):
                tables[name] = _as_table(path, frames[name])
    return {name: tables[name] for name in frames if name in tables and not tables[name].empty}


def read_r_table(source: OpenFile, side: str) -> pd.DataFrame:
    """A data frame or a named vector as text, or what an experiment says of its "samples" or "features"."""
    if source.kind == "arrow":
        return _as_table(source.path, read_frame(source.path))
    with open_workspace(source) as workspace:
        vector = workspace.vectors.get(source.part or "")
        if vector is not None:
            heading = own_name(source.part or file_stem(source.path))
            if not vector["names"]:
                raise InputError(f"{source.path}: the vector {heading!r} names no {side}. Name them in R.")
            return _as_table(source.path, Frame(vector["names"], [(heading, vector)]))
        workspace.require_tables(source.path)
        frames = {name: _frame_of(value, side) for name, value in workspace.tables.items()}
        tables = {name: frame for name, frame in frames.items() if frame and frame.columns}
        wordy = [name for name in tables if not all(column.is_numeric for _, column in tables[name].columns)]
        frame = frames[choose(source, list(frames), wordy or list(tables))] if tables else None
        table = _as_table(source.path, frame or Frame())
        if table.empty:
            raise InputError(f"{source.path} holds no table of {side}. Save a data frame of them.")
        return table


def _frame_of(value: RValue, side: str) -> Frame | None:
    experiment = as_experiment(value)
    return getattr(experiment, side) if experiment else as_frame(value)


def _from_matrix(path: Path, value: RValue, outcomes: list[int]) -> Matrix:
    """Samples need no names if the lengths of the `outcomes` beside the matrix tell which side they are."""
    values, rows, columns = read_array(path, value)
    if values.shape[0] != values.shape[1]:
        rows, columns = (
            names or ([f"sample {at + 1}" for at in range(count)] if count in outcomes else [])
            for names, count in zip((rows, columns), values.shape, strict=True)
        )
    return Matrix(values, _named(path, rows, "rows"), _named(path, columns, "columns"), "", {})


def _named(path: Path, names: list[str], side: str) -> list[str]:
    if not names or not all(names):
        which = "some of the" if names else "the"
        raise InputError(f"{path}: {which} {side} have no names. Name them in R.")
    return names


def _from_experiment(path: Path, experiment: Experiment, expected: Expected) -> Expression:
    if not experiment.assays:
        raise InputError(f"{path} describes samples but holds no values. It can be given with `sheets=`.")
    name, layer = expected.choose_layer(path, list(experiment.assays))
    assay = experiment.assays[name]
    if frame := as_frame(assay):  # as nf-core/rnaseq saves its counts
        numeric = [(sample, column) for sample, column in frame.columns if column.is_numeric]
        values, rows, columns = _stack(path, numeric), frame.rows, [sample for sample, _ in numeric]
    elif is_matrix(assay):
        values, rows, columns = read_array(path, assay)
    else:
        raise InputError(f"{path}: the assay {name!r} is not a numeric matrix. Apply as.matrix to it in R.")
    if not values.size:
        raise InputError(f"{path} describes samples but holds no values. It can be given with `sheets=`.")
    # A SummarizedExperiment may keep stale names on an assay, and the lists of limma none on their tables.
    features = _named(path, experiment.features.rows or rows, "features")
    samples = _named(path, experiment.samples.rows or columns, "samples")
    described = experiment.features.texts(path)
    heading = symbol_column(described)
    return Expression(
        path,
        value_frame(values.T, samples, features),
        text_frame(experiment.samples.texts(path), samples),
        pd.Series(described[heading], features, dtype=object) if heading else None,
        layer=layer,
    )


def frame_as_matrix(path: Path, frame: Frame, expected: Expected) -> Matrix:
    """The ids are the row names, or else a column. Columns of text, and those asked for, are kept as text."""
    asked, columns = set(map(fold, expected.columns)), list(frame.columns)
    corner, rows = "", frame.rows
    if not rows or rows == [str(at + 1) for at in range(len(rows))]:
        headed = [at for at, (name, _) in enumerate(columns) if names_ids(name)]
        distinct = [
            at
            for at, (_, cells) in enumerate(columns)
            if not cells.is_numeric and not repeated(cells.texts())
        ]
        if headed or distinct:
            corner, cells = columns.pop((headed or distinct)[0])
            rows = cells.texts()
        rows = rows or frame.numbers
    is_value = [cells.is_numeric and fold(name) not in asked for name, cells in columns]
    numeric = [column for column, wanted in zip(columns, is_value, strict=True) if wanted]
    if not numeric:
        raise InputError(
            f"{path} has no column of numbers beside its ids. A sample table goes with `sheets=`."
        )
    other_ids = None if all(rows) else other_id_column([name for name, _ in columns])
    if other_ids is not None:
        rows = [name or other for name, other in zip(rows, columns[other_ids][1].texts(), strict=True)]
    text = replace(
        frame, columns=[column for column, used in zip(columns, is_value, strict=True) if not used]
    )
    values = _stack(path, numeric)
    return Matrix(values, _named(path, rows, "rows"), [name for name, _ in numeric], corner, text.texts(path))


def _stack(path: Path, columns: list[tuple[str, RValue]]) -> np.ndarray:
    if not columns:
        return np.empty((0, 0))
    limits.check_matrix(path, max(column.length for _, column in columns), len(columns))
    return np.column_stack([column.numbers() for _, column in columns])


def _as_table(path: Path, frame: Frame) -> pd.DataFrame:
    columns = frame.texts(path)
    if frame.rows:
        columns = {ROW_NAMES: frame.rows} | columns
    elif frame.numbers:
        columns[ROW_NAMES] = frame.numbers
    table = pd.DataFrame(columns, dtype=object)
    return table.set_axis(table.index + 1)


def read_r_file(source: OpenFile, orientation: str, expected: Expected) -> Expression:
    """Its `tables` are the data frames and vectors that may describe the samples."""
    found, asked = _read_values(source, expected), set(map(fold, expected.columns))
    if isinstance(found.values, Matrix):
        expression = as_expression(
            source.path, found.values, orientation, _with_evidence(found, found.values, expected)
        )
    else:
        expression = found.values
    tables, samples, in_order = dict(found.frames), expression.values.index.tolist(), []
    for name, vector in found.vectors.items():
        if not set(vector.names).isdisjoint(samples):
            tables[name] = pd.DataFrame({ROW_NAMES: vector.names, vector.name: vector.texts}, dtype=object)
        elif len(vector.texts) == len(samples):
            in_order.append(name)
            tables[name] = pd.DataFrame({ROW_NAMES: samples, vector.name: vector.texts}, dtype=object)
    tables = _nearest(tables, found.name, expression, asked)
    in_order = [name for name in in_order if name in tables]
    if in_order:
        note(f"{source.path}: with no ids, taken to be in the order of the samples: {listing(in_order)}.")
    return replace(expression, tables=tables)


def _nearest(
    tables: dict[str, pd.DataFrame], name: str, expression: Expression, asked: set[str]
) -> dict[str, pd.DataFrame]:
    """The tables to use beside the object `name`.

    Those outside its own list only add what is lacking, since another study may use the same sample ids.
    """
    own_list, samples = list_of(name), set(expression.values.index)
    offers = {key: asked.intersection(map(fold, table.columns)) for key, table in tables.items()}
    if expression.sheet.shape[1]:  # it describes its own samples
        tables = {key: table for key, table in tables.items() if offers[key]}
    near = {key: table for key, table in tables.items() if key.startswith(own_list)}
    settled = asked.intersection(map(fold, expression.sheet.columns)).union(
        *(offers[key] for key, table in near.items() if table.isin(samples).any(axis=None))
    )
    return near | {
        key: table.loc[:, [fold(heading) not in settled for heading in table]]
        for key, table in tables.items()
        if key not in near and (offers[key] - settled or not settled)
    }


def _with_evidence(found: RFile, matrix: Matrix, expected: Expected) -> Expected:
    """A frame that matches one side of the matrix may describe samples or features. Its headings tell."""
    asked, samples = set(map(fold, expected.columns)), list(expected.samples)
    features: list[str] = []
    for table in found.frames.values():
        ids, headings = [cells.tolist() for _, cells in table.items()], list(table.columns)
        if not asked.isdisjoint(map(fold, headings)) or any(map(names_samples, headings)):
            samples += ids
        elif symbol_column(headings) or any(map(names_features, headings)) or _has_positions(headings):
            sides = {*matrix.rows, *matrix.columns}
            features += max(ids, key=lambda column: len(sides.intersection(column)))
    for vector in found.vectors.values():
        samples += _side_of(vector, matrix)
    return replace(expected, samples=samples, features=expected.features or features)


def _has_positions(headings: list[str]) -> bool:
    return len(about_features(dict.fromkeys(headings, False))) > 1


def _side_of(vector: Vector, matrix: Matrix) -> list[list[str]]:
    if not set(vector.names).isdisjoint([*matrix.rows, *matrix.columns]):
        return [vector.names]
    sides = [side for side in (matrix.rows, matrix.columns) if len(side) == len(vector.texts)]
    return sides if len(sides) == 1 else []
