import numpy as np
import pytest
from scipy.stats import rankdata

from fastbvs import ranking


@pytest.mark.parametrize("n", [1, 2, 7, 64, 300])
@pytest.mark.parametrize("levels", [1, 3, 200, 10**6])
def test_ranks_and_ties_are_those_of_scipy(n, levels, monkeypatch):
    monkeypatch.setattr(ranking, "_CACHED", 500)
    rng = np.random.default_rng(0)
    rows = rng.integers(levels, size=(23, n)) * rng.choice([-0.5, 0.5], (23, n))  # with both 0 and −0
    rows[0, 0], rows[1, -1] = np.inf, -np.inf
    scores, largest = ranking.by_rank(rows.copy(), np.arange(2 * n - 1))
    np.testing.assert_array_equal(scores, 2 * rankdata(rows, axis=1) - 2)
    assert largest.tolist() == [np.unique(row, return_counts=True)[1].max() for row in rows]
