"""Credible sets and selected groups, on draws whose right answer is known and on real runs."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import BetaBinomial, InputError, Model
from fastbvs.analysis import credible, credible_sets, groups, selected_groups

N, COPIES = 300, [f"copy{k}" for k in range(25)]


@pytest.fixture(scope="module")
def X():
    """a0…a5 correlate by about 0.8, the copies are one column up to sign and scale, and z0…z9 are noise."""
    rng = np.random.default_rng(1)
    block = 2 * rng.normal(size=(N, 1)) + rng.normal(size=(N, 6))
    copies = rng.normal(size=(N, 1)) * np.resize([1, -3], 25)
    names = [*(f"a{k}" for k in range(6)), *COPIES, *(f"z{k}" for k in range(10))]
    return pd.DataFrame(np.hstack([block, copies, rng.normal(size=(N, 10))]), columns=names)


def run(X, eta, studies=None, **settings):
    y = eta + np.random.default_rng(2).normal(size=N) > 0
    settings = {"model": Model(BetaBinomial()), "draws": 400, "burn_in": 150, "chains": 2} | settings
    return fastbvs.sample(X, y, studies, **settings, seed=1, progress=False)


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
    table = credible_sets(trace := run(X, 0.7 * (X["a0"] + X["a1"]) + 1.5 * X["copy0"]))
    assert found(selected_groups(trace)) == found(table)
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
    batch = np.arange(N) % 3
    shifted = X.assign(z0=X["z0"] + 9 * batch, z1=X["z1"] + 9 * batch, z2=batch**2, z3=-(batch**2))
    subsets = random_subsets(500, {"z0": 0.5, "z1": 0.5}, {"z2": 0.5, "z3": 0.5})
    assert found(credible_sets(invent(run(shifted, 0, batch, draws=2), subsets))) == [["z2", "z3"]]


def test_wrong_settings_are_refused(noise):
    for wrong in ({"coverage": 95}, {"coverage": 0}, {"purity": 2}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            credible_sets(noise, **wrong)


def test_noise_has_no_group(noise):
    table = selected_groups(noise)
    assert (len(table), table.columns.tolist()) == (0, ["features", "probability", "size", "purity"])
    with pytest.raises(InputError, match="fdr"):
        selected_groups(noise, 10)


def test_a_group_is_as_narrow_as_the_rate_allows(noise, invent):
    subsets = random_subsets(4000, {"a0": 0.82, "a1": 0.12, "a2": 0.06}, {"z0": 0.5, "z1": 0.5})
    trace = invent(noise, subsets)
    assert found(selected_groups(trace, 0.2)) == [["a0"]]
    assert found(selected_groups(trace, 0.01)) == [["a0", "a1", "a2"]]
    (row,) = selected_groups(trace).to_dict("records")
    assert row["features"] == ["a0", "a1"]
    assert row["probability"] == np.mean([bool(subset & {"a0", "a1"}) for subset in subsets])


def test_sure_findings_leave_room_for_a_likely_one_but_not_for_a_guess(noise, invent):
    sure = [{f"z{k}": 1} for k in range(6)]
    likely = selected_groups(invent(noise, random_subsets(2000, *sure, {"a0": 0.82, "a1": 0.18})))
    assert likely["features"].tolist()[-1] == ["a0"]
    guess = selected_groups(invent(noise, random_subsets(2000, *sure, {"a0": 0.6, "a1": 0.4})))
    assert guess["features"].tolist()[-1] == ["a0", "a1"]


def test_two_signals_in_one_block_get_a_group_each(noise, invent):
    signals = {"a0": 0.6, "a2": 0.38}, {"a1": 0.6, "a4": 0.38}
    table = selected_groups(invent(noise, random_subsets(3000, *signals)))
    assert found(table) == [["a0", "a2"], ["a1", "a4"]]


def test_the_probesets_of_a_gene_count_as_that_gene(noise, invent):
    """z0 and z1 are not correlated, and a gene's three probesets are narrower than two genes."""
    signals = {"z0": 0.5, "z1": 0.5}, {"a0": 0.7, "a1": 0.13, "a2": 0.09, "a3": 0.08}
    trace = invent(noise, random_subsets(4000, *signals))
    table = selected_groups(trace, genes={"z0": "Z", "z1": "Z", "a0": "A", "a2": "A", "a3": "A"})
    assert table["genes"].tolist() == [["Z"], ["A"]]
    assert found(selected_groups(trace)) == [["a0", "a1", "a2"]]


def test_a_thinned_search_keeps_the_rate_over_all_draws(noise, invent, monkeypatch):
    monkeypatch.setattr(groups, "SEARCHED_DRAWS", 500)
    assert found(selected_groups(invent(noise, [{"z0", "z1"}, {"z1"}] * 500))) == [["z1"]]


def test_rival_pairs_form_groups_of_features_that_are_alike_given_a_third(X, invent):
    """z0 + z1 = z2 + z3. No correlation across the pairs reaches 0.5, but given z1, z0 is like z2."""
    signal, one, other = X["z4"], X["z5"], X["z6"]
    pairs = X.assign(z0=signal + 1.4 * one, z1=signal - 1.4 * one, z2=signal + other, z3=signal - other)
    pairs[["z2", "z3"]] += np.outer(one, [0.1, -0.1])
    assert pairs[["z0", "z1"]].corrwith(pairs["z2"]).max() < 0.5
    subsets = [{"z0", "z1"}] * 700 + [{"z2", "z3"}] * 300
    table = selected_groups(invent(run(pairs, 0, draws=2), subsets))
    assert [len(features) for features in table["features"]] == [2, 2]
    assert table["probability"].tolist() == [1, 1]
    assert table["purity"].max() < 0.5
    assert found(selected_groups(invent(run(X, 0, draws=2), subsets))) == []
