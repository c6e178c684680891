"""A signature in one lab: calibration, cycle thresholds, and what is claimed before either."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import fastbvs
from fastbvs import InputError
from fastbvs.outcomes import Binary, Forecast
from fastbvs.prediction.signature.calibration import _Posterior
from tests.prediction import labs

X, SHEET = labs.lab("pcr", 11, n=240)
KNOWN, NEW = slice(30), slice(30, None)


def outcome(kind, sheet):
    latent = sheet["latent"]
    return {
        "binary": lambda: sheet["ill"],
        "continuous": lambda: fastbvs.Continuous(50 + 10 * latent),
        "survival": lambda: fastbvs.Survival(np.minimum(20 * np.exp(latent), 60), 20 * np.exp(latent) < 60),
        "ordered": lambda: fastbvs.Ordered(np.digitize(latent, [-0.5, 0.5])),
    }[kind]()


@cache
def signature(kind="binary"):
    values, sheet = labs.training()
    trace = labs.trace() if kind == "binary" else labs.run(values, outcome(kind, sheet), sheet["study"])
    return fastbvs.fit_signature(trace, 6, raw=values)


def cycles(genes, loading=0.0, values=X):
    """The assay of another lab, in which each gene has an offset and an efficiency."""
    rng = np.random.default_rng(3)
    offset, efficiency = rng.uniform(-1, 1, len(genes)), rng.uniform(0.9, 1.1, len(genes))
    centred = (values[genes] - values.to_numpy().mean()) / values.to_numpy().std() * 2
    return 26 + offset - efficiency * centred + rng.normal(0, loading, (len(values), 1))


def errors(probabilities):
    return np.mean((probabilities > 0.5) != SHEET["ill"][NEW])


@cache
def calibrated():
    ct = cycles(signature().features + signature().references, loading=2)
    return signature().calibrate(ct[KNOWN], SHEET["ill"][KNOWN], ct=True), ct[NEW]


@pytest.mark.parametrize("kind", ["binary", "continuous", "survival", "ordered"])
@pytest.mark.parametrize("whole", [False, True])
def test_a_prediction_ignores_the_other_samples_and_survives_the_file(kind, whole, tmp_path):
    table = X if whole else X[signature(kind).features]
    local = signature(kind).calibrate(table[KNOWN], outcome(kind, SHEET[KNOWN]))
    local.save(tmp_path / "lab.json")
    loaded, together = fastbvs.load_signature(tmp_path / "lab.json"), local.predict(table[NEW])
    assert loaded.lab.check == local.lab.check and loaded.lab.check.concordance > 0.7
    rng = np.random.default_rng(0)
    for size in (1, 2, 7, 40):
        some = table[NEW].iloc[rng.choice(len(together), size, replace=False)]
        alike = some.iloc[[0] * 6]  # in which every gene is constant
        for rows in (some, alike, some.iloc[0]):
            found = loaded.predict(rows)
            np.testing.assert_allclose(found, together.loc[found.index], rtol=1e-9)


@pytest.mark.parametrize("kind", ["continuous", "survival", "ordered"])
def test_it_learns_the_level_of_the_labs_outcomes(kind):
    shifted = SHEET.assign(latent=SHEET["latent"] - 1)
    local = signature(kind).calibrate(X[KNOWN], outcome(kind, shifted[KNOWN]))
    seen = outcome(kind, shifted[NEW])
    before, after = (seen.log_density(model.forecast(X[NEW])).mean() for model in (signature(kind), local))
    assert after > before + 0.2


def test_the_posterior_agrees_with_quadrature():
    rng = np.random.default_rng(0)
    u, prior = rng.standard_normal((60, 1)), _Posterior(np.array([0.0, 1.0]), np.eye(1), 1.0)
    y = 0.5 + 0.7 * u[:, 0] + rng.standard_normal(60) > 0
    found = prior.given(u, np.zeros(60), Binary(y.astype(np.int8)), signature().terms)
    a, w = (axis.ravel() for axis in np.meshgrid(np.linspace(-2, 3, 201), np.linspace(-2, 3, 201)))
    sds = np.sqrt(np.diag(prior._prior_covariance()))
    density = ndtr((2 * y - 1) * (a[:, None] + w[:, None] * u.T)).prod(axis=1)
    density *= (1 + (a / sds[0]) ** 2 / 4) ** -2.5 * np.exp(-0.5 * ((w - 1) / sds[1]) ** 2)
    np.testing.assert_allclose(found.mean, np.average([a, w], axis=1, weights=density), atol=0.04)
    np.testing.assert_allclose(found.covariance, np.cov([a, w], aweights=density), rtol=0.15, atol=0.003)


def test_reference_genes_are_steady_and_correct_the_loading():
    local, ct = calibrated()
    assert len(local.references) == 3 and not set(local.references) & set(labs.GENES[:12])
    assert errors(local.predict_proba(ct)) < 0.25
    np.testing.assert_allclose(local.predict_proba(ct + 3), local.predict_proba(ct), rtol=1e-6)
    row, formula = 40 - ct.iloc[0], local.formula()
    by_hand = formula.intercept + formula.features @ (
        row[formula.features.index] - row[local.references].mean()
    )
    assert by_hand == pytest.approx(local.predict_score(ct.iloc[0])[0])


def test_fewer_samples_give_wider_limits_and_are_said_to_be_too_few():
    panel = X[signature().features]
    few, many = (signature().calibrate(panel[:n], SHEET["ill"][:n]) for n in (8, 120))
    widths = [
        (t["upper"] - t["lower"]).mean() for t in (m.predict_intervals(panel[120:]) for m in (few, many))
    ]
    assert widths[0] > 1.5 * widths[1]
    assert "too few" in repr(few) and "They are enough" in repr(many)


def test_controls_alone_tell_the_genes_levels():
    controls = X[KNOWN].loc[SHEET["ill"] == 0, signature().features]
    local = signature().calibrate(controls, np.zeros(len(controls), int))
    assert errors(local.predict_proba(X[NEW])) < 0.3 and "cannot show" in repr(local)


def test_the_file_holds_nothing_of_one_sample(tmp_path):
    local, _ = calibrated()
    local.save(tmp_path / "lab.json")
    text = (tmp_path / "lab.json").read_text()
    assert "pcr" not in text
    for model in json.loads(text)["lab"]["models"]:
        sizes = {len(value.split()) for value in model.values() if isinstance(value, str)}
        assert sizes <= {0, 3, len(model["features"])}


def test_a_failed_well_or_a_slip_touches_only_its_sample():
    local, ct = calibrated()
    clean, marred = local.predict_proba(ct[:3]), ct[:3].astype(object)
    marred.iloc[0, 0], marred.iloc[1, 1] = "Undetermined", 2.5
    with pytest.warns(fastbvs.FastbvsWarning, match="taken as absent"):
        found = local.predict_proba(marred)
    assert found[0] == pytest.approx(local.predict_proba(ct[:1].assign(**{ct.columns[0]: 40.0}))[0])
    assert abs(found[1] - clean[1]) < 0.3 and found[2] == pytest.approx(clean[2])


def test_cycle_thresholds_of_many_genes_need_no_calibration():
    ct = cycles(labs.GENES[:60], loading=1)
    assert errors(signature().predict_proba(ct[NEW], groups="new", ct=True)) < 0.35
    batch = cycles(signature().features)[NEW]
    assert errors(signature().predict_proba(batch, ct=True, prevalence=0.5)) < 0.25


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.predict_proba(cycles(labs.GENES)), "ct=True"),
        (lambda s: s.predict_score(cycles(s.features), groups="new"), "ct=True"),
        (lambda s: s.predict_proba(X, ct=True), "no cycle thresholds"),
        (lambda s: s.predict_proba(cycles(s.features)[:1], ct=True), "fastbvs calibrate"),
        (lambda s: s.predict_proba(X[s.features][:9], groups="new"), "fastbvs calibrate"),
        (lambda s: s.calibrate(cycles(s.features), SHEET["ill"]), "ct=True"),
        (lambda s: s.calibrate(X, 1 - SHEET["ill"]), "reverse order"),
        (lambda s: s.calibrate(X[:4], SHEET["ill"][:4]), "needs 5"),
        (lambda s: s.calibrate(X[labs.GENES[-5:]], SHEET["ill"]), "no varying values"),
        (lambda s: s.calibrate(X, SHEET["ill"].map({0: "a", 1: "b"})), "positive="),
        (lambda s: s.calibrate(X, outcome("survival", SHEET)), "same kind"),
        (lambda s: s.calibrate(X, SHEET["ill"]).predict(X, ct=True), "calibrated without"),
        (lambda s: s.calibrate(X[s.features], SHEET["ill"]).predict(X + 30), "far from those"),
        (lambda s: labs.trace().predict_score(X, ct=True), "Only a signature"),
    ],
)
@pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
def test_what_would_mislead_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(signature())


def test_an_unseen_lab_gets_relative_risks_and_limits():
    table = signature("survival").predict(X, groups="new", times=[20])
    assert (
        table.columns[0] == "relative_risk"
        and table["relative_risk"].corr(table["median_time"], "spearman") < -0.99
    )
    assert 0.5 < table["relative_risk"].median() < 2
    assert (table["surviving_lower[20]"] <= table["surviving[20]"]).all()
    assert (table["surviving_upper[20]"] - table["surviving_lower[20]"]).mean() > 0.15
    assert "surviving_lower[20]" not in signature("survival").predict(labs.training()[0][:5], "a", times=[20])


def test_the_labs_of_a_forecast_lie_at_the_quantiles_of_its_level():
    forecast = Forecast(np.array([0.3]), np.array([1.25]), np.zeros(1), level=np.array([0.75]))
    limits = Binary(np.zeros(0, np.int8)).limits(forecast, 0.95)
    np.testing.assert_allclose(limits.iloc[0], ndtr(0.3 + 1.959964 * np.array([-0.75, 0.75])), rtol=1e-5)


def test_the_size_follows_the_signal():
    rng = np.random.default_rng(0)
    values = pd.DataFrame(rng.standard_normal((200, 120)) + np.arange(120) / 20).add_prefix("g")
    sizes = {}
    for used in (3, 80):
        y = values.iloc[:, :used].sum(axis=1) / used**0.5 + 0.3 * rng.standard_normal(200)
        trace = fastbvs.sample(values, fastbvs.Continuous(y), chains=1, draws=300, seed=1, progress=False)
        sizes[used] = (found := fastbvs.fit_signature(trace)).size
    assert sizes[3] == 10 and sizes[80] >= 30
    ten = fastbvs.fit_signature(trace, 10)
    assert found.shortened(10).features == ten.features
    assert np.corrcoef(found.shortened(10).predict_score(values), ten.predict_score(values))[0, 1] > 0.999


def test_the_commands(cli, tmp_path):
    local, ct = calibrated()
    replace(signature(), calls_hold=False).save(model := tmp_path / "signature.json")
    known = cycles(local.features + local.references, loading=2)[KNOWN]
    known.T.to_csv(tmp_path / "known.tsv", sep="\t")
    SHEET.to_csv(tmp_path / "sheet.csv")
    given = [tmp_path / "known.tsv", "--samples", tmp_path / "sheet.csv", "--outcome", "ill"]
    assert "--ct" in cli("calibrate", model, *given, "-o", tmp_path / "lab.json").err
    assert "on 30 samples" in cli("calibrate", model, *given, "--ct", "-o", tmp_path / "lab.json").out

    patient = ct[:1].astype(object).assign(**{local.features[1]: "Undetermined"})
    patient.T.to_csv(tmp_path / "patient.csv")
    assert (
        cli(
            "predict", tmp_path / "lab.json", tmp_path / "patient.csv", "--ct", "-o", tmp_path / "out.tsv"
        ).code
        == 0
    )
    row = pd.read_csv(tmp_path / "out.tsv", sep="\t").iloc[0]
    assert row["probability"] == pytest.approx(local.predict_proba(patient)[0], rel=1e-5)
    assert row["lower"] < row["probability"] < row["upper"] and row["call"] != "undetermined"

    X[:3].T.to_csv(tmp_path / "whole.tsv", sep="\t")
    unseen = cli("predict", model, tmp_path / "whole.tsv")
    assert unseen.out.count("undetermined") == 3 and "fastbvs calibrate" in unseen.err
