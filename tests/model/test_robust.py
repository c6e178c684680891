"""No one sample decides the result: the learned scale, lone values and copies."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fastbvs
from bench.outliers import early_death, heavy_tails, wrong_cell
from fastbvs.data import Recipe
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.model.latent_scale import learn_scale
from fastbvs.outcomes import Forecast

SHORT = {"draws": 400, "chains": 2, "seed": 1, "workers": 1, "progress": False}


def scale_of(values, observed=None, study=None):
    observed = np.ones(len(values), bool) if observed is None else observed
    return learn_scale(values, observed, study_numbers(study, len(values)))


def test_one_study_gets_the_normal_scores_of_its_ranks():
    values = np.random.default_rng(0).exponential(size=80).round(1)
    scores = stats.norm.ppf((stats.rankdata(values) - 0.5) / 80)
    assert np.corrcoef(scale_of(values).latent, scores)[0, 1] == pytest.approx(1, abs=1e-8)


def test_censored_times_get_the_scores_of_their_kaplan_meier_curve():
    rng = np.random.default_rng(0)
    time, event = rng.weibull(0.7, 90), rng.random(90) < 0.6
    event[time.argmin()] = True
    curve = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).cdf.evaluate
    below = np.where(event, (curve(time) + curve(time * (1 - 1e-12))) / 2, curve(time))
    latent = scale_of(np.log(time), event).latent
    assert np.corrcoef(latent, stats.norm.ppf(below))[0, 1] == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("shift", [0, 4])
def test_a_normal_outcome_keeps_its_values_however_far_its_studies_lie_apart(shift):
    study = np.arange(900) % 3
    values = 50 + 10 * (np.random.default_rng(0).standard_normal(900) + shift * study)
    changes = scale_of(values, study=study).latent - values
    assert max(changes[study == each].std() for each in range(3)) < 1.5


def test_a_forecast_on_knots_is_the_distribution_that_they_describe():
    latent = np.linspace(-8, 8, 801)
    knots = np.array([np.exp(latent), latent])
    forecast = Forecast(np.array([0.3, -1.0]), np.array([0.5, 0.8]), knots=knots)
    law, values = stats.lognorm(forecast.sd, scale=np.exp(forecast.mean)), np.array([2.0, 0.1])
    assert forecast.expected_value() == pytest.approx(law.mean(), rel=1e-3)
    assert forecast.quantile(0.975) == pytest.approx(law.ppf(0.975), rel=1e-3)
    assert fastbvs.Continuous(values).log_density(forecast) == pytest.approx(law.logpdf(values), abs=0.02)
    straight = Forecast(np.array([7.0]), np.array([2.0]))
    joined = Forecast.join([straight, forecast])
    assert joined.expected_value() == pytest.approx([7, *forecast.expected_value()])
    assert joined.take(np.array([2])).quantile(0.1) == pytest.approx(forecast.quantile(0.1)[1])


def test_a_skewed_outcome_is_predicted_in_its_own_unit_with_honest_intervals(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((1300, 10))
    y = np.exp(X[:, 0] + 0.5 * rng.standard_normal(1300))
    fastbvs.sample(X[:300], fastbvs.Continuous(y[:300]), out=tmp_path / "run.h5", **SHORT)
    trace = fastbvs.open_trace(tmp_path / "run.h5")
    fastbvs.fit_signature(trace, 1, one_sample=False).save(tmp_path / "signature.json")
    for model in (trace, fastbvs.load_signature(tmp_path / "signature.json")):
        table = model.predict(X[300:])
        assert np.median(table["prediction"] / np.exp(X[300:, 0] + 0.125)) == pytest.approx(1, abs=0.12)
        for half in (X[300:, 0] < 0, X[300:, 0] > 0):
            held = table["lower"].lt(y[300:]) & table["upper"].gt(y[300:])
            assert held[half].mean() == pytest.approx(0.95, abs=0.04)


def test_a_cured_fraction_is_predicted():
    rng = np.random.default_rng(0)
    X, time = rng.standard_normal((400, 5)), np.where(np.arange(400) % 2, rng.exponential(1, 400), np.inf)
    trace = fastbvs.sample(X, fastbvs.Survival(time.clip(0, 30), time < 30), **SHORT)
    table = trace.predict(X, times=[0.1, 3, 29]).mean()
    assert table[["surviving[0.1]", "surviving[3]"]].tolist() == pytest.approx([0.95, 0.525], abs=0.04)
    assert table["surviving[29]"] > 0.4  # a log-normal curve would have fallen to a third


@pytest.mark.parametrize("scenario", [early_death, heavy_tails])
def test_one_extreme_outcome_selects_no_gene(scenario):
    found = {True: 0, False: 0}
    for seed in range(4):
        X, y, _, _ = scenario(seed)
        for robust in found:
            trace = fastbvs.sample(X, y, model=fastbvs.Model.recommended(robust=robust), **SHORT)
            found[robust] += trace.inclusion_probabilities().max() > 0.8
    assert found[True] == 0 < found[False]


@pytest.mark.parametrize("standardize", [False, True])
def test_one_wrong_cell_is_named_and_hands_no_bystander_the_signal(standardize):
    X, y, study, _ = wrong_cell(0)
    with pytest.warns(fastbvs.FastbvsWarning, match=f"'G0' in sample '{X['G0'].idxmax()}' is .* beyond"):
        found = fastbvs.discover(X, y, study, validate=False, standardize=standardize, seed=1, progress=False)
    assert found.findings.selected == ["G0"]


def test_lone_values_are_tamed_and_a_pattern_is_not():
    rows = np.random.default_rng(0).uniform(-1, 1, (5, 200)) + 10 * (np.arange(200) % 2)
    rows[0, 0], rows[1, 0], rows[2, [0, 2, 4]], rows[3, [0, 1]] = 4, 40, 40, (np.nan, -30)
    tamed, lone = rows.copy(), LoneValues(np.arange(200) % 2)
    lone.tame(tamed)
    assert np.argwhere(~np.isclose(tamed, rows, equal_nan=True)).tolist() == [[0, 0], [1, 0], [3, 1]]
    assert tamed[0, 0] == pytest.approx(1, abs=0.25)  # the body's edge
    assert (tamed[1, 0], tamed[3, 1]) == pytest.approx((np.median(rows[1, ::2]), np.median(rows[3, 1::2])))


@pytest.mark.parametrize("n", [12, 40, 500])
def test_normal_features_are_hardly_ever_tamed(n):
    rows, lone = np.random.default_rng(0).standard_normal((2000, n)), LoneValues(np.zeros(n, int))
    lone.tame(rows)
    assert lone.count <= 20


def test_a_wrong_cell_does_not_set_the_scale_of_its_study():
    X, _, study, _ = wrong_cell(0)
    with pytest.warns(fastbvs.FastbvsWarning, match="G0"):
        preparation = Recipe(standardize="within-group").fit(X, study)
    assert max(profile["scale"][0] for profile in preparation.profiles.values()) < 1.2


def test_copies_count_once():
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.standard_normal((40, 300))).add_prefix("G"), np.arange(40) % 2
    thrice = pd.concat([X] * 3, ignore_index=True) + 0.01 * rng.standard_normal((120, 300)) * (
        np.arange(120)[:, None] >= 40
    )
    with pytest.warns(fastbvs.FastbvsWarning, match="look like the same sample"):
        trace = fastbvs.sample(thrice, np.tile(y, 3), **SHORT)
    alone = fastbvs.sample(X, y, **SHORT)
    pd.testing.assert_series_equal(trace.inclusion_probabilities(), alone.inclusion_probabilities())
    assert fastbvs.fit_signature(trace, raw=thrice).features == fastbvs.fit_signature(alone, raw=X).features


@pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
def test_a_copy_stays_in_another_class_or_under_its_patient():
    rng = np.random.default_rng(0)
    X = np.tile(rng.standard_normal((30, 300)), (2, 1)) + 0.05 * rng.standard_normal((60, 300))
    short = SHORT | {"draws": 5, "burn_in": 5}
    assert len(fastbvs.sample(X, np.arange(60) // 30, **short).design.samples) == 60
    assert len(fastbvs.sample(X, np.arange(60) % 2, np.arange(60) % 30, **short).design.samples) == 60
