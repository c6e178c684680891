"""A rough copy of the `Frame`, on which moves are about three times quicker.

The columns have 8 bits and their coefficients are rounded to 16, so that sums run on whole numbers in the
first-level cache. log Φ is a polynomial. The determinant of the prior is replaced by that of A, which cancels
in a move, times a learned factor for each feature. All this defines a distribution of its own, near the
posterior; `surrogate` corrects for the difference. Coefficients here refer to the 8-bit columns.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...distributions.normal_cdf import rough_log_cdf
from ...gibbs.random_effects import add_column, prior_precision
from ...linalg.elementwise import copy, fill
from ...linalg.qr_updates import ridge_of
from ...simd.packed_int8 import paired_combine, paired_dots, set_row
from ...simd.products import add_outer, dot, fma, shorten
from ...simd.short_vectors import mix, symmetric_times
from ...state import Array, Problem, State, Work
from ..multiple_try import CREDIT, Tuning

f32 = np.float32

DAMPING = 2**-10  # added to A's diagonal, as a share of it, so that float32 can invert A
FINENESS = 1400  # a coefficient's step is 1 / (FINENESS √n), which is about 1/70 of its standard deviation

# Places in `long`, `whole`, `short`, `scales` and `value`.
FIT, REST, TERMS = range(3)
GRADIENT, FOR_SHARED, WEIGHTED = range(3)
DUAL, ORIGIN, SLOPE, CROSS, REGRESSION, PROPOSED, SPARE = range(7)
SHRINK, METRIC_STEP, STEP = range(3)  # 1 / c, and what a unit of the metric and of a coefficient stand for
ROUGH, DETERMINANT, GAP, LIKELIHOOD = range(4)  # `rough_value`, log|A|, and two that `surrogate` keeps


class Sketch(NamedTuple):
    """Loaded after each round of Gibbs steps, and updated by the moves in between."""

    compact: Array  # (p, n) int8 copy of the data
    steps: Array  # (p,) what one unit of each of its columns stands for
    shared: int  # the columns of F in M
    shared_columns: Array  # (shared, n) int8
    shared_steps: Array  # (shared,)
    pairs: Array  # (side / 2, n) int16: the columns of M, stored as `paired` describes
    offset: Array  # (n,) what rounding takes from the fit of the features that never leave
    base: Array  # (n,) float32: that, and the rest of Fθ
    theta: Array  # (side,) float32 ϑ
    penalty: Array  # (side,) float32: minus the prior precision of ϑ, without the g-prior's part
    metric: Array  # (2, n) int16 w + 1/c and w, in whole numbers so that A is exactly symmetric
    inverse: Array  # (side, side) float32 A⁻¹, zero outside the columns in use
    scales: Array  # (3,)
    value: Array  # (4,)
    long: Array  # (3, n) float32
    whole: Array  # (3, n) int16
    short: Array  # (7, side) float32
    weights: Array  # (side,) int16


@inline
def rough_ratio(sketch: Sketch, problem: Problem, tuning: Tuning, feature: int) -> float:
    """Stands in for a feature's prior precision over its v, both given the other columns."""
    alone = sketch.scales[SHRINK] + ridge_of(problem.prior.ridge, feature, 1.0)
    return alone * tuning.traits[feature, CREDIT]


@inline
def penalty_of(sketch: Sketch, problem: Problem, feature: int) -> float:
    return -problem.prior.ridge[feature] / sketch.steps[feature] ** 2 if problem.prior.ridge.size else 0.0


@kernel
def rough_predictor(sketch: Sketch, count: int, theta: Array) -> None:
    """Set FIT to X_γβ and REST to the shared part of Fθ, both in steps of a coefficient."""
    shorten(theta, f32(1.0 / sketch.scales[STEP]), sketch.weights, count)
    paired_combine(sketch.pairs, 0, sketch.shared, sketch.weights, sketch.base.size, sketch.long[REST])
    paired_combine(sketch.pairs, sketch.shared, count, sketch.weights, sketch.base.size, sketch.long[FIT])


@kernel
def rough_value(sketch: Sketch, count: int, theta: Array, sign: Array) -> float:
    """After `rough_predictor`, the log likelihood − ϑ'Πϑ/2."""
    fit, rest, terms, pull = sketch.long[FIT], sketch.long[REST], sketch.long[TERMS], sketch.short[CROSS]
    step = f32(sketch.scales[STEP])
    shrink = f32(-0.5 * sketch.scales[SHRINK] * step**2)
    mix(0.0, theta, sketch.penalty, theta, -1, 0.0, count, pull)
    for i in range(sign.size):
        eta = fma(fit[i] + rest[i], step, sketch.base[i])
        terms[i] = sign[i] * fma(shrink * fit[i], fit[i], rough_log_cdf(sign[i] * eta))
    return dot(terms, sign, sign.size) + 0.5 * dot(pull, theta, count)


@inline
def solve_others(sketch: Sketch, count: int, slot: int, factor: float, vector: Array, out: Array) -> None:
    """out = factor · vector, times the inverse of A without the slot.

    DUAL is the slot's row of A⁻¹ over the root of its diagonal entry, or 0 if the slot is empty.
    """
    dual = sketch.short[DUAL]
    symmetric_times(sketch.inverse, count, vector, out)
    mix(factor, out, -factor * dot(dual, vector, count), dual, slot, 0.0, count, out)


@inline
def column_products(sketch: Sketch, count: int, vector: Array, out: Array) -> None:
    """out = M' · vector, but with FOR_SHARED for the columns of F, on which the g-prior does not pull."""
    paired_dots(sketch.pairs, sketch.shared, sketch.whole[FOR_SHARED], vector.size, sketch.short[SPARE])
    paired_dots(sketch.pairs, count, vector, vector.size, out)
    for i in range(sketch.shared):
        out[i] = sketch.short[SPARE, i]


@kernel
def regress(sketch: Sketch, count: int, slot: int, column: Array, penalty: float) -> float:
    """Set REGRESSION to that of `column` on all columns but the slot's, and return its squared residual v."""
    weighted, cross, out = sketch.whole[WEIGHTED], sketch.short[CROSS], sketch.short[REGRESSION]
    curved, for_shared = sketch.metric[1], sketch.whole[FOR_SHARED]
    full = curved if slot < sketch.shared else sketch.metric[0]
    for i in range(column.size):
        weighted[i] = full[i] * column[i]
    for i in range(column.size):
        for_shared[i] = curved[i] * column[i]
    column_products(sketch, count, weighted, cross)
    own = (1.0 + DAMPING) * dot(column, weighted, column.size)
    solve_others(sketch, count, slot, sketch.scales[METRIC_STEP], cross, out)
    return sketch.scales[METRIC_STEP] * (own - dot(cross, out, count)) - penalty


@inline
def vacate_inverse(sketch: Sketch, count: int) -> None:
    """Take the slot whose DUAL is set out of A⁻¹."""
    dual, minus = sketch.short[DUAL], sketch.short[CROSS]
    mix(-1.0, dual, 0.0, dual, -1, 0.0, count, minus)
    add_outer(sketch.inverse, count, minus, dual, count)


@inline
def extend_inverse(sketch: Sketch, count: int, slot: int, precision: float) -> None:
    """After `regress`, put the column into the empty slot of A⁻¹. Overwrites REGRESSION."""
    dual, factor = sketch.short[REGRESSION], 1.0 / math.sqrt(precision)
    mix(factor, dual, 0.0, dual, slot, -factor, count, dual)
    add_outer(sketch.inverse, count, dual, dual, count)


@kernel
def _load_samples(sketch: Sketch, problem: Problem, state: State, curvature: Array, work: Work) -> None:
    n, shrink, rest = sketch.base.size, 1.0 / state.c[0], work.long[0]
    # An entry of the metric times one of a column fits int16, and an entry of A fits int32.
    step = max((1.0 + shrink) / 255.0, (dot(curvature, work.ones, n) + shrink * n) / max(130_000.0 - n, 1.0))
    sketch.scales[SHRINK], sketch.scales[METRIC_STEP] = shrink, step
    sketch.scales[STEP] = 1.0 / (FINENESS * math.sqrt(n))
    for i in range(n):
        sketch.metric[1, i] = curvature[i] * (1.0 / step) + 0.5
        sketch.metric[0, i] = sketch.metric[1, i] + int(shrink / step + 0.5)
    copy(sketch.offset, rest, n)
    for column in range(sketch.shared, state.effects.size):
        add_column(problem.effects, column, state.effects[column], rest)
    copy(rest, sketch.base, n)


@kernel
def load_sketch(sketch: Sketch, problem: Problem, state: State, curvature: Array, work: Work) -> None:
    shared, count, theta, penalty = sketch.shared, sketch.shared + state.size[0], sketch.theta, sketch.penalty
    _load_samples(sketch, problem, state, curvature, work)
    fill(theta, 0.0)
    for row in range(sketch.short.shape[0]):
        fill(sketch.short[row], 0.0)
    for slot in range(theta.size):
        fill(sketch.inverse[slot], 0.0)
    sketch.value[DETERMINANT] = 0.0
    for slot in range(count):
        if slot < shared:
            column, step = sketch.shared_columns[slot], sketch.shared_steps[slot]
            theta[slot] = state.effects[slot] * step
            penalty[slot] = -prior_precision(problem, state, slot, slot) / step**2
        else:
            feature = state.selected[slot - shared]
            column = sketch.compact[feature]
            theta[slot] = state.beta[slot - shared] * sketch.steps[feature]
            penalty[slot] = penalty_of(sketch, problem, feature)
        set_row(sketch.pairs, slot, column)
        precision = regress(sketch, slot + 1, slot, column, penalty[slot])
        extend_inverse(sketch, slot + 1, slot, precision)
        sketch.value[DETERMINANT] += math.log(precision)
    rough_predictor(sketch, count, theta)
    sketch.value[ROUGH] = rough_value(sketch, count, theta, problem.data.sign)


@kernel
def store_sketch(sketch: Sketch, state: State) -> None:
    for i in range(sketch.shared):
        state.effects[i] = np.float64(sketch.theta[i]) / sketch.shared_steps[i]
    fill(state.beta, 0.0)
    for i in range(state.size[0]):
        state.beta[i] = np.float64(sketch.theta[sketch.shared + i]) / sketch.steps[state.selected[i]]
