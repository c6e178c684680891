"""The always-in coefficients and the random effects, θ = (α, δ, U), with design F = [1, W, Z]."""

import math

import numpy as np

from ..compiler.decorators import inline, kernel
from ..linalg.elementwise import add_scaled, copy
from ..linalg.inverse_factor import draw_normal, factorise
from ..state import GRADIENT, MATRIX, ROOT, STEP, Array, Effects, Generator, Problem, State, Work


@inline
def entries(effects: Effects, column: int) -> range:
    """A column's places in `samples` and `values`. They are unsigned, which saves a check at each index."""
    return range(np.uint64(effects.starts[column]), np.uint64(effects.starts[column + 1]))


@kernel
def add_column(effects: Effects, column: int, factor: float, out: Array) -> None:
    """out += factor · F[:, column]."""
    for entry in entries(effects, column):
        out[effects.samples[entry]] += factor * effects.values[entry]


@kernel
def _column_dot(effects: Effects, column: int, vector: Array) -> float:
    total = 0.0
    for entry in entries(effects, column):
        total += effects.values[entry] * vector[effects.samples[entry]]
    return total


@kernel
def add_effects(effects: Effects, theta: Array, factor: float, out: Array) -> None:
    """out += factor · Fθ."""
    for column in range(theta.size):
        add_column(effects, column, factor * theta[column], out)


@inline
def prior_precision(problem: Problem, state: State, a: int, b: int) -> float:
    """One entry of the prior precision of θ."""
    fixed = problem.effects.fixed
    if problem.prior.correlated and min(a, b) >= fixed:
        return state.precision[a - fixed, b - fixed]
    if a != b:
        return 0.0
    return problem.prior.fixed_precision if a < fixed else 1.0 / state.variance[problem.effects.owner[a]]


@inline
def prior_gradient(problem: Problem, state: State, a: int) -> float:
    """Row a of the prior precision, times θ."""
    fixed = problem.effects.fixed
    if a < fixed or not problem.prior.correlated:
        return prior_precision(problem, state, a, a) * state.effects[a]
    total = 0.0
    for b in range(fixed, state.effects.size):
        total += state.precision[a - fixed, b - fixed] * state.effects[b]
    return total


@kernel
def draw_effects(problem: Problem, state: State, work: Work, rng: Generator) -> None:
    """Step 5: θ given L, β and D (equation 5), where `work.fit` is X_γβ. Overwrites `work.residual`.

    The k joint columns are drawn together with one set of wide ones at a time. A set's own block of the
    precision is diagonal, so it is eliminated first, and q levels cost qk² in place of q³.
    """
    effects, theta, residual = problem.effects, state.effects, work.residual
    matrix, root, k = work.square[MATRIX], work.square[ROOT], effects.joint.size
    gradient, step = work.short[GRADIENT], work.short[STEP]
    copy(state.latent, residual, residual.size)
    add_scaled(residual, -1.0, work.fit, residual.size)
    add_effects(effects, theta, -1.0, residual)
    for turn in range(effects.wide_starts.size - 1):
        wide = effects.wide[effects.wide_starts[turn] : effects.wide_starts[turn + 1]]
        for a in range(k):
            column = effects.joint[a]
            gradient[a] = _column_dot(effects, column, residual) - prior_gradient(problem, state, column)
            for b in range(a + 1):
                matrix[a, b] = effects.cross[column, b] + prior_precision(
                    problem, state, column, effects.joint[b]
                )
        for column in wide:
            own = 1.0 / state.variance[effects.owner[column]]
            slope = _column_dot(effects, column, residual) - own * theta[column]
            for a in range(k):
                factor = effects.cross[column, a] / (effects.squares[column] + own)
                gradient[a] -= factor * slope
                add_scaled(matrix[a], -factor, effects.cross[column], a + 1)
        factorise(matrix, k, root, work.short)
        draw_normal(root, k, gradient, 1.0, step, work.short, rng)
        for a in range(k):
            theta[effects.joint[a]] += step[a]
            add_column(effects, effects.joint[a], -step[a], residual)
        for column in wide:
            own = 1.0 / state.variance[effects.owner[column]]
            precision = effects.squares[column] + own
            slope = _column_dot(effects, column, residual) - own * theta[column]
            change = slope / precision + rng.standard_normal() / math.sqrt(precision)
            theta[column] += change
            add_column(effects, column, -change, residual)
