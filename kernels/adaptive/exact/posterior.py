"""The posterior of the coefficients given γ, with L integrated out, and a fixed Gaussian picture of it.

M holds the first few columns of F and then the selected features, one slot each; ϑ holds their
coefficients. With Π the prior precision of ϑ, the log target is Σ log Φ(s_i η_i) − ϑ'Πϑ/2 + ½ log|Π|.
A = M' diag(w) M + Π, with w each sample's mean curvature during burn-in, stands in for its Hessian.
A shapes proposals only.
"""

from typing import NamedTuple

from ...compiler.decorators import kernel
from ...distributions.normal_cdf import likelihood_gradient, log_likelihood
from ...gibbs.random_effects import add_column, prior_precision
from ...linalg.elementwise import add_scaled, copy, fill
from ...linalg.inverse_factor import factorise, times
from ...linalg.qr_updates import ridge_of
from ...simd.products import combine, dot, dots, twin_dots
from ...state import Array, Problem, State, Work

LARGE = 1e3  # with a coefficient beyond this, columns may cancel, and η is summed in float64


class Frame(NamedTuple):
    """Rebuilt after each round of Gibbs steps, and updated by the moves in between."""

    columns: Array  # (shared + capacity, n) float32 M
    shared: int  # the columns of F in M
    base: Array  # (n,) float32: the rest of Fθ
    theta: Array  # (side,) ϑ
    prior: Array  # (side, side) Π; M'M until `factorise_frame`
    hessian: Array  # (side, side) lower triangle of A as of `factorise_frame`; without Π before it
    root: Array  # inverse root of A, kept up to date
    prior_root: Array  # inverse root of Π, likewise
    shrink: Array  # (1,) 1 / c
    value: Array  # (1,) the log likelihood − ϑ'Πϑ/2
    weights: Array  # (side,) float32
    short: Array  # (12, side)


@kernel
def cross_products(
    frame: Frame, count: int, column: Array, curvature: Array, long: Array, plain: Array, curved: Array
) -> None:
    """plain = M'x and curved = M' diag(w) x, in float64. Leaves x and wx in `long`."""
    first, second = long[0], long[1]
    for i in range(column.size):
        first[i] = column[i]
    for i in range(column.size):
        second[i] = first[i] * curvature[i]
    twin_dots(frame.columns, None, count, first, second, column.size, plain, curved)


@kernel
def gather(frame: Frame, problem: Problem, state: State, curvature: Array, work: Work) -> None:
    """Copy the selected features into their slots, and form the lower triangles of M'M and M' diag(w) M."""
    for i in range(state.size[0]):
        copy(problem.data.columns[state.selected[i]], frame.columns[frame.shared + i], curvature.size)
    for i in range(frame.shared + state.size[0]):
        cross_products(frame, i + 1, frame.columns[i], curvature, work.long, frame.prior[i], frame.hessian[i])


@kernel
def predictor(frame: Frame, count: int, theta: Array, eta: Array) -> None:
    """eta = base + M · theta."""
    large = False
    for i in range(count):
        frame.weights[i] = theta[i]
        large |= abs(theta[i]) > LARGE
    if large:
        combine(frame.base, frame.columns, None, count, theta, eta.size, eta)
    else:
        combine(frame.base, frame.columns, None, count, frame.weights, eta.size, eta)


@kernel
def prior_square(frame: Frame, count: int, theta: Array, pull: Array) -> float:
    """theta'Π theta. Leaves Π theta in `pull`."""
    times(frame.prior, count, theta, pull)
    return dot(pull, theta, count)


@kernel
def log_value(frame: Frame, count: int, theta: Array, sign: Array, work: Work, pull: Array) -> float:
    """The log likelihood − theta'Π theta / 2. Leaves η in `work.single[0]` and Π theta in `pull`."""
    predictor(frame, count, theta, work.single[0])
    fit = log_likelihood(work.single[0], sign, work.ones, work.single[2])
    return fit - 0.5 * prior_square(frame, count, theta, pull)


@kernel
def set_gradient(frame: Frame, count: int, sign: Array, pull: Array, work: Work, out: Array) -> None:
    """The gradient of `log_value` where η is `work.single[0]`. Leaves that in η in `work.single[1]`."""
    likelihood_gradient(work.single[0], sign, work.single[1])
    dots(frame.columns, None, count, work.single[1], sign.size, out)
    add_scaled(out, -1.0, pull, count)


@kernel
def factorise_frame(frame: Frame, problem: Problem, state: State, work: Work) -> None:
    """After `gather`, load the coefficients and the current c and D."""
    shared, count, shrink = frame.shared, frame.shared + state.size[0], 1.0 / state.c[0]
    frame.shrink[0] = shrink
    for a in range(count):
        for b in range(a + 1):
            if a < shared:
                entry = prior_precision(problem, state, a, b)
            else:
                entry = frame.prior[a, b] * shrink if b >= shared else 0.0
            if a == b >= shared:
                entry += ridge_of(problem.prior.ridge, state.selected[a - shared], 1.0)
            frame.prior[a, b] = frame.prior[b, a] = entry
            frame.hessian[a, b] += entry
    factorise(frame.hessian, count, frame.root, work.short[0], work.short[1])
    factorise(frame.prior, count, frame.prior_root, work.short[0], work.short[1])
    fill(frame.theta, 0.0)
    copy(state.effects, frame.theta, shared)
    copy(state.beta, frame.theta[shared:], state.size[0])
    rest = work.long[0]
    fill(rest, 0.0)
    for column in range(shared, state.effects.size):
        add_column(problem.effects, column, state.effects[column], rest)
    copy(rest, frame.base, rest.size)
    frame.value[0] = log_value(frame, count, frame.theta, problem.data.sign, work, frame.short[0])


@kernel
def store_frame(frame: Frame, state: State) -> None:
    copy(frame.theta, state.effects, frame.shared)
    fill(state.beta, 0.0)
    copy(frame.theta[frame.shared :], state.beta, state.size[0])
