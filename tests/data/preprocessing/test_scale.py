"""New samples that are not on the training data's scale."""

import numpy as np
import pytest

import fastbvs
from fastbvs.data import Recipe
from fastbvs.errors import InputError
from tests.data.files import frame

pytestmark = pytest.mark.filterwarnings("error:The.* values:fastbvs.errors.FastbvsWarning")
TRAIN, NEW = frame(40, 6), frame(8, 6, seed=1)


@pytest.mark.parametrize(
    ("train", "recipe", "new", "cause"),
    [
        (TRAIN, Recipe(), 2**NEW, "look unlogged"),
        (TRAIN, Recipe(), 2 ** NEW.iloc[:1], "look unlogged"),
        (TRAIN, Recipe(quantile=True), 2**NEW, "look unlogged"),
        (2**TRAIN, Recipe(log2=True), NEW, "look logged"),
        (2**TRAIN, Recipe(), NEW, "look logged"),
        (TRAIN, Recipe(), NEW - 8, "centred or standardised already"),
        (TRAIN - 8, Recipe(), NEW, "not centred"),
        (TRAIN, Recipe(), NEW * np.log10(2), "another base"),
        (TRAIN, Recipe(), NEW + 6, "another platform or unit"),
        (2**TRAIN, Recipe(log2=True), 1000 * 2**NEW, "another platform or unit"),
    ],
)
def test_the_cause_is_named(train, recipe, new, cause):
    with pytest.raises(InputError, match=cause):
        recipe.fit(train).restrict(["g1", "g4"]).apply(new)


@pytest.mark.parametrize("change", [lambda x: x, lambda x: 2**x, lambda x: x - 8, lambda x: 4 ** (x - 7)])
@pytest.mark.parametrize(("samples", "features"), [(1, 1), (1, 3), (5, 1), (10, 6)])
def test_samples_like_the_training_ones_pass(change, samples, features):
    preparation = Recipe().fit(change(TRAIN)).restrict(TRAIN.columns[:features])
    for seed in range(1, 15):
        preparation.apply(change(frame(samples, 6, seed)))


def test_a_new_study_that_is_standardised_on_its_own_may_have_any_centre():
    preparation = Recipe(standardize="within-group").fit(TRAIN - 8, ["a"] * 40)
    preparation.apply(frame(20, 6, mean=11), ["b"] * 20)
    with pytest.raises(InputError, match="group 'b' look unlogged"):
        preparation.apply(2 ** frame(20, 6), ["b"] * 20)


def test_a_trace_with_no_preparation_knows_its_scale_too():
    settings = {"draws": 100, "burn_in": 100, "chains": 1, "seed": 1, "progress": False}
    trace = fastbvs.sample(TRAIN, TRAIN["g0"] > 8, model=fastbvs.Model(size=1), **settings)
    trace.predict_proba(NEW)
    with pytest.raises(InputError, match="look unlogged"):
        trace.predict_proba(2**NEW)
