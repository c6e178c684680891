"""Find samples that occur twice, as they often do when public studies are merged.

Two samples of one tissue always correlate, so the correlation alone says little. What marks a copy is that it
shares its original's *peculiarities*: what is left of each once the samples most like it have explained what
they can. The search takes three steps:

1. Remove what a copy may have been given: a logarithm, a shift or scale of each gene in its study, and a
   shift or scale of the whole sample.
2. List each sample's nearest neighbours. Only this step compares all pairs, on a few hundred numbers each.
3. For a sample whose nearest neighbours stand apart from the next ones, take the partial correlation with
   each, given the other neighbours of both.

The outcome is never used.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtr

from fastbvs.blas import one_thread
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.preprocessing.scale import looks_logged
from fastbvs.phrases import counted, shorten

MOST_FEATURES = 2048  # evenly spaced; they give a correlation to about ±0.02
LEAST_FEATURES = 20  # with fewer, unrelated samples agree by chance
SEARCH_WIDTH = 256  # numbers for each sample in the comparison of all pairs
LEAST_BATCH = 8  # samples from which a study's own centre and scale are taken
MOST_COPIES = 7  # of one sample
NEIGHBOURS = 10  # of each of two samples, that their partial correlation is given
# The partial correlations that make a copy. Samples of one batch may share a day's handling, or parents, and
# so must agree more closely than those of two. A small subtype stands apart just as several copies do.
LEAST_ACROSS, LEAST_WITHIN, LEAST_AMONG_SEVERAL = 0.45, 0.6, 0.8
FALSE_ALARMS = 1e-3  # the chance of any, among independent normal features
_OUTLYING = 3.0  # standard deviations, beyond which a value counts no further
_CANDIDATE = 0.7  # the distance, 1 − r, within which a neighbour is examined
_APART = 0.6  # the ratio of two neighbours' distances that is a gap
_TRENDS, _SHARED = 20, 3.0  # the most components, and the samples' worth of variance that each must hold
_BLOCK = 512


class Neighbours(NamedTuple):
    """Samples × their nearest others, the nearest first. A distance is 1 − r."""

    rows: np.ndarray
    distances: np.ndarray

    def kin(self) -> list[list[int]]:
        """Each sample's neighbours before the last gap in their distances, or else its nearest."""
        distances = self.distances[:, : MOST_COPIES + 1].clip(1e-3)
        gaps = distances[:, :-1] < _APART * distances[:, 1:]
        counts = (gaps * np.arange(1, distances.shape[1])).max(axis=1, initial=1)
        return [rows[:count].tolist() for rows, count in zip(self.rows, counts, strict=True)]


@dataclass(frozen=True, eq=False)
class Repeats:
    """pairs: the names of each `sample` and its `copy`, and their partial `correlation`.
    units: a number for each sample, which its copies share.
    """

    pairs: pd.DataFrame
    units: np.ndarray

    def __len__(self) -> int:
        return len(self.pairs)

    def sentence(self) -> str:
        """Without names, or "" if no sample repeats."""
        if not len(self):
            return ""
        verb = "looks" if len(self) == 1 else "look"
        return f"{counted(len(self), 'pair')} of samples {verb} like the same sample or patient"

    def warning(self, most: int = 3) -> str:
        """With the first few names, or "" if no sample repeats."""
        if not len(self):
            return ""
        names = self.pairs[["sample", "copy"]][:most].map(lambda name: repr(shorten(str(name))))
        listed = ", ".join(names["sample"] + " and " + names["copy"])
        if len(self) > most:
            listed += ", ..."
        return (
            f"{self.sentence()} ({listed}). The recommended model counts a pair once, unless its classes "
            "differ, and a validation never predicts one from the other. To keep both, give each patient a "
            "label in a further grouping, with `groups=`."
        )


def find_repeats(
    X: pd.DataFrame | np.ndarray, groups: ArrayLike | None = None, files: ArrayLike | None = None
) -> Repeats:
    """The samples, in the rows of X, that repeat. Values may be raw or prepared, and may be missing.

    `groups` (the first grouping, if there are several) and `files` say which samples were processed together.
    """
    values, n = np.asarray(X), len(X)
    names = X.index if isinstance(X, pd.DataFrame) else pd.RangeIndex(n)
    batches = _batches(groups, files, n)
    with one_thread():
        profiles = _profiles(values, batches)
        pairs = _confirmed(profiles, batches) if n > 2 and profiles.shape[1] >= LEAST_FEATURES else {}
    first, second = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2).T
    table = pd.DataFrame(
        {"sample": names[first], "copy": names[second], "correlation": [pairs[key] for key in sorted(pairs)]}
    )
    links = sparse.coo_array((np.ones(len(first)), (first.astype(np.int32), second.astype(np.int32))), (n, n))
    return Repeats(table, connected_components(links, directed=False)[1])


def _batches(groups: ArrayLike | None, files: ArrayLike | None, n: int) -> np.ndarray:
    """A number for each study in each file. Those too small for a centre of their own share one."""
    codes = np.zeros(n, dtype=np.intp)
    for labels in (groups, files):
        for rows in members(labels, n).values():
            for code in np.flatnonzero(np.bincount(codes[rows]) >= LEAST_BATCH):
                codes[rows[codes[rows] == code]] = codes.max() + 1
    sizes = np.bincount(codes)
    return np.where(sizes[codes] >= LEAST_BATCH, codes, sizes.argmax())


def _profiles(values: np.ndarray, batches: np.ndarray) -> np.ndarray:
    """Samples × some features that vary, in rows of unit length: how each differs from its batch."""
    (varying,) = np.nonzero(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
    chosen = varying[np.linspace(0, len(varying) - 1, min(len(varying), MOST_FEATURES)).astype(np.intp)]
    # In a fixed random order, so that the first few are a fair sample of them.
    values = values[:, np.random.default_rng(0).permutation(chosen)]
    profiles = np.empty(values.shape, np.float32)
    for batch in np.unique(batches) if len(chosen) else ():
        profiles[batches == batch] = _deviations(values[batches == batch].astype(float))
    return _unit_rows(profiles)


def _deviations(values: np.ndarray) -> np.ndarray:
    """Each gene's z-scores in one batch, less each sample's own shift and scale. A missing value gives 0."""
    known = np.isfinite(values)
    if looks_logged(values[:, ::8][known[:, ::8]]) is False:
        values = np.log1p(values.clip(0))
    values = np.where(known, values, 0)
    centre = values.sum(axis=0) / known.sum(axis=0).clip(1)
    values = (values - centre) * known
    # A sample that was multiplied by s has gained (s − 1) times the genes' means.
    weights = 1 / _spread(values)
    basis = np.linalg.qr(np.column_stack([weights, weights * centre]))[0]
    values *= weights
    values -= (values @ basis) @ basis.T * known
    values /= _spread(values)
    reach = _OUTLYING * np.sqrt(np.mean(values**2, axis=1, keepdims=True))
    return values.clip(-reach, reach)


def _spread(deviations: np.ndarray) -> np.ndarray:
    """Each column's standard deviation. It is infinite for a constant one, which then counts for nothing."""
    sd = np.sqrt(np.mean(deviations**2, axis=0))
    return np.where(sd > 1e-9 * sd.max(), sd, np.inf)


def _unit_rows(values: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(values, axis=1, keepdims=True)
    return values / np.where(lengths > 0, lengths, 1)


def _without_trends(profiles: np.ndarray) -> np.ndarray:
    """Less the leading principal components that many samples share, such as a batch that nobody named."""
    count = min(_TRENDS, len(profiles) // 8, profiles.shape[1] // 8)
    basis = profiles[np.linspace(0, len(profiles) - 1, 2 * count).astype(np.intp)].T
    for _ in range(2):  # subspace iteration
        basis = np.linalg.qr(profiles.T @ (profiles @ basis))[0]
    _, singular, turn = np.linalg.svd(profiles @ basis, full_matrices=False)
    basis = basis @ turn[:count][singular[:count] ** 2 > _SHARED].T
    return _unit_rows(profiles - (profiles @ basis) @ basis.T)


def _neighbours(profiles: np.ndarray, count: int) -> Neighbours:
    n = len(profiles)
    # All pairs are compared on fewer features as the samples grow, so that the cost stays near n × features.
    narrow = _unit_rows(profiles[:, : max(SEARCH_WIDTH, MOST_FEATURES * _BLOCK // n)])
    found = Neighbours(np.empty((n, count), np.intp), np.empty((n, count), np.float32))
    for start in range(0, n, _BLOCK):
        rows = slice(start, start + _BLOCK)
        distances = 1 - narrow[rows] @ narrow.T
        np.fill_diagonal(distances[:, rows], np.inf)
        for place in range(count):  # for so few, that is quicker than a partition
            found.rows[rows, place] = nearest = distances.argmin(axis=1)
            cells = np.arange(len(nearest)), nearest
            found.distances[rows, place], distances[cells] = distances[cells], np.inf
    return found


def _confirmed(profiles: np.ndarray, batches: np.ndarray) -> dict[tuple[int, int], float]:
    """The partial correlation of each pair of copies, by their rows."""
    n, width = profiles.shape
    count = min(NEIGHBOURS, n - 1)
    near, beyond_trends = _neighbours(profiles, count), _neighbours(_without_trends(profiles), 1)
    kin, pairs = near.kin(), {}
    candidates = {(i, j) for i in np.flatnonzero(near.distances[:, 0] < _CANDIDATE) for j in kin[i]}
    candidates |= {
        (i, beyond_trends.rows[i, 0]) for i in np.flatnonzero(beyond_trends.distances[:, 0] < _CANDIDATE)
    }
    for i, j in {(min(int(a), int(b)), max(int(a), int(b))) for a, b in candidates}:
        family = {i, j, *(kin[i] if j in kin[i] else ()), *(kin[j] if i in kin[j] else ())}
        nearest = dict.fromkeys(near.rows[[i, j]].T.ravel().tolist())
        others = [k for k in nearest if k not in family][: min(n // 3, width // 4)]
        correlation = _partial_correlation(profiles[[i, j, *others]].astype(float))
        freedom = width - len(others) - 3
        t = correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12))
        least = LEAST_ACROSS if batches[i] != batches[j] else LEAST_WITHIN
        least = LEAST_AMONG_SEVERAL if len(family) > 2 and batches[i] == batches[j] else least
        if correlation >= least and stdtr(freedom, -t) * n * (n - 1) / 2 < FALSE_ALARMS:
            pairs[i, j] = correlation
    # A weak link between two samples that each have a better copy comes from what was done to the copies.
    best = np.zeros(n)
    for pair, correlation in pairs.items():
        best[list(pair)] = best[list(pair)].clip(correlation)
    return {pair: r for pair, r in pairs.items() if r >= min(LEAST_AMONG_SEVERAL, *best[list(pair)])}


def _partial_correlation(rows: np.ndarray) -> float:
    """Of the first two rows, given the others. A slight ridge allows for copies among those."""
    gram = rows @ rows.T + 1e-4 * np.eye(len(rows))
    left = gram[:2, :2] - gram[:2, 2:] @ np.linalg.solve(gram[2:, 2:], gram[2:, :2])
    return float(left[0, 1] / np.sqrt(left[0, 0] * left[1, 1]))
