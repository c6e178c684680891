"""Cross-validation's folds, each prepared with what its training samples alone can teach."""

from dataclasses import replace

import numpy as np

from fastbvs.data import Recipe
from fastbvs.data.dataset import Dataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import InputError
from fastbvs.phrases import listing
from fastbvs.prediction.resampling import deal_stratified


def by_study(dataset: Dataset, most: int | None = None) -> dict[str, np.ndarray]:
    """The rows of each level of the first grouping, or of `most` folds that hold whole levels."""
    studies = members(dataset.groups, len(dataset.raw))
    if len(studies) < 2:
        found = "no grouping" if dataset.groups is None else f"only {listing(studies)}"
        raise InputError(
            f"Leaving one study out needs at least two studies, and the data have {found}. Name their column "
            "with --group, or cross-validate with --folds."
        )
    if most is None or len(studies) <= most:
        return studies
    dealt: list[list[int]] = [[] for _ in range(most)]
    for rows in sorted(studies.values(), key=len, reverse=True):
        min(dealt, key=len).extend(rows)
    return {str(fold + 1): np.sort(rows) for fold, rows in enumerate(dealt)}


def stratified(dataset: Dataset, count: int, seed: int) -> dict[str, np.ndarray]:
    """The rows of `count` folds, which share out every class, and every study within it, evenly."""
    return deal_stratified(np.asarray(dataset.y), dataset.groups, count, seed)


def split(dataset: Dataset, held_out: np.ndarray) -> tuple[Dataset, Dataset]:
    """The training samples and those held out, with the recipe learned anew from the former.

    A new study is standardised on its own values, as in `predict`. One too small for that borrows the
    training samples' centre and scale.
    """
    training = dataset.take(np.setdiff1d(np.arange(len(dataset.raw)), held_out))
    test = dataset.take(held_out)
    preparation = dataset.recipe.fit(training.raw, training.groups)
    training, test = (
        replace(part, X=preparation.apply(part.raw, part.groups, borrow=True), preparation=preparation)
        for part in (training, test)
    )
    return training, test


def without_gaps(dataset: Dataset) -> Dataset:
    """Under `missing="drop"`, drop a feature with a gap anywhere: some fold would hold that gap out."""
    recipe = dataset.recipe
    if recipe.missing != "drop":
        return dataset
    complete = (
        Recipe(log2=recipe.log2, log_offset=recipe.log_offset, missing="drop").fit(dataset.raw).features
    )
    return replace(dataset, raw=dataset.raw[complete])
