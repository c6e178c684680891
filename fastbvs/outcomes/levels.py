"""The order of an outcome's levels, where the user does not give it."""

import re
from collections.abc import Callable

import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.io.text.labels import fold, is_unknown
from fastbvs.phrases import listing
from fastbvs.tables import as_text

Rank = tuple[float, str]  # a number, and what follows it, as in IIb

_ROMAN = ("0", "i", "ii", "iii", "iv", "v", "vi")
# A word or a letter that all the levels share, the number, and a subdivision.
_GRADED = re.compile(
    r"(?P<prefix>[a-z]+[ _.-]+|grade|stage|[a-z]+(?=\d)|[gt]|)"
    r"(?P<number>\d+(?:\.\d+)?|iv|vi?|i{1,3})(?P<rest>[a-e]\d?|\+|)"
)
_UNASSESSED = re.compile(r"(stage|grade|[cp]?[tnm]|g)?[ _.-]?x")
_SCALES = (
    "none|absent|no|negative,very low,low,intermediate|medium|middle|mid|moderate,high,very high",
    "none|absent|normal|healthy|control|asymptomatic,minimal,mild,moderate,severe,very severe|critical",
    "none|absent|negative,weak,moderate,strong",
    "well,moderate|moderately,poor|poorly,undifferentiated",
    "early,intermediate|middle|mid,late|advanced",
    "normal|benign,primary,metastasis|metastatic",
    "-,+,++,+++,++++",
)


def natural_levels(labels: pd.Series, remedy: str = "Give the levels, lowest first.") -> dict[str, str]:
    """The level of each distinct label, as text and lowest first. Says which order it took for words.

    A substage beside its stage, as IIb is beside II, joins it. A label that `is_unassessed` has no level.
    """
    if isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        values = labels.cat.remove_unused_categories().cat.categories
    elif pd.api.types.is_numeric_dtype(labels):
        values = sorted(labels.unique())
    else:
        return _ranked([str(as_text(label)) for label in labels.unique()], remedy)
    return {str(as_text(value)): str(as_text(value)) for value in values}


def is_unassessed(label: str) -> bool:
    """Such as Stage X, GX or unknown."""
    return is_unknown(label) or bool(_UNASSESSED.fullmatch(fold(label)))


def stage_of(key: str) -> str:
    """A folded label without its subdivision."""
    graded = _GRADED.fullmatch(key)
    return key.removesuffix(graded["rest"]) if graded else key


def _ranked(labels: list[str], remedy: str) -> dict[str, str]:
    labels = [label for label in labels if not is_unassessed(label)]
    keys = list(map(fold, labels))
    rankings: list[Callable[[list[str]], list[Rank] | None]] = [_as_numbers, _as_grades, _as_words]
    for ranking in rankings:
        ranks = ranking(keys)
        if ranks and len(set(ranks)) == len(ranks):
            levels = _without_substages(dict(sorted(zip(ranks, labels, strict=True))))
            note(
                f"The levels are taken in the order {listing(dict.fromkeys(levels.values()), 20)}, lowest "
                "first."
            )
            return levels
    odd = [label for label, key in zip(labels, keys, strict=True) if not _GRADED.fullmatch(key)]
    if 0 < len(odd) < len(labels) / 2:
        raise InputError(f"{listing(odd)} has no known place among {listing(sorted(labels), 12)}. {remedy}")
    raise InputError(f"The order of {listing(sorted(labels), 12)} is not known. {remedy}")


def _without_substages(labels: dict[Rank, str]) -> dict[str, str]:
    """A stage has no place among its own subdivisions, so then all the stages are taken whole."""
    if not any(a != b and a[0] == b[0] and b[1].startswith(a[1]) for a in labels for b in labels):
        return {label: label for label in labels.values()}
    stages: dict[float, str] = {}
    for (number, rest), label in labels.items():
        stages.setdefault(number, label[: len(label) - len(rest)])
    return {label: stages[number] for (number, _), label in labels.items()}


def _as_numbers(keys: list[str]) -> list[Rank] | None:
    numbers = pd.to_numeric(pd.Series(keys, dtype=object), errors="coerce")
    return None if numbers.isna().any() else [(number, "") for number in numbers]


def _as_grades(keys: list[str]) -> list[Rank] | None:
    """G1, Stage IIb, pT3a, 2+."""
    parts = [found for found in map(_GRADED.fullmatch, keys) if found]
    if len(parts) < len(keys) or len({part["prefix"].strip(" _.-") for part in parts} - {""}) > 1:
        return None
    return [
        (float(_ROMAN.index(part["number"]) if part["number"] in _ROMAN else part["number"]), part["rest"])
        for part in parts
    ]


def _as_words(keys: list[str]) -> list[Rank] | None:
    words = [re.sub(r"[ _-](differentiated|grade|risk)$", "", key).replace("_", " ") for key in keys]
    for scale in _SCALES:
        places = {word: at for at, step in enumerate(scale.split(",")) for word in step.split("|")}
        if places.keys() >= set(words):
            return [(places[word], "") for word in words]
    return None
