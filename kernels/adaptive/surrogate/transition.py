"""A sweep on the `Sketch`, accepted or rejected as a whole against the posterior: a surrogate transition.

The sweep is reversible for the sketch's distribution, so the acceptance ratio is the ratio of the two
distributions at its end over that at its start. However poor the sketch is, the draws are exact.
"""

import math

import numpy as np

from ...compiler.decorators import kernel
from ...gibbs.predictor import exact_likelihood, mark_members, set_fit
from ...linalg.elementwise import copy, fill
from ...linalg.inverse_factor import factorise
from ...linalg.qr_updates import ridge_of
from ...simd.products import dot, gram
from ...state import Generator, Problem, State, Work
from ..add_delete_swap import sweep
from ..multiple_try import Candidates, Tuning
from .posterior import (
    DETERMINANT,
    GAP,
    LIKELIHOOD,
    ROUGH,
    SHRINK,
    Sketch,
    load_sketch,
    rough_ratio,
    store_sketch,
)

LEAST_RESIDUAL = 1e-3  # of a unit column on the others, for float32 to give the determinant


@kernel
def _log_determinant(problem: Problem, state: State, work: Work) -> float:
    """log|Π| of the features; NaN if they are nearly collinear."""
    size, matrix, root, c = state.size[0], work.square[0], work.square[1], state.c[0]
    for a in range(size):
        fill(matrix[a], 0.0)
    gram(problem.data.columns, state.selected, size, problem.data.sign.size, matrix)
    for a in range(size):
        matrix[a, a] += ridge_of(problem.prior.ridge, state.selected[a], c)
    total = factorise(matrix, size, root, work.short[0], work.short[1])
    for a in range(size):
        if not dot(root[a], root[a], size) < 1.0 / LEAST_RESIDUAL:
            return math.nan
    return total - size * math.log(c)


@kernel
def _log_gap(problem: Problem, state: State, tuning: Tuning, sketch: Sketch, work: Work) -> float:
    """The log posterior less the log of the sketch's distribution. Terms that both share are left out."""
    set_fit(problem.data, state, work)
    sketch.value[LIKELIHOOD] = exact_likelihood(problem, state, work)
    twice = _log_determinant(problem, state, work) - sketch.value[DETERMINANT]
    twice -= sketch.scales[SHRINK] * dot(work.fit, work.fit, work.fit.size)
    for slot in range(sketch.shared + state.size[0]):
        twice += sketch.penalty[slot] * np.float64(sketch.theta[slot]) ** 2
    for i in range(state.size[0]):
        feature = state.selected[i]
        twice -= math.log(rough_ratio(sketch, problem, tuning, feature) * sketch.steps[feature] ** 2)
    return sketch.value[LIKELIHOOD] - sketch.value[ROUGH] + 0.5 * twice


@kernel
def start_sketch(problem: Problem, state: State, tuning: Tuning, sketch: Sketch, work: Work) -> None:
    load_sketch(sketch, problem, state, tuning.curvature, work)
    sketch.value[GAP] = _log_gap(problem, state, tuning, sketch, work)


@kernel
def _copy_point(source: State, out: State) -> None:
    out.size[0] = source.size[0]
    copy(source.selected, out.selected, out.selected.size)
    copy(source.beta, out.beta, out.beta.size)
    copy(source.effects, out.effects, out.effects.size)


@kernel
def rough_sweep(
    problem: Problem,
    states: tuple[State, State],
    sampler: tuple[Tuning, Sketch, Candidates],
    moves: int,
    work: Work,
    rng: Generator,
) -> float:
    """states = (the chain's, a spare). Returns the log likelihood, and sets `work.fit` and `work.eta`."""
    (state, before), (tuning, sketch, _) = states, sampler
    _copy_point(state, before)
    sweep(problem, state, sampler, moves, work, rng)
    store_sketch(sketch, state)
    gap = _log_gap(problem, state, tuning, sketch, work)
    if gap - sketch.value[GAP] > -rng.standard_exponential():
        sketch.value[GAP] = gap
        return sketch.value[LIKELIHOOD]
    mark_members(state, work, 0)
    _copy_point(before, state)
    mark_members(state, work, 1)
    work.tally[0] = 0.0
    start_sketch(problem, state, tuning, sketch, work)
    return sketch.value[LIKELIHOOD]
