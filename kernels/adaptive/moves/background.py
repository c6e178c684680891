"""The background g ~ N(0, hK), and the move of its variance h.

The noise has the variance 1 − h, so the likelihood has the steepness s = √(1 + τ²), where τ² = h / (1 − h).

Given the coefficients u, h is known to within √(2 / rank), and given u / √h, the likelihood pins it as
firmly. So a move of h carries u along, keeping its standardised deviation from its conditional mean in the
Laplace approximation. That is like integrating u out, as far as it is normal.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...gibbs.variances import log_scale_prior
from ...likelihoods.dispatch import information, log_likelihood
from ...linalg.elementwise import copy
from ...simd.products import combine, dot
from ...state import NOISE, TRIAL, UNIT, Array, Generator, Likelihood, ScalePrior, State, Work
from ..targets.absorbed_effects import CoarseBasis, coarse_dots

f32 = np.float32

# The log of a step's spread in log τ² is uniform: from 4, where there is no background, to 0.45.
LONGEST_STEP, STEP_RANGE = 1.4, 2.2
# The prior of τ² is cut to this range, in which float32 holds both h and 1 − h with room to spare.
LEAST_RATIO, LARGEST_RATIO = 1e-8, 1e4
PRESENT, NEW = range(2)


class BackgroundTerm(NamedTuple):
    """Arrays are float32 and padded, and those over components are empty without a background."""

    prior: ScalePrior  # of τ²
    basis: Array  # as in `AbsorbedEffects`
    coarse: CoarseBasis  # likewise
    information: Array  # likewise
    rotation: Array  # (rank, components) from that basis to the stored components
    curvature: Array  # (n,) float64: its mean over burn-in, over the likelihood's `information`
    mean_eta: Array  # (n,) of ση, over burn-in
    mean_gradient: Array  # of the log likelihood in u, over its growth with s and 1 / σ, likewise
    fit: Array  # (n,) g, as of the end of the last iteration
    # Between `begin_moves` and the next other step; the pairs are PRESENT, then NEW.
    density: Array  # (1,) float64 `_log_density`
    rest: Array  # (2, n) η − g
    linear: Array  # (2, components) what `rest` leaves of the mean of η, projected on the basis
    unit: Array  # (2,) float64 1 / σ
    carried: Array  # (components,) u on trial
    factors: Array  # (components,) scratch


@inline
def share_of(ratio: float) -> float:
    """h."""
    return ratio / (1.0 + ratio)


@kernel
def _log_density(
    likelihood: Likelihood, background: BackgroundTerm, ratio: float, u: Array, work: Work
) -> float:
    """Of log τ² and u, where the steepness and the η in `work.single[TRIAL]` match them."""
    fit, share = log_likelihood(likelihood, work.single[TRIAL], work), share_of(ratio)
    prior = -0.5 * (background.basis.shape[0] * math.log(share) + dot(u, u, u.size) / share)
    return fit + prior + log_scale_prior(background.prior, ratio)


@kernel
def set_linear(background: BackgroundTerm, which: int, work: Work) -> None:
    rest, weighted, unit = background.rest[which], work.single[TRIAL], f32(work.steepness[UNIT])
    background.unit[which] = unit
    for i in range(rest.size):
        weighted[i] = f32(background.curvature[i]) * (unit * background.mean_eta[i] - rest[i])
    coarse_dots(background.coarse, background.basis.shape[0], weighted, background.linear[which])


@kernel
def begin_moves(likelihood: Likelihood, state: State, background: BackgroundTerm, work: Work) -> None:
    """Where `work.eta` and `fit` are up to date."""
    rest = background.rest[PRESENT]
    for i in range(rest.size):
        rest[i] = work.eta[i] - background.fit[i]
    set_linear(background, PRESENT, work)
    copy(work.eta, work.single[TRIAL], rest.size)
    background.density[0] = _log_density(likelihood, background, state.ratio[0], state.background, work)


@inline
def _transport(
    likelihood: Likelihood, state: State, background: BackgroundTerm, ratio: float, which: int
) -> float:
    """Set `carried` to u carried to this τ² and this `rest`. Returns the log Jacobian."""
    linear, new_linear, now = background.linear[PRESENT], background.linear[which], state.ratio[0]
    growth = f32(information(likelihood, math.sqrt(1.0 + now)))
    new_growth = f32(information(likelihood, math.sqrt(1.0 + ratio)))
    pull = f32(background.unit[PRESENT] * growth**2 / (1.0 + now))
    new_pull = f32(background.unit[which] * new_growth**2 / (1.0 + ratio))
    prior, new_prior = f32(1.0 / share_of(now)), f32(1.0 / share_of(ratio))
    rank, out, factors = background.basis.shape[0], background.carried, background.factors
    for k in range(rank):
        own = f32(background.information[k])
        precision, new_precision = growth * own + prior, new_growth * own + new_prior
        mean = (pull * background.mean_gradient[k] + growth * linear[k]) / precision
        new_mean = (new_pull * background.mean_gradient[k] + new_growth * new_linear[k]) / new_precision
        factors[k] = np.sqrt(precision / new_precision)
        out[k] = new_mean + factors[k] * (state.background[k] - mean)
    log_jacobian, product = 0.0, 1.0
    for k in range(rank):
        product *= factors[k]
        if k % 32 == 31:  # before it can overflow
            log_jacobian, product = log_jacobian + math.log(product), 1.0
    return log_jacobian + math.log(product)


@kernel
def try_ratio(
    likelihood: Likelihood,
    state: State,
    background: BackgroundTerm,
    step: float,
    which: int,
    threshold: float,
    work: Work,
) -> bool:
    """Add `step` to log τ² and take this `rest`, if that gains more than `threshold`. Keeps `work.eta`."""
    before, u, eta = state.ratio[0], background.carried, work.single[TRIAL]
    ratio = before * math.exp(step)
    if not LEAST_RATIO < ratio < LARGEST_RATIO:
        return False
    log_jacobian = _transport(likelihood, state, background, ratio, which)
    combine(background.rest[which], background.basis, None, background.basis.shape[0], u, eta.size, eta)
    work.steepness[NOISE] = math.sqrt(1.0 + ratio)
    density = _log_density(likelihood, background, ratio, u, work)
    if not density - background.density[0] + log_jacobian > threshold:
        work.steepness[NOISE] = math.sqrt(1.0 + before)
        return False
    state.ratio[0], background.density[0] = ratio, density
    background.unit[PRESENT] = background.unit[which]
    copy(u, state.background, u.size)
    copy(eta, work.eta, eta.size)
    copy(background.rest[which], background.rest[PRESENT], eta.size)
    copy(background.linear[which], background.linear[PRESENT], u.size)
    return True


@inline
def ratio_step(rng: Generator) -> float:
    """A random step in log τ². Its spread is drawn afresh over a wide range, so that it needs no tuning."""
    return math.exp(LONGEST_STEP - STEP_RANGE * rng.random()) * rng.standard_normal()
