"""Add jumps between known modes to an adaptive sampler."""

from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from fastbvs.blas import one_thread
from fastbvs.kernels.rivals.jump import Jumps, jump
from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.sampling.chain.buffers import new_work
from fastbvs.sampling.chain.kernel_inputs import has_sigma
from fastbvs.sampling.checkpoint import AbsorbedTuning, Adaptation, view
from fastbvs.sampling.methods.base import Chain
from fastbvs.sampling.methods.buffers import loose_posterior, slotted_effects
from fastbvs.sampling.methods.few_effects import PERIOD
from fastbvs.sampling.methods.tuning import Segment, tuning_of
from fastbvs.sampling.rivals.modes import effects_of_modes

SHIFT_RANGE = (0.5, 1.1)  # of a random factor on the levels' shift, whose best size is known only roughly


class Links(NamedTuple):
    """As in `Jumps`, but the `shifts` of a measured outcome are in units of its sd."""

    blocks: np.ndarray
    sizes: np.ndarray
    shifts: np.ndarray
    modes: int


def link_modes(problem: Problem, modes: list[list[int]]) -> Links:
    """For any two modes, what each holds that the other does not, and how their levels' effects differ."""
    with one_thread():
        taken_up = effects_of_modes(problem, modes)
    shifts = {}
    for one, two in permutations(range(len(modes)), 2):
        first, second = set(modes[one]), set(modes[two])
        link = tuple(sorted(first - second)), tuple(sorted(second - first))
        if link[0] < link[1]:
            shifts[link] = taken_up[one] - taken_up[two]
    links = sorted(shifts)
    sizes = np.array([[len(block) for block in link] for link in links])
    blocks = np.zeros((*sizes.shape, sizes.max()), np.int32)
    blocks[np.arange(sizes.max()) < sizes[..., None]] = [j for link in links for block in link for j in block]
    return Links(blocks, sizes, np.array([shifts[link] for link in links]), len(modes))


def new_jumps(problem: Problem, state: State, learned: Adaptation, links: Links) -> Jumps:
    """Spare slots are filled as often as the other moves offer each feature."""
    tuning = tuning_of(learned)
    posterior = loose_posterior(problem, slotted_effects(problem))
    fillers = np.append(tuning.pool, tuning.fixed.repeat(max(learned.copies.max(), 1)))
    return Jumps(
        blocks=links.blocks,
        sizes=links.sizes,
        shifts=links.shifts.copy(),
        tries=min(len(links.sizes), links.modes),  # then about two apply, however many modes there are
        fillers=fillers,
        filler_chance=np.bincount(fillers, minlength=len(learned.copies)) / len(fillers),
        offset=np.zeros_like(posterior.base),
        posterior=posterior,
        point=State(*(array.copy() for array in state)),
        deviation=np.zeros_like(posterior.laplace.theta),
        theta=np.zeros_like(posterior.laplace.theta),
    )


def _load(jumps: Jumps, links: Links, chain: Chain) -> None:
    """Take from the chain what a jump leaves as it is."""
    state = chain.state
    for own, array in zip(jumps.point, state, strict=True):
        own[...] = array
    unit = state.parameters[0] if has_sigma(chain.problem) else 1.0
    jumps.shifts[:] = links.shifts * (chain.rng.uniform(*SHIFT_RANGE) / unit)
    if state.background.size:
        basis = view(AbsorbedTuning, chain.checkpoint).basis
        jumps.offset[:] = np.einsum("k,ki->i", state.background[: len(basis)], basis)


def with_jumps(links: Links, burn_in: int, chain: Chain, segment: Segment) -> Iterator[Segment]:
    """An `Interruption`: a jump before each iteration in which a sampler rebuilds its records from the state.

    Jumps begin halfway through burn-in. Until then each chain settles in the mode that it started in, so
    that chains which cannot cross later are seen to disagree.
    """
    jumps = new_jumps(chain.problem, chain.state, view(Adaptation, chain.checkpoint), links)
    work, count = new_work(chain.problem, jumps.theta.size), len(segment.draws.c)
    rounds = range(-segment.done % PERIOD, count, PERIOD)
    turns = {row for row in rounds if 2 * (segment.iteration + row) >= burn_in}
    for start, stop in pairwise([*sorted({0, *turns}), count]):
        if start in turns:
            _load(jumps, links, chain)
            jump(chain.problem, chain.state, jumps, work, chain.rng)
        part = Draws(*(array[start:stop] for array in segment.draws))
        yield segment._replace(draws=part, done=segment.done + start)
