"""The files of the Gene Expression Omnibus: series matrices, and families, data sets and platforms in SOFT.

In SOFT, a line that starts with ^ opens an entity, ! gives one of its attributes, and # describes a column.
A table lies between `!..._table_begin` and `!..._table_end`.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, warn
from fastbvs.io import limits
from fastbvs.io.expression import Expected, Expression, from_feature_rows, text_frame, value_frame
from fastbvs.io.opening import Line, OpenFile, is_blank
from fastbvs.io.tables.delimited import split, unquote
from fastbvs.io.tables.matrix import Layout, read_body
from fastbvs.io.text.headings import read_symbols, symbol_column
from fastbvs.io.text.labels import clean, fold, match_names, repeated, suggestion
from fastbvs.phrases import counted, listing

_Attribute = tuple[int, str, list[str]]  # line number, name, and one entry for each sample


_KEY = r"\s*([^\W\d][^:;,|=]{0,60})"
_OUTSIDE_BRACKETS = r"(?![^()\[\]]*[)\]])"
_AFTER_SEMICOLON = re.compile(rf";{_OUTSIDE_BRACKETS}(?={_KEY}:(?!//))")
_AFTER_COMMA = re.compile(rf"[,|]{_OUTSIDE_BRACKETS}(?={_KEY}:\s)")


def read_series(source: OpenFile, decimal: str | None = None) -> Expression:
    """A series matrix. Each `key: value` characteristic of the samples becomes a column of the sheet."""
    path = source.path
    accession, attributes = _series_attributes(source)
    lines = (
        (number, text.replace('"', "")) for number, text in _table_lines(source, "!series_matrix_table_end")
    )
    header = split(next(lines, (0, ""))[1])
    first = next(lines, None)
    if first is None or len(header) < 2:
        raise _no_values(path)
    cells = source.cells_below(first[0] - 1, len(header) - 1)
    limits.check_limit(path, cells, *limits.most_values())
    layout = Layout(header, 0, list(range(1, len(header))))
    matrix = read_body(path, chain([first], lines), layout, cells, decimal)
    sheet = _describe_samples(source, attributes, len(matrix.columns))
    if list(map(fold, sheet.get("geo_accession", matrix.columns))) != list(map(fold, matrix.columns)):
        raise InputError(
            f"{path}: the table's columns are not the samples of !Sample_geo_accession, in that order, so "
            "their characteristics cannot be matched. Download it again."
        )
    return from_feature_rows(path, matrix, sheet, accession=accession)


def _no_values(path: Path) -> InputError:
    return InputError(
        f"{path} describes its samples but holds no values, as is usual for sequencing. Give the series' "
        "supplementary table as the expression file, and this file with `sheets=`."
    )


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
    for number, text in _whole_attributes(source.lines):
        key, *cells = (clean(unquote(cell)) for cell in text.split("\t"))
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


def _whole_attributes(lines: Iterator[Line]) -> Iterator[Line]:
    """The lines up to the table, each joined with what a line break inside its quotes has cut off."""
    number, pieces = 0, [""]
    for at, text in lines:
        if text.lstrip('" ').startswith("!"):
            yield number, " ".join(pieces)
            number, pieces = at, [text]
            if text.lstrip('" ').lower().startswith("!series_matrix_table_begin"):
                break
        elif _is_open(pieces):
            pieces.append(text)
    yield number, " ".join(pieces)


def _is_open(pieces: list[str]) -> bool:
    """Whether the text ends inside a quoted cell."""
    start = next((at for at in reversed(range(len(pieces))) if "\t" in pieces[at]), 0)
    cell = " ".join(pieces[start:]).rpartition("\t")[2].strip()
    return cell.startswith('"') and (len(cell) == 1 or not cell.endswith('"'))


def _describe_samples(source: OpenFile, attributes: list[_Attribute], count: int) -> dict[str, list[str]]:
    for number, _, cells in attributes:
        if len(cells) < count or any(cells[count:]):
            raise InputError(
                f"{source.path}, line {number}: {len(cells)} entries for {count} samples. Download it again."
            )
    return _sample_columns(((key, cells[:count]) for _, key, cells in attributes), count)


def read_data_set(source: OpenFile, decimal: str | None = None) -> Expression:
    """A curated data set (GDS). Each type of subset, such as `disease state`, becomes a sheet column."""
    accession = None
    subsets: list[dict[str, str]] = []
    for _, text in source.lines:
        key, _, value = (part.strip() for part in text.partition("="))
        key = key.lower()
        if key == "!dataset_table_begin":
            break
        if key == "^dataset":
            accession = value
        elif key == "^subset":
            subsets.append(defaultdict(str))
        elif key.startswith("!subset_") and subsets:
            name = key.removeprefix("!subset_")
            subsets[-1][name] += "," + value if subsets[-1][name] else value
    lines = _table_lines(source, "!dataset_table_end")
    header = split(next(lines, (0, ""))[1])
    # The "full" files have more columns of annotation, some numeric.
    numbers = [at for at, name in enumerate(header) if re.fullmatch(r"GSM\d+", name, re.IGNORECASE)]
    if not numbers:
        raise InputError(f"{source.path}: the table has no GSM columns. Download it again.")
    names = [fold(name) for name in header]
    symbols = [names.index(name) for name in ("gene symbol", "identifier") if name in names][:1]
    matrix = read_body(source.path, lines, Layout(header, 0, numbers, symbols), 0, decimal)
    sheet: dict[str, list[str]] = defaultdict(lambda: [""] * len(numbers))
    for subset in subsets:
        members = {fold(member) for member in subset["sample_id"].split(",")}
        column = sheet[subset["type"]]
        for at, sample in enumerate(matrix.columns):
            if fold(sample) in members:
                labels = dict.fromkeys([column[at], clean(subset["description"])])
                column[at] = "; ".join(filter(None, labels))
    return from_feature_rows(source.path, matrix, dict(sheet), next(iter(matrix.text), None), accession)


def is_data_set(source: OpenFile) -> bool:
    return any(text.upper().startswith("^DATASET") for _, text in source.head)


def platform_lines(source: OpenFile) -> Iterator[Line]:
    """The table of a platform (GPL), from its own record, its .annot file or a series' family file."""
    for _, text in source.lines:
        if text.strip().lower() == "!platform_table_begin":
            return _table_lines(source, "!platform_table_end")
    raise InputError(f"{source.path} holds no platform table. Download the platform's full record.")


def _table_lines(source: OpenFile, end: str) -> Iterator[Line]:
    for number, text in source.lines:
        if "!" in text and text.lstrip('" ')[: len(end)].lower() == end:
            return
        if not is_blank(text):
            if len(text) > limits.MAX_COLUMNS:
                limits.check_limit(source.path, text.count("\t"), limits.MAX_COLUMNS, "columns")
            yield number, text
    raise InputError(f"{source.path} ends before {end}, so it is cut short. Download it again.")


@dataclass
class _Sample:
    name: str
    attributes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    values: pd.Series | None = None

    @property
    def platform(self) -> str:
        return "".join(self.attributes.get("platform_id", [])[:1])


class _Family:
    """Reads the file once. With no `expected`, the tables are passed over."""

    def __init__(
        self, source: OpenFile, decimal: str | None = None, expected: Expected | None = None
    ) -> None:
        self.source, self.decimal, self.expected = source, decimal, expected
        self.samples: list[_Sample] = []
        self.symbols: dict[str, pd.Series] = {}
        self.accession: str | None = None
        self.layer: str | None = None
        self.column: str | None = None
        self.ids, self.size = pd.Index([]), 0
        platform, declared = "", set()
        for _, text in source.lines:
            key, _, value = text.partition("=")
            key, value = key.strip().lower(), clean(value)
            if key == "^series":
                self.accession = value
            elif key == "!series_sample_id":
                declared.add(value)
            elif key == "^platform":
                platform = value
            elif key == "^sample":
                self.samples.append(_Sample(value))
            elif key == "!platform_table_begin" and expected:
                self._read_platform(platform, _table_lines(source, "!platform_table_end"))
            elif key == "!sample_table_begin" and self.samples:
                self._read_sample(self.samples[-1], _table_lines(source, "!sample_table_end"))
            elif key.startswith("!sample_") and self.samples and value:
                self.samples[-1].attributes[key.removeprefix("!sample_")].append(value)
        if not self.samples:
            raise InputError(
                f"{source.path} is a GEO {'platform' if platform else 'series'} record, with no samples. "
                "Give a series matrix, a family file or a GDS file here; a platform goes with `annotation=`."
            )
        if absent := sorted(declared - {sample.name for sample in self.samples}):
            raise InputError(f"{source.path} lacks {listing(absent)}, so it is cut short. Download it again.")

    def _read_platform(self, name: str, lines: Iterator[Line]) -> None:
        header = split(next(lines, (0, ""))[1])
        if heading := symbol_column(header[1:]):
            at = header.index(heading)
            split_lines = (text.split("\t") for _, text in lines)
            rows = [(cells[0], cells[at]) for cells in split_lines if len(cells) > at]
            symbols = read_symbols(heading, [clean(symbol) for _, symbol in rows])
            self.symbols[name] = pd.Series(symbols, [clean(feature) for feature, _ in rows], dtype=object)

    def _read_sample(self, sample: _Sample, lines: Iterator[Line]) -> None:
        path, part = self.source.path, self.source.part
        if self.expected is None or (part and fold(part) != fold(sample.platform)):
            for _ in lines:
                pass
            return
        number, heading = next(lines, (0, ""))
        header, body = split(heading), list(lines)
        if len(header) < 2 or not body:
            return
        if self.column is None:
            kinds = sorted(header[1:], key=lambda name: fold(name) != "value")
            self.column, self.layer = self.expected.choose_layer(path, kinds)
        (at,) = match_names([self.column], header)
        if at < 0:
            raise InputError(
                f"{path}, line {number}: {sample.name} has no column {self.column!r}. See `layer=`."
            )
        # A gap at the end of a row may have lost its tab.
        padded = ((number, text + "\t" * (at - text.count("\t"))) for number, text in body)
        table = read_body(path, padded, Layout(header, 0, [at]), 0, self.decimal)
        self.size += len(table.rows)
        limits.check_limit(path, self.size, limits.MAX_VALUES, "values")
        ids = pd.Index(table.rows, dtype=object)
        if not self.ids.equals(ids):  # else the samples share one copy
            self.ids = ids
        sample.values = pd.Series(table.values[:, 0], self.ids)


def read_family(source: OpenFile, decimal: str | None, expected: Expected) -> Expression:
    """The samples of one platform, which `file#GPL96` names if there are several."""
    path, family = source.path, _Family(source, decimal, expected)
    platforms = list(dict.fromkeys(sample.platform for sample in family.samples))
    if not source.part and len(platforms) > 1:
        raise InputError(
            f"{path} has samples of the platforms {listing(platforms)}. Name one, as in "
            f"{path.name}#{platforms[0]}."
        )
    (at,) = match_names([source.part or platforms[0]], platforms)
    if at < 0:
        raise InputError(f"{path} has no platform {source.part!r}. {suggestion(str(source.part), platforms)}")
    samples = [sample for sample in family.samples if sample.platform == platforms[at]]
    columns = [sample.values for sample in samples if sample.values is not None]
    if not columns:
        raise _no_values(path)
    if empty := [sample.name for sample in samples if sample.values is None]:
        warn(f"{path}: {counted(len(empty), 'sample')} with no values left out: {listing(empty)}.")
    samples = [sample for sample in samples if sample.values is not None]
    features, names = columns[0].index, [sample.name for sample in samples]
    if not all(column.index.equals(features) for column in columns):
        for name, column in zip(names, columns, strict=True):
            if twice := repeated(column.index):
                raise InputError(f"{path}: {name} lists {listing(twice)} twice. Give the series matrix.")
            features = features.union(column.index, sort=False)
        limits.check_limit(path, len(features) * len(columns), limits.MAX_VALUES, "values")
        columns = [column.reindex(features) for column in columns]
    return Expression(
        path,
        value_frame(np.array(columns), names, features),
        text_frame(_family_columns(samples), names),
        family.symbols.get(platforms[at]),
        family.accession,
        layer=family.layer,
    )


def read_family_sheet(source: OpenFile) -> pd.DataFrame:
    """Only the description of the samples, which is all that the family of a sequencing series has."""
    samples = _Family(source).samples
    sheet = {"geo_accession": [sample.name for sample in samples]} | _family_columns(samples)
    return pd.DataFrame(sheet, index=range(1, len(samples) + 1), dtype=object)


def _family_columns(samples: list[_Sample]) -> dict[str, list[str]]:
    """The attributes are laid out as a series matrix has them: a line for each repeat of a key."""
    lines: dict[tuple[str, int], list[str]] = defaultdict(lambda: [""] * len(samples))
    for at, sample in enumerate(samples):
        for key, values in sample.attributes.items():
            for repeat, value in enumerate(values):
                lines[key, repeat][at] = value
    return _sample_columns(((key, cells) for (key, _), cells in lines.items()), len(samples))


def _sample_columns(attributes: Iterable[tuple[str, list[str]]], count: int) -> dict[str, list[str]]:
    """From attributes, each with one entry for each sample. Every characteristic becomes a column."""
    characteristics: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in range(count)])
    others: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in range(count)])
    spellings: dict[str, str] = {}
    for key, cells in attributes:
        if not key.startswith("characteristics"):
            for sample, cell in enumerate(cells):
                if cell and not key.startswith("contact_"):
                    others[key][sample].append(cell)
            continue
        channel = "" if key.endswith("ch1") else key.removeprefix("characteristics")
        for sample, pairs in enumerate(_unpack(cells)):
            # Samples list their characteristics in any order, so the key counts and the line does not.
            for name, value in pairs:
                if name:
                    spelling = spellings.setdefault(fold(name + channel), name + channel)
                    characteristics[spelling][sample].append(value)
                elif value:
                    others[key][sample].append(value)
    columns = characteristics | {f"sample_{key}" if key in spellings else key: others[key] for key in others}
    return {name: list(map(_joined, column)) for name, column in columns.items()}


def _unpack(cells: list[str]) -> list[list[tuple[str, str]]]:
    """Each cell's keys and values, of which older records pack several into one. Plain text has no key."""
    # Commas are common in prose, so they part keys only where most samples have the key.
    shared = Counter(
        fold(key) for cell in cells if "," in cell or "|" in cell for key in _AFTER_COMMA.findall(cell)
    )

    def part(comma: re.Match[str]) -> str:
        return ";" if 2 * shared[fold(comma[1])] > len(cells) else comma[0]

    def pairs(cell: str) -> list[tuple[str, str]]:
        if ":" not in cell and "=" in cell and _is_equations(cell):
            # The whole text stays too, as it may be a label such as "dose=5".
            return [("", cell), *pairs(re.sub("[;,]", ";", cell).replace("=", ":"))]
        pieces = _AFTER_SEMICOLON.split(_AFTER_COMMA.sub(part, cell))[::2]
        if len(pieces) > 1:
            pieces = [piece.strip("; ") for piece in pieces]
        parts = map(_at_colon, pieces)
        return [
            (name.strip(), value.strip()) if colon and name.strip() else ("", name + colon + value)
            for name, colon, value in parts
        ]

    return list(map(pairs, cells))


def _at_colon(text: str) -> tuple[str, str, str]:
    """`str.partition`, past any colon within the key's brackets, as in `status (1: dead): 1`."""
    colon = re.search(f":{_OUTSIDE_BRACKETS}", text)
    return (text[: colon.start()], ":", text[colon.end() :]) if colon else text.partition(":")


def _is_equations(cell: str) -> bool:
    return all(re.fullmatch(rf"{_KEY}=[^=]*", piece) for piece in re.split("[;,]", cell.rstrip("; ")))


def _joined(values: list[str]) -> str:
    """A value that a sample lists twice counts once."""
    if len(values) == 1:
        return values[0]
    distinct: dict[str, str] = {}
    for value in filter(None, values):
        distinct.setdefault(fold(value), value)
    return "; ".join(distinct.values())
