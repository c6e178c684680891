"""The default sampler: the paper's Gibbs steps, then sweeps of γ and β with L integrated out."""

from typing import NamedTuple

from ..compiler.decorators import kernel
from ..g_prior import add_ridge, shrinkage
from ..gibbs.coefficients import draw_coefficients
from ..gibbs.latent import draw_latent
from ..gibbs.predictor import exact_likelihood, mark_members, record, set_fit, set_predictor, set_residual
from ..gibbs.random_effects import draw_effects
from ..gibbs.variances import draw_variances
from ..linalg.elementwise import copy, fill
from ..linalg.inverse_factor import factorise
from ..state import MATRIX, ROOT, Array, Draws, Generator, Problem, State, Work
from .curvature import add_curvature, follow_c
from .laplace import Laplace, store_coefficients
from .moves.add_delete_swap import Sweep, sweep
from .moves.langevin import langevin_step
from .moves.scale_moves import rescale
from .moves.surrogate_transition import start_surrogate, surrogate_transition
from .multiple_try import Candidates, Tuning
from .targets.plain import Posterior, gather, load_posterior
from .targets.surrogate import Surrogate


class FewParts(NamedTuple):
    """What the moves work on."""

    tuning: Tuning
    posterior: Posterior
    surrogate: Surrogate
    candidates: Candidates
    spare: State  # to return to when a surrogate transition is rejected


class FewSchedule(NamedTuple):
    moves: int  # in an iteration
    period: int  # iterations from one round of Gibbs steps to the next
    # Iterations from one exact sweep to the next; the others are surrogate transitions. It is 1 or a multiple
    # of `period`, because those leave `Posterior` behind, and only a round of Gibbs steps rebuilds it.
    exact_period: int
    start: int  # iterations since the tuning last changed
    curvature_sum: Array  # (n,) where burn-in adds up w
    follows_c: bool  # whether w follows a learned c
    mean_curvature: Array  # (n,) from which it does


@kernel
def _coefficient_root(laplace: Laplace, problem: Problem, state: State, work: Work, root: Array) -> None:
    """After `gather`, set the inverse factor that `draw_coefficients` needs."""
    matrix = work.square[MATRIX]
    for a in range(state.size[0]):
        copy(laplace.prior[laplace.shared + a, laplace.shared :], matrix[a], a + 1)
    add_ridge(problem.prior, state, shrinkage(state.c[0]), matrix)
    factorise(matrix, state.size[0], root, work.short)


@kernel
def _gibbs_round(
    problem: Problem, state: State, parts: FewParts, schedule: FewSchedule, work: Work, rng: Generator
) -> None:
    """Draw L afresh and run the paper's Gibbs steps, then rebuild `posterior`, which also clears rounding."""
    posterior, root = parts.posterior, work.square[ROOT]
    draw_latent(problem, state, work, rng)
    draw_effects(problem, state, work, rng)
    draw_variances(problem, state, work, rng)
    gather(posterior, problem.data, state, work)
    set_residual(problem, state, work)
    _coefficient_root(posterior.laplace, problem, state, work, root)
    draw_coefficients(problem, state, root, work, rng)
    set_predictor(problem, state, work)
    rescale(problem, state, work, rng)
    if schedule.follows_c:
        parts.tuning.spread[0] = follow_c(problem, state, schedule.mean_curvature, posterior.curvature)
        gather(posterior, problem.data, state, work)
    load_posterior(posterior, problem, state, work)


@kernel
def advance_few_effects(
    problem: Problem,
    state: State,
    parts: FewParts,
    schedule: FewSchedule,
    work: Work,
    draws: Draws,
    rng: Generator,
) -> None:
    """Fill `draws`."""
    tuning, posterior, surrogate, candidates, spare = parts
    moves, exact_period = schedule.moves, schedule.exact_period
    fill(work.member, 0)  # a jump may have changed γ since the last call
    mark_members(state, work, 1)
    set_fit(problem.data, state, work)
    for row in range(draws.c.size):
        turn = schedule.start + row
        gibbs, exact = turn % schedule.period == 0, turn % exact_period == 0
        if gibbs:
            _gibbs_round(problem, state, parts, schedule, work, rng)
        if gibbs or exact:
            langevin_step(posterior, posterior.laplace.shared + state.size[0], problem.likelihood, work, rng)
            if exact:
                sweep(problem, state, Sweep(tuning, posterior, candidates, moves), work, rng)
            store_coefficients(posterior.laplace, state)
        if exact:
            set_fit(problem.data, state, work)
            likelihood = exact_likelihood(problem, state, work)
        else:
            if gibbs or turn % exact_period == 1:
                start_surrogate(problem, state, surrogate, posterior.curvature, work)
            plan = Sweep(tuning, surrogate, candidates, moves)
            likelihood = surrogate_transition(problem, state, spare, plan, posterior.curvature, work, rng)
        record(state, likelihood, work, draws, row)
        if candidates.learning:
            add_curvature(problem, state, work, schedule.curvature_sum)
