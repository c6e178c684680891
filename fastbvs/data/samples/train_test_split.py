"""A seeded split into training and validation samples."""

from typing import Any

import numpy as np

from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import InputError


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
