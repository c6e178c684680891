import sys

import numpy as np
import pandas as pd
import pytest

from fastbvs import InputError
from fastbvs.data import DataOptions, load_dataset, read_expression
from tests.data.files import FEATURES, SAMPLES, VALUES, assert_is_the_matrix

X = pd.DataFrame(VALUES, SAMPLES, FEATURES)
GRADE = pd.Categorical(["b", "c", "a", "c"], ["c", "a", "b"], ordered=True)


@pytest.fixture(params=["to_parquet", "to_feather"])
def write(request, tmp_path):
    def save(table, name="table"):
        getattr(table, request.param)(tmp_path / name)
        return tmp_path / name

    return save


@pytest.mark.parametrize("table", [X.T, X.T.rename_axis("gene").reset_index(), X.rename_axis("sample")])
def test_a_table_either_way_round(write, table):
    assert_is_the_matrix(read_expression(write(table)).values)


def test_a_sheet_keeps_its_gaps_and_its_order_of_levels(write):
    sheet = write(pd.DataFrame({"id": SAMPLES, "grade": GRADE, "age": [61, None, 70, 55]}), "sheet")
    data = load_dataset(write(X.T), DataOptions(sheet, "grade", ordered="auto"))
    assert data.outcome.labels == ("c", "a", "b")
    np.testing.assert_array_equal(data.sheet["age"], ["61", "", "70", "55"])


def test_a_cut_file_and_a_missing_extra_are_named(write, monkeypatch):
    path = write(X.T)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_expression(path)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"fastbvs\[arrow\]"):
        read_expression(path)
