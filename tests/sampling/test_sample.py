"""`sample` as a user meets it: seeds, awkward data, and mistakes."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastbvs
from fastbvs import (
    Adaptive,
    Baragatti,
    Bernoulli,
    BetaBinomial,
    HyperG,
    InputError,
    InverseWishart,
    Lee,
    Model,
)
from fastbvs.sampling.run import driver

RICH = Model(BetaBinomial(1, 30), HyperG(), InverseWishart())
SETTINGS = [
    {"sampler": Adaptive()},
    {"sampler": Adaptive(), "model": RICH},
    {"sampler": Adaptive(), "model": Model(Bernoulli(0.03))},
    {"model": Model.recommended()},
    {"model": Model(4, HyperG()), "groups": np.arange(120) % 40},
    {"sampler": Baragatti(5, 40)},
    {"sampler": Baragatti(2, 40), "model": Model(6, HyperG(), ridge=0.1)},
    {"sampler": Lee(), "model": RICH},
]


@pytest.mark.parametrize("settings", SETTINGS, ids=range(len(SETTINGS)))
def test_draws_depend_on_the_seed_alone(quick, same_draws, settings, tmp_path, monkeypatch):
    first = quick(chains=3, workers=1, **settings)
    monkeypatch.setattr(driver, "BLOCK_SECONDS", 1e-6)
    same_draws(first, quick(chains=3, workers=3, out=tmp_path / "run.h5", **settings))
    same_draws(first.subset(chains=[0]), quick(chains=1, **settings))
    assert not np.array_equal(first.draws("beta"), quick(chains=3, seed=2, **settings).draws("beta"))
    assert not np.array_equal(*first.draws("beta")[:2])


def test_a_random_seed_is_recorded(quick, same_draws):
    trace = quick(seed=None)
    same_draws(trace, quick(seed=trace.settings.seed))
    assert quick(seed=None).settings.seed != trace.settings.seed


def test_arrays_frames_and_sparse_matrices_agree(quick, study, same_draws):
    for X in (study.X.to_numpy(), np.ascontiguousarray(study.X), sparse.csr_array(study.X.to_numpy())):
        same_draws(quick(), quick(X=X, y=study.y.to_numpy()))


def test_the_default_run_finds_the_truth_and_stops_at_its_precision(quick, study):
    trace = quick(draws=None, burn_in=None, chains=4, sampler=Adaptive(0.02))
    assert trace.diagnostics().converged
    assert 0.008 < trace.diagnostics().largest_error <= 0.02
    assert trace.settings.model.size == 12
    assert set(trace.select(top=3)) == set(study.coefficients.index)
    assert (
        np.sign(trace.summary().loc[study.coefficients.index, "coefficient"]) == np.sign(study.coefficients)
    ).all()


def test_reaching_the_cap_is_said(quick):
    with pytest.warns(fastbvs.FastbvsWarning, match="cap of 700 draws.*resume"):
        trace = quick(draws=None, sampler=Adaptive(0.001, max_draws=700))
    assert (trace.n_draws, trace.finished) == (700, True)


def test_baragatti_alone_means_the_settings_of_the_paper(quick):
    trace = quick(sampler=Baragatti(steps=1), draws=None, burn_in=None, chains=1)
    assert (trace.settings.burn_in, trace.n_draws, Baragatti()) == (
        30000,
        30000,
        Baragatti(swaps=5, steps=500),
    )


@pytest.mark.parametrize("sampler", [Adaptive(), Baragatti(2, 100)], ids=str)
def test_constant_features_are_set_aside_and_duplicates_never_meet(quick, study, sampler, caplog):
    best = study.coefficients.index[0]
    X = study.X[study.X.columns[:20].union([best])].assign(flat=3.0, twin=-2 * study.X[best], zero=0.0)
    with caplog.at_level(logging.INFO, "fastbvs"):
        trace = quick(X=X[X.columns[::-1]], sampler=sampler, draws=600)
    assert "Set aside 2 constant features" in caplog.text
    assert trace.selection_counts().index.tolist() == X.columns[::-1].tolist()
    assert trace.summary().loc[["flat", "zero"], ["pip", "mcse"]].eq(0).all(axis=None)
    assert trace.selection_counts()[[best, "twin"]].sum() == 1200


def test_a_strong_signal_is_split_evenly_between_three_near_copies(quick):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 400))
    X[:, 1:3] = X[:, :1] + 1e-3 * rng.normal(size=(300, 2))
    y = 3 * X[:, 0] + rng.normal(size=300) > 0
    trace = quick(X=X, y=y, groups=None, model=Model(3), draws=None, burn_in=None, chains=4)
    assert trace.diagnostics().converged
    np.testing.assert_allclose(trace.inclusion_probabilities()[:3], 1 / 3, atol=0.04)


def test_separable_classes_a_study_of_one_class_and_lone_samples_converge(quick, study):
    y = study.X.iloc[:, 7] > study.X.iloc[:, 7].median()
    groups = np.where(np.arange(120) < 8, np.arange(120), np.where(y & (np.arange(120) % 2), 100, 101))
    trace = quick(y=y, groups=groups, draws=None, burn_in=None, chains=4, sampler=Adaptive(0.02))
    assert trace.diagnostics().converged
    assert trace.select(top=1) == [study.X.columns[7]]


def test_hundreds_of_levels_are_not_drawn_as_one_dense_block(study):
    from fastbvs.model.design import build_design
    from fastbvs.sampling.chain.kernel_inputs import build_problem

    groups = pd.DataFrame({"study": study.groups, "pair": np.arange(120) // 2, "day": np.arange(120) % 50})
    effects = build_problem(*build_design(study.X, study.y, groups, None, None, True), Model(3)).effects
    assert effects.joint.tolist() == [0, 1, 2, 3]
    assert np.diff(effects.wide_starts).tolist() == [60, 50]


def test_covariates_are_reported_on_their_own_scale(quick):
    rng = np.random.default_rng(0)
    covariates = pd.DataFrame({"age": rng.normal(60, 10, 1500), "grade": rng.choice(["low", "high"], 1500)})
    X = rng.normal(8, 2, size=(1500, 6))
    eta = -7 + 0.05 * covariates["age"] + 0.8 * (covariates["grade"] == "low") + 0.45 * X[:, 2]
    y = eta + rng.normal(size=1500) > 0
    trace = quick(X=X, y=y, groups=None, covariates=covariates, model=Model(1, c=1e4), draws=400)
    fit = fastbvs.fit_probit_mixed(trace.design.coding.encode(covariates, y.index).assign(x2=X[:, 2]), y)
    means = [
        trace.draws("intercept").mean(),
        *trace.draws("covariate_effects").mean((0, 1)),
        trace.draws("beta").mean(),
    ]
    assert trace.design.coding.names == ["age", "grade[low]"]
    assert (np.abs(means - fit.coefficients) < 0.3 * fit.standard_errors).all()


def test_swaps_are_lowered_until_every_subset_can_be_reached(quick, study):
    model = Model(2, c=1, weights=[1, 1, 0, 1, 1])
    trace = quick(X=study.X.iloc[:, :5], model=model, sampler=Baragatti(2, 10), chains=1, draws=300)
    assert trace.settings.sampler.swaps == 1
    assert len(np.unique(trace.draws("selected")[0], axis=0)) == 6


def test_warnings(quick):
    assert quick(groups=["one"] * 120).draws("random_effects").shape == (2, 60, 1)
    with pytest.warns(fastbvs.FastbvsWarning, match="cap shapes the result"):
        assert quick(model=Model(Bernoulli(0.2, max_size=2))).draws("model_size").max() == 2


def with_value(X, value):
    X = X.astype(type(value))
    X.iloc[4, 7] = value
    return X


AGE = np.arange(120.0)
MISTAKES = [
    (lambda s: {"X": with_value(s.X, np.nan)}, r"NaN \(missing\) for feature 'g0000.*' in sample"),
    (lambda s: {"X": with_value(s.X, np.inf)}, "infinite for feature"),
    (lambda s: {"X": s.X.assign(note="a")}, "not numeric in 'note'"),
    (lambda s: {"X": s.X.iloc[:, [0, 0, 1]]}, "several columns called"),
    (lambda s: {"X": s.X.to_numpy()[0]}, "samples × features"),
    (lambda s: {"X": s.X * 0}, "Every feature"),
    (lambda s: {"X": np.broadcast_to(1.0, (120, 10**10))}, r"need about 8,400\.0 GB of memory"),
    (lambda s: {"draws": 10**12}, "streams them to a file"),
    (lambda s: {"y": s.y * 0}, "exactly two classes"),
    (lambda s: {"y": s.y.where(AGE != 3)}, "y is missing"),
    (lambda s: {"y": s.y[:-1]}, "119 labels for 120 samples"),
    (lambda s: {"groups": s.groups[:5]}, "5 labels for 120 samples"),
    (lambda s: {"model": Model(120)}, "at most 119 features"),
    (lambda s: {"model": Model(150, ridge=1)}, "only 150 features"),
    (lambda s: {"X": s.X.to_numpy()[:, [0, 1] * 4], "model": Model(3)}, "only 2 linearly independent"),
    (lambda s: {"model": Model(Bernoulli(0.1, max_size=130))}, "max_size is 130"),
    (lambda s: {"model": Model(Bernoulli([0.1, 0.2]))}, "2 values for 150 features"),
    (lambda s: {"model": Model(weights={"a": 1})}, "no weight for the features"),
    (lambda s: {"model": Model(variance=InverseWishart(2))}, "for 3 levels give more than 2"),
    (lambda s: {"model": Model(variance=InverseWishart()), "groups": None}, "needs random effects"),
    (lambda s: {"sampler": Lee()}, "Lee sampler cannot be combined with a fixed size"),
    (lambda s: {"sampler": "lee"}, r"give Adaptive\(\)"),
    (lambda s: {"chains": 0}, "chains is 0"),
    (lambda s: {"draws": 1.5}, "draws is 1.5"),
    (lambda s: {"seed": -1}, "seed is -1"),
    (
        lambda s: {"covariates": {"years": AGE, "bmi": AGE**2, "days": 365 * AGE + 1}},
        "'days' is collinear with 'years';",
    ),
    (lambda s: {"covariates": {"age": AGE * 0}}, "'age' are constant"),
    (lambda s: {"covariates": {"age": np.where(AGE == 2, np.nan, AGE)}}, "'age' is missing"),
    (lambda s: {"covariates": {"id": AGE.astype(str)}}, "120 levels"),
    (lambda s: {"random_design": np.ones((7, 2))}, "one row for each of 120"),
]


@pytest.mark.parametrize(("mistake", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistakes_are_named_before_sampling(quick, study, mistake, message, tmp_path):
    settings = mistake(study)
    with pytest.raises(InputError, match=message):
        quick(out=None if "draws" in settings else tmp_path / "run.h5", **settings)
    assert not list(tmp_path.iterdir())
