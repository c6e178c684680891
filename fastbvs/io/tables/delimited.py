"""Delimited text, brought to one form: tab-separated lines with no quotes and no empty rows.

Lines stay whole, not lists of cells, because a matrix is handed to NumPy's parser line by line.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.opening import Line, OpenFile, is_blank, look_ahead
from fastbvs.io.text.labels import clean

_TIDY = re.compile(r"[\tA-Za-z0-9_.+-]*")  # a line in which `clean` would change no cell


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
