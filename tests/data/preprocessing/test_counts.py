"""`--counts`, against the values that edgeR gave in `tests/data/r/write_fixtures.R`."""

import json

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import DataOptions, Preparation, Recipe, load_dataset, read_expression
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import R, save_study

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")


@pytest.fixture(scope="module")
def counts():
    return read_expression(R / "counts.rds").values


@pytest.fixture(scope="module")
def preparation(counts):
    return Recipe(counts=True).fit(counts)


def test_the_genes_and_values_are_those_of_edger(counts, preparation):
    expected = read_expression(R / "edger-log-cpm.rds").values
    assert 100 < expected.shape[1] < counts.shape[1]
    pd.testing.assert_frame_equal(preparation.apply(counts), expected, atol=1e-10, rtol=0)


def test_a_new_sample_is_normalised_alone_by_a_stored_and_restricted_preparation(counts, preparation):
    chosen = preparation.features[20:23]
    stored = json.loads(json.dumps(preparation.restrict(chosen).to_dict()))
    one = Preparation.from_dict(stored).apply(counts.iloc[[4], ::-1])
    np.testing.assert_allclose(one, preparation.apply(counts).iloc[[4]][chosen], rtol=1e-12)


def test_depth_and_a_few_absent_genes_hardly_count(counts, preparation):
    narrow = preparation.restrict(preparation.features[20:])
    usual = narrow.apply(counts)
    np.testing.assert_allclose(narrow.apply(7 * counts), usual, atol=0.05)
    with pytest.warns(FastbvsWarning, match="slightly off"):
        np.testing.assert_allclose(
            narrow.apply(counts.drop(columns=preparation.features[:8])), usual, atol=0.15
        )
    with pytest.raises(InputError, match="Give the whole table"):
        narrow.restrict(preparation.features[20:22]).apply(counts[preparation.features[20:22]])


def test_later_steps_follow(counts):
    recipe = Recipe(counts=True, quantile=True, most_variable=30, standardize="within-group")
    prepared = recipe.fit(counts).apply(counts)
    np.testing.assert_allclose(prepared.std(), np.ones(30))


def test_what_is_not_counts(counts, preparation):
    with pytest.raises(InputError, match="'s1' has negative values"):
        preparation.apply(counts - 1)
    with pytest.raises(InputError, match="'s2' has no reads"):
        Recipe(counts=True).fit(counts.mul(counts.index != "s2", axis=0))
    with pytest.raises(InputError, match="look logged already"):
        preparation.apply(np.log2(counts + 1))
    with pytest.raises(InputError, match="Leave out `log2=True`"):
        Recipe(counts=True, log2=True)


@pytest.mark.parametrize("log2", [False, True])
def test_counts_without_the_option_are_refused(tmp_path, counts, log2):
    matrix, sheet = save_study(tmp_path, "reads", counts, status=[0, 1] * 7)
    with pytest.raises(InputError, match=r"look like raw counts.*counts=True"):
        load_dataset(matrix, DataOptions(sheet, "status", recipe=Recipe(log2=log2, min_sd=0)))
    load_dataset(matrix, DataOptions(sheet, "status", recipe=Recipe(counts=True)))
    matrix, sheet = save_study(tmp_path, "alleles", counts % 3, status=[0, 1] * 7)
    load_dataset(matrix, DataOptions(sheet, "status"))


def test_a_preparation_of_format_1_lacks_later_keys(counts):
    stored = Recipe(log2=True).fit(counts).to_dict() | {"format_version": 1}
    del stored["extent"], stored["withheld"], stored["recipe"]["counts"]
    np.testing.assert_array_equal(Preparation.from_dict(stored).apply(counts), np.log2(counts + 1))
