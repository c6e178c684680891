"""Step 2: the coefficients β, and the scale c of their prior."""

import math

from ..compiler.decorators import kernel
from ..linalg.elementwise import copy, fill, scale
from ..linalg.inverse_factor import draw_normal, factorise
from ..simd.products import dot, dots
from ..state import Array, Generator, Problem, State, Work
from .predictor import set_fit
from .variances import draw_scale, log_scale_prior


@kernel
def _log_ridge_density(problem: Problem, state: State, work: Work, c: float, squares: float) -> float:
    size, gram, matrix = state.size[0], work.square[2], work.square[0]
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = gram[a, b] / c
        matrix[a, a] += problem.prior.ridge[state.selected[a]]
    log_determinant = factorise(matrix, size, work.square[1], work.short[0], work.short[1])
    return log_scale_prior(problem.prior.c, c) + 0.5 * (log_determinant - squares / c)


@kernel
def draw_c(problem: Problem, state: State, work: Work, rng: Generator) -> None:
    """c given β, where `work.fit` is X_γβ. The ridge spoils conjugacy, and gets a random walk on log c."""
    columns, size, c, column = problem.data.columns, state.size[0], state.c[0], work.long[0]
    squares = dot(work.fit, work.fit, work.fit.size)
    if problem.prior.ridge.size == 0:
        state.c[0] = draw_scale(problem.prior.c, c, size, squares, rng)
        return
    for a in range(size):
        copy(columns[state.selected[a]], column, column.size)
        dots(columns, state.selected, a + 1, column, column.size, work.square[2, a])
    proposed = c * math.exp(3.0 * rng.random() * rng.standard_normal())
    gain = _log_ridge_density(problem, state, work, proposed, squares)
    if gain - _log_ridge_density(problem, state, work, c, squares) > -rng.standard_exponential():
        state.c[0] = proposed


@kernel
def draw_coefficients(problem: Problem, state: State, root: Array, work: Work, rng: Generator) -> None:
    """Step 2: β given γ and r = `work.target` (equation 4), then c if it is learned. Sets `work.fit`.

    `root` is an inverse root of X_γ'X_γ + κΛ, with κ = c / (1 + c).
    """
    size, kappa, linear = state.size[0], state.c[0] / (1.0 + state.c[0]), work.short[1]
    dots(problem.data.columns, state.selected, size, work.target, work.target.size, linear)
    scale(linear, kappa, size)
    fill(state.beta, 0.0)
    draw_normal(root, size, linear, math.sqrt(kappa), state.beta, work.short[0], rng)
    set_fit(problem.data, state, work)
    if problem.prior.c.shape > 0.0:
        draw_c(problem, state, work, rng)
