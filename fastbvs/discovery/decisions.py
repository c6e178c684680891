"""What `discover` decides from the make-up of the groups, each with its reason in words."""

from dataclasses import replace

import numpy as np

from fastbvs.data import Dataset, Recipe
from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import InputError
from fastbvs.phrases import listing
from fastbvs.prediction.resampling import smaller_class
from fastbvs.prediction.validation import DEFAULT_FOLDS, Scheme, folds

TINY_GROUP = 10  # samples; the mean of fewer is off by a third of a standard deviation or more
LEAST_CLASS = 5  # samples of each class to learn from
MOST_LEFT_OUT = 10  # groups that are left out one by one; each costs six short runs


def choose_recipe(raw: Dataset, recipe: Recipe, standardize: bool) -> tuple[Recipe, str]:
    """Add standardising within groups where it is safe. Without `standardize` it is never added."""
    groups = members(raw.groups, len(raw.raw))
    if not standardize and recipe.standardize:
        raise InputError("--standardize and --no-standardize contradict each other. Give one of them.")
    if raw.preparation.fingerprint:
        return recipe, "The table was prepared already, and is used as it is."
    if recipe.standardize or not standardize:
        return (
            recipe,
            f"The features are {'' if standardize else 'not '}standardised within groups, as asked.",
        )
    if raw.groups is None or len(groups) < 2:
        return recipe, "The features are not standardised within groups, as the samples are of one group."
    name, y = raw.groups.columns[0], np.asarray(raw.y)
    if tiny := [label for label, rows in groups.items() if len(rows) < TINY_GROUP]:
        cause = (
            f"there are fewer than {TINY_GROUP} samples in {listing(tiny, 3)}, too few for a centre and scale"
        )
    elif pure := [label for label, rows in groups.items() if not smaller_class(y[rows])]:
        cause = f"there is only one class in {listing(pure, 3)}, and centring that would erase its signal"
    else:
        return replace(recipe, standardize="within-group"), (
            f"The features are standardised within each {name!r}, which removes differences of platform and "
            f"scale. That is safe, as every group has both classes and at least {TINY_GROUP} samples."
        )
    return recipe, f"The features are not standardised within each {name!r}: {cause}."


def choose_folds(dataset: Dataset, asked: int | str | None, scheme: Scheme) -> tuple[Scheme, str]:
    """Hold out whole groups if the others can be learned from. The words follow "Validation"."""
    y, groups = np.asarray(dataset.y), members(dataset.groups, len(dataset.raw))
    if (fewest := smaller_class(y)) < LEAST_CLASS:
        raise InputError(
            f"The smaller class has only {fewest} samples, and a validation needs {LEAST_CLASS}. Check "
            "--positive and --negative, or select genes without one by `fastbvs run --model recommended`."
        )
    reason = ""
    if asked == "study" or (asked is None and len(groups) > 1):
        most = DEFAULT_FOLDS if asked is None and len(groups) > MOST_LEFT_OUT else None
        parts = folds.by_study(dataset, most)
        needed = [name for name, rows in parts.items() if smaller_class(np.delete(y, rows)) < LEAST_CLASS]
        if not needed:
            how = f"the {len(groups)} groups in {most} folds" if most else f"each of the {len(groups)} groups"
            return replace(scheme, folds="study", most_folds=most), f"by leaving out {how}"
        cause = f"without {listing(needed, 3)} fewer than {LEAST_CLASS} samples of a class would be left"
        if asked:
            raise InputError(f"The groups cannot be left out in turn: {cause}. Give --folds {DEFAULT_FOLDS}.")
        reason = f" that mix the groups, since {cause}"
    scheme = replace(scheme, folds=asked or DEFAULT_FOLDS)
    count = len(folds.stratified(dataset, int(scheme.folds or 0), seed=0))  # which refuses too many
    return scheme, f"in {count} stratified folds{reason}"
