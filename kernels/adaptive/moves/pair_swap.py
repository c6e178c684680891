"""Swap two features at once, for pairs that predict together but of which neither could enter alone.

It deletes one feature, swaps another for a candidate that is chosen blindly, and adds the partner that the
scores then suggest. The same three steps lead back, so the log acceptance ratio is the sum of theirs.
"""

from ...compiler.decorators import kernel
from ...distributions.uniform import random_index
from ...gibbs.predictor import mark_members
from ...linalg.elementwise import copy
from ...state import PROPOSED, Array, Generator, Problem, State, Work
from ..multiple_try import draw_candidates
from .add_delete_swap import ADD, DELETE, SWAP, Step, Sweep, move_slot

STEPS = (DELETE, SWAP, ADD)


@kernel
def swap_pair(problem: Problem, state: State, plan: Sweep, before: Array, work: Work, rng: Generator) -> bool:
    """Returns whether it was accepted. If not, γ is as it was, but the target must be loaded again.

    It leaves the slots in another order, so it is for a variable size. `before` is scratch space.
    """
    size, proposed, log_ratio = state.size[0], work.tally[PROPOSED], 0.0
    if size < 2:
        return False
    copy(state.selected, before, size)
    draw_candidates(plan.candidates, plan.tuning, rng)
    made = True
    for turn, kind in enumerate(STEPS):
        position = state.size[0] if kind == ADD else random_index(state.size[0], rng)
        made = made and (kind == ADD or rng.random() < plan.tuning.visit[state.selected[position]])
        if made:
            work.tally[PROPOSED] = turn
            step = Step(kind != DELETE, kind == SWAP, True)
            made, part = move_slot(problem, state, plan, position, step, work, rng)
            log_ratio += part
    work.tally[PROPOSED] = proposed
    if made and log_ratio > -rng.standard_exponential():
        return True
    mark_members(state, work, 0)
    state.size[0] = size
    copy(before, state.selected, size)
    mark_members(state, work, 1)
    return False
