"""Credible sets, on draws whose right sets are known and on real runs."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import BetaBinomial, InputError, Model
from fastbvs.analysis import credible, credible_sets

N, COPIES = 300, [f"copy{k}" for k in range(25)]


@pytest.fixture(scope="module")
def X():
    """a0…a5 correlate by about 0.8, the copies are one column up to sign and scale, and z0…z9 are noise."""
    rng = np.random.default_rng(1)
    block = 2 * rng.normal(size=(N, 1)) + rng.normal(size=(N, 6))
    copies = rng.normal(size=(N, 1)) * np.resize([1, -3], 25)
    names = [*(f"a{k}" for k in range(6)), *COPIES, *(f"z{k}" for k in range(10))]
    return pd.DataFrame(np.hstack([block, copies, rng.normal(size=(N, 10))]), columns=names)


def run(X, eta, groups=None, **settings):
    y = eta + np.random.default_rng(2).normal(size=N) > 0
    settings = {"model": Model(BetaBinomial()), "draws": 400, "burn_in": 150, "chains": 2} | settings
    return fastbvs.sample(X, y, groups, **settings, seed=1, progress=False)


@pytest.fixture(scope="module")
def noise(X):
    return run(X, 0)


def random_subsets(count, *signals):
    """Each signal is independently carried by one of its features, or by none."""
    rng = np.random.default_rng(3)
    picks = [
        rng.choice([*odds, ""], count, p=[*odds.values(), max(0, 1 - sum(odds.values()))]) for odds in signals
    ]
    return [set(row) - {""} for row in zip(*picks, strict=True)]


def found(table):
    return sorted(map(sorted, table["features"]))


def test_noise_has_no_set(noise):
    table = credible_sets(noise)
    assert (len(table), table.columns.tolist()) == (0, ["coverage", "purity", "size", "features"])


def test_a_run_finds_two_correlated_true_features_and_one_set_of_copies(X):
    table = credible_sets(run(X, 0.7 * (X["a0"] + X["a1"]) + 1.5 * X["copy0"]))
    first, second, copies = found(table)
    assert (first, second) == (["a0"], ["a1"])
    assert copies == sorted(COPIES)
    assert table["purity"].tolist() == pytest.approx([1, 1, 1])


def test_the_probability_is_joint_and_not_a_sum_of_pips(noise, invent):
    together = [{"a0", "a1"}] * 60 + [set()] * 40
    assert found(credible_sets(invent(noise, together))) == []
    assert found(credible_sets(invent(noise, together), 0.5)) == [["a0"], ["a1"]]


def test_a_set_is_no_larger_than_it_needs_and_must_be_pure(noise, invent, X):
    subsets = random_subsets(2000, {"a0": 0.6, "a1": 0.37, "a2": 0.03}, {"z0": 0.5, "z1": 0.5})
    (row,) = credible_sets(invent(noise, subsets)).to_dict("records")
    assert row["features"] == ["a0", "a1"]
    assert row["coverage"] == np.mean([bool(subset & {"a0", "a1"}) for subset in subsets])
    assert row["purity"] == pytest.approx(X["a0"].corr(X["a1"]))
    wider = credible_sets(invent(noise, subsets), 0.99, purity=0)
    assert found(wider) == [["a0", "a1", "a2"], ["z0", "z1"]]


def test_two_uncertain_signals_in_one_block_stay_apart(noise, invent):
    """a1 covers more of the draws without a0 than either of a0's stand-ins does."""
    signals = {"a0": 0.88, "a2": 0.06, "a3": 0.06}, {"a1": 0.88, "a4": 0.06, "a5": 0.06}
    table = credible_sets(invent(noise, random_subsets(3000, *signals)))
    assert found(table) == [["a0", "a2", "a3"], ["a1", "a4", "a5"]]


def test_features_that_enter_independently_can_still_form_a_set(noise, invent):
    subsets = random_subsets(2000, {"a0": 0.85}, {"a1": 0.85})
    assert found(credible_sets(invent(noise, subsets))) == [["a0", "a1"]]


def test_a_thinned_search_still_counts_every_draw(noise, invent, monkeypatch):
    trace = invent(noise, random_subsets(4000, {"a0": 0.7, "a1": 0.27, "a2": 0.03}, {"z0": 0.93}, {"z1": 1}))
    whole = credible_sets(trace)
    monkeypatch.setattr(credible, "SEARCHED_DRAWS", 1000)
    pd.testing.assert_frame_equal(credible_sets(trace), whole)
    assert found(whole) == [["a0", "a1"], ["z1"]]


def test_a_batch_shift_is_no_correlation(X, invent):
    groups = np.arange(N) % 3
    shifted = X.assign(z0=X["z0"] + 9 * groups, z1=X["z1"] + 9 * groups, z2=groups**2, z3=-(groups**2))
    subsets = random_subsets(500, {"z0": 0.5, "z1": 0.5}, {"z2": 0.5, "z3": 0.5})
    assert found(credible_sets(invent(run(shifted, 0, groups, draws=2), subsets))) == [["z2", "z3"]]


def test_a_fixed_size_warns_and_wrong_settings_are_refused(X, noise):
    with pytest.warns(fastbvs.FastbvsWarning, match="fixed size"):
        assert found(credible_sets(run(X, 2 * X["z0"], model=Model(1), draws=50))) == [["z0"]]
    for wrong in ({"coverage": 95}, {"coverage": 0}, {"purity": 2}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            credible_sets(noise, **wrong)
