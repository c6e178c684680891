"""Trade one feature for a larger background, or back: a reversible jump that changes γ and h together.

A strong feature and the background can explain the same signal. Then h is small while the feature is in and
large while it is out, and moves that change one at a time cross slowly. Burn-in learns the gap in log τ², and
the feature's usual coefficient.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiler.decorators import kernel
from ...g_prior import quadratic, rounded_log_determinant
from ...linalg.elementwise import add_scaled
from ...state import Array, Generator, Problem, State, Work
from .background import NEW, PRESENT, BackgroundTerm, set_linear, try_ratio


class Trades(NamedTuple):
    """One entry for each feature that is traded."""

    features: Array  # int32
    shift: Array  # of log τ², as the feature enters
    mean: Array  # of its coefficient's proposal
    spread: Array


class Entrant(NamedTuple):
    """A feature, and the normal distribution from which its coefficient is drawn as it enters."""

    feature: int
    mean: float
    spread: float


@kernel
def _log_prior(problem: Problem, state: State, work: Work) -> float:
    """Of the size and of β, without its 2π; NaN for nearly collinear features."""
    determinant = rounded_log_determinant(problem, state, work)
    return problem.prior.size[state.size[0]] + 0.5 * (determinant - quadratic(problem.prior, state, work.fit))


@kernel
def toggle(problem: Problem, state: State, feature: int, beta: float, work: Work) -> None:
    """Add the feature with this coefficient, or delete it from the last slot."""
    size, sign = state.size[0], 1 - 2 * np.int64(work.member[feature])
    if sign > 0:
        state.selected[size] = feature
    state.beta[size - (sign < 0)], state.size[0] = beta if sign > 0 else 0.0, size + sign
    work.member[feature] = sign > 0
    add_scaled(work.fit, sign * beta, problem.data.columns[feature], work.fit.size)


@kernel
def propose_toggle(
    problem: Problem, state: State, entrant: Entrant, work: Work, rng: Generator
) -> tuple[float, float, float]:
    """Add a feature that is out, for which there must be room, or delete one that is in. `toggle` undoes it.

    Returns 1 or −1 for which, the coefficient, and the gain in log(prior / density of that coefficient).
    """
    (feature, mean, spread), last = entrant, state.size[0] - 1
    if work.member[feature]:
        for slot in range(last):
            if state.selected[slot] == feature:
                state.selected[slot], state.selected[last] = state.selected[last], feature
                state.beta[slot], state.beta[last] = state.beta[last], state.beta[slot]
        sign, beta = -1.0, state.beta[last]
    else:
        sign, beta = 1.0, mean + spread * rng.standard_normal()
    gain = sign * (problem.prior.log_odds[feature] + 0.5 * ((beta - mean) / spread) ** 2 + math.log(spread))
    gain -= _log_prior(problem, state, work)
    toggle(problem, state, feature, beta, work)
    return sign, beta, gain + _log_prior(problem, state, work)


@kernel
def trade(
    problem: Problem,
    state: State,
    background: BackgroundTerm,
    trades: Trades,
    index: int,
    work: Work,
    rng: Generator,
) -> None:
    """Add or delete one of the traded features, after `begin_moves`."""
    feature = trades.features[index]
    if not work.member[feature] and state.size[0] == state.selected.size:
        return
    entrant = Entrant(feature, trades.mean[index], trades.spread[index])
    sign, beta, log_ratio = propose_toggle(problem, state, entrant, work, rng)
    rest, column = background.rest[NEW], problem.data.columns[feature]
    for i in range(rest.size):
        rest[i] = background.rest[PRESENT, i] + sign * beta * column[i]
    set_linear(background, NEW, work)
    threshold = -rng.standard_exponential() - log_ratio
    if not try_ratio(problem.likelihood, state, background, sign * trades.shift[index], NEW, threshold, work):
        toggle(problem, state, feature, beta, work)
