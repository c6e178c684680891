"""Survival, continuous and ordered outcomes against answers that need no sampler."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

from fastbvs import Background, Bernoulli, Continuous, Model, Ordered, Survival
from fastbvs.kernels.adaptive.moves.trade import Trades
from fastbvs.kernels.likelihoods.interval import FAR
from fastbvs.kernels.state import ScalePrior
from fastbvs.outcomes import Forecast
from fastbvs.sampling.chain import kernel_inputs
from fastbvs.sampling.methods import buffers, many_effects, slow_features
from tests.oracles import background_scores, subsets, tiny, variance_quantile
from tests.sampling import test_geweke as geweke
from tests.sampling.rivals.test_jump import MODES

N = 12
CENSORED_AT = {"continuous": np.full(N, np.inf), "survival": np.linspace(-2, 3, N)}
OUTCOMES = {
    "continuous": Continuous(np.arange(N)),
    "survival": Survival(np.arange(N) + 1, np.arange(N) % 2),
    "ordered": Ordered(np.arange(N) % 4),
}


class Experiment(geweke.Experiment):
    """Geweke's test. The outcomes that it draws often lack a level, or any event."""

    def __init__(self, case, kind, modes=()):
        super().__init__(case, "adaptive", modes, OUTCOMES[kind])
        self.kind = kind

    def from_prior(self):
        state, gaps = (
            super().from_prior(),
            np.sqrt(variance_quantile(kernel_inputs.PARAMETER_PRIOR, self.rng.random(2))),
        )
        state["parameters"][:] = np.cumsum([0, *gaps]) if self.kind == "ordered" else gaps[0]
        return state

    def observe(self, state):
        interval, latent = self.engine.problem.likelihood, state["latent"][:N]
        if self.kind == "ordered":
            level = np.digitize(latent, state["parameters"]).astype(np.int32)
            return interval._replace(level=level, counts=np.bincount(level, minlength=4))
        values, (lower, upper) = state["parameters"] * latent, np.zeros((2, len(interval.lower)), np.float32)
        seen = values < CENSORED_AT[self.kind]
        lower[:N], upper[:N] = np.minimum(values, CENSORED_AT[self.kind]), np.where(seen, values, FAR)
        return interval._replace(lower=lower, upper=upper, counts=np.array([seen.sum()]))

    def of_likelihood(self, state, interval, eta):
        parameters, noise = state["parameters"], self.noise(state)
        if self.kind == "ordered":
            terms = Ordered(interval.level, range(4)).log_density(Forecast(eta, noise, parameters))
            return [terms.sum(), *np.log(np.diff(parameters))]
        z = (interval.lower[:N] / parameters - eta) / noise
        terms = np.where(interval.upper[:N] < FAR, -0.5 * z**2, special.log_ndtr(-z))
        return [terms.sum(), np.log(parameters[0]), np.log(parameters[0] * noise)]


@pytest.fixture(autouse=True)
def small(monkeypatch, few_candidates):
    monkeypatch.setattr(buffers, "MOST_SHARED", 5)
    monkeypatch.setattr(geweke, "CHAINS", 300)
    monkeypatch.setattr(geweke, "ROUNDS", 1)


@pytest.mark.parametrize(
    ("kind", "case"),
    [
        ("continuous", "background, wide"),
        ("survival", "cauchy"),
        ("ordered", "background"),
        ("ordered", "general"),
    ],
)
def test_the_prior_is_preserved(kind, case):
    assert Experiment(case, kind).largest_z() < geweke.LIMIT


def test_jumps_preserve_the_prior():
    assert Experiment("background", "survival", MODES).largest_z() < geweke.LIMIT


def shortlist_alone(monkeypatch, features):
    monkeypatch.setattr(many_effects, "listed_features", lambda *_: np.array(features, np.int32))
    monkeypatch.setattr(slow_features, "SAMPLES_A_MOVE", 1)
    monkeypatch.setattr(many_effects, "trades_of", lambda *_: Trades(np.zeros(0, "i4"), *np.zeros((3, 0))))
    for name in ("FIRST_MOVES", "LEAST_MOVES", "MOVES_A_FEATURE"):
        monkeypatch.setattr(many_effects, name, 0)


@pytest.mark.parametrize(
    ("kind", "case"), [("survival", "background, block"), ("survival", "ridge"), ("continuous", "wide")]
)
def test_a_shortlist_alone_preserves_the_prior(kind, case, monkeypatch):
    """One feature is not listed, and with censoring the quadratic is poor."""
    shortlist_alone(monkeypatch, [3, 0, 4, 1])
    assert Experiment(case, kind).largest_z() < geweke.LIMIT


def wrong_prior(interval):
    return interval._replace(prior=ScalePrior(1.5, 3.0, 0.5))


def censored_as_events(interval):
    return interval._replace(upper=interval.lower, counts=np.array([N]))


@pytest.mark.parametrize(("kind", "fault"), [("survival", censored_as_events), ("ordered", wrong_prior)])
def test_a_planted_fault_is_caught(kind, fault, monkeypatch):
    honest = geweke.advance

    def faulty(engine, *rest):
        problem = engine.problem._replace(likelihood=fault(engine.problem.likelihood))
        return honest(replace(engine, problem=problem), *rest)

    monkeypatch.setattr(geweke, "advance", faulty)
    monkeypatch.setattr(geweke, "CHAINS", 150)
    assert Experiment("background", kind).largest_z() > geweke.LIMIT


MODEL = Model(Bernoulli(0.4), c=10, background=Background(3))
X = tiny().X
Y = 170 + 8 * (X[:, 0] - 0.5 * X[:, 1] + 0.6 * np.random.default_rng(0).normal(size=len(X)))


@cache
def enumerated():
    """Given γ, h and σ, y is normal. Returns the PIPs and the means of h, log σ and the first coefficient."""
    centred, y, scores, grid = X - X.mean(axis=0), Y - Y.mean(), background_scores(X, 3), np.arange(0.5, 200)
    ratio = variance_quantile(MODEL.background.prior, grid / 200)
    share, sigma = (ratio / (1 + ratio))[:, None], Y.std() * np.geomspace(0.05, 20, 200)
    sigma_prior, sums = sigma * stats.t.pdf(sigma / Y.std(), 3, scale=2.5), np.zeros(9)
    for subset, probability in zip(*subsets(MODEL, 5), strict=True):
        with_beta = MODEL.c * np.linalg.pinv(centred * np.isin(range(5), subset))
        covariance = (
            100
            + centred @ with_beta
            + share[..., None] * (scores @ scores.T)
            + (1 - share[..., None]) * np.eye(len(y))
        )
        solved = np.linalg.inv(covariance) @ y
        mass = np.exp(-0.5 * (solved @ y)[:, None] / sigma**2) / np.sqrt(np.linalg.det(covariance))[:, None]
        mass *= probability * sigma_prior * sigma ** -len(y)
        values = [1, *np.isin(range(5), subset), share, np.log(sigma), (solved @ with_beta[0])[:, None]]
        sums += [(mass * value).sum() for value in values]
    return sums[1:] / sums[0]


def largest_error(model, draws=2500):
    """In standard errors."""
    trace = tiny(y=Continuous(Y), groups=None).sample(model=model, draws=draws, burn_in=400)
    held = trace.draws("selected")[..., None] == np.arange(5)
    first = (trace.draws("beta") * held[..., 0]).sum(axis=2)
    values = np.dstack(
        [held.any(axis=2), trace.draws("background_variance"), np.log(trace.draws("sigma")), first]
    )
    batches = values.reshape(50, -1, values.shape[2]).mean(axis=1)
    return np.max(np.abs(batches.mean(axis=0) - enumerated()) / stats.sem(batches))


def test_a_continuous_outcome_matches_enumeration():
    assert largest_error(MODEL) < 4


def test_a_wrong_target_is_caught():
    assert largest_error(replace(MODEL, c=14)) > 4


def test_a_shortlist_alone_matches_enumeration_and_a_wrong_target_is_caught(monkeypatch):
    shortlist_alone(monkeypatch, range(5))
    assert largest_error(MODEL, 10000) < 4
    assert largest_error(replace(MODEL, c=14), 10000) > 4
