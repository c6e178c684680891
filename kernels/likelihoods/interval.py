"""A latent variable L ~ N(η, 1 / s²) that is known to lie in an interval. `dispatch` describes each function.

An ordered level lies between two cutpoints (Albert and Chib 1993). A measured value y is the point y / σ, and
a censored one is everything above that. So η stays in units of the total noise, where the priors mean what
they mean for two classes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.decorators import inline, kernel
from ..distributions.normal_cdf import log_between
from ..simd.products import dot
from ..state import LOWER, NOISE, TERMS, TRIAL, UNIT, UPPER, Array, ScalePrior, State, Work

f32 = np.float32

FAR = 1e6  # stands for an open end
_LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)


class Interval(NamedTuple):
    """`State.parameters` is σ for a measured outcome, and otherwise the cutpoints, the first being 0."""

    measured: bool
    points: bool  # whether every value is observed exactly, which spares the normal distribution function
    lower: Array  # (n,) float32: the limits of L at the `first` parameters, and 0 in the padding
    upper: Array
    first: Array  # the parameters from which a chain starts
    level: Array  # (n,) int32, without padding: of an ordered outcome
    counts: Array  # the samples in each level; or, for a measured outcome, those that are observed exactly
    prior: ScalePrior  # of σ², or of the square of each gap between cutpoints
    power: float  # of s, by which the mean curvature grows


@kernel
def load_parameters(interval: Interval, state: State, work: Work) -> None:
    lower, upper, parameters = work.lower, work.upper, state.parameters
    work.steepness[NOISE] = math.sqrt(1.0 + state.ratio[0])
    if interval.measured:
        work.steepness[UNIT] = 1.0 / parameters[0]
        for i in range(lower.size):
            lower[i] = f32(work.steepness[UNIT]) * interval.lower[i]
            upper[i] = lower[i] if interval.lower[i] == interval.upper[i] else f32(FAR)
        return
    for i in range(interval.level.size):
        level = interval.level[i]
        lower[i] = parameters[level - 1] if level > 0 else -FAR
        upper[i] = parameters[level] if level < parameters.size else FAR


@inline
def information(interval: Interval, steepness: float) -> float:
    return steepness**interval.power


@inline
def _term(lower: f32, upper: f32, eta: f32, s: f32) -> tuple[f32, f32, f32]:
    """One sample's log likelihood without its constant, and its slope and curvature in sη."""
    low, high = s * (lower - eta), s * (upper - eta)
    value, slope, curvature = log_between(low, high)
    point = lower == upper
    return f32(-0.5) * low * low if point else value, low if point else slope, f32(1) if point else curvature


@kernel
def _set_terms(lower: Array, upper: Array, eta: Array, s: f32, out: Array) -> None:
    for i in range(eta.size):
        out[i] = _term(lower[i], upper[i], eta[i], s)[0]


@kernel
def log_likelihood(interval: Interval, eta: Array, work: Work) -> float:
    terms, s = work.single[TERMS], f32(work.steepness[NOISE])
    if interval.points:
        for i in range(eta.size):
            terms[i] = f32(-0.5) * (s * (work.lower[i] - eta[i])) ** 2
    else:
        _set_terms(work.lower, work.upper, eta, s, terms)
    exact = interval.counts[0] if interval.measured else 0
    constant = math.log(work.steepness[NOISE] * work.steepness[UNIT]) - _LOG_ROOT_TWO_PI
    return dot(terms, work.ones, eta.size) + exact * constant


@kernel
def set_slopes(interval: Interval, eta: Array, work: Work, out: Array) -> None:
    lower, upper, s = work.lower, work.upper, f32(work.steepness[NOISE])
    if interval.points:
        for i in range(eta.size):
            out[i] = s * (s * (lower[i] - eta[i]))
        return
    for i in range(eta.size):
        out[i] = s * _term(lower[i], upper[i], eta[i], s)[1]


@kernel
def set_curvatures(interval: Interval, eta: Array, work: Work, out: Array) -> None:
    lower, upper, s = work.lower, work.upper, f32(work.steepness[NOISE])
    for i in range(eta.size):
        out[i] = work.ones[i] * s * s * min(max(_term(lower[i], upper[i], eta[i], s)[2], f32(0)), f32(1))


@kernel
def sparse_gain(interval: Interval, samples: Array, values: Array, step: float, work: Work) -> float:
    eta, terms, gain = work.single[TRIAL, : samples.size], work.single[TERMS], 0.0
    lower, upper = work.single[LOWER], work.single[UPPER]
    for sign, shift in ((-1.0, 0.0), (1.0, step)):
        for i in range(samples.size):
            lower[i], upper[i] = work.lower[samples[i]], work.upper[samples[i]]
            eta[i] = work.eta[samples[i]] + shift * values[i]
        _set_terms(lower, upper, eta, f32(work.steepness[NOISE]), terms)
        for i in range(samples.size):
            gain += sign * terms[i]
    return gain
