"""Choose the features for the two moves that serve those on which the usual one is slow.

They are sparse features, and a shortlist of correlated ones. See `kernels.adaptive.moves`.
"""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from fastbvs.blas import one_thread
from fastbvs.kernels.adaptive.moves.shortlist import Shortlist
from fastbvs.kernels.adaptive.moves.sparse_features import SparseFeatures
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.kernels.state import Problem, State
from fastbvs.model.features import aligned_zeros
from fastbvs.sampling.chain.kernel_inputs import has_sigma
from fastbvs.sampling.checkpoint import Adaptation
from fastbvs.sampling.methods.tuning import Segment
from fastbvs.threads import in_order, long_pieces

MOST_CARRIERS = 15  # samples of a sparse feature
SPARSE_MOVES = 12  # births and deaths in an iteration, at most
SHORTLIST = 24  # features
SAMPLES_A_MOVE = 4  # so that its moves cost about as much as giving slots to its features
LONG_LIST = 64  # where the search found rivals there may be more, which the later windows of burn-in look for
LEAST_HELD = 2  # draws of burn-in, for a feature to keep its place


def find_sparse(problem: Problem) -> np.ndarray:
    """The features that only a few samples carry. They need the size to vary."""

    def count_carriers(part: slice) -> np.ndarray:
        squares = np.square(problem.data.columns[part])
        return 1 / np.einsum("ji,ji->j", squares, squares)  # n / 3 for a normal feature

    if not problem.prior.variable:
        return np.zeros(0, np.int32)
    carriers = np.concatenate(list(in_order(count_carriers, long_pieces(*problem.data.columns.shape))))
    return np.flatnonzero(carriers < min(MOST_CARRIERS, problem.data.n / 12)).astype(np.int32)


def sparse_of(problem: Problem, features: np.ndarray, learned: Adaptation) -> SparseFeatures:
    """They are born as often as the usual move offers them, and so need few moves if it seldom does."""
    offered = np.minimum(learned.constants[features, MULTIPLICITY], 1)
    pool = np.repeat(features, np.ceil(64 * offered).astype(int))
    chance = np.bincount(pool, minlength=len(learned.copies)) / max(len(pool), 1)
    moves = min(SPARSE_MOVES, math.ceil(2 * offered.sum()))
    return SparseFeatures(pool, chance, moves, np.zeros(problem.effects.owner.size))


class Rivals(NamedTuple):
    """The features of the modes, the heaviest mode's first; and those most correlated with any of them."""

    members: list[int]
    nearest: list[int]

    @classmethod
    def of(cls, problem: Problem, modes: list[list[int]]) -> "Rivals":
        if len(modes) < 2 or not longest_list(problem, True):
            return cls([], [])
        members, columns = list(dict.fromkeys(chain(*modes)))[: SHORTLIST // 2], problem.data.columns
        with one_thread():
            closeness = np.abs(columns @ columns[members].T).max(axis=1)
        return cls(members, np.argsort(-closeness, kind="stable")[:LONG_LIST].tolist())


def longest_list(problem: Problem, exploring: bool) -> int:
    """The move needs a likelihood that is nearly normal."""
    return (LONG_LIST if exploring else SHORTLIST) if problem.prior.variable and has_sigma(problem) else 0


def listed_features(problem: Problem, rivals: Rivals, learned: Adaptation, segment: Segment) -> np.ndarray:
    """The `rivals`, which a chain may not have met; then what burn-in held; then what it found promising."""
    exploring = bool(rivals.members) and segment.learning and segment.window >= 2
    features = rivals.members.copy()
    if not segment.learning:  # until then, the tallies change within a segment
        held = np.flatnonzero(learned.selections >= LEAST_HELD)
        features += held[np.lexsort([-learned.selections[held], ~np.isin(held, rivals.nearest)])].tolist()
    features += learned.fixed.tolist() + rivals.nearest
    return np.array(list(dict.fromkeys(features))[: longest_list(problem, exploring)], np.int32)


def shortlist_of(problem: Problem, state: State, features: np.ndarray, side: int) -> Shortlist:
    """The moves grow with the number of pairs."""
    moves = problem.data.n // SAMPLES_A_MOVE * math.ceil(len(features) / SHORTLIST) ** 2
    wide = state._replace(size=state.size.copy(), selected=np.zeros(side, np.int32), beta=aligned_zeros(side))
    return Shortlist(features, moves, wide, np.zeros(side, np.int64), aligned_zeros(side))
