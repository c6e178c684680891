"""Swap, add or delete one feature with L integrated out.

Given L, which was drawn from the current model, every other model looks poor. This move works on the
probit likelihood itself. For one slot, let h_j be the residual of feature j on the other columns of M in
the metric A (see `frame`), and v_j its squared length. Then η = η₀ + β_j h_j is a shear with unit
Jacobian, and η₀ does not depend on who fills the slot. So one gradient at η₀ scores every candidate:
β_j is about N(z_j / √v_j, 1 / v_j), with z_j its standardised score.

A swap carries over the leaver's deviation from that mean. The error of the Gaussian picture then cancels
between similar features, however strong they are. An addition draws the deviation afresh.

The same move runs on the exact `Frame` and on the rough `Sketch`. Each keeps its log value in `value[0]`.
"""

import math

from ..compiler.decorators import by_record, inline, kernel
from ..distributions.uniform import random_index
from ..state import Generator, Prior, Problem, State, Work
from .exact import slot_updates as exact
from .exact.posterior import Frame
from .multiple_try import (
    RATE,
    Candidates,
    Tuning,
    add_shares,
    draw_tails,
    fetch_tail,
    list_candidates,
    pick,
    total_without,
    weigh_candidates,
)
from .surrogate import slot_updates as surrogate
from .surrogate.posterior import Sketch

WIDEN = 1.15  # an addition's proposal is this much wider than the Gaussian picture

# Shear the slot's column out of η. Returns its v, its prior precision given the others over v, and its z.
# Leaves in `work.single[2]` a vector whose product with any x_j is the score of h_j.
open_slot = by_record({Frame: exact.open_slot, Sketch: surrogate.open_slot})
# The same three numbers for a feature that might fill the open slot; v is 0 if it cannot.
score_feature = by_record({Frame: exact.score_feature, Sketch: surrogate.score_feature})
# Put that feature in, if the log value then exceeds what is needed.
fill_slot = by_record({Frame: exact.fill_slot, Sketch: surrogate.fill_slot})
# Likewise give the open slot up, and move the last column into it.
drop_slot = by_record({Frame: exact.drop_slot, Sketch: surrogate.drop_slot})


@inline
def _log_merit(prior: Prior, tuning: Tuning, feature: int, weight: float, ratio: float) -> float:
    """A feature's terms in the acceptance ratio; `ratio` is its prior precision over its v."""
    odds = prior.log_odds[feature] if prior.log_odds.size else 0.0
    proposed = weight * tuning.traits[feature, RATE]
    return odds + math.log(math.sqrt(ratio) * tuning.effort[feature] / proposed)


@inline
def _log_growth(prior: Prior, larger: int, deviation: float) -> float:
    """The further terms of an addition that reaches the size `larger`."""
    size_ratio = prior.size[larger] - prior.size[larger - 1]
    return size_ratio + math.log(WIDEN / larger) + 0.5 * (deviation / WIDEN) ** 2


@kernel
def move_slot(
    problem: Problem,
    state: State,
    sampler: tuple[Tuning, Frame | Sketch, Candidates],
    move: tuple[int, int, bool],
    work: Work,
    rng: Generator,
) -> bool:
    """Make move = (its number in the sweep, a position, whether to refill it). Position d is empty."""
    (tuning, frame, candidates), (turn, position, refilling), size = sampler, move, state.size[0]
    weights, current = candidates.weights, int(state.selected[position]) if position < size else -1
    slot, count = frame.shared + position, frame.shared + max(size, position + 1)

    listed = list_candidates(candidates, tuning, turn, current)
    fetch_tail(candidates, tuning, turn + 1, 0)
    precision, ratio, score = open_slot(frame, problem, tuning, (count, slot, current), work)
    fetch_tail(candidates, tuning, turn + 1, 1)
    if current >= 0:
        work.member[current] = 0
    weigh_candidates(candidates, tuning, work.single[2], work)
    fetch_tail(candidates, tuning, turn + 1, 2)
    # The move is accepted if the new log value exceeds `needed`, which gathers the other terms.
    needed, deviation = frame.value[0] - rng.standard_exponential(), 0.0
    if current >= 0:
        work.member[current] = 1
        deviation = frame.theta[slot] * math.sqrt(precision) - score
        needed += _log_merit(problem.prior, tuning, current, weights[listed], ratio)

    if not refilling:
        total = total_without(weights, -1, candidates.ones)
        needed += _log_growth(problem.prior, size, deviation) + math.log(total)
        if not drop_slot(frame, problem, (count, slot, current), needed, work):
            return False
        state.selected[position], state.size[0], work.member[current] = state.selected[size - 1], size - 1, 0
        return True

    total = total_without(weights, listed, candidates.ones)
    chosen = pick(weights, candidates.features.size, listed, total * rng.random())
    feature = int(candidates.features[chosen])
    if chosen < 0 or feature == current:
        return False
    precision, ratio, new_score = score_feature(frame, problem, tuning, (count, slot, feature), work)
    fetch_tail(candidates, tuning, turn + 1, 3)
    if not precision > 0.0:
        return False
    needed -= math.log(total / (total_without(weights, chosen, candidates.ones) if current >= 0 else 1.0))
    needed -= _log_merit(problem.prior, tuning, feature, weights[chosen], ratio)
    if current >= 0:
        deviation = deviation if score * new_score >= 0.0 else -deviation
    else:
        deviation = WIDEN * rng.standard_normal()
        needed -= _log_growth(problem.prior, size + 1, deviation)

    entry = ((new_score + deviation) / math.sqrt(precision), precision, ratio, needed)
    if not fill_slot(frame, problem, (count, slot, feature), entry, current, work):
        return False
    if current >= 0:
        work.member[current] = 0
    state.selected[position], state.size[0], work.member[feature] = feature, count - frame.shared, 1
    if candidates.shares.size:  # only now, because the weights can mislead where nothing is accepted
        add_shares(candidates)
    return True


@kernel
def sweep(
    problem: Problem,
    state: State,
    sampler: tuple[Tuning, Frame | Sketch, Candidates],
    moves: int,
    work: Work,
    rng: Generator,
) -> None:
    """Visit the slots in turn; or, when the size varies, swap, add or delete at random.

    The direction is random, which makes the whole sweep reversible.
    """
    tuning, _, candidates = sampler
    draw_tails(candidates, tuning, rng)
    backwards = rng.random() < 0.5
    work.tally[0] = work.tally[1] = 0.0
    for turn in range(moves):
        size = state.size[0]
        position, refilling = (moves - 1 - turn if backwards else turn) % max(size, 1), True
        if problem.prior.variable:
            kind = random_index(3, rng)
            position, refilling = size if kind == 0 else random_index(size, rng), kind < 2
            if position == state.selected.size or (kind > 0 and size == 0):
                continue
        if position < size and tuning.effort[state.selected[position]] < rng.random():
            continue
        move = (int(work.tally[1]), position, refilling)
        work.tally[0] += move_slot(problem, state, sampler, move, work, rng)
        work.tally[1] += 1.0
