"""The groups of a set of samples, and what a preparation learns of each."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing import transforms
from fastbvs.data.preprocessing.settings import Settings
from fastbvs.errors import InputError

MIN_GROUP = 5  # samples; with fewer, a group's own mean and spread would take the signal out with the batch
EVERYONE = ""  # in place of a group's label: all the training samples

Profile = dict[str, np.ndarray]  # "median", "centre" and "scale" of each feature, as far as they are needed


def members(groups: Any, count: int) -> dict[str, np.ndarray]:
    """The rows of each group, by its label as text. Of several groupings, the first is used."""
    if groups is None:
        return {EVERYONE: np.arange(count)}
    labels = np.asarray(groups.iloc[:, 0] if isinstance(groups, pd.DataFrame) else groups, dtype=object)
    if labels.ndim == 2:
        labels = labels[:, 0]
    if labels.shape != (count,):
        raise InputError(
            f"There are {count} samples but {labels.size} group labels. Give one for each sample."
        )
    codes, names = pd.factorize(labels.astype(str))
    return {str(name): np.flatnonzero(codes == code) for code, name in enumerate(names)}


def learn_profile(recipe: Settings, values: np.ndarray, rows: np.ndarray, overall: Profile | None) -> Profile:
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
