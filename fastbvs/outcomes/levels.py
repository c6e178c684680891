"""The order of an outcome's levels, where the user does not give it."""

import re
from collections.abc import Callable

import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.phrases import listing
from fastbvs.tables import as_text

Rank = tuple[float, str]  # a number, and what follows it, as in IIb

_ROMAN = ("0", "i", "ii", "iii", "iv", "v", "vi")
# A word or a letter that all the levels share, the number, and a subdivision. X means "not assessed".
_GRADED = re.compile(
    r"(?P<prefix>[a-z]+[ _.-]+|grade|stage|[a-z]+(?=\d)|[gt]|)"
    r"(?P<number>\d+(?:\.\d+)?|iv|vi?|i{1,3})(?P<rest>[a-e]\d?|\+|)"
)
_SCALES = (
    "none|absent|no|negative,very low,low,intermediate|medium|middle|mid|moderate,high,very high",
    "none|absent|normal|healthy|control|asymptomatic,minimal,mild,moderate,severe,very severe|critical",
    "none|absent|negative,weak,moderate,strong",
    "well,moderate|moderately,poor|poorly,undifferentiated",
    "early,intermediate|middle|mid,late|advanced",
    "normal|benign,primary,metastasis|metastatic",
    "-,+,++,+++,++++",
)


def natural_levels(labels: pd.Series, remedy: str = "Give the levels, lowest first.") -> list[str]:
    """The labels' distinct values as text, lowest first. Says which order it took for words."""
    if isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        return [str(as_text(level)) for level in labels.cat.remove_unused_categories().cat.categories]
    if pd.api.types.is_numeric_dtype(labels):
        return [str(as_text(level)) for level in sorted(labels.unique())]
    levels = [str(as_text(level)) for level in labels.unique()]
    keys = [" ".join(level.casefold().split()) for level in levels]
    rankings: list[Callable[[list[str]], list[Rank] | None]] = [_as_numbers, _as_grades, _as_words]
    for ranking in rankings:
        ranks = ranking(keys)
        if ranks and len(set(ranks)) == len(ranks):
            ordered = [level for _, level in sorted(zip(ranks, levels, strict=True))]
            note(f"The levels are taken in the order {listing(ordered, 20)}, lowest first.")
            return ordered
    raise InputError(f"The order of {listing(sorted(levels), 12)} is not known. {remedy}")


def _as_numbers(keys: list[str]) -> list[Rank] | None:
    numbers = pd.to_numeric(pd.Series(keys, dtype=object), errors="coerce")
    return None if numbers.isna().any() else [(number, "") for number in numbers]


def _as_grades(keys: list[str]) -> list[Rank] | None:
    """G1, Stage IIb, pT3a, 2+. A stage beside its own subdivision, as II is beside IIb, has no place."""
    parts = [found for found in map(_GRADED.fullmatch, keys) if found]
    if len(parts) < len(keys) or len({part["prefix"].strip(" _.-") for part in parts} - {""}) > 1:
        return None
    ranks = [
        (float(_ROMAN.index(part["number"]) if part["number"] in _ROMAN else part["number"]), part["rest"])
        for part in parts
    ]
    nested = any(a != b and a[0] == b[0] and b[1].startswith(a[1]) for a in ranks for b in ranks)
    return None if nested else ranks


def _as_words(keys: list[str]) -> list[Rank] | None:
    words = [re.sub(r"[ _-](differentiated|grade|risk)$", "", key).replace("_", " ") for key in keys]
    for scale in _SCALES:
        places = {word: at for at, step in enumerate(scale.split(",")) for word in step.split("|")}
        if places.keys() >= set(words):
            return [(places[word], "") for word in words]
    return None
