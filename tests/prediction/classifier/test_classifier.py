import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import fastbvs
from fastbvs import InputError
from fastbvs.prediction.classifier import fit_classifier, load_classifier
from fastbvs.prediction.stepwise import Stepwise
from tests.prediction.cohort import QUICK, arrays

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "model-format-1.json"


@pytest.fixture(scope="module")
def classifier():
    return fit_classifier(arrays()[2])


def test_it_is_the_best_classical_fit_with_the_covariates_in(classifier):
    X, sheet, _ = arrays()
    assert classifier.features[:2] == ["G0", "G1"]
    assert len(classifier.candidates) == 4
    columns = pd.DataFrame({"age": sheet["age"], "sex[m]": sheet["sex"] == "m"}).join(X)
    y = sheet["status"] == "relapse"
    fits = [
        fastbvs.fit_probit_mixed(columns[["age", "sex[m]", *subset]], y, sheet["study"])
        for size in range(5)
        for subset in combinations(classifier.candidates, size)
    ]
    direct = min(fits, key=lambda fit: fit.bic)
    pd.testing.assert_series_equal(classifier.fit.coefficients, direct.coefficients, atol=1e-4)
    expected = direct.predict_proba(columns, sheet["study"])
    for new in (X, X[classifier.features[::-1]], X.to_numpy()):
        assert classifier.predict_proba(new, sheet["study"], sheet) == pytest.approx(expected, abs=1e-4)
    assert "no valid p-values" in repr(classifier)
    assert "p_value" not in repr(classifier)


def test_the_candidates_and_the_search_can_be_chosen():
    X, sheet, trace = arrays()
    assert list(fit_classifier(trace, top=1).candidates) == ["G0"]
    assert list(fit_classifier(trace, threshold=1).candidates) == ["G0", "G1"]
    empty = fit_classifier(trace, search=Stepwise("aic", max_features=0))
    assert (empty.features, empty.fit.features) == ([], ["age", "sex[m]"])
    assert empty.predict_proba(X[:3], "north", sheet[:3]).shape == (3,)


@pytest.mark.parametrize("name", ["model.json", "model.json.gz"])
def test_a_saved_model_is_the_same_model(classifier, tmp_path, name):
    X, sheet, _ = arrays()
    classifier.save(tmp_path / name)
    loaded = load_classifier(tmp_path / name)
    assert repr(loaded) == repr(classifier)
    for groups in (sheet["study"], None):
        assert (loaded.predict_proba(X, groups, sheet) == classifier.predict_proba(X, groups, sheet)).all()
    with pytest.raises(InputError, match="exists"):
        classifier.save(tmp_path / name)
    classifier.save(tmp_path / name, force=True)


def test_a_covariate_may_share_its_name_with_a_gene(tmp_path):
    X, sheet, _ = arrays()
    age = sheet["age"].rename("G0")
    trace = fastbvs.sample(
        X, sheet["status"], None, age, model=fastbvs.Model(2), seed=1, progress=False, **QUICK
    )
    fit_classifier(trace).save(tmp_path / "model.json")
    loaded = load_classifier(tmp_path / "model.json")
    assert loaded.labels == ("relapse", "well")
    assert loaded.fit.features == ["G0 (covariate)", "G0", "G1"]
    eta = np.column_stack([np.ones(len(X)), age, X["G0"], X["G1"]]) @ loaded.fit.coefficients
    assert loaded.predict_proba(X, covariates=age) == pytest.approx(ndtr(eta))


def test_a_random_design_is_not_dropped_silently():
    X, sheet, _ = arrays()
    trace = fastbvs.sample(X, sheet["status"], random_design=X[["G5"]], seed=1, progress=False, **QUICK)
    with pytest.raises(InputError, match="Predict from the trace"):
        fit_classifier(trace)


def test_format_1_stays_readable(tmp_path):
    model = load_classifier(FORMAT_1)
    patient, about = pd.Series({"G1": 7.0, "G0": 10.0}), {"age": [50], "sex": ["m"]}
    eta = -1 + 0.02 * 50 - 0.25 + 1.5 * (10 - 8) / 2 - 0.5 * (7 - 6) / 1
    assert model.predict_proba(patient, "north", about) == pytest.approx(ndtr(eta + 0.5))
    ready = pd.Series({"G0": 1.0, "G1": 1.0})
    assert model.predict_proba(ready, "east", about, prepared=True) == pytest.approx(ndtr(eta / 1.25))
    assert model.predict_proba(ready, None, about, prepared=True, unknown="zero") == pytest.approx(ndtr(eta))
    with pytest.raises(InputError, match="1 sample cannot give them"):
        model.predict_proba(patient, "east", about)
    model.save(tmp_path / "again.json")
    before, after = (json.loads(path.read_text()) for path in (FORMAT_1, tmp_path / "again.json"))
    assert load_classifier(tmp_path / "again.json").preparation.to_dict() == model.preparation.to_dict()
    rewritten = {"written_by": "", "preparation": None}
    assert before | rewritten == after | rewritten


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fastbvs model"', '"other"', "not a fastbvs model"),
        ('"format_version": 1,\n "w', '"format_version": 2,\n "w', "format 2.*Upgrade"),
        ('"reference": null\n }\n}', "", "damaged: its JSON does not parse"),
        ('"groupings"', '"groups"', "damaged: .*missing required field `groupings`"),
        ('"coefficient": 1.5', '"coefficient": "1.5"', r"got `str` - at `\$.terms\[3\].coefficient`"),
        ('"coefficient": 1.5', '"coefficient": NaN', r"a finite number - at `\$.terms\[3\].coefficient`"),
        ('"north": 0.5', '"north": null', r"got `null` - at `\$.groupings\[0\].effects"),
        ('"name": "G1", "coef', '"name": "G0", "coef', "repeated"),
        ('"name": "intercept"', '"name": "G3"', "not the intercept"),
        ('["f", "m"]', '["m", "f"]', "do not match the covariates"),
        ('["G0", "G1"]', '["G1", "G0"]', "do not match the features"),
        ("[8.0, 6.0]", "[8.0]", "preparation is damaged"),
        ("[2.0, 1.0]", "[0.0, 1.0]", "scale that is not positive"),
        ('"columns": 4', '"columns": 3', "among the columns"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, old, new, message):
    text = FORMAT_1.read_text()
    assert text.count(old) == 1
    (tmp_path / "bad.json").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=f"bad.json.*{message}"):
        load_classifier(tmp_path / "bad.json")


@pytest.mark.parametrize(
    "content", [b"", b"[1]", b"\x80\x04\x95pickle", b"[" * 100_000, b"gene\ts1\n"], ids=len
)
def test_a_foreign_file_is_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="not a fastbvs model"):
        load_classifier(tmp_path / "other")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_may_change_the_encoding(tmp_path, encoding):
    (tmp_path / "model.json").write_text(FORMAT_1.read_text(), encoding=encoding)
    assert load_classifier(tmp_path / "model.json").features == ["G0", "G1"]
