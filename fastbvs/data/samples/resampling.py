"""Dealing samples into folds, and setting some aside, so that each part has every class of every study."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import InputError


def deal_stratified(
    y: np.ndarray, groups: pd.DataFrame | None, count: int, seed: int, units: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    """The rows of `count` folds, which share out every class, and every group within it, evenly.

    `y` numbers the classes from 0, as `Outcome.strata` does. Samples with equal `units` stay together.
    """
    rng, studies = np.random.default_rng(seed), members(groups, len(y)).values()
    cells = [rng.permutation(rows[y[rows] == label]) for label in np.unique(y) for rows in studies]
    deck = np.concatenate(cells)
    if units is None or len(np.unique(units)) == len(y):
        return {str(fold + 1): np.sort(deck[fold::count]) for fold in range(count)}
    classes, dealt = np.zeros((count, y.max() + 1)), np.empty(len(y), dtype=np.intp)
    together = pd.Series(deck).groupby(units[deck], sort=False).indices.values()
    for rows in sorted((deck[at] for at in together), key=len, reverse=True):
        brought = np.bincount(y[rows], minlength=classes.shape[1])
        dealt[rows] = fold = np.lexsort([classes.sum(axis=1), classes @ brought])[0]
        classes[fold] += brought
    return {str(fold + 1): np.flatnonzero(dealt == fold) for fold in range(count)}


def split_samples(y: Any, groups: Any, fraction: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the training samples and of the validation samples, each in rising order.

    From each class of each group, the nearest whole number to `fraction` of it is held out, but never all:
    every group stays known to the model.
    """
    if not 0 < fraction < 1:
        raise InputError(f"The validation share must be between 0 and 1, such as 0.15, not {fraction}.")
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    y = np.asarray(y)
    rng = np.random.default_rng(seed)
    held = np.zeros(len(y), dtype=bool)
    for rows in members(groups, len(y)).values():
        for label in np.unique(y[rows]):
            stratum = rows[y[rows] == label]
            count = min(int(fraction * len(stratum) + 0.5), len(stratum) - 1)
            held[rng.choice(stratum, count, replace=False)] = True
    if not held.any():
        raise InputError(f"A share of {fraction} holds out no sample: the groups are too small. Raise it.")
    return np.flatnonzero(~held), np.flatnonzero(held)
