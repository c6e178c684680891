"""Add, delete or swap one feature with L integrated out: a multiple-try, reversible-jump move.

Given L, which was drawn from the current model, every other model looks poor. This move works on the
probit likelihood itself. For one slot, let h_j be the residual of feature j on the other columns of M in
the metric A (see `laplace`), and v_j its squared length. Writing η = η₀ + β_j h_j has a unit Jacobian, and
η₀ does not depend on who fills the slot. So one gradient at η₀ scores every candidate: β_j is about
N(z_j / √v_j, 1 / v_j), with z_j its standardised score.

A swap carries over the leaver's deviation from that mean. The error of the Laplace approximation then cancels
between similar features. An addition draws the deviation afresh. Where a feature nearly separates the
classes, the errors are too large to cancel, and half of the swaps are like for like: they keep β_j √v_j.

The move runs on any target, each of which keeps its log value in `value[0]`. docs/moves.md derives it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiler.decorators import by_record, inline, kernel
from ...distributions.uniform import random_index
from ...state import ACCEPTED, PROPOSED, Entry, Estimate, Generator, Place, Prior, Problem, State, Work
from ..multiple_try import (
    MULTIPLICITY,
    STRONG_GAIN,
    Candidates,
    Tuning,
    add_shares,
    draw_candidates,
    fetch_ahead,
    list_candidates,
    pick,
    score_candidates,
    total_without,
    weigh_alike,
    weigh_by_gain,
    weigh_by_likeness,
)
from ..targets import exact_slots, surrogate_slots
from ..targets.extended import ExtendedPosterior
from ..targets.plain import Posterior
from ..targets.surrogate import Surrogate

INFLATION = 1.15  # of an addition's proposal over the Laplace approximation, whose tails are too light
ADD, SWAP, DELETE = range(3)


def _by_target(on_posterior: Any, on_surrogate: Any) -> Any:
    return by_record({Posterior: on_posterior, ExtendedPosterior: on_posterior, Surrogate: on_surrogate})


# Take the slot's residual out of η, and return its feature's `Estimate`. Sets a direction whose product with
# any x_j is the score of h_j.
open_slot = _by_target(exact_slots.open_slot, surrogate_slots.open_slot)
# The `Estimate` of a feature that might fill the open slot; its precision is 0 if it cannot.
score_feature = _by_target(exact_slots.score_feature, surrogate_slots.score_feature)
# Return the log value with that feature in, and put it in if the value exceeds a threshold.
fill_slot = _by_target(exact_slots.fill_slot, surrogate_slots.fill_slot)
# Likewise give the open slot up, and move the last column into it.
drop_slot = _by_target(exact_slots.drop_slot, surrogate_slots.drop_slot)


class Sweep(NamedTuple):
    tuning: Tuning
    target: Any  # a `Posterior`, an `ExtendedPosterior` or a `Surrogate`
    candidates: Candidates
    moves: int


class Step(NamedTuple):
    """What a move does with its slot."""

    refilling: bool  # or else it gives the slot up
    blind: bool  # whether all candidates are equally likely, whatever their scores
    forced: bool  # whether it is made whatever its ratio, as part of a larger move


class Occupant(NamedTuple):
    """Who holds the slot, before or after a move."""

    feature: int
    listed: int  # its place among the candidates
    estimate: Estimate
    deviation: float  # β √v − z


@inline
def _nobody() -> Occupant:
    return Occupant(-1, -1, Estimate(0.0, 0.0, 0.0), 0.0)


@kernel
def _log_arrival(
    prior: Prior, tuning: Tuning, candidates: Candidates, new: Occupant, old: Occupant, size: int
) -> float:
    """log(prior factors · Jacobian / proposal density) of `new` taking over from `old`, with `size` in."""
    if new.feature < 0:
        return 0.0
    odds = prior.log_odds[new.feature] if prior.weighted else 0.0
    listing = tuning.constants[new.feature, MULTIPLICITY]
    choice = candidates.weights[new.listed] / total_without(candidates, old.listed)
    total = odds + math.log(
        math.sqrt(new.estimate.prior_share) * tuning.visit[new.feature] / (listing * choice)
    )
    if old.feature < 0:  # the size grows, the deviation is drawn, and a deletion would pick 1 of `size` slots
        total += prior.size[size] - prior.size[size - 1]
        total += 0.5 * (new.deviation / INFLATION) ** 2 + math.log(INFLATION / size)
    return total


@inline
def _carried(old: Occupant, entrant: Estimate, like_for_like: bool) -> float:
    """The entrant's deviation in a swap."""
    sign = -1.0 if old.estimate.score * entrant.score < 0.0 else 1.0
    if like_for_like:
        return sign * (old.estimate.score + old.deviation) - entrant.score
    return sign * old.deviation


@kernel
def move_slot(
    problem: Problem, state: State, plan: Sweep, position: int, step: Step, work: Work, rng: Generator
) -> tuple[bool, float]:
    """Open a position, and refill it or give it up. Position d is empty.

    Returns whether it was accepted, and its log acceptance ratio.
    """
    (tuning, target, candidates, _), (refilling, blind, forced) = plan, step
    size, turn = state.size[0], int(work.tally[PROPOSED])
    leaver, larger = (
        int(np.int64(state.selected[position])) if position < size else -1,
        max(size, position + 1),
    )
    slot, count = target.laplace.shared + position, target.laplace.shared + larger

    listed = list_candidates(candidates, tuning, turn, leaver)
    fetch_ahead(candidates, tuning, turn + 1, 0)
    estimate = open_slot(target, problem, Place(count, slot, leaver), work, candidates.direction)
    fetch_ahead(candidates, tuning, turn + 1, 1)
    largest = score_candidates(candidates, tuning, work.member, leaver)
    strong = refilling and leaver >= 0 and float(largest) > float(STRONG_GAIN)
    like_for_like = strong and rng.random() < 0.5
    if blind:
        weigh_alike(candidates)
    elif like_for_like:
        weigh_by_likeness(candidates, tuning, largest)
    else:
        weigh_by_gain(candidates, largest)
    fetch_ahead(candidates, tuning, turn + 1, 2)
    deviation = target.laplace.theta[slot] * math.sqrt(estimate.precision) - estimate.score
    old, new = Occupant(leaver, listed, estimate, deviation), _nobody()
    before, log_uniform = target.value[0], -rng.standard_exponential()

    if refilling:
        chosen = pick(candidates, listed, rng.random())
        entrant = int(np.int64(candidates.features[chosen]))
        if chosen < 0 or entrant == leaver:
            return False, -math.inf
        estimate = score_feature(target, problem, Place(count, slot, entrant), work)
        fetch_ahead(candidates, tuning, turn + 1, 3)
        if not estimate.precision > 0.0:
            return False, -math.inf
        if leaver < 0:
            deviation = INFLATION * rng.standard_normal()
        else:
            deviation = _carried(old, estimate, like_for_like)
        new = Occupant(entrant, chosen, estimate, deviation)

    # The log acceptance ratio is this, plus the change in the log value.
    log_ratio = _log_arrival(problem.prior, tuning, candidates, new, old, larger) - _log_arrival(
        problem.prior, tuning, candidates, old, new, larger
    )
    threshold = -math.inf if forced else before + log_uniform - log_ratio
    if refilling:
        entry = Entry(estimate, (estimate.score + deviation) / math.sqrt(estimate.precision), leaver)
        after = fill_slot(target, problem, Place(count, slot, new.feature), entry, threshold, work)
    else:
        after = drop_slot(target, problem, Place(count, slot, leaver), threshold, work)

    if after > threshold:
        if leaver >= 0:
            work.member[leaver] = 0
        if refilling:
            state.selected[position], state.size[0], work.member[new.feature] = new.feature, larger, 1
            # Only now, because the weights can mislead where nothing is accepted.
            if candidates.learning and not forced:
                add_shares(candidates)
        else:
            state.selected[position], state.size[0] = state.selected[size - 1], size - 1
    return after > threshold, after - before + log_ratio


@kernel
def sweep(problem: Problem, state: State, plan: Sweep, work: Work, rng: Generator) -> None:
    """Visit the slots in turn; or, when the size varies, add, swap or delete at random.

    The direction is random, which makes the whole sweep reversible.
    """
    tuning, _, candidates, moves = plan
    draw_candidates(candidates, tuning, rng)
    backwards = rng.random() < 0.5
    work.tally[ACCEPTED] = work.tally[PROPOSED] = 0.0
    for turn in range(moves):
        size, kind = state.size[0], SWAP
        position = (moves - 1 - turn if backwards else turn) % max(size, 1)
        if problem.prior.variable:
            kind = random_index(3, rng)
            position = size if kind == ADD else random_index(size, rng)
            if position == state.selected.size or (kind != ADD and size == 0):
                continue
        if position < size and tuning.visit[state.selected[position]] < rng.random():
            continue
        step = Step(kind != DELETE, False, False)
        work.tally[ACCEPTED] += move_slot(problem, state, plan, position, step, work, rng)[0]
        work.tally[PROPOSED] += 1.0
