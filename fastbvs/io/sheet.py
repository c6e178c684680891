"""Sample sheets: reading one, and matching its rows to the samples of an expression file."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.io.expression import Expected
from fastbvs.io.expression_file import TOTALS, read_source
from fastbvs.io.formats import gct, geo
from fastbvs.io.opening import open_source
from fastbvs.io.tables.delimited import read_rows
from fastbvs.io.tables.text_table import ROW_NAMES, read_table
from fastbvs.io.text.ids import describe_altered, explain_unmatched, is_normal_barcode, match_patients
from fastbvs.io.text.labels import fold, fold_label, is_unknown, names_ids, names_samples, repeated
from fastbvs.io.text.numbers import is_word, to_numbers
from fastbvs.phrases import counted, listing

# What MAGE-TAB's sheets (SDRF) repeat, for each step of a protocol and for each file of a sample.
_BOOKKEEPING = re.compile(
    r".* (ref|file|name)|(comment|unit|parameter value) ?\[.*|term .*|label|performer|date|material type"
)


_ROW_NUMBERS = re.compile(rf"{ROW_NAMES}|X(\.1)?|Unnamed: 0|\.\.\.1|V1|index")  # their usual headings
_PRIMARY = re.compile(r".*is_primary(_disease)?", re.IGNORECASE)  # the GDC lists earlier cancers too


def read_sheet(
    path: str | Path,
    samples: Sequence[str] | None = None,
    *,
    encoding: str | None = None,
    expected: Collection[str] = (),
) -> pd.DataFrame:
    """Read a sample sheet as text, indexed by sample id. Empty cells are "".

    Given `samples`, the ids come from whichever column holds them, and the result has one row for each, in
    their order. A CLS file has no ids, so its rows are taken in order. Repeated rows and columns must agree
    in the `expected` columns, or with none in all that describe the samples.
    """
    used = among(expected) if expected else lambda name: not _BOOKKEEPING.fullmatch(fold(name))
    sheet = open_sheet(path, encoding, expected, used)
    return sheet.indexed() if samples is None else sheet.matched(samples, "the samples")


def among(columns: Collection[str]) -> Callable[[str], bool]:
    keys = set(map(fold, columns))
    return lambda name: fold(name) in keys


@dataclass(frozen=True, eq=False)
class Sheet:
    """A sheet whose column of ids is not chosen yet. `table` is indexed by line number.

    `used` tells the columns in which a sample's repeated rows must agree.
    """

    path: Path
    table: pd.DataFrame
    used: Callable[[str], bool]
    positional: bool = False

    def candidates(self) -> list[list[str]]:
        """The columns that could hold the ids."""
        return [] if self.positional else [self.table[name].tolist() for name in self._id_headings]

    @cached_property
    def _id_headings(self) -> list[str]:
        """All but the row numbers that R and pandas write, unless nothing else could name the samples."""
        first, *others = self.table.columns
        numbered = _ROW_NUMBERS.fullmatch(first) and all(map(str.isdecimal, filter(None, self.table[first])))
        named = any(names_ids(name) and any(map(is_word, self.table[name])) for name in others)
        return others if numbered and named else [first, *others]

    def overlap(self, samples: Sequence[str], altered: bool = True) -> int:
        """How many of the samples the sheet has."""
        return len(samples) if self.positional else self._id_column(samples, altered)[1]

    def _ids(self, column: str) -> list[str]:
        return [name for name in dict.fromkeys(self.table[column]) if name]

    def _id_column(self, samples: Sequence[str], altered: bool = True) -> tuple[str, int]:
        """The column with most of the samples, and their number. Altered ids count if few are there whole."""
        keys = set(map(fold, samples))
        exact = {
            name: len(keys.intersection(map(fold, set(self.table[name].tolist()))))
            for name in self._id_headings
        }
        shared = exact
        if altered and 2 * max(exact.values()) < len(keys):
            shared = {
                name: sum(at >= 0 for at in match_patients(samples, self._ids(name), name)) for name in exact
            }

        def merit(name: str) -> tuple[int, int, bool, bool, bool]:
            return (
                shared[name],
                exact[name],
                names_samples(name),
                names_ids(name),
                bool(keys) and name != ROW_NAMES,
            )

        column = max(exact, key=merit)
        return column, shared[column]

    def indexed(self, samples: Sequence[str] = (), column: str | None = None) -> pd.DataFrame:
        """One row for each id. Given `samples`, the rows of other ids need not agree."""
        if self.positional:
            return self.table
        column, table = column or self._id_column(samples)[0], self.table
        if fold(table[column].iloc[-1] or table.iloc[-1, 0]) in TOTALS:
            note(f"{self.path}, line {table.index[-1]}: a row of totals was skipped.")
            table = table.iloc[:-1]
        nameless = table.index[table[column] == ""]
        if len(nameless):
            note(f"{self.path}: {counted(len(nameless), 'row')} with no id skipped, from line {nameless[0]}.")
            table = table.drop(index=nameless)
        table = table.drop_duplicates()
        if not table[column].is_unique:
            table = self._merge_rows(table, column, samples)
        return table.set_index(column).rename_axis("sample")

    def _merge_rows(self, table: pd.DataFrame, column: str, samples: Sequence[str]) -> pd.DataFrame:
        """A cell is what the rows of its id agree on, and empty if they disagree."""
        for heading in filter(_PRIMARY.fullmatch, table.columns):
            says = table[heading].map(fold)
            table = table[(says != "false") | ~(says == "true").groupby(table[column]).transform("any")]
        ids = self._ids(column)
        wanted = {ids[at] for at in match_patients(samples, ids, column) if at >= 0} if samples else set(ids)
        cells, lines, clashes = table.to_numpy(), table.index, {}
        merged = {}
        for name, rows in table.groupby(column, sort=False).indices.items():
            merged[lines[rows[0]]] = row = cells[rows[0]].copy()
            for at, heading in enumerate(table.columns if len(rows) > 1 else ()):
                answers = {fold_label(cell): cell for cell in cells[rows[::-1], at] if not is_unknown(cell)}
                row[at] = "".join(answers.values()) if len(answers) < 2 else ""
                if len(answers) > 1 and name in wanted:
                    if self.used(heading):
                        raise InputError(
                            f"{self.path}: column {column!r} has {name!r} more than once (lines "
                            f"{', '.join(map(str, lines[rows[:5]]))}), with different {heading!r}. The sheet "
                            "needs a column of sample ids, and one answer for each sample."
                        )
                    clashes[heading] = True
        if wanted:
            differing = f", and left empty where they differ: in {listing(clashes)}" if clashes else ""
            note(f"{self.path}: the rows of one {column!r} are merged{differing}.")
        return pd.DataFrame(list(merged.values()), list(merged), table.columns, dtype=object).sort_index()

    def matched(self, samples: Sequence[str], origin: object, shared: bool = False) -> pd.DataFrame:
        """One row for each of `samples`, which come from `origin`; empty where the sheet has none.

        A sheet that is `shared` with other files is expected to have other samples.
        """
        rows, absent, ids = self.rows_for(samples, origin)
        if absent:
            warn(
                f"{self.path} has no row for {counted(len(absent), 'sample')} of {origin}: "
                f"{listing(absent)}.{explain_unmatched(absent, ids)}"
            )
        spare = len(ids) - len(samples) + len(absent)
        if spare > 0 and not shared:
            note(f"{self.path}: {counted(spare, 'row')} for samples that are not in {origin}.")
        return rows

    def rows_for(self, samples: Sequence[str], origin: object) -> tuple[pd.DataFrame, list[str], list[str]]:
        """The rows as `matched` gives them, the samples that have none, and the sheet's own ids."""
        index = pd.Index(samples, name="sample")
        if self.positional:
            if len(self.table) != len(samples):
                raise InputError(
                    f"{self.path} has {len(self.table)} labels, but {origin} has {len(samples)} samples. "
                    "A CLS file labels every sample, in order."
                )
            return self.table.set_axis(index), [], []
        column = self._id_column(samples)[0]
        table = self.indexed(samples, column)
        ids = table.index.tolist()
        rows = match_patients(samples, ids, column)
        absent = [sample for sample, row in zip(samples, rows, strict=True) if row < 0]
        if len(absent) == len(samples):
            raise InputError(
                f"No column of {self.path} holds the sample ids of {origin}, which are "
                f"{listing(samples, 3)}. The sheet has {listing(ids, 3) or 'none'}."
                f"{explain_unmatched(absent, ids)} Use the same ids in both, give several sheets in the "
                "order of their files, or check `orientation=`."
            )
        tumours = (row for sample, row in zip(samples, rows, strict=True) if not is_normal_barcode(sample))
        if shared := repeated(ids[row] for row in tumours if row >= 0):
            table = table.assign(**{column: ids})
            warn(
                f"{origin} has several samples of {counted(len(shared), 'patient')} ({listing(shared)}), and "
                f"each takes its patient's row of {self.path}. To allow for the repeats, give "
                f"{column!r} to `groups=`."
            )
        elif altered := describe_altered(samples, ids, rows):
            note(f"{origin} and {self.path}: {altered}.")
        return table.reset_index(drop=True).reindex(rows, fill_value="").set_axis(index), absent, ids


def open_sheet(
    path: str | Path,
    encoding: str | None = None,
    expected: Collection[str] = (),
    used: Callable[[str], bool] | None = None,
) -> Sheet:
    """By default, the columns that are `used` are those `expected`."""
    used = used or among(expected)
    with open_source(path, encoding) as source:
        match source.kind:
            case "cls":
                return Sheet(source.path, gct.read_cls(source), used, positional=True)
            case "series":
                table = geo.read_series_sheet(source)
            case "soft" if not geo.is_data_set(source):
                table = geo.read_family_sheet(source)
            case "table" | "workbook":
                table = read_table(read_rows(source), expected, used)
            case "r" | "arrow":
                from fastbvs.io.formats.r_data import read_r_table

                table = read_r_table(source, "samples")
            case _:
                table = read_source(source, "auto", None, Expected()).sheet
                table = table.drop(columns="sample", errors="ignore").reset_index()
        return Sheet(source.path, table, used)


def read_random_designs(paths: Sequence[Path], samples: pd.Index) -> dict[str, pd.DataFrame]:
    """Each table in the order of `samples`, under its file's name up to the first dot."""
    designs = {}
    for path in paths:
        name, sheet = path.name.partition(".")[0], read_sheet(path, samples.tolist())
        if name in designs:
            raise InputError(f"Two random designs are called {name!r}. Rename {path}.")
        columns = {
            column: to_numbers(cells.tolist(), samples.tolist(), f"{path}, column {column!r}", None)
            for column, cells in sheet.drop(columns=ROW_NAMES, errors="ignore").items()
        }
        designs[name] = pd.DataFrame(columns, samples)
    return designs
