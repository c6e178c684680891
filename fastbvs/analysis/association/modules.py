"""Modules: the markers, gathered into a few sets that rise and fall together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

CLUSTERED = 400  # of the best markers; the others join the module that they follow
MOST_MODULES = 6
LEAST_MEMBERS = 5
LINKED = 0.25  # the mean correlation between two parts of a module, beyond what the outcome causes
FOLLOWS = 0.5  # the least correlation of a member with its module's mean
_AT_ONCE = 512  # markers


def find_modules(scores: pd.Series, profiles: Callable[[pd.Index], np.ndarray]) -> np.ndarray:
    """The number of each marker's module, or 0. `profiles` gives rows × markers, beyond what the outcome
    explains."""
    if len(scores) < LEAST_MEMBERS:
        return np.zeros(len(scores), int)

    def read(part: pd.Index) -> _Profiles:
        return _Profiles(unit_length(profiles(part)), scores[part].to_numpy() > 0)

    means = _module_means(read(scores.index[:CLUSTERED]))
    parts = (scores.index[start : start + _AT_ONCE] for start in range(0, len(scores), _AT_ONCE))
    return _numbered(np.concatenate([_nearest_module(read(part), means) for part in parts]))


def unit_length(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(np.linalg.norm(values, axis=0), 1e-12)


class _Profiles(NamedTuple):
    """Columns of unit length, and whether each one's effect is positive."""

    values: np.ndarray
    positive: np.ndarray

    def likeness(self, others: "_Profiles") -> np.ndarray:
        """Their correlations, or 0 where the effects differ in sign: a module has one direction."""
        return (self.values.T @ others.values) * (self.positive[:, None] == others.positive)


def _module_means(leading: _Profiles) -> _Profiles:
    """The mean of each of the largest clusters."""
    distance = squareform((1 - leading.likeness(leading)).clip(0), checks=False)
    cluster = fcluster(linkage(distance, "average"), 1 - LINKED, "distance")
    sizes = np.bincount(cluster)
    largest = [k for k in np.argsort(-sizes, kind="stable")[:MOST_MODULES] if sizes[k] >= LEAST_MEMBERS]
    members = cluster[:, None] == np.array(largest)
    return _Profiles(unit_length(leading.values @ members), leading.positive @ members)


def _nearest_module(markers: _Profiles, means: _Profiles) -> np.ndarray:
    """The module that each marker follows most closely, or −1."""
    return np.vstack([np.full(len(markers.positive), FOLLOWS), means.likeness(markers)]).argmax(axis=0) - 1


def _numbered(modules: np.ndarray) -> np.ndarray:
    """From 1, in the order of their best markers. A marker outside them, or in one too small, has 0."""
    found, first, sizes = np.unique(modules, return_index=True, return_counts=True)
    kept = [found[k] for k in np.argsort(first) if found[k] >= 0 and sizes[k] >= LEAST_MEMBERS]
    return (modules[:, None] == np.array(kept)) @ np.arange(1, len(kept) + 1)
