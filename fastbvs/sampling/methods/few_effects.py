"""Drive the kernel of `Adaptive` in which every random effect has a slot beside the features."""

import math
from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.adaptive.curvature import follow_c
from fastbvs.kernels.adaptive.few_effects import FewParts, FewSchedule, advance_few_effects
from fastbvs.kernels.adaptive.full_scan import scan_features
from fastbvs.kernels.adaptive.screened_scan import PRECISION
from fastbvs.kernels.adaptive.targets.surrogate import Surrogate
from fastbvs.kernels.state import Draws, Problem, State, Work
from fastbvs.sampling.chain.buffers import capacity_of, new_work
from fastbvs.sampling.checkpoint import Adaptation, Checkpoint, keyed, view
from fastbvs.sampling.methods import buffers
from fastbvs.sampling.methods.base import Chain
from fastbvs.sampling.methods.tuning import (
    Interruption,
    Segment,
    first_adaptation,
    retune,
    segments,
    tuning_of,
)

LEAST_MOVES = 30  # in an iteration, so that the cost of a surrogate transition's correction is well spread
PERIOD = 6  # iterations for each round of Gibbs steps, which costs about as much as one sweep
# Iterations for each exact sweep. After burn-in they only open the way to nearly collinear subsets;
# during it, their acceptance is compared with the surrogate's.
EXACT_PERIOD, TRIAL_PERIOD = 48, 6
LEAST_YIELD = 0.55  # of an exact sweep's accepted moves, for a surrogate transition to be worth its time


def _surrogate_pays(acceptances: np.ndarray) -> bool:
    (exact_sum, exact_count), (surrogate_sum, surrogate_count) = acceptances
    return bool(surrogate_sum * exact_count >= LEAST_YIELD * exact_sum * surrogate_count)


def _schedule(problem: Problem, learned: Adaptation, segment: Segment) -> FewSchedule:
    """Whole sweeps of at least `LEAST_MOVES` moves. A learned c needs the Gibbs steps in every iteration."""
    slots = LEAST_MOVES if problem.prior.variable else capacity_of(problem)
    exact_period = 1
    if learned.use_surrogate[0]:
        exact_period = TRIAL_PERIOD if segment.learning else EXACT_PERIOD
    return FewSchedule(
        moves=slots * math.ceil(LEAST_MOVES / slots),
        period=1 if problem.prior.c.learned else PERIOD,
        exact_period=exact_period,
        start=segment.done,
        curvature_sum=learned.curvature_sum,
        follows_c=bool(learned.follows_c[0]),
        mean_curvature=learned.curvature,
    )


def _tally(learned: Adaptation, schedule: FewSchedule, draws: Draws) -> None:
    np.add.at(learned.selections, draws.selected[draws.selected >= 0], 1)
    if schedule.exact_period > 1:
        kind = ((schedule.start + np.arange(len(draws.c))) % schedule.exact_period > 0).astype(int)
        np.add.at(learned.acceptances[:, 0], kind, draws.acceptance)
        np.add.at(learned.acceptances[:, 1], kind, 1)


def _offset_rounding(problem: Problem, state: State, surrogate: Surrogate, visit: np.ndarray) -> None:
    """Strong features cause most of a surrogate's error, and their part of it hardly changes."""
    (slots,) = np.nonzero(visit[state.selected[: state.size[0]]] < 1)
    features = state.selected[slots]
    lost = problem.data.columns[features] - surrogate.compact[features] * surrogate.steps[features, None]
    surrogate.offset[:] = np.einsum("i,ij->j", state.beta[slots], lost)


def _learn(
    problem: Problem, state: State, learned: Adaptation, parts: FewParts, work: Work, last: Segment
) -> None:
    learned.curvature[:] = learned.curvature_sum / (last.done + len(last.draws.c))
    learned.curvature_sum[:] = 0
    learned.follows_c[0] = problem.prior.c.learned
    scores = np.zeros((3, len(learned.selections)))
    spread = follow_c(problem, state, learned.curvature, parts.posterior.curvature)
    scan_features(problem, state, parts.posterior, work, scores)
    scores[PRECISION] *= spread
    retune(problem, state, learned, scores, last, parts.surrogate.steps)
    if not learned.follows_c[0]:  # otherwise β changes its scale with c, and the offset would do harm
        _offset_rounding(problem, state, parts.surrogate, learned.visit)
    learned.use_surrogate[0] = _surrogate_pays(learned.acceptances)


@dataclass(frozen=True)
class FewEffects:
    """A `Method`."""

    burn_in: int
    pieces: Interruption

    def compact(self, problem: Problem) -> np.ndarray:
        return buffers.to_bytes(problem.data.columns)

    def first_records(self, problem: Problem) -> Checkpoint:
        steps = buffers.byte_steps(problem.data.columns)
        # Far from the posterior a surrogate is too poor, so burn-in starts with exact sweeps.
        learned = keyed(Adaptation, **first_adaptation(problem, steps, self.burn_in == 0)._asdict())
        return buffers.first_posterior(problem) | buffers.first_surrogate(problem, steps) | learned

    def fill(self, chain: Chain, draws: Draws) -> None:
        problem, compact, iteration, state, checkpoint, rng = chain
        learned = view(Adaptation, checkpoint)
        for segment in segments(self.burn_in, iteration, draws):
            schedule = _schedule(problem, learned, segment)
            tuning, curvature = tuning_of(learned), learned.curvature.copy()  # the kernel may change the copy
            parts = FewParts(
                tuning=tuning,
                posterior=buffers.posterior_of(problem, checkpoint)._replace(curvature=curvature),
                surrogate=buffers.surrogate_of(compact, checkpoint)._replace(spread=tuning.spread),
                candidates=buffers.new_candidates(compact, learned, schedule.moves, segment.learning),
                spare=State(*(array.copy() for array in state)),
            )
            work = new_work(problem, buffers.slot_count(problem))
            for piece in self.pieces(chain, segment):
                advance_few_effects(
                    problem, state, parts, schedule._replace(start=piece.done), work, piece.draws, rng
                )
            if segment.learning:
                _tally(learned, schedule, segment.draws)
            if segment.ends_window:
                _learn(problem, state, learned, parts, work, segment)
