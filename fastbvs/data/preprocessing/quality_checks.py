"""What the user is told about a data set: its preparation, and what looks wrong."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP, members
from fastbvs.data.preprocessing.preparation import Preparation, Recipe
from fastbvs.data.preprocessing.scale import check_counts, glimpse, looks_like_counts, looks_logged
from fastbvs.data.preprocessing.transforms import count_gaps
from fastbvs.errors import note, warn
from fastbvs.phrases import counted, listing


def check_logged(raw: pd.DataFrame, files: pd.Series, recipe: Recipe) -> None:
    by_file = members(files, len(raw))
    if len(by_file) == len(raw) > 1:  # a file for each sample
        by_file = {f"{files.iloc[0]} and the other files": np.arange(len(raw))}
    for path, rows in by_file.items():
        values = glimpse(raw.to_numpy(), rows)
        logged = looks_logged(values)
        if recipe.counts:
            check_counts(values, f"{path}: the values")
            if len(rows) > 1 and np.allclose(np.nansum(raw.to_numpy()[rows[:5]], axis=1), 1e6, rtol=1e-3):
                warn(
                    f"{path}: the samples sum to a million, as TPM do, but `counts=True` needs raw read "
                    "counts."
                )
        elif looks_like_counts(values):
            remedy = "" if recipe.log2 else "; if they are intensities, they look unlogged: see `log2=True`"
            warn(
                f"{path}: the values look like raw counts (whole numbers up to {values.max():.0f}). Give "
                f"`counts=True` to correct for library size{remedy}."
            )
        elif not recipe.log2 and logged is False:
            median = np.median(values)
            warn(
                f"{path}: the values look unlogged (median {median:.4g}, up to {values.max():.6g}). See "
                "`log2=True`."
            )
        if recipe.log2:
            _check_log2(values, raw.to_numpy()[rows[:5]], recipe.log_offset, path)
        if recipe.log2 and (negative := int((raw.to_numpy() < 0)[rows].sum())):
            warn(f"{path}: {counted(negative, 'negative value')} raised to 0 before `log2=True`.")


def _check_log2(values: np.ndarray, samples: np.ndarray, offset: float, path: str) -> None:
    """`values` are a glimpse of a file, and `samples` a few of its samples whole."""
    if not len(positive := values[values > 0]):
        return
    if values.min() >= 0 and (values.max() <= 1 or np.allclose(np.nansum(samples, axis=1), 100, rtol=0.02)):
        if offset >= 1 > np.median(positive):
            warn(
                f"{path}: the values look like proportions, which log2(x + {offset:g}) hardly changes. Give "
                f"a `log_offset=` near the smallest of them, such as {positive.min() / 2:.1g}."
            )
    elif looks_logged(values):
        warn(f"{path}: the values look logged already (up to {values.max():.3g}), yet `log2=True` is given.")
    elif (values == 0).any() and positive.min() > 1000 * offset > 0:
        warn(
            f"{path}: some values are 0 and the others at least {positive.min():.3g}, so 0 seems to mean not "
            'measured. To treat it so, add `log_offset=0` and `missing="impute"` or `missing="drop"`.'
        )


def check_scales(X: pd.DataFrame, groups: pd.DataFrame) -> None:
    """Compare the groups' medians and interquartile ranges, over all features."""
    quartiles = {
        label: np.percentile(glimpse(X.to_numpy(), rows), [25, 50, 75])
        for label, rows in members(groups, len(X)).items()
        if len(rows) >= MIN_GROUP and len(rows) * X.shape[1] >= 100
    }
    if len(quartiles) < 2:
        return
    median = pd.Series({label: middle for label, (_, middle, _) in quartiles.items()})
    spread = pd.Series({label: high - low for label, (low, _, high) in quartiles.items()})
    shifted = median.max() - median.min() > spread.median() / 2
    if shifted or spread.max() > 2 * spread.min():
        measure = median if shifted else spread
        ends = " but ".join(
            f"{label!r} has median {median[label]:.3g} and interquartile range {spread[label]:.3g}"
            for label in (measure.idxmin(), measure.idxmax())
        )
        warn(
            f"The studies are on different scales: {ends}. See "
            '`standardize="within-group"` and `quantile=True`.'
        )


def describe(preparation: Preparation, raw: pd.DataFrame) -> None:
    """Say what a preparation did to the samples that it was learned from."""
    recipe = preparation.recipe
    if library := preparation.library:
        note(
            f"Took counts to log2 CPM, with library sizes by TMM. Dropped "
            f"{counted(raw.shape[1] - len(library.genes), 'barely expressed gene')}."
        )
    if recipe.log2:
        note(f"Took log2(x + {recipe.log_offset:g}).")
    if recipe.quantile:
        note(f"Normalised each sample to the mean distribution of {counted(len(raw), 'sample')}.")
    gaps = np.isnan(raw.to_numpy())
    if gaps.any():
        done = "those features were dropped" if recipe.missing == "drop" else "medians were filled in"
        note(f"Found {count_gaps(gaps)}; {done}.")
        if len(sparse := raw.index[gaps.mean(axis=1) > 0.5]):
            warn(f"More than half of the values are missing in {listing(sparse)}. Consider leaving them out.")
    if len(preparation.features) < raw.shape[1]:
        note(f"Kept {len(preparation.features)} of {raw.shape[1]} features.")
    if recipe.standardize:
        small = [label for label in preparation.groups if not preparation.profiles[label]]
        if not preparation.groups:
            note("Standardised each feature over all the samples, as there is no grouping.")
        elif own := len(preparation.groups) - len(small):
            note(f"Standardised each feature within {counted(own, 'group')}.")
        if small:
            note(
                f"{counted(len(small), 'group')} with fewer than {MIN_GROUP} samples ({listing(small)}) "
                "standardised by the centre and scale of all the samples instead."
            )
