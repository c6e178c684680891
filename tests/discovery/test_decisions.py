from dataclasses import replace

import numpy as np
import pytest

from fastbvs import Continuous, InputError, Ordered, Survival
from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.discovery.decisions import Settings, choose_recipe, decide
from fastbvs.discovery.record import CHOSE_SCALES
from tests.prediction.cohort import cohort, write

pytestmark = pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
ALTERNATE = [0, 1] * 90


@pytest.fixture
def data(tmp_path):
    def load(sizes, outcomes=ALTERNATE):
        X, sheet = cohort()
        sheet = sheet.assign(status=outcomes, study=np.repeat([f"g{k}" for k in range(len(sizes))], sizes))
        expression, _, sheet = write(tmp_path, "data", X, sheet)
        return load_dataset(expression, DataOptions(sheet, "status", groups="study"))

    return load


@pytest.mark.parametrize(
    ("sizes", "outcomes", "standardised", "reason"),
    [
        ([171, 9], ALTERNATE, True, "standardised within each"),
        ([179, 1], ALTERNATE, True, "standardised within each"),
        ([60, 120], ALTERNATE[:60] + [0] * 120, True, "standardised within each"),
        ([60] + [4] * 30, ALTERNATE, False, "groups of fewer than 10"),
        ([90, 90], [0] * 90 + [1] * 90, False, "would erase the signal"),
        ([180], ALTERNATE, False, "of one group"),
    ],
)
def test_standardising(data, sizes, outcomes, standardised, reason):
    recipe, words = choose_recipe(replace(data(sizes, outcomes), recipe=Recipe(log2=True)), True)
    assert recipe == Recipe(log2=True, standardize="within-group" if standardised else None)
    assert reason in words


def test_the_user_has_the_last_word(data):
    within = Recipe(standardize="within-group")
    assert choose_recipe(replace(data([171, 9]), recipe=within), True)[0] == within
    assert choose_recipe(data([90, 90]), False)[0] == Recipe()
    with pytest.raises(InputError, match="contradict"):
        choose_recipe(replace(data([90, 90]), recipe=within), False)


@pytest.mark.parametrize(
    ("outcome", "standardised"),
    [
        (Continuous(np.repeat([1.0, 2.0], 90) + np.arange(180) / 200), True),
        (Survival(np.arange(1, 181), np.arange(180) < 50), True),
        (Ordered(np.r_[np.arange(90) % 3, np.arange(90) % 2]), True),
        (Ordered(np.repeat([1, 2], 90)), False),
    ],
)
def test_standardising_for_other_outcomes(data, outcome, standardised):
    recipe, _ = choose_recipe(replace(data([90, 90]), outcome=outcome), True)
    assert bool(recipe.standardize) == standardised


@pytest.mark.parametrize(
    ("sizes", "asked", "expected", "words"),
    [
        ([60] * 3, None, "study", "each of the 3 groups"),
        ([12] * 15, None, "study", "the 15 groups in 5 folds"),
        ([12] * 15, "study", "study", "each of the 15 groups"),
        ([174, 6], None, 5, "without 'g0' fewer than 5"),
        ([60] * 3, 4, 4, "4 stratified folds"),
    ],
)
def test_the_folds_are_recorded(data, sizes, asked, expected, words):
    job = decide(data(sizes), Settings(folds=asked), {})
    assert job.made_from["folds"] == expected
    assert words in job.folds.words


def test_a_folder_that_discover_left_unstandardised_stays_so(data):
    older = decide(data([171, 9]), Settings(standardize=False), {}).made_from | {CHOSE_SCALES: True}
    assert decide(data([171, 9]), Settings(), older).made_from == older
