"""Two classes: P(y = 1) = Φ(sη). `dispatch` describes each function."""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.decorators import inline, kernel
from ..distributions.normal_cdf import log_cdf, mills
from ..linalg.elementwise import fill
from ..simd.products import PAD, dot
from ..state import NOISE, TERMS, TRIAL, Array, State, Work

f32 = np.float32


class Probit(NamedTuple):
    sign: Array  # (n,) float32: 2y − 1, and 0 in the padding


@inline
def load_parameters(probit: Probit, state: State, work: Work) -> None:
    work.steepness[NOISE] = math.sqrt(1.0 + state.ratio[0])


@inline
def information(probit: Probit, steepness: float) -> float:
    """The curvature is s² near the boundary between the classes, and the share of samples there is 1 / s."""
    return steepness


@kernel
def log_likelihood(probit: Probit, eta: Array, work: Work) -> float:
    s, terms = f32(work.steepness[NOISE]), work.single[TERMS]
    for i in range(eta.size):
        terms[i] = log_cdf(s * probit.sign[i] * eta[i])
    return dot(terms, work.ones, eta.size)


@kernel
def set_slopes(probit: Probit, eta: Array, work: Work, out: Array) -> None:
    s = f32(work.steepness[NOISE])
    for i in range(eta.size):
        out[i] = s * probit.sign[i] * mills(s * probit.sign[i] * eta[i])


@kernel
def set_curvatures(probit: Probit, eta: Array, work: Work, out: Array) -> None:
    for i in range(eta.size):
        scale = f32(work.steepness[NOISE]) * probit.sign[i]
        slope = mills(scale * eta[i])
        out[i] = scale * scale * min(max(slope * (slope + scale * eta[i]), f32(0)), f32(1))


@kernel
def sparse_gain(probit: Probit, samples: Array, values: Array, step: float, work: Work) -> float:
    before, after, s = work.single[TRIAL], work.single[TERMS], work.steepness[NOISE]
    whole = (samples.size + PAD - 1) // PAD * PAD  # a loop's scalar tail would cost more than its vectors
    for i in range(samples.size):
        scale, eta = s * probit.sign[samples[i]], work.eta[samples[i]]
        before[i], after[i] = scale * eta, scale * (eta + step * values[i])
    fill(before[samples.size : whole], 0.0)
    fill(after[samples.size : whole], 0.0)
    for i in range(whole):
        after[i] = log_cdf(after[i]) - log_cdf(before[i])
    return dot(after, work.ones, whole)
