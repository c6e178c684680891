import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import fastbvs
from fastbvs import InputError, fit_signature, load_signature
from fastbvs.outcomes import Binary
from fastbvs.prediction.classifier import load_classifier
from fastbvs.prediction.concordance import log_losses
from fastbvs.prediction.signature import SizeCurve, size_curve
from tests.prediction.cohort import QUICK, arrays, cohort, standardised

FIXTURES = Path(__file__).parents[2] / "fixtures"
fit_panel = partial(fit_signature, one_sample=False)


@pytest.fixture(scope="module")
def signature():
    return fit_panel(arrays()[2])


def test_it_finds_the_features_and_their_number(signature):
    assert sorted(signature.features[:2]) == ["G0", "G1"]
    assert set(signature.features) == set(arrays()[2].select(threshold=0.5))
    assert signature.coefficients["G0"] > 0.8 and signature.coefficients["G1"] < -0.8
    assert signature.group_effects["study"]["north"] > signature.group_effects["study"]["south"] + 1
    loss = signature.curve.table["log_loss"]
    assert len(loss) == 13 and loss[0] > loss[1] > loss[2]
    assert fit_panel(arrays()[2], 5).features[: signature.size] == signature.features


def test_it_predicts_new_patients_as_well_as_the_model_average(signature):
    X, sheet = cohort(seed=1, each=300)
    arguments = standardised(X, sheet), sheet["study"], sheet[["age", "sex"]]
    ours, average = (
        log_losses(model.predict_proba(*arguments), sheet["status"] == "relapse").mean()
        for model in (signature, arrays()[2])
    )
    assert ours < average + 0.01


@pytest.mark.parametrize("size", [0, 1, 4])
def test_it_is_the_closest_probit_model_along_its_direction(size):
    """At the least divergence from the model average, the score equations hold."""
    X, sheet, trace = arrays()
    arguments, signature = (X, sheet["study"], sheet[["age", "sex"]]), fit_panel(trace, size)
    eta, p = signature.predict_score(*arguments), trace.predict_proba(*arguments).clip(1e-4, 1 - 1e-4)
    slopes = p * np.exp(norm.logpdf(eta) - norm.logcdf(eta)) - (1 - p) * np.exp(
        norm.logpdf(eta) - norm.logsf(eta)
    )
    for column in (1, sheet["age"] / 50, sheet["sex"] == "m", X[signature.features] @ signature.coefficients):
        assert np.sum(slopes * column) == pytest.approx(0, abs=0.01)


def test_its_probabilities_follow_from_its_figures(signature):
    X, sheet, _ = arrays()
    covariates, effects = sheet[["age", "sex"]], signature.covariate_effects
    eta = signature.intercept + X[signature.features] @ signature.coefficients
    eta += effects["age"] * sheet["age"] + effects["sex[m]"] * (sheet["sex"] == "m")
    for groups, unknown, expected in [
        ("NORTH", "integrate", eta + signature.group_effects["study"]["north"]),
        ("east", "integrate", eta / np.hypot(1, signature.group_sds["study"])),
        (None, "zero", eta),
    ]:
        for values in (X[signature.features[::-1]], X.to_numpy()):
            p = signature.predict_proba(values, groups, covariates, unknown=unknown)
            np.testing.assert_allclose(p, ndtr(expected))


def test_units_and_origins_do_not_matter():
    X, sheet, _ = arrays()
    probabilities = []
    for values in (X, X * np.logspace(-3, 3, 12) + 1000):
        trace = fastbvs.sample(
            values, sheet["status"], model=fastbvs.Model(size=2), seed=1, progress=False, **QUICK
        )
        probabilities.append(fit_panel(trace, 4).predict_proba(values))
    np.testing.assert_allclose(*probabilities, atol=0.03)


@pytest.mark.parametrize(
    "model",
    [
        fastbvs.Model(size=3, intercept=False, weights=np.arange(1.0, 14)),
        fastbvs.Model(size=fastbvs.Bernoulli(0.2), variance=fastbvs.InverseWishart(scale=np.eye(6))),
    ],
    ids=["weights", "wishart"],
)
def test_it_works_from_any_trace(model, monkeypatch, tmp_path):
    """Folds lack a group and a covariate's level, and there is a constant feature and a random design."""
    monkeypatch.setattr(size_curve, "FOLDS", 2)
    X, sheet, _ = arrays()
    X, rare = X.assign(flat=1.0), np.arange(len(X)) == 7
    others = {
        "groups": sheet["study"].mask(rare, "tiny"),
        "covariates": pd.DataFrame({"kind": np.where(rare, "rare", "usual")}, X.index),
        "random_design": np.random.default_rng(0).standard_normal((len(X), 2)),
    }
    trace = fastbvs.sample(X, sheet["status"], **others, model=model, seed=1, progress=False, **QUICK)
    fit_panel(trace, 6, curve=True).save(tmp_path / "signature.json")
    signature = load_signature(tmp_path / "signature.json")
    assert sorted(signature.features[:2]) == ["G0", "G1"]
    assert np.abs(signature.predict_proba(X, **others) - trace.predict_proba(X, **others)).mean() < 0.02
    assert signature.curve.table["log_loss"][6] == pytest.approx(
        signature.curve.average["log_loss"], abs=0.03
    )


@pytest.mark.parametrize(
    ("divergences", "p_value", "size"),
    [([0.3, 0.1, 0.01, 0, 0.02], 0, 2), ([0.3, 0.1, 0.03, 0], 0, 3), ([0.3, 0.1, 0], 0.2, 0), ([0.3], 0, 0)],
)
def test_the_suggested_size(divergences, p_value, size):
    table = pd.DataFrame({"divergence": divergences})
    assert SizeCurve(table, table.iloc[0], 5, p_value).suggested == size


@pytest.mark.parametrize(("effect", "least", "most"), [(0.0, 0, 0.1), (0.8, 0.95, 1)])
def test_features_must_add_to_a_strong_covariate(effect, least, most):
    """The share of data sets that get a signature, where the model average leans on a feature."""
    rng, strata, sizes = np.random.default_rng(0), pd.DataFrame(np.arange(200) % 5), []
    for covariate, feature, noise in rng.standard_normal((60, 3, 200)):
        y = (2 * covariate + effect * feature + noise > 0).astype(int)
        without, average = ndtr(2 * covariate / np.hypot(1, effect)), ndtr(2 * covariate + 0.8 * feature)
        sizes.append(
            SizeCurve.judge(
                np.array([without, average]), average, Binary(y), strata, np.arange(200)
            ).suggested
        )
    assert least <= np.mean(sizes) <= most


def test_patients_do_not_flatter_the_size_curve(monkeypatch):
    """Each patient gave four like samples, and an outcome that no feature tells. Where the folds part a
    patient's samples, the features learn who is who."""
    rng, patient = np.random.default_rng(0), np.repeat(np.arange(30), 4)
    X = rng.standard_normal((30, 200))[patient] + 0.3 * rng.standard_normal((120, 200))
    groups = pd.DataFrame({"patient": patient.astype(str)})
    trace = fastbvs.sample(X, patient % 2, groups, model=fastbvs.Model(5), seed=1, progress=False, **QUICK)
    curve = fit_panel(trace).curve
    assert curve.suggested == 0
    assert curve.average["auc"] < 0.7 and curve.table["log_loss"].min() > 0.6

    monkeypatch.setattr(size_curve, "independent_units", lambda groups, copies, outcomes: copies)
    assert fit_panel(trace).curve.average["auc"] > 0.9


def test_repeated_samples_are_no_further_evidence():
    rng = np.random.default_rng(0)
    y, probabilities = rng.integers(2, size=40), rng.uniform(0.1, 0.9, (2, 40))
    once, thrice = (
        SizeCurve.judge(probabilities[:, at], probabilities[1, at], Binary(y[at]), pd.DataFrame(at % 2), at)
        for at in (np.arange(40), np.repeat(np.arange(40), 3))
    )
    pd.testing.assert_frame_equal(once.table, thrice.table)
    assert once.p_value == pytest.approx(thrice.p_value)


def test_a_class_of_one_patient_cannot_be_held_out():
    patient = np.repeat(np.arange(8), 3)
    X = np.random.default_rng(0).standard_normal((24, 5))
    trace = fastbvs.sample(X, patient == 0, patient, model=fastbvs.Model(2), seed=1, progress=False, **QUICK)
    with pytest.raises(InputError, match="one sample or patient in a class"):
        fit_panel(trace)


def test_wrong_sizes():
    for size, message in [(-1, "size is -1"), (2.5, "size is 2.5"), (13, "only 12 features")]:
        with pytest.raises(InputError, match=message):
            fit_panel(arrays()[2], size)


def test_the_file_restores_it(signature, tmp_path):
    X, sheet, _ = arrays()
    signature.save(path := tmp_path / "signature.json")
    again, arguments = load_signature(path), (X, sheet["study"], sheet[["age", "sex"]])
    assert repr(again) == repr(signature)
    np.testing.assert_array_equal(again.predict_proba(*arguments), signature.predict_proba(*arguments))
    with pytest.raises(InputError, match="exists"):
        signature.save(path)
    with pytest.raises(InputError, match="is a fastbvs signature"):
        load_classifier(path)


def test_one_without_features_is_saved_and_predicts(tmp_path):
    X, sheet, trace = arrays()
    empty, arguments = fit_signature(trace, 0), (X, sheet["study"], sheet[["age", "sex"]])
    empty.save(path := tmp_path / "signature.json")
    assert json.loads(path.read_text())["reserve"] is None
    again = load_signature(path)
    np.testing.assert_array_equal(
        *(model.predict_proba(*arguments, prevalence=0.1) for model in (empty, again))
    )


@pytest.mark.parametrize("name", ["signature-format-1.json", "0.2.0/signature.json", "0.3.0/survival.json"])
def test_an_old_file_is_saved_with_all_that_it_held(name, tmp_path):
    old = load_signature(FIXTURES / name)
    old.save(tmp_path / "once.json")
    load_signature(tmp_path / "once.json").save(tmp_path / "twice.json")
    assert (tmp_path / "once.json").read_text() == (tmp_path / "twice.json").read_text()
    before, after = (json.loads(path.read_text()) for path in (FIXTURES / name, tmp_path / "once.json"))
    for key in ("intercept", "features", "covariate_effects", "groupings", "size_curve"):
        assert after[key] == before[key]
    for key in ("reserve", "population", "one_sample"):
        assert (after[key] is None) == (before.get(key) is None)


def test_format_1_still_opens():
    """The expected probability is worked out from the file's own numbers."""
    path = FIXTURES / "signature-format-1.json"
    stored, signature = json.loads(path.read_text()), load_signature(path)
    profile, (study,) = stored["preparation"]["profiles"]["north"], stored["groupings"]
    eta = stored["intercept"] + 60 * stored["covariate_effects"][0]["effect"] + study["levels"][0]["effect"]
    for feature, centre, scale in zip(stored["features"], profile["centre"], profile["scale"], strict=True):
        eta += feature["coefficient"] * (9 - centre) / scale
    patient = pd.DataFrame({"G0": [9.0], "G1": 9.0})
    assert signature.predict_proba(patient, "north", {"age": [60]}) == pytest.approx([ndtr(eta)])
    assert signature.curve.folds == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.update(format_version=99), "Upgrade"),
        (lambda d: d.update(format="other"), "not a fastbvs model"),
        (lambda d: d.update(intercept="1"), r"Expected `float`, got `str` - at `\$.intercept`"),
        (lambda d: d.pop("groupings"), "missing required field `groupings`"),
        (
            lambda d: d["features"][0].update(coefficient=float("nan")),
            r"finite number - at `\$.features\[0\].coefficient`",
        ),
        (lambda d: d["features"][0].update(column=12), "among the columns"),
        (lambda d: d["features"].append(d["features"][0]), "repeated"),
        (lambda d: d["covariate_effects"].pop(), "do not match"),
        (lambda d: d["size_curve"]["sizes"].pop(1), "count up"),
    ],
)
def test_a_damaged_file_is_refused(signature, tmp_path, change, message):
    signature.save(path := tmp_path / "signature.json")
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=f"signature.json.*{message}"):
        load_signature(path)
