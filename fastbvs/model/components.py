"""The background's components: the leading principal components of the features, without the groups' shifts.

A study's shift in every feature would fill the leading components, and the study's own effect is there to
carry it. So each group's mean is taken out first, shrunk by the share of it that is more than chance. That
leaves standardised studies, lone samples and groups that do not differ as they are.

Families differ in the very way that their members do, so their means are information on the outcome, and the
only information on a new family. `Background.kinship` keeps them.
"""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fastbvs.blas import one_thread
from fastbvs.model.features import Scaling, pieces
from fastbvs.model.groupings import Grouping
from fastbvs.model.priors import Background
from fastbvs.threads import in_order

DEFAULT_RANK = 100  # on expression data it predicts as well as the full rank, and its cost is linear in n
MOST_DENSE = 1000  # samples for which K is formed; beyond, subspace iteration is quicker and linear in n
OVERSAMPLING, ITERATIONS = 20, 3  # as Halko, Martinsson and Tropp (2011) advise for a slowly falling spectrum
ENOUGH = 2500  # evenly spaced features, to stand for all in the groups' variances and the first iterations
LEAST_LENGTH = 1e-3  # a unit feature with less left within groups differs only between them, and is left out
LEAST_EIGENVALUE = 1e-5  # of the largest; below it is the rounding of float32
FEW_LEVELS = 32
# A grouping is taken for families if it has more levels than this, no more samples in each on average, and
# shifts of at most this variance over that within groups. For siblings it is 1, and for platforms far more.
KIN_LEVELS, KIN_SIZE, KIN_SHIFTS = 20, 20, 2.0
PIECE = 2**18  # values at a time: enough for fast matrix products, and few enough for the cache


@dataclass(frozen=True, eq=False)
class Components:
    """g = scores · (coefficients ~ N(0, hI)), so K = scores · scores', whose diagonal has a mean of 1."""

    scores: np.ndarray  # samples × rank
    loadings: np.ndarray  # active features × rank, on the input's scale
    offsets: np.ndarray  # levels × rank: the groups' shifts
    mean: np.ndarray  # (rank,) what the features' means add, where the model does not centre them

    def project(self, X: np.ndarray, centre: np.ndarray, z: sparse.sparray) -> np.ndarray:
        """The scores of any samples, from their active features, `Scaling.centre` and their Z.

        It goes piece by piece, as whole copies of X and the loadings would set a validation's peak of memory.
        """
        scores = -(z @ self.offsets) - self.mean
        parts = pieces(len(centre), max(scores.shape))
        for added in in_order(lambda part: (X[:, part] - centre[part]) @ self.loadings[part], parts):
            scores += added
        return scores


def _quickest(matrix: sparse.sparray) -> Any:
    """With a few levels, dense products are the quicker."""
    return (matrix.toarray() if min(matrix.shape) <= FEW_LEVELS else matrix.tocsr()).astype(np.float32)


def _shrunk_means(blocks: Iterator[np.ndarray], z: sparse.csc_array, kinship: bool) -> sparse.csr_array:
    """Levels × samples: the best linear predictor of a group's shift, with one-way ANOVA's variances pooled
    over the features."""
    (n, levels), sizes, members = z.shape, z.sum(axis=0), _quickest(z)
    total = between = 0.0
    for block in blocks:
        total += float(np.vdot(block, block))
        between += float((((block @ members) ** 2).sum(axis=0) / sizes).sum())
    if not 1 < levels < n:
        return sparse.csr_array((levels, n))
    within = max(total - between, 0.0) / (n - levels)
    shifts = max(between - (levels - 1) * within, 0.0) / (n - (sizes**2).sum() / n)
    if kinship and levels > KIN_LEVELS and n <= KIN_SIZE * levels and shifts <= KIN_SHIFTS * within:
        return sparse.csr_array((levels, n))
    return sparse.csr_array(sparse.diags_array(shifts / (sizes * shifts + within)) @ z.T)


class _Features:
    """The unit columns, a piece at a time: centred, less their shifts, and of unit length again."""

    def __init__(
        self, columns: np.ndarray, groupings: list[Grouping], z: sparse.csc_array, kinship: bool
    ) -> None:
        self.columns, self.n = columns, z.shape[0]
        self.parts = self._every(1)
        self.means = columns[:, : self.n].mean(axis=1, keepdims=True, dtype=float).astype(np.float32)
        self.steps: list[tuple[slice, Any, Any]] = []
        bounds = np.cumsum([0, *(len(grouping.levels) for grouping in groupings)])
        for grouping, (start, stop) in zip(groupings, pairwise(bounds), strict=True):
            if not grouping.direct:
                blocks = in_order(lambda part: self.piece(part)[0], self.some(0))
                means = _shrunk_means(blocks, z[:, start:stop], kinship)
                if means.count_nonzero():
                    self.steps.append((slice(start, stop), _quickest(means.T), _quickest(z[:, start:stop].T)))

    def _every(self, spacing: int, first: int = 0) -> list[slice]:
        step = spacing * max(64, PIECE // self.n)
        return [slice(start, start + step, spacing) for start in range(first, len(self.columns), step)]

    def some(self, turn: int) -> list[slice]:
        """The parts of `ENOUGH` features, which are others at each turn."""
        spacing = max(1, len(self.columns) // ENOUGH)
        return self._every(spacing, turn % spacing)

    def piece(self, part: slice) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The rows, what each was multiplied by, and each grouping's shifts."""
        rows, shifts = self.columns[part, : self.n] - self.means[part], []
        length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
        for _, means, z in self.steps:
            shifts.append(rows @ means)
            rows -= shifts[-1] @ z
        left = np.sqrt(np.einsum("ij,ij->i", rows, rows)) if self.steps else length
        factor = np.divide(1, left, out=np.zeros_like(left), where=left > LEAST_LENGTH * length)
        rows *= factor[:, None]
        return rows, factor, shifts

    def total(self, term: Callable[[np.ndarray], np.ndarray], parts: list[slice]) -> np.ndarray:
        return reduce(operator.iadd, in_order(lambda part: term(self.piece(part)[0]), parts)).astype(float)


def _eigenvectors(features: _Features, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading ones of K, each over the root of its eigenvalue; and K times those, which are the
    scores."""
    if features.n <= max(MOST_DENSE, rank + OVERSAMPLING):
        gram = features.total(lambda rows: rows.T @ rows, features.parts)
        values, vectors = linalg.eigh(gram.astype(np.float32), driver="evd")
        image = vectors * values
    else:
        image = np.random.default_rng(0).normal(size=(features.n, rank + OVERSAMPLING))
        for parts in (*map(features.some, range(ITERATIONS - 1)), features.parts):
            span = linalg.qr(image.astype(np.float32), mode="economic")[0]
            image = features.total(lambda rows, span=span: rows.T @ (rows @ span), parts)  # type: ignore[misc]
        values, turn = linalg.eigh(span.T @ image)
        vectors, image = span @ turn, image @ turn
    kept = np.flatnonzero(values > max(LEAST_EIGENVALUE * values[-1], 0))[::-1][:rank]
    roots = np.sqrt(values[kept], dtype=float)
    return (vectors[:, kept] / roots).astype(np.float32), image[:, kept] / roots


def leading_components(
    columns: np.ndarray,
    scaling: Scaling,
    groupings: list[Grouping],
    z: sparse.csc_array,
    background: Background,
) -> Components:
    """As many as the background's rank; fewer if the features do not span that many."""
    with one_thread():
        features = _Features(columns, groupings, z, background.kinship)
        vectors, scores = _eigenvectors(features, background.rank or DEFAULT_RANK)
        rank = vectors.shape[1]
        offsets, mean = np.zeros((z.shape[1], rank)), np.zeros(rank)
        loadings = np.zeros((len(columns), rank), np.float32)

        def load(part: slice) -> list[np.ndarray]:
            """Sets these features' loadings, and returns their shifts."""
            rows, factor, shifts = features.piece(part)
            np.multiply(rows @ vectors, factor[:, None], out=loadings[part])
            return shifts

        for part, shifts in zip(features.parts, in_order(load, features.parts), strict=True):
            mean += features.means[part, 0] @ loadings[part]
            for (levels, _, _), shift in zip(features.steps, shifts, strict=True):
                offsets[levels] += shift.T @ loadings[part]
    size = np.sqrt((scores**2).sum() / features.n) or 1.0
    loadings /= (scaling.length * size).astype(np.float32)[:, None]
    return Components(scores / size, loadings, offsets / size, mean / size)
