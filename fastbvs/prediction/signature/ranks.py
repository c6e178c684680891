"""A sample's profile as normal scores: the ranks of its genes among themselves, as normal quantiles.

They need no other sample, and no rising transformation of the sample's values changes them.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fastbvs.data.preprocessing.probes import Probes
from fastbvs.data.preprocessing.storage import Finite
from fastbvs.model.features import pieces
from fastbvs.ranking import by_rank
from fastbvs.tables import transposed
from fastbvs.threads import for_each, long_pieces
from fastbvs.trace.missing_values import Studies

LEAST_GENES = 100  # to rank a sample over; or half of the training genes, if that is fewer
REFERENCES = 3
_LEAST_TO_CHOOSE_FROM = 200  # genes
_WELL_EXPRESSED = 0.5, 1.75  # in normal scores; higher still, a saturated array only looks stable
_UNRELATED = 0.1  # a correlation with what the model predicts
_POINTS = 16  # that stand for each gene's distribution
_GRID = np.linspace(-6, 6, 1201)
_ROWS = 32  # at a time
_UNIT, _ABSENT = np.float32(2**-12), -(2**15)  # of a score in 16 bits, which then reach to ±8


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Φ⁻¹((rank − ½) / count) within each row. Ties share their mean rank; NaN stays."""
    return _scores(values, lambda scores: scores.astype(np.float32), np.nan).T


class Ranks:
    """The normal scores of a table's samples. Each depends on one sample alone, so all folds can share them.

    They are kept as whole numbers of `_UNIT`, in a quarter of the table's memory.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table, self._lock = table, threading.Lock()
        self._scores: np.ndarray | None = None  # features × samples

    def __reduce__(self) -> tuple[type, tuple[pd.DataFrame]]:
        return Ranks, (self.table,)

    def of(self, rows: np.ndarray) -> np.ndarray:
        """A copy, which the caller may change."""
        with self._lock:
            if self._scores is None:
                self._scores = _scores(self.table.to_numpy(), _in_units, _ABSENT)
        scores, out = self._scores, np.empty((len(self._scores), len(rows)), np.float32)

        def copy(part: slice) -> None:
            some = scores[part].take(rows, axis=1)
            np.multiply(some, _UNIT, out=out[part])
            if some.min(initial=0) == _ABSENT:
                out[part][some == _ABSENT] = np.nan

        for_each(copy, long_pieces(*out.shape))
        return out.T


def _in_units(scores: np.ndarray) -> np.ndarray:
    return np.rint(scores / _UNIT).astype(np.int16)


def _scores(values: np.ndarray, stored: Callable[[np.ndarray], np.ndarray], absent: float) -> np.ndarray:
    """Features × samples, as they are `stored`."""

    def quantiles(count: int) -> np.ndarray:
        return stored(ndtri(np.arange(1, 2 * count) / (2 * count)))

    table = quantiles(values.shape[1])
    scores = np.empty(values.shape[::-1], table.dtype)

    def rank(start: int) -> None:
        block = transposed(values[start : start + _ROWS].T)
        gaps = np.isnan(block)
        incomplete = {row: block[row, ~gaps[row]] for row in np.flatnonzero(gaps.any(axis=1))}
        found = by_rank(block, table)[0]
        for row, present in incomplete.items():
            found[row] = absent
            if len(present):
                found[row, ~gaps[row]] = by_rank(present[None], quantiles(len(present)))[0]
        scores[:, start : start + _ROWS] = found.T

    for_each(rank, range(0, len(values), _ROWS))
    return scores


@dataclass(frozen=True, eq=False)
class Profile:
    """The genes that a sample is ranked over, and what their normal scores were in training.

    A signature's file holds these fields, under these names.

    columns: their positions among the input's features.
    tied: whether each can be constant in a study and yet have been measured.
    least_resemblance: a sample whose scores correlate less than this with `means` is unlike those trained on.
    probes: as in `Preparation`.
    """

    genes: list[str]
    columns: np.ndarray
    means: np.ndarray
    sds: np.ndarray
    tied: np.ndarray
    least_resemblance: Finite
    probes: list[Probes]

    @property
    def least_genes(self) -> int:
        return min(LEAST_GENES, (len(self.genes) + 1) // 2)

    @cached_property
    def _cells(self) -> np.ndarray:
        """Genes × points: where on the grid equally likely scores of each gene lie."""
        points = self.means[:, None] + self.sds[:, None] * ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
        return np.searchsorted(_GRID[1:-1], points).astype(np.int16)

    def _distribution(self, cells: np.ndarray) -> np.ndarray:
        """The share of these genes' scores below each point of the grid. It rises strictly."""
        counts = np.bincount(cells.ravel(), minlength=len(_GRID) - 1) + 1e-6
        return np.r_[0, np.cumsum(counts)] / counts.sum()

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._distribution(self._cells)

    def scores(self, row: np.ndarray, among: np.ndarray) -> np.ndarray:
        """One sample's normal scores for the genes at `among`, as if no gene were absent (NaN).

        A table may lack mostly weak genes, or mostly strong ones. So the genes that it has are given the
        distribution that those same genes had in training.
        """
        present = ~np.isnan(row)
        ordered, wanted = np.sort(row)[: np.count_nonzero(present)], row[among]
        rising, places = np.argsort(wanted), np.empty(len(wanted))  # the search is far quicker in order
        places[rising] = sum(np.searchsorted(ordered, wanted[rising], side) for side in ("left", "right"))
        shares = np.where(present[among], places / (2 * max(len(ordered), 1)), np.nan)
        if not present.all():
            levels = np.interp(shares, self._distribution(self._cells[present]), _GRID)
            shares = np.interp(levels, _GRID, self._whole).clip(0.5 / len(row), 1 - 0.5 / len(row))
        return ndtri(shares)

    @property
    def landmarks(self) -> np.ndarray:
        """The genes by which a sample's resemblance is judged."""
        return _landmarks(len(self.genes))


def _landmarks(count: int) -> np.ndarray:
    return np.arange(0, count, 1 + count // 1000)


def resemblance(scores: np.ndarray, means: np.ndarray) -> np.ndarray:
    """The correlation of each row with the `means`, over the columns that it has."""
    present = ~np.isnan(scores)
    count = np.maximum(present.sum(axis=1, keepdims=True), 1)
    own, usual = (np.where(present, each, 0.0) for each in (scores, means))
    own, usual = ((each - each.sum(axis=1, keepdims=True) / count) * present for each in (own, usual))
    lengths = np.linalg.norm(own, axis=1) * np.linalg.norm(usual, axis=1)
    return np.divide((own * usual).sum(axis=1), lengths, out=np.zeros(len(own)), where=lengths > 0)


def learn_profile(
    genes: list[str],
    columns: np.ndarray,
    tied: np.ndarray,
    scores: np.ndarray,
    studies: Studies,
    probes: list[Probes],
) -> Profile:
    """`scores` are the training samples' normal scores, without gaps."""
    means, some = scores.mean(axis=0, dtype=float), scores[:, _landmarks(len(genes))]
    sds = np.sqrt(np.maximum(np.einsum("ij,ij->j", scores, scores, dtype=float) / len(scores) - means**2, 0))
    # A new sample has had no say in the means, and its study may not have had any either.
    total, alike = some.sum(axis=0, dtype=float), []
    for rows in studies.values():
        own, count = (some[rows].sum(axis=0, dtype=float), len(rows)) if len(studies) > 1 else (None, 1)
        for part in (some[rows[piece]].astype(float) for piece in pieces(len(rows), some.shape[1])):
            alike.append(resemblance(part, (total - (part if own is None else own)) / (len(some) - count)))
    low = float(np.quantile(np.concatenate(alike), 0.02))
    least = low - min(1 - low, 0.2) - 2 * (1 - low**2) / np.sqrt(some.shape[1])
    return Profile(genes, columns, means.round(3), sds.round(3), tied, round(least, 3), probes)


def choose_references(profile: Profile, scores: np.ndarray, target: np.ndarray, own: np.ndarray) -> list[str]:
    """The well-expressed genes whose rank varies least over all the training samples, and not with the
    `target`. `scores` are their centred normal scores, and `own` the columns that the signature uses."""
    low, high = _WELL_EXPRESSED
    # Centred genes do not show which are well expressed.
    if len(profile.genes) < _LEAST_TO_CHOOSE_FROM or profile.means.std() < profile.sds.mean():
        return []
    eligible = (profile.means > low) & (profile.means < high) & ~profile.tied & (profile.sds > 0)
    (steady,) = np.nonzero(eligible & ~np.isin(profile.columns, own))
    steady = steady[np.argsort(profile.sds[steady], kind="stable")[: 10 * REFERENCES]]
    centred = target - target.mean()
    lengths = np.linalg.norm(scores[:, steady], axis=0) * max(float(np.linalg.norm(centred)), 1e-30)
    related = np.abs(centred @ scores[:, steady]) / lengths
    chosen = steady[np.argsort(related.clip(_UNRELATED), kind="stable")[:REFERENCES]]
    return [profile.genes[at] for at in chosen]
