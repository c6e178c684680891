"""An iteration with absorbed effects: the variances, a Hamiltonian step and a sweep of γ, all without L."""

import math
from typing import NamedTuple

from ..compiler.decorators import by_record, inline, kernel
from ..gibbs.coefficients import draw_c
from ..gibbs.predictor import mark_members, record, set_fit, set_predictor
from ..gibbs.random_effects import prior_precision
from ..gibbs.variances import draw_variances
from ..likelihoods.dispatch import information, load_parameters, log_likelihood, set_curvatures, set_slopes
from ..likelihoods.interval import Interval
from ..likelihoods.probit import Probit
from ..linalg.elementwise import add_scaled, copy, fill
from ..simd.products import combine, dot
from ..state import COLUMN, NOISE, TERMS, TRIAL, UNIT, Array, Draws, Generator, Problem, State, Work
from .laplace import store_coefficients
from .moves.add_delete_swap import Sweep, sweep
from .moves.background import PRESENT, BackgroundTerm, begin_moves, ratio_step, share_of, try_ratio
from .moves.group_scales import scale_groupings
from .moves.hamiltonian import Trajectory, hamiltonian_step
from .moves.pair_swap import swap_pair
from .moves.parameters import move_parameters
from .moves.scale_moves import rescale
from .moves.shortlist import Shortlist, narrow, sweep_shortlist, widen
from .moves.sparse_features import SparseFeatures, move_sparse
from .moves.trade import Trades, trade
from .screened_scan import Scan, scan_features
from .targets.extended import ExtendedPosterior, load_posterior
from .targets.plain import set_columns_fit

WALKS = 3  # of h in an iteration; together they cost a tenth of it
TARGET_ACCEPTANCE, ADAPTATION_RATE = 0.75, 0.1  # of the Hamiltonian step, whose angle burn-in adapts
# A component gives way only if the data hold this much of its prior's precision. The others would move
# little, and leaving them out of a move saves more time than its lower acceptance costs.
LEAST_INFORMATION = 0.75
LEAST_ANGLE, LARGEST_ANGLE = 0.01, 1.2
PAIR_PERIOD = SHORTLIST_PERIOD = 4  # iterations; each of these moves costs about half of one


class ManyParts(NamedTuple):
    sweep: Sweep  # on an `ExtendedPosterior`
    background: BackgroundTerm
    path: Trajectory
    trades: Trades
    sparse: SparseFeatures
    shortlist: Shortlist
    subset: Array  # (capacity,) int32 scratch


class ManySchedule(NamedTuple):
    period: int  # iterations from one round of scale moves to the next
    start: int  # iterations since the tuning last changed
    angle: Array  # (1,) of a leapfrog step
    intercept: bool  # whether the first column of F is one
    pairs: bool  # whether two features are swapped at once now and then
    # Where burn-in adds up the curvature over its growth, η and the likelihood's gradient.
    curvature_sum: Array
    eta_sum: Array
    gradient_sum: Array


@kernel
def _set_predictor(problem: Problem, state: State, background: BackgroundTerm, work: Work) -> None:
    """Set X_γβ, g and η from the coefficients, which clears the rounding of an iteration."""
    basis = background.basis
    set_fit(problem.data, state, work)
    set_predictor(problem, state, work)
    combine(None, basis, None, basis.shape[0], state.background, work.eta.size, background.fit)
    add_scaled(work.eta, 1.0, background.fit, work.eta.size)


@kernel
def _load(problem: Problem, state: State, posterior: ExtendedPosterior, curvature: Array, work: Work) -> None:
    """Build the posterior for the present variances, where `work.eta` is η."""
    absorbed = posterior.absorbed
    (rank, n), growth = absorbed.basis.shape, information(problem.likelihood, work.steepness[NOISE])
    effects, precision = posterior.point[n:], absorbed.metric[n:]
    for i in range(n):
        absorbed.metric[i] = growth * curvature[i]
    copy(work.eta, posterior.point, n)
    copy(state.background, effects, rank)
    absorbed.profiled[0] = 0
    for k in range(rank):
        precision[k] = 1.0 / share_of(state.ratio[0])
        absorbed.profiled[0] += growth * absorbed.information[k] > LEAST_INFORMATION * precision[k]
    for column in range(absorbed.first, state.effects.size):
        k = absorbed.levels + column - absorbed.first
        effects[k], precision[k] = state.effects[column], prior_precision(problem, state, column, column)
    for k in range(precision.size):
        absorbed.variance[k] = (
            1.0 / (growth * absorbed.information[k] + precision[k]) if precision[k] else 0.0
        )
    load_posterior(posterior, problem, state, work)


@kernel
def _store(posterior: ExtendedPosterior, state: State) -> None:
    laplace, absorbed, point = posterior.laplace, posterior.absorbed, posterior.point
    count, (rank, n) = laplace.shared + state.size[0], absorbed.basis.shape
    store_coefficients(laplace, state)
    set_columns_fit(posterior.base, posterior.columns, count, laplace.theta, posterior.weights, point)
    copy(point[n:], state.background, rank)
    copy(point[n + absorbed.levels :], state.effects[absorbed.first :], state.effects.size - absorbed.first)


@kernel
def _swap_pair(
    interval: Interval, problem: Problem, state: State, parts: ManyParts, work: Work, rng: Generator
) -> None:
    if swap_pair(problem, state, parts.sweep, parts.subset, work, rng):
        _store(parts.sweep.target, state)


@kernel
def _move_shortlist(
    interval: Interval, problem: Problem, state: State, parts: ManyParts, work: Work, rng: Generator
) -> None:
    """η is up to date, before and after."""
    shortlist, posterior, background = parts.shortlist, parts.sweep.target, parts.background
    widen(state, shortlist, work)
    _load(problem, shortlist.wide, posterior, background.curvature, work)
    if sweep_shortlist(problem, posterior, shortlist, state.size[0], background.mean_eta, work, rng):
        _store(posterior, shortlist.wide)
        narrow(state, shortlist, work)
        _set_predictor(problem, state, background, work)


@inline
def _stay(
    probit: Probit, problem: Problem, state: State, parts: ManyParts, work: Work, rng: Generator
) -> None:
    """Two classes are too far from normal for either of those moves, and so need not compile them."""


move_pair = by_record({Probit: _stay, Interval: _swap_pair})
move_shortlist = by_record({Probit: _stay, Interval: _move_shortlist})


@kernel
def _spread(values: Array, n: int, work: Work) -> float:
    """The sum of squares about the mean."""
    return max(dot(values, values, values.size) - dot(values, work.ones, values.size) ** 2 / n, 0.0)


@kernel
def _record_background(
    state: State, background: BackgroundTerm, n: int, work: Work, draws: Draws, row: int
) -> None:
    (rank, width), stored = background.rotation.shape, background.carried
    combine(None, background.rotation, None, rank, state.background, width, stored)
    copy(stored, draws.background[row], rank)
    copy(background.fit, work.long[COLUMN], work.fit.size)
    diffuse = _spread(work.long[COLUMN], n, work)
    draws.background_sizes[row, 0] = share_of(state.ratio[0])
    draws.background_sizes[row, 1] = diffuse / (diffuse + _spread(work.fit, n, work)) if diffuse else 0.0


@kernel
def _learn(problem: Problem, schedule: ManySchedule, accepted: float, work: Work) -> None:
    angle = schedule.angle[0] * math.exp(ADAPTATION_RATE * (accepted - TARGET_ACCEPTANCE))
    schedule.angle[0] = min(max(angle, LEAST_ANGLE), LARGEST_ANGLE)
    eta, slopes, curvatures = work.single[TRIAL], work.single[TERMS], work.long[COLUMN]
    likelihood, s, unit = problem.likelihood, work.steepness[NOISE], work.steepness[UNIT]
    growth = information(likelihood, s)
    copy(work.eta, eta, eta.size)
    set_slopes(likelihood, eta, work, slopes)
    set_curvatures(likelihood, eta, work, curvatures)
    add_scaled(schedule.curvature_sum, 1.0 / growth, curvatures, eta.size)
    add_scaled(schedule.gradient_sum, (s / growth) ** 2 / unit, slopes, eta.size)
    add_scaled(schedule.eta_sum, 1.0 / unit, work.eta, eta.size)


@inline
def advance_absorbed(
    problem: Problem,
    state: State,
    parts: ManyParts,
    schedule: ManySchedule,
    work: Work,
    draws: Draws,
    rng: Generator,
) -> None:
    """Fill `draws`."""
    likelihood, posterior, background = problem.likelihood, parts.sweep.target, parts.background
    has_background = state.ratio[0] > 0.0
    for row in range(draws.c.size):
        turn = schedule.start + row
        move_parameters(likelihood, problem, state, background, schedule.intercept, work, rng)
        move_sparse(problem, state, parts.sparse, background.curvature, work, rng)
        if has_background:
            begin_moves(likelihood, state, background, work)
            for _ in range(WALKS):
                step, threshold = ratio_step(rng), -rng.standard_exponential()
                try_ratio(likelihood, state, background, step, PRESENT, threshold, work)
            for index in range(parts.trades.features.size):
                trade(problem, state, background, parts.trades, index, work, rng)
        draw_variances(problem, state, work, rng)
        if problem.prior.c.learned:
            draw_c(problem, state, work, rng)
        if turn % schedule.period == 0:
            rescale(problem, state, work, rng)
        scale_groupings(problem, state, schedule.intercept, work, rng)
        _load(problem, state, posterior, background.curvature, work)
        count = posterior.laplace.shared + state.size[0]
        accepted = hamiltonian_step(posterior, parts.path, count, schedule.angle[0], likelihood, work, rng)
        sweep(problem, state, parts.sweep, work, rng)
        _store(posterior, state)
        if schedule.pairs and turn % PAIR_PERIOD == 0:
            move_pair(likelihood, problem, state, parts, work, rng)
        _set_predictor(problem, state, background, work)
        if parts.shortlist.moves and turn % SHORTLIST_PERIOD == 0:
            move_shortlist(likelihood, problem, state, parts, work, rng)
        copy(work.eta, work.single[TRIAL], work.eta.size)
        record(state, log_likelihood(likelihood, work.single[TRIAL], work), work, draws, row)
        copy(state.parameters, draws.parameters[row], state.parameters.size)
        if has_background:
            _record_background(state, background, problem.data.n, work, draws, row)
        if parts.sweep.candidates.learning:
            _learn(problem, schedule, accepted, work)


@kernel
def run_absorbed(
    problem: Problem,
    state: State,
    parts: ManyParts,
    schedule: ManySchedule,
    scan: Scan,
    work: Work,
    draws: Draws,
    rng: Generator,
) -> None:
    """Sample, or scan the features. Python calls both through here, so what they share is compiled once."""
    load_parameters(problem.likelihood, state, work)
    fill(work.member, 0)  # a jump may have changed γ since the last call
    mark_members(state, work, 1)
    _set_predictor(problem, state, parts.background, work)
    if scan.wanted:
        _load(problem, state, parts.sweep.target, parts.background.curvature, work)
        scan_features(problem, state, parts.sweep, scan, work)
    else:
        advance_absorbed(problem, state, parts, schedule, work, draws, rng)
