import logging

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import fastbvs
from fastbvs import InputError
from fastbvs.trace import averaging
from tests.prediction.cohort import QUICK, arrays, cohort


def linear_predictors(trace, X, covariates=None):
    """Draws × samples, without the random effects, one draw at a time."""
    flat = {name: np.concatenate(trace.draws(name)) for name in trace.variables}
    values = np.asarray(X)
    eta = np.array(
        [values[:, s[s >= 0]] @ b[s >= 0] for s, b in zip(flat["selected"], flat["beta"], strict=True)]
    )
    if "intercept" in flat:
        eta += flat["intercept"][:, None]
    if covariates is not None:
        eta += flat["covariate_effects"] @ covariates.T
    return eta, flat


@pytest.fixture(scope="module")
def case():
    X, sheet, trace = arrays()
    X, sheet = X[::20], sheet[::20]
    eta, flat = linear_predictors(trace, X, np.column_stack([sheet["age"], sheet["sex"] == "m"]))
    return X, sheet, trace, eta, flat


def test_a_known_group_uses_its_effect(case):
    X, sheet, trace, eta, flat = case
    level = pd.Index(["north", "south", "west"]).get_indexer(sheet["study"])
    expected = ndtr(eta + flat["random_effects"][:, level]).mean(axis=0)
    assert trace.predict_proba(X, sheet["study"], sheet) == pytest.approx(expected)
    assert trace.predict_proba(X, sheet["study"].str.upper(), sheet) == pytest.approx(expected)


def test_credible_intervals_are_quantiles_of_the_draws(case, monkeypatch):
    X, sheet, trace, eta, flat = case
    monkeypatch.setattr(averaging, "_QUANTILE_ENTRIES", 4 * len(eta))
    eta = eta + flat["random_effects"][:, [0]]
    table, limits = (
        trace.predict_intervals(X, "north", sheet, level=0.8),
        np.quantile(eta, [0.1, 0.9], axis=0),
    )
    expected = np.column_stack([ndtr(eta).mean(axis=0), *ndtr(limits), eta.mean(axis=0), *limits])
    assert table.to_numpy() == pytest.approx(expected)
    assert table.index.equals(X.index)


def test_the_interval_of_a_new_study_holds_its_unknown_effect(case):
    X, sheet, trace, eta, flat = case
    table = trace.predict_intervals(X, "east", sheet, level=0.8)
    below = ndtr((table["probit_upper"].to_numpy() - eta) / np.sqrt(flat["variance"])).mean(axis=0)
    assert below == pytest.approx(0.9, abs=3 * np.sqrt(0.9 * 0.1 / len(eta)))
    assert table["probability"].to_numpy() == pytest.approx(trace.predict_proba(X, "east", sheet))
    pd.testing.assert_frame_equal(trace.predict_intervals(X[2:3], "east", sheet[2:3], level=0.8), table[2:3])


def test_an_unknown_effect_is_integrated_out_or_zero(case, caplog):
    X, sheet, trace, eta, flat = case
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    integrals = (
        ndtr(eta[:, :, None] + np.sqrt(flat["variance"])[:, :, None] * nodes) @ weights / weights.sum()
    )
    with caplog.at_level(logging.INFO, "fastbvs"):
        for groups in (None, "east", [None] * len(X)):
            assert trace.predict_proba(X, groups, sheet) == pytest.approx(integrals.mean(axis=0), abs=1e-4)
    assert "has not seen study 'east'" in caplog.text
    assert trace.predict_proba(X, "east", sheet, unknown="zero") == pytest.approx(ndtr(eta).mean(axis=0))


def test_features_are_matched_by_name_or_in_an_array_by_position(case):
    X, sheet, trace, *_ = case
    expected = trace.predict_proba(X, "west", sheet)
    shuffled = X.iloc[:, ::-1].assign(other=np.nan)
    assert trace.predict_proba(shuffled, "west", sheet) == pytest.approx(expected)
    assert trace.predict_proba(X.to_numpy(), "west", sheet) == pytest.approx(expected)
    for patient in (X[:1], X.iloc[0], X.to_numpy()[0]):
        assert trace.predict_proba(patient, "west", sheet[:1]) == pytest.approx(expected[:1])


def test_mistakes_are_named(case):
    X, sheet, trace, *_ = case
    for arguments, message in [
        ((X.drop(columns=["G0", "G1"]), None, sheet), "lacks 2 .*'G0', 'G1'"),
        ((X.to_numpy()[:, 1:], None, sheet), "11 columns"),
        ((X.assign(G0=X["G0"].shift()), None, sheet), "missing or infinite values in 'G0'"),
        ((X[:0], None, sheet[:0]), "no samples"),
        ((X, None, None), "covariates 'age', 'sex'"),
        ((X, sheet[["study", "sex"]], sheet), "no grouping 'sex'"),
        ((X, ["west"], sheet), "1 labels for 9 samples"),
    ]:
        with pytest.raises(InputError, match=message):
            trace.predict_proba(*arguments)
    with pytest.raises(InputError, match="unknown is 'drop'"):
        trace.predict_proba(X, None, sheet, unknown="drop")


@pytest.mark.parametrize("intercept", [True, False])
def test_a_variable_size_with_two_groupings_and_a_random_design(intercept):
    X, sheet, _ = arrays()
    X = X.assign(G2=1.0) + 3  # uncentred, and with a constant feature that shifts the positions
    slopes = pd.DataFrame({"a": X["G5"] - 3, "b": X["G6"] - 3})
    trace = fastbvs.sample(
        *(X, sheet["status"] == "well", sheet[["study", "sex"]]),
        random_design=slopes,
        model=fastbvs.Model(fastbvs.Bernoulli(0.2), intercept=intercept),
        seed=2,
        progress=False,
        **QUICK,
    )
    eta, flat = linear_predictors(trace, X[:5])
    effects, variance = flat["random_effects"], flat["variance"]
    eta += effects[:, [1]] + effects[:, 5:] @ slopes[:5].to_numpy().T
    south = pd.DataFrame({"study": ["south"] * 5})
    p = trace.predict_proba(X[:5], south, random_design=slopes[["b", "a"]][:5])
    assert p == pytest.approx(ndtr(eta / np.sqrt(1 + variance[:, [1]])).mean(axis=0))
    with pytest.raises(InputError, match="random design 'Z'"):
        trace.predict_proba(X[:5], south)


def test_training_predictions_agree_with_the_sampler_s_own_likelihood():
    X, sheet, trace = arrays()
    last = trace.subset(burn_in=trace.n_draws - 1, chains=[0])
    p = last.predict_proba(X, sheet["study"], sheet)
    log_likelihood = np.log(np.where(sheet["status"] == "relapse", p, 1 - p)).sum()
    assert log_likelihood == pytest.approx(last.draws("total_log_likelihood").item(), abs=1e-3)


def test_the_background_is_part_of_the_average():
    """On studies that differ in level, against the model's formula with one draw at a time."""
    X, sheet = cohort(each=30)
    trace = fastbvs.sample(
        X, sheet["status"], sheet["study"], model=fastbvs.Model.recommended(), seed=1, progress=False, **QUICK
    )
    eta, flat = linear_predictors(trace, X)
    components, effects, noise = (
        trace.design.background,
        flat["background_effects"],
        1 - flat["background_variance"][:, None],
    )
    level = pd.Index(["north", "south", "west"]).get_indexer(sheet["study"])
    eta += effects @ components.scores.T
    known = ndtr((eta + flat["random_effects"][:, level]) / np.sqrt(noise)).mean(axis=0)
    assert trace.predict_proba(X, sheet["study"]) == pytest.approx(known, abs=1e-4)
    shifts = effects @ components.offsets.T
    variance = noise + flat["variance"] + (shifts**2).mean(axis=1, keepdims=True)
    new = ndtr((eta + shifts[:, level]) / np.sqrt(variance)).mean(axis=0)
    assert trace.predict_proba(X, "east") == pytest.approx(new, abs=1e-4)
    signature = fastbvs.fit_signature(trace, 12, one_sample=False)
    assert np.abs(signature.predict_proba(X, sheet["study"]) - known).mean() < 0.03
