"""Random effects that give way to a column in closed form, because their block of the Hessian is diagonal.

They are the background's components, in a basis that burn-in chose to make it so, and the levels of large
groupings. Their prior acts as one pseudo-observation each, so a vector here is *extended*: η over the
samples, then the background's coefficients, then the levels' effects, each part padded with zeros. Effect
k is the extended vector b_k, which holds its column of the design and a 1 in its own place.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...gibbs.random_effects import entries
from ...linalg.elementwise import add_scaled
from ...simd.packed_int8 import paired_combine, paired_dots
from ...simd.products import combine, dot, shorten
from ...state import Array, Effects

SHORT_LENGTH = 32000.0  # of a vector in int16, so that no entry overflows, and no product with a row


class CoarseBasis(NamedTuple):
    """The background's columns in 8 bits, which are three times as quick to read.

    They only steer: they decide how far the components move, and η then follows those amounts exactly.
    """

    pairs: Array  # as in `packed_int8`
    steps: Array  # (rank,) float32: what one unit stands for
    vector: Array  # (n,) int16 scratch
    weights: Array  # (rank,) likewise, padded


class AbsorbedEffects(NamedTuple):
    basis: Array  # (rank, n) float32: the background's columns
    coarse: CoarseBasis
    design: Effects
    first: int  # the first column of F that is absorbed
    levels: int  # where the levels begin among the effects, after the padded background
    information: Array  # (effects,) each column's squared length in the mean curvature
    metric: Array  # (extended,) float32 W: the curvature of the samples, then the effects' prior precisions
    variance: Array  # (effects,) float32 1 / b_k'W b_k, and 0 in the padding
    profiled: Array  # (1,) the leading components that give way; the prior holds the others almost still
    along: Array  # (effects,) float32 scratch


@inline
def _level_product(design: Effects, column: int, vector: Array) -> np.float32:
    total = np.float32(0)
    for entry in entries(design, column):
        total += np.float32(design.values[entry]) * vector[design.samples[entry]]
    return total


@inline
def _add_level(design: Effects, column: int, factor: np.float32, out: Array) -> None:
    for entry in entries(design, column):
        out[design.samples[entry]] += factor * np.float32(design.values[entry])


@kernel
def coarse_dots(coarse: CoarseBasis, rank: int, vector: Array, out: Array) -> None:
    n = coarse.vector.size
    unit = np.float32(math.sqrt(dot(vector, vector, n) + 1e-30) / SHORT_LENGTH)
    shorten(vector, np.float32(1) / unit, coarse.vector, n)
    paired_dots(coarse.pairs, rank, coarse.vector, n, out)
    for k in range(rank):
        out[k] *= unit * coarse.steps[k]


@kernel
def _coarse_combine(coarse: CoarseBasis, rank: int, amounts: Array, out: Array) -> np.float32:
    """out = Σ amounts[k] · column k, in the unit that it returns. Overwrites `amounts`."""
    square = 1e-30
    for k in range(rank):
        amounts[k] *= coarse.steps[k]
        square += amounts[k] * amounts[k]
    unit = np.float32(math.sqrt(square) / SHORT_LENGTH)
    shorten(amounts, np.float32(1) / unit, coarse.weights, rank)
    paired_combine(coarse.pairs, 0, rank, coarse.weights, coarse.vector.size, out)
    return unit


@kernel
def project(absorbed: AbsorbedEffects, vector: Array, out: Array) -> None:
    """out[k] is about b_k · vector."""
    (rank, n), design = absorbed.basis.shape, absorbed.design
    coarse_dots(absorbed.coarse, rank, vector, out)
    for column in range(absorbed.first, design.owner.size):
        out[absorbed.levels + column - absorbed.first] = _level_product(design, column, vector)
    own = vector[n:]
    for k in range(out.size):
        out[k] = out[k] + own[k] if absorbed.variance[k] > 0 else 0


@kernel
def add_effects(absorbed: AbsorbedEffects, amounts: Array, out: Array) -> None:
    """out += Σ amounts[k] · b_k."""
    (rank, n), design = absorbed.basis.shape, absorbed.design
    combine(out, absorbed.basis, None, rank, amounts, n, out)
    for column in range(absorbed.first, design.owner.size):
        _add_level(design, column, amounts[absorbed.levels + column - absorbed.first], out)
    own = out[n:]
    for k in range(amounts.size):
        own[k] += amounts[k]


@kernel
def residualise(absorbed: AbsorbedEffects, vector: Array, weighted: Array) -> None:
    """Replace an extended vector by its residual on the effects, in the metric W. Overwrites `weighted`.

    Each level is taken out in turn, and then the background. That is the residual itself if they are all
    orthogonal, and otherwise a shorter vector than before, which is all that a move needs to be exact.
    Families and the background overlap, though, and that leaves a tenth too much, which costs a move the same
    share of a strong feature's z². So the levels get a second turn, in which they see roughly what the
    background will take. That leaves a hundredth.
    """
    rank, n, along = absorbed.profiled[0], absorbed.basis.shape[1], absorbed.along
    _take_out_levels(absorbed, vector)
    if rank and absorbed.first < absorbed.design.owner.size:
        _set_along(absorbed, vector, weighted)
        unit = _coarse_combine(absorbed.coarse, rank, along, weighted)
        add_scaled(vector, unit, weighted, n)
        _take_out_levels(absorbed, vector)
        add_scaled(vector, -unit, weighted, n)
    if rank:
        _set_along(absorbed, vector, weighted)
        own = vector[n:]
        for k in range(rank):
            own[k] += along[k]
        combine(vector, absorbed.basis, None, rank, along, n, vector)


@kernel
def _take_out_levels(absorbed: AbsorbedEffects, vector: Array) -> None:
    design, metric, n = absorbed.design, absorbed.metric, absorbed.basis.shape[1]
    for column in range(absorbed.first, design.owner.size):
        k = absorbed.levels + column - absorbed.first
        product = metric[n + k] * vector[n + k]
        for entry in entries(design, column):
            sample = design.samples[entry]
            product += np.float32(design.values[entry]) * metric[sample] * vector[sample]
        _add_level(design, column, -product * absorbed.variance[k], vector)
        vector[n + k] -= product * absorbed.variance[k]


@kernel
def _set_along(absorbed: AbsorbedEffects, vector: Array, weighted: Array) -> None:
    """Set `along` to the amounts of the components that cancel the most of a vector."""
    rank, along, pull = absorbed.profiled[0], absorbed.along, weighted[absorbed.basis.shape[1] :]
    for i in range(vector.size):
        weighted[i] = absorbed.metric[i] * vector[i]
    coarse_dots(absorbed.coarse, rank, weighted, along)
    for k in range(rank):
        along[k] = -(along[k] + pull[k]) * absorbed.variance[k]


@kernel
def profile_gradient(absorbed: AbsorbedEffects, gradient: Array, step: Array) -> None:
    """Turn a gradient into that after the effects' Newton step.

    This is the transpose of `residualise`, without the second turn. Only its part over the samples is kept
    up to date. Overwrites `step`.
    """
    design, metric, along = absorbed.design, absorbed.metric, absorbed.along
    rank, n = absorbed.profiled[0], absorbed.basis.shape[1]
    if rank:
        own = gradient[n:]
        coarse_dots(absorbed.coarse, rank, gradient, along)
        for k in range(rank):
            along[k] = (along[k] + own[k]) * absorbed.variance[k]
        unit = _coarse_combine(absorbed.coarse, rank, along, step)
        for i in range(n):
            gradient[i] -= metric[i] * unit * step[i]
    for column in range(design.owner.size - 1, absorbed.first - 1, -1):
        k = absorbed.levels + column - absorbed.first
        amount = (_level_product(design, column, gradient) + gradient[n + k]) * absorbed.variance[k]
        for entry in entries(design, column):
            sample = design.samples[entry]
            gradient[sample] -= amount * np.float32(design.values[entry]) * metric[sample]
