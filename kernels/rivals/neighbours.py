"""Find, among all features, small groups that explain more together than apart.

Uncorrelated features explain together just the sum of what each does alone. So the members of such a group
are correlated, and it lies among the nearest neighbours of one of them. Those are found from one bit a
sample: two columns with the correlation r agree in sign on a share 1 − arccos(r) / π of the samples.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from ..compiler.decorators import kernel
from ..linalg.elementwise import fill
from ..simd.products import dots, gram, intrinsic, prefetch
from ..state import Array

WORDS = 8  # of 64 signs. With 512, a correlation of 1/2 stands 7 standard deviations above chance.
TILE, TILES_IN_CACHE = 64, 8  # features that are compared at once; 8 tiles are 32 kB
LEAST_PIVOT = 1e-4  # a neighbour with a smaller squared residual is rounding error, and is passed over


class Projected(NamedTuple):
    columns: Array
    loadings: Array  # on an orthonormal basis that is projected out
    scales: Array  # the factors that restore their unit length


class Nearest(NamedTuple):
    """The anchors are the first of the features."""

    features: int
    lists: Array  # (anchors, any) int32: the anchor itself, then its neighbours by falling closeness
    closeness: Array  # like `lists`, and 0 at first
    least: Array  # (tiles × TILE,) int64: the closeness to beat; 0 at first, but unbeatable past the anchors


@intrinsic
def _count_ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, values: builder.ctpop(values[0])


@kernel
def _insert(nearest: Nearest, anchor: int, feature: int, value: int) -> None:
    """Put a feature in an anchor's list, and drop the last."""
    row, closeness, place = nearest.lists[anchor], nearest.closeness[anchor], nearest.lists.shape[1] - 1
    while place > 1 and closeness[place - 1] < value:
        row[place], closeness[place] = row[place - 1], closeness[place - 1]
        place -= 1
    row[place], closeness[place] = feature, value
    nearest.least[anchor] = closeness[row.size - 1]


@kernel
def find_neighbours(signs: Array, samples: int, nearest: Nearest, values: Array) -> None:
    """Fill each anchor's list with the features whose signs agree or differ the most. Each pair is seen once.

    signs: (tiles, WORDS × TILE) uint64, for `samples` samples. values: (TILE,) int64 scratch.
    """
    for first in range(0, signs.shape[0], TILES_IN_CACHE):
        stop = min(first + TILES_IN_CACHE, signs.shape[0])
        for anchor in range(min(nearest.lists.shape[0], stop * TILE)):
            s = signs[anchor // TILE, anchor % TILE :: TILE]
            own = (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])
            for tile in range(max(first, anchor // TILE), stop):
                words, least, own_least = signs[tile], nearest.least[tile * TILE :], nearest.least[anchor]
                closer = 0
                for j in range(values.size):
                    differing = 0
                    for word in range(WORDS):
                        differing += _count_ones(words[np.uint64(word * TILE + j)] ^ own[word])
                    values[j] = abs(2 * differing - samples)
                    closer |= (own_least - values[j]) | (least[j] - values[j])  # negative if either gains
                for j in range(TILE if closer < 0 else 0):
                    feature = tile * TILE + j
                    if values[j] > min(own_least, least[j]) and anchor < feature < nearest.features:
                        if values[j] > nearest.least[anchor]:
                            _insert(nearest, anchor, feature, values[j])
                        if values[j] > least[j]:
                            _insert(nearest, feature, anchor, values[j])


@kernel
def byte_products(compact: Array, vector: Array, out: Array) -> None:
    """Of each row of the 8-bit copy with an int16 vector, over as many samples as that has."""
    dots(compact, None, compact.shape[0], vector, vector.size, out)


@kernel
def _correlate(features: Projected, members: Array, out: Array) -> None:
    columns, loadings, scales = features.columns, features.loadings, features.scales
    for a in range(members.size):
        fill(out[a], 0.0)
    gram(columns, members, members.size, columns.shape[1], out)
    for a in range(members.size):
        for b in range(a + 1):
            for k in range(loadings.shape[1]):
                out[a, b] -= loadings[members[a], k] * loadings[members[b], k]
            out[a, b] *= scales[members[a]] * scales[members[b]]


@kernel
def joint_fits(features: Projected, lists: Array, correlations: Array, matrix: Array, out: Array) -> None:
    """out[row, k] = the R² of response k on the features in lists[row].

    correlations: (p, responses), of the projected columns. matrix: scratch, to hold a list and the responses.
    """
    columns, size, responses = features.columns, lists.shape[1], correlations.shape[1]
    for row in range(lists.shape[0]):
        for feature in lists[min(row + 1, lists.shape[0] - 1)]:
            prefetch(columns, feature, columns.shape[1])
        _correlate(features, lists[row], matrix)
        for k in range(responses):
            matrix[size + k, size + k] = 0.0
            for a in range(size):
                matrix[size + k, a] = correlations[lists[row, a], k]
        for pivot in range(size):  # Gaussian elimination leaves −R² on each response's diagonal
            if matrix[pivot, pivot] > LEAST_PIVOT:
                for a in range(pivot + 1, size + responses):
                    factor = matrix[a, pivot] / matrix[pivot, pivot]
                    for b in range(pivot + 1, a + 1):
                        matrix[a, b] -= factor * matrix[b, pivot]
        for k in range(responses):
            out[row, k] = -matrix[size + k, size + k]
