"""The steps of a move (see `shear`) on the rough `Sketch`."""

import math

import numpy as np

from ...compiler.decorators import kernel
from ...distributions.normal_cdf import rough_mills
from ...linalg.elementwise import copy
from ...simd.packed_int8 import get_row, set_row
from ...simd.products import dot, fma, prefetch, shorten
from ...simd.short_vectors import mix
from ...state import Array, Entry, Place, Problem, Work
from ..multiple_try import Tuning, gradient_unit
from .posterior import (
    DETERMINANT,
    DUAL,
    FIT,
    FOR_SHARED,
    GRADIENT,
    METRIC_STEP,
    ORIGIN,
    PROPOSED,
    REGRESSION,
    REST,
    ROUGH,
    SHRINK,
    SLOPE,
    STEP,
    TERMS,
    Sketch,
    column_products,
    extend_inverse,
    penalty_of,
    regress,
    rough_predictor,
    rough_ratio,
    rough_value,
    solve_others,
    vacate_inverse,
)

f32 = np.float32


@kernel
def _set_slope(sketch: Sketch, count: int, sign: Array) -> None:
    """After `rough_predictor` at ORIGIN, set the gradients: TERMS and GRADIENT in η, and SLOPE in ϑ."""
    fit, rest, gradient, slope = sketch.long[FIT], sketch.long[REST], sketch.long[TERMS], sketch.short[SLOPE]
    step, unit = f32(sketch.scales[STEP]), gradient_unit(sign.size)
    shrink = f32(-sketch.scales[SHRINK] * step)
    for i in range(sign.size):
        eta = fma(fit[i] + rest[i], step, sketch.base[i])
        gradient[i] = sign[i] * rough_mills(sign[i] * eta)
    shorten(gradient, unit, sketch.whole[FOR_SHARED], sign.size)
    mix(1.0, gradient, shrink, fit, -1, 0.0, sign.size, gradient)
    shorten(gradient, unit, sketch.whole[GRADIENT], sign.size)
    column_products(sketch, count, sketch.whole[GRADIENT], slope)
    mix(1.0 / unit, slope, sketch.penalty, sketch.short[ORIGIN], -1, 0.0, count, slope)


@kernel
def _score_direction(sketch: Sketch, count: int, slot: int, out: Array) -> None:
    """Set `out` to the gradient in η after a Newton step of the other columns."""
    newton, gradient = sketch.short[PROPOSED], sketch.long[TERMS]
    solve_others(sketch, count, slot, 1.0, sketch.short[SLOPE], newton)
    rough_predictor(sketch, count, newton)
    fit, rest, full, curved = sketch.long[FIT], sketch.long[REST], sketch.metric[0], sketch.metric[1]
    factor = f32(-sketch.scales[METRIC_STEP] * sketch.scales[STEP])
    for i in range(out.size):
        out[i] = fma(factor, fma(f32(full[i]), fit[i], f32(curved[i]) * rest[i]), gradient[i])


@kernel
def open_slot(
    sketch: Sketch, problem: Problem, tuning: Tuning, place: Place, work: Work
) -> tuple[float, float, float]:
    count, slot, feature = place
    dual, origin, row = sketch.short[DUAL], sketch.short[ORIGIN], sketch.inverse[slot]
    precision = 1.0 / row[slot] if feature >= 0 else 0.0
    mix(1.0, sketch.theta, -precision * sketch.theta[slot], row, slot, 0.0, origin.size, origin)
    mix(math.sqrt(precision), row, 0.0, row, -1, 0.0, dual.size, dual)
    rough_predictor(sketch, count, origin)
    _set_slope(sketch, count, problem.data.sign)
    _score_direction(sketch, count, slot, work.single[2])
    ratio = rough_ratio(sketch, problem, tuning, max(feature, 0))
    return precision, ratio, dot(dual, sketch.short[SLOPE], count)


@kernel
def score_feature(
    sketch: Sketch, problem: Problem, tuning: Tuning, place: Place, work: Work
) -> tuple[float, float, float]:
    count, slot, feature = place
    column, ratio = sketch.compact[feature], rough_ratio(sketch, problem, tuning, feature)
    score = dot(column, sketch.whole[GRADIENT], column.size) / gradient_unit(column.size)
    precision = regress(sketch, count, slot, column, penalty_of(sketch, problem, feature))
    score -= dot(sketch.short[REGRESSION], sketch.short[SLOPE], count)
    return precision, ratio, score / math.sqrt(precision)


@kernel
def _place(sketch: Sketch, problem: Problem, slot: int, feature: int) -> None:
    set_row(sketch.pairs, slot, sketch.compact[feature])
    sketch.penalty[slot] = penalty_of(sketch, problem, feature)


@kernel
def fill_slot(sketch: Sketch, problem: Problem, place: Place, entry: Entry, leaver: int, work: Work) -> bool:
    (count, slot, feature), (coefficient, precision, _, needed) = place, entry
    proposed, origin, regression = sketch.short[PROPOSED], sketch.short[ORIGIN], sketch.short[REGRESSION]
    _place(sketch, problem, slot, feature)
    mix(1.0, origin, -coefficient, regression, slot, coefficient, count, proposed)
    rough_predictor(sketch, count, proposed)
    value = rough_value(sketch, count, proposed, problem.data.sign)
    if not value > needed:
        _place(sketch, problem, slot, max(leaver, 0))
        return False
    sketch.value[ROUGH] = value
    sketch.value[DETERMINANT] += math.log(precision * (sketch.inverse[slot, slot] if leaver >= 0 else 1.0))
    vacate_inverse(sketch, count)
    extend_inverse(sketch, count, slot, precision)
    mix(1.0, proposed, 0.0, proposed, -1, 0.0, count, sketch.theta)
    prefetch(problem.data.columns, feature, sketch.base.size)  # for the end of the sweep
    return True


@kernel
def drop_slot(sketch: Sketch, problem: Problem, place: Place, needed: float, work: Work) -> bool:
    (count, slot, _), origin, inverse = place, sketch.short[ORIGIN], sketch.inverse
    rough_predictor(sketch, count, origin)
    value, last = rough_value(sketch, count, origin, problem.data.sign), count - 1
    if not value > needed:
        return False
    sketch.value[ROUGH] = value
    sketch.value[DETERMINANT] += math.log(inverse[slot, slot])
    vacate_inverse(sketch, count)
    copy(inverse[last], inverse[slot], count)
    for i in range(count):
        inverse[i, slot] = inverse[i, last]
    for i in range(count):
        inverse[last, i] = inverse[i, last] = 0.0
    get_row(sketch.pairs, last, sketch.whole[GRADIENT])
    set_row(sketch.pairs, slot, sketch.whole[GRADIENT])
    copy(origin, sketch.theta, count)
    sketch.theta[slot], sketch.theta[last], sketch.penalty[slot] = origin[last], 0.0, sketch.penalty[last]
    return True
