"""Drive the kernel of `Adaptive`, and learn its proposals during burn-in.

Each chain learns alone, at fixed iterations, from its own draws. What it learns changes only how quickly it
mixes, and nothing changes after burn-in.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.adaptive.feature_scan import survey_features
from fastbvs.kernels.adaptive.sampler import Parts, Schedule, advance_adaptive
from fastbvs.kernels.adaptive.surrogate.posterior import Sketch
from fastbvs.kernels.state import Draws, Problem, State, Work
from fastbvs.sampling.chain.buffers import capacity_of
from fastbvs.sampling.methods.adaptive.buffers import (
    Memory,
    assemble,
    first_records,
    new_candidates,
    to_bytes,
)
from fastbvs.sampling.methods.adaptive.proposal_tuning import (
    plan_proposals,
    surveyed_merit,
    tail_size,
    tuning_of,
)

LEAST_MOVES = 30  # in an iteration
PERIOD = 6  # iterations for each round of Gibbs steps
EXACT_PERIOD, TRIAL_PERIOD = 48, 6  # iterations for each exact sweep among rough ones: later, and in burn-in
LEAST_YIELD = 0.55  # of an exact sweep's accepted moves, for a rough sweep to be worth its time
WINDOWS = (1 / 8, 1 / 4, 1 / 2, 1)  # the shares of burn-in after which the tuning changes
VISIT_WEIGHT, SURVEY_WEIGHT = 0.5, 0.1  # in a feature's merit, against 1 for its shares of the moves
FIRST_CURVATURE = 2 / math.pi  # of −log Φ at 0


def _rough_pays(yields: np.ndarray) -> bool:
    """`yields` holds the summed acceptance rates and the number of exact sweeps, then of rough ones."""
    (exact_sum, exact_count), (rough_sum, rough_count) = yields
    return bool(rough_sum * exact_count >= LEAST_YIELD * exact_sum * rough_count)


def _schedule(problem: Problem, exact_period: int, start: int, curvature_sum: np.ndarray) -> Schedule:
    """Whole sweeps of at least `LEAST_MOVES` moves. A learned c needs the Gibbs steps in every iteration."""
    slots = LEAST_MOVES if problem.prior.variable else capacity_of(problem)
    period = 1 if problem.prior.c.shape else PERIOD
    return Schedule(slots * math.ceil(LEAST_MOVES / slots), period, exact_period, start, curvature_sum)


def _tally(memory: Memory, schedule: Schedule, draws: Draws) -> None:
    np.add.at(memory["visits"], draws.selected[draws.selected >= 0], 1)
    if schedule.exact_period > 1:
        rough = (schedule.start + np.arange(len(draws.c))) % schedule.exact_period > 0
        np.add.at(memory["yields"][:, 0], rough.astype(int), draws.acceptance)
        np.add.at(memory["yields"][:, 1], rough.astype(int), 1)


def _offset_rounding(problem: Problem, state: State, sketch: Sketch, effort: np.ndarray) -> None:
    """Strong features cause most of a sketch's error, and their part of it hardly changes."""
    (slots,) = np.nonzero(effort[state.selected[: state.size[0]]] < 1)
    features = state.selected[slots]
    lost = problem.data.columns[features] - sketch.compact[features] * sketch.steps[features, None]
    sketch.offset[:] = np.einsum("i,ij->j", state.beta[slots], lost)


def _learn(
    problem: Problem, state: State, memory: Memory, records: tuple[Parts, Work], window: tuple[int, int, int]
) -> None:
    """Retune after window = (its number, its iterations, those that the tallies cover)."""
    (parts, work), (number, length, tallied) = records, window
    memory["curvature"][:] = memory["curvature_sum"] / length
    memory["curvature_sum"][:] = 0
    survey = np.zeros((3, len(memory["visits"])))
    survey_features(problem, state, (parts.tuning, parts.frame), work, survey)
    for name, seen in zip(("typical_v", "typical_residual"), np.maximum(survey[:2], 1e-12), strict=True):
        memory[name] += (seen - memory[name]) / max(number, 1)
    frequency = memory["visits"] / tallied
    merit = SURVEY_WEIGHT * surveyed_merit(problem, survey[2], state.size[0])
    merit += VISIT_WEIGHT * frequency + memory["shares"] / tallied
    for name, array in plan_proposals(problem, memory, merit, frequency).items():
        memory[name][:] = array
    _offset_rounding(problem, state, parts.sketch, memory["effort"])
    if number == 0:  # the first window is spent finding the posterior, so later ones forget it
        memory["shares"][:] = memory["visits"][:] = 0


@dataclass(frozen=True)
class Adaptation:
    burn_in: int

    def compact(self, problem: Problem) -> np.ndarray:
        """The 8-bit copy of the data."""
        return to_bytes(problem.data.columns)

    def first_memory(self, problem: Problem) -> Memory:
        p, n = problem.data.columns.shape
        ridge = problem.prior.ridge if problem.prior.ridge.size else np.zeros(p)
        memory = first_records(problem) | {
            "curvature": FIRST_CURVATURE * np.abs(problem.data.sign, dtype=float),
            "curvature_sum": np.zeros(n),
            "typical_v": (FIRST_CURVATURE + ridge).astype(np.float32),
            "typical_residual": np.ones(p, np.float32),
            "shares": np.zeros(p, np.float32),
            "visits": np.zeros(p, np.int32),
            "yields": np.zeros((2, 2)),
            "rough": np.array([self.burn_in == 0]),  # far from the posterior, a sketch is too poor
        }
        return memory | plan_proposals(problem, memory, surveyed_merit(problem, np.zeros(p), 1), np.zeros(p))

    def fill(
        self,
        inputs: tuple[Problem, np.ndarray],
        chain: tuple[int, State, Memory],
        draws: Draws,
        rng: np.random.Generator,
    ) -> None:
        (problem, compact), (iteration, state, memory) = inputs, chain
        ends = sorted({0} | {round(share * self.burn_in) for share in WINDOWS})
        while True:
            start = max(end for end in ends if end <= iteration)
            stop = min((end for end in ends if end > iteration), default=0)  # 0 after burn-in
            count = min(stop - iteration, len(draws.c)) if stop else len(draws.c)
            part, draws = (
                Draws(*(array[:count] for array in draws)),
                Draws(*(array[count:] for array in draws)),
            )
            curvature_sum, shares = (
                memory[name][: None if stop else 0] for name in ("curvature_sum", "shares")
            )
            exact_period = (TRIAL_PERIOD if stop else EXACT_PERIOD) if memory["rough"][0] else 1
            schedule = _schedule(problem, exact_period, iteration - start, curvature_sum)
            candidates = new_candidates(
                compact, len(memory["head"]), (schedule.moves + 1, tail_size(len(compact))), shares
            )
            parts, work = assemble(problem, state, memory, tuning_of(memory), candidates)
            advance_adaptive(problem, state, (parts, schedule), work, part, rng)
            iteration += count
            if stop:
                _tally(memory, schedule, part)
            if stop and iteration == stop:
                window = (ends.index(start), stop - start, stop - min(start, ends[1]))
                _learn(problem, state, memory, (parts, work), window)
                memory["rough"][0] = _rough_pays(memory["yields"])
            if not len(draws.c):
                return
