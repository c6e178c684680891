"""From the labels in a sheet to an outcome of 0 and 1."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.io.text.labels import clean, fold_label, is_unknown, suggestion
from fastbvs.outcomes.base import missing_codes
from fastbvs.outcomes.binary import is_arbitrary, likely_positive, polarity
from fastbvs.phrases import listing


def gather_cells(sheet: pd.DataFrame, columns: list[str], named: Sequence[str], where: str) -> pd.Series:
    """Each sample's label, from whichever of the columns has one; "" if none has.

    A label that the user `named` is never taken for a missing value.
    """
    spoken = {fold_label(clean(label)) for label in named}
    if (sheet[columns] == "+").any(axis=None):
        spoken.add("-")

    @cache
    def is_label(cell: str) -> bool:
        key = fold_label(cell)
        return key in spoken or not (key == "-" or is_unknown(key))

    labels = []
    for sample, *cells in sheet[columns].itertuples(name=None):
        found = {fold_label(cell): cell for cell in cells if is_label(cell)}
        if len(found) > 1:
            raise InputError(
                f"{where}: sample {sample!r} has different outcomes, {listing(found.values())}, in the "
                f"columns {listing(columns)}. Repeat the option only for columns that mean the same in "
                "different studies, or merge the columns into one."
            )
        labels.append(next(iter(found.values()), ""))
    gathered = pd.Series(labels, sheet.index, dtype=object)
    if codes := [code for code in missing_codes(set(gathered), columns[0]) if code not in spoken]:
        note(f"{where}: {listing(codes)} in {columns[0]!r} is taken to mean that the value is missing.")
    return gathered.mask(gathered.isin(codes), "")


def unify(labels: pd.Series) -> pd.Series:
    """Give the labels that differ only in case or spacing one spelling, their commonest."""
    spellings: dict[str, str] = {}
    for label, _ in sorted(labels.value_counts().items(), key=lambda item: (-item[1], item[0])):
        key = fold_label(label)
        spellings.setdefault(key, key if key.lstrip("-").isdecimal() else label)
    respelled = {label: spellings[fold_label(label)] for label in set(labels)}
    return pd.Series([respelled[label] for label in labels], labels.index, dtype=object)


def choose_classes(
    labels: pd.Series, positive: Sequence[str], negative: Sequence[str], where: str, both_needed: bool
) -> tuple[list[str], list[str]]:
    """The labels that count as 0 and those that count as 1. Any others are left out."""
    counts = labels[labels != ""].value_counts()
    present = sorted(counts.index, key=_natural)
    if not present:
        raise InputError(f"{where}: no sample has an outcome. Check `outcomes=`.")
    by_key = {fold_label(label): label for label in present}

    def look_up(option: str, asked: Sequence[str]) -> list[str]:
        keys = {fold_label(clean(label)): label for label in asked}
        unknown = [label for key, label in keys.items() if key not in by_key]
        # New samples may lack some of the labels, or all be of one class.
        if unknown and (both_needed or (len(unknown) == len(keys) and len(present) > 1)):
            raise InputError(
                f"{where}: no sample has {option} {unknown[0]!r}. {suggestion(unknown[0], present)}"
            )
        return [by_key[key] for key in keys if key in by_key]

    ones, zeros = look_up("`positive=`", positive), look_up("`negative=`", negative)
    if not positive and not negative:
        ones = _usual_positive(present, where, both_needed)
    elif not positive:
        ones = [label for label in present if label not in zeros]
    if not negative:
        zeros = [label for label in present if label not in ones]
    # GEO joins the values of a key that a sample lists twice.
    named = set(map(fold_label, [*positive, *negative]))
    for label in present:
        sides = {part in named for part in map(fold_label, label.split("; "))}
        if len(sides) > 1 and fold_label(label) not in named and positive and not negative:
            raise InputError(
                f"{where}: sample {labels.index[labels == label][0]!r} has several outcomes, {label!r}. Name "
                "that label with `positive=`, or name the negative ones with `negative=`."
            )
    if both_needed and not (ones and zeros):
        raise InputError(
            f"{where}: all the samples are in one class, {listing(ones or zeros)}. Selection needs two."
        )
    return zeros, ones


def require_one_each(labels: pd.Series) -> None:
    """Refuse a label that is two others, as GEO joins the values of a key that a sample lists twice."""
    known = set(labels)
    if (
        joined := labels[[len(known.intersection(label.split("; ")) - {label}) > 1 for label in labels]]
    ).size:
        raise InputError(
            f"sample {joined.index[0]!r} has several outcomes, {joined.iloc[0]!r}. Say which it is with "
            "`rename=`."
        )


def _usual_positive(present: list[str], where: str, both_needed: bool) -> list[str]:
    """Of two labels, the one that reads as a yes, or else the later in order."""
    if len(present) == 2:
        positive = likely_positive(present)
        warn_if_arbitrary(present)
        return [positive]
    lean = polarity(fold_label(present[0]))
    if not both_needed and not lean:
        raise InputError(f"{where}: every sample is {present[0]!r}. Say which label is 1 with `positive=`.")
    return present if lean > 0 else []


def warn_if_arbitrary(labels: Sequence[str]) -> None:
    """Of the negative and the positive label, where the user chose neither."""
    if is_arbitrary(labels):
        negative, positive = labels
        warn(
            f"{positive!r} counts as 1 and {negative!r} as 0 only because it is later in the alphabet, so "
            f"effects and probabilities are those of {positive!r}. Choose with `positive=`."
        )


def _natural(label: str) -> tuple[float, str]:
    return (int(label) if label.isdecimal() else np.inf, fold_label(label))
