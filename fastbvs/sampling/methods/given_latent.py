"""Drive the kernels of `Baragatti` and `Lee`, which both change γ given L."""

from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.given_latent.accept import Factors, Search
from fastbvs.kernels.given_latent.baragatti import LOOK_AHEAD, advance_baragatti
from fastbvs.kernels.given_latent.lee import advance_lee
from fastbvs.kernels.given_latent.swap_bound import UNIT, SwapScreen
from fastbvs.kernels.given_latent.swap_score import Proposal
from fastbvs.kernels.linalg.qr_updates import QR
from fastbvs.kernels.simd.products import SMALL_PAD
from fastbvs.kernels.state import Draws, Problem
from fastbvs.model.features import aligned_zeros, padded, pieces
from fastbvs.sampling.chain.buffers import capacity_of, new_work
from fastbvs.sampling.checkpoint import Checkpoint, keyed, view
from fastbvs.sampling.methods.base import Chain

MOST_CACHED = 2**16  # features; among more, one seldom comes back before γ changes


def _new_qr(capacity: int, length: int) -> QR:
    side = padded(capacity, SMALL_PAD)
    return QR(aligned_zeros((capacity, length)), aligned_zeros((side, side)), aligned_zeros((side, side)))


@dataclass(frozen=True)
class GivenLatent:
    """What both share of a `Method`."""

    swaps: int = 1
    steps: int = 0

    def compact(self, problem: Problem) -> np.ndarray:
        """The 16-bit copy for the screen, whose bound does not cover the ridge's determinants."""
        columns = problem.data.columns[:0] if problem.prior.has_ridge else problem.data.columns
        out = aligned_zeros(columns.shape, np.int16)
        for part in pieces(*columns.shape):
            out[part] = np.rint(columns[part] * np.float32(UNIT))
        return out

    def first_records(self, problem: Problem) -> Checkpoint:
        capacity, has_ridge = capacity_of(problem), problem.prior.has_ridge
        length = problem.data.padded
        if has_ridge:
            length += padded(capacity, SMALL_PAD)
        posterior = _new_qr(capacity, length)
        prior = _new_qr(capacity if has_ridge else 0, length)
        factors = keyed(QR, "posterior", **posterior._asdict()) | keyed(QR, "prior", **prior._asdict())
        return factors | keyed(Factors, history=np.zeros(2))

    def search(self, problem: Problem, compact: np.ndarray) -> Search:
        capacity, n = capacity_of(problem), problem.data.padded
        swaps, steps = self.swaps, self.steps
        side, width, most = padded(capacity, SMALL_PAD), padded(capacity), max(swaps, 5)
        lines = min(MOST_CACHED, 1 << len(compact).bit_length())
        proposal = Proposal(
            leave=np.zeros(most, np.int32),
            enter=np.zeros(most, np.int32),
            leaving=aligned_zeros((most, side)),
            entering=aligned_zeros((most, side)),
            system=aligned_zeros((most, most + 1)),
            column=aligned_zeros(n),
            projection=aligned_zeros(side),
        )
        screen = SwapScreen(
            active=len(compact) > 0,
            columns=compact,
            q=aligned_zeros((side, n), np.int16),
            inverse=aligned_zeros((side, width), np.float32),
            covariance=aligned_zeros((side, side)),
            coefficients=aligned_zeros(side),
            residual=aligned_zeros(n, np.int16),
            lengths=np.zeros(3),
            cache=aligned_zeros((lines, width), np.int16),
            tags=aligned_zeros((lines, 2), np.int64),
            version=np.zeros(1, np.int64),
            lines=np.zeros(most, np.int32),
            lost=aligned_zeros(width, np.int16),
            products=aligned_zeros((5, width), np.float32),
            single=aligned_zeros((4, width), np.float32),
        )
        queue = np.zeros((steps + LOOK_AHEAD) * swaps + most, np.int32)
        slots, previous = np.zeros((2, capacity), np.int32)
        return Search(proposal, screen, slots, previous, queue, steps, swaps)


def factors_of(checkpoint: Checkpoint) -> Factors:
    posterior, prior = view(QR, checkpoint, "posterior"), view(QR, checkpoint, "prior")
    return view(Factors, checkpoint, posterior=posterior, prior=prior)


class SwapMetropolis(GivenLatent):
    def fill(self, chain: Chain, draws: Draws) -> None:
        problem, compact, _, state, checkpoint, rng = chain
        search = self.search(problem, compact)
        advance_baragatti(problem, state, factors_of(checkpoint), search, new_work(problem), draws, rng)


class ComponentGibbs(GivenLatent):
    def fill(self, chain: Chain, draws: Draws) -> None:
        problem, compact, _, state, checkpoint, rng = chain
        search = self.search(problem, compact)
        advance_lee(problem, state, factors_of(checkpoint), search, new_work(problem), draws, rng)
