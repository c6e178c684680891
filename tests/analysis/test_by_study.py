import numpy as np
import pandas as pd
import pytest
from scipy.stats import ttest_ind

import fastbvs
from fastbvs.analysis.by_study import lone_studies, study_effects

STUDY = np.repeat(["b", "a", "c", "tiny"], [70, 80, 60, 4])
Y = np.arange(len(STUDY)) % 2


@pytest.fixture(scope="module")
def X():
    rng = np.random.default_rng(0)
    signals = {
        "everywhere": Y,
        "in b": -1.5 * Y * (STUDY == "b"),
        "stronger in a": Y * (1 + 2 * (STUDY == "a")),
    }
    X = pd.DataFrame(signals | {f"noise {k}": 0 for k in range(30)})
    X = X + rng.normal(size=X.shape) + 20 * (STUDY == "c")[:, None]
    return X.assign(genotype=np.where(STUDY == "c", 1, 2 * Y))


def run(X, groups):
    return fastbvs.sample(X, Y, groups, model=fastbvs.Model(2), draws=2, burn_in=0, seed=1, progress=False)


def test_the_effect_is_hedges_g_within_each_study(X):
    table = study_effects(run(X, STUDY), ["in b", "genotype"])
    assert table.index.unique("study").tolist() == ["a", "b", "c"]
    t = ttest_ind(*(X["in b"][(STUDY == "b") & (label == Y)] for label in (1, 0))).statistic
    assert table["effect"]["in b", "b"] == pytest.approx(t * np.sqrt(2 / 35) * (1 - 3 / 271), rel=1e-4)
    assert table["error"]["in b", "a"] == pytest.approx(np.sqrt(2 / 40), rel=0.02)
    assert table["effect"]["genotype"].tolist() == pytest.approx([10, 10, np.nan], rel=0.02, nan_ok=True)


def test_only_a_feature_that_works_in_one_study_stands_out(X):
    lone = lone_studies(study_effects(run(X, STUDY), X.columns))
    assert lone.pop("in b") == "b"
    assert all(name.startswith("noise") for name in lone)
    assert len(lone) <= 2  # of 30, each with a chance of at most 1%
    with pytest.raises(fastbvs.InputError, match="no groups"):
        study_effects(run(X, None))
