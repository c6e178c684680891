"""Files that R itself wrote, by `tests/data/r/write_fixtures.R`."""

import contextlib
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.data import DataOptions, load_dataset, read_annotation, read_expression, read_sheet
from fastbvs.errors import InputError
from fastbvs.io import limits
from tests.data.files import R, save

X = pd.read_csv(R / "expression.tsv", sep="\t", index_col=0).T
Y = [0, 1] * 12
EXPERIMENTS = ["eset.rds", "getgeo.rds", "experiment.rds", "ranged.rds", "transcripts.rds", "dgelist.rds"]


def assert_is_the_study(data):
    assert data.X.columns.tolist() == X.columns.tolist()
    np.testing.assert_array_equal(data.X, X)
    assert data.y.tolist() == Y


@pytest.mark.parametrize("name", ["matrix.rds", "wide-ascii.rds", "sparse.rds", "frame.rds", "renamed.rds"])
@pytest.mark.parametrize("sheet", ["samples.csv", "samples.rds", "eset.rds", "runs.rds"])
def test_a_bare_table_takes_a_sheet(name, sheet):
    assert_is_the_study(load_dataset(R / name, DataOptions(R / sheet, "status")))


@pytest.mark.parametrize("name", [*EXPERIMENTS, "tibble.rds", "workspace.RData"])
def test_an_object_brings_its_own_sheet(name):
    assert_is_the_study(load_dataset(R / name, DataOptions(outcomes="status")))


def test_nothing_is_executed(tmp_path, monkeypatch):
    """The code in these files would write a file. The parser refuses a promise that was never forced."""
    monkeypatch.chdir(tmp_path)
    read_expression(R / "workspace.RData")
    with contextlib.suppress(InputError):
        read_expression(R / "promise.RData")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["samples.rds", "ranged.rds", "workspace.RData"])
def test_a_sample_table_reads_as_r_writes_it(name):
    pd.testing.assert_frame_equal(read_sheet(R / name), read_sheet(R / "samples.csv").replace("NA", ""))


@pytest.mark.parametrize("name", ["eset.rds", "experiment.rds", "ranged.rds", "renamed.rds"])
def test_gene_symbols(name):
    assert read_annotation(R / name)[["1_at", "10_at"]].tolist() == ["GENE1", "GENE9"]


def test_row_names_may_be_whole_numbers():
    read = read_expression(R / "numbered.rds", orientation="features-in-rows").values
    assert read["101"].tolist() == X["1_at"].tolist()


def test_an_assay_or_an_object_can_be_named():
    np.testing.assert_array_equal(read_expression(R / "ranged.rds", layer="doubled").values, 2 * X)
    assert read_expression(R / "two.RData#other", orientation="features-in-rows").values.shape == (24, 4)


@pytest.mark.parametrize(
    ("name", "layer", "message"),
    [
        ("two.RData", None, "holds 'x', 'other'. Name one, as in two.RData#x"),
        ("two.RData#y", None, "no object 'y'"),
        ("ranged.rds", "double", "Did you mean 'doubled'"),
        ("matrix.rds", "counts", "one set of values"),
        ("nameless.rds", None, "rows have no names"),
        ("no-table.rds", None, "holds no numeric matrix"),
    ],
)
def test_what_cannot_be_read_is_named(name, layer, message):
    with pytest.raises(InputError, match=message):
        read_expression(R / name, layer=layer)


@pytest.mark.parametrize("name", ["matrix.rds", "eset.rds"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    whole = gzip.decompress((R / name).read_bytes())
    for size in range(10, len(whole), len(whole) // 10):
        with pytest.raises(InputError, match="damaged"):
            read_expression(save(tmp_path / name, whole[:size]))


def test_a_sparse_matrix_is_held_to_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 239)
    with pytest.raises(InputError, match="limit of 239 values"):
        read_expression(R / "sparse.rds")


def test_text_r_and_anndata_give_the_same_pips(tmp_path):
    anndata = pytest.importorskip("anndata")
    with pd.option_context("future.infer_string", False):
        obs = pd.read_csv(R / "samples.csv", index_col=0)[["status"]]
        anndata.AnnData(X.to_numpy(), obs, pd.DataFrame(index=X.columns.tolist())).write_h5ad(
            tmp_path / "x.h5ad"
        )
    pips = []
    for path, sheets in [
        (R / "expression.tsv", R / "samples.csv"),
        (R / "eset.rds", ()),
        (tmp_path / "x.h5ad", ()),
    ]:
        data = load_dataset(path, DataOptions(sheets, "status"))
        settings = {"draws": 100, "burn_in": 100, "chains": 1, "seed": 1, "progress": False}
        pips.append(
            fastbvs.sample(data.X, data.y, model=fastbvs.Model(size=2), **settings)
            .inclusion_probabilities()
            .to_dict()
        )
    assert pips[0] == pips[1] == pips[2]
    assert max(pips[0], key=pips[0].get) == "3_at"
