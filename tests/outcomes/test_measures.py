"""Each outcome's likelihood, predictions and figures, against sums written out in full or SciPy's."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from sklearn.metrics import r2_score, roc_auc_score

from fastbvs.outcomes import Binary, Continuous, Forecast, Ordered, Sampled, Survival, restore_outcome
from fastbvs.outcomes.hazards import STEEPEST, Cox, kaplan_meier
from fastbvs.report.words.kinds import wording

rng = np.random.default_rng(0)
N = 60
SCORE = rng.standard_normal(N).round(1)
LATENT = SCORE + rng.standard_normal(N)
TIME, EVENT = np.ceil(4 * np.exp(LATENT)), rng.random(N) < 0.7
OUTCOMES = {
    "binary": Binary((LATENT > 0).astype(np.int8), ("no", "yes")),
    "survival": Survival(TIME, EVENT),
    "continuous": Continuous(LATENT),
    "ordered": Ordered(np.array(["low", "mid", "high"])[np.digitize(LATENT, [0, 1])], ["low", "mid", "high"]),
}
CUTPOINTS = {"binary": [0.0], "ordered": [0.0, 1.0]}


def forecast(kind):
    return Forecast(SCORE, np.full(N, 1.2), np.array(CUTPOINTS.get(kind, [])))


@pytest.mark.parametrize("kind", OUTCOMES)
def test_an_outcome_survives_its_file_and_a_choice_of_rows(kind):
    outcome, rows = OUTCOMES[kind], np.array([5, 3, 40])
    taken = restore_outcome(outcome.description(), outcome.arrays()).take(rows)
    assert (type(taken), taken.labels) == (type(outcome), outcome.labels)
    for name, values in outcome.arrays().items():
        assert taken.arrays()[name].tolist() == values[rows].tolist()
    empty = restore_outcome(outcome.description())
    assert len(empty) == 0
    assert empty.predictions(forecast(kind)).equals(outcome.predictions(forecast(kind)))


def test_log_densities():
    normal, limits = stats.norm(SCORE, 1.2), np.array([-np.inf, 0, 1, np.inf])
    level = OUTCOMES["ordered"].values
    expected = {
        "binary": np.where(LATENT > 0, normal.logsf(0), normal.logcdf(0)),
        "survival": np.where(EVENT, normal.logpdf(np.log(TIME)), normal.logsf(np.log(TIME))),
        "continuous": normal.logpdf(LATENT),
        "ordered": np.log(normal.cdf(limits[level + 1]) - normal.cdf(limits[level])),
    }
    for kind, outcome in OUTCOMES.items():
        assert outcome.log_density(forecast(kind)) == pytest.approx(expected[kind])
    far = Survival([np.exp(60), 1], [0, 1]).log_density(Forecast(np.zeros(2), np.ones(2)))
    assert far[0] == pytest.approx(stats.norm.logsf(60))


def test_concordances():
    right = [
        (np.sign(SCORE[j] - SCORE[i]) + 1) / 2
        for i, j in permutations(range(N), 2)
        if EVENT[i] and (TIME[j], not EVENT[j]) > (TIME[i], False)
    ]
    assert OUTCOMES["survival"].concordance(SCORE) == pytest.approx(np.mean(right))
    assert OUTCOMES["binary"].concordance(SCORE) == pytest.approx(roc_auc_score(LATENT > 0, SCORE))
    y, x = rng.integers(4, size=700), rng.integers(30, size=700)  # more than one block
    assert Ordered(y).concordance(x + y) == pytest.approx((1 + stats.somersd(y, x + y).statistic) / 2)
    assert np.isnan(OUTCOMES["survival"].take(np.flatnonzero(~EVENT)).concordance(SCORE[~EVENT]))


def test_sensitivity_and_specificity_have_wilsons_limits():
    figures = OUTCOMES["binary"].accuracy(forecast("binary"))
    hits = int((SCORE[LATENT > 0] > 0).sum())
    expected = stats.binomtest(hits, figures["positives"]).proportion_ci(method="wilson")
    assert (figures["sensitivity_lower"], figures["sensitivity_upper"]) == pytest.approx(expected)
    assert figures["specificity"] == np.mean(SCORE[LATENT <= 0] <= 0)
    twice = np.tile(np.arange(N), 2)
    sampled = Sampled(np.zeros(2 * N, int), design_effect=2)
    doubled = OUTCOMES["binary"].take(twice).accuracy(forecast("binary").take(twice), sampled)
    assert doubled["sensitivity_lower"] == pytest.approx(expected.low)


def test_r2_within_forgives_a_studys_level():
    study = np.arange(N) % 2
    shifted = Continuous(LATENT + 10 * study)
    figures = shifted.accuracy(forecast("continuous"), Sampled(study))
    assert figures["r2"] == pytest.approx(r2_score(shifted.values, SCORE))
    assert figures["r2"] < 0 < figures["r2_within"]
    assert figures["r2_within"] == pytest.approx(r2_score(LATENT, SCORE), abs=0.03)
    limits = shifted.predictions(forecast("continuous"))
    assert figures["coverage"] == np.mean(
        (limits["lower"] < shifted.values) & (shifted.values < limits["upper"])
    )
    assert "trust only its ranking" in wording(shifted).accuracy(figures)[-1]


def test_each_sample_may_have_its_own_cutpoints():
    outcome = Ordered([1, 3, 2])
    own = Forecast(np.array([0.5, 0.5, 9.0]), np.full(3, 0.01), np.array([[0, 0, 0], [0.2, 0.2, 10]]))
    figures = outcome.accuracy(own)
    assert (figures["errors"], figures["far_errors"]) == (1, 1)
    assert outcome.tail_probabilities(own).round().tolist() == [0, 1, 1]


def test_the_hazard_ratio_maximises_the_partial_likelihood():
    study = np.arange(N) % 3

    def deviance(beta):
        """The l-th of d tied events counts them all for 1 − l/d."""
        same = study == study[:, None]
        tied = same & (TIME[:, None] == TIME) & EVENT
        at_risk = (
            same * (TIME[:, None] <= TIME)
            - tied * (np.tril(tied, -1).sum(axis=1) / tied.sum(axis=1).clip(1))[:, None]
        )
        return -(-beta * SCORE - np.log(at_risk @ np.exp(-beta * SCORE)))[EVENT].sum()

    best, found = (
        minimize_scalar(deviance).x,
        np.ravel(Cox(TIME, EVENT, study, np.zeros((N, 0))).fit(-SCORE[:, None])),
    )
    curvature = (deviance(best + 1e-3) - 2 * deviance(best) + deviance(best - 1e-3)) / 1e-6
    assert found == pytest.approx((best, curvature**-0.5), rel=2e-3)
    figures = OUTCOMES["survival"].accuracy(forecast("survival"), Sampled(study))
    assert figures["hazard_ratio"] == pytest.approx(
        np.exp(best * Sampled(study).centred(SCORE).std()), rel=1e-4
    )
    hopeless = np.column_stack([np.zeros(5), -np.arange(5.0)])
    constant, perfect = Cox(np.arange(1, 6), np.ones(5, bool), np.zeros(5, int), np.zeros((5, 0))).fit(
        hopeless
    )[0]
    assert np.isnan(constant) and perfect == STEEPEST


def test_times_in_another_unit_keep_their_ranking_and_lose_their_calibration():
    rng = np.random.default_rng(1)
    score, noise, end = rng.standard_normal((3, 2000))
    outcome = Survival(np.exp(np.minimum(score + noise, end)), score + noise < end)
    right, in_years = (outcome.accuracy(Forecast(score + shift, np.ones(2000))) for shift in (0, -np.log(12)))
    assert right["expected_events"] == pytest.approx(right["events"], abs=3 * right["events"] ** 0.5)
    assert in_years["expected_events"] > 3 * right["events"]
    assert in_years["hazard_ratio"] == pytest.approx(right["hazard_ratio"])
    assert "trust only" in wording(outcome).accuracy(in_years)[-1]
    centre, sd = stats.norm.fit(stats.CensoredData.right_censored(np.log(outcome.time), ~outcome.event))
    alike = outcome.accuracy(Forecast(np.full(2000, centre), np.full(2000, sd)))["log_loss"]
    for margin in (-1e-3, 1e-3):
        assert ("trust only" in wording(outcome).accuracy(right | {"log_loss": alike + margin})[-1]) == (
            margin > 0
        )


def test_the_kaplan_meier_curve():
    expected = stats.ecdf(stats.CensoredData.right_censored(TIME, ~EVENT)).sf
    curve = kaplan_meier(TIME, EVENT)
    assert curve.surviving == pytest.approx(expected.evaluate(curve.time))
