"""Learn from training samples what the steps of a recipe need."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data.preprocessing import counts, transforms
from fastbvs.data.preprocessing.groups import (
    EVERYONE,
    MIN_GROUP,
    Profile,
    first_labels,
    learn_profile,
    members,
)
from fastbvs.data.preprocessing.transforms import MISSING_REMEDY, refuse_gaps
from fastbvs.errors import InputError
from fastbvs.lone_values import LoneValues, study_numbers

if TYPE_CHECKING:
    from fastbvs.data.preprocessing.preparation import Recipe


class Learned(NamedTuple):
    """`profiles` cover the `usable` features, of which the filters leave those `kept`.

    `values` are the training samples' in those that are kept, after every step but standardising.
    `taken_off` is as in `LoneValues`, for those features.
    """

    values: np.ndarray
    usable: list[str]
    kept: list[str]
    profiles: dict[str, Profile]
    ranked: list[str]
    reference: np.ndarray | None
    library: counts.Library | None
    taken_off: sparse.csc_array


def learn(
    recipe: "Recipe", values: np.ndarray, samples: pd.Index, names: np.ndarray, groups: Any, robust: bool
) -> Learned:
    """`values` are from `copy_columns`, and are overwritten."""
    by_group = members(groups, len(samples))
    library = None
    if recipe.counts:
        expressed = counts.expressed(values, samples)
        values, names = transforms.copy_columns(values, expressed), names[expressed]
        library = counts.learn_library(values, names.tolist(), samples)
    if recipe.log2:
        transforms.take_log2(values, recipe.log_offset)
    if recipe.missing == "error":
        zeros = " Zeros have no logarithm: see `log_offset=`." if recipe.log_offset == 0 else ""
        refuse_gaps(values, samples, names, MISSING_REMEDY + zeros)
    reference, ranked = None, []
    if recipe.quantile:
        reference, ranked = transforms.reference_distribution(values), names.tolist()
        transforms.normalise_quantiles(values, reference)

    if recipe.missing != "error" and not (usable := _usable(recipe, values, samples)).all():
        values, names = transforms.copy_columns(values, usable), names[usable]
    lone = LoneValues(
        study_numbers(first_labels(groups, len(samples)) if recipe.standardize else None, len(samples))
    )
    if recipe.standardize:  # one wrong cell would set its feature's scale in the whole study
        if robust:
            lone.tame(values.T)
        else:
            values = lone.mended(values.T).T
        lone.announce(samples, names.tolist())
    profiles = _learn_profiles(recipe, values, by_group)
    kept = _filter(recipe, values, list(by_group.values()))
    values = values if kept.all() else transforms.copy_columns(values, kept)
    taken_off = lone.taken_off(len(names))[:, np.flatnonzero(kept)]
    return Learned(
        values, names.tolist(), names[kept].tolist(), profiles, ranked, reference, library, taken_off
    )


def _usable(recipe: "Recipe", values: np.ndarray, samples: pd.Index) -> np.ndarray:
    gaps = np.isnan(values)
    usable = ~(gaps.all(axis=0) if recipe.missing == "impute" else gaps.any(axis=0))
    if not usable.any():
        raise InputError(
            "Every feature has missing values, most of all in sample "
            f'{str(samples[gaps.sum(axis=1).argmax()])!r}. Remove such samples, or use `missing="impute"`.'
        )
    return usable


def _learn_profiles(
    recipe: "Recipe", values: np.ndarray, by_group: dict[str, np.ndarray]
) -> dict[str, Profile]:
    """Also fills the gaps in `values`, each from its own group where that is large enough."""
    if recipe.missing != "impute" and not recipe.standardize:
        return {}
    if recipe.standardize and len(values) < 2:
        raise InputError("One sample cannot be standardised. Apply the training samples' preparation to it.")
    everyone = np.arange(len(values))
    overall = learn_profile(
        recipe, values.copy("F") if recipe.missing == "impute" else values, everyone, None
    )
    profiles = {EVERYONE: overall}
    for label, rows in by_group.items():
        if label != EVERYONE:
            profiles[label] = learn_profile(recipe, values, rows, overall) if len(rows) >= MIN_GROUP else {}
    if "median" in overall:
        transforms.fill_gaps(values, everyone, overall["median"])
    return profiles


def _filter(recipe: "Recipe", values: np.ndarray, by_group: list[np.ndarray]) -> np.ndarray:
    """Which features are expressed above noise, and not invariant. Neither filter sees the outcome."""
    kept = np.ones(values.shape[1], dtype=bool)
    if recipe.min_level is not None:
        kept = (values > recipe.min_level).mean(axis=0) >= recipe.min_fraction
        if not kept.any():
            raise InputError(
                f"No feature passes `min_level={recipe.min_level:g}`: the values run from {values.min():.3g} "
                f"to {values.max():.3g}, after `counts=True`, `log2=True` and `quantile=True` where given. "
                "Lower it."
            )
    if recipe.min_sd is not None or recipe.most_variable is not None:
        sd = transforms.within_group_sd(values, by_group)
        if recipe.min_sd is not None:
            largest = sd[kept].max()
            kept &= sd > recipe.min_sd
            if not kept.any():
                raise InputError(
                    f"No feature passes `min_sd={recipe.min_sd:g}`: the largest is {largest:.3g}. Lower it."
                )
        if recipe.most_variable is not None:
            kept[np.argsort(np.where(kept, -sd, np.inf), kind="stable")[int(recipe.most_variable) :]] = False
    return kept
