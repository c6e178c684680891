"""Allocate the records of `Adaptive`: views of the checkpoint, and scratch space."""

import numpy as np

from fastbvs.kernels.adaptive.laplace import Laplace, OpenSlot
from fastbvs.kernels.adaptive.moves.background import BackgroundTerm
from fastbvs.kernels.adaptive.moves.hamiltonian import Trajectory
from fastbvs.kernels.adaptive.multiple_try import BYTE_UNIT, Candidates
from fastbvs.kernels.adaptive.targets.absorbed_effects import AbsorbedEffects, CoarseBasis
from fastbvs.kernels.adaptive.targets.extended import ExtendedPosterior
from fastbvs.kernels.adaptive.targets.plain import Posterior
from fastbvs.kernels.adaptive.targets.surrogate import RoundedLaplace, Surrogate
from fastbvs.kernels.simd.products import SMALL_PAD
from fastbvs.kernels.state import Problem, ScalePrior, State
from fastbvs.model.features import aligned_zeros, padded
from fastbvs.sampling.chain.buffers import capacity_of
from fastbvs.sampling.chain.kernel_inputs import read_only
from fastbvs.sampling.checkpoint import AbsorbedTuning, Adaptation, Checkpoint, keyed, view
from fastbvs.sampling.methods.tuning import random_candidates
from fastbvs.threads import for_each, in_order, long_pieces

MOST_SHARED = 24  # random effects in slots of their own: each costs a move as much as a selected feature


def byte_steps(columns: np.ndarray) -> np.ndarray:
    """What one unit of each column's 8-bit copy stands for."""
    parts = long_pieces(*columns.shape)
    largest = np.concatenate(
        [columns[:0, 0], *in_order(lambda part: np.abs(columns[part]).max(axis=1), parts)]
    )
    return (np.where(largest > 0, largest, 1) / BYTE_UNIT).astype(np.float32)


def to_bytes(columns: np.ndarray) -> np.ndarray:
    out, steps = aligned_zeros(columns.shape, np.int8), byte_steps(columns)

    def convert(part: slice) -> None:
        out[part] = np.rint(scaled := columns[part] / steps[part, None], out=scaled)

    for_each(convert, long_pieces(*columns.shape))
    return out


def effect_columns(problem: Problem, count: int) -> np.ndarray:
    """The first columns of F, as dense rows."""
    effects, columns = problem.effects, aligned_zeros((count, problem.data.padded), np.float32)
    for column in range(count):
        entries = slice(*effects.starts[column : column + 2])
        columns[column, effects.samples[entries]] = effects.values[entries]
    return columns


def slot_count(problem: Problem) -> int:
    return problem.effects.owner.size + capacity_of(problem) + 1  # the scan of all features uses one more


def first_posterior(problem: Problem, held: int = 0) -> Checkpoint:
    """The last `held` effects get no slots, and stay as they are."""
    n, shared, slots = problem.data.padded, problem.effects.owner.size - held, slot_count(problem) - held
    columns, side = np.zeros((slots, n), np.float32), padded(slots, SMALL_PAD)
    columns[:shared] = effect_columns(problem, shared)
    squares = {name: np.zeros((side, side)) for name in ("prior", "root", "prior_root")}
    return keyed(Laplace, **squares, theta=np.zeros(side), inverse_c=np.zeros(1)) | keyed(
        Posterior, columns=columns, base=np.zeros(n, np.float32), value=np.zeros(1)
    )


def first_surrogate(problem: Problem, steps: np.ndarray) -> Checkpoint:
    # A surrogate holds only effects that are independent in the prior.
    shared = problem.effects.fixed if problem.prior.correlated else problem.effects.owner.size
    n, side = problem.data.padded, padded(shared + capacity_of(problem), 2 * SMALL_PAD)
    columns = effect_columns(problem, shared)
    theta, penalty = np.zeros((2, side), np.float32)
    laplace = keyed(RoundedLaplace, theta=theta, penalty=penalty, inverse=np.zeros((side, side), np.float32))
    return laplace | keyed(
        Surrogate,
        steps=steps,
        shared_columns=to_bytes(columns),
        shared_steps=byte_steps(columns),
        pairs=np.zeros((side // 2, n), np.int16),
        offset=np.zeros(n),
        base=np.zeros(n, np.float32),
        metric=np.zeros((2, n), np.int16),
        scales=np.zeros(3),
        value=np.zeros(4),
    )


def new_open_slot(side: int) -> OpenSlot:
    singles = {name: aligned_zeros(side) for name in ("origin", "newton", "proposed")}
    pairs = {name: aligned_zeros((2, side)) for name in OpenSlot._fields if name not in singles}
    return OpenSlot(**singles, **pairs)


def loose_posterior(problem: Problem, shared: int) -> Posterior:
    """One that belongs to no checkpoint, with slots for the first `shared` effects."""
    records = first_posterior(problem, problem.effects.owner.size - shared)
    return _posterior(problem, records, aligned_zeros(problem.data.padded), shared)


def posterior_of(problem: Problem, checkpoint: Checkpoint) -> Posterior:
    return _posterior(problem, checkpoint, view(Adaptation, checkpoint).curvature, problem.effects.owner.size)


def _posterior(problem: Problem, checkpoint: Checkpoint, curvature: np.ndarray, shared: int) -> Posterior:
    n, side = problem.data.padded, padded(shared + capacity_of(problem) + 1, SMALL_PAD)
    laplace = view(
        Laplace,
        checkpoint,
        shared=shared,
        hessian=aligned_zeros((side, side)),
        prior_gradient=aligned_zeros(side),
        gradient=aligned_zeros(side),
    )
    return view(
        Posterior,
        checkpoint,
        laplace=laplace,
        opened=new_open_slot(side),
        curvature=curvature,
        eta=aligned_zeros(n, np.float32),
        gradient=aligned_zeros(n, np.float32),
        weights=aligned_zeros(side, np.float32),
    )


def surrogate_of(compact: np.ndarray, checkpoint: Checkpoint) -> Surrogate:
    laplace, n = view(RoundedLaplace, checkpoint, shared=0), compact.shape[1]
    surrogate = view(
        Surrogate,
        checkpoint,
        laplace=laplace,
        compact=compact,
        constants=view(Adaptation, checkpoint).constants,
        spread=np.ones(1),
        long=aligned_zeros((3, n), np.float32),
        whole=aligned_zeros((3, n), np.int16),
        short=aligned_zeros((7, laplace.theta.size), np.float32),
        weights=aligned_zeros(laplace.theta.size, np.int16),
    )
    return surrogate._replace(laplace=laplace._replace(shared=len(surrogate.shared_steps)))


def new_candidates(compact: np.ndarray, learned: Adaptation, moves: int, learning: bool) -> Candidates:
    drawn = random_candidates(len(compact))
    count = len(learned.fixed) + drawn
    return Candidates(
        columns=compact,
        drawn=np.zeros((moves + 1, drawn), np.int32),
        features=np.zeros(count, np.int32),
        weights=aligned_zeros(padded(count), np.float32),
        gathered=aligned_zeros((3, padded(count)), np.float32),
        direction=aligned_zeros(compact.shape[1], np.float32),
        rounded=aligned_zeros(compact.shape[1], np.int16),
        shares=learned.shares,
        learning=learning,
        ones=np.ones(padded(count)),
    )


def slotted_effects(problem: Problem) -> int:
    """The columns of F that have slots: the always-in ones, and the first groupings while they are few.

    Effects that the prior correlates stay together.
    """
    effects = problem.effects
    ends = effects.bounds[[0, -1]] if problem.prior.correlated else effects.bounds
    return int(ends[ends - effects.fixed <= MOST_SHARED].max())


def effect_count(problem: Problem, rank: int) -> int:
    """The absorbed effects, with their padding."""
    return padded(rank) + padded(problem.effects.owner.size - slotted_effects(problem))


def _single(*shape: int) -> np.ndarray:
    return aligned_zeros(shape, np.float32)


def coarse_basis(basis: np.ndarray) -> CoarseBasis:
    rank, n = basis.shape
    pairs, vector, weights = (
        aligned_zeros(shape, np.int16) for shape in ((-(-rank // 2), n), n, padded(rank))
    )
    round_basis(basis, coarse := CoarseBasis(pairs, _single(rank), vector, weights))
    return coarse


def round_basis(basis: np.ndarray, coarse: CoarseBasis) -> None:
    rows = to_bytes(basis)
    coarse.pairs[:], coarse.steps[:] = rows[::2].view(np.uint8), byte_steps(basis)
    coarse.pairs[: len(rows) // 2] |= rows[1::2].astype(np.int16) << 8


def new_posterior(
    problem: Problem, state: State, absorbed: AbsorbedTuning, spare: int = 0
) -> ExtendedPosterior:
    """With `spare` slots for a shortlist."""
    shared, effects = slotted_effects(problem), absorbed.information.size
    slots, extended = shared + capacity_of(problem) + 1 + spare, problem.data.padded + effects
    side = padded(slots, SMALL_PAD)
    squares = {name: aligned_zeros((side, side)) for name in ("prior", "hessian", "root", "prior_root")}
    vectors = {name: aligned_zeros(side) for name in ("theta", "prior_gradient", "gradient")}
    closed_form = AbsorbedEffects(
        basis=absorbed.basis,
        coarse=coarse_basis(absorbed.basis),
        design=problem.effects,
        first=shared,
        levels=absorbed.mean_gradient.size,
        information=absorbed.information,
        metric=_single(extended),
        variance=_single(effects),
        profiled=np.zeros(1, np.int64),
        along=_single(effects),
    )
    return ExtendedPosterior(
        laplace=Laplace(shared=shared, inverse_c=np.zeros(1), **squares, **vectors),
        opened=new_open_slot(side),
        absorbed=closed_form,
        shared_columns=read_only(effect_columns(problem, shared)),
        precision=state.precision if shared < state.effects.size else np.zeros((0, 0)),
        features=np.zeros(slots, np.int32),
        columns=_single(slots, extended),
        value=np.zeros(1),
        weighted=aligned_zeros(extended),
        weights=_single(side),
        **{name: _single(extended) for name in ("entrant", "base", "point", "gradient", "spare", "step")},
    )


def background_of(
    problem: Problem, absorbed: AbsorbedTuning, coarse: CoarseBasis, curvature: np.ndarray, prior: ScalePrior
) -> BackgroundTerm:
    return BackgroundTerm(
        prior=prior,
        basis=absorbed.basis,
        coarse=coarse,
        information=absorbed.information,
        curvature=curvature,
        rotation=absorbed.rotation,
        mean_eta=absorbed.mean_eta,
        mean_gradient=absorbed.mean_gradient,
        fit=_single(problem.data.padded),
        density=np.zeros(1),
        unit=np.ones(2),
        rest=_single(2, problem.data.padded),
        linear=_single(2, absorbed.mean_gradient.size),
        carried=_single(absorbed.mean_gradient.size),
        factors=_single(absorbed.mean_gradient.size),
    )


def new_trajectory(posterior: ExtendedPosterior) -> Trajectory:
    effects = posterior.absorbed.along.size
    slot_momentum = aligned_zeros(posterior.weights.size)
    return Trajectory(slot_momentum, _single(effects), _single(effects), _single(posterior.base.size))
