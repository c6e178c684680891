"""Allocate the records that the kernels fill: a chain's first state, scratch space and blocks of draws."""

from collections.abc import Sequence

import numpy as np

from fastbvs.errors import InputError
from fastbvs.kernels.g_prior import SINGULAR
from fastbvs.kernels.simd.products import SMALL_PAD
from fastbvs.kernels.state import Draws, Problem, State, Work
from fastbvs.model.features import aligned_zeros, padded
from fastbvs.sampling.chain.kernel_inputs import first_derivatives, first_parameters

FIRST_SIZE = 5  # where the size varies: enough for chains to start apart, and few enough to be shed at once
FIRST_RATIO = 0.25  # a weak background, which leaves strong features in plain view of the first scans


def capacity_of(problem: Problem) -> int:
    return problem.prior.size.size - 1


def _first_subset(problem: Problem, size: int, rng: np.random.Generator, start: Sequence[int]) -> list[int]:
    """A random subset of positive probability, so that chains start far apart. It begins with `start`."""
    columns, prior = problem.data.columns, problem.prior
    order = rng.permutation(len(columns))
    order = np.append(start, order[~np.isin(order, start)]).astype(np.int64)
    order = order[np.isfinite(prior.log_odds[order])]
    if prior.has_ridge:
        return order[:size].tolist()
    chosen: list[int] = []
    basis, inverse = np.zeros((size, columns.shape[1])), np.zeros((size, size))  # Q' and R⁻¹
    for feature in order:
        residual, along, count = columns[feature].astype(float), np.zeros(size), len(chosen)
        for _ in range(2):
            part = np.einsum("ij,j->i", basis, residual)
            along += part
            residual -= np.einsum("i,ij->j", part, basis)
        length = max(float(np.linalg.norm(residual)), SINGULAR)
        column = (np.eye(1, size, count)[0] - np.einsum("ij,j->i", inverse, along)) / length
        if ((inverse**2).sum(axis=1) + column**2).max() * SINGULAR < 1:
            basis[count], inverse[:, count] = residual / length, column
            chosen.append(int(feature))
            if len(chosen) == size:
                break
    if len(chosen) < size and not prior.variable:
        raise InputError(
            f"The model's size is {size}, but X has only {len(chosen)} linearly independent features. "
            "Choose a smaller `size=`, or add a `ridge=`."
        )
    return chosen


def first_state(
    problem: Problem, c: float, rng: np.random.Generator, start: Sequence[int] = (), rank: int = 0
) -> State:
    """A random subset with coefficients of 0, and L drawn to match. `rank` is that of the background."""
    capacity, effects = capacity_of(problem), problem.effects
    sign = np.pad(np.sign(first_derivatives(problem).slope), (0, problem.data.padded - problem.data.n))
    size = min(capacity, max(FIRST_SIZE, len(start))) if problem.prior.variable else capacity
    chosen = _first_subset(problem, size, rng, start)
    selected = np.zeros(capacity, np.int32)
    selected[: len(chosen)] = chosen
    return State(
        size=np.array([len(chosen)]),
        selected=selected,
        beta=np.zeros(padded(capacity, SMALL_PAD)),
        c=np.array([c]),
        effects=np.zeros(effects.owner.size),
        variance=np.ones(effects.bounds.size - 1),
        covariance=np.eye(len(problem.prior.wishart_scale)),
        precision=np.eye(len(problem.prior.wishart_scale)),
        latent=sign * np.abs(rng.standard_normal(sign.size)),
        ratio=np.array([FIRST_RATIO if rank else 0.0]),
        background=np.zeros(padded(rank), np.float32),
        parameters=first_parameters(problem),
    )


def new_work(problem: Problem, side: int = 0) -> Work:
    """`side` is the least length of the short vectors, if a sampler needs more than the shared steps do."""
    features, n = problem.data.columns.shape
    side = padded(max(side, capacity_of(problem), problem.effects.joint.size), SMALL_PAD)
    ones = aligned_zeros(n)
    ones[: problem.data.n] = 1
    return Work(
        fit=aligned_zeros(n),
        eta=aligned_zeros(n),
        residual=aligned_zeros(n),
        long=aligned_zeros((2, n)),
        single=aligned_zeros((4, n), np.float32),
        ones=ones,
        short=aligned_zeros((4, side)),
        square=aligned_zeros((3, side, side)),
        steepness=np.ones(2),
        lower=aligned_zeros(n, np.float32),
        upper=aligned_zeros(n, np.float32),
        member=np.zeros(features, np.uint8),
        tally=np.zeros(2),
    )


def new_draws(state: State, count: int, rank: int = 0) -> Draws:
    """`rank` is that of the background."""
    return Draws(
        selected=np.empty((count, state.selected.size), np.int32),
        beta=np.empty((count, state.selected.size)),
        c=np.empty(count),
        effects=np.empty((count, state.effects.size)),
        variance=np.empty((count, state.variance.size)),
        covariance=np.empty((count, *state.covariance.shape)),
        parameters=np.empty((count, state.parameters.size)),
        log_likelihood=np.empty(count),
        acceptance=np.empty(count),
        background=np.empty((count, rank), np.float32),
        background_sizes=np.empty((count, 2 if rank else 0)),
    )
