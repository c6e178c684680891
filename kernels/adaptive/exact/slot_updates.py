"""The steps of a move (see `shear`) on the exact `Frame`."""

import math

import numpy as np

from ...compiler.decorators import kernel
from ...linalg.elementwise import add_scaled, copy
from ...linalg.inverse_factor import close_slot, coordinates, refill, times, vacate
from ...linalg.qr_updates import ridge_of
from ...simd.products import combine, dot, prefetch
from ...state import SINGULAR, Entry, Place, Problem, Work
from ..multiple_try import Tuning
from .posterior import Frame, cross_products, log_value, predictor, prior_square, set_gradient

# Rows of `Frame.short`.
AXIS, DUAL, PRIOR_AXIS, PRIOR_DUAL, ORIGIN, PULL, NEWTON, PLAIN, CURVED, FIT, PRIOR_FIT, PROPOSED = range(12)


@kernel
def _score_direction(frame: Frame, tuning: Tuning, count: int, shrink: float, work: Work) -> None:
    """Set `work.single[2]` to the gradient in η after a Newton step of the other columns.

    Its product with x_j is the score of h_j, so that a candidate costs one dot product.
    """
    step, eta, gradient, out = frame.short[FIT], work.single[0], work.single[1], work.single[2]
    times(frame.root, count, frame.short[NEWTON], step)
    copy(step, frame.weights, count)
    combine(None, frame.columns, None, count, frame.weights, out.size, out)
    factor = np.float32(shrink)
    for i in range(out.size):
        out[i] = (
            gradient[i]
            - np.float32(tuning.curvature[i]) * out[i]
            - factor * (out[i] + eta[i] - frame.base[i])
        )
    for i in range(frame.shared):  # the g-prior pulls on X_γβ alone
        frame.weights[i] = shrink * (frame.short[ORIGIN, i] + step[i])
    combine(out, frame.columns, None, frame.shared, frame.weights, out.size, out)


@kernel
def open_slot(
    frame: Frame, problem: Problem, tuning: Tuning, place: Place, work: Work
) -> tuple[float, float, float]:
    count, slot, _ = place
    short, origin, gradient = frame.short, frame.short[ORIGIN], frame.short[PLAIN]
    precision = vacate(frame.root, count, slot, short[AXIS], short[DUAL])
    prior = vacate(frame.prior_root, count, slot, short[PRIOR_AXIS], short[PRIOR_DUAL])
    copy(frame.theta, origin, origin.size)
    add_scaled(origin, -frame.theta[slot] * math.sqrt(precision), short[DUAL], count)
    origin[slot] = 0.0
    predictor(frame, count, origin, work.single[0])
    prior_square(frame, count, origin, short[PULL])
    set_gradient(frame, count, problem.data.sign, short[PULL], work, gradient)
    coordinates(frame.root, count, short[AXIS], gradient, short[NEWTON])
    score = dot(short[DUAL], gradient, count)
    _score_direction(frame, tuning, count, frame.shrink[0], work)
    return precision, prior / precision, score


@kernel
def _describe_feature(
    frame: Frame, problem: Problem, tuning: Tuning, place: Place, work: Work
) -> tuple[float, float]:
    """v and the prior precision given the others, for place = (count, slot, feature).

    Leaves the feature's row of Π in PLAIN, and its coordinates in FIT and PRIOR_FIT.
    """
    (count, slot, feature), short, long = place, frame.short, work.long
    plain, curved, shrink = short[PLAIN], short[CURVED], frame.shrink[0]
    cross_products(frame, count, problem.data.columns[feature], tuning.curvature, long, plain, curved)
    own = shrink * dot(long[0], long[0], long.shape[1]) + ridge_of(problem.prior.ridge, feature, 1.0)
    for i in range(count):
        plain[i] = shrink * plain[i] if i >= frame.shared else 0.0
    plain[slot] = curved[slot] = 0.0
    add_scaled(curved, 1.0, plain, count)
    coordinates(frame.root, count, short[AXIS], curved, short[FIT])
    coordinates(frame.prior_root, count, short[PRIOR_AXIS], plain, short[PRIOR_FIT])
    plain[slot] = own
    precision = own + dot(long[0], long[1], long.shape[1]) - dot(short[FIT], short[FIT], count)
    return precision, own - dot(short[PRIOR_FIT], short[PRIOR_FIT], count)


@kernel
def _exchange(frame: Frame, count: int, slot: int, column: np.ndarray) -> None:
    """Put `column` in the slot, and exchange the slot's row of Π with PLAIN."""
    copy(column, frame.columns[slot], column.size)
    row = frame.short[PLAIN]
    for i in range(count):
        frame.prior[slot, i], row[i] = row[i], frame.prior[slot, i]
        frame.prior[i, slot] = frame.prior[slot, i]


@kernel
def score_feature(
    frame: Frame, problem: Problem, tuning: Tuning, place: Place, work: Work
) -> tuple[float, float, float]:
    (count, _, feature), short, n = place, frame.short, problem.data.sign.size
    prefetch(problem.data.columns, feature, n)
    precision, prior = _describe_feature(frame, problem, tuning, place, work)
    if not (prior > SINGULAR * frame.shrink[0] and precision > 0.0):
        return 0.0, 0.0, 0.0
    score = dot(work.single[1], work.long[0], n) - dot(short[PLAIN], short[ORIGIN], count)
    score -= dot(short[FIT], short[NEWTON], count)
    return precision, prior / precision, score / math.sqrt(precision)


@kernel
def fill_slot(frame: Frame, problem: Problem, place: Place, entry: Entry, leaver: int, work: Work) -> bool:
    (count, slot, feature), (coefficient, precision, ratio, needed), short = place, entry, frame.short
    regression = short[CURVED]
    proposed = short[PROPOSED]
    times(frame.root, count, short[FIT], regression)
    copy(short[ORIGIN], proposed, proposed.size)
    add_scaled(proposed, -coefficient, regression, count)
    proposed[slot] = coefficient
    _exchange(frame, count, slot, problem.data.columns[feature])
    value = log_value(frame, count, proposed, problem.data.sign, work, short[PULL])
    if not value > needed:
        _exchange(frame, count, slot, problem.data.columns[max(leaver, 0)])
        return False
    refill(frame.root, count, slot, short[AXIS], short[DUAL], regression, precision)
    times(frame.prior_root, count, short[PRIOR_FIT], regression)
    refill(frame.prior_root, count, slot, short[PRIOR_AXIS], short[PRIOR_DUAL], regression, ratio * precision)
    copy(proposed, frame.theta, count)
    frame.value[0] = value
    return True


@kernel
def drop_slot(frame: Frame, problem: Problem, place: Place, needed: float, work: Work) -> bool:
    (count, slot, _), short = place, frame.short
    value, last = log_value(frame, count, short[ORIGIN], problem.data.sign, work, short[PULL]), count - 1
    if not value > needed:
        return False
    close_slot(frame.root, count, slot, short[AXIS], short[DUAL])
    close_slot(frame.prior_root, count, slot, short[PRIOR_AXIS], short[PRIOR_DUAL])
    copy(frame.prior[last], short[PLAIN], count)
    short[PLAIN, slot] = frame.prior[last, last]
    _exchange(frame, last, slot, frame.columns[last])
    copy(short[ORIGIN], frame.theta, count)
    frame.theta[slot], frame.theta[last] = frame.theta[last], 0.0
    frame.value[0] = value
    return True
