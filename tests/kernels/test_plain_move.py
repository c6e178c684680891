"""The add, delete and swap move against a plain twin, which follows docs/moves.md in dense algebra.

With 300 features, the candidates are a real list of fixed and random ones, which burn-in has tuned.
"""

import numpy as np
import pytest
from scipy import linalg, special, stats

from fastbvs import Adaptive, Bernoulli, Model
from fastbvs.kernels.adaptive.moves.add_delete_swap import INFLATION
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.sampling.engine import advance, first_checkpoint
from fastbvs.sampling.methods import few_effects, tuning
from tests.kernels.single_moves import Mover, choice_probabilities, like_for_like, log_threshold, picked

MODELS = {"fixed": Model(7), "variable": Model(Bernoulli(np.linspace(0.01, 0.06, 300)), c=20, ridge=0.2)}


class Twin:
    def __init__(self, mover, design, model):
        self.X = mover.problem.data.columns[:, : len(design.y)].T.astype(float)
        self.F, self.sign = np.column_stack([np.ones(len(design.y)), design.z.toarray()]), 2.0 * design.y - 1
        self.effects_prior = np.diag([0.01, *[1 / mover.state.variance[0]] * design.z.shape[1]])
        self.curvature, self.tuning = mover.target.curvature[: len(design.y)], mover.tuning
        self.model, self.ridge = model, model.ridge / design.scaling.length**2

    def design_and_prior(self, subset):
        X = self.X[:, subset]
        prior = linalg.block_diag(self.effects_prior, X.T @ X / self.model.c + np.diag(self.ridge[subset]))
        return np.hstack([self.F, X]), prior

    def log_posterior(self, subset, theta):
        M, prior = self.design_and_prior(subset)
        odds = special.logit(np.array(self.model.size.probability)[subset]) if self.model.variable_size else 0
        coefficients = stats.multivariate_normal(cov=np.linalg.inv(prior)).logpdf(theta)
        return special.log_ndtr(self.sign * (M @ theta)).sum() + coefficients + np.sum(odds)

    def direction(self, others, feature):
        """The change in ϑ for each unit of the feature's coefficient, and its squared length v."""
        M, prior = self.design_and_prior([*others, feature])
        A = M.T @ (self.curvature[:, None] * M) + prior
        direction = np.append(-np.linalg.solve(A[:-1, :-1], A[:-1, -1]), 1)
        return direction, direction @ A @ direction

    def score(self, others, feature, origin):
        (M, prior), (direction, v) = (
            self.design_and_prior([*others, feature]),
            self.direction(others, feature),
        )
        theta = np.append(origin, 0)
        margin = self.sign * (M @ theta)
        gradient = M.T @ (self.sign * np.exp(stats.norm.logpdf(margin) - special.log_ndtr(margin)))
        return direction @ (gradient - prior @ theta) / np.sqrt(v)

    def propose(self, subset, theta, move):
        """The proposed coefficients by feature, with the effects under None, and the log acceptance ratio."""
        (place, normal), m, old = picked(move, move.seed), self.F.shape[1], move.leaver
        new, others = move.features[place] if move.refilling else -1, [j for j in subset if j != old]
        origin = np.delete(theta, m + move.position) if old >= 0 else theta
        log_ratio, size = -self.log_posterior(subset, theta), len(others) + 1
        deviation, old_score = INFLATION * normal, 0.0
        if old >= 0:
            direction, v = self.direction(others, old)
            origin = origin - theta[m + move.position] * direction[:-1]
            old_score = self.score(others, old, origin)
            deviation = theta[m + move.position] * np.sqrt(v) - old_score
            log_ratio += 0.5 * np.log(v) - np.log(self.tuning.visit[old] / size)  # Jacobian; this slot's turn
            log_ratio += np.log(self.chance(move, old, new))
        else:
            log_ratio -= stats.norm.logpdf(deviation, scale=INFLATION)
        if new >= 0:
            (direction, v), score = self.direction(others, new), self.score(others, new, origin)
            sign = -1 if score * old_score < 0 else 1
            deviation = (
                sign * (old_score + deviation) - score if like_for_like(move, move.seed) else sign * deviation
            )
            others, origin = (
                [*others, new],
                np.append(origin, 0) + direction * (score + deviation) / np.sqrt(v),
            )
            log_ratio -= 0.5 * np.log(v) - np.log(self.tuning.visit[new] / size)
            log_ratio -= np.log(self.chance(move, new, old))
        else:
            log_ratio += stats.norm.logpdf(deviation, scale=INFLATION)
        return by_feature(others, origin), log_ratio + self.log_posterior(others, origin)

    def chance(self, move, feature, holder):
        """That the feature is listed, and then chosen while `holder` is in the slot."""
        place = np.flatnonzero(move.features == feature)[0]
        return self.tuning.constants[feature, MULTIPLICITY] * choice_probabilities(move, holder)[place]


def by_feature(subset, theta):
    return dict(enumerate(theta[:4], -4)) | dict(zip(subset, theta[4:], strict=True))


def point(mover):
    return mover.selected, mover.target.laplace.theta[: 4 + len(mover.selected)].copy()


@pytest.fixture(params=MODELS.values(), ids=MODELS)
def tuned(request, engine_for, monkeypatch):
    monkeypatch.setattr(few_effects, "EXACT_PERIOD", 1)
    monkeypatch.setattr(tuning, "SETTLED", 1.0)  # so that features are visited unevenly
    engine, design = engine_for(request.param, Adaptive())
    mover = Mover(engine, advance(engine, first_checkpoint(engine, 1, 0), 45)[0])
    assert len(set(mover.tuning.visit)) > 2
    assert len(set(mover.tuning.constants[:, MULTIPLICITY])) > 5
    return mover, Twin(mover, design, request.param)


def test_the_kernel_proposes_what_the_twin_does_with_the_same_ratio(tuned):
    (mover, twin), rng, kinds = tuned, np.random.default_rng(1), []
    for _ in range(120):
        before, move = point(mover), mover.random_move(rng)
        if np.isfinite(move.log_ratio):
            proposed, log_ratio = twin.propose(*before, move)
            assert move.log_ratio == pytest.approx(log_ratio, abs=1e-3)
            assert move.accepted == (log_ratio > log_threshold(move))
            assert by_feature(*point(mover)) == pytest.approx(
                proposed if move.accepted else by_feature(*before), abs=1e-4
            )
            kinds.append((move.leaver >= 0, move.refilling, move.accepted))
    assert len(kinds) > 100
    assert len(set(kinds)) == (6 if mover.problem.prior.variable else 2)


@pytest.fixture
def nearly_separated(engine_for, monkeypatch):
    monkeypatch.setattr(few_effects, "EXACT_PERIOD", 1)
    engine, design = engine_for(model := Model(1, c=400), Adaptive(), strong=True)
    mover = Mover(engine, advance(engine, first_checkpoint(engine, 1, 0), 45)[0])
    return mover, Twin(mover, design, model)


def test_a_like_for_like_swap_matches_the_twin_and_its_reverse(nearly_separated):
    (mover, twin), rng, checked, reversed_ = nearly_separated, np.random.default_rng(3), 0, 0
    for _ in range(200):
        before, move = point(mover), mover.random_move(rng)
        if like_for_like(move, move.seed) and np.isfinite(move.log_ratio):
            assert move.log_ratio == pytest.approx(twin.propose(*before, move)[1], rel=1e-4, abs=2e-3)
            checked += 1
            if move.accepted and (reverse := mover.copy().undo(move)):
                assert move.log_ratio + reverse.log_ratio == pytest.approx(0, abs=5e-3)
                reversed_ += 1
    assert checked > 40
    assert reversed_ > 5


def test_a_move_and_its_reverse_cancel(tuned):
    (mover, _), rng, returned = tuned, np.random.default_rng(2), 0
    for _ in range(100):
        before, move = point(mover), mover.random_move(rng)
        if move.accepted and move.refilling and (reverse := (back := mover.copy()).undo(move)):
            assert move.log_ratio + reverse.log_ratio == pytest.approx(0, abs=5e-3)
            if reverse.accepted:
                assert by_feature(*point(back)) == pytest.approx(by_feature(*before), abs=1e-4)
                returned += 1
    assert returned > 10
