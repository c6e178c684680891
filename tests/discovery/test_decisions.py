import numpy as np
import pytest

from fastbvs import InputError
from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.discovery.decisions import choose_folds, choose_recipe
from fastbvs.prediction.validation import Scheme, folds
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
        ([170, 10], ALTERNATE, True, "That is safe"),
        ([171, 9], ALTERNATE, False, "fewer than 10 samples in 'g1'"),
        ([160, 20], ALTERNATE[:160] + [0] * 20, False, "only one class in 'g1'"),
        ([180], ALTERNATE, False, "of one group"),
    ],
)
def test_standardising(data, sizes, outcomes, standardised, reason):
    recipe, words = choose_recipe(data(sizes, outcomes), Recipe(log2=True), True)
    assert recipe == Recipe(log2=True, standardize="within-group" if standardised else None)
    assert reason in words


def test_the_user_has_the_last_word(data):
    within = Recipe(standardize="within-group")
    assert choose_recipe(data([171, 9]), within, True)[0] == within
    assert choose_recipe(data([90, 90]), Recipe(), False)[0] == Recipe()
    with pytest.raises(InputError, match="contradict"):
        choose_recipe(data([90, 90]), within, False)


@pytest.mark.parametrize(
    ("sizes", "asked", "expected", "words"),
    [
        ([60] * 3, None, ("study", None), "each of the 3 groups"),
        ([10] * 18, None, ("study", 5), "the 18 groups in 5 folds"),
        ([10] * 18, "study", ("study", None), "each of the 18 groups"),
        ([174, 6], None, (5, None), "without 'g0' fewer than 5"),
        ([180], None, (5, None), "5 stratified folds"),
        ([60] * 3, 4, (4, None), "4 stratified folds"),
    ],
)
def test_folds(data, sizes, asked, expected, words):
    scheme, reason = choose_folds(data(sizes), asked, Scheme())
    assert (scheme.folds, scheme.most_folds) == expected
    assert words in reason


def test_many_groups_are_dealt_whole_and_evenly(data):
    dataset = data([30, 30, *[10] * 12])
    parts = folds.by_study(dataset, 3).values()
    assert [len(rows) for rows in parts] == [60] * 3
    assert sum(dataset.groups.iloc[rows, 0].nunique() for rows in parts) == 14


def test_what_cannot_be_validated_is_refused(data):
    with pytest.raises(InputError, match="only 4 samples"):
        choose_folds(data([180], [1] * 4 + [0] * 176), None, Scheme())
    with pytest.raises(InputError, match="cannot be left out"):
        choose_folds(data([174, 6]), "study", Scheme())
