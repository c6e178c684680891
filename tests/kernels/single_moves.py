"""Make single moves of `Adaptive` from Python, and then the move that undoes one."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from fastbvs.kernels.adaptive.moves.add_delete_swap import Step, Sweep, move_slot
from fastbvs.kernels.adaptive.multiple_try import STRONG_GAIN, score_candidates
from fastbvs.sampling.chain.buffers import new_work
from fastbvs.sampling.chain.kernel_inputs import read_only
from fastbvs.sampling.checkpoint import Adaptation, restore, view
from fastbvs.sampling.methods import buffers
from fastbvs.sampling.methods.tuning import RANDOM, tuning_of


@dataclass
class Move:
    position: int
    leaver: int  # −1 for an addition
    refilling: bool
    features: np.ndarray  # the candidates
    weights: np.ndarray
    strong: bool  # whether a coin decides if the swap is like for like
    seed: int
    accepted: bool
    log_ratio: float


class Mover:
    """Works on a copy of a checkpoint whose last sweep was on the same target."""

    def __init__(self, engine, checkpoint, surrogate=False):
        self.engine, self.surrogate, self.problem = engine, surrogate, engine.problem
        self.checkpoint, self.state, _ = restore(checkpoint)
        self.tuning, compact = tuning_of(view(Adaptation, self.checkpoint)), read_only(engine.compact)
        self.target = (
            buffers.surrogate_of(compact, self.checkpoint)
            if surrogate
            else buffers.posterior_of(self.problem, self.checkpoint)
        )
        self.candidates = buffers.new_candidates(compact, view(Adaptation, self.checkpoint), 1, False)
        self.work = new_work(self.problem, buffers.slot_count(self.problem))
        self.work.member[self.selected] = 1

    @property
    def selected(self):
        return self.state.selected[: self.state.size[0]].tolist()

    def copy(self):
        return Mover(self.engine, self.checkpoint, self.surrogate)

    def move(self, position, refilling, drawn, seed):
        leaver, self.candidates.drawn[0] = [*self.selected, -1][position], drawn
        plan, rng = Sweep(self.tuning, self.target, self.candidates, 1), np.random.default_rng(seed)
        member = self.work.member.copy()
        result = move_slot(
            self.problem, self.state, plan, position, Step(refilling, False, False), self.work, rng
        )
        features = self.candidates.features.copy()
        weights = self.candidates.weights[: len(features)].astype(float)
        strong = score_candidates(self.candidates, self.tuning, member, leaver) > STRONG_GAIN
        strong &= refilling and leaver >= 0
        return Move(position, leaver, refilling, features, weights, strong, seed, *result)

    def random_move(self, rng):
        size, kind = len(self.selected), rng.integers(3) if self.problem.prior.variable else 1
        position = size if kind == 0 or size == 0 else int(rng.integers(size))
        drawn = rng.choice(self.tuning.pool, RANDOM)
        return self.move(position, bool(kind < 2 or size == 0), drawn, int(rng.integers(2**32)))

    def undo(self, move):
        """Propose the reverse of an accepted swap or addition, with the same candidates. None if it would
        hardly ever be picked."""
        entrant, drawn = self.selected[move.position], move.features[-RANDOM:].copy()
        if entrant in drawn:  # the holder of a slot is listed first among the random candidates
            place = drawn.tolist().index(entrant)
            drawn[[0, place]] = drawn[[place, 0]]
        if move.leaver < 0:
            return self.move(move.position, False, drawn, 0)
        kind = like_for_like(move, move.seed)
        seeds = (seed for seed in count() if like_for_like(move, seed) == kind)
        listed = self.copy().move(move.position, True, drawn, next(seeds))
        if choice_probabilities(listed)[listed.features == move.leaver].sum() < 0.003:
            return None
        seed = next(seed for seed in seeds if listed.features[picked(listed, seed)[0]] == move.leaver)
        return self.move(move.position, True, drawn, seed)


def choice_probabilities(move, holder=None):
    """Of each candidate. The first place of the slot's holder cannot be chosen."""
    weights = move.weights.copy()
    weights[np.flatnonzero(move.features == (move.leaver if holder is None else holder))[:1]] = 0
    return weights / weights.sum()


def like_for_like(move, seed):
    return move.strong and np.random.default_rng(seed).random() < 0.5


def picked(move, seed):
    """The candidate that a move with this seed picks, and the normal draw that follows."""
    rng = np.random.default_rng(seed)
    rng.random(int(move.strong))
    rng.standard_exponential()
    place = np.searchsorted(np.cumsum(choice_probabilities(move)), rng.random(), "right")
    return place, rng.standard_normal()


def log_threshold(move):
    """What the log ratio had to exceed."""
    rng = np.random.default_rng(move.seed)
    rng.random(int(move.strong))
    return -rng.standard_exponential()
