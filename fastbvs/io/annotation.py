"""Files that say something about each feature: its gene symbol, a number, or just that it is wanted."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io.expression import Expected
from fastbvs.io.expression_file import TOTALS, read_source, report_dates
from fastbvs.io.formats import geo
from fastbvs.io.opening import OpenFile, look_ahead, open_source
from fastbvs.io.tables.delimited import Rows, find_delimiter, is_comment, read_rows, split
from fastbvs.io.tables.text_table import ROW_NAMES, read_table
from fastbvs.io.text.gene_names import SEVERAL, all_names, is_nomenclature
from fastbvs.io.text.headings import read_symbols, symbol_column
from fastbvs.io.text.labels import MISSING, clean, find_column, fold, names_ids, repeated
from fastbvs.io.text.numbers import is_word, looks_numeric, to_numbers
from fastbvs.phrases import listing


def read_annotation(path: str | Path, *, encoding: str | None = None) -> pd.Series:
    """Feature id → gene symbol, from a GEO platform or data set, a GCT file, an R file or a table.

    Features with no symbol are left out. HGNC's table gives every name of a gene its approved symbol.
    """
    with open_source(path, encoding) as source:
        if source.kind in ("table", "workbook"):
            symbols = _symbols_of(source.path, read_table(read_rows(source), used=_names_either))
        elif source.kind in ("r", "arrow"):
            from fastbvs.io.formats.r_data import read_r_table

            symbols = _symbols_of(source.path, read_r_table(source, "features"))
        elif source.kind == "soft" and not geo.is_data_set(source):
            symbols = _symbols_of(source.path, _platform(source))
        else:
            symbols = read_source(source, "auto", None, Expected()).symbols
    if symbols is None:
        raise InputError(f"{path} holds no gene symbols. Give the table of its platform (GPL).")
    # NA is a gene's name as an id, but in a column of symbols it is R's missing value.
    symbols = symbols[[bool(name) and text.lower() not in MISSING for name, text in symbols.items()]]
    if symbols.empty:
        raise InputError(
            f"{path} has no row with both a feature id and a gene symbol. Give another annotation."
        )
    if not symbols.index.is_unique:
        symbols = symbols.groupby(level=0, sort=False).agg(lambda texts: SEVERAL.join(dict.fromkeys(texts)))
    report_dates(path, symbols.tolist())
    return symbols.rename("symbol").rename_axis("feature")


def _platform(source: OpenFile) -> pd.DataFrame:
    head, lines = look_ahead(geo.platform_lines(source))
    if not head:
        raise InputError(f"{source.path}: the platform's table is empty. Give another annotation.")
    return read_table(Rows(source, "\t", head, lines), ["ID"], _names_either)


def _names_either(heading: str) -> bool:
    return names_ids(heading) or symbol_column([heading]) is not None


def _symbols_of(path: Path, table: pd.DataFrame) -> pd.Series:
    if is_nomenclature(table):
        return all_names(table)
    heading = symbol_column(table.columns)
    if heading is None or table.shape[1] < 2:
        raise InputError(
            f"{path} needs a column of feature ids and one headed 'symbol'. It has "
            f"{listing(table.columns, 20)}."
        )
    symbols = read_symbols(heading, table[heading].tolist())
    return pd.Series(symbols, table[_id_column(table.drop(columns=heading))].tolist(), dtype=object)


def _id_column(table: pd.DataFrame) -> str:
    def merit(name: str) -> tuple[bool, bool, bool]:
        telling = re.match(r"feature|probe|id(_ref)?$", fold(name))
        counts = name == ROW_NAMES and table[name].iloc[0] in ("0", "1")
        return bool(telling), name == ROW_NAMES and not counts, names_ids(name)

    return max(table.columns, key=merit)


def read_feature_values(
    path: str | Path, column: str | None = None, *, encoding: str | None = None, decimal: str | None = None
) -> pd.Series:
    """Feature id → number, from a table of ids and one column of numbers. The header is optional."""
    with open_source(path, encoding) as source:
        if source.kind not in ("table", "workbook"):
            raise InputError(f"{path} should be a plain table, of feature ids and one column of numbers.")
        rows = read_rows(source)
        first = next((split(text) for _, text in rows.head if not is_comment(text)), [])
        if len(first) == 2 and looks_numeric(first[1]) and not names_ids(first[0]) and first[0]:
            rows = rows.under("feature\tvalue")
        table = read_table(rows, [column] if column else ())
    ids = _id_column(table)
    table = table[[bool(name) and fold(name) not in TOTALS for name in table[ids]]]
    if column is None:
        numeric = [
            name
            for name, cells in table.drop(columns=[ids, ROW_NAMES], errors="ignore").items()
            if sum(map(looks_numeric, cells)) >= max(1, sum(map(is_word, cells)))
        ]
        if len(numeric) != 1:
            raise InputError(
                f"{path} should have one column of numbers beside its ids, but has "
                f"{listing(numeric) or 'none'}."
            )
        column = numeric[0]
    column, names = find_column(column, list(table.columns), path), table[ids].tolist()
    if twice := repeated(names):
        raise InputError(f"{path} lists {listing(twice)} more than once. Keep one row for each feature.")
    decimal = decimal or ("comma" if rows.delimiter == ";" and "," in "".join(table[column]) else None)
    values = to_numbers(table[column].tolist(), names, f"{path}, column {column!r}", decimal)
    series = pd.Series(values, pd.Index(names, name="feature"), name=column)
    if series.isna().any():
        raise InputError(
            f"{path} has no value for {listing(series.index[series.isna()])}. Fill or remove them."
        )
    report_dates(path, names)
    return series


def read_feature_ids(path: str | Path, known: list[str], *, encoding: str | None = None) -> list[str]:
    """The ids in a list, one to a line, or the features of any expression file or table.

    `known` are the features at hand, which tell where in a table the ids are.
    """
    with open_source(path, encoding) as source:
        if source.kind == "soft" and not geo.is_data_set(source):
            return _platform(source).iloc[:, 0].tolist()
        if source.kind not in ("table", "workbook"):
            return read_source(source, "auto", None, Expected()).values.columns.tolist()
        keys = set(map(fold, known))
        if source.kind == "table" and find_delimiter(source.head) is None:
            whole = [clean(clean(text).strip('"')) for _, text in source.lines if not is_comment(text)]
            parted = [clean(word.strip('"')) for text in whole for word in text.split()]
            options = [whole, parted]
        else:
            # Only ids are needed, so the numbers of a large matrix are not parsed.
            rows = read_rows(source)
            top = [split(text) for _, text in rows.head[:20]]
            leading = [text.split("\t", 3)[:3] for _, text in rows.lines if not is_comment(text)]
            options = [[clean(row[at]) for row in leading if len(row) > at] for at in range(3)] + top
    best = max(options, key=lambda names: len(keys & set(map(fold, names))))
    ids = [name for name in dict.fromkeys(best) if name]
    if ids and fold(ids[0]) not in keys and names_ids(ids[0]):
        del ids[0]
    note(f"{path} lists {len(ids)} features.")
    return ids


def read_gene_list(path: Path, encoding: str | None = None) -> pd.Series:
    """Gene → weight, from a table with one column of numbers; or → NaN, from a list of genes alone."""
    with open_source(path, encoding) as source:
        parted = source.kind == "workbook" or (source.kind == "table" and find_delimiter(source.head))
        below = read_rows(source).head[1:] if parted else []
    if any(looks_numeric(cell) for _, text in below for cell in split(text)):
        weights = read_feature_values(path, encoding=encoding)
        if not ((weights % 1 == 0).all() and weights.max() > 100):  # as Entrez ids beside the symbols are
            return weights
        return weights * np.nan
    return pd.Series(np.nan, read_feature_ids(path, [], encoding=encoding))
