"""Preparing piece by piece gives what preparing all at once does, and holds no copy of the table."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import Recipe
from fastbvs.data.preprocessing import training
from fastbvs.errors import collected_warnings

GROUPS = np.r_[np.arange(57) % 3, 3, 3, 3]


def table(p, gaps):
    rng = np.random.default_rng(0)
    values = 2 ** (rng.normal(6, 1, p) + rng.standard_t(3, (60, p)).clip(-5, 9))
    values[5, 70] = 1e30
    values[rng.random(values.shape) < gaps] = np.nan
    return pd.DataFrame(np.asfortranarray(values), copy=False)


@pytest.mark.parametrize("robust", [True, False])
@pytest.mark.parametrize(
    "steps", [{}, {"missing": "impute", "most_variable": 150}, {"missing": "drop", "min_level": 6.0}]
)
def test_the_pieces_change_nothing(steps, robust, monkeypatch):
    recipe, X = Recipe(log2=True, standardize="within-group", **steps), table(200, 0.005 * bool(steps))
    with collected_warnings():
        preparation, whole = recipe.fit_apply(X, GROUPS, robust=robust)
        monkeypatch.setattr(training, "long_pieces", lambda p, _: [slice(j, j + 7) for j in range(0, p, 7)])
        in_pieces, values, _ = recipe.prepare(X, GROUPS, robust)
        applied = preparation.apply(X, GROUPS)
    assert in_pieces.to_dict() == preparation.to_dict()
    rows = np.vstack([values.read(slice(j, j + 9)) for j in range(0, whole.shape[1], 9)])
    np.testing.assert_array_equal(rows.T, whole)
    tamed = (applied != whole).to_numpy()  # new samples keep their lone values
    assert tamed.mean() < 0.01 and (np.abs(whole) < np.abs(applied)).to_numpy()[tamed].all()
    assert tamed.sum() > 10 if robust else tamed.sum() <= 1


def test_no_copy_of_the_table_is_held():
    X, recipe = pd.concat([table(4000, 0)] * 10, ignore_index=True), Recipe(standardize="within-group")
    with collected_warnings():
        recipe.prepare(X.iloc[:, :100], None, True)  # compiles
        X = pd.DataFrame(np.asfortranarray(np.log2(X)), copy=False)
        tracemalloc.start()
        values = recipe.prepare(X, None, True)[1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values.shape == X.shape and peak < X.to_numpy().nbytes / 2
