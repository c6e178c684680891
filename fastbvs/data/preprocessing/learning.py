"""Learn from training samples what the steps of a recipe need."""

from dataclasses import replace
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
from fastbvs.data.preprocessing.scale import extent_of
from fastbvs.data.preprocessing.training import TrainingValues
from fastbvs.data.preprocessing.transforms import MISSING_REMEDY, has_gaps, refuse_gaps
from fastbvs.errors import InputError
from fastbvs.lone_values import LoneValues, study_numbers

if TYPE_CHECKING:
    from fastbvs.data.preprocessing.preparation import Recipe


class Learned(NamedTuple):
    """`profiles` cover the `usable` features, of which the filters leave those `kept`.

    `values` are the training samples' in those that are kept, after every step.
    `taken_off` is as in `LoneValues`, for those features.
    """

    values: TrainingValues
    usable: list[str]
    kept: list[str]
    profiles: dict[str, Profile]
    ranked: list[str]
    reference: np.ndarray | None
    library: counts.Library | None
    taken_off: sparse.csc_array


def learn(
    recipe: "Recipe", values: TrainingValues, samples: pd.Index, names: np.ndarray, groups: Any, robust: bool
) -> Learned:
    by_group = members(groups, len(samples))
    values, names, library, reference = _normalise_samples(recipe, values, samples, names)
    ranked = names.tolist() if recipe.quantile else []
    if recipe.missing != "error":
        usable = _usable(recipe, values, samples)
        values, names = values.only(usable), names[usable]
    if recipe.standardize and len(samples) < 2:
        raise InputError("One sample cannot be standardised. Apply the training samples' preparation to it.")
    # One wrong cell would set its feature's scale in the whole study.
    lone = LoneValues(
        study_numbers(first_labels(groups, len(samples)) if recipe.standardize else None, len(samples))
    )
    if recipe.standardize and not robust:
        lone.find_wrong(values.read, len(names))
        values = replace(values, replaced=lone.replacements())

    def examine(some: np.ndarray, first: int) -> dict[str, Profile]:
        if recipe.missing == "error" and has_gaps(some):
            zeros = " Zeros have no logarithm: see `log_offset=`." if recipe.log_offset == 0 else ""
            refuse_gaps(values.read(slice(None)).T, samples, names, MISSING_REMEDY + zeros)
        if recipe.standardize and robust:
            lone.tame_part(some.T, first)
        return _learn_profiles(recipe, some, by_group)

    pieces = values.in_pieces(examine)
    profiles = {
        label: {key: np.concatenate([piece[label][key] for piece in pieces]) for key in profile}
        for label, profile in pieces[0].items()
    }
    lone.announce(samples, names.tolist())
    values = replace(values, replaced=lone.replacements())
    if recipe.missing == "impute":
        values = values.with_steps(["median"], profiles, by_group)
    kept = _filter(recipe, values, list(by_group.values()))
    if recipe.standardize:
        values = values.with_steps(["centre", "scale"], profiles, by_group)
    taken_off = lone.taken_off(len(names))[:, np.flatnonzero(kept)]
    return Learned(
        values.only(kept),
        names.tolist(),
        names[kept].tolist(),
        profiles,
        ranked,
        reference,
        library,
        taken_off,
    )


def _normalise_samples(
    recipe: "Recipe", values: TrainingValues, samples: pd.Index, names: np.ndarray
) -> tuple[TrainingValues, np.ndarray, counts.Library | None, np.ndarray | None]:
    """The values and their names after the steps that take one sample at a time, the library and the
    reference. Counts and quantiles need whole samples, and so a copy."""
    library = reference = None
    values = replace(values, log_offset=recipe.log_offset if recipe.log2 else None)
    if not recipe.counts and not recipe.quantile:
        return values, names, library, reference
    whole = values.read(slice(None)).T
    if recipe.counts:
        expressed = counts.expressed(whole, samples)
        whole, names = transforms.copy_columns(whole, expressed), names[expressed]
        library = counts.learn_library(whole, names.tolist(), samples)
    if recipe.quantile:
        reference = transforms.reference_distribution(whole)
        transforms.normalise_quantiles(whole, reference)
    return TrainingValues.of(whole), names, library, reference


def _usable(recipe: "Recipe", values: TrainingValues, samples: pd.Index) -> np.ndarray:
    gaps = values.by_feature(lambda some: np.isnan(some).sum(axis=0))
    usable = gaps < (len(samples) if recipe.missing == "impute" else 1)
    if not usable.any():
        worst = values.by_feature(np.isnan).sum(axis=1).argmax()
        raise InputError(
            "Every feature has missing values, most of all in sample "
            f'{str(samples[worst])!r}. Remove such samples, or use `missing="impute"`.'
        )
    return usable


def _learn_profiles(
    recipe: "Recipe", values: np.ndarray, by_group: dict[str, np.ndarray]
) -> dict[str, Profile]:
    """Of samples × some features, whose gaps are filled on the way."""
    if recipe.missing != "impute" and not recipe.standardize:
        return {}
    everyone = np.arange(len(values))
    overall = learn_profile(
        recipe, values.copy("F") if recipe.missing == "impute" else values, everyone, None
    )
    profiles = {EVERYONE: overall}
    for label, rows in by_group.items():
        if label != EVERYONE:
            profiles[label] = learn_profile(recipe, values, rows, overall) if len(rows) >= MIN_GROUP else {}
    return profiles


def _filter(recipe: "Recipe", values: TrainingValues, by_group: list[np.ndarray]) -> np.ndarray:
    """Which features are expressed above noise, and not invariant. Neither filter sees the outcome."""
    kept = np.ones(len(values.columns), dtype=bool)
    if recipe.min_level is not None:
        kept = values.by_feature(lambda some: (some > recipe.min_level).mean(axis=0)) >= recipe.min_fraction
        if not kept.any():
            ends = values.by_feature(extent_of)
            raise InputError(
                f"No feature passes `min_level={recipe.min_level:g}`: the values run from {ends.min():.3g} "
                f"to {ends.max():.3g}, after `counts=True`, `log2=True` and `quantile=True` where given. "
                "Lower it."
            )
    if recipe.min_sd is not None or recipe.most_variable is not None:
        sd = values.by_feature(lambda some: transforms.within_group_sd(some, by_group))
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
