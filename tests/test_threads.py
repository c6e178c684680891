"""Passes that are shared among cores give what one core gives."""

import numpy as np
import pandas as pd
import pytest

from fastbvs import Model, threads
from fastbvs.data import Recipe
from fastbvs.data.dataset import raw_dataset
from fastbvs.errors import collected_warnings
from fastbvs.prediction.signature.ranks import Ranks, normal_scores
from fastbvs.sampling.api import Given, set_up
from fastbvs.sampling.plan import Plan


@pytest.fixture(scope="module")
def dataset():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(8 + rng.standard_t(4, (150, 6000)) / 4).add_prefix("g")
    X["g17"] = 8.0
    groups = pd.Series(np.arange(150) % 3, name="study")
    with collected_warnings():
        return raw_dataset(X, rng.integers(2, size=150), groups, recipe=Recipe(standardize="within-group"))


def test_results_come_in_order_and_a_mistake_is_raised():
    with threads.sharing(3):
        assert list(threads.in_order(lambda part: -part, range(50))) == list(range(0, -50, -1))
        with pytest.raises(ZeroDivisionError):
            threads.for_each(lambda part: 1 / part, [2, 1, 0, 1])


def test_a_run_is_set_up_alike_on_any_cores(dataset):
    def arrays(cores):
        with threads.sharing(cores), collected_warnings():
            design, columns, _ = set_up(Given.of(dataset.prepared(True)), Plan(Model.recommended())).data
        return columns, design.background.scores, design.background.loadings, design.taken_off.toarray()

    for one, several in zip(arrays(1), arrays(3), strict=True):
        assert one.any()
        np.testing.assert_array_equal(one, several)


def test_a_part_is_prepared_as_if_the_other_samples_did_not_exist(dataset):
    rows = np.flatnonzero(np.arange(150) % 4)
    with collected_warnings():
        alone, (preparation, values, _) = dataset.take(rows).prepared(True), dataset.prepare_rows(rows, True)
    pd.testing.assert_frame_equal(alone.X, values.whole(), check_exact=True)
    assert alone.preparation.to_dict() == preparation.to_dict()


def test_shared_ranks_are_those_of_each_sample_alone(dataset):
    rows = np.array([140, 3, 77])
    with threads.sharing(2):
        shared = Ranks(dataset.raw).of(rows)
    np.testing.assert_allclose(
        shared, normal_scores(dataset.raw.to_numpy()[rows]), rtol=0, atol=2**-13 + 1e-6
    )
