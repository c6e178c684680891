"""Files exactly as published, against a plain parse by pandas."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import DataOptions, Recipe, load_dataset, read_annotation, read_expression

WITHIN = Recipe(standardize="within-group")


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("GSE55235_series_matrix.txt.gz", (30, 22283)),
        ("GSE55457_series_matrix.txt.gz", (33, 22283)),
        ("GDS507.soft.gz", (17, 22645)),
        ("Leukemia_hgu95av2.gct", (48, 12564)),
    ],
)
def test_shape_and_values(public_data, name, shape):
    path = public_data / "formats" / name
    content = (gzip.decompress(path.read_bytes()) if name.endswith(".gz") else path.read_bytes()).decode()
    lines = [line for line in content.splitlines() if line.count("\t") > 5 and line[0] not in "!#^"]
    expected = pd.read_csv(io.StringIO("\n".join(lines)), sep="\t", index_col=0).select_dtypes("number").T
    values = read_expression(path).values
    assert values.shape == shape
    pd.testing.assert_frame_equal(values, expected, check_names=False, rtol=1e-12)


def test_old_anndata(public_data):
    pytest.importorskip("anndata")
    read = read_expression(public_data / "formats" / "10x_pbmc68k_reduced.h5ad")
    assert read.values.shape == (700, 765)
    np.testing.assert_allclose(read.values.iloc[1, :3], [1.171, -0.191, 0.795], rtol=1e-6)
    assert read.sheet.loc["AAATTCGATGCACA-1", "bulk_labels"] == "Dendritic"


def test_two_series_with_their_own_outcome_columns(public_data):
    paths = sorted((public_data / "formats").glob("GSE*"))
    outcomes = ["disease state", "clinical status"]
    data = load_dataset(paths, DataOptions((), outcomes, "rheumatoid arthritis", recipe=Recipe(log2=True)))
    assert data.X.shape == (63, 22283 - 51)  # less the spiked controls
    assert data.y.groupby(data.groups["study"]).sum().to_dict() == {"GSE55235": 10, "GSE55457": 13}
    assert data.X.iloc[0, 0] == pytest.approx(np.log2(123.6))


def test_annotations_agree(public_data):
    platform = read_annotation(public_data / "formats" / "GPL96.txt.gz")
    assert platform["205225_at"] == "ESR1"
    assert platform.to_dict() == read_annotation(public_data / "annotation" / "hgu133a_symbols.tsv").to_dict()
    assert read_annotation(public_data / "breast_er_affy_genefu" / "features.tsv")["205225_at"] == "ESR1"


def load(folder):
    options = DataOptions(folder / "samples.tsv", "outcome", groups="study", recipe=WITHIN)
    return load_dataset(folder / "expression.tsv.gz", options)


def test_three_studies_become_z_scores(public_data):
    data = load(public_data / "breast_er_3studies")
    assert data.X.shape == (393, 7106)
    for study in ("GSE1992", "GSE3143", "GSE4335"):
        rows = data.groups["study"] == study
        raw = data.raw[rows].to_numpy()
        np.testing.assert_allclose(
            data.X[rows], (raw - raw.mean(axis=0)) / raw.std(axis=0, ddof=1), atol=1e-10
        )


def test_sites_of_one_sample_and_constant_features(public_data):
    X = load(public_data / "breast_er_tcga_sites").X.to_numpy()
    assert np.isfinite(X).all()
    assert (X == 0).all(axis=0).sum() == 273
