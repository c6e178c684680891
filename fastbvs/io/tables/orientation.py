"""Which way round a plain table is, and which of its columns of numbers are not samples."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from fastbvs.errors import InputError, note, warn
from fastbvs.io.expression import Expected, Expression, Matrix, from_feature_rows, text_frame, value_frame
from fastbvs.io.tables.layout import at_both_ends
from fastbvs.io.text.headings import about_features, control_rows, symbol_column
from fastbvs.io.text.ids import id_kind
from fastbvs.io.text.labels import fold, names_features, names_samples
from fastbvs.io.text.numbers import is_word
from fastbvs.phrases import listing

_LONG_COLUMNS = 5  # of numbers

_JUDGED = 2000  # features
_FEWEST = 6  # features; fewer may be whole by chance
_FEWEST_CORRELATED = 100
_FAR = 5  # times the samples' usual size


def as_expression(path: Path, matrix: Matrix, orientation: str, expected: Expected) -> Expression:
    """Bring a table to samples × features."""
    _check_first_column(path, matrix, expected)
    _refuse_long(path, matrix)
    if orientation == "auto":
        orientation = "features-in-rows" if matrix.by_feature else _orient(path, matrix, expected)
    if orientation == "samples-in-rows":
        if matrix.text:
            note(f"{path}: taken as describing the samples, not as features: {listing(matrix.text)}.")
        values = value_frame(matrix.values, matrix.rows, matrix.columns)
        sheet = text_frame(matrix.text, matrix.rows)
        return _drop_non_samples(Expression(path, values, sheet, layer=matrix.layer), expected)
    if matrix.text:
        note(f"{path}: taken as describing the features, not as samples: {listing(matrix.text, 10)}.")
    expression = from_feature_rows(path, matrix, symbols=symbol_column(matrix.text))
    return _drop_non_samples(replace(expression, controls=control_rows(matrix.text, matrix.rows)), expected)


def _orient(path: Path, matrix: Matrix, expected: Expected) -> str:
    """Weigh the evidence, the strongest first. Each piece is positive if samples are in the rows."""

    def in_rows(candidates: Collection[Collection[str]]) -> float:
        """By how much the rows are more like one of these lists of ids than the columns are."""
        known = [set(map(fold, set(names))) for names in candidates if len(names)]
        return _overlap(matrix.rows, known) - _overlap(matrix.columns, known) if known else 0.0

    def in_sheet(names: list[str]) -> bool:
        """Whether most are samples of the sheet in another form. Features fail this on their first few."""
        return 2 * len(replace(expected, samples=worded).listed(names[:50], altered=True)) > len(names[:50])

    corner = names_samples(matrix.corner) - names_features(matrix.corner)
    # Whole numbers are also Entrez ids, ages and days, so a corner that names genes counts for more.
    worded = [ids for ids in expected.samples if corner >= 0 or any(map(is_word, ids))]
    lean = (
        in_rows(worded)
        or len(set(map(fold, expected.columns)) & set(map(fold, matrix.text)))
        or -in_rows([expected.features])
        or in_sheet(matrix.rows) - in_sheet(matrix.columns)
        # The corner names the ids below it, except in Xena's files, where it names those beside it.
        or min(corner, 0)
        or _like_samples(matrix.rows) - _like_samples(matrix.columns)
    )
    shape = len(matrix.columns) - len(matrix.rows)
    guess = "samples-in-rows" if (lean or corner or shape) > 0 else "features-in-rows"
    if not lean and (not corner or shape <= 0):
        reason = f"its corner {matrix.corner!r} and despite its shape" if corner else "its shape"
        note(
            f"{path}: read as {guess}, from {reason} of {len(matrix.rows)} rows and {len(matrix.columns)} "
            "columns. If that is wrong, set `orientation=`."
        )
    return guess


def _overlap(names: list[str], known: list[set[str]]) -> float:
    """The Jaccard index of the names with the known list that is most like them."""
    keys = set(map(fold, names))
    return max(len(keys & other) / len(keys | other) for other in known)


def _like_samples(names: Sequence[str]) -> int:
    kind = id_kind(names)
    if kind is None:
        return 0
    return 1 if kind == "sample ids" else -1


def _refuse_long(path: Path, matrix: Matrix) -> None:
    """A long ("tidy") table has a row for nearly every pair of its ids and the labels of another column."""
    rows, count = matrix.rows, len(set(matrix.rows))
    if len(matrix.columns) > _LONG_COLUMNS or 2 * count > len(rows):
        return
    for heading, cells in matrix.text.items():
        if count > 1 and len(set(zip(rows, cells, strict=True))) == len(rows) > count * len(set(cells)) / 2:
            raise InputError(
                f"{path} is a long table, with a row for each pair of {matrix.corner!r} and {heading!r}. "
                "Give each sample a column, with pivot_wider in R or pivot in pandas."
            )


def _check_first_column(path: Path, matrix: Matrix, expected: Expected) -> None:
    """Whole numbers pass for ids, so a table of counts with no ids would lose its first column."""
    corner = matrix.corner
    if not corner or names_samples(corner) or names_features(corner):
        return
    if not all(name.isdecimal() or not re.search("[^\\W\\d]", name) for name in matrix.rows[:200]):
        return
    names = [corner, *matrix.columns[:50]]
    listed = expected.listed(names) or expected.listed(names, altered=True)
    remedy = "Add a first column of ids, headed 'feature' or 'sample'."
    if corner in listed and len(listed) > 1:
        raise InputError(f"{path}: the first column, {corner!r}, is a sample of the sheet, not ids. {remedy}")
    if corner in expected.features:
        raise InputError(f"{path}: the first column, {corner!r}, is a feature, not ids. {remedy}")
    if len({re.sub(r"\d+", "0", name) for name in names}) == 1:
        warn(
            f"{path}: the numbers under {corner!r} are taken as ids, though it is headed like the rest. "
            f"{remedy}"
        )


def _drop_non_samples(expression: Expression, expected: Expected) -> Expression:
    """They are told by their heading, or by their values. What a sheet lists as a sample always stays."""
    frame = expression.values
    names, step = frame.index.tolist(), max(1, frame.shape[1] // _JUDGED)
    places = at_both_ends(len(names))
    block = frame.to_numpy()[places, ::step]
    block[~np.isfinite(block)] = 0
    ends = {names[at]: values for at, values in zip(places, block, strict=True)}
    whole = {name: _is_whole(values) for name, values in ends.items()}
    named = about_features(whole)
    others = {name: values for name, values in ends.items() if name not in named}
    odd = _unlike_the_rest(others) if len({whole[name] for name in others}) > 1 else []
    if all(whole[name] for name in others):
        odd = _unrelated(others)
    if not named and not odd:
        return expression
    listed = expected.listed(names)
    named = [name for name in named if name not in listed]
    odd = [name for name in odd if name not in listed]
    kept = ~frame.index.isin([*named, *odd])
    if not kept.any():
        return expression
    if named:
        note(f"{expression.path}: taken as describing the features, not as samples: {listing(named, 10)}.")
    if odd:
        warn(
            f"{expression.path}: left out as not samples: {listing(odd)}, with whole numbers quite unlike "
            "the other columns. If they are samples, list them in a sheet."
        )
    values = value_frame(frame.to_numpy()[kept], frame.index[kept], frame.columns)
    return replace(expression, values=values, sheet=expression.sheet[kept])


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def _unlike_the_rest(columns: dict[str, np.ndarray]) -> list[str]:
    """The first and the last columns, while they hold large whole numbers and all between have fractions."""
    sizes = {name: np.abs(values[values != 0]) for name, values in columns.items()}
    whole = [len(size) >= _FEWEST and _is_whole(size) for size in sizes.values()]
    if all(whole) or not any(whole):
        return []
    names, start, stop = list(sizes), whole.index(False), len(whole) - whole[::-1].index(False)
    between = np.concatenate([sizes[name] for name in names[start:stop]])
    if (
        any(whole[start:stop])
        or stop - start < sum(whole)
        or 2 * np.count_nonzero(between % 1) <= len(between)
    ):
        return []
    return [
        name for name in names[:start] + names[stop:] if np.median(sizes[name]) > _FAR * np.median(between)
    ]


def _unrelated(columns: dict[str, np.ndarray]) -> list[str]:
    """Among counts, the first and the last columns, while they have no zeros and ignore the genes' levels.

    Samples agree closely on which genes are abundant. One that failed does not, but it is full of zeros.
    """
    names = list(columns)
    if len(names) < 4 or len(columns[names[0]]) < _FEWEST_CORRELATED:
        return []
    if not any((columns[name] > 0).all() for name in (names[0], names[-1])):
        return []
    logs = np.log1p(np.abs(list(columns.values())))
    with np.errstate(all="ignore"):
        agreement = np.nan_to_num(np.corrcoef(np.median(logs, axis=0), logs)[0, 1:])
    if np.median(agreement) < 0.8:
        return []
    odd = {
        name
        for name, value in zip(names, agreement, strict=True)
        if value < 0.3 and (columns[name] > 0).all()
    }
    return [name for side in (names, names[::-1]) for name in takewhile(lambda name: name in odd, side)]
