"""Features that only some of the studies measured. The model cannot use them, but they can be markers."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing import counts, transforms
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.preparation import Preparation
from fastbvs.errors import checked, collected_warnings


def absent_by_study(raw: pd.DataFrame, groups: pd.DataFrame | None) -> np.ndarray:
    """Which features are missing in all the samples of some studies, and in none of the others."""
    studies = members(groups, len(raw))
    if not 1 < len(studies) <= len(raw) / 5 or not transforms.has_gaps(raw.to_numpy()):
        return np.zeros(raw.shape[1], bool)
    gaps = np.isnan(raw.to_numpy())
    shares = np.array([gaps[rows].mean(axis=0) for rows in studies.values()])
    return np.isin(shares, (0, 1)).all(axis=0) & (shares == 1).any(axis=0) & (shares == 0).any(axis=0)


def prepare_unshared(
    unshared: pd.DataFrame, raw: pd.DataFrame, groups: pd.DataFrame | None, preparation: Preparation
) -> pd.DataFrame | None:
    """After the steps that take one sample at a time, as they changed the same sample's `raw` values.

    None is left if the features were chosen by their variance, or if all have scattered gaps.
    """
    recipe, values = preparation.recipe, unshared.to_numpy(float, copy=True)
    if recipe.min_sd is not None or recipe.most_variable is not None:
        return None
    measured, kept = ~np.isnan(values), np.ones(values.shape[1], bool)
    if recipe.counts:
        kept = (values >= counts.MIN_COUNT).sum(axis=0) >= np.maximum(
            2, counts.MIN_SHARE * measured.sum(axis=0)
        )
    if recipe.counts or recipe.quantile:
        with collected_warnings(), checked("scale"):
            after = preparation.for_one_sample().apply(raw)
        for row, before, prepared in zip(
            values, raw[after.columns].to_numpy(), after.to_numpy(), strict=True
        ):
            known = np.isfinite(before)
            levels, first = np.unique(before[known], return_index=True)
            row[:] = np.interp(row, levels, prepared[known][first])
    elif recipe.log2:
        transforms.take_log2(values, recipe.log_offset)
    if recipe.min_level is not None:
        kept &= (values > recipe.min_level).sum(axis=0) >= recipe.min_fraction * measured.sum(axis=0)
    gaps = np.isnan(values)
    for rows in members(groups, len(raw)).values():
        scattered = gaps[rows].any(axis=0) & ~gaps[rows].all(axis=0)
        if recipe.missing == "impute":
            values[rows] = np.where(gaps[rows] & scattered, transforms.medians(values, rows), values[rows])
        else:  # such a study cannot test the feature
            values[np.ix_(rows, scattered)] = np.nan
    kept &= ~np.isnan(values).all(axis=0)
    return (
        pd.DataFrame(values[:, kept].astype(np.float32), raw.index, unshared.columns[kept])
        if kept.any()
        else None
    )
