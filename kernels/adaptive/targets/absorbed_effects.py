"""Random effects that give way to a column in closed form, because their block of the Hessian is diagonal.

They are the background's components, in a basis that burn-in chose to make it so, and the levels of large
groupings. Their prior acts as one pseudo-observation each, so a vector here is *extended*: η over the
samples, then the background's coefficients, then the levels' effects, each part padded with zeros. Effect
k is the extended vector b_k, which holds its column of the design and a 1 in its own place.
"""

from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...gibbs.random_effects import entries
from ...simd.products import combine, dots
from ...state import Array, Effects


class AbsorbedEffects(NamedTuple):
    basis: Array  # (rank, n) float32: the background's columns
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
def project(absorbed: AbsorbedEffects, vector: Array, out: Array) -> None:
    """out[k] = b_k · vector."""
    (rank, n), design = absorbed.basis.shape, absorbed.design
    dots(absorbed.basis, None, rank, vector, n, out)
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

    Each level is taken out in turn, and then the background. That is the exact residual if they are all
    orthogonal, and otherwise a shorter vector than before, which is all that a move needs to be exact.
    Families and the background overlap, though. One round then leaves a tenth too much, which costs a move
    that share of a strong feature's z², and a second round leaves a hundredth.
    """
    overlapping = absorbed.profiled[0] > 0 and absorbed.first < absorbed.design.owner.size
    for _ in range(1 + overlapping):
        _take_out(absorbed, vector, weighted)


@kernel
def _take_out(absorbed: AbsorbedEffects, vector: Array, weighted: Array) -> None:
    design, metric, along = absorbed.design, absorbed.metric, absorbed.along
    rank, n = absorbed.profiled[0], absorbed.basis.shape[1]
    for column in range(absorbed.first, design.owner.size):
        k = absorbed.levels + column - absorbed.first
        product = metric[n + k] * vector[n + k]
        for entry in entries(design, column):
            sample = design.samples[entry]
            product += np.float32(design.values[entry]) * metric[sample] * vector[sample]
        _add_level(design, column, -product * absorbed.variance[k], vector)
        vector[n + k] -= product * absorbed.variance[k]
    if rank:
        for i in range(vector.size):
            weighted[i] = metric[i] * vector[i]
        dots(absorbed.basis, None, rank, weighted, n, along)
        own, pull = vector[n:], weighted[n:]
        for k in range(rank):
            along[k] = -(along[k] + pull[k]) * absorbed.variance[k]
        for k in range(rank):
            own[k] += along[k]
        combine(vector, absorbed.basis, None, rank, along, n, vector)


@kernel
def profile_gradient(absorbed: AbsorbedEffects, gradient: Array, step: Array) -> None:
    """The transpose of `_take_out`: turn a gradient into that after the effects' Newton step.

    Only its part over the samples is kept up to date. Overwrites `step`.
    """
    design, metric, along = absorbed.design, absorbed.metric, absorbed.along
    rank, n = absorbed.profiled[0], absorbed.basis.shape[1]
    if rank:
        dots(absorbed.basis, None, rank, gradient, n, along)
        own = gradient[n:]
        for k in range(rank):
            along[k] = (along[k] + own[k]) * absorbed.variance[k]
        combine(None, absorbed.basis, None, rank, along, n, step)
        for i in range(n):
            gradient[i] -= metric[i] * step[i]
    for column in range(design.owner.size - 1, absorbed.first - 1, -1):
        k = absorbed.levels + column - absorbed.first
        amount = (_level_product(design, column, gradient) + gradient[n + k]) * absorbed.variance[k]
        for entry in entries(design, column):
            sample = design.samples[entry]
            gradient[sample] -= amount * np.float32(design.values[entry]) * metric[sample]
