import pickle

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import Bernoulli, InputError, Model
from fastbvs.trace import reader, selection, source

MODEL = Model(Bernoulli(0.03))


@pytest.fixture(params=["memory", "file"])
def trace(request, quick, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 3000)
    return quick(model=MODEL, chains=3, out=tmp_path / "run.h5" if request.param == "file" else None)


@pytest.mark.parametrize("compiled_above", [0, 10**9])
def test_counts_and_summary_match_the_draws(trace, study, compiled_above, monkeypatch):
    monkeypatch.setattr(source, "COMPILED_ABOVE", compiled_above)
    selected, beta = trace.draws("selected"), trace.draws("beta")
    counts = pd.Series(np.bincount(selected[selected >= 0], minlength=150), study.X.columns)
    assert trace.selection_counts().to_dict() == counts.to_dict()
    assert trace.inclusion_probabilities().tolist() == (counts / 180).tolist()
    table = trace.summary()
    assert table["count"].tolist() == sorted(counts, reverse=True)
    assert table["coefficient"].iloc[0] == pytest.approx(beta[selected == counts.argmax()].mean())
    assert trace.size_probabilities()[4] == ((selected >= 0).sum(axis=2) == 4).mean()


def test_subsets_compose(trace):
    part = trace.subset(burn_in=7, thin=2, chains=[2, 0]).subset(burn_in=1, thin=3)
    expected = trace.draws("selected")[[2, 0], 9::6]
    np.testing.assert_array_equal(part.draws("selected"), expected)
    assert part.selection_counts().sum() == (expected >= 0).sum()
    for wrong in ({"burn_in": 60}, {"thin": 0}, {"chains": [3]}, {"chains": [0, 0]}):
        with pytest.raises(InputError):
            trace.subset(**wrong)


def test_a_trace_pickles_and_returns_its_training_values(trace, study):
    names = study.X.columns[[9, 2]]
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(trace)).training_values(names), study.X[names], rtol=1e-7
    )
    assert trace.design.groups().iloc[:, 0].tolist() == study.groups.tolist()


def test_pooling_adds_up_and_refuses_what_differs(trace, quick, study):
    other = quick(model=MODEL, seed=2, draws=25)
    pooled = trace.pool(other)
    assert (
        pooled.summary()["pip"].to_dict()
        == ((trace.selection_counts() + other.selection_counts()) / 230).to_dict()
    )
    for settings, reason in [
        ({"seed": 1}, "both have the seed 1"),
        ({"model": Model(Bernoulli(0.03), c=10)}, "models differ in c"),
        ({"X": study.X + 1}, "data differ"),
        ({"y": 1 - study.y}, "data differ"),
        ({"groups": study.groups.to_numpy()[::-1]}, "data differ"),
    ]:
        with pytest.raises(InputError, match=reason):
            trace.pool(quick(**{"model": MODEL, "seed": 2} | settings))


def test_a_replaced_file_is_not_read_as_the_old_run(quick, tmp_path):
    old = quick(out=tmp_path / "run.h5")
    quick(out=tmp_path / "run.h5", force=True, seed=2)
    with pytest.raises(InputError, match="now holds another run"):
        old.selection_counts()
    assert fastbvs.open_trace(tmp_path / "run.h5").settings.seed == 2


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ({}, "bdc"),
        ({"top": 2}, "bd"),
        ({"top": 9}, "bdcea"),
        ({"threshold": 0.8}, "bdc"),
        ({"threshold": 1}, ""),
        ({"fdr": 0.1}, "bd"),
        ({"fdr": 0.3}, "bdce"),
    ],
)
def test_selection_rules(rule, expected):
    pip = pd.Series([0.1, 0.95, 0.8, 0.85, 0.3, 0.0], list("abcdef"))
    assert selection.select(pip, **{"top": None, "threshold": None, "fdr": None} | rule) == list(expected)
