"""The background g ~ N(0, hK), and the move of its variance h.

The noise has the variance 1 − h, so the likelihood is Φ(sη) with s = √(1 + τ²) and τ² = h / (1 − h). The
chain's signs are ±s, which gives every step that likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...distributions.normal_cdf import log_likelihood
from ...gibbs.variances import log_scale_prior
from ...simd.products import combine, dot, dots
from ...state import Array, Generator, ScalePrior, Work
from .effects import Absorbed

f32 = np.float32

# The log of a step's spread in log τ² is uniform: from 4, where there is no background, to 0.3.
LONGEST_STEP, STEP_RANGE = 1.4, 2.6
# The prior of τ² is cut to this range, in which float32 holds both h and 1 − h with room to spare.
LEAST_RATIO, LARGEST_RATIO = 1e-8, 1e4


class Background(NamedTuple):
    """Arrays over components are float32 and padded. Without a background they are empty."""

    prior: ScalePrior  # of τ²
    ratio: Array  # (1,) τ²
    coefficients: Array  # u ~ N(0, hI), on the chain's own basis
    rotation: Array  # (rank, components) from that basis to the stored components
    sign: Array  # (n,) ±s: the array behind the problem's signs
    mean_eta: Array  # (n,) float32, over burn-in
    mean_pull: Array  # the mean of u / h over burn-in
    fit: Array  # (n,) float32 g
    short: Array  # (3, components) scratch


@inline
def share_of(ratio: float) -> float:
    """h."""
    return ratio / (1.0 + ratio)


@kernel
def set_signs(background: Background, ratio: float, n: int) -> None:
    magnitude, sign = f32(math.sqrt(1.0 + ratio)), background.sign
    for i in range(n):
        sign[i] = magnitude if sign[i] > 0 else -magnitude


@kernel
def _log_density(background: Background, ratio: float, u: Array, eta: Array, rank: int, work: Work) -> float:
    """Of log τ² and u, where the signs and η match them."""
    fit = log_likelihood(eta, background.sign, work.ones, work.single[0])
    prior = -0.5 * (rank * math.log(share_of(ratio)) + dot(u, u, u.size) / share_of(ratio))
    return fit + prior + log_scale_prior(background.prior, ratio)


@kernel
def _transport(background: Background, information: Array, rank: int, ratio: float, out: Array) -> float:
    """Set `out` to the u that is as far from its conditional mean at `ratio` as it is now, in standard
    deviations. Returns the log Jacobian."""
    linear, u, now = background.short[0], background.coefficients, background.ratio[0]
    s, new_s = f32(math.sqrt(1.0 + now)), f32(math.sqrt(1.0 + ratio))
    prior, new_prior = f32(1.0 / share_of(now)), f32(1.0 / share_of(ratio))
    factors = background.short[2]
    for k in range(rank):
        precision, new_precision = s * f32(information[k]) + prior, new_s * f32(information[k]) + new_prior
        mean = (background.mean_pull[k] + s * linear[k]) / precision
        new_mean = (background.mean_pull[k] + new_s * linear[k]) / new_precision
        factors[k] = np.sqrt(precision / new_precision)
        out[k] = new_mean + factors[k] * (u[k] - mean)
    log_jacobian, product = 0.0, 1.0
    for k in range(rank):
        product *= factors[k]
        if k % 16 == 15:  # before it can overflow
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)


@kernel
def move_share(
    background: Background,
    absorbed: Absorbed,
    curvature: Array,
    plan: tuple[int, int],
    work: Work,
    rng: Generator,
) -> None:
    """Random walks on log τ² that carry u along; plan = (their number, n). Keeps `work.eta` up to date.

    Given u, h is known to within √(2 / rank), and given u / √h, the likelihood pins it as firmly. Keeping u's
    standardised deviation from its conditional mean is like integrating it out, as far as that is normal.
    """
    (turns, n), rank, u = plan, absorbed.basis.shape[0], background.coefficients
    rest, eta, proposed = work.long[0], work.single[1], background.short[1]
    for i in range(eta.size):
        rest[i] = work.eta[i] - background.fit[i]
    for i in range(eta.size):
        eta[i] = curvature[i] * (background.mean_eta[i] - rest[i])
    dots(absorbed.basis, None, rank, eta, eta.size, background.short[0])
    for i in range(eta.size):
        eta[i] = work.eta[i]
    density = _log_density(background, background.ratio[0], u, eta, rank, work)
    for _ in range(turns):
        step = math.exp(LONGEST_STEP - STEP_RANGE * rng.random()) * rng.standard_normal()
        ratio = background.ratio[0] * math.exp(step)
        if not LEAST_RATIO < ratio < LARGEST_RATIO:
            continue
        log_jacobian = _transport(background, absorbed.information, rank, ratio, proposed)
        combine(rest, absorbed.basis, None, rank, proposed, eta.size, eta)
        set_signs(background, ratio, n)
        new_density = _log_density(background, ratio, proposed, eta, rank, work)
        if new_density - density + log_jacobian > -rng.standard_exponential():
            background.ratio[0], density = ratio, new_density
            for k in range(rank):
                u[k] = proposed[k]
            for i in range(eta.size):
                work.eta[i] = eta[i]
    set_signs(background, background.ratio[0], n)
