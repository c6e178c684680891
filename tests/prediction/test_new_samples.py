"""What the model average and any signature do with a table that is not quite like the training data."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

from fastbvs import FastbvsWarning, InputError, fit_signature, load_signature
from fastbvs.data import Recipe
from tests.prediction import cohort, labs
from tests.prediction.labs import GENES, lab

pytestmark = pytest.mark.filterwarnings("error::fastbvs.FastbvsWarning")

NEW, SHEET = lab("new", 10, 600)


@pytest.fixture(scope="module", params=["average", "signature"])
def fit(request):
    return lambda trace: trace if request.param == "average" else fit_signature(trace, 4, one_sample=False)


def test_absent_and_constant_features_get_stand_ins(fit):
    model = fit(labs.trace())
    lacking = [*fit_signature(labs.trace(), 2, one_sample=False).features, *GENES[100:180]]
    forecast = partial(model.forecast, groups="new", prevalence=SHEET["ill"].mean())
    whole = forecast(NEW)
    with pytest.warns(FastbvsWarning, match=f"lacks .*{lacking[0]}"):
        part = forecast(NEW.drop(columns=lacking))
    assert np.corrcoef(part.mean, whole.mean)[0, 1] > 0.85 and part.sd.mean() > whole.sd.mean()
    assert np.mean((part.mean > 0) != SHEET["ill"]) < np.mean((whole.mean > 0) != SHEET["ill"]) + 0.05
    with pytest.warns(FastbvsWarning) as heard:
        filled = forecast(NEW.assign(**dict.fromkeys(lacking, 0.0)))
    assert any("constant in the study 'new'" in str(each.message) for each in heard)
    np.testing.assert_allclose(filled.mean, part.mean, atol=1e-4)
    with pytest.raises(InputError, match=r"lacks .* hold only"):
        forecast(NEW[GENES[12:]])


def test_copies_of_one_sample_are_not_constant_features(fit):
    X, model = labs.training()[0], fit(labs.trace())
    np.testing.assert_allclose(model.predict_proba(X.iloc[[0] * 6], "a"), model.predict_proba(X[:1], "a")[0])


def test_one_patient_may_be_a_row_of_each_table(fit):
    X, sheet, trace = cohort.arrays()
    model, row = fit(trace), sheet.iloc[3]
    expected = model.predict_proba(X, sheet["study"], sheet)[3:4]
    for groups, covariates in [
        (row["study"], row),
        (row, dict(row)),
        ({"study": row["study"]}, row[["age", "sex"]]),
    ]:
        np.testing.assert_allclose(model.predict_proba(X.iloc[3], groups, covariates), expected)


def test_a_covariate_in_another_unit_is_named(fit):
    X, sheet, trace = cohort.arrays()
    fit(trace).predict_proba(X, sheet["study"], sheet)
    for age in (sheet["age"] * 365, sheet["age"] / 10):
        with pytest.raises(InputError, match="'age' is far outside its training range"):
            fit(trace).predict_proba(X, sheet["study"], sheet.assign(age=age))
    with pytest.warns(FastbvsWarning, match="'age' is far outside.*extrapolated"):
        fit(trace).predict_proba(X[:1], "north", sheet[:1].assign(age=105))


def test_values_per_million_are_not_counts():
    X, sheet = lab("a", 1, 80)
    counts = np.exp2((X - X.min(axis=None)) / X.to_numpy().std() * 2).round()
    trace = labs.run(counts, sheet["ill"], None, Recipe(counts=True))
    for model in (trace, fit_signature(trace, 3), fit_signature(trace, 3, one_sample=False)):
        model.predict_proba(counts)
        with pytest.raises(InputError, match="sum to a million"):
            model.predict_proba(1e6 * counts.div(counts.sum(axis=1), axis=0))


def test_a_signature_of_format_1_has_no_stand_ins_and_no_prevalence():
    signature = load_signature(Path(__file__).parents[1] / "fixtures" / "signature-format-1.json")
    X, sheet = cohort.cohort(each=6)
    refusal = "lacks 1 of the signature's 2 features: 'G1'.*make it anew"
    with (
        pytest.warns(FastbvsWarning, match="'G1' is constant in the study 'north'"),
        pytest.raises(InputError, match=refusal),
    ):
        signature.predict_proba(X[:6].assign(G1=8.0), "north", sheet[:6])
    with pytest.raises(InputError, match=refusal):
        signature.predict_proba(X[:6].drop(columns="G1"), "north", sheet[:6])
    with pytest.raises(InputError, match="Make it anew"):
        signature.predict_proba(X[:6], "north", sheet[:6], prevalence=0.1)
