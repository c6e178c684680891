"""Which class counts as 1 when a program gives the labels."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.errors import InputError
from fastbvs.outcomes.binary import read_outcomes

SAMPLES = pd.RangeIndex(2)


@pytest.mark.parametrize("labels", [("case", "control"), ("ER+", "ER-"), ("cancer", "normal")])
def test_the_label_that_reads_as_a_yes_is_positive_unless_the_other_is_named(labels):
    assert read_outcomes(labels, SAMPLES)[1] == labels[::-1]
    for positive in labels:
        assert read_outcomes(labels, SAMPLES, positive)[1][1] == positive


@pytest.mark.parametrize("labels", [("no", "yes"), ("ALL", "AML"), (0, 1), (1, 2), ("normal", "tumour")])
def test_otherwise_the_last_is(labels):
    assert read_outcomes(labels, SAMPLES)[1] == labels


def test_sample_takes_the_positive_class():
    X = np.random.default_rng(0).normal(size=(40, 5))
    y = np.where(X[:, 0] > 0, "case", "control")
    settings = {"model": fastbvs.Model(size=1), "draws": 100, "burn_in": 100, "chains": 1, "seed": 1}
    trace = fastbvs.sample(X, y, positive="case", progress=False, **settings)
    assert trace.design.labels == ("control", "case")
    assert np.asarray(trace.predict_proba(X))[y == "case"].mean() > 0.7
    with pytest.raises(InputError, match="give 'case' or 'control'"):
        fastbvs.sample(X, y, positive="ill", **settings)
