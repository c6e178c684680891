"""Search the data for modes of the posterior that moves of one feature do not connect.

The search runs once, before burn-in, and is the same for every seed. The run's header keeps its result.

The effects of a grouping with many levels have no slots, so Laplace's method holds them fixed. Where the
features differ between the levels, as SNPs do between families, that would tie each mode to the effects that
it began with. So the search and the jump let those effects give way to a feature. They are taken to have a
variance of 1, under the curvature of the model without features.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg
from scipy.special import gammaln

from fastbvs.blas import one_thread
from fastbvs.diagnostics.rivals import Mode
from fastbvs.kernels.rivals.evidence import log_evidence
from fastbvs.kernels.state import Problem
from fastbvs.model.design import Design
from fastbvs.model.features import aligned_zeros, pieces
from fastbvs.model.priors import Model
from fastbvs.sampling.chain.buffers import capacity_of, first_state, new_work
from fastbvs.sampling.chain.kernel_inputs import (
    Derivatives,
    build_problem,
    first_c,
    first_derivatives,
    has_sigma,
    orthogonal_sets,
)
from fastbvs.sampling.methods.buffers import loose_posterior, slotted_effects
from fastbvs.sampling.rivals.search import LinearScreen, Subset, find_optima

_LEAST_NOISE = 0.1  # of the variance of L

# All on the scale of the log posterior.
FIRM = 5.0  # what a member adds to its mode, at least; a chain drops and takes weaker ones by itself
VALLEY = 2.0  # a chain is seldom in a deeper one, and must then also be offered the right feature
LIGHTEST = -8.0  # against the best mode. It allows for an error of 4 in the weight of a mode that holds 2%.
LIGHTEST_START = -4.0  # a chain that could not leave a lighter mode would spoil the run for nothing
MOST_MODES = 8
MOST_DIFFERING = 12  # features between two modes; beyond that they are no rivals, but the posterior is rugged
MOST_EXPANDED = 8  # subsets, in looking for a way from one mode to another
# Of two features, at 1 to 3 ns each. Past 23000 features, only the best alone get neighbours. A short run
# would spend more on that than on its draws, so it gets a few for each 512: a fold's cover 2900 features.
COMPARISONS, FEW_COMPARISONS, SHORT_RUN = 2**29, 2**23, 2000

SIGMAS = np.geomspace(1, 0.1, 9)  # over the outcome's sd; the modes are weighed at the one that fits best

Weigh = Callable[[Subset], float]


class Levels(NamedTuple):
    """Columns of F that share no sample."""

    places: list[int]
    design: sparse.csr_array  # levels × padded samples
    averaging: sparse.csr_array  # the same: it takes a vector to its mean in each level
    kept: np.ndarray  # the share of such a mean that the level's effect leaves


def effects_design(problem: Problem) -> sparse.csc_array:
    """F, as padded samples × effects."""
    effects = problem.effects
    parts = effects.values, effects.samples.astype(np.int64), effects.starts
    return sparse.csc_array(parts, shape=(problem.data.padded, effects.owner.size))


def _absorbed_levels(problem: Problem) -> Iterator[Levels]:
    whole, curvature = effects_design(problem), first_derivatives(problem).curvature
    weights = sparse.diags_array(np.pad(curvature, (0, problem.data.padded - len(curvature))))
    for places in filter(None, orthogonal_sets(whole, np.arange(slotted_effects(problem), whole.shape[1]))):
        design = sparse.csr_array(whole[:, places].T)
        information = design.power(2) @ weights.diagonal()
        averaging = sparse.diags_array(1 / np.maximum(information, 1e-12)) @ design @ weights
        yield Levels(places, design.astype(np.float32), averaging.astype(np.float32), 1 / (1 + information))


def _take_up(absorbed: list[Levels], fits: np.ndarray, power: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """What the levels leave of some rows of η, and for each set of levels the effects that take up the rest.

    With a `power` of 1 those are their posterior means. With ½ the rows are whitened, so that least squares
    on them is generalised least squares.
    """
    left, effects = fits.T.copy(), []
    for levels in absorbed:
        effects.append((1 - levels.kept[:, None] ** power).astype(left.dtype) * (levels.averaging @ left))
        left -= levels.design.T @ effects[-1]
    return left.T, effects


def whitened(problem: Problem) -> Problem:
    """The problem with its features whitened, and at unit length again. Without such levels, itself."""
    data = problem.data
    absorbed = list(_absorbed_levels(problem))
    if not absorbed:
        return problem
    columns = aligned_zeros(data.columns.shape, np.float32)
    for part in pieces(*columns.shape):
        left = _take_up(absorbed, data.columns[part], 0.5)[0]
        columns[part] = left / np.sqrt(np.einsum("ji,ji->j", left, left))[:, None]
    columns.flags.writeable = False
    return problem._replace(data=data._replace(columns=columns))


def effects_of_modes(problem: Problem, modes: list[list[int]]) -> np.ndarray:
    """Modes × effects: about how much of each mode's fit the levels would take up in its absence."""
    slope, curvature = first_derivatives(problem)
    columns = problem.data.columns
    absorbed, fits = list(_absorbed_levels(problem)), np.zeros((len(modes), problem.data.padded))
    effects = np.zeros((len(modes), problem.effects.owner.size))
    if not absorbed:
        return effects
    always = effects_design(problem)[:, : slotted_effects(problem)].T.toarray()
    response = np.pad(slope / curvature, (0, problem.data.padded - len(slope)))
    for fit, mode in zip(fits, modes, strict=True):
        rows = _take_up(absorbed, np.vstack([columns[mode], always, response]), 0.5)[0]
        fit += np.linalg.lstsq(rows[:-1].T, rows[-1], 1e-4)[0][: len(mode)] @ columns[mode]
        if not has_sigma(problem):  # one step from 0 gives η over the sd of L, and not over that of the noise
            fit /= np.sqrt(max(1 - float(fit @ fit) / problem.data.n, _LEAST_NOISE))
    for levels, taken in zip(absorbed, _take_up(absorbed, fits, 1.0)[1], strict=True):
        effects[:, levels.places] = taken.T
    return effects


def _first_effects(problem: Problem, at_zero: Derivatives) -> tuple[sparse.csc_array, np.ndarray]:
    """F, and one Newton step from 0 for its coefficients, without features and with variances of 1.

    Those without slots take up only so much of the response as leaves it whitened, like the features.
    """
    design, shared = effects_design(problem)[: problem.data.n], slotted_effects(problem)
    hessian = design.T @ sparse.diags_array(at_zero.curvature) @ design + sparse.identity(design.shape[1])
    effects = cg(hessian, at_zero.slope @ design)[0]
    effects[shared:] /= 1 + hessian.diagonal()[shared:] ** -0.5
    return design, effects


def _size_terms(problem: Problem, log_odds: np.ndarray) -> np.ndarray:
    """For each d, the log prior of a mode with d firm members, less their odds.

    The other slots of a fixed size hold features that make no difference on average, so it is the chance that
    those d are in.
    """
    if problem.prior.variable:
        return problem.prior.size - problem.prior.size[0]
    sizes = np.arange(capacity_of(problem) + 1)
    return gammaln(sizes[-1] + 1) - gammaln(sizes[-1] - sizes + 1) - sizes * np.log(np.exp(log_odds).sum())


def _firm_part(subset: Subset, weigh: Weigh) -> Subset:
    while subset:
        smaller = max((subset - {member} for member in sorted(subset)), key=weigh)
        if weigh(smaller) < weigh(subset) - FIRM:
            break
        subset = smaller
    return subset


def _is_connected(start: Subset, goal: Subset, weigh: Weigh, capacity: int) -> bool:
    """Whether additions, deletions and swaps lead from `start` to `goal` without falling by `VALLEY`."""
    floor, seen, frontier = weigh(start) - VALLEY, {start}, [(0, 0.0, sorted(start))]
    for _ in range(MOST_EXPANDED + len(start ^ goal)):
        if not frontier:
            break
        subset = frozenset(heapq.heappop(frontier)[2])
        leaving = [set(), *({j} for j in sorted(subset - goal))]
        entering = [set(), *({j} for j in sorted(goal - subset))]
        for step in (subset - out | new for out in leaving for new in entering):
            if step == goal:
                return True
            if step not in seen and len(step) <= capacity and weigh(step) > floor:
                heapq.heappush(frontier, (len(step ^ goal), -weigh(step), sorted(step)))
            seen.add(step)
    return False


def _align(subset: Subset, best: Subset, weigh: Weigh, capacity: int) -> Subset:
    """Make a subset agree with the best on features that both gain by, which are no part of a rivalry."""
    if len(best) < capacity:
        subset -= {j for j in subset - best if weigh(best | {j}) > weigh(best)}
    for feature in sorted(best - subset):
        if len(subset) < capacity and weigh(subset | {feature}) > weigh(subset):
            subset |= {feature}
    return subset


def _separate(optima: list[Subset], weigh: Weigh, capacity: int) -> list[Subset]:
    """The optima that matter and lead to no heavier one, heaviest first.

    A lone mode counts only if the first optimum misses it. The part that it does reach is then the second.
    """
    firm = [_firm_part(optimum, weigh) for optimum in optima]
    best = max(firm, key=weigh)
    aligned = dict.fromkeys(_align(subset, best, weigh, capacity) for subset in dict.fromkeys(firm))
    ranked = sorted(
        (subset for subset in aligned if len(subset ^ best) <= MOST_DIFFERING), key=weigh, reverse=True
    )
    ranked = [subset for subset in ranked if weigh(subset) > weigh(ranked[0]) + LIGHTEST]
    modes = [
        subset
        for place, subset in enumerate(ranked)
        if not any(_is_connected(subset, heavier, weigh, capacity) for heavier in ranked[:place])
    ]
    if len(modes) > 1:
        return modes[:MOST_MODES]
    reached = _align(firm[0] & modes[0], modes[0], weigh, capacity)
    hidden = max(weigh(firm[0]), weigh(reached)) < weigh(modes[0]) + LIGHTEST
    return [modes[0], reached] if hidden else []


def _weigh_modes(problem: Problem, c: float, anchors: int) -> dict[Subset, float]:
    n, prior, log_odds = problem.data.n, problem.prior, problem.prior.log_odds
    point, shared = first_state(problem, c, np.random.default_rng(0)), slotted_effects(problem)
    posterior, terms = loose_posterior(problem, shared), _size_terms(problem, log_odds)
    work, offset = new_work(problem, len(posterior.laplace.theta)), np.zeros_like(posterior.base)

    def weigh_at(sigma: float, subset: Subset) -> float:
        point.effects[:] = effects / sigma
        if has_sigma(problem):
            point.parameters[0] = sigma
        point.size[0], point.selected[: len(subset)] = len(subset), sorted(subset)
        evidence = log_evidence(problem, point, posterior, offset, work)
        return evidence - prior.size[len(subset)] + terms[len(subset)]

    with one_thread():
        at_zero = first_derivatives(problem)
        design, effects = _first_effects(problem, at_zero)
        response = at_zero.slope - at_zero.curvature * (design[:, shared:] @ effects[shared:])
        screen = LinearScreen(
            problem.data.columns, posterior.columns[:shared, :n], response, np.isfinite(log_odds)
        )
        occam = 0.5 * math.log1p(c * at_zero.curvature.mean()) * np.arange(len(terms))
        optima = find_optima(screen, terms - occam, log_odds, anchors)
    sigma = max(SIGMAS, key=lambda sigma: weigh_at(sigma, optima[0])) if has_sigma(problem) else 1.0
    weigh = cache(partial(weigh_at, sigma))
    modes = _separate(optima, weigh, capacity_of(problem))
    return {mode: weigh(mode) - weigh(modes[0]) for mode in modes}


def find_modes(design: Design, columns: np.ndarray, model: Model, draws: int | None = None) -> list[Mode]:
    """The separate modes, best first; none if chains explore the posterior by themselves.

    `draws` are those of all chains, if their number is fixed.
    """
    comparisons = FEW_COMPARISONS * math.ceil(draws / 512) if draws and draws <= SHORT_RUN else COMPARISONS
    anchors = comparisons // len(columns) + 1
    names = design.varying
    found = _weigh_modes(whitened(build_problem(design, columns, model)), first_c(design, model), anchors)
    # Rounded, so that the header does not record the last digits of one machine's arithmetic.
    return [
        Mode(features=names[sorted(subset)].tolist(), log_weight=round(float(weight), 2) + 0.0)
        for subset, weight in found.items()
    ]


def mode_members(design: Design, modes: Sequence[Mode], lightest: float = LIGHTEST) -> list[list[int]]:
    """The modes that weigh enough, as places among the columns."""
    heavy = (mode["features"] for mode in modes if mode["log_weight"] >= lightest)
    return [design.varying.get_indexer(names).tolist() for names in heavy]
