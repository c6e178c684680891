"""Many cheap moves among the most promising features, decided together: a surrogate transition (Liu 2001).

Where those are correlated, as the markers of one locus are, a chain needs hundreds of moves to cross from one
good subset to another, and each passes over the samples. Here the whole shortlist gets slots once. The log
likelihood is replaced by a quadratic, under which ϑ integrates out, so that a move costs two small
factorisations. For a continuous outcome that quadratic is exact. docs/moves.md derives the move.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import inline, kernel
from ...distributions.uniform import random_index
from ...g_prior import is_regular, least_residual
from ...gibbs.predictor import mark_members
from ...likelihoods.dispatch import set_slopes
from ...linalg.elementwise import copy, fill
from ...linalg.inverse_factor import draw_normal, factorise_block, transposed_times
from ...simd.products import dot, dots
from ...state import GRADIENT, MATRIX, ROOT, STEP, TRIAL, UNIT, Array, Generator, Problem, State, Work
from ..targets.extended import ExtendedPosterior, log_value

# The features that leave and that enter in each kind of move. Two at once cross between pairs that predict
# only together; few of those moves hit such a pair, so they are half of all.
LEAVING, ENTERING = (0, 1, 1, 2, 2, 2), (1, 0, 1, 2, 2, 2)


class Shortlist(NamedTuple):
    features: Array  # int32
    moves: int
    wide: State  # the chain's own, but for a γ and a β that take in all of `features`
    order: Array  # (side,) the slots: those that stay, the shortlist's that are in, and those that are out
    linear: Array  # (side,) t, where the quadratic is t'ϑ − ϑ'Aϑ / 2


@kernel
def widen(state: State, shortlist: Shortlist, work: Work) -> None:
    """Set `wide` to the selected features that are not listed, those that are, and then the rest of the list.

    The rest have coefficients of 0, so η is as it was.
    """
    wide, size = shortlist.wide, 0
    fill(wide.beta, 0.0)
    for feature in shortlist.features:
        work.member[feature] += 2
    for mark in (1, 3):
        for position in range(state.size[0]):
            if work.member[state.selected[position]] == mark:
                wide.selected[size], wide.beta[size] = state.selected[position], state.beta[position]
                size += 1
    for feature in shortlist.features:
        work.member[feature] -= 2
        if not work.member[feature]:
            wide.selected[size] = feature
            size += 1
    wide.size[0] = size


@kernel
def narrow(state: State, shortlist: Shortlist, work: Work) -> None:
    """Take from `wide` the features that have a coefficient."""
    wide = shortlist.wide
    mark_members(state, work, 0)
    fill(state.beta, 0.0)
    state.size[0] = 0
    for position in range(wide.size[0]):
        if wide.beta[position] != 0.0:
            state.selected[state.size[0]] = wide.selected[position]
            state.beta[state.size[0]] = wide.beta[position]
            state.size[0] += 1
    mark_members(state, work, 1)


@kernel
def _set_linear(
    problem: Problem, posterior: ExtendedPosterior, mean_eta: Array, count: int, work: Work, out: Array
) -> None:
    """Expand the log likelihood about burn-in's mean of η, which no move changes."""
    centre, gradient, metric = work.single[TRIAL], posterior.gradient, posterior.absorbed.metric
    for i in range(centre.size):
        centre[i] = np.float32(work.steepness[UNIT]) * mean_eta[i]
    fill(gradient, 0.0)
    set_slopes(problem.likelihood, centre, work, gradient)
    for i in range(centre.size):
        gradient[i] += metric[i] * centre[i]
    for i in range(gradient.size):
        posterior.weighted[i] = gradient[i] - np.float64(metric[i]) * posterior.base[i]
    dots(posterior.columns, None, count, posterior.weighted, gradient.size, out)


@kernel
def _factorise_part(whole: Array, order: Array, count: int, work: Work) -> float:
    """The log determinant for the first `count` slots in `order`. Leaves the inverse factor in `work`."""
    matrix = work.square[MATRIX]
    for a in range(count):
        for b in range(a + 1):
            matrix[a, b] = whole[max(order[a], order[b]), min(order[a], order[b])]
    return factorise_block(matrix, count, work.square[ROOT], work.short)


@kernel
def _log_evidence(
    problem: Problem, posterior: ExtendedPosterior, shortlist: Shortlist, count: int, work: Work
) -> float:
    """Of the first `count` slots in `order`, under the quadratic. Leaves their t and root of A in `work`."""
    laplace, order, root = posterior.laplace, shortlist.order, work.square[ROOT]
    linear, whitened = work.short[GRADIENT], work.short[STEP]
    total = problem.prior.size[count - laplace.shared]
    fill(linear, 0.0)
    for a in range(count):
        linear[a] = shortlist.linear[order[a]]
        if a >= laplace.shared:
            total += problem.prior.log_odds[posterior.features[order[a]]]
    total += 0.5 * _factorise_part(laplace.prior, order, count, work)
    if not is_regular(least_residual(root, count), laplace.inverse_c[0]):
        return -math.inf
    total -= 0.5 * _factorise_part(laplace.hessian, order, count, work)
    fill(whitened, 0.0)
    transposed_times(root, count, linear, whitened)
    return total + 0.5 * dot(whitened, whitened, count)


@kernel
def _quadratic(hessian: Array, linear: Array, count: int, theta: Array) -> float:
    total = 0.0
    for a in range(count):
        total += theta[a] * (linear[a] - 0.5 * hessian[a, a] * theta[a])
        for b in range(a):
            total -= theta[a] * hessian[a, b] * theta[b]
    return total


@inline
def _take_to(order: Array, place: int, start: int, stop: int, rng: Generator) -> None:
    """Exchange the slot at `place` with a random one from `start` to `stop`."""
    other = start + random_index(stop - start, rng)
    order[place], order[other] = order[other], order[place]


@inline
def _exchange(order: Array, one: int, two: int, count: int) -> None:
    for a in range(count):
        order[one + a], order[two + a] = order[two + a], order[one + a]


@kernel
def _wander(
    problem: Problem,
    posterior: ExtendedPosterior,
    shortlist: Shortlist,
    size: int,
    work: Work,
    rng: Generator,
) -> int:
    """Add, delete and swap under the quadratic. Returns how many slots of `order` are then in."""
    order, shared, listed = shortlist.order, posterior.laplace.shared, shortlist.features.size
    every = shared + shortlist.wide.size[0]
    first, count, most = every - listed, shared + size, min(every, shared + problem.prior.size.size - 1)
    for slot in range(every):
        order[slot] = slot
    evidence = _log_evidence(problem, posterior, shortlist, count, work)
    for _ in range(shortlist.moves):
        kind, held = random_index(len(LEAVING), rng), count - first
        leaving, entering = LEAVING[kind], ENTERING[kind]
        proposed, swapped = count - leaving + entering, min(leaving, entering)
        if leaving > held or entering > listed - held or proposed > most:
            continue
        for a in range(leaving):  # they go last among those that are in
            _take_to(order, count - 1 - a, first, count - a, rng)
        for a in range(entering):  # and these first among the others
            _take_to(order, count + a, count + a, every, rng)
        _exchange(order, count - swapped, count, swapped)
        found = _log_evidence(problem, posterior, shortlist, proposed, work)
        choices = ((listed - held) / (held + 1)) if proposed > count else held / (listed - held + 1)
        if found - evidence + (0.0 if swapped else math.log(choices)) > -rng.standard_exponential():
            evidence, count = found, proposed
        else:
            _exchange(order, count - swapped, count, swapped)
    return count


@kernel
def sweep_shortlist(
    problem: Problem,
    posterior: ExtendedPosterior,
    shortlist: Shortlist,
    size: int,
    mean_eta: Array,
    work: Work,
    rng: Generator,
) -> bool:
    """`posterior` is that of `wide`, whose first `size` features are in. If accepted, it has the new ϑ."""
    laplace, linear, proposed = posterior.laplace, shortlist.linear, posterior.opened.proposed
    every, drawn = laplace.shared + shortlist.wide.size[0], posterior.opened.origin
    _set_linear(problem, posterior, mean_eta, every, work, linear)
    count = _wander(problem, posterior, shortlist, size, work, rng)
    if not _log_evidence(problem, posterior, shortlist, count, work) > -math.inf:
        return False
    draw_normal(work.square[ROOT], count, work.short[GRADIENT], 1.0, drawn, work.short, rng)
    fill(proposed, 0.0)
    for a in range(count):
        proposed[shortlist.order[a]] = drawn[a]
    before = posterior.value[0] - _quadratic(laplace.hessian, linear, every, laplace.theta)
    after = log_value(posterior, every, proposed, problem.likelihood, work)
    after -= _quadratic(laplace.hessian, linear, every, proposed)
    if not after - before > -rng.standard_exponential():
        return False
    copy(proposed, laplace.theta, every)
    return True
