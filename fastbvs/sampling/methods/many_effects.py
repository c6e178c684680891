"""Drive the kernel of `Adaptive` that absorbs random effects: a background, or many levels.

Burn-in also learns which features to trade for the background, and how. See `kernels.adaptive.moves.trade`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fastbvs.blas import one_thread
from fastbvs.kernels.adaptive.many_effects import ManyParts, ManySchedule, run_absorbed
from fastbvs.kernels.adaptive.moves.add_delete_swap import Sweep
from fastbvs.kernels.adaptive.moves.pair_swap import STEPS
from fastbvs.kernels.adaptive.moves.trade import Trades
from fastbvs.kernels.adaptive.screened_scan import LOG_FACTOR, PRECISION, RESIDUAL, SLOT_SHARE, Scan
from fastbvs.kernels.state import Draws, Problem, ScalePrior, State
from fastbvs.model.features import aligned_zeros, padded
from fastbvs.sampling.chain.buffers import capacity_of, new_work
from fastbvs.sampling.chain.kernel_inputs import has_sigma
from fastbvs.sampling.checkpoint import AbsorbedTuning, Adaptation, Checkpoint, keyed, view
from fastbvs.sampling.methods import buffers
from fastbvs.sampling.methods.base import Chain
from fastbvs.sampling.methods.slow_features import (
    Rivals,
    listed_features,
    longest_list,
    shortlist_of,
    sparse_of,
)
from fastbvs.sampling.methods.tuning import (
    Interruption,
    Segment,
    first_adaptation,
    neighbours,
    retune,
    segments,
    tuning_of,
)

MOST_TRADED = 4
LEAST_SHARE = 0.1  # of the draws, in and out: rarer features have small errors, and too few to learn from
INFLATION = 1.2  # of the coefficient's proposal over its spread in burn-in, which is a short sample

# At a variable size, the moves in an iteration. With few features in, the background is what mixes slowly,
# and more moves between its steps would be wasted.
FIRST_MOVES, LEAST_MOVES, MOVES_A_FEATURE = 12, 6, 2.5
# With fewer samples than this, and more features, many subsets fit well, each in its own way. Then the
# subset is what mixes slowly, and it gets twice the moves.
FEW_SAMPLES = 150
# Iterations for each round of scale moves. Only flat likelihoods need them, as the Hamiltonian step moves β.
PERIOD = 8
FIRST_ANGLE = 0.3
SCAN_PERIOD = 100  # iterations of burn-in for each scan. One state shows only who could replace its features.
SCANNED = 400  # features for each of those iterations, at most: the scans would otherwise outweigh them


def tally_trades(absorbed: AbsorbedTuning, draws: Draws) -> None:
    """Add up log τ² over all draws, and log τ², β and β² over those that hold each feature, one at a time."""
    share = draws.background_sizes[:, 0]
    rows, slots = np.nonzero(draws.selected >= 0)
    log_ratio, beta = np.log(share / (1 - share)), draws.beta[rows, slots]
    np.add.at(absorbed.moments[-1, :1], np.zeros(len(share), int), log_ratio.astype(np.float32))
    terms = np.column_stack([log_ratio[rows], beta, beta**2]).astype(np.float32)
    np.add.at(absorbed.moments, draws.selected[rows, slots], terms)


def plan_trades(absorbed: AbsorbedTuning, selections: np.ndarray, draws: int) -> None:
    """Trade the features that are the least decided."""
    rarer = np.minimum(selections, draws - selections)
    features = np.argsort(-rarer, kind="stable")[:MOST_TRADED]
    features = features[rarer[features] >= max(LEAST_SHARE * draws, 2)]
    held = selections[features]
    log_ratio, beta, square = absorbed.moments[features].astype(float).T
    shift = log_ratio / held - (absorbed.moments[-1, 0] - log_ratio) / (draws - held)
    spread = INFLATION * np.sqrt(np.maximum(square / held - (beta / held) ** 2, 1e-6))
    absorbed.trades[:] = -1
    absorbed.trades[:, : len(features)] = features, shift, beta / held, spread


def trades_of(absorbed: AbsorbedTuning) -> Trades:
    features, *others = np.ascontiguousarray(absorbed.trades[:, absorbed.trades[0] >= 0])
    return Trades(features.astype(np.int32), *others)


def _set_basis(problem: Problem, absorbed: AbsorbedTuning, curvature: np.ndarray, u: np.ndarray) -> None:
    """Rotate the background so that its information, under this curvature, is diagonal and falls."""
    basis, rank, effects = absorbed.basis, len(absorbed.basis), problem.effects
    if rank:
        with one_thread():
            weighted = basis * np.sqrt(curvature)
            values, vectors = linalg.eigh(weighted @ weighted.T, driver="evd")
            values, vectors = values[::-1], np.ascontiguousarray(vectors[:, ::-1])
            for rows in (basis, absorbed.rotation, u):
                rows[:rank] = vectors.T @ rows[:rank]
        absorbed.information[:rank] = np.maximum(values, 0)
    column = np.repeat(np.arange(effects.owner.size), np.diff(effects.starts))
    squares = np.bincount(column, effects.values**2 * curvature[effects.samples], effects.owner.size)
    levels = squares[buffers.slotted_effects(problem) :]
    absorbed.information[padded(rank) :][: len(levels)] = levels


def _new_scan(features: int) -> Scan:
    out = np.full((4, features), -np.inf)
    out[SLOT_SHARE] = 0
    return Scan(features > 0, aligned_zeros(padded(features), np.float32), out)


def _complete_scan(scan: np.ndarray, learned: Adaptation, first: bool) -> np.ndarray:
    """A feature that was not scored exactly is taken to be ordinary, or to be as it was."""
    for row, before in ((PRECISION, learned.typical_precision), (RESIDUAL, learned.typical_residual)):
        known = np.isfinite(scan[row])
        ordinary = np.median(scan[row, known]) if first and known.any() else before
        scan[row] = np.where(known, scan[row], ordinary)
    factors = scan[LOG_FACTOR][np.isfinite(scan[LOG_FACTOR])]
    scan[LOG_FACTOR] = np.maximum(scan[LOG_FACTOR], factors.min() if factors.size else 0.0)
    return scan


def _swaps_pairs(problem: Problem, sweep: Sweep) -> bool:
    """Halfway through that move the fit is lost, so it needs a likelihood that is nearly normal.

    It borrows the sweep's lists of candidates, one for each step.
    """
    return problem.prior.variable and has_sigma(problem) and sweep.moves >= len(STEPS)


@dataclass(frozen=True, eq=False)
class ManyEffects:
    """A `Method`. `scores` is samples × the background's components, and `prior` is that of its τ².

    `sparse` is from `find_sparse`.
    """

    burn_in: int
    pieces: Interruption
    intercept: bool
    scores: np.ndarray
    prior: ScalePrior
    sparse: np.ndarray
    rivals: Rivals

    def compact(self, problem: Problem) -> np.ndarray:
        return buffers.to_bytes(problem.data.columns)

    def first_records(self, problem: Problem) -> Checkpoint:
        samples, rank = self.scores.shape
        n = problem.data.padded
        has_trades = rank > 0 and problem.prior.variable
        steps = buffers.byte_steps(problem.data.columns)
        learned = first_adaptation(problem, steps, False)
        basis = np.zeros((rank, n), np.float32)
        basis[:, :samples] = self.scores.T
        absorbed = AbsorbedTuning(
            basis=basis,
            rotation=np.eye(rank, padded(rank), dtype=np.float32),
            information=np.zeros(buffers.effect_count(problem, rank)),
            mean_eta=np.zeros(n, np.float32),
            mean_gradient=np.zeros(padded(rank), np.float32),
            eta_sum=np.zeros(n),
            gradient_sum=np.zeros(n),
            angle=np.array([FIRST_ANGLE]),
            moves=np.array([FIRST_MOVES if problem.prior.variable else capacity_of(problem)]),
            steps=steps,
            moments=np.zeros((len(steps) + 1 if has_trades else 0, 3), np.float32),
            trades=np.full((4, MOST_TRADED), -1.0),
        )
        _set_basis(problem, absorbed, learned.curvature, np.zeros(rank))
        return keyed(Adaptation, **learned._asdict()) | keyed(AbsorbedTuning, **absorbed._asdict())

    def fill(self, chain: Chain, draws: Draws) -> None:
        problem, compact, iteration, state, checkpoint, rng = chain
        learned, absorbed = view(Adaptation, checkpoint), view(AbsorbedTuning, checkpoint)
        spare = longest_list(problem, bool(self.rivals.members))
        posterior = buffers.new_posterior(problem, state, absorbed, spare)
        coarse = posterior.absorbed.coarse
        background = buffers.background_of(problem, absorbed, coarse, learned.curvature, self.prior)
        path, work = buffers.new_trajectory(posterior), new_work(problem, posterior.weights.size)
        totals = learned.curvature_sum, absorbed.eta_sum, absorbed.gradient_sum
        for segment in segments(self.burn_in, iteration, draws, max(SCAN_PERIOD, len(compact) // SCANNED)):
            moves, scan = int(absorbed.moves[0]), _new_scan(0)
            candidates = buffers.new_candidates(compact, learned, moves, segment.learning)
            sweep = Sweep(tuning_of(learned), posterior, candidates, moves)
            pairs = _swaps_pairs(problem, sweep)
            schedule = ManySchedule(PERIOD, segment.done, absorbed.angle, self.intercept, pairs, *totals)
            listed = listed_features(problem, self.rivals, learned, segment)
            shortlist = shortlist_of(problem, state, listed, posterior.weights.size)
            sparse = sparse_of(problem, self.sparse, learned)
            subset = state.selected.copy()
            parts = ManyParts(sweep, background, path, trades_of(absorbed), sparse, shortlist, subset)
            for piece in self.pieces(chain, segment):
                run_absorbed(
                    problem, state, parts, schedule._replace(start=piece.done), scan, work, piece.draws, rng
                )
            if segment.learning:
                np.add.at(learned.selections, segment.draws.selected[segment.draws.selected >= 0], 1)
                if absorbed.moments.size:
                    tally_trades(absorbed, segment.draws)
            if segment.ends_window:
                _adapt_metric(problem, state, learned, absorbed, segment)
                buffers.round_basis(absorbed.basis, coarse)
            if segment.unscanned:
                scan = _new_scan(len(compact))
                run_absorbed(problem, state, parts, schedule, scan, work, segment.draws, rng)
                learned.shares[:] += segment.unscanned * scan.out[SLOT_SHARE]
            if segment.ends_window:
                if problem.prior.variable:
                    iterations = segment.done + len(segment.draws.c)
                    learned.shares[:] += iterations * neighbours(compact, absorbed.steps, state)
                scores = _complete_scan(scan.out, learned, segment.window < 2)
                retune(problem, state, learned, scores, segment, absorbed.steps)


def _adapt_metric(
    problem: Problem, state: State, learned: Adaptation, absorbed: AbsorbedTuning, last: Segment
) -> None:
    iterations = last.done + len(last.draws.c)
    learned.curvature[:] = learned.curvature_sum / iterations
    absorbed.mean_eta[:] = absorbed.eta_sum / iterations
    gradient = absorbed.gradient_sum / iterations
    for total in (learned.curvature_sum, absorbed.eta_sum, absorbed.gradient_sum):
        total[:] = 0
    _set_basis(problem, absorbed, learned.curvature, state.background)
    absorbed.mean_gradient[: len(absorbed.basis)] = np.einsum("ki,i->k", absorbed.basis, gradient)
    if absorbed.moments.size:
        plan_trades(absorbed, learned.selections, last.tallied)
        if last.window == 0:  # they are forgotten with the selections of the first window
            absorbed.moments[:] = 0
    if problem.prior.variable:
        moves = max(LEAST_MOVES, round(MOVES_A_FEATURE * learned.selections.sum() / last.tallied))
        absorbed.moves[0] = moves * (2 if problem.data.n < min(FEW_SAMPLES, len(learned.selections)) else 1)
