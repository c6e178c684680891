"""The groups of a set of samples, and what a preparation learns of each."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing import scale, transforms
from fastbvs.data.preprocessing.settings import Steps
from fastbvs.errors import InputError, note, warn
from fastbvs.io.text.labels import respell
from fastbvs.phrases import counted, listing
from fastbvs.tables import as_pandas

MIN_GROUP = 5  # samples; with fewer, a group's own mean and spread would take the signal out with the batch
STEADY_GROUP = 20
EVERYONE = ""  # in place of a group's label: all the training samples

Profile = dict[str, np.ndarray]  # "median", "centre" and "scale" of each feature, as far as they are needed


def members(groups: Any, count: int) -> dict[str, np.ndarray]:
    """The rows of each group, by its label as text. Of several groupings, the first is used."""
    if groups is None:
        return {EVERYONE: np.arange(count)}
    groups = as_pandas(groups)
    labels = np.asarray(groups.iloc[:, 0] if isinstance(groups, pd.DataFrame) else groups, dtype=object)
    if labels.ndim == 2:
        labels = labels[:, 0]
    if labels.shape != (count,):
        raise InputError(
            f"There are {count} samples but {labels.size} group labels. Give one for each sample."
        )
    codes, names = pd.factorize(labels.astype(str))
    rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return dict(zip(map(str, names), rows, strict=False))


def learn_profile(recipe: Steps, values: np.ndarray, rows: np.ndarray, overall: Profile | None) -> Profile:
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


def choose_profile(
    recipe: Steps,
    profiles: dict[str, Profile],
    values: np.ndarray,
    rows: np.ndarray,
    label: str,
    borrow: bool,
) -> Profile:
    """What the samples of one group are imputed and standardised by."""
    overall, trained = profiles[EVERYONE], [name for name in profiles if name != EVERYONE]
    known = trained or [EVERYONE]
    name = next((name for name in respell([label], known) if name in known), None)
    if name is not None:
        profile = profiles[name] or overall
    elif len(rows) >= MIN_GROUP:
        profile = learn_profile(recipe, values, rows, overall)
        if recipe.standardize:
            who = f"The new group {label!r}" if label else "With no group named, the new data"
            (note if len(rows) >= STEADY_GROUP else warn)(
                f"{who} is standardised on its own {len(rows)} samples, which assumes that their mix of "
                "classes is like that of the training groups."
            )
    elif borrow or not recipe.standardize:
        profile = overall
    else:
        who = f"Group {label!r} was not in the training data" if label else "No group is named"
        remedy = f"name a training group ({listing(trained)})" if trained else "name no group"
        raise InputError(
            f"{who}, so there is no stored centre and scale to standardise with, and "
            f"{counted(len(rows), 'sample')} cannot give them. Give at least {MIN_GROUP} samples of the "
            f"group together or, if they were measured with the training samples, {remedy}."
        )
    if "centre" in profile and name is not None and profiles[name]:
        distance = np.abs(values[scale.few(rows), :500] - profile["centre"][:500]) / profile["scale"][:500]
        if np.median(np.nan_to_num(distance)) > 4:
            who = f"group {label!r}" if label else "the training data"
            warn(
                f"These samples lie far from the stored centre of {who}. If they come from another "
                "study, give them a group of their own; if they are already prepared, give the raw "
                "values."
            )
    return profile
