import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.stats import ttest_ind

import fastbvs
from fastbvs.analysis.association.markers import lone_studies, study_effects
from fastbvs.analysis.export import Tables
from fastbvs.report import plots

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
    assert table.index.unique("study").tolist() == ["a", "b", "c", "smaller groups"]
    t = ttest_ind(*(X["in b"][(STUDY == "b") & (label == Y)] for label in (1, 0))).statistic
    assert table["effect"]["in b", "b"] == pytest.approx(t * np.sqrt(2 / 35) * (1 - 3 / 271), rel=1e-4)
    assert table["error"]["in b", "a"] == pytest.approx(np.sqrt(2 / 40), rel=0.02)
    separating = table["effect"]["genotype"]
    assert "c" not in separating  # where it is constant
    assert separating[["a", "b"]].tolist() == pytest.approx([13.85, 13.85], rel=0.01)


@pytest.mark.parametrize("kind", ["binary", "ordered", "continuous"])
def test_the_table_the_export_and_the_plots_give_one_effect(X, kind):
    y = {
        "binary": Y,
        "ordered": fastbvs.Ordered(Y * (1 + np.arange(len(Y)) % 4 // 2)),
        "continuous": fastbvs.Continuous(Y + X["noise 0"]),
    }[kind]
    skewed = np.exp(X.iloc[:, :3] - 20 * (STUDY == "c")[:, None])
    trace = fastbvs.sample(
        skewed, y, STUDY, model=fastbvs.Model(2), draws=2, burn_in=0, seed=1, progress=False
    )
    stream = io.StringIO()
    Tables(trace, top=1).write("studies", stream, as_json=False)
    exported = pd.read_csv(io.StringIO(stream.getvalue()), sep="\t")
    name, effects = exported["feature"][0], pytest.approx(exported["effect"].tolist(), rel=1e-4)
    assert study_effects(trace, [name])["effect"].tolist() == effects
    forest = plots.plot_forest(trace, Figure().add_subplot(), features=[name])
    assert forest.lines[0].get_xdata().tolist() == effects
    cells = plots.plot_study_effects(trace, Figure().add_subplot(), features=[name]).collections[0]
    assert cells.get_array().ravel().tolist() == effects
    row = fastbvs.analysis.markers(trace).loc[name]
    assert forest.patches[0].get_xy()[1, 0] == row["effect"]
    assert row["agreeing"] == (exported["effect"] * row["effect"] > 0).sum()


def test_a_constant_feature_has_no_effect_and_an_unknown_one_is_refused(X):
    trace = run(X.assign(flat=1.0), STUDY)
    assert study_effects(trace, ["flat", "in b"]).index.unique("feature").tolist() == ["in b"]
    with pytest.raises(fastbvs.InputError, match="no feature 'z'"):
        study_effects(trace, ["z"])


def test_only_a_feature_that_works_in_one_study_stands_out(X):
    lone = lone_studies(study_effects(run(X, STUDY), X.columns))
    assert lone.pop("in b") == "b"
    assert all(name.startswith("noise") for name in lone)
    assert len(lone) <= 2  # of 30, each with a chance of at most 1%
    with pytest.raises(fastbvs.InputError, match="no groups"):
        study_effects(run(X, None))
