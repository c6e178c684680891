import numpy as np
import pandas as pd
import pytest

from fastbvs.diagnostics import rivals

SETS = [["a", "b"], ["c", "d"]]


def test_a_draw_is_in_the_one_largest_rival_that_it_holds_whole():
    members = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0], [1, 0, 0, 0]], bool)
    held = np.array(
        [[1, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1], [0, 1, 0, 0]], bool
    )
    assert rivals.label_draws(held, members).tolist() == [0, 1, 2, 3, -1, -1]


def test_entries_run_across_blocks_but_not_across_chains():
    chains = [[np.array([0, -1, 0, 1]), np.array([-1]), np.array([0])], [np.array([1, 1])]]
    assert rivals.count_visits(chains, 2).tolist() == [[3, 3], [1, 1]]


@pytest.mark.parametrize(
    ("shares", "entries", "log_weights", "stuck"),
    [
        ([0.5, 0.5], [300, 300], [0, 0], [False, False]),
        ([0.5, 0.5], [0, 0], [0, -9], [True, True]),  # the chains disagree
        ([1.0, 0.0], [0, 0], [0, -1], [True, True]),  # they agree, but the search knows better
        ([0.0, 0.0], [0, 0], [0, -9], [True]),  # none has found the best
        ([1.0, 0.0], [0, 0], [0, -5], []),  # the rival does not matter
    ],
)
def test_which_rivals_are_stuck(shares, entries, log_weights, stuck):
    table = rivals.rival_table(SETS, np.array(shares), np.array(entries), log_weights)
    assert table["stuck"].tolist() == stuck


def test_sets_that_split_the_chains_are_found_in_their_pips():
    shares = pd.DataFrame([[1, 1, 0, 0, 0.3], [0, 0.01, 1, 0.99, 0.6], [0.5] * 5], columns=list("abcde"))
    assert rivals.split_sets(shares) == SETS
    assert rivals.split_sets(shares[2:]) == []


@pytest.mark.parametrize(
    ("shares", "tried", "stuck"),
    [([1, 0], [0, 1], False), ([1, 0], [0], True), ([0, 0], [0], False), ([0.5, 0.5], [0, 1], True)],
)
def test_chains_that_left_a_rival_for_good_overrule_the_search(shares, tried, stuck):
    assert rivals.rival_table(SETS, np.array(shares), np.zeros(2), [0, 0], tried)["stuck"].any() == stuck
