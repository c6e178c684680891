"""Numbers that describe the features, such as their Entrez ids or lengths, and stand among the samples."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from fastbvs.data.formats.expression import Expression, value_frame
from fastbvs.data.formats.hints import Hints
from fastbvs.data.formats.numeric_table import outer
from fastbvs.data.text.headings import about_features
from fastbvs.errors import note, warn
from fastbvs.phrases import listing

_JUDGED = 2000  # features
_FEWEST = 6  # features; fewer may be whole by chance
_FEWEST_CORRELATED = 100
_FAR = 5  # times the samples' usual size


def drop_non_samples(expression: Expression, hints: Hints) -> Expression:
    """They are told by their heading, or by their values. What a sheet lists as a sample always stays."""
    frame = expression.values
    names, step = frame.index.tolist(), max(1, frame.shape[1] // _JUDGED)
    places = outer(len(names))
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
    listed = hints.listed(names)
    named, odd = ([name for name in found if name not in listed] for found in (named, odd))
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
    return [name for side in (names, names[::-1]) for name in takewhile(odd.__contains__, side)]
