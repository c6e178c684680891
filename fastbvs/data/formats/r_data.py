"""R's .rds and .RData files: which object to read, and its values and sample table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.formats.expression import Expression, text_frame, value_frame
from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.numeric_rows import Matrix, stand_in_column
from fastbvs.data.formats.opening import OpenFile
from fastbvs.data.formats.r_containers import (
    Experiment,
    Frame,
    as_experiment,
    as_frame,
    is_matrix,
    read_array,
)
from fastbvs.data.formats.r_objects import RValue, parse
from fastbvs.data.formats.text_table import ROW_NAMES
from fastbvs.data.text.headings import symbol_column
from fastbvs.data.text.labels import fold, match_names, names_ids, repeated, suggestion
from fastbvs.errors import InputError, note
from fastbvs.phrases import listing

_DEEPEST = 3  # lists within lists
_KINDS = "matrix, data frame, ExpressionSet or SummarizedExperiment"


@dataclass(frozen=True)
class RTable:
    """A matrix or data frame, not yet known to be either way round, and the file's other data frames."""

    matrix: Matrix
    beside: dict[str, pd.DataFrame] = field(default_factory=dict)


def read_r_values(source: OpenFile, hints: Hints) -> Expression | RTable:
    with _objects(source) as objects:
        sizes = {name: _size(value) for name, value in objects.items()}
        largest = max(sizes.values())
        # A table of samples has some numbers too, but far fewer. A bare matrix is never one.
        rivals = [
            name for name, size in sizes.items() if size == largest or (size and not as_frame(objects[name]))
        ]
        name = _choose(source, objects, rivals)
        value = objects.pop(name)
        if experiment := as_experiment(value):
            return _from_experiment(source.path, experiment, hints)
        if frame := as_frame(value):
            matrix = _from_frame(source.path, frame, hints)
        else:
            values, rows, columns = read_array(source.path, value)
            matrix = Matrix(
                values, _named(source.path, rows, "rows"), _named(source.path, columns, "columns"), "", {}
            )
        others = {other: as_frame(value) for other, value in objects.items()}
        return RTable(matrix, {other: _as_table(frame) for other, frame in others.items() if frame})


def read_r_table(source: OpenFile, side: str) -> pd.DataFrame:
    """A data frame as text, or what an experiment says of its "samples" or its "features"."""
    with _objects(source) as objects:
        frames = {
            name: getattr(experiment, side) if (experiment := as_experiment(value)) else as_frame(value)
            for name, value in objects.items()
        }
        tables = {name: frame for name, frame in frames.items() if frame and frame.columns}
        wordy = [name for name in tables if not all(column.is_numeric for _, column in tables[name].columns)]
        frame = frames[_choose(source, objects, wordy or list(tables))] if tables else None
        if frame is None or (table := _as_table(frame)).empty:
            raise InputError(f"{source.path} holds no table of {side}. Save a data frame of them.")
        return table


@contextmanager
def _objects(source: OpenFile) -> Iterator[dict[str, RValue]]:
    """The objects that hold data, also within lists, under names such as `study$counts`."""

    def search(members: list[tuple[str, RValue]], depth: int) -> Iterator[tuple[str, RValue]]:
        for name, value in members:
            if is_matrix(value) or as_frame(value) or as_experiment(value):
                yield name, value
            elif value.type == "VEC" and depth:
                inner = [(f"{name}${key}" if name else key, member) for key, member in value.items()]
                yield from search(inner, depth - 1)

    try:
        objects = dict(search(parse(source.path, source.stream.read()), _DEEPEST))
        if not objects:
            raise InputError(f"{source.path} holds no numeric {_KINDS}. Save the data as one of these.")
        yield objects
    except InputError:
        raise
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{source.path} holds a damaged R object ({error}). Save it again.") from None


def _size(value: RValue) -> int:
    """How many numbers an object has, roughly."""
    if experiment := as_experiment(value):
        return max(map(_size, experiment.assays.values()), default=0)
    if frame := as_frame(value):
        return sum(len(column.node.value) for _, column in frame.columns if column.is_numeric)
    return int((value["dim"] or value["Dim"]).numbers().prod()) if is_matrix(value) else 1


def _choose(source: OpenFile, objects: dict[str, RValue], rivals: list[str]) -> str:
    path, names = source.path, list(objects)
    if source.part:
        if (at := match_names([source.part], names)[0]) < 0:
            offer = suggestion(source.part, names) if any(names) else "It holds one; an assay takes --layer."
            raise InputError(f"{path} has no object {source.part!r}. {offer}")
        return names[at]
    if len(rivals) > 1:
        raise InputError(f"{path} holds {listing(rivals, 20)}. Name one, as in {path.name}#{rivals[0]}.")
    if len(names) > 1:
        note(f"{path}: reading the object {rivals[0]!r}. For another, give {path.name}#NAME.")
    return rivals[0]


def _named(path: Path, names: list[str], side: str) -> list[str]:
    if not names or not all(names):
        raise InputError(f"{path}: {'some of ' * bool(names)}the {side} have no names. Name them in R.")
    return names


def _from_experiment(path: Path, experiment: Experiment, hints: Hints) -> Expression:
    if not experiment.assays:
        raise InputError(f"{path} describes samples but holds no values. It can be given with --samples.")
    name, layer = hints.choose_layer(path, list(experiment.assays))
    if not is_matrix(assay := experiment.assays[name]):
        raise InputError(f"{path}: the assay {name!r} is not a numeric matrix. Apply as.matrix to it in R.")
    values, rows, columns = read_array(path, assay)
    if not values.size:
        raise InputError(f"{path} describes samples but holds no values. It can be given with --samples.")
    # A SummarizedExperiment may keep stale names on an assay, and the lists of limma none on their tables.
    features = _named(path, experiment.features.rows or rows, "features")
    samples = _named(path, experiment.samples.rows or columns, "samples")
    described = experiment.features.texts()
    heading = symbol_column(described)
    return Expression(
        path,
        value_frame(values.T, samples, features),
        text_frame(experiment.samples.texts(), samples),
        pd.Series(described[heading], features, dtype=object) if heading else None,
        layer=layer,
    )


def _from_frame(path: Path, frame: Frame, hints: Hints) -> Matrix:
    """The ids are the row names, or else a column. Columns of text, and those asked for, are kept as text."""
    asked, columns = set(map(fold, hints.columns)), list(frame.columns)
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
            f"{path} has no column of numbers beside its ids. A sample table goes with --samples."
        )
    if not all(rows) and (at := stand_in_column([name for name, _ in columns])) is not None:
        rows = [name or other for name, other in zip(rows, columns[at][1].texts(), strict=True)]
    text = replace(
        frame, columns=[column for column, used in zip(columns, is_value, strict=True) if not used]
    )
    values = np.column_stack([cells.numbers() for _, cells in numeric])
    return Matrix(values, _named(path, rows, "rows"), [name for name, _ in numeric], corner, text.texts())


def _as_table(frame: Frame) -> pd.DataFrame:
    first, last = ({ROW_NAMES: names} if names else {} for names in (frame.rows, frame.numbers))
    table = pd.DataFrame(first | frame.texts() | last, dtype=object)
    return table.set_axis(table.index + 1)
