"""Drive the kernels of `Baragatti` and `Lee`, which both change γ given L."""

from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.given_latent.accept import Factors, Search
from fastbvs.kernels.given_latent.baragatti import LOOK_AHEAD, advance_baragatti
from fastbvs.kernels.given_latent.lee import advance_lee
from fastbvs.kernels.given_latent.ridge_bound import RidgeScreen
from fastbvs.kernels.given_latent.swap_bound import LEVEL, SPREAD, UNIT, SwapScreen
from fastbvs.kernels.given_latent.swap_score import Proposal
from fastbvs.kernels.linalg.qr_updates import QR
from fastbvs.kernels.simd.products import SMALL_PAD
from fastbvs.kernels.state import Data, Draws, Problem
from fastbvs.model.features import aligned_zeros, padded, pieces
from fastbvs.sampling.chain.buffers import capacity_of, new_work
from fastbvs.sampling.chain.kernel_inputs import read_only
from fastbvs.sampling.checkpoint import Checkpoint, keyed, view
from fastbvs.sampling.methods.base import Chain

MOST_CACHED = 2**16  # features; among more, one seldom comes back before γ changes


def _rows_of_q(problem: Problem) -> int:
    return problem.data.padded + problem.prior.has_ridge * padded(capacity_of(problem), SMALL_PAD)


def _new_level(problem: Problem) -> np.ndarray:
    level = aligned_zeros((2, _rows_of_q(problem)))
    level[0, : problem.data.n] = problem.data.n**-0.5
    return level


def _new_qr(capacity: int, length: int) -> QR:
    side = padded(capacity, SMALL_PAD)
    return QR(aligned_zeros((capacity, length)), aligned_zeros((side, side)), aligned_zeros((side, side)))


def split_columns(data: Data) -> np.ndarray:
    """`SwapScreen.splits`. The constant vector is split off only where it is most of a typical column."""
    splits = np.empty((len(data.columns), 2))
    for part in pieces(*data.columns.shape):
        rows = data.columns[part, : data.n].astype(float)
        splits[part] = np.sqrt(data.n) * np.column_stack([rows.mean(axis=1), rows.std(axis=1)])
    if np.median(splits[:, SPREAD]) ** 2 > 0.5:
        splits[:] = 0, 1
    return splits


@dataclass(frozen=True, eq=False)
class GivenLatent:
    """What both share of a `Method`. `splits` are from `split_columns`."""

    splits: np.ndarray
    swaps: int = 1
    steps: int = 0

    def compact(self, problem: Problem) -> np.ndarray:
        """The 16-bit copy for the screen."""
        columns, n = problem.data.columns, problem.data.n
        out = aligned_zeros(columns.shape, np.int16)
        for part in pieces(*columns.shape):
            level, spread = self.splits[part].T[:, :, None]
            out[part, :n] = np.rint((columns[part, :n] - level / np.sqrt(n)) * (UNIT / spread.clip(1e-9)))
        return out

    def first_records(self, problem: Problem) -> Checkpoint:
        capacity, has_ridge, length = capacity_of(problem), problem.prior.has_ridge, _rows_of_q(problem)
        posterior = _new_qr(capacity, length)
        prior = _new_qr(capacity if has_ridge else 0, length)
        factors = keyed(QR, "posterior", **posterior._asdict()) | keyed(QR, "prior", **prior._asdict())
        return factors | keyed(Factors, history=np.zeros(2))

    def search(self, problem: Problem, compact: np.ndarray) -> Search:
        capacity, n = capacity_of(problem), problem.data.padded
        swaps, steps = self.swaps, self.steps
        side, width, most = padded(capacity + 1, SMALL_PAD), padded(capacity + 1), max(swaps, 5)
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
            columns=compact,
            splits=read_only(self.splits),
            levelled=bool(self.splits[:, LEVEL].any()),
            level=_new_level(problem),
            level_column=aligned_zeros(side),
            q=aligned_zeros((side, n), np.int16),
            pairs=aligned_zeros((n // 2 if swaps >= 5 else 0, 2 * width), np.int16),
            inverse=aligned_zeros((side, width), np.float32),
            covariance=aligned_zeros((side, side)),
            coefficients=aligned_zeros(side),
            residual=aligned_zeros(n, np.int16),
            lengths=np.zeros(4),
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
        ridge = RidgeScreen(
            _new_level(problem), aligned_zeros((side, side)), aligned_zeros(side), np.zeros(1)
        )
        return Search(proposal, screen, ridge, slots, previous, queue, steps, swaps)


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
