"""A sample's prediction depends neither on the others in its table, nor on one wrong cell of its own."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.data import Recipe
from fastbvs.errors import InputError
from fastbvs.prediction.classifier import fit_classifier
from tests.prediction import labs
from tests.prediction.cohort import write

pytestmark = pytest.mark.filterwarnings("ignore:The table has only")


@pytest.fixture(scope="module")
def controls():
    """A new lab's healthy people."""
    X, sheet = labs.lab("new", 11, 300)
    return X[sheet["ill"] == 0]


@pytest.fixture(params=["average", "panel"])
def predictor(request):
    """A model that standardises a new study on itself, and the genes that it is given."""
    if request.param == "average":
        return labs.trace(), labs.GENES
    return labs.signature(), labs.signature().features


def test_a_study_that_is_standardised_on_itself_gets_only_scores(predictor, controls):
    model, genes = predictor
    for method in (model.predict, model.predict_proba, model.forecast):
        with pytest.raises(InputError, match=r"'new' is new.*whole profiles.*prevalence=.*predict_score"):
            method(controls[genes], "new")
    with pytest.raises(InputError, match="No study is named"):
        model.predict(controls[genes])
    X, sheet = labs.lab("new", 12, 200)
    assert np.corrcoef(model.predict_score(X[genes], "new"), sheet["latent"])[0, 1] > 0.7


def test_the_stepwise_model_refuses_too(controls):
    with pytest.raises(InputError, match="'new' is new"):
        fit_classifier(labs.trace(), top=4).predict_proba(controls, "new")


def test_the_centring_uses_a_stated_prevalence(predictor, controls):
    model, genes = predictor
    # Scores have no step by Bayes' rule, so only the centring can move them.
    assert (model.predict_score(controls[genes], "new") > 0).mean() > 0.4
    assert (model.predict_score(controls[genes], "new", prevalence=0.02) > 0).mean() < 0.25
    assert (model.predict_proba(controls[genes], "new", prevalence=0.02) > 0.5).mean() < 0.02


def test_a_score_is_the_same_in_any_mix_whose_prevalence_is_stated(predictor):
    (model, genes), (X, sheet) = predictor, labs.lab("new", 13, 1200)
    whole = pd.Series(model.predict_score(X[genes], "new", prevalence=sheet["ill"].mean()), X.index)
    part = X[(sheet["ill"] == 1) | (np.arange(1200) % 8 == 0)]
    scores = model.predict_score(part[genes], "new", prevalence=sheet["ill"][part.index].mean())
    assert np.abs(scores - whole[part.index]).mean() < 0.15 * whole.std()


def test_the_command_refuses_calls_and_gives_scores(cli, tmp_path, controls):
    labs.signature().save(tmp_path / "signature.json")
    panel = write(tmp_path, "panel", controls[labs.signature().features])
    command = ["predict", tmp_path / "signature.json", *panel, "--study", "new"]
    refusal = cli(*command)
    assert (refusal.code, refusal.out) == (2, "")
    assert "--prevalence" in refusal.err
    assert "--scores" in refusal.err
    assert cli(*command, "--scores").out.splitlines()[0].split() == ["sample", "study", "score"]
    assert cli(*command, "--prevalence", 0.02).out.count("\tnegative") >= len(controls) - 3


def test_a_gap_is_filled_in_without_the_other_samples():
    X, sheet = labs.training()
    preparation = Recipe(missing="impute").fit(X, sheet["study"])
    new = labs.lab("new", 11)[0]
    new.iloc[0, 0] = np.nan
    together, alone = (preparation.apply(part, ["new"] * len(part)) for part in (new, new[:1]))
    assert together.iloc[0, 0] == alone.iloc[0, 0]


@pytest.fixture(scope="module")
def measured():
    """G0 decides a value, and G1 resembles it."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((160, 200))
    z[:, 1] = 0.9 * z[:, 0] + 0.44 * z[:, 1]
    X = pd.DataFrame(np.r_[8, 8, rng.normal(8, 1.5, 198)] + 0.5 * z).add_prefix("G")
    y = fastbvs.Continuous(50 + 10 * z[:150, 0] + 4 * rng.standard_normal(150))
    return fastbvs.discover(X[:150], y, validate=False, seed=1, progress=False), X[150:]


@pytest.mark.parametrize("value", [0, 80])
@pytest.mark.parametrize("route", ["average", "ranks", "panel"])
def test_an_impossible_value_counts_as_absent_in_its_own_sample(measured, route, value):
    found, new = measured
    model = found.trace if route == "average" else found.signature
    new = new[found.signature.substitutes.features[:40]] if route == "panel" else new
    wrong = new.copy()
    wrong.loc[150, "G0"] = value
    with pytest.warns(fastbvs.FastbvsWarning, match="taken as absent: 'G0' in sample '150'"):
        table = model.predict(wrong)
    with pytest.warns(fastbvs.FastbvsWarning, match="lacks 1 of"):
        absent = model.predict(new.drop(columns="G0"), refuse=False)
    assert table.loc[150].tolist() == pytest.approx(absent.loc[150].tolist(), abs=0.5)
    pd.testing.assert_frame_equal(table[1:], model.predict(new)[1:])


def test_a_wrong_cell_does_not_spoil_a_study_that_is_standardised_on_itself(controls):
    signature = labs.signature()
    panel = controls[signature.features]
    wrong = panel.copy()
    wrong.iloc[0, 0] *= 10
    with pytest.warns(fastbvs.FastbvsWarning, match="taken as absent"):
        scores = signature.predict_score(wrong, "new")
    assert scores[1:] == pytest.approx(signature.predict_score(panel, "new")[1:], abs=0.05)
