"""Every sampler and prior against the exact posterior of a tiny problem."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from fastbvs import (
    Adaptive,
    Background,
    Baragatti,
    Bernoulli,
    BetaBinomial,
    HalfCauchy,
    HalfT,
    HyperG,
    InverseGamma,
    Lee,
    Model,
    StudentT,
    ZellnerSiow,
)
from fastbvs.kernels.adaptive.moves.trade import Trades
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.kernels.likelihoods.probit import Probit
from fastbvs.sampling.chain import kernel_inputs
from fastbvs.sampling.chain.kernel_inputs import read_only
from fastbvs.sampling.methods import (
    buffers,
    few_effects,
    given_latent,
    many_effects,
    tuning,
)
from fastbvs.sampling.methods.buffers import to_bytes
from tests.oracles import enumerate_posterior, sampled_means, tiny

BASE = tiny()
NOISE = np.random.default_rng(5).normal(size=(14, 2))


def with_column(column):
    return replace(BASE, X=np.column_stack([BASE.X[:, :4], column]))


CASES = {
    "paper": (BASE, Model(2, intercept=False)),
    "intercept": (BASE, Model(2)),
    "no groups": (replace(BASE, groups=None), Model(3, c=10)),
    "weights": (BASE, Model(2, weights=[1, 4, 0.5, 0, 2])),
    "covariate": (replace(BASE, covariates=50 + 9 * NOISE[:, :1]), Model(2, c=10)),
    "random slope": (
        replace(BASE, groups=None, random_design=NOISE[:, :1] * np.eye(2)[BASE.groups]),
        Model(2),
    ),
    "near twins": (with_column(BASE.X[:, 0] + 1e-3 * NOISE[:, 0]), Model(2, c=20)),
    "duplicates": (with_column(-2 * BASE.X[:, 0]), Model(2, c=20)),
    "collinear": (with_column(BASE.X[:, 0] + BASE.X[:, 1]), Model(Bernoulli(0.5), c=10)),
    "half-cauchy": (BASE, Model(2, variance=HalfCauchy(0.7))),
    "half-t": (BASE, Model(Bernoulli(0.3), c=10, variance=HalfT(4, 2))),
    "bernoulli each": (BASE, Model(Bernoulli([0.1, 0.6, 0.3, 0.0, 0.8]), c=10, variance=InverseGamma(3, 1))),
    "beta-binomial": (BASE, Model(BetaBinomial(1, 2), c=20, intercept=False)),
    "capped": (BASE, Model(BetaBinomial(3, 1, max_size=2), c=10)),
    "ridge": (with_column(-2 * BASE.X[:, 0]), Model(3, ridge=0.5)),
    "ridge, variable": (BASE, Model(Bernoulli(0.4), c=30, ridge=2.0)),
    "ridge, size above n": (tiny(n=4, p=7, y=np.array([0, 1, 1, 0])), Model(5, c=10, ridge=1.0)),
    "ridge, hyper-g": (BASE, Model(Bernoulli(0.4), c=HyperG(3), ridge=0.3)),
    "hyper-g": (BASE, Model(Bernoulli(0.3), c=HyperG(5))),
    "student-t": (BASE, Model(Bernoulli(0.3), c=StudentT(5, 0.8))),
    "zellner-siow": (tiny(y=(NOISE[:, 1] + BASE.X[:, 0] > 0.5).astype(int)), Model(1, c=ZellnerSiow())),
}
LEVELLED = replace(
    BASE, X=BASE.X - pd.DataFrame(BASE.X).groupby(BASE.groups).transform("mean").to_numpy() + 0.4
)
WITH_BACKGROUND = {
    "background": (LEVELLED, Model.recommended(c=10, background=Background(3))),
    "background, recommended": (LEVELLED, Model.recommended(background=Background(3))),
    "background, fixed size": (replace(BASE, groups=None), Model(2, c=10, background=Background(4, scale=2))),
    "background, covariate": (
        replace(LEVELLED, covariates=50 + 9 * NOISE[:, :1]),
        Model(Bernoulli([0.1, 0.6, 0.3, 0.0, 0.8]), c=10, background=Background(2)),
    ),
    "background, ridge, hyper-g": (
        LEVELLED,
        Model(Bernoulli(0.4), c=HyperG(4), ridge=0.3, intercept=False, background=Background(3)),
    ),
    "background, duplicates": (
        replace(with_column(-2 * BASE.X[:, 0]), groups=None),
        Model(Bernoulli(0.4), c=20, background=Background(3)),
    ),
}
SAMPLERS = {"adaptive": (Adaptive(), 20000), "baragatti": (Baragatti(2, 6), 40000), "lee": (Lee(), 40000)}
pytestmark = pytest.mark.filterwarnings("ignore:.*the most allowed")


@cache
def exact(case):
    if case in CASES:
        return enumerate_posterior(*CASES[case])
    # With a covariate as well, the usual number of points leaves the oracle an error of 0.004.
    return enumerate_posterior(*WITH_BACKGROUND[case], 2**18 if "covariate" in case else 2**16, fixed_sd=1)


@pytest.fixture(autouse=True)
def fixed_sd(request, monkeypatch):
    """With a background, the oracle's weights are too uneven under N(0, 10²) for the always-in columns."""
    if "background" in request.node.name:
        monkeypatch.setattr(kernel_inputs, "FIXED_SD", 1)


def largest_error(case, sampler, model=None):
    """As a share of the limit: 0.015 for a PIP, and for any mean 4.5 standard errors plus the oracle's."""
    (data, true_model), (method, draws) = (CASES | WITH_BACKGROUND)[case], SAMPLERS[sampler]
    if (
        sampler == "baragatti" and true_model.size == 2
    ):  # swapping both at once would rarely keep the best one
        method = Baragatti(1, 6)
    means = sampled_means(data.sample(model=model or true_model, sampler=method, draws=draws, burn_in=500))
    errors = {name: np.abs(mean - exact(case)[name]) for name, (mean, _) in means.items()}
    return max(
        errors["pip"].max() / 0.015,
        *(np.max(errors[name] / (4.5 * se + 0.001)) for name, (_, se) in means.items()),
    )


@pytest.mark.parametrize(
    ("case", "sampler"),
    [
        (case, name)
        for case, (_, model) in CASES.items()
        for name in SAMPLERS
        if name != "lee" or model.variable_size
    ],
)
def test_posterior_matches_enumeration(case, sampler):
    assert largest_error(case, sampler) < 1


@pytest.mark.parametrize("case", ["intercept", "weights", "near twins", "bernoulli each", "ridge, variable"])
def test_random_candidates_match_enumeration(case, few_candidates):
    assert largest_error(case, "adaptive") < 1


@pytest.mark.parametrize("case", ["intercept", "near twins", "collinear", "ridge, variable"])
def test_exact_sweeps_alone_match_enumeration(case, few_candidates, monkeypatch):
    monkeypatch.setattr(few_effects, "EXACT_PERIOD", 1)
    assert largest_error(case, "adaptive") < 1


@pytest.mark.parametrize("case", ["intercept", "bernoulli each"])
def test_uneven_visits_matches_enumeration(case, few_candidates, monkeypatch):
    monkeypatch.setattr(tuning, "SETTLED", 1.0)
    assert largest_error(case, "adaptive") < 1


@pytest.fixture
def poor_surrogate(monkeypatch):
    """Surrogate transitions alone, on a copy of the data that has five levels."""
    monkeypatch.setattr(few_effects, "EXACT_PERIOD", 10**6 * few_effects.PERIOD)
    monkeypatch.setattr(few_effects, "LEAST_YIELD", 0)
    monkeypatch.setattr(buffers, "to_bytes", lambda columns: coarsened(columns).astype(np.int8))


def coarsened(columns):
    return 63 * np.rint(to_bytes(columns) / 63)


@pytest.mark.parametrize("case", ["intercept", "covariate", "bernoulli each", "ridge, variable"])
def test_a_poor_surrogate_still_matches_enumeration(case, poor_surrogate):
    assert largest_error(case, "adaptive") < 1


def test_a_sweep_that_is_not_corrected_to_the_data_is_caught(poor_surrogate, monkeypatch):
    honest = few_effects.advance_few_effects

    def uncorrected(problem, *rest):
        columns = problem.data.columns
        columns = (coarsened(columns) * buffers.byte_steps(columns)[:, None]).astype(np.float32)
        honest(read_only(problem._replace(data=problem.data._replace(columns=columns))), *rest)

    monkeypatch.setattr(few_effects, "advance_few_effects", uncorrected)
    assert largest_error("intercept", "adaptive") > 1


@pytest.mark.parametrize("case", WITH_BACKGROUND)
def test_the_background_matches_enumeration(case, few_candidates):
    assert largest_error(case, "adaptive") < 1


@pytest.mark.parametrize(
    "case", ["intercept", "near twins", "half-t", "hyper-g", "random slope", "background"]
)
def test_absorbed_levels_match_enumeration(case, few_candidates, monkeypatch):
    monkeypatch.setattr(buffers, "MOST_SHARED", 0)
    assert largest_error(case, "adaptive") < 1


@pytest.mark.parametrize("background", [Background(3, scale=1.4), Background(2)], ids=str)
def test_a_wrong_background_is_caught(background):
    model = replace(WITH_BACKGROUND["background"][1], background=background)
    assert largest_error("background", "adaptive", model) > 1


def test_a_wrong_t_prior_is_caught():
    assert largest_error("student-t", "adaptive", replace(CASES["student-t"][1], c=StudentT(5, 0.9))) > 1


@pytest.mark.parametrize("case", ["background, covariate", "background, ridge, hyper-g"])
def test_trades_with_the_background_alone_match_enumeration(case, monkeypatch):
    def trade_all(*_):
        features = np.flatnonzero(exact(case)["pip"] > 0).astype(np.int32)
        return Trades(features, *np.outer([-0.8, 0.5, 2.5], np.ones(len(features))))

    monkeypatch.setattr(many_effects, "trades_of", trade_all)
    for name in ("FIRST_MOVES", "LEAST_MOVES", "MOVES_A_FEATURE"):
        monkeypatch.setattr(many_effects, name, 0)
    assert largest_error(case, "adaptive") < 1


@pytest.fixture
def births_alone(monkeypatch):
    """Every feature counts as sparse, some are born more often than others, and nothing else changes γ."""
    honest = many_effects.sparse_of

    def uneven(problem, features, learned):
        pool = np.repeat(np.arange(5, dtype=np.int32), [1, 4, 2, 1, 2])
        return honest(problem, features, learned)._replace(pool=pool, chance=np.bincount(pool) / 10, moves=6)

    monkeypatch.setattr(many_effects, "sparse_of", uneven)
    monkeypatch.setattr(many_effects, "plan_trades", lambda *_: None)
    for name in ("FIRST_MOVES", "LEAST_MOVES", "MOVES_A_FEATURE"):
        monkeypatch.setattr(many_effects, name, 0)
    return uneven


@pytest.mark.parametrize("case", ["background, covariate", "background, ridge, hyper-g"])
def test_births_and_deaths_with_the_background_alone_match_enumeration(case, births_alone):
    assert largest_error(case, "adaptive") < 1


def test_births_beside_a_background_without_their_chances_are_caught(births_alone, monkeypatch):
    monkeypatch.setattr(
        many_effects, "sparse_of", lambda *all: births_alone(*all)._replace(chance=np.full(5, 0.2))
    )
    assert largest_error("background, covariate", "adaptive") > 1


def test_a_background_that_leaves_the_noise_whole_is_caught(monkeypatch):
    honest = many_effects.run_absorbed

    def unit_noise(problem, state, *rest):
        for_noise = Probit(problem.likelihood.sign / np.float32(np.sqrt(1 + state.ratio[0])))
        honest(read_only(problem._replace(likelihood=for_noise)), state, *rest)

    monkeypatch.setattr(many_effects, "run_absorbed", unit_noise)
    assert largest_error("background", "adaptive") > 1


def test_near_twins_split_their_probability():
    pip = exact("near twins")["pip"]
    assert pip[0] > 0.3
    assert pip[0] == pytest.approx(pip[4], abs=0.03)


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize(
    "change", [{"c": 20}, {"size": Bernoulli(0.36)}, {"variance": HalfT(4, 1.4)}], ids=str
)
def test_a_wrong_target_is_caught(sampler, change):
    assert largest_error("half-t", sampler, replace(CASES["half-t"][1], **change)) > 1


def test_a_move_without_its_hastings_correction_is_caught(monkeypatch, few_candidates):
    honest = few_effects.tuning_of

    def uncorrected(memory):
        tuning = honest(memory)
        tuning.constants[:, MULTIPLICITY] = 1
        return tuning

    monkeypatch.setattr(few_effects, "tuning_of", uncorrected)
    assert largest_error("intercept", "adaptive") > 1


@pytest.mark.parametrize("sampler", ["baragatti", "lee"])
def test_a_screen_that_rejects_good_moves_is_caught(monkeypatch, sampler):
    honest = given_latent.GivenLatent.compact
    monkeypatch.setattr(given_latent.GivenLatent, "compact", lambda *arguments: honest(*arguments) // 2)
    assert largest_error("half-t", sampler) > 1
