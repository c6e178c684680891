"""GEO's family files in SOFT: a series, its platforms, and a record and a table for each sample."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fastbvs.data import limits
from fastbvs.data.formats.delimited import split
from fastbvs.data.formats.expression import Expression, text_frame, value_frame
from fastbvs.data.formats.geo import table_lines
from fastbvs.data.formats.geo_samples import describe_samples
from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.numeric_rows import Layout, read_body
from fastbvs.data.formats.opening import Line, OpenFile
from fastbvs.data.text.headings import read_symbols, symbol_column
from fastbvs.data.text.labels import clean, fold, match_names, repeated, suggestion
from fastbvs.errors import InputError, warn
from fastbvs.phrases import counted, listing


@dataclass
class _Sample:
    name: str
    attributes: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    values: pd.Series | None = None

    @property
    def platform(self) -> str:
        return "".join(self.attributes.get("platform_id", [])[:1])


class _Family:
    """Reads the file once. With no `hints`, the tables are passed over."""

    def __init__(self, source: OpenFile, decimal: str | None = None, hints: Hints | None = None) -> None:
        self.source, self.decimal, self.hints = source, decimal, hints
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
            elif key == "!platform_table_begin" and hints:
                self._read_platform(platform, table_lines(source, "!platform_table_end"))
            elif key == "!sample_table_begin" and self.samples:
                self._read_sample(self.samples[-1], table_lines(source, "!sample_table_end"))
            elif key.startswith("!sample_") and self.samples and value:
                self.samples[-1].attributes[key.removeprefix("!sample_")].append(value)
        if not self.samples:
            raise InputError(
                f"{source.path} is a GEO {'platform' if platform else 'series'} record, with no samples. "
                "Give a series matrix, a family file or a GDS file here; a platform goes with --annotation."
            )
        if absent := sorted(declared - {sample.name for sample in self.samples}):
            raise InputError(f"{source.path} lacks {listing(absent)}, so it is cut short. Download it again.")

    def _read_platform(self, name: str, lines: Iterator[Line]) -> None:
        header = split(next(lines, (0, ""))[1])
        if heading := symbol_column(header[1:]):
            at = header.index(heading)
            rows = [(cells[0], cells[at]) for _, text in lines if len(cells := text.split("\t")) > at]
            symbols = read_symbols(heading, [clean(symbol) for _, symbol in rows])
            self.symbols[name] = pd.Series(symbols, [clean(feature) for feature, _ in rows], dtype=object)

    def _read_sample(self, sample: _Sample, lines: Iterator[Line]) -> None:
        path, part = self.source.path, self.source.part
        if self.hints is None or (part and fold(part) != fold(sample.platform)):
            for _ in lines:
                pass
            return
        number, heading = next(lines, (0, ""))
        header, body = split(heading), list(lines)
        if len(header) < 2 or not body:
            return
        if self.column is None:
            kinds = sorted(header[1:], key=lambda name: fold(name) != "value")
            self.column, self.layer = self.hints.choose_layer(path, kinds)
        if (at := match_names([self.column], header)[0]) < 0:
            raise InputError(
                f"{path}, line {number}: {sample.name} has no column {self.column!r}. See --layer."
            )
        # A gap at the end of a row may have lost its tab.
        padded = ((number, text + "\t" * (at - text.count("\t"))) for number, text in body)
        table = read_body(path, padded, Layout(header, 0, [at]), self.decimal)
        self.size += len(table.rows)
        limits.check_limit(path, self.size, limits.MAX_VALUES, "values")
        if not self.ids.equals(ids := pd.Index(table.rows, dtype=object)):  # else the samples share one copy
            self.ids = ids
        sample.values = pd.Series(table.values[:, 0], self.ids)


def read_family(source: OpenFile, decimal: str | None, hints: Hints) -> Expression:
    """The samples of one platform, which `file#GPL96` names if there are several."""
    path, family = source.path, _Family(source, decimal, hints)
    platforms = list(dict.fromkeys(sample.platform for sample in family.samples))
    if not source.part and len(platforms) > 1:
        raise InputError(
            f"{path} has samples of the platforms {listing(platforms)}. Name one, as in "
            f"{path.name}#{platforms[0]}."
        )
    if (at := match_names([source.part or platforms[0]], platforms)[0]) < 0:
        raise InputError(f"{path} has no platform {source.part!r}. {suggestion(str(source.part), platforms)}")
    samples = [sample for sample in family.samples if sample.platform == platforms[at]]
    columns = [sample.values for sample in samples if sample.values is not None]
    if not columns:
        raise InputError(
            f"{path} describes its samples but holds no values, as is usual for sequencing. Give the series' "
            "supplementary table as the expression file, and this file with --samples."
        )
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
        text_frame(_sheet(samples), names),
        family.symbols.get(platforms[at]),
        family.accession,
        layer=family.layer,
    )


def read_family_sheet(source: OpenFile) -> pd.DataFrame:
    """Only the description of the samples, which is all that the family of a sequencing series has."""
    samples = _Family(source).samples
    sheet = {"geo_accession": [sample.name for sample in samples]} | _sheet(samples)
    return pd.DataFrame(sheet, index=range(1, len(samples) + 1), dtype=object)


def _sheet(samples: list[_Sample]) -> dict[str, list[str]]:
    """The attributes are laid out as a series matrix has them: a line for each repeat of a key."""
    lines: dict[tuple[str, int], list[str]] = defaultdict(lambda: [""] * len(samples))
    for at, sample in enumerate(samples):
        for key, values in sample.attributes.items():
            for repeat, value in enumerate(values):
                lines[key, repeat][at] = value
    return describe_samples(((key, cells) for (key, _), cells in lines.items()), len(samples))
