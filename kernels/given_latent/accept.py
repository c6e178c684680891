"""Accept or reject a change of γ given L, with β integrated out: the step that `baragatti` and `lee` share.

With r = L − Fθ, κ = c / (1 + c), G = X_γ'X_γ and the ridge Λ, the target (the paper's equation 10) is

    log p(γ) − (d/2) log(1 + c) + (κ/2) r'X_γ(G + κΛ)⁻¹X_γ'r + ½ log|G + cΛ| − ½ log|G + κΛ|.
"""

from typing import NamedTuple

from ..compiler.decorators import inline, kernel
from ..g_prior import SINGULAR, least_residual, log_size_penalty, shrinkage
from ..gibbs.predictor import mark_members
from ..linalg.elementwise import copy, fill
from ..linalg.qr_updates import QR, append_column, delete_column, invert, refactorise
from ..simd.products import dots
from ..state import ACCEPTED, COLUMN, STEP, Array, Prior, Problem, State, Work
from .ridge_bound import RidgeScreen, determinant_bound, load_prior_factor
from .swap_bound import SwapScreen, fit_bound, load_factor, load_target
from .swap_score import Counts, Proposal, Regression, score_change

REFACTORISE_EVERY = 256  # accepted changes: their rounding is then about 1e-14, and rebuilding costs a tenth
CHANGES, LAST_C = range(2)  # of `history`


class Factors(NamedTuple):
    """The part of a chain's state that these samplers add."""

    posterior: QR  # of G + κΛ
    prior: QR  # of G + cΛ; unused under the plain g-prior
    history: Array  # (2,) changes since the last refactorisation, and the c that it used (0 at first)


class Search(NamedTuple):
    """Scratch space."""

    proposal: Proposal
    screen: SwapScreen
    ridge: RidgeScreen
    slots: Array  # (capacity,) int32
    previous: Array  # (capacity,) int32: γ before a change
    queue: Array  # int32 features that will be proposed
    steps: int  # of `baragatti`: the proposals in an iteration, and the swaps in each
    swaps: int


@kernel
def _refactorise(problem: Problem, state: State, factors: Factors, one: Array) -> None:
    columns, ridge, size, c = problem.data.columns, problem.prior.ridge, state.size[0], state.c[0]
    refactorise(factors.posterior, columns, state.selected, size, ridge, shrinkage(c), one)
    if problem.prior.has_ridge:
        refactorise(factors.prior, columns, state.selected, size, ridge, c, one)
    factors.history[CHANGES], factors.history[LAST_C] = 0.0, c


@kernel
def _load_screens(problem: Problem, state: State, factors: Factors, search: Search) -> None:
    load_factor(search.screen, factors.posterior, state.selected, state.size[0])
    if problem.prior.has_ridge and search.screen.levelled:
        load_prior_factor(search.ridge, factors.prior, state.size[0])


@kernel
def _project(factor: QR, state: State, search: Search, work: Work) -> None:
    projection = search.proposal.projection
    dots(factor.q, None, state.size[0], work.residual, work.residual.size, projection)
    load_target(search.screen, factor, state, work.residual, projection, work.long[COLUMN])


@kernel
def begin_search(problem: Problem, state: State, factors: Factors, search: Search, work: Work) -> None:
    """Get ready for proposals against r = `work.residual`."""
    stale = factors.history[LAST_C] == 0.0 or (
        problem.prior.has_ridge and factors.history[LAST_C] != state.c[0]
    )
    if stale:
        _refactorise(problem, state, factors, work.short[STEP])
    if stale or search.screen.version[0] == 0:
        _load_screens(problem, state, factors, search)
    _project(factors.posterior, state, search, work)
    mark_members(state, work, 1)
    fill(work.tally, 0.0)


@kernel
def _apply(
    problem: Problem, state: State, factors: Factors, search: Search, work: Work, counts: Counts
) -> bool:
    """Make the change, and undo it if the new subset is singular, which is too rare to test for first."""
    columns, ridge, c, one = problem.data.columns, problem.prior.ridge, state.c[0], work.short[STEP]
    leave, selected, size = search.proposal.leave, state.selected, state.size[0]
    copy(selected, search.previous, size)
    for a in range(counts.leaving):
        position = int(leave[a])
        delete_column(factors.posterior, size, position, columns.shape[1])
        if problem.prior.has_ridge:
            delete_column(factors.prior, size, position, columns.shape[1])
        work.member[selected[position]] = 0
        size -= 1
        for i in range(position, size):
            selected[i] = selected[i + 1]
        for b in range(a + 1, counts.leaving):
            leave[b] -= leave[b] > position
    for a in range(counts.entering):
        feature = search.proposal.enter[a]
        append_column(factors.posterior, size, columns[feature], shrinkage(c) * ridge[feature], one)
        if problem.prior.has_ridge:
            append_column(factors.prior, size, columns[feature], c * ridge[feature], one)
        selected[size], work.member[feature] = feature, 1
        size += 1
    state.size[0], before = size, state.size[0]
    factors.history[CHANGES] += 1.0
    if factors.history[CHANGES] >= REFACTORISE_EVERY:
        _refactorise(problem, state, factors, one)
    else:
        invert(factors.posterior, size)
        invert(factors.prior, size if problem.prior.has_ridge else 0)
    root = factors.prior.inverse if problem.prior.has_ridge else factors.posterior.inverse
    regular = least_residual(root, size) > SINGULAR
    if not regular:
        mark_members(state, work, 0)
        copy(search.previous, selected, before)
        state.size[0] = before
        mark_members(state, work, 1)
        _refactorise(problem, state, factors, one)
    _load_screens(problem, state, factors, search)
    _project(factors.posterior, state, search, work)
    return regular


@kernel
def _decide(
    problem: Problem,
    state: State,
    factors: Factors,
    search: Search,
    work: Work,
    counts: Counts,
    threshold: float,
) -> None:
    columns, ridge, size, c = problem.data.columns, problem.prior.ridge, state.size[0], state.c[0]
    target, proposal, kappa = Regression(columns, ridge, work.residual), search.proposal, shrinkage(c)
    fit, posterior = score_change(factors.posterior, size, kappa, target, proposal, counts)
    gain = 0.5 * kappa * fit
    if problem.prior.has_ridge:
        _, prior = score_change(factors.prior, size, c, target, proposal, counts)
        gain += 0.5 * (prior - posterior)
    if gain > threshold:
        work.tally[ACCEPTED] += _apply(problem, state, factors, search, work, counts)


@inline
def _log_prior_ratio(prior: Prior, state: State, proposal: Proposal, counts: Counts) -> float:
    size, growth, total = state.size[0], counts.entering - counts.leaving, 0.0
    if growth:
        total = prior.size[size + growth] - prior.size[size] + growth * log_size_penalty(state.c[0])
    if prior.weighted:
        for a in range(counts.leaving):
            total -= prior.log_odds[state.selected[proposal.leave[a]]]
        for a in range(counts.entering):
            total += prior.log_odds[proposal.enter[a]]
    return total


@inline
def try_change(
    problem: Problem,
    state: State,
    factors: Factors,
    search: Search,
    work: Work,
    counts: Counts,
    threshold: float,
    ahead: Array,
) -> None:
    """Make the change in `search.proposal` if it raises the log target by more than `threshold`."""
    prior, screen, proposal = problem.prior, search.screen, search.proposal
    threshold -= _log_prior_ratio(prior, state, proposal, counts)
    bound = shrinkage(state.c[0]) * fit_bound(screen, prior, state, proposal, ahead, counts)
    if prior.has_ridge:
        bound += determinant_bound(screen, search.ridge, prior, state, proposal, counts)
    if not 0.5 * bound < threshold:
        _decide(problem, state, factors, search, work, counts, threshold)
