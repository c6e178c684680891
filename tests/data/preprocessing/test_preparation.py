import json

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import Preparation, Recipe
from fastbvs.errors import InputError
from tests.data.files import frame

WITHIN = Recipe(standardize="within-group")
STUDY = np.repeat(["a", "b"], [12, 8])


@pytest.fixture
def X():
    X = frame(20, 30)
    X.iloc[12:] = 3 * X.iloc[12:] + 5
    return X


def prepared(recipe, X, groups=None):
    return recipe.fit(X, groups).apply(X, groups)


def test_the_empty_recipe_makes_no_copy(X):
    assert prepared(Recipe(), X) is X


def test_within_group_gives_z_scores_by_the_first_grouping(X):
    before = X.copy()
    expected = X.groupby(STUDY).transform(lambda column: (column - column.mean()) / column.std())
    groups = pd.DataFrame({"study": STUDY, "batch": ["x", "y"] * 10})
    pd.testing.assert_frame_equal(prepared(WITHIN, X, groups), expected, atol=1e-12)
    pd.testing.assert_frame_equal(X, before)


def test_a_feature_constant_in_a_group_is_exactly_zero_there(X):
    X.iloc[:12, 0], X["g1"] = 0.1, 0.7
    Z = prepared(WITHIN, X, STUDY)
    assert (Z.iloc[:12, 0] == 0).all() and (Z["g1"] == 0).all()
    assert Z.iloc[12:, 0].std() == pytest.approx(1)


def test_a_small_group_keeps_its_differences_from_the_others(X):
    Z = prepared(WITHIN, X, ["alone", *STUDY[1:]])
    np.testing.assert_allclose(Z.iloc[0], (X.iloc[0] - X.mean()) / X.std())


def test_one_patient_of_a_known_study_with_features_in_another_order(X):
    preparation = WITHIN.fit(X, STUDY)
    patient = X.iloc[[15], ::-1].assign(other=np.nan).rename(columns=str.upper)
    pd.testing.assert_frame_equal(preparation.apply(patient, ["B"]), preparation.apply(X, STUDY).iloc[[15]])


def test_an_unknown_study_needs_enough_samples(X):
    preparation, new = WITHIN.fit(X, STUDY), frame(25, 30, seed=1, mean=0, sd=9)
    np.testing.assert_allclose(preparation.apply(new, ["c"] * 25), (new - new.mean()) / new.std())
    assert list(preparation.new_groups(new, ["c"] * 20 + ["A"] * 5)) == ["c"]
    with pytest.raises(InputError, match=r"'c' was not in the training data.*1 sample.*'a', 'b'"):
        preparation.apply(new[:1], ["c"])
    np.testing.assert_allclose(preparation.apply(new[:1], ["c"], borrow=True), (new[:1] - X.mean()) / X.std())


def test_samples_on_another_scale_are_noticed(X):
    with pytest.raises(InputError, match="far from the stored centre of group 'a'"):
        WITHIN.fit(X, STUDY).apply(X[:1] + 20, ["a"])
    logged = frame(6, 300, sd=2)
    with pytest.raises(InputError, match="look logged, but the raw training values were unlogged"):
        Recipe(log2=True).fit(2**logged).apply(logged)


def test_absent_features_are_listed(X):
    with pytest.raises(InputError, match="lack 2 of the 30 features needed: 'g3', 'g7'"):
        WITHIN.fit(X, STUDY).apply(X.drop(columns=["g3", "g7"]), STUDY)


def test_a_needed_feature_must_not_be_there_twice(X):
    with pytest.raises(InputError, match="More than one feature is called 'g0'"):
        WITHIN.fit(X).restrict(["g0"]).apply(X.rename(columns={"g1": "g0"}))


def test_log2():
    X = pd.DataFrame({"a": [-5.0, 0, 1, 7]})
    assert prepared(Recipe(log2=True), X)["a"].tolist() == [0, 0, 1, 3]
    assert prepared(Recipe(log2=True, log_offset=0), X[2:3])["a"].tolist() == [0]
    with pytest.raises(InputError, match="Zeros have no logarithm"):
        Recipe(log2=True, log_offset=0).fit(X)


def test_quantiles_of_new_samples_come_from_the_training_reference():
    X = pd.DataFrame([[1.0, 2, 6], [8, 3, 4]], columns=list("abc"))
    preparation = Recipe(quantile=True).fit(X)
    assert preparation.apply(X).to_numpy().tolist() == [[2, 3, 7], [7, 2, 3]]
    new = pd.DataFrame([[50.0, 50, 10, 99]], columns=list("abcd"))
    assert preparation.apply(new).to_numpy().tolist() == [[5, 5, 2]]
    assert preparation.restrict(["c"]).apply(new).to_numpy().tolist() == [[2]]
    with pytest.raises(InputError, match="ranks each sample over 3 features"):
        preparation.restrict(["c"]).apply(new[["c"]])


def test_the_filters():
    X = pd.DataFrame(
        {"noise": [0, 2, 0, 3], "batch": [5, 5, 9, 9], "rare": [0, 0, 0, 6], "fine": [5, 6, 5, 6]},
        dtype=float,
    )
    groups = list("aabb")
    assert Recipe(min_level=4).fit(X).features == ["batch", "rare", "fine"]
    assert Recipe(min_level=4, min_fraction=0.5, min_sd=0.1).fit(X, groups).features == ["fine"]
    assert Recipe(min_sd=1).fit(X).features == ["noise", "batch", "rare"]
    assert Recipe(most_variable=2).fit(X, groups).features == ["noise", "rare"]
    with pytest.raises(InputError, match=r"No feature passes `min_level=10`.*from 0 to 9"):
        Recipe(min_level=10).fit(X)


def test_missing_values(X):
    X.iloc[14, 2], X["g5"] = np.nan, np.nan
    with pytest.raises(
        InputError, match=r"21 missing values in 2 features.*'g5' in sample 's0'.*missing=.drop"
    ):
        Recipe().fit(X)
    pd.testing.assert_frame_equal(prepared(Recipe(missing="drop"), X), X.drop(columns=["g2", "g5"]))
    filled = prepared(Recipe(missing="impute"), X, STUDY)
    pd.testing.assert_frame_equal(filled, X.drop(columns="g5").fillna(X.iloc[12:, 2].median()))


def test_gaps_in_new_samples_matter_only_in_the_features_needed(X):
    preparation = WITHIN.fit(X, STUDY)
    X.iloc[0, 0] = np.nan
    assert preparation.restrict(["g1"]).apply(X, STUDY).shape == (20, 1)
    with pytest.raises(InputError, match=r"'g0' in sample 's0'.*missing=.impute"):
        preparation.apply(X, STUDY)


def test_a_restricted_preparation_survives_json_exactly(X):
    X.iloc[3, 4] = np.nan
    recipe = Recipe(log2=True, quantile=True, missing="impute", most_variable=25, standardize="within-group")
    preparation = recipe.fit(X, STUDY)
    chosen = preparation.features[::-5]
    stored = json.loads(json.dumps(preparation.restrict(chosen).to_dict(), allow_nan=False))
    restored = Preparation.from_dict(stored)
    assert restored.recipe == recipe
    assert len(stored["profiles"]["a"]["centre"]) == 5
    np.testing.assert_array_equal(restored.apply(X, STUDY), preparation.apply(X, STUDY)[chosen])
    with pytest.raises(InputError, match="has format 99"):
        Preparation.from_dict(stored | {"format_version": 99})
    with pytest.raises(InputError, match="damaged"):
        Preparation.from_dict(stored | {"features": chosen[1:]})


def test_nothing_is_prepared_twice(X):
    preparation = Recipe(log2=True).fit(X)
    once = preparation.apply(X)
    np.testing.assert_array_equal(preparation.restrict(["g2"]).apply(once.iloc[:3]), once.iloc[:3, [2]])
    with pytest.raises(InputError, match="already prepared"):
        WITHIN.fit(once)
    with pytest.raises(InputError, match="another preparation"):
        WITHIN.fit(X).apply(once)


@pytest.mark.parametrize(
    "settings",
    [
        {"standardize": "yes"},
        {"missing": "zero"},
        {"log2": True, "log_offset": -1},
        {"log_offset": 2},
        {"min_level": np.nan},
        {"min_level": 1, "min_fraction": 25},
        {"min_sd": -1},
        {"most_variable": 0},
    ],
)
def test_a_recipe_checks_itself(settings):
    with pytest.raises(InputError):
        Recipe(**settings)


@pytest.mark.parametrize(
    "recipe",
    [
        Recipe(),
        Recipe(counts=True, most_variable=7, standardize="within-group"),
        Recipe(log2=True, quantile=True, missing="impute", standardize="within-group"),
        Recipe(missing="drop", min_sd=95),
    ],
)
def test_fitting_and_applying_at_once_gives_the_same_values(recipe):
    X, groups = (100 * frame(15, 30)).round(), ["a", "b"] * 6 + ["few"] * 3
    X = X if recipe.missing == "error" else X.mask(X > 1000)
    preparation, prepared = recipe.fit_apply(X, groups)
    pd.testing.assert_frame_equal(prepared, recipe.fit(X, groups).apply(X, groups), check_exact=True)
    assert preparation.to_dict() == recipe.fit(X, groups).to_dict()
