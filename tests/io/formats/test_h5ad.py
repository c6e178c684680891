import sys

import h5py
import pandas as pd
import pytest
from scipy import sparse

from fastbvs.data import DataOptions, Preparation, load_dataset, read_expression
from fastbvs.data.merging import merge_files
from fastbvs.errors import InputError
from fastbvs.io import limits
from tests.data.files import FEATURES, SAMPLES, VALUES, assert_is_the_matrix

anndata = pytest.importorskip("anndata")


@pytest.fixture(params=[lambda values: values, sparse.csr_matrix], ids=["dense", "sparse"])
def path(request, tmp_path):
    with pd.option_context("future.infer_string", False):  # older anndata cannot write pandas 3's strings
        obs = pd.DataFrame({"status": pd.Categorical(["a", None, "b", "a"])}, SAMPLES)
        data = anndata.AnnData(request.param(VALUES), obs, pd.DataFrame(index=FEATURES))
        data.write_h5ad(tmp_path / "m.h5ad")
    return tmp_path / "m.h5ad"


def test_it_is_read_where_it_cannot_be_locked(path):
    fcntl = pytest.importorskip("fcntl")
    with path.open("rb") as stream:
        fcntl.flock(stream, fcntl.LOCK_EX)
        assert_is_the_matrix(read_expression(path).values)


def test_values_and_sheet(path):
    read = read_expression(path)
    assert_is_the_matrix(read.values)
    assert read.sheet["status"].tolist() == ["a", "", "b", "a"]


def test_the_size_is_checked_before_loading_and_the_extra_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "anndata", None)
    with pytest.raises(InputError, match=r"fastbvs\[anndata\]"):
        read_expression(path)
    monkeypatch.setattr(limits, "MAX_VALUES", 19)
    with pytest.raises(InputError, match="limit of 19 values"):
        read_expression(path)


@pytest.fixture
def layered(path):
    with pd.option_context("future.infer_string", False):
        data = anndata.read_h5ad(path)
        data.raw = data.copy()
        data = data[:, :3].copy()
        data.layers["doubled"] = 2 * data.X
        data.write_h5ad(path)
    return path


def test_a_layer_or_raw_can_be_chosen(layered, notes):
    assert read_expression(layered).values.shape == (4, 3)
    assert "reading 'X', not 'doubled', 'raw'" in notes.text
    assert_is_the_matrix(read_expression(layered, layer="raw").values)
    assert (read_expression(f"{layered}#doubled").values == 2 * VALUES[:, :3]).all(axis=None)
    with pytest.raises(InputError, match="no layer 'counts'"):
        read_expression(layered, layer="counts")


def test_new_samples_are_read_from_the_layer_of_training(layered):
    stored = load_dataset(layered, DataOptions(outcomes="status", layer="doubled")).preparation.to_dict()
    new = merge_files([layered], DataOptions(), FEATURES[:3], Preparation.from_dict(stored))
    assert (new.values == 2 * VALUES[:, :3]).all(axis=None)


def test_an_encoding_that_anndata_does_not_know_yet(path):
    with h5py.File(path, "r+") as file:
        file["obs"].attrs.update({"encoding-type": "later", "encoding-version": "9"})
    with pytest.raises(InputError, match="upgrade anndata"):
        read_expression(path)
