import json

import numpy as np
import pandas as pd
import pytest

import fastbvs as f
from fastbvs.model.encoding import decode, encode, parse_setting, spell


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: f.Model(size=0), "size is 0"),
        (lambda: f.Model(size=2.5), "size is 2.5"),
        (lambda: f.Model(c=-1), "c is -1"),
        (lambda: f.Model(c=np.nan), "c is nan"),
        (lambda: f.Model(ridge=-1), "ridge is -1"),
        (lambda: f.Model(variance=3), "give InverseGamma"),
        (lambda: f.Model(f.BetaBinomial(), weights=[1, 2]), "weights cannot be combined with BetaBinomial"),
        (lambda: f.Model(weights={"GATA3": -1}), "for feature 'GATA3'"),
        (lambda: f.Bernoulli(1), "below 1"),
        (lambda: f.Bernoulli([0.5, 1]), "as a covariate"),
        (lambda: f.BetaBinomial(2, 50, expected=3), "only one of the two"),
        (lambda: f.BetaBinomial(expected=0), "expected number of features is 0"),
        (lambda: f.Background(kinship="yes"), "True or False"),
        (lambda: f.HyperG(2), "above 2"),
        (lambda: f.InverseWishart(scale=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: f.InverseWishart(structure="full"), "block"),
        (lambda: f.Baragatti(swaps=0), "swaps is 0"),
        (lambda: f.Adaptive(precision=0), "precision is 0"),
        (lambda: parse_setting("size", "thirty"), "a number, bernoulli, beta-binomial"),
        (lambda: parse_setting("variance", "half-t:1,2,3"), "after a colon"),
    ],
)
def test_settings_validate_themselves(make, message):
    with pytest.raises(f.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "settings",
    [
        f.Model(np.int64(3), np.float32(2), f.HalfT(), False, 0.5, pd.Series({"kind": 2.0, "b": 0.0})),
        f.Model(
            f.Bernoulli(np.array([0.1, 0.2])), f.ZellnerSiow(), f.InverseWishart(4, np.eye(2), "general")
        ),
        f.Model.recommended(),
        f.Baragatti(2, 7),
        f.Lee(),
    ],
    ids=range(5),
)
def test_settings_survive_json(settings):
    assert decode(json.loads(json.dumps(encode(settings)))) == settings


def test_a_field_that_an_older_file_lacks_has_its_default():
    assert decode({"kind": "BetaBinomial", "a": 1, "b": None, "max_size": None}) == f.BetaBinomial()
    assert decode({"kind": "Background", "rank": None, "scale": 1}) == f.Background()
    assert spell(f.BetaBinomial(10, expected=2.5)) == "BetaBinomial(10, expected=2.5)"


def test_settings_from_text():
    assert parse_setting("size", "12") == 12
    assert parse_setting("size", "Beta-Binomial:1, 50") == f.BetaBinomial(1, 50)
    assert parse_setting("c", "hyper-g") == f.HyperG(3)
    assert parse_setting("variance", "general-wishart:8,2") == f.InverseWishart(8, 2, "general")
