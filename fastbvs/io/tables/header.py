"""Which line of a plain table is its header, among the titles, comments and further headers around it."""

import re
from collections import Counter
from collections.abc import Collection

from fastbvs.errors import InputError, note, warn
from fastbvs.io.tables.delimited import Rows, is_comment, split
from fastbvs.io.text.labels import MISSING_NUMBER, fold, names_ids, repeated
from fastbvs.io.text.numbers import is_word, looks_numeric
from fastbvs.phrases import counted

# The first heading of a matrix in MAGE-TAB.
MAGE_TAB = re.compile(r"(hybridi[sz]ation|scan|assay|normali[sz]ation|sample|source|extract)[ ._]?ref")

_JUDGED = 200  # cells of a row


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

    def heads_ids(self, at: int) -> bool:
        cells = self.cells(at)
        return any(names_ids(cell) and cells.count(cell) == 1 for cell in cells[:_JUDGED])

    def choose(self, candidates: list[int], start: int | None) -> int:
        """The best of the rows that could be the header. `start` looks like the first row of data."""
        if start is not None and names_ids(self.cells(start)[0]) and not any(map(self.heads_ids, candidates)):
            return start  # the samples' ids may be numbers themselves
        # One word under every sample says what was measured, whatever stands in the corner.
        varied = [at for at in candidates if len(self.cells(at)) < 3 or len(set(self.cells(at)[1:])) > 1]
        candidates = varied or candidates
        candidates = [at for at in candidates if names_ids(self.cells(at)[0])] or candidates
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
        commented = before >= 0 and self.filled(before) >= width and names_ids(self.cells(before)[0])
        if commented and not names_ids(self.cells(full[1])[0]):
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
