"""The formats of GenePattern and GSEA: GCT 1.2 and 1.3 for values, and CLS for classes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.expression import Expression, from_feature_rows
from fastbvs.io.opening import OpenFile
from fastbvs.io.tables.delimited import read_rows, split
from fastbvs.io.tables.matrix import Layout, read_body
from fastbvs.io.text.labels import clean, fold
from fastbvs.phrases import counted, listing

CLASS_COLUMN = "class"
_GAP = re.compile(r"-666([.,]0*)?")  # how CMap writes a missing value


def read_gct(source: OpenFile, decimal: str | None = None) -> Expression:
    """Line 2 counts the features and samples and, in 1.3, the columns and rows that describe them."""
    path, rows = source.path, read_rows(source, one_line_rows=True)
    next(rows.lines)
    number, text = next(rows.lines, (2, ""))
    if not re.fullmatch(r"\d+\s+\d+(\s+\d+\s+\d+)?", text.strip()):
        raise InputError(f"{path}, line {number}: a GCT file gives its numbers of rows and columns here.")
    features, samples, described, describing = [*map(int, text.split()), 1, 0][:4]
    limits.check_limit(path, features * samples, *limits.most_values())
    number, text = next(rows.lines, (number + 1, ""))
    header, first = split(text), 1 + described
    if len(header) - first != samples or not samples or not all(header[first:]):
        raise InputError(
            f"{path}, line {number}: the file declares {samples} samples, but this header names "
            f"{sum(map(bool, header[first:]))} after its {first} leading columns. Correct one or the other."
        )
    sheet = {}
    for _ in range(describing):
        number, text = next(rows.lines, (number + 1, ""))
        cells = split(text)
        if not 0 < len(cells) <= len(header):
            raise InputError(f"{path}, line {number}: this should describe each of the {samples} samples.")
        cells += [""] * (len(header) - len(cells))
        sheet[cells[0]] = _without_gaps(cells[first:])
    layout = Layout(header, 0, list(range(first, len(header))), list(range(1, first)))
    room = rows.source.cells_below(number, len(layout.numbers))
    matrix = read_body(path, rows.lines, layout, room, decimal, semicolons=rows.delimiter == ";")
    if len(matrix.rows) != features:
        raise InputError(
            f"{path} declares {features} rows but has {len(matrix.rows)}. If it is not cut short, correct "
            "line 2."
        )
    matrix.text = {name: _without_gaps(cells) for name, cells in matrix.text.items()}
    _mark_gaps(path, matrix.values)
    symbols = [name for part in ("symbol", "description") for name in matrix.text if part in fold(name)]
    return from_feature_rows(path, matrix, sheet, symbols[0] if symbols else None)


def _without_gaps(cells: list[str]) -> list[str]:
    return ["" if cell.startswith("-666") and _GAP.fullmatch(cell) else cell for cell in cells]


def _mark_gaps(path: Path, values: np.ndarray) -> None:
    """Old Affymetrix tables have large negative values, and among those −666 is a measurement."""
    gaps = values == -666
    if gaps.any() and not (values[~gaps] < -100).any():
        values[gaps] = np.nan
        note(f"{path}: {counted(int(gaps.sum()), 'value')} of -666 taken as missing.")


def read_cls(source: OpenFile) -> pd.DataFrame:
    """One column, `class`. CLS has no ids: its rows are the samples of the expression file, in order."""
    path = source.path
    counts, naming, *rest = (text.strip() for _, text in source.lines if text.strip())
    samples, classes = map(int, re.findall(r"\d+", counts)[:2])
    names = [clean(name) for name in naming.removeprefix("#").split()]
    labels = [clean(label) for text in rest for label in text.split()]
    seen = list(dict.fromkeys(labels))
    if len(labels) != samples:
        raise InputError(f"{path} declares {samples} samples but has {len(labels)} labels. Correct line 1.")
    if len(names) != classes:
        raise InputError(
            f"{path} declares {classes} classes, but line 2 names {listing(names)}. Correct one."
        )
    by_name = {fold(name): name for name in names}
    if all(fold(label) in by_name for label in seen):
        meaning = {label: by_name[fold(label)] for label in seen}
    elif len(seen) != classes:
        raise InputError(
            f"{path} declares {classes} classes but uses the labels {listing(seen)}. Correct them."
        )
    elif all(map(str.isdecimal, seen)) and seen != sorted(seen, key=int):
        # GSEA gives the names out in order of appearance, and GenePattern by number.
        raise InputError(
            f"{path}: the first sample is labelled {seen[0]}, and the labels do not appear in rising order, "
            f"so programs disagree on which is {names[0]!r}. Write the class names in place of the numbers."
        )
    else:
        meaning = dict(zip(seen, names, strict=True))
    return pd.DataFrame({CLASS_COLUMN: [meaning[label] for label in labels]}, dtype=object)
