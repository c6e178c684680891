"""Predictions of survival, a measurement and ordered levels."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from fastbvs import Continuous, InputError, Ordered, Survival, fit_signature, load_signature
from tests.prediction import labs
from tests.prediction.cohort import write

NEW, SHEET = labs.lab("new", 10, 600)
LEVELS = ["low", "middle", "high"]


def recorded(sheet):
    time, end = 30 * np.exp(sheet["latent"]), np.random.default_rng(0).uniform(20, 120, len(sheet))
    grade = pd.cut(sheet["latent"], [-np.inf, -0.5, 0.7, np.inf], labels=LEVELS).astype(str)
    return sheet.assign(
        time=np.minimum(time, end), dead=1 * (time < end), weight=7000 + 500 * sheet["latent"], grade=grade
    )


OUTCOMES = {
    "survival": lambda sheet: Survival(sheet["time"], sheet["dead"]),
    "continuous": lambda sheet: Continuous(sheet["weight"]),
    "ordered": lambda sheet: Ordered(sheet["grade"], LEVELS),
}


@cache
def models(kind):
    X, sheet = labs.training()
    trace = labs.run(X, OUTCOMES[kind](recorded(sheet)), sheet["study"])
    return {"average": trace, "panel": fit_signature(trace, one_sample=False), "alone": fit_signature(trace)}


@pytest.mark.parametrize("method", ["average", "panel", "alone"])
@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_new_lab_is_ranked_and_its_predictions_are_calibrated(kind, method):
    model, sheet = models(kind)[method], recorded(SHEET)
    assert OUTCOMES[kind](sheet).concordance(model.predict_score(NEW, "new")) > 0.78
    options = {"level": 0.8, "times": [30] * (kind == "survival")}
    if method == "alone":
        table = model.predict(NEW, "new", **options)
    else:  # only a caller who knows that this lab has the usual mix may standardise it
        with pytest.raises(InputError, match="'new' is new"):
            model.predict(NEW, "new")
        table = model.predict((NEW - NEW.mean()) / NEW.std(), "new", prepared=True, **options)
    assert table.index.equals(NEW.index)
    if kind == "ordered":
        np.testing.assert_allclose(table.sum(axis=1), 1)
        shares = sheet["grade"].value_counts(normalize=True)[LEVELS]
        np.testing.assert_allclose(table.mean(), shares, atol=0.1)
        return
    truth = sheet["weight"] if kind == "continuous" else 30 * np.exp(sheet["latent"])
    # The intervals allow for a new lab's shift, which in any one lab may be small.
    assert 0.72 < truth.between(table["lower"], table["upper"]).mean() < 0.94
    if kind == "survival":
        assert table["surviving[30]"].mean() == pytest.approx((truth > 30).mean(), abs=0.1)
        assert ((table["surviving[30]"] > 0.5) == (table["median_time"] > 30)).all()


def test_the_forecast_has_the_moments_of_the_draws():
    trace, (X, sheet) = models("continuous")["average"], labs.training()
    draws = {name: trace.draws(name)[0] for name in trace.variables}
    values = np.c_[trace.training_values(trace.features).to_numpy()[:5], np.zeros(5)]
    eta = np.einsum("idk,dk->di", values[:, draws["selected"]], draws["beta"])
    eta += (draws["intercept"] + draws["random_effects"][:, 0])[:, None]
    eta += draws["background_effects"] @ trace.design.background.scores[:5].T
    noise = np.mean(draws["sigma"] ** 2 * (1 - draws["background_variance"]))
    forecast = trace.forecast(X[:5], sheet["study"][:5])
    np.testing.assert_allclose(forecast.mean, eta.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(forecast.sd, np.sqrt(eta.var(axis=0) + noise), rtol=1e-4)


@pytest.mark.parametrize("kind", OUTCOMES)
def test_what_is_for_two_classes_is_refused_by_name(kind):
    for model in models(kind).values():
        with pytest.raises(InputError, match=f"predict_proba.* two classes.* {kind}"):
            model.predict_proba(NEW)
    with pytest.raises(InputError, match=f"size curve.* {kind}"):
        fit_signature(models(kind)["average"], curve=True)


@pytest.mark.parametrize(
    ("kind", "flags", "columns"),
    [
        (
            "survival",
            "--time time --event dead --at 24",
            "relative_risk median_time lower upper surviving[24] surviving_lower[24] surviving_upper[24] "
            "time event",
        ),
        ("continuous", "--outcome weight", "prediction lower upper outcome"),
        (
            "ordered",
            "--outcome grade",
            "probability[low] probability[middle] probability[high] call outcome "
            "lower[low] upper[low] lower[middle] upper[middle] lower[high] upper[high]",
        ),
    ],
)
def test_the_command_predicts_in_the_outcomes_own_terms(cli, tmp_path, kind, flags, columns):
    signature = models(kind)["alone"]
    signature.save(path := tmp_path / "signature.json")
    new = write(tmp_path, "new", NEW[:30], recorded(SHEET)[:30])
    result = cli("predict", path, *new, *flags.split(), "-o", tmp_path / "out.tsv")
    assert result.code == 0 and "concordance is 0." in result.out
    table = pd.read_csv(tmp_path / "out.tsv", sep="\t", index_col="sample")
    assert table.columns.tolist() == ["study", *columns.split()]
    np.testing.assert_allclose(table[(expected := signature.predict(NEW[:30])).columns], expected)
    assert repr(load_signature(path)) == repr(signature)
    if kind == "survival":
        score = signature.predict_score(NEW[:30]) - np.interp(np.log(24), *signature.formula().knots)
        np.testing.assert_allclose(table["surviving[24]"], ndtr(score / signature.formula().sd))
    for wrong in (
        "--prevalence 0.1",
        "--undetermined 0.1 0.9",
        "--probit" if kind == "survival" else "--at 5",
    ):
        result = cli("predict", path, *new, *wrong.split())
        assert result.code == 2 and kind in result.err
