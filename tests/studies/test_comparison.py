from dataclasses import replace

import pandas as pd
import pytest

import fastbvs
from fastbvs.studies.comparison import PAPER_MODEL, Comparison, compare_methods, mean_errors
from fastbvs.studies.simulation import simulate_paper
from fastbvs.trace.selection import select

SMALL = Comparison(seeds=3, effects=["U5", "U1"], iterations=[100, 200], features=15)


@pytest.fixture(scope="module")
def errors():
    return compare_methods(SMALL, workers=1)


def test_only_the_methods_that_know_the_groups_survive_large_effects(errors):
    means = errors.groupby("effect").mean()
    assert list(errors.index) == [(effect, seed) for effect in ("U1", "U5") for seed in (1, 2, 3)]
    assert means.loc["U5", ["paper 100", "paper 200", "adaptive"]].max() < 20
    assert means.loc["U5", ["lee 100", "lee 200", "svm linear", "svm rbf"]].min() > 35
    assert means.loc["U1", "adaptive"] < 12


@pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
def test_a_short_run_is_the_papers_procedure_on_its_own(errors):
    for (effect, seed), expected in errors["paper 100"].items():
        data = simulate_paper(effect, features=15, seed=seed)
        X, y, groups = (table[data.training] for table in (data.X, data.y, data.groups))
        run = {"burn_in": 50, "draws": 50, "chains": 1, "seed": seed, "progress": False}
        trace = fastbvs.sample(X, y, groups, model=PAPER_MODEL, sampler=fastbvs.Baragatti(1), **run)
        p = fastbvs.fit_probit_mixed(
            X[select(trace.inclusion_probabilities(), None, None, None)], y, groups
        ).predict_proba(data.X, data.groups)
        assert ((p > 0.5) != data.y)[~data.training].sum() == expected


def test_a_cell_depends_on_neither_the_other_cells_nor_the_threads(errors):
    part = compare_methods(
        replace(SMALL, seeds=2, first_seed=2, effects=["U5"], methods=["adaptive"]), workers=2
    )
    pd.testing.assert_frame_equal(part, errors.loc[part.index, ["adaptive"]])


def test_mean_and_standard_error():
    index = pd.MultiIndex.from_product([["U1"], range(4)], names=["effect", "seed"])
    assert mean_errors(pd.DataFrame({"a": [7, 7, 7, 15]}, index)).loc["U1", "a"] == "9.0 ± 2.0"


@pytest.mark.parametrize(
    "wrong", [{"seeds": 1}, {"effects": ["U6"]}, {"methods": []}, {"iterations": [1]}, {"features": 5}]
)
def test_wrong_settings(wrong):
    with pytest.raises(fastbvs.InputError, match=f"{next(iter(wrong))} is"):
        Comparison(**wrong)
