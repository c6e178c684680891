"""The default sampler: the paper's Gibbs steps, then sweeps of γ and β with L integrated out."""

from typing import NamedTuple

from ..compiler.decorators import kernel
from ..distributions.normal_cdf import mills
from ..gibbs.coefficients import draw_coefficients
from ..gibbs.latent import draw_latent
from ..gibbs.predictor import exact_likelihood, mark_members, record, set_fit, set_target
from ..gibbs.random_effects import draw_effects
from ..gibbs.variances import draw_variances
from ..linalg.elementwise import copy
from ..linalg.inverse_factor import factorise
from ..linalg.qr_updates import ridge_of
from ..state import Array, Draws, Generator, Problem, State, Work
from .add_delete_swap import sweep
from .exact.posterior import Frame, factorise_frame, gather, store_frame
from .langevin import langevin_step
from .multiple_try import Candidates, Tuning
from .scale_moves import rescale
from .surrogate.posterior import Sketch
from .surrogate.transition import rough_sweep, start_sketch


class Parts(NamedTuple):
    """What the moves work on."""

    tuning: Tuning
    frame: Frame
    sketch: Sketch
    candidates: Candidates
    spare: State  # to return to when a rough sweep is rejected


class Schedule(NamedTuple):
    moves: int  # in an iteration
    period: int  # iterations from one round of Gibbs steps to the next
    # Iterations from one exact sweep to the next; the others are rough. It is 1 or a multiple of `period`,
    # because a rough sweep leaves the frame behind, and only a round of Gibbs steps rebuilds it.
    exact_period: int
    start: int  # iterations since the tuning last changed
    curvature_sum: Array  # (n,) where burn-in adds up w; empty afterwards


@kernel
def _coefficient_root(frame: Frame, problem: Problem, state: State, work: Work) -> None:
    """After `gather`, put in `work.square[1]` the inverse root that `draw_coefficients` needs."""
    matrix, kappa = work.square[0], state.c[0] / (1.0 + state.c[0])
    for a in range(state.size[0]):
        copy(frame.prior[frame.shared + a, frame.shared :], matrix[a], a + 1)
        matrix[a, a] += ridge_of(problem.prior.ridge, state.selected[a], kappa)
    factorise(matrix, state.size[0], work.square[1], work.short[0], work.short[1])


@kernel
def _add_curvature(problem: Problem, state: State, work: Work, total: Array) -> None:
    eta, sign, margin = work.eta, problem.data.sign, work.single[0]
    for i in range(problem.data.n):
        margin[i] = sign[i] * eta[i]
        slope = mills(margin[i])
        total[i] += min(max(slope * (slope + margin[i]), 0.0), 1.0)


@kernel
def _gibbs_round(
    problem: Problem, state: State, tuning: Tuning, frame: Frame, work: Work, rng: Generator
) -> None:
    """Draw L afresh and run the paper's Gibbs steps, then rebuild the frame, which also clears rounding."""
    draw_latent(problem, state, work, rng)
    draw_effects(problem, state, work, rng)
    draw_variances(problem, state, work, rng)
    gather(frame, problem, state, tuning.curvature, work)
    set_target(problem, state, work)
    _coefficient_root(frame, problem, state, work)
    draw_coefficients(problem, state, work.square[1], work, rng)
    rescale(problem, state, work, rng)
    factorise_frame(frame, problem, state, work)


@kernel
def advance_adaptive(
    problem: Problem,
    state: State,
    sampler: tuple[Parts, Schedule],
    work: Work,
    draws: Draws,
    rng: Generator,
) -> None:
    """Fill `draws`."""
    (tuning, frame, sketch, candidates, spare), (moves, period, exact_period, start, curvature_sum) = sampler
    mark_members(state, work, 1)
    set_fit(problem.data, state, work)
    for row in range(draws.c.size):
        gibbs, exact = (start + row) % period == 0, (start + row) % exact_period == 0
        if gibbs:
            _gibbs_round(problem, state, tuning, frame, work, rng)
        if gibbs or exact:
            langevin_step(frame, frame.shared + state.size[0], problem.data.sign, work, rng)
            if exact:
                sweep(problem, state, (tuning, frame, candidates), moves, work, rng)
            store_frame(frame, state)
        if exact:
            set_fit(problem.data, state, work)
            likelihood = exact_likelihood(problem, state, work)
        else:
            if gibbs or (start + row) % exact_period == 1:
                start_sketch(problem, state, tuning, sketch, work)
            likelihood = rough_sweep(problem, (state, spare), (tuning, sketch, candidates), moves, work, rng)
        record(state, likelihood, work, draws, row)
        if curvature_sum.size:
            _add_curvature(problem, state, work, curvature_sum)
