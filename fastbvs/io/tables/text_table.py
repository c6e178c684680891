"""A plain table of text, such as a sample sheet or an annotation, as people save it."""

from collections.abc import Callable, Collection

import pandas as pd

from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.tables.delimited import Rows, find_header, is_aside, split
from fastbvs.io.text.labels import fold, fold_label, names_ids, repeated
from fastbvs.io.text.numbers import looks_numeric

ROW_NAMES = "row names"


def read_table(
    rows: Rows, expected: Collection[str] = (), used: Callable[[str], object] = lambda _: True
) -> pd.DataFrame:
    """Every cell as text, indexed by line number.

    `expected` headings help to find the header. Columns of one heading must agree only if it is `used`.
    """
    path = rows.path
    keys = {fold(name) for name in expected}
    _refuse_turned(rows, keys)
    start, heading = rows.head[find_header(rows, keys)]
    limits.check_limit(path, rows.source.cells_below(start, len(split(heading))), *limits.most_cells())
    body, size = {}, 0
    for number, text in rows.lines:
        if number > start and text != heading and not is_aside(text):
            size += text.count("\t") + 1
            limits.check_limit(path, size, limits.MAX_TEXT_CELLS, "cells")
            body[number] = split(text)
    if not body:
        raise InputError(f"{path} has a header but no rows. Export it again.")
    header = _complete_header(rows, start, heading, list(body.values()))
    limits.check_limit(path, len(body) * len(header), limits.MAX_TEXT_CELLS, "cells")
    for number, cells in body.items():
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {number}: this row has {len(cells)} cells, but the header has {len(header)}. "
                "Name every column, and put quotes round a value that holds the separator."
            )
        cells += [""] * (len(header) - len(cells))
    table = pd.DataFrame(list(body.values()), index=list(body), columns=header, dtype=object)
    table = table.loc[:, [bool(name) or any(table.iloc[:, at]) for at, name in enumerate(header)]]
    table.columns = [
        name or (f"column {at + 1}" if at else ROW_NAMES) for at, name in enumerate(table.columns)
    ]
    return table if table.columns.is_unique else _merge_columns(rows, table, used)


def _refuse_turned(rows: Rows, expected: set[str]) -> None:
    """A table on its side has the expected headings in its first column, each beside values."""
    for number, text in rows.head[1:]:
        heading, _, rest = text.partition("\t")
        cells = split(rest) if fold(heading) in expected else []
        if len(cells) < 3:
            continue
        above = [split(other) for at, other in rows.head[:20] if at < number]
        are_values = repeated(filter(None, cells)) or all(map(looks_numeric, cells))
        has_ids = any(len(row) >= len(cells) and not repeated(row) for row in above)
        if are_values and has_ids and not any(fold(heading) in map(fold, row) for row in above):
            raise InputError(
                f"{rows.path}, line {number}: {heading!r} starts a row, so the table seems to lie on its "
                "side. Transpose it, so that each sample has a row."
            )


def _merge_columns(rows: Rows, table: pd.DataFrame, used: Callable[[str], object]) -> pd.DataFrame:
    """Columns of one heading become one if they agree. If not, they are numbered, and none keeps the name."""
    columns = {}
    for name in dict.fromkeys(table.columns):
        alike = table.loc[:, table.columns == name]
        answers = [{fold_label(cell): cell for cell in reversed(row) if cell} for row in alike.to_numpy()]
        clash = next((line for line, row in zip(table.index, answers, strict=True) if len(row) > 1), None)
        if clash is None:
            columns[name] = ["".join(row.values()) for row in answers]
        elif used(name):
            raise InputError(
                f"{rows.path}: more than one column is called {name!r}, and they disagree on line {clash}. "
                "Rename one."
            )
        else:
            columns |= {f"{name} ({at})": cells for at, cells in enumerate(alike.to_numpy().T.tolist(), 1)}
    return pd.DataFrame(columns, table.index, dtype=object)


def _complete_header(rows: Rows, number: int, heading: str, body: list[list[str]]) -> list[str]:
    header = split(heading.removeprefix("#"))
    written = heading.count("\t") + 1
    longer = sum(len(cells) == len(header) + 1 for cells in body)
    if header and header[0] and longer > len(body) / 2:
        if written == len(header):
            return [ROW_NAMES, *header]  # R leaves out the heading of the row names
        if not any(map(names_ids, header)):
            raise InputError(
                f"{rows.path}, line {number}: the last column has no heading, so the headings may all be one "
                "cell too far left, as R writes them. Head the column of ids 'sample', and name every column."
            )
    return header + [""] * (min(written, max(map(len, body))) - len(header))
