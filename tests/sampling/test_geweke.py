"""Geweke's (2004) test: drawing y given the parameters, then sampling given y, must preserve the prior.

Many short chains each start from an exact draw of the prior. They are independent, so the change in any
statistic from start to end has a mean of 0 and a standard error that needs no estimate of autocorrelation.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

from fastbvs import (
    Adaptive,
    Background,
    Baragatti,
    Bernoulli,
    BetaBinomial,
    HalfCauchy,
    HalfT,
    HyperG,
    InverseWishart,
    Lee,
    Model,
    ZellnerSiow,
)
from fastbvs.kernels.likelihoods.probit import Probit
from fastbvs.kernels.state import ScalePrior
from fastbvs.model.design import build_design, complete_model, with_background
from fastbvs.sampling.chain import kernel_inputs
from fastbvs.sampling.engine import advance, build_engine, first_checkpoint
from fastbvs.sampling.methods import buffers
from tests.oracles import beta_covariance, c_quantile, subsets, tiny, variance_quantile

CHAINS, ROUNDS, ITERATIONS, LIMIT = 600, 2, 24, 4.0
CROSSED = tiny(n=12, groups=pd.DataFrame({"a": np.arange(12) % 2, "b": np.arange(12) % 3}))
NESTED = tiny(
    n=12,
    groups=pd.DataFrame({"a": np.arange(12) // 6, "b": np.arange(12) // 3, "c": np.arange(12) % 3}),
    covariates=np.arange(12.0)[:, None] ** 2,
    random_design=np.random.default_rng(1).normal(size=(12, 3)),
)
SCALE = 2 * np.eye(5) + 1
CASES = {
    "diagonal": (CROSSED, Model(2, c=10)),
    "block": (CROSSED, Model(Bernoulli(0.4), c=10, variance=InverseWishart(5, SCALE))),
    "general": (CROSSED, Model(BetaBinomial(), c=10, variance=InverseWishart(7, SCALE, "general"))),
    "wide": (NESTED, Model(Bernoulli(0.4), c=HyperG(3), variance=HalfT(3, 0.8))),
    "cauchy": (CROSSED, Model(Bernoulli(0.4), c=ZellnerSiow(), variance=HalfCauchy(), intercept=False)),
    "ridge": (CROSSED, Model(Bernoulli(0.5), c=ZellnerSiow(), ridge=0.5)),
}
WITH_BACKGROUND = {
    "background": (CROSSED, Model.recommended(c=10)),
    "background, recommended": (CROSSED, Model.recommended()),
    "background, wide": (NESTED, Model(2, c=HyperG(3), variance=HalfT(3, 0.8), background=Background(3, 2))),
    "background, block": (CROSSED, replace(CASES["block"][1], background=Background(2))),
}
SAMPLERS = {"adaptive": Adaptive(), "baragatti": Baragatti(2, 5), "lee": Lee()}


def draw_covariance(prior, sizes, rng):
    if not isinstance(prior, InverseWishart):
        return np.diag(np.repeat(variance_quantile(prior, rng.random(len(sizes))), sizes))
    bounds = np.cumsum([0, *sizes] if prior.structure == "block" else [0, sum(sizes)])
    parts = [np.array(prior.scale)[a:b, a:b] for a, b in pairwise(bounds)]
    return linalg.block_diag(*(stats.invwishart.rvs(prior.df, part, random_state=rng) for part in parts))


class Experiment:
    def __init__(self, case, sampler, modes=(), outcome=None):
        data, self.model = (CASES | WITH_BACKGROUND)[case]
        design, columns = build_design(
            data.X, outcome or data.y, data.groups, data.covariates, data.random_design, self.model.intercept
        )
        design = with_background(design, columns, self.model)
        self.scores = design.background.scores if design.rank else None
        model = complete_model(self.model, design)
        engine = build_engine(design, columns, model, SAMPLERS[sampler], 0, modes)
        # Under N(0, 10²) the intercept would nearly always give every sample the same class.
        self.engine = self.changed(engine, fixed_precision=1.0)
        self.n, self.lengths, self.sizes = len(data.y), design.scaling.length, np.diff(design.bounds)
        self.X = data.X - data.X.mean(axis=0) * self.model.intercept
        W = np.zeros((self.n, 0)) if data.covariates is None else stats.zscore(data.covariates)
        self.F = np.hstack([np.ones((self.n, int(self.model.intercept))), W, *data.blocks])
        self.subsets, self.rng = subsets(self.model, 5), np.random.default_rng(2)
        self.blank = first_checkpoint(self.engine, 0, 0)

    @staticmethod
    def changed(engine, **changes):
        return replace(
            engine, problem=engine.problem._replace(prior=engine.problem.prior._replace(**changes))
        )

    def from_prior(self):
        rng, state = self.rng, {name: array.copy() for name, array in self.blank.items()}
        subset = self.subsets[0][rng.choice(len(self.subsets[0]), p=self.subsets[1])]
        state["c"][:], state["size"][:] = c_quantile(self.model.c, self.n, rng.random()), len(subset)
        if subset:
            beta = np.linalg.cholesky(beta_covariance(self.X[:, subset], state["c"], self.model.ridge)[0])
            beta = beta @ rng.normal(size=len(subset))
            state["selected"][: len(subset)], state["beta"][: len(subset)] = (
                subset,
                beta * self.lengths[subset],
            )
        D = draw_covariance(self.model.variance, self.sizes, rng)
        fixed = rng.normal(size=self.F.shape[1] - len(D))
        state["effects"][:] = np.append(fixed, np.linalg.cholesky(D) @ rng.normal(size=len(D)))
        state["variance"][:] = [part.mean() for part in np.split(np.diag(D), np.cumsum(self.sizes)[:-1])]
        if state["covariance"].size:
            state["covariance"][:], state["precision"][:] = D, np.linalg.inv(D)
        if self.model.background:
            state["absorbed_ratio"][:], rank = (
                variance_quantile(self.model.background.prior, rng.random()),
                self.scores.shape[1],
            )
            state["absorbed_coefficients"][:rank] = np.sqrt(1 - self.noise(state) ** 2) * rng.normal(
                size=rank
            )
            # As if burn-in had learned them: any values must do.
            state["absorbed_mean_eta"][: self.n], state["absorbed_mean_gradient"][:rank] = (
                np.cos(range(self.n)),
                0.7,
            )
            if self.model.variable_size:
                state["absorbed_trades"][:, 0] = 1, -0.8, 0.5, 2.5
        state["generator"] = np.random.SFC64(rng.integers(2**62)).state["state"]["state"]
        return state

    @staticmethod
    def noise(state):
        return (1 + state.get("absorbed_ratio", [0])[0]) ** -0.5

    def parts(self, state):
        subset, g = state["selected"][: state["size"][0]], np.zeros(self.n)
        if self.model.background:
            rank = self.scores.shape[1]
            g = self.scores @ (state["absorbed_coefficients"][:rank] @ state["absorbed_rotation"][:, :rank])
        fit = self.X[:, subset] / self.lengths[subset] @ state["beta"][: len(subset)]
        return fit, self.F @ state["effects"], g

    def observe(self, state):
        """The kernels' likelihood for the outcomes that the state's L gives."""
        return Probit(np.sign(state["latent"]).astype(np.float32))

    def of_likelihood(self, state, probit, eta):
        return [special.log_ndtr(probit.sign[: self.n] * eta / self.noise(state)).sum()]

    def statistics(self, state, likelihood):
        (fit, effects, g), noise = self.parts(state), self.noise(state)
        held = np.isin(range(5), state["selected"][: state["size"][0]])
        squares = 1e-3 + np.array([fit @ fit, effects @ effects, g @ g])
        scales = np.log([*state["variance"], state["c"][0], *squares, noise])
        own = self.of_likelihood(state, likelihood, fit + effects + g)
        theta, D = np.tanh([*state["effects"], *g[:3], fit @ g]), np.tanh(state["covariance"] / 2)
        return np.concatenate([held, [held.sum(), *own], scales, theta, theta**2, D.ravel()])

    def largest_z(self):
        changes = []
        for _ in range(CHAINS):
            state, change = self.from_prior(), 0
            for _ in range(ROUNDS):
                state["latent"][: self.n] = sum(self.parts(state)) + self.rng.normal(
                    0, self.noise(state), self.n
                )
                task = self.engine.problem._replace(likelihood=self.observe(state))
                before = self.statistics(state, task.likelihood)
                state, _ = advance(replace(self.engine, problem=task), state, ITERATIONS)
                change = change + self.statistics(state, task.likelihood) - before
            changes.append(change)
        spread = np.std(changes, axis=0)
        return np.abs(np.mean(changes, axis=0)[spread > 0] / spread[spread > 0]).max() * np.sqrt(CHAINS)


@pytest.fixture(autouse=True)
def few_joint_effects(monkeypatch):
    """Treat the larger groupings of "wide" as one treats hundreds of levels."""
    monkeypatch.setattr(kernel_inputs, "MOST_JOINT", 5)
    monkeypatch.setattr(buffers, "MOST_SHARED", 5)


@pytest.mark.parametrize(
    ("case", "sampler"),
    [
        (case, name)
        for case, (_, model) in CASES.items()
        for name in SAMPLERS
        if name != "lee" or model.variable_size
    ],
)
def test_the_prior_is_preserved(case, sampler, few_candidates):
    assert Experiment(case, sampler).largest_z() < LIMIT


@pytest.mark.parametrize(
    ("case", "sampler", "fault"),
    [
        ("diagonal", "baragatti", {"variance": ScalePrior(2.5, 3.0, 0.0)}),
        ("diagonal", "adaptive", {"variance": ScalePrior(2.5, 3.0, 0.0)}),
        ("block", "lee", {"wishart_df": np.array([4.0, 4.0])}),  # m in place of the posterior's m + 1
        ("general", "adaptive", {"wishart_df": np.array([6.0])}),
        ("wide", "adaptive", {"c": ScalePrior(0.75, 1.0, 1.0)}),
        ("ridge", "baragatti", {"c": ScalePrior(0.5, 2.0, 0.0)}),
    ],
)
def test_a_wrong_conditional_is_caught(case, sampler, fault):
    experiment = Experiment(case, sampler)
    experiment.engine = experiment.changed(experiment.engine, **fault)
    assert experiment.largest_z() > LIMIT


@pytest.mark.parametrize("case", WITH_BACKGROUND)
def test_the_prior_is_preserved_with_a_background(case, few_candidates):
    assert Experiment(case, "adaptive").largest_z() < LIMIT


@pytest.mark.parametrize("case", ["general", "background, block"])
def test_the_prior_is_preserved_where_correlated_levels_are_absorbed(case, few_candidates, monkeypatch):
    monkeypatch.setattr(buffers, "MOST_SHARED", 0)
    assert Experiment(case, "adaptive").largest_z() < LIMIT


def test_a_wrong_move_of_the_backgrounds_variance_is_caught():
    experiment = Experiment("background", "adaptive")
    method = replace(experiment.engine.method, prior=ScalePrior(1.5, 3.0, 1.0))  # without the Jacobian of τ²
    experiment.engine = replace(experiment.engine, method=method)
    assert experiment.largest_z() > LIMIT


def test_a_curvature_that_follows_c_preserves_the_prior(few_candidates):
    experiment = Experiment("cauchy", "adaptive")
    experiment.blank["follows_c"][:] = True
    assert experiment.largest_z() < LIMIT
