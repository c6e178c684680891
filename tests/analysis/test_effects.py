"""Effects, against what R 4 gives with limma 3.54 and survival 3.5 for the same numbers."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import Survival
from fastbvs.analysis import markers, study_effects
from fastbvs.analysis.association.moderation import variance_prior
from fastbvs.data import DataOptions, Recipe
from fastbvs.discovery import Settings, discover
from fastbvs.outcomes.hazards import log_rank
from tests.analysis.test_markers import Data
from tests.data.files import frame, save_study

N = 72
STUDY = np.repeat(["a", "b", "c"], N // 3)
QUICK = {"validate": False, "seed": 1, "progress": False, "sampler": fastbvs.Adaptive(0.05)}


def wave(k, count=N):
    """Numbers that look random, and that R computes alike."""
    return np.sin(k * np.arange(1.0, count + 1) ** 2)


AGE = 50 + 10 * wave(1)
Y = (wave(2) + (AGE - 50) / 20 > 0) * 1
TIME, EVENT = np.ceil(8 * np.exp(wave(3) - (AGE - 50) / 20)), wave(4) < 0.6  # with many ties
X = pd.DataFrame(
    {"weak": 8 + wave(5), "class": 6 + 4 * Y + wave(6) + AGE / 20, "time": 9 - 2 * np.log(TIME) + wave(7)}
)
X = X.mul(np.repeat([1, 2, 1], N // 3), axis=0)


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [(None, [0.495603, 6.24578, 0.762135]), ({"age": AGE}, [0.423707, 6.06407, -0.269813])],
)
def test_fold_changes_are_limmas_although_the_model_has_standardised(covariates, expected):
    genes = fastbvs.discover(X, Y, STUDY, covariates=covariates, **QUICK).genes().loc[X.columns]
    assert genes["log_fold_change"].tolist() == pytest.approx(expected, rel=1e-4)
    assert genes["mean"].tolist() == pytest.approx([10.6725, 13.6903, 6.32096], rel=1e-4)


@pytest.mark.parametrize(
    ("covariates", "expected"),
    [
        (None, [[1.0119, 0.74837, 1.3684], [9.8253, 5.1066, 18.904]]),
        ({"age": AGE}, [[0.91697, 0.67448, 1.2466], [9.3738, 4.8541, 18.102]]),
    ],
)
def test_hazard_ratios_are_those_of_stratified_coxph(covariates, expected):
    table = markers(Data(X, Survival(TIME, EVENT), STUDY, covariates)).loc[["weak", "time"]]
    np.testing.assert_allclose(table.filter(like="hazard_ratio"), expected, rtol=3e-3)


def test_a_studys_effect_is_what_that_study_alone_gives():
    own, outcome = STUDY == "b", Survival(TIME, EVENT)
    alone = markers(Data(X[own], outcome.take(np.flatnonzero(own)), None, {"age": AGE[own]}))["effect"]
    effects = study_effects(Data(X, outcome, STUDY, {"age": AGE}), X.columns)["effect"][:, "b"]
    np.testing.assert_allclose(effects, alone[effects.index], rtol=1e-3)


def test_the_log_rank_test_is_survdiffs():
    risk = (X["time"] > X["time"].groupby(STUDY).transform("mean")).to_numpy() * 1 + (AGE > 55)
    assert log_rank(TIME, EVENT, np.arange(N) % 3, STUDY) == pytest.approx(0.2040967)
    assert log_rank(TIME, EVENT, risk, STUDY) == pytest.approx(1.155433e-10, rel=1e-5)


def test_the_prior_of_the_variances_is_limmas():
    variances = np.exp(2 * wave(3, 200) + wave(1, 200))
    prior, freedom = variance_prior(variances, np.full(200, 6.0), np.zeros(200))
    assert (prior[0], freedom) == pytest.approx((0.5379008, 1.678474))


@pytest.mark.parametrize("standardize", [True, False])
def test_a_tamed_value_counts_in_the_effect_as_it_was_measured(tmp_path, standardize):
    values = frame(N, 30, sd=0.3) + np.arange(30) % 10
    values.iloc[5, 0] += 4
    found = fastbvs.discover(values, Y, STUDY, standardize=standardize, out=tmp_path, **QUICK)
    trace = fastbvs.open_trace(tmp_path / "run.h5")
    assert trace.design.taken_off[5, 0] > 1
    design = np.column_stack([Y, pd.get_dummies(STUDY)]).astype(float)
    expected = np.linalg.lstsq(design, values)[0][0]
    for table in (found.genes(), markers(trace)):
        np.testing.assert_allclose(table["log_fold_change"][values.columns], expected, atol=1e-5)


@pytest.mark.parametrize("pairs", [False, True])
def test_a_few_samples_have_markers_where_the_classes_lie_far_apart(pairs):
    rng, y = np.random.default_rng(0), np.arange(8) % 2
    values = rng.normal(8, 0.3, (8, 2000)) + pairs * rng.normal(size=(4, 2000)).repeat(2, axis=0)
    values[:, :40] += 2.5 * y[:, None]
    values[:, 40:240] = np.where(rng.random((8, 200)) < 0.5, 0, values[:, 40:240])  # some split by class
    found = markers(Data(values, y, np.arange(8) // 2 if pairs else None)).query("marker").index.astype(int)
    assert set(range(40)) <= set(found) and len(found) < 48


def test_one_odd_sample_among_few_makes_no_markers():
    """Every gene follows each sample's quality, so a plain t finds thousands whenever the labels do too."""
    rng = np.random.default_rng(0)
    outcomes = [
        markers(
            Data(
                rng.normal(size=(8, 1)) * rng.normal(size=300) + rng.normal(0, 0.3, (8, 300)),
                np.arange(8) % 2,
            )
        )
        for _ in range(100)
    ]
    assert sum(table["marker"].any() for table in outcomes) <= 12


@pytest.mark.parametrize("recipe", [Recipe(), Recipe(log2=True, log_offset=0), Recipe(counts=True)])
def test_a_gene_is_tested_in_the_studies_that_have_it(tmp_path, recipe):
    logs = frame(N, 300, sd=0.5) + np.arange(300) % 5
    logs["g0"] += 2 * Y + AGE / 10 - 5
    values = logs if recipe.changes_nothing else (2**logs).round(0 if recipe.counts else 6)
    files = [
        save_study(
            tmp_path,
            name,
            values[name == STUDY].drop(columns=lacking),
            y=Y[name == STUDY],
            age=AGE[name == STUDY],
        )
        for name, lacking in {"a": [], "b": ["g0", "g1"], "c": ["g1"]}.items()
    ]
    options = DataOptions([sheet for _, sheet in files], "y", covariates="age", recipe=recipe)
    settings = Settings(sampler=fastbvs.Adaptive(0.05), seed=1, validate=False)
    found = discover([matrix for matrix, _ in files], options, tmp_path / "out", settings, progress=False)
    genes, own = found.genes(), STUDY != "b"
    assert genes.loc[["g0", "g1", "g2"], ["studies", "in_every_study"]].to_numpy().tolist() == [
        [2, 0],
        [1, 0],
        [3, 1],
    ]
    assert genes.loc["g0", "marker_rank"] == 1 and "could use the 298 features" in found.text()
    alone = markers(Data(logs[own], Y[own], STUDY[own], {"age": AGE[own]})).loc["g0"]
    for column in ("log_fold_change", "effect"):
        assert genes.loc["g0", column] == pytest.approx(alone[column], rel=0.05 if recipe.counts else 1e-3)


def test_one_table_may_lack_a_gene_in_a_whole_study():
    values = frame(N, 30)
    values.loc[STUDY == "a", "g0"] = np.nan
    assert fastbvs.discover(values, Y, STUDY, **QUICK).genes().loc["g0", "studies"] == 2
