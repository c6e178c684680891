"""Births and deaths of features that only a few samples carry, such as a rare species (Green 1995).

If those samples share one outcome, the likelihood is flat on one side, and the coefficient drifts as far as
its prior allows. The Laplace approximation then says nothing of it, and the usual move hardly ever deletes
it. Here it is drawn at the scale of its prior, and the effects give way for the other samples alone.
"""

import math
from typing import NamedTuple

from ...compiler.decorators import kernel
from ...distributions.uniform import random_index
from ...g_prior import own_precision
from ...gibbs.random_effects import add_column, entries, prior_gradient, prior_precision
from ...linalg.elementwise import add_scaled
from ...state import COLUMN, Array, Generator, Problem, State, Work
from .scale_moves import shifted_likelihood
from .trade import Entrant, propose_toggle, toggle

CARRIED = 0.1  # of a unit column. Fifteen equal carriers have 0.26 each.


class SparseFeatures(NamedTuple):
    pool: Array  # int32, from which births are drawn uniformly; a feature may repeat
    chance: Array  # (p,) each feature's share of it
    moves: int
    shifts: Array  # (m,) scratch: the change of each effect


@kernel
def _give_way(
    problem: Problem, state: State, feature: int, change: float, curvature: Array, shifts: Array, part: Array
) -> float:
    """Move each effect in turn against a `change` of the feature's coefficient, and return their prior's
    gain.

    Sets `part` to the whole change of η. All this is linear in `change`, so the opposite one undoes it.
    """
    effects, column, gain = problem.effects, problem.data.columns[feature], 0.0
    for i in range(part.size):
        part[i] = change * column[i]
    for a in range(shifts.size):
        own = prior_precision(problem, state, a, a)
        precision, pull = own, 0.0
        for entry in entries(effects, a):
            sample = effects.samples[entry]
            weight = effects.values[entry] * curvature[sample] * (abs(column[sample]) < CARRIED)
            precision, pull = precision + weight * effects.values[entry], pull + weight * part[sample]
        shifts[a] = -pull / precision
        gain -= shifts[a] * (prior_gradient(problem, state, a) + 0.5 * own * shifts[a])
        state.effects[a] += shifts[a]
        add_column(effects, a, shifts[a], part)
    return gain


@kernel
def move_sparse(
    problem: Problem, state: State, sparse: SparseFeatures, curvature: Array, work: Work, rng: Generator
) -> None:
    """`work.fit` and `work.eta` are up to date, before and after."""
    part = work.long[COLUMN]
    for _ in range(sparse.moves):
        size, birth = state.size[0], rng.random() < 0.5
        if size == (state.selected.size if birth else 0):
            continue
        if birth:
            feature = sparse.pool[random_index(sparse.pool.size, rng)]
        else:
            feature = state.selected[random_index(size, rng)]
        if sparse.chance[feature] == 0.0 or work.member[feature] == birth:
            continue
        spread = 1.0 / math.sqrt(own_precision(problem.prior, feature, 1.0, 1.0 / state.c[0]))
        sign, beta, log_ratio = propose_toggle(problem, state, Entrant(feature, 0.0, spread), work, rng)
        log_ratio -= sign * math.log(sparse.chance[feature] * (size + birth))
        log_ratio += _give_way(problem, state, feature, sign * beta, curvature, sparse.shifts, part)
        log_ratio += shifted_likelihood(problem, work.eta, 1.0, part, work)
        log_ratio -= shifted_likelihood(problem, work.eta, 0.0, part, work)
        if log_ratio > -rng.standard_exponential():
            add_scaled(work.eta, 1.0, part, part.size)
        else:
            toggle(problem, state, feature, beta, work)
            add_scaled(state.effects, -1.0, sparse.shifts, sparse.shifts.size)
