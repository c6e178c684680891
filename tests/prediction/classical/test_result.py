import logging
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import ndtr

from fastbvs.errors import InputError
from fastbvs.prediction.classical.fit import ProbitMixedFit

TERMS = ["intercept", "ESR1", "GATA3"]
FIT = ProbitMixedFit(
    coefficients=pd.Series([-1.0, 0.5, 2.0], TERMS),
    standard_errors=pd.Series([1.0, 0.125, 1.0], TERMS),
    group_sds=pd.Series({"study": 0.75}),
    group_effects={"study": pd.Series({"A": -0.4, "7": 0.3})},
    log_likelihood=-20.0,
    samples=50,
    classes=("ER-", "ER+"),
    columns=("ESR1", "KRT5", "GATA3"),
    method="Laplace approximation",
)
NEW = pd.DataFrame({"GATA3": [0.0, 1.0, 0.5], "comment": ["x", None, "z"], "ESR1": [1.0, 0.0, 4.0]})
ETA = np.array([-0.5, 1.0, 2.0])


def test_an_unknown_effect_is_integrated_out_or_set_to_zero():
    averaged = [stats.norm(eta, 0.75).expect(ndtr) for eta in ETA]
    np.testing.assert_allclose(FIT.predict_proba(NEW), averaged)
    np.testing.assert_allclose(FIT.predict_proba(NEW, unknown="zero"), ndtr(ETA))


def test_a_known_group_uses_its_effect_and_a_new_one_is_noted(caplog):
    with caplog.at_level(logging.INFO, "fastbvs"):
        p = FIT.predict_proba(NEW, ["A", "B", None])
    np.testing.assert_allclose(p, ndtr([-0.9, 1 / 1.25, 2 / 1.25]))
    assert caplog.messages == ["The model has not seen study 'B'; the effect is integrated out."]


@pytest.mark.parametrize("groups", [7, "7", [7.0] * 3, pd.Series([7] * 3, name="batch", dtype="category")])
def test_labels_match_as_text(groups):
    np.testing.assert_allclose(FIT.predict_proba(NEW, groups), ndtr(ETA + 0.3))


def test_each_grouping_is_known_or_unknown_on_its_own():
    fit = replace(
        FIT,
        group_sds=pd.Series({"study": 0.75, "site": 2.0}),
        group_effects=FIT.group_effects | {"site": pd.Series({"Lyon": 1.0})},
    )
    groups = pd.DataFrame({"site": ["Lyon", "Nice", "Lyon"], "study": ["A", "A", "B"]})
    np.testing.assert_allclose(fit.predict_proba(NEW, groups), ndtr([0.1, 0.6 / np.sqrt(5), 3 / 1.25]))
    assert fit.predict_proba(NEW, groups[["site"]])[0] == pytest.approx(ndtr(0.5 / 1.25))
    with pytest.raises(InputError, match="no grouping 'centre'"):
        fit.predict_proba(NEW, groups.rename(columns={"site": "centre"}))


@pytest.mark.parametrize("patient", [NEW.iloc[2], NEW.iloc[[2]], [4.0, np.nan, 0.5], [[4.0, 9.0, 0.5]]])
def test_one_patient(patient):
    assert FIT.predict_proba(patient, "A") == pytest.approx([ndtr(1.6)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NEW[["comment"]],), "lacks 2 of the model's 2 features: 'ESR1', 'GATA3'"),
        ((NEW.assign(ESR1=np.inf),), "infinite values in 'ESR1'"),
        ((np.ones((3, 2)),), "2 columns, but the model was trained on 3"),
        ((NEW, ["A"]), "1 labels for 3 samples"),
        ((NEW, None, "mean"), "unknown is 'mean'"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        FIT.predict_proba(*arguments)


def test_it_prints_as_a_table():
    lines = [" ".join(line.split()) for line in str(FIT).splitlines()]
    assert lines[0] == "Probability of 'ER+' against 'ER-': 50 samples, Laplace approximation"
    assert {"ESR1 0.5 0.125 6.33e-05", "study: 2 groups, standard deviation 0.75", "A -0.400"} <= set(lines)
    assert lines[-1] == "log likelihood -20.00, AIC 48.00, BIC 55.65"
