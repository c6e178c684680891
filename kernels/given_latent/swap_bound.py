"""Reject hopeless changes of γ from 16-bit copies of the data, with no effect on any decision.

Nearly every proposal of the paper's sampler loses far more fit than it gains. The loss is cheap, since it
needs no data. The gain is t'S⁻¹t, where t holds the new columns' products with the residual and S is
their Gram matrix after projection. Unit vectors scaled by `UNIT` multiply exactly in int32, so the only error
is the rounding of the copies, which is at most `error` in every product. With ε ≥ ‖S̃ − S‖,

    gain ≤ t̃'(S̃ − 2εI)⁻¹t̃ + ‖t̃ − t‖² / ε.

Projecting on all of the current X_γ only raises the bound, and lets each feature's coordinates in Q be
cached until γ changes. Whatever the bound cannot reject goes to `score_change`.

Without an intercept, log intensities all lie close to the constant vector e, and rounding would swamp what
is left of them after projection. So each column is split as x = a·e + s·w, and the copy is that of the unit
vector w. The bound is then for the model that keeps e as one more column, which fits at least as well.

A ridge lengthens every column by a coordinate of its own, which adds to the diagonal of S.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.decorators import inline, kernel
from ..g_prior import shrinkage
from ..linalg.elementwise import fill, scale
from ..linalg.inverse_factor import times
from ..linalg.qr_updates import QR
from ..simd.products import combine, dot, dots, five_by_many, five_dots, prefetch, shorten
from ..state import Array, Prior, State
from .swap_score import Counts, Proposal, eliminate

UNIT = 32000.0  # just inside int16
SURE_LOSS = 0.9999  # the share of the computed loss that its own rounding cannot have made up
LEAST_LEVEL = 1e-8  # of e's squared residual on X_γ, for its direction to be known
LENGTH, Q_ERROR, X_ERROR, LEVEL_FIT = range(4)  # of `lengths`
LEVEL, SPREAD = range(2)  # of `splits`
OWNER, SQUARE = range(2)  # of `tags`
DIRECTION, WEIGHTS, WHOLE, INSIDE = range(4)  # of `single`


class SwapScreen(NamedTuple):
    """Scratch space derived from the QR and the target."""

    columns: Array  # (p, n) int16 copy of each w
    splits: Array  # (p, 2) a and s; 0 and 1 unless `levelled`
    levelled: bool  # whether e is split off. It is then the last column of Q and of R below.
    level: Array  # (2, rows of Q) e, and the direction of its residual on X_γ
    level_column: Array  # (side,) its column of R⁻¹
    q: Array  # (side, n) int16
    pairs: Array  # (n / 2, 2 · width) the same for `five_by_many`, or empty if five never enter
    inverse: Array  # (side, width) float32 R⁻¹, with rows padded like those of `cache`
    covariance: Array  # (side, side) (W_γ'W_γ)⁻¹
    coefficients: Array  # (side,) the least-squares coefficients of the target
    residual: Array  # (n,) int16 direction of the target's residual
    lengths: Array  # (4,) that residual's length; the largest error of a product in Q, and of one with x;
    # and the fit that e adds
    cache: Array  # (2^k, width) int16 coordinates in Q
    tags: Array  # (2^k, 2) int64: version · p + feature, and the squared length of its coordinates
    version: Array  # (1,) counts changes of Q
    lines: Array  # (most,) int32 rows of the cache
    lost: Array  # (width,) int16 direction, in Q, of the fit that leaves
    products: Array  # (5, width) float32, zero past d
    single: Array  # (4, width) float32


@kernel
def regress_level(qr: QR, size: int, level: Array, along: Array, coefficients: Array) -> float:
    """Regress e = level[0] on the columns of `qr`. Leaves the residual in level[1], and returns its
    square."""
    length = level.shape[1]
    dots(qr.q, None, size, level[0], length, along)
    times(qr.inverse, size, along, coefficients)
    scale(along, -1.0, size)
    combine(level[0], qr.q, None, size, along, length, level[1])
    return dot(level[1], level[1], length)


@kernel
def load_factor(screen: SwapScreen, qr: QR, selected: Array, size: int) -> None:
    """Follow a change of Q."""
    screen.version[0] += 1
    for row in range(5):
        fill(screen.products[row], 0.0)
    last, direction, n = screen.level_column, screen.level[1], screen.q.shape[1]
    if screen.levelled:
        square = regress_level(qr, size, screen.level, screen.coefficients, last)
        factor = 1.0 / math.sqrt(square) if square > LEAST_LEVEL else math.nan
        scale(direction, factor, direction.size)
        scale(last, -factor, size)
        shorten(direction, UNIT, screen.q[size], n)
    for row in range(size):
        spread = screen.splits[selected[row], SPREAD]
        shorten(qr.q[row], UNIT, screen.q[row], n)
        times(qr.inverse, size, qr.inverse[row], screen.covariance[row])
        fill(screen.inverse[row], 0.0)
        for i in range(size):
            screen.inverse[row, i] = spread * qr.inverse[row, i]
            screen.covariance[row, i] += last[row] * last[i]
            screen.covariance[row, i] *= spread * screen.splits[selected[i], SPREAD]
        screen.inverse[row, size] = spread * last[row]
    for k in range(screen.pairs.shape[0]):
        fill(screen.pairs[k], 0.0)
        for row in range(size + screen.levelled):
            screen.pairs[k, 2 * row], screen.pairs[k, 2 * row + 1] = (
                screen.q[row, 2 * k],
                screen.q[row, 2 * k + 1],
            )
    # Half a unit of rounding in each entry of x, of Q and of Q'x, and a tenth more for second-order terms.
    screen.lengths[Q_ERROR] = 0.55 / UNIT * (math.sqrt(n) + 1.0) * (math.sqrt(size + screen.levelled) + 3.0)
    screen.lengths[X_ERROR] = 1.1 / UNIT * math.sqrt(n)


@kernel
def load_target(
    screen: SwapScreen, qr: QR, state: State, target: Array, projection: Array, long: Array
) -> None:
    """Follow a change of the target or of Q. `projection` is Q'target."""
    size, along = state.size[0], dot(screen.level[1], target, target.size)
    screen.lengths[LEVEL_FIT] = along**2
    times(qr.inverse, size, projection, screen.coefficients)
    for row in range(size):
        screen.coefficients[row] += along * screen.level_column[row]
        screen.coefficients[row] *= screen.splits[state.selected[row], SPREAD]
    combine(None, qr.q, None, size, projection, long.size, long)
    for i in range(long.size):
        long[i] = target[i] - long[i] - along * screen.level[1, i]
    screen.lengths[LENGTH] = max(math.sqrt(dot(long, long, long.size)), 1e-100)
    shorten(long, UNIT / screen.lengths[LENGTH], screen.residual, long.size)


@inline
def fetch_ahead(screen: SwapScreen, feature: int, column: bool) -> None:
    """Start loading a feature's line of the cache, and its `column` if no kernel for five will."""
    if column:
        prefetch(screen.columns, feature, screen.columns.shape[1])
    line = feature & (screen.cache.shape[0] - 1)
    prefetch(screen.cache, line, 1)
    prefetch(screen.tags, line, 1)


@inline
def _is_cached(screen: SwapScreen, feature: int, line: int) -> bool:
    return screen.tags[line, OWNER] == screen.version[0] * screen.columns.shape[0] + feature


@inline
def _cache_coordinates(screen: SwapScreen, size: int, enter: Array, ahead: Array, count: int) -> bool:
    """Put the new features' coordinates in the rows `screen.lines` of the cache. False if two share a row."""
    lines, n, missing = screen.lines, screen.q.shape[1], 0
    for a in range(count):
        lines[a] = enter[a] & (screen.cache.shape[0] - 1)
        missing += not _is_cached(screen, enter[a], lines[a])
        for b in range(a):
            if lines[a] == lines[b]:
                return False
    together = count == 5 and missing > 2  # one pass over Q for all five costs less than three passes
    if together:
        five_by_many(screen.columns, enter, ahead, screen.pairs, size, n, screen.products)
    for a in range(count):
        if not _is_cached(screen, enter[a], lines[a]):
            row, out = a if together else 0, screen.cache[lines[a]]
            if not together:
                dots(screen.q, None, size, screen.columns[enter[a]], n, screen.products[0])
            shorten(screen.products[row], np.float32(1.0 / UNIT), out, out.size)
            screen.tags[lines[a], OWNER] = screen.version[0] * screen.columns.shape[0] + enter[a]
            screen.tags[lines[a], SQUARE] = dot(out, out, out.size)
    return True


@inline
def lost_fit(covariance: Array, coefficients: Array, proposal: Proposal, count: int) -> float:
    """What a regression loses with the columns that leave. The elimination stays in `proposal.system`."""
    for a in range(count):
        for b in range(a, count):
            proposal.system[a, b] = covariance[proposal.leave[a], proposal.leave[b]]
        proposal.system[a, -1] = coefficients[proposal.leave[a]]
    return eliminate(proposal.system, count, 0.0)


@inline
def _loss(screen: SwapScreen, proposal: Proposal, count: int) -> float:
    """The fit of the target that is lost. Sets `screen.lost`."""
    system, weights, direction = proposal.system, screen.single[WEIGHTS], screen.single[DIRECTION]
    loss = lost_fit(screen.covariance, screen.coefficients, proposal, count)
    for a in range(count):
        if system[a, a] > 1e4:  # nearly collinear: float32 would lose the direction
            return math.nan
    factor = UNIT / math.sqrt(max(loss, 1e-100))
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            system[a, -1] -= system[a, b] * system[b, -1]
        system[a, -1] *= 1.0 / system[a, a]
        weights[a] = factor * system[a, -1]
    combine(None, screen.inverse, proposal.leave, count, weights, direction.size, direction)
    shorten(direction, np.float32(1), screen.lost, direction.size)
    return loss


@inline
def _bound(
    screen: SwapScreen,
    prior: Prior,
    state: State,
    proposal: Proposal,
    ahead: Array,
    leaving: int,
    entering: int,
) -> float:
    columns, enter, lines, system = screen.columns, proposal.enter, screen.lines, proposal.system
    whole, inside, n, width = screen.single[WHOLE], screen.single[INSIDE], columns.shape[1], screen.lost.size
    loss = _loss(screen, proposal, leaving)
    if not _cache_coordinates(screen, state.size[0] + screen.levelled, enter, ahead, entering):
        return math.nan
    if entering == 5:
        five_dots(columns, enter, ahead, screen.residual, n, whole)
        five_dots(screen.cache, lines, None, screen.lost, width, inside)
    lost, kept, error, pair = math.sqrt(loss), screen.lengths[LENGTH], screen.lengths[Q_ERROR], 0
    slack = 2.0 * entering * error
    for a in range(entering):
        system[a, a] = 1.0 - screen.tags[lines[a], SQUARE] * UNIT**-2 - 2.0 * slack
        if prior.has_ridge:
            system[a, a] += (
                shrinkage(state.c[0]) * prior.ridge[enter[a]] / screen.splits[enter[a], SPREAD] ** 2
            )
        x, coordinates = columns[enter[a]], screen.cache[lines[a]]
        for b in range(a + 1, entering):
            if entering == 5:
                product = float(whole[pair]) - float(inside[pair])
            else:
                product = dot(x, columns[enter[b]], n) - dot(coordinates, screen.cache[lines[b]], width)
            system[a, b] = product * UNIT**-2
            pair += 1
        if entering == 5:
            product = kept * whole[10 + a] + lost * inside[10 + a]
        else:
            product = kept * dot(x, screen.residual, n) + lost * dot(coordinates, screen.lost, width)
        system[a, -1] = product * UNIT**-2
    drift = screen.lengths[X_ERROR] * kept + error * lost  # the most by which an entry of t is off
    gain = eliminate(system, entering, 0.0) + 0.5 * drift**2 / error
    return gain + screen.lengths[LEVEL_FIT] - SURE_LOSS * loss


@inline
def fit_bound(
    screen: SwapScreen, prior: Prior, state: State, proposal: Proposal, ahead: Array, counts: Counts
) -> float:
    """An upper bound on the change in fit, or NaN. `ahead` lists five features that will be proposed soon.

    The product of the pivots that it leaves in `proposal.system` is at most |S|.
    """
    if counts.leaving == 5 and counts.entering == 5:  # the paper's: constant counts unroll the small loops
        return _bound(screen, prior, state, proposal, ahead, 5, 5)
    return _bound(screen, prior, state, proposal, ahead, counts.leaving, counts.entering)
