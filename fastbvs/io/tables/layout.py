"""A plain table of numbers, as people save it: which columns hold its ids, its text and its values."""

import re
from collections import Counter
from dataclasses import replace
from itertools import dropwhile

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.expression import Expected, Matrix
from fastbvs.io.tables.delimited import MAGE_TAB, Rows, find_header, is_aside, split
from fastbvs.io.tables.matrix import Layout, other_id_column, read_body
from fastbvs.io.tables.quantities import by_affix, of_one_sample, one_column_a_sample, with_header
from fastbvs.io.text.headings import COMPANION, about_features, fixed_columns
from fastbvs.io.text.labels import (
    MISSING_NUMBER,
    fold,
    names_features,
    names_ids,
    names_samples,
    repeated,
)
from fastbvs.io.text.numbers import is_word, looks_numeric
from fastbvs.phrases import listing

_SAMPLED_CELLS = 30_000  # enough rows to tell text from numbers, yet cheap when rows are very long
_OUTER = 30  # columns at either end, where those that describe the features stand
_FRACTION = re.compile(r"[.,]\d*[1-9]\d*$|[eE]-")


def read_matrix(rows: Rows, expected: Expected, orientation: str, decimal: str | None = None) -> Matrix:
    """Read a matrix. The columns of `expected` are kept as text even if they hold numbers."""
    rows = with_header(rows)
    at = find_header(rows, numeric=True)
    number, heading = rows.head[at]
    below = [line for line in rows.head[at + 1 :] if not is_aside(line[1])]
    header = split(heading.removeprefix("#"))
    second: list[str] = []
    while below and _is_second_header(below[0][1], len(header)):
        number, text = below.pop(0)
        second = second or split(text)
        note(f"{rows.path}: line {number}, a further header with no numbers, was skipped.")
    if not below:
        raise InputError(f"{rows.path} has a header but no rows of values. Export it again.")
    sample = [split(text) for _, text in below[: max(5, _SAMPLED_CELLS // max(1, len(header)))]]
    layout = _lay_out(rows, header, sample, {fold(name) for name in expected.columns})
    by_feature = orientation == "features-in-rows" or (
        orientation == "auto" and _by_feature(rows, layout, sample, expected)
    )
    narrowed = _narrow(rows, layout, sample, second, expected) if by_feature else layout
    cells = rows.source.cells_below(number, len(narrowed.numbers))
    limits.check_limit(rows.path, cells, *limits.most_values())
    body = dropwhile(lambda line: line[0] <= number, rows.lines)
    matrix = read_body(rows.path, body, narrowed, cells, decimal, semicolons=rows.delimiter == ";")
    headed = MAGE_TAB.fullmatch(fold(matrix.corner)) or (second and names_features(second[0]))
    matrix.by_feature = narrowed.numbers != layout.numbers or narrowed.header != layout.header or bool(headed)
    return matrix


def at_both_ends(count: int) -> list[int]:
    """The first and the last of so many positions."""
    return [*range(min(count, _OUTER)), *range(max(_OUTER, count - _OUTER), count)]


def _is_second_header(text: str, width: int) -> bool:
    """A row of units or of kinds of value. A row of data may have no numbers either, but it has gaps."""
    cells = split(text)
    if text.startswith("\t"):
        return not any(map(looks_numeric, cells))
    return (
        len(cells) >= max(2, width)
        and is_word(cells[-1])
        and all(is_word(cell) or not cell for cell in cells)
    )


def _by_feature(rows: Rows, layout: Layout, sample: list[list[str]], expected: Expected) -> bool:
    """Whether the header alone shows that the rows are features."""
    corner = layout.header[layout.ids]
    if names_features(corner) or MAGE_TAB.fullmatch(fold(corner)):
        return True
    names = [layout.header[layout.numbers[at]] for at in at_both_ends(len(layout.numbers))]
    if len(expected.listed(names)) > 1:
        return True
    if names_samples(corner):
        return False
    if 3 * sum(bool(COMPANION.search(name)) for name in names) > len(names):
        return True
    ids = [row[layout.ids] for row in sample[:50] if len(row) > layout.ids]
    quantities = of_one_sample(rows.path, layout, expected) or by_affix(layout, expected)
    return bool(quantities) and 2 * len(expected.listed(ids)) <= len(ids)


def _narrow(
    rows: Rows, layout: Layout, sample: list[list[str]], second: list[str], expected: Expected
) -> Layout:
    """Keep the samples' values apart from the other columns of a table that has features in its rows.

    This cannot wait for the numbers, since such a column need not parse: chromosome 22 is followed by X.
    """
    header = layout.header
    ends = [layout.numbers[at] for at in at_both_ends(len(layout.numbers))]
    whole = {
        header[at]: not any(_FRACTION.search(row[at]) for row in sample[:50] if at < len(row))
        for at in ends
        if not COMPANION.search(header[at]) or header.count(header[at]) == 1
    }
    about = set(about_features(whole))
    listed = expected.listed(header) if about else set()
    if len(listed) > len(about):
        about -= listed
    numbers = [at for at in layout.numbers if header[at] not in about] or layout.numbers
    text = sorted({*layout.text, *layout.numbers} - set(numbers))
    other = other_id_column([header[at] for at in text])
    layout = replace(layout, numbers=numbers, text=text, other_ids=None if other is None else text[other])
    if second:
        second = second + [""] * len(header)
    return one_column_a_sample(rows.path, layout, second, expected)


def _lay_out(rows: Rows, header: list[str], sample: list[list[str]], as_text: set[str]) -> Layout:
    path = rows.path
    if fixed := fixed_columns(header):
        ids, first = fixed
        return Layout(header, ids, list(range(first, len(header))), [at for at in range(first) if at != ids])
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if header and len(header) == width - 1 and header[0]:
        second_is_text = any(len(row) > 1 and is_word(row[1]) for row in sample)
        if second_is_text or not names_ids(header[0]):
            note(
                f"{path}: the header is one cell short, as R writes it, so the first column is taken as ids."
            )
            header = ["", *header]
    sample = [row[: len(header)] + [""] * (len(header) - len(row)) for row in sample]
    columns = list(zip(*sample, strict=True))
    used = [at for at, column in enumerate(columns) if header[at] or any(column)]
    asked = {at for at in used if fold(header[at]) in as_text} if as_text else set()
    wordy = {at for at in used if _is_text(columns[at])}
    if len(used) < 2:
        raise InputError(f"{path} needs a column of ids and at least one of numbers, each with a heading.")
    ids = _find_ids(rows, header, columns, used, wordy - asked)
    if ids in asked and ids not in wordy:
        raise InputError(f"{path} has no column of ids before {header[ids]!r}. Add one, headed 'sample'.")
    if ids != used[0] and not header[used[0]]:
        del used[0]  # the row numbers that R and pandas write
    text = sorted((wordy | asked) - {ids})
    numbers = sorted(set(used) - {ids, *text})
    if not numbers:
        raise InputError(
            f"{path} has no column of numbers beside its ids; its columns are {listing(header)}."
        )
    if unnamed := [at + 1 for at in numbers if not header[at]]:
        raise InputError(f"{path}: column {unnamed[0]} has values but no heading. Name it or remove it.")
    if twice := [name for name in repeated(header[at] for at in text) if fold(name) in as_text]:
        raise InputError(f"{path}: more than one column is called {listing(twice)}. Rename or remove one.")
    return Layout(header, ids, numbers, text)


def _is_text(column: tuple[str, ...]) -> bool:
    if looks_numeric(column[0]) and looks_numeric(column[-1]):
        return False
    return sum(map(is_word, column)) > sum(map(looks_numeric, column))


def _find_ids(
    rows: Rows, header: list[str], columns: list[tuple[str, ...]], used: list[int], wordy: set[int]
) -> int:
    """The first column, unless it holds measurements or row numbers and another holds the ids."""
    first = used[0]
    cells = columns[first]
    if names_ids(header[first]):
        return first
    distinct = [at for at in sorted(wordy) if not repeated(columns[at])]
    named = [at for at in sorted(wordy) if names_ids(header[at])]
    if first in wordy:
        return named[0] if named and header[first] and first not in distinct else first
    counting = any(cells == tuple(map(str, range(one, one + len(cells)))) for one in (0, 1))
    if not header[first]:
        return (named or distinct)[0] if counting and (named or distinct) else first
    whole = all(cell.isdecimal() or is_word(cell) or cell.lower() in MISSING_NUMBER for cell in cells)
    if named or (distinct and not whole):
        return (named or distinct)[0]
    if whole:
        return first
    raise InputError(
        f"{rows.path}: the first column, {header[first]!r}, holds values such as {cells[0]!r}, not ids. "
        "Add a first column of ids, headed 'feature' or 'sample'."
    )
