"""Delimited text, brought to one form: tab-separated lines with no quotes and no empty rows.

Lines stay whole, not lists of cells, because a matrix is handed to NumPy's parser line by line.
"""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.opening import Line, OpenFile, is_blank, look_ahead
from fastbvs.io.text.labels import clean, fold, fold_label, names_ids, repeated
from fastbvs.io.text.numbers import looks_numeric
from fastbvs.phrases import counted

_TIDY = re.compile(r"[\tA-Za-z0-9_.+-]*")  # a line in which `clean` would change no cell

ROW_NAMES = "row names"


@dataclass
class Rows:
    """`head` repeats the first of `lines`. `delimiter` is the one that the file had."""

    source: OpenFile
    delimiter: str
    head: list[Line]
    lines: Iterator[Line]

    @property
    def path(self) -> Path:
        return self.source.path

    def under(self, header: str) -> "Rows":
        """The same rows, for a file that has no header of its own."""
        return Rows(self.source, self.delimiter, [(0, header), *self.head], chain([(0, header)], self.lines))


def read_rows(source: OpenFile, one_line_rows: bool = False) -> Rows:
    """With `one_line_rows`, a quote that its own cell does not close is only a character."""
    if source.kind == "workbook":
        delimiter, lines = "\t", source.lines
    else:
        delimiter = find_delimiter(source.head) or " "
        lines = _tabbed(source.path, source.lines, delimiter, one_line_rows)
    head, lines = look_ahead(line for line in lines if not is_blank(line[1]))
    if not head:
        raise InputError(f"{source.path} is empty. Export it again.")
    widest = max(text.count("\t") + 1 for _, text in head)
    limits.check_limit(source.path, widest, limits.MAX_COLUMNS, "columns")
    return Rows(source, delimiter, head, lines)


def split(text: str) -> list[str]:
    """The tidied cells of a line, without the empty ones at its end."""
    text = text.rstrip("\t ")
    cells = text.split("\t")
    if not _TIDY.fullmatch(text):
        cells = list(map(clean, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def unquote(cell: str) -> str:
    """For the formats that do not escape the quotes inside a value, where a CSV parser would go wrong."""
    cell = cell.strip()
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


def is_comment(text: str) -> bool:
    return text.lstrip().startswith(("#", "```"))


def is_aside(text: str) -> bool:
    """Whether a line among the data is a comment. An id may start with # too, but has values beside it."""
    return is_comment(text) and "\t" not in text.strip()


def find_delimiter(head: list[Line]) -> str | None:
    """The mark that parts most lines most evenly. Commas come last, as they may be decimal ones."""
    if declared := re.match(r'"?sep=(.)', head[0][1], re.IGNORECASE):
        return declared[1]
    texts = [re.sub(r'"[^"]*"', "", text) for _, text in head if not is_comment(text)][:60]
    scores = {}
    for mark in "\t;,":
        counts = Counter(count for text in texts if (count := text.count(mark)))
        if mark == "\t" and counts.total() > len(texts) / 2:
            return mark
        if counts and counts.total() >= len(texts) / 3:
            scores[mark] = counts.total() + max(counts.values())
    return max(scores, key=lambda mark: scores[mark]) if scores else None


def _tabbed(path: Path, lines: Iterator[Line], delimiter: str, one_line_rows: bool) -> Iterator[Line]:
    def retab(text: str) -> str:
        if delimiter == " ":
            return re.sub(r"\s+", "\t", text)
        return text if delimiter == "\t" else text.replace("\t", " ").replace(delimiter, "\t")

    for number, text in lines:
        if number == 1 and re.match(r'"?sep=', text, re.IGNORECASE):
            continue
        if delimiter == " ":
            text = text.strip()
        if '"' not in text or (text.startswith("#") and text.count('"') % 2):
            yield number, retab(text)
            continue
        if one_line_rows and delimiter == "\t":
            yield number, "\t".join(unquote(cell).replace('""', '"') for cell in text.split("\t"))
            continue
        # Mostly just the id is quoted, so the rest of the line can be spared the slow parser.
        closed = text.count('"') % 2 == 0
        cut = text.find(delimiter, text.rfind('"')) if closed else -1
        quoted, rest = (text, "") if cut < 0 else (text[:cut], text[cut:])
        pieces = chain([quoted + "\n"], () if closed else (more + "\n" for _, more in lines))
        try:
            cells = next(csv.reader(pieces, delimiter=delimiter, skipinitialspace=True, strict=not closed))
        except csv.Error:
            raise InputError(
                f"{path}, line {number}: a quote is never closed. Close it or remove it."
            ) from None
        yield number, "\t".join(cell.replace("\t", " ").replace("\n", " ") for cell in cells) + retab(rest)


def read_table(
    rows: Rows, expected: Collection[str] = (), used: Callable[[str], object] = lambda _: True
) -> pd.DataFrame:
    """Every cell as text, indexed by line number.

    `expected` headings help to find the header. Columns of one heading must agree only if it is `used`.
    """
    path = rows.path
    keys = {fold(name) for name in expected}
    _refuse_turned(rows, keys)
    at = _find_header(rows, keys)
    start, heading = rows.head[at]
    if skipped := [text for _, text in rows.head[:at] if not is_comment(text)]:
        note(f"{path}: the header is on line {start}; {counted(len(skipped), 'line')} above it skipped.")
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
        if fold(heading) not in expected or len(cells := split(rest)) < 3:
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


def _find_header(rows: Rows, expected: set[str]) -> int:
    """The position in `rows.head` of the first row that is as full as the rows of data are."""
    cells = [split(text.removeprefix("#")) for _, text in rows.head[:100]]
    plain = [at for at, (_, text) in enumerate(rows.head[:100]) if not is_comment(text)]
    if not plain:
        raise InputError(f"{rows.path} holds only comments. Export it again.")
    filled = [sum(map(bool, row)) for row in cells]
    counts = Counter(filled[at] for at in plain)
    usual = max(counts, key=lambda count: (count > 1, counts[count], count))
    # The heading of the ids may be empty or left out, so one cell fewer will do if the others are all there.
    full = [
        at
        for at in plain
        if filled[at] >= usual or (filled[at] == usual - 1 and all(cells[at][1:]) and len(cells[at]) > 1)
    ]
    near = range(min(len(cells), full[0] + 4))
    for at in sorted(near, key=lambda at: at not in plain):
        if filled[at] >= usual - 1 and expected & set(map(fold, cells[at])):
            return at
    if len(full) > 1 and not any(map(names_ids, cells[full[0]])):
        before, last = full[0] - 1, cells[full[0]][-1]
        is_data = looks_numeric(last) or any(cells[at][-1] == last for at in full[1:])
        if usual == 2 and before in plain and is_data:
            return before  # R's header of one cell, which is otherwise taken for a title
        if names_ids(cells[full[1]][0]):
            return full[1]
        if before >= 0 and filled[before] >= usual and names_ids(cells[before][0]):
            return before  # a header that starts with #
    return full[0]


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
