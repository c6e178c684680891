"""The groups of a set of samples, and what a preparation learns of each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing import scale, transforms
from fastbvs.errors import InputError
from fastbvs.io.text.labels import respell
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.phrases import counted, listing
from fastbvs.tables import as_pandas

if TYPE_CHECKING:
    from fastbvs.data.preprocessing.preparation import Recipe

MIN_GROUP = 5  # samples; with fewer, a group's own mean and spread would take the signal out with the batch
EVERYONE = ""  # in place of a group's label: all the training samples

Profile = dict[str, np.ndarray]  # "median", "centre" and "scale" of each feature, as far as they are needed


def first_labels(groups: Any, count: int) -> np.ndarray | None:
    """Each sample's label, as text, in the first of the groupings."""
    if groups is None:
        return None
    groups = as_pandas(groups)
    labels = np.asarray(groups.iloc[:, 0] if isinstance(groups, pd.DataFrame) else groups, dtype=object)
    if labels.ndim == 2:
        labels = labels[:, 0]
    if labels.shape != (count,):
        raise InputError(
            f"There are {count} samples but {labels.size} group labels. Give one for each sample."
        )
    return labels.astype(str)


def members(groups: Any, count: int) -> dict[str, np.ndarray]:
    """The rows of each group, by its label as text. Of several groupings, the first is used."""
    if groups is None:
        return {EVERYONE: np.arange(count)}
    codes, names = pd.factorize(first_labels(groups, count))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(map(str, names), rows, strict=False))


def side_by_side(groups: list[tuple[np.ndarray, Profile]], keys: Sequence[str]) -> tuple[np.ndarray, Profile]:
    """Given each group's rows and profile: each sample's group by number, and those parts of the profiles as
    features × groups."""
    level = np.empty(sum(len(rows) for rows, _ in groups), np.intp)
    for number, (rows, _) in enumerate(groups):
        level[rows] = number
    return level, {key: np.column_stack([profile[key] for _, profile in groups]) for key in keys}


def learn_profile(recipe: "Recipe", values: np.ndarray, rows: np.ndarray, overall: Profile | None) -> Profile:
    """What imputing and standardising need to know of one group. Its gaps in `values` are filled."""
    profile = {}
    if recipe.missing == "impute":
        median = transforms.medians(values, rows)
        profile["median"] = np.where(np.isnan(median), overall["median"], median) if overall else median
        transforms.fill_gaps(values, rows, profile["median"])
    if recipe.standardize:
        profile["centre"], sd = transforms.moments(values, rows)
        # A feature that is constant here is 0 whatever its scale, but a new sample may differ.
        profile["scale"] = np.where(sd > 0, sd, overall["scale"] if overall else 1.0)
    return profile


def stored_name(profiles: dict[str, Profile], grouped: bool, label: str) -> str | None:
    """The name under which a group's profile is stored, or None for a new group."""
    known = [name for name in profiles if (name != EVERYONE) == grouped]
    return next((name for name in respell([label], known) if name in known), None)


def choose_profile(
    recipe: "Recipe",
    profiles: dict[str, Profile],
    grouped: bool,
    values: np.ndarray,
    rows: np.ndarray,
    label: str,
    borrow: bool,
) -> Profile:
    """What the samples of one group are imputed and standardised by. `grouped` is as in `Preparation`."""
    overall, name = profiles[EVERYONE], stored_name(profiles, grouped, label)
    if name is not None:
        _check_distance(values[scale.few(rows), :500], profiles[name], label)
        return profiles[name] or overall
    if recipe.standardize and len(rows) >= MIN_GROUP:
        own = values if len(rows) == len(values) else transforms.copy_columns(values, rows=rows)
        own = LoneValues(study_numbers(None, len(rows))).mended(own.T).T
        return learn_profile(recipe, own, np.arange(len(rows)), overall)
    if borrow or not recipe.standardize:
        return overall
    who = f"Group {label!r} was not in the training data" if label else "No group is named"
    trained = [name for name in profiles if name != EVERYONE]
    remedy = f"name a training group ({listing(trained)})" if grouped else "name no group"
    raise InputError(
        f"{who}, so there is no stored centre and scale to standardise with, and "
        f"{counted(len(rows), 'sample')} cannot give them. Give whole profiles to a signature, which scores "
        f"each by itself, or, if they were measured with the training samples, {remedy}."
    )


def _check_distance(values: np.ndarray, profile: Profile, label: str) -> None:
    if "centre" not in profile:
        return
    centre, spread = (profile[key][: values.shape[1]] for key in ("centre", "scale"))
    if np.median(np.nan_to_num(np.abs(values - centre) / spread)) > 4:
        who = f"group {label!r}" if label else "the training data"
        raise InputError(
            f"These samples lie far from the stored centre of {who}. If they come from another study, give "
            "them a group of their own; if they are already prepared, give the raw values."
        )
