"""The files of the Gene Expression Omnibus: series matrices, and data sets and platforms in SOFT.

In SOFT, a line that starts with ^ opens an entity, ! gives one of its attributes, and # describes a column.
A table lies between `!..._table_begin` and `!..._table_end`.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import pandas as pd

from fastbvs.data import limits
from fastbvs.data.formats.delimited import split
from fastbvs.data.formats.expression import Expression, from_feature_rows
from fastbvs.data.formats.numeric_rows import Layout, read_body
from fastbvs.data.formats.opening import Line, OpenFile, is_blank
from fastbvs.data.text.labels import clean, fold
from fastbvs.errors import InputError

_Attribute = tuple[int, str, list[str]]  # line number, name, and one entry for each sample


def read_series(source: OpenFile, decimal: str | None = None) -> Expression:
    """A series matrix. Each `key: value` characteristic of the samples becomes a column of the sheet."""
    path = source.path
    accession, attributes = _series_attributes(source)
    lines = ((number, text.replace('"', "")) for number, text in _table(source, "!series_matrix_table_end"))
    header = split(next(lines, (0, ""))[1])
    first = next(lines, None)
    if first is None or len(header) < 2:
        raise InputError(
            f"{path} describes its samples but holds no values, as is usual for sequencing. Give the series' "
            "supplementary table as the expression file, and this file with --samples."
        )
    layout = Layout(header, 0, list(range(1, len(header))))
    matrix = read_body(path, chain([first], lines), layout, decimal)
    sheet = _describe_samples(source, attributes, len(matrix.columns))
    if list(map(fold, sheet.get("geo_accession", matrix.columns))) != list(map(fold, matrix.columns)):
        raise InputError(
            f"{path}: the table's columns are not the samples of !Sample_geo_accession, in that order, so "
            "their characteristics cannot be matched. Download it again."
        )
    return from_feature_rows(path, matrix, sheet, accession=accession)


def read_series_sheet(source: OpenFile) -> pd.DataFrame:
    """Only the description of the samples, which is all that the matrix of a sequencing series has."""
    _, attributes = _series_attributes(source)
    count = next(
        (len(list(filter(None, cells))) for _, key, cells in attributes if key == "geo_accession"), 0
    )
    if not count:
        raise InputError(f"{source.path} has no line !Sample_geo_accession. Download it again.")
    return pd.DataFrame(_describe_samples(source, attributes, count), index=range(1, count + 1), dtype=object)


def _series_attributes(source: OpenFile) -> tuple[str | None, list[_Attribute]]:
    """Read up to the table, for the series' accession and the lines that describe the samples."""
    accession = None
    attributes: list[_Attribute] = []
    for number, text in source.lines:
        key, *cells = (clean(_unquote(cell)) for cell in text.split("\t"))
        key = key.lower()
        if key == "!series_matrix_table_begin":
            return accession, attributes
        if key == "!series_geo_accession" and cells:
            accession = cells[0]
        elif key.startswith("!sample_"):
            attributes.append((number, key.removeprefix("!sample_"), cells))
    raise InputError(
        f"{source.path} has no line !series_matrix_table_begin, or its cells are not parted by tabs. "
        "Download it again."
    )


def _describe_samples(source: OpenFile, attributes: list[_Attribute], count: int) -> dict[str, list[str]]:
    characteristics: dict[str, list[str]] = defaultdict(lambda: [""] * count)
    others: dict[str, list[str]] = defaultdict(lambda: [""] * count)
    spellings: dict[str, str] = {}
    for number, key, cells in attributes:
        if len(cells) < count or any(cells[count:]):
            raise InputError(
                f"{source.path}, line {number}: {len(cells)} entries for {count} samples. Download it again."
            )
        for sample, cell in enumerate(cells[:count]):
            # Samples list their characteristics in any order, so the key counts and the line does not.
            name, colon, value = cell.partition(":")
            if key.startswith("characteristics") and colon and name.strip():
                name = name.strip() + ("" if key.endswith("ch1") else key.removeprefix("characteristics"))
                column, value = characteristics[spellings.setdefault(fold(name), name)], value.strip()
            elif cell and not key.startswith("contact_"):
                column, value = others[key], cell
            else:
                continue
            column[sample] = f"{column[sample]}; {value}" if column[sample] else value
    return {
        **characteristics,
        **{f"sample_{key}" if key in spellings else key: others[key] for key in others},
    }


def read_data_set(source: OpenFile, decimal: str | None = None) -> Expression:
    """A curated data set (GDS). Each type of subset, such as `disease state`, becomes a sheet column."""
    accession = None
    subsets: list[dict[str, str]] = []
    for _, text in source.lines:
        key, _, value = (part.strip() for part in text.partition("="))
        key = key.lower()
        if key == "!dataset_table_begin":
            break
        if key in ("^platform", "^series", "^sample", "^annotation"):
            raise InputError(
                f"{source.path} is a GEO {key[1:]} record, not a table of expression. Give a series matrix "
                "or a GDS file here; a platform goes with --annotation."
            )
        if key == "^dataset":
            accession = value
        elif key == "^subset":
            subsets.append(defaultdict(str))
        elif key.startswith("!subset_") and subsets:
            name = key.removeprefix("!subset_")
            subsets[-1][name] += "," + value if subsets[-1][name] else value
    lines = _table(source, "!dataset_table_end")
    header = split(next(lines, (0, ""))[1])
    # The "full" files have more columns of annotation, some numeric.
    numbers = [at for at, name in enumerate(header) if re.fullmatch(r"GSM\d+", name, re.IGNORECASE)]
    if not numbers:
        raise InputError(f"{source.path}: the table has no GSM columns. Download it again.")
    names = [fold(name) for name in header]
    symbols = [names.index(name) for name in ("gene symbol", "identifier") if name in names][:1]
    matrix = read_body(source.path, lines, Layout(header, 0, numbers, symbols), decimal)
    sheet: dict[str, list[str]] = defaultdict(lambda: [""] * len(numbers))
    for subset in subsets:
        members = {fold(member) for member in subset["sample_id"].split(",")}
        column = sheet[subset["type"]]
        for at, sample in enumerate(matrix.columns):
            if fold(sample) in members:
                column[at] = "; ".join(filter(None, [column[at], clean(subset["description"])]))
    return from_feature_rows(source.path, matrix, dict(sheet), next(iter(matrix.text), None), accession)


def is_data_set(source: OpenFile) -> bool:
    return any(text.upper().startswith("^DATASET") for _, text in source.head)


def platform_lines(source: OpenFile) -> Iterator[Line]:
    """The table of a platform (GPL), from its own record, its .annot file or a series' family file."""
    for _, text in source.lines:
        if text.strip().lower() == "!platform_table_begin":
            return _table(source, "!platform_table_end")
    raise InputError(f"{source.path} holds no platform table. Download the platform's full record.")


def _table(source: OpenFile, end: str) -> Iterator[Line]:
    for number, text in source.lines:
        if text.lstrip('" ')[: len(end)].lower() == end:
            return
        if not is_blank(text):
            limits.check_limit(source.path, text.count("\t"), limits.MAX_COLUMNS, "columns")
            yield number, text
    raise InputError(f"{source.path} ends before {end}, so it is cut short. Download it again.")


def _unquote(cell: str) -> str:
    # GEO does not escape the quotes inside a value, so a CSV parser would go wrong.
    cell = cell.strip()
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell
