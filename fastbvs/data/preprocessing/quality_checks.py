"""What the user is told about a data set: its preparation, and what looks wrong."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP, members
from fastbvs.data.preprocessing.preparation import Preparation, Recipe
from fastbvs.data.preprocessing.scale import (
    FEW_READS,
    glimpse,
    looks_like_counts,
    looks_logged,
    unlike_counts,
)
from fastbvs.data.preprocessing.transforms import count_gaps, has_gaps
from fastbvs.errors import doubt, note, warn
from fastbvs.phrases import counted, listing

_FEW_FEATURES = 20  # a short panel, such as of cytokines, can be small in all its values and yet unlogged


def check_logged(values: np.ndarray, files: pd.Series, groups: pd.DataFrame | None, recipe: Recipe) -> None:
    """Refuse values that the recipe would leave as counts or unlogged, or would log twice."""
    sources = members(files, len(values))
    if len(sources) == len(values) > 1:  # a file for each sample
        sources = {f"{files.iloc[0]} and the other files": np.arange(len(values))}
    studies = members(groups, len(values))
    if len(sources) == 1 and 1 < len(studies) <= len(values) / (4 * MIN_GROUP):
        (path,) = sources
        by_study = {
            f"{path}, group {label!r}": rows for label, rows in studies.items() if len(rows) >= MIN_GROUP
        }
        if len({_is_logged(glimpse(values, rows)) for rows in by_study.values()} - {None}) > 1:
            sources = by_study
    seen = {name: glimpse(values, rows) for name, rows in sources.items()}
    looks = {_is_logged(some): name for name, some in seen.items()}
    if True in looks and False in looks:
        doubt(
            "scale",
            f"{looks[False]}: the values look unlogged, but those of {looks[True]} look logged, and one "
            "preparation serves them all. Take the logarithm of the former first.",
        )
        return
    for name, rows in sources.items():
        if problem := _unsuited(seen[name], values[rows[:5]], recipe):
            doubt("scale", f"{name}: {problem}")
        if recipe.log2 and (negative := int((values < 0)[rows].sum())):
            warn(f"{name}: {counted(negative, 'negative value')} raised to 0 before `log2=True`.")


def _is_logged(values: np.ndarray) -> bool | None:
    """`looks_logged`, but positive values near 1, or with a long tail, may also be ratios or rates."""
    logged = looks_logged(values)
    if logged and values.min() > 0:
        median, top = np.percentile(values, [50, 99])
        return True if median > 2 and top < 3 * median else None
    return logged


def _unsuited(values: np.ndarray, samples: np.ndarray, recipe: Recipe) -> str:
    """What is wrong and its remedy, or "". `values` are a glimpse of a file, and `samples` a few of them
    whole."""
    if not len(positive := values[values > 0]):
        return ""
    if recipe.counts:
        problem = unlike_counts(values, samples)
        other = "Give the counts, or leave it out" + ("" if looks_logged(values) else " and give `log2=True`")
        return problem and f"the values {problem}, but `counts=True` needs raw read counts. {other}."
    if looks_like_counts(values) and not (recipe.log2 and positive.min() > FEW_READS):
        remedy = "`counts=True`" + (" in place of `log2=True`" if recipe.log2 else "")
        if positive.min() > FEW_READS:
            remedy += ", or `log2=True` if they are intensities"
        return f"the values look like raw counts (whole numbers up to {values.max():.0f}). Give {remedy}."
    if not recipe.log2:
        found = f"median {np.median(values):.4g}, up to {values.max():.6g}"
        return (
            f"the values look unlogged ({found}). Give `log2=True`." if looks_logged(values) is False else ""
        )
    offset = recipe.log_offset
    if values.min() >= 0 and (values.max() <= 1 or np.allclose(np.nansum(samples, axis=1), 100, rtol=0.02)):
        if offset >= 1 > np.median(positive):
            return (
                f"the values look like proportions, which log2(x + {offset:g}) hardly changes. Give a "
                f"`log_offset=` near the smallest of them, such as {positive.min() / 2:.1g}."
            )
    elif looks_logged(values) and samples.shape[1] >= _FEW_FEATURES:
        return f"the values look logged already (up to {values.max():.3g}). Leave out `log2=True`."
    elif (values == 0).any() and positive.min() > 1000 * offset > 0:
        return (
            f"some values are 0 and the others at least {positive.min():.3g}, so 0 seems to mean not "
            'measured. To treat it so, add `log_offset=0` and `missing="impute"` or `missing="drop"`.'
        )
    return ""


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
    if has_gaps(raw.to_numpy()):
        gaps = np.isnan(raw.to_numpy())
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
