"""The background g ~ N(0, hK), and the move of its variance h.

The noise has the variance 1 − h, so the likelihood is Φ(sη) with s = √(1 + τ²) and τ² = h / (1 − h). The
chain's signs are ±s, which gives every step that likelihood.

Given the coefficients u, h is known to within √(2 / rank), and given u / √h, the likelihood pins it as
firmly. So a move of h carries u along, keeping its standardised deviation from its conditional mean in the
Laplace approximation. That is like integrating u out, as far as it is normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...distributions.normal_cdf import log_likelihood
from ...gibbs.variances import log_scale_prior
from ...linalg.elementwise import copy
from ...simd.products import combine, dot, dots
from ...state import Array, Generator, ScalePrior, Work

f32 = np.float32

# The log of a step's spread in log τ² is uniform: from 4, where there is no background, to 0.45.
LONGEST_STEP, STEP_RANGE = 1.4, 2.2
# The prior of τ² is cut to this range, in which float32 holds both h and 1 − h with room to spare.
LEAST_RATIO, LARGEST_RATIO = 1e-8, 1e4
PRESENT, PROPOSED = range(2)


class Background(NamedTuple):
    """Arrays are float32 and padded, and those over components are empty without a background."""

    prior: ScalePrior  # of τ²
    n: int
    ratio: Array  # (1,) float64 τ²
    coefficients: Array  # u ~ N(0, hI), on the chain's own basis
    basis: Array  # as in `Absorbed`
    information: Array  # likewise
    rotation: Array  # (rank, components) from that basis to the stored components
    sign: Array  # (n,) ±s: the array behind the problem's signs
    curvature: Array  # (n,) float64: its mean over burn-in, over s
    mean_eta: Array  # (n,) over burn-in
    mean_gradient: Array  # of the log likelihood in u, likewise
    fit: Array  # (n,) g, as of the end of the last iteration
    # Between `begin_moves` and the next other step; the pairs are PRESENT, then PROPOSED.
    density: Array  # (1,) float64 `_log_density`
    rest: Array  # (2, n) η − g
    linear: Array  # (2, components) what `rest` leaves of the mean of η, projected on the basis
    short: Array  # (2, components) scratch


@inline
def share_of(ratio: float) -> float:
    """h."""
    return ratio / (1.0 + ratio)


@kernel
def _set_signs(background: Background, ratio: float) -> None:
    magnitude, sign = f32(math.sqrt(1.0 + ratio)), background.sign
    for i in range(background.n):
        sign[i] = magnitude if sign[i] > 0 else -magnitude


@kernel
def _log_density(background: Background, ratio: float, u: Array, eta: Array, work: Work) -> float:
    """Of log τ² and u, where the signs and η match them."""
    fit, share = log_likelihood(eta, background.sign, work.ones, work.single[0]), share_of(ratio)
    prior = -0.5 * (background.basis.shape[0] * math.log(share) + dot(u, u, u.size) / share)
    return fit + prior + log_scale_prior(background.prior, ratio)


@kernel
def set_linear(background: Background, which: int, work: Work) -> None:
    rest, weighted = background.rest[which], work.single[0]
    for i in range(rest.size):
        weighted[i] = f32(background.curvature[i]) * (background.mean_eta[i] - rest[i])
    dots(background.basis, None, background.basis.shape[0], weighted, rest.size, background.linear[which])


@kernel
def begin_moves(background: Background, work: Work) -> None:
    """Where `work.eta` and `fit` are up to date."""
    rest, eta = background.rest[PRESENT], work.single[1]
    for i in range(rest.size):
        rest[i] = work.eta[i] - background.fit[i]
    copy(work.eta, eta, eta.size)
    set_linear(background, PRESENT, work)
    background.density[0] = _log_density(background, background.ratio[0], background.coefficients, eta, work)


@kernel
def _transport(background: Background, ratio: float, which: int, out: Array) -> float:
    """Set `out` to u carried to this τ² and this `rest`. Returns the log Jacobian."""
    linear, new_linear, now = background.linear[PRESENT], background.linear[which], background.ratio[0]
    s, new_s = f32(math.sqrt(1.0 + now)), f32(math.sqrt(1.0 + ratio))
    prior, new_prior = f32(1.0 / share_of(now)), f32(1.0 / share_of(ratio))
    rank, factors = background.basis.shape[0], background.short[1]
    for k in range(rank):
        information = f32(background.information[k])
        precision, new_precision = s * information + prior, new_s * information + new_prior
        mean = (background.mean_gradient[k] + s * linear[k]) / precision
        new_mean = (background.mean_gradient[k] + new_s * new_linear[k]) / new_precision
        factors[k] = np.sqrt(precision / new_precision)
        out[k] = new_mean + factors[k] * (background.coefficients[k] - mean)
    log_jacobian, product = 0.0, 1.0
    for k in range(rank):
        product *= factors[k]
        if k % 32 == 31:  # before it can overflow
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)


@kernel
def try_ratio(background: Background, step: float, which: int, threshold: float, work: Work) -> bool:
    """Add `step` to log τ² and take this `rest`, if that gains more than `threshold`. Keeps `work.eta`."""
    ratio, u, eta = background.ratio[0] * math.exp(step), background.short[0], work.single[1]
    if not LEAST_RATIO < ratio < LARGEST_RATIO:
        return False
    log_jacobian = _transport(background, ratio, which, u)
    combine(background.rest[which], background.basis, None, background.basis.shape[0], u, eta.size, eta)
    _set_signs(background, ratio)
    density = _log_density(background, ratio, u, eta, work)
    if not density - background.density[0] + log_jacobian > threshold:
        _set_signs(background, background.ratio[0])
        return False
    background.ratio[0], background.density[0] = ratio, density
    copy(u, background.coefficients, u.size)
    copy(eta, work.eta, eta.size)
    copy(background.rest[which], background.rest[PRESENT], eta.size)
    copy(background.linear[which], background.linear[PRESENT], u.size)
    return True


@kernel
def walk_ratio(background: Background, work: Work, rng: Generator) -> None:
    """A random walk on log τ², with a step drawn afresh over a wide range, so that it needs no tuning."""
    step = math.exp(LONGEST_STEP - STEP_RANGE * rng.random()) * rng.standard_normal()
    try_ratio(background, step, PRESENT, -rng.standard_exponential(), work)
