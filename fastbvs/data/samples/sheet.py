"""Sample sheets: reading one, and matching its rows to the samples of an expression file."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fastbvs.data.features.expression_file import Hints, read_source
from fastbvs.data.features.ids import TOTALS
from fastbvs.data.formats import gct, geo
from fastbvs.data.formats.delimited import read_rows
from fastbvs.data.formats.opening import open_source
from fastbvs.data.formats.text_table import ROW_NAMES, read_table
from fastbvs.data.text.labels import fold, match_names, names_ids, names_samples, repeated
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import counted, listing


def read_sheet(
    path: str | Path,
    samples: Sequence[str] | None = None,
    *,
    encoding: str | None = None,
    expected: Collection[str] = (),
) -> pd.DataFrame:
    """Read a sample sheet as text, indexed by sample id. Empty cells are "".

    Given `samples`, the ids come from whichever column holds them, and the result has one row for each, in
    their order. A CLS file has no ids, so its rows are taken in order.
    """
    sheet = open_sheet(path, encoding, expected)
    return sheet.indexed() if samples is None else sheet.matched(samples, "the samples")


@dataclass(frozen=True)
class Sheet:
    """A sheet whose column of ids is not chosen yet. `table` is indexed by line number."""

    path: Path
    table: pd.DataFrame
    positional: bool = False

    def candidates(self) -> list[list[str]]:
        """The columns that could hold the ids."""
        return [] if self.positional else [column.tolist() for _, column in self.table.items()]

    def overlap(self, samples: Sequence[str]) -> int:
        keys = set(map(fold, samples))
        return max((len(keys & set(map(fold, column))) for column in self.candidates()), default=0)

    def indexed(self, samples: Sequence[str] = ()) -> pd.DataFrame:
        if self.positional:
            return self.table
        keys = set(map(fold, samples))

        def merit(name: str) -> tuple[int, bool, bool, bool]:
            shared = len(keys & set(map(fold, self.table[name])))
            return shared, names_samples(name), names_ids(name), bool(keys) and name != ROW_NAMES

        column = max(self.table.columns, key=merit)
        table = self.table
        if fold(table[column].iloc[-1] or table.iloc[-1, 0]) in TOTALS:
            note(f"{self.path}, line {table.index[-1]}: a row of totals was skipped.")
            table = table.iloc[:-1]
        if len(nameless := table.index[table[column] == ""]):
            note(f"{self.path}: {counted(len(nameless), 'row')} with no id skipped, from line {nameless[0]}.")
            table = table.drop(index=nameless)
        table = table.drop_duplicates()
        if (twice := repeated(table[column])) and (not keys or merit(column)[0]):
            lines = ", ".join(map(str, table.index[table[column] == twice[0]][:5]))
            raise InputError(
                f"{self.path}: column {column!r} has {listing(twice)} more than once (lines {lines}), with "
                "different details. The sheet needs a column of sample ids, and one row for each sample."
            )
        return table.set_index(column).rename_axis("sample")

    def matched(self, samples: Sequence[str], origin: object) -> pd.DataFrame:
        """One row for each of `samples`, which come from `origin`; empty where the sheet has none."""
        index = pd.Index(samples, name="sample")
        if self.positional:
            if len(self.table) != len(samples):
                raise InputError(
                    f"{self.path} has {len(self.table)} labels, but {origin} has {len(samples)} samples. "
                    "A CLS file labels every sample, in order."
                )
            return self.table.set_axis(index)
        table = self.indexed(samples)
        rows = match_names(samples, table.index)
        absent = [sample for sample, row in zip(samples, rows, strict=True) if row < 0]
        if len(absent) == len(samples):
            raise InputError(
                f"No column of {self.path} holds the sample ids of {origin}, which are "
                f"{listing(samples, 3)}. The sheet has "
                f"{listing(table.index, 3)}.{_explain(absent, table.index)} Use the same ids in both, give "
                "several sheets in the order of their files, or check --orientation."
            )
        if absent:
            warn(
                f"{self.path} has no row for {counted(len(absent), 'sample')} of {origin}: "
                f"{listing(absent)}.{_explain(absent, table.index)}"
            )
        if spare := len(table) - len(samples) + len(absent):
            note(f"{self.path}: {counted(spare, 'row')} for samples that are not in {origin}.")
        return table.reset_index(drop=True).reindex(rows, fill_value="").set_axis(index)


def open_sheet(path: str | Path, encoding: str | None = None, expected: Collection[str] = ()) -> Sheet:
    with open_source(path, encoding) as source:
        if source.kind == "cls":
            return Sheet(source.path, gct.read_cls(source), positional=True)
        if source.kind == "series":
            return Sheet(source.path, geo.read_series_sheet(source))
        if source.kind in ("table", "workbook"):
            return Sheet(source.path, read_table(read_rows(source), expected))
        table = read_source(source, "auto", None, Hints()).sheet
        return Sheet(source.path, table.drop(columns="sample", errors="ignore").reset_index())


def _explain(absent: list[str], ids: Collection[str]) -> str:
    """Point out ids that another program has altered. They are not matched, since 01 and 1 may differ."""

    def core(name: str) -> str:
        return re.sub(r"^x?0*(?=\d)|[\W_]", "", re.sub(r"\.0$|\.cel(\.gz)?$", "", fold(name)))

    known = {core(name): name for name in ids}
    for sample in absent:
        if core(sample) in known:
            return (
                f" {sample!r} is nearly {known[core(sample)]!r}: spreadsheets drop leading zeros, and R "
                "changes punctuation in column names."
            )
    return ""
