"""The rows of a plain table, and which of them is its header.

Delimited text is brought to one form: tab-separated lines with no quotes and no empty rows. Lines stay
whole, not lists of cells, because a matrix is parsed many lines at a time.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from fastbvs.errors import InputError, note, warn
from fastbvs.io import limits
from fastbvs.io.opening import Line, OpenFile, is_blank, look_ahead
from fastbvs.io.text.labels import MISSING_NUMBER, clean, fold, names_ids, repeated
from fastbvs.io.text.numbers import is_word, looks_numeric
from fastbvs.phrases import counted

# The first heading of a matrix in MAGE-TAB.
MAGE_TAB = re.compile(r"(hybridi[sz]ation|scan|assay|normali[sz]ation|sample|source|extract)[ ._]?ref")

_JUDGED = 200  # cells of a row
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
        counts = Counter(text.count(mark) for text in texts if mark in text)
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


def find_header(rows: Rows, headings: Collection[str] = (), numeric: bool = False) -> int:
    """The header's position in `rows.head`. `headings` are some that it may have, as `fold` gives them.

    A `numeric` table is a matrix, in which the first numbers show where the data start.
    """
    top = _Top(rows)
    candidates, start = top.above_numbers() if numeric else top.above_text(headings)
    at = top.choose(candidates, start)
    skipped = sum(not is_comment(text) for _, text in rows.head[:at])
    if skipped:
        note(
            f"{rows.path}: the header is on line {rows.head[at][0]}; {counted(skipped, 'line')} above it "
            "skipped."
        )
    return at


class _Top:
    """The first rows of a table. Each is split only when it is looked at, since it may be very long."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.uncommented = [at for at, (_, text) in enumerate(rows.head) if not is_comment(text)]
        self._cells: dict[int, list[str]] = {}

    def cells(self, at: int) -> list[str]:
        if at not in self._cells:
            self._cells[at] = split(self.rows.head[at][1].removeprefix("#")) or [""]
        return self._cells[at]

    def filled(self, at: int) -> int:
        return sum(map(bool, self.cells(at)))

    def starts_with_ids(self, at: int) -> bool:
        return names_ids(self.cells(at)[0])

    def choose(self, candidates: list[int], start: int | None) -> int:
        """The best of the rows that could be the header. `start` looks like the first row of data."""
        named = any(map(self.starts_with_ids, candidates))
        if start is not None and self.starts_with_ids(start) and not named:
            return start  # the samples' ids may be numbers themselves
        # One word under every sample says what was measured, whatever stands in the corner.
        varied = [at for at in candidates if len(self.cells(at)) < 3 or len(set(self.cells(at)[1:])) > 1]
        candidates = varied or candidates
        candidates = [at for at in candidates if self.starts_with_ids(at)] or candidates
        distinct = [at for at in candidates if not repeated(filter(None, self.cells(at)))]
        # A row of data that is all annotation and NA is wordy too.
        gapless = [at for at in distinct if MISSING_NUMBER.isdisjoint(map(str.lower, self.cells(at)[1:]))]
        if gapless:
            return max(gapless, key=lambda at: (len(self.cells(at)) > 1, at))
        return (distinct or candidates)[0]

    def above_numbers(self) -> tuple[list[int], int | None]:
        """The full rows of words above the first row of numbers, and that row if it may be data."""
        rows = self.rows
        width = _usual([rows.head[at][1].rstrip().count("\t") + 1 for at in self.uncommented])
        start = next((at for at in self.uncommented if _has_values(self.cells(at), width)), None)
        if start is None:
            raise InputError(
                f"{rows.path} has no rows of numbers under a header. An expression table has one column of "
                "ids and then numbers, parted by tabs, commas or semicolons; a sample sheet goes with "
                "`sheets=`."
            )
        for at in self.uncommented:
            if at <= start and MAGE_TAB.fullmatch(fold(self.cells(at)[0])):
                return [at], None
        wordy = [at for at in range(start) if _is_wordy(self.cells(at), width)]
        candidates = [at for at in wordy if at in self.uncommented]
        if candidates:
            return candidates, start

        first = self.cells(start)
        if not first[0] or names_ids(first[0]):
            return [start], None
        if start - 1 in wordy and len(self.cells(start - 1)) == width and rows.delimiter != " ":
            return [start - 1], None  # a header that starts with #
        if len(first) == width - 1:
            return [start], None  # R's header, which is one cell short
        if not all(cell.isdecimal() or is_word(cell) for cell in first):
            raise InputError(
                f"{rows.path}, line {rows.head[start][0]}: the values start here, with no header above them. "
                "Add a row that names every column."
            )
        if not any(map(is_word, first[1:])):
            warn(f"{rows.path}: line {rows.head[start][0]} is taken as the header, though it holds numbers.")
        return [start], None

    def above_text(self, headings: Collection[str]) -> tuple[list[int], int | None]:
        """The first row that is as full as the rows of data are, and the next if it may be data."""
        if not self.uncommented:
            raise InputError(f"{self.rows.path} holds only comments. Export it again.")
        width = _usual([self.filled(at) for at in self.uncommented[:100]])
        full = [at for at in self.uncommented[:100] if _is_full(self.cells(at), width)]
        first, before = full[0], full[0] - 1
        near = range(min(len(self.rows.head), first + 4))
        for at in sorted(near, key=lambda at: at not in self.uncommented):
            if self.filled(at) >= width - 1 and any(fold(cell) in headings for cell in self.cells(at)):
                return [at], None
        if len(full) == 1 or any(map(names_ids, self.cells(first))):
            return [first], None

        last = self.cells(first)[-1]
        is_data = looks_numeric(last) or any(self.cells(at)[-1] == last for at in full[1:])
        if width == 2 and before in self.uncommented and is_data:
            return [before], None  # R's header of one cell, which is otherwise taken for a title
        commented = before >= 0 and self.filled(before) >= width and self.starts_with_ids(before)
        if commented and not self.starts_with_ids(full[1]):
            return [before], None  # a header that starts with #
        return [first], full[1]


def _usual(widths: list[int]) -> int:
    """The commonest width. Rows of one cell are titles, unless there are no others."""
    counts = Counter(widths)
    return max(counts, key=lambda width: (width > 1, counts[width], width), default=0)


def _has_values(cells: list[str], width: int) -> bool:
    if len(cells) <= width / 2:
        return False
    cells = cells[-_JUDGED:]
    numbers = sum(map(looks_numeric, cells))
    return numbers > 0 and (looks_numeric(cells[-1]) or 3 * numbers >= sum(map(is_word, cells)))


def _is_wordy(cells: list[str], width: int) -> bool:
    nearly_full = sum(map(bool, cells)) >= max(1, width - 1 - width // 4)
    return nearly_full and sum(map(is_word, cells[:_JUDGED])) >= (2 if width > 2 else 1)


def _is_full(cells: list[str], width: int) -> bool:
    """The heading of the ids may be empty or left out, so one cell fewer will do if the others are there."""
    filled = sum(map(bool, cells))
    return filled >= width or (filled == width - 1 and len(cells) > 1 and all(cells[1:]))
