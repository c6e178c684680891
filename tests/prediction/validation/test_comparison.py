"""The genes beside the clinic and beside published lists, and the panel as it would be used."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.data.dataset import raw_dataset
from fastbvs.io.annotation import read_gene_list
from fastbvs.prediction.validation.folds import with_known_covariates
from tests.prediction import labs

X, SHEET = labs.training()
RNG = np.random.default_rng(0)
CLINIC = pd.DataFrame(
    {"age": 60 + 10 * RNG.standard_normal(len(X)), "site": RNG.choice(["x", "y"], len(X))}, X.index
)
TIME = np.exp(SHEET["latent"] - (CLINIC["age"] - 60) / 20)
GAPS = CLINIC.mask(RNG.random(CLINIC.shape) < 0.15)
LISTS = {
    "true": labs.STEADY,
    "weighted": dict(zip(labs.STEADY, [-1.0, 1.0] * 4, strict=True)),
    "noise": [*labs.GENES[-8:], "absent"],
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return fastbvs.discover(
        *(X, fastbvs.Survival(np.minimum(TIME, 3), TIME < 3), SHEET["study"]),
        covariates=GAPS,
        compare=LISTS,
        signature_size=12,
        sampler=fastbvs.Adaptive(precision=0.05),
        seed=1,
        progress=False,
        out=tmp_path_factory.mktemp("clinic"),
    )


def test_the_table_tells_the_genes_from_the_clinic(found):
    table = pd.read_csv(found.folder / "comparison.tsv", sep="\t", index_col=0)
    clinical, genes, both = table["concordance"][["clinical model", "genes alone", "both"]]
    assert 0.55 < clinical < genes < both
    assert table.loc["both", "over_clinical"] == pytest.approx(both - clinical)
    assert table.loc["both", "over_clinical_p_value"] < 0.001 and table.loc["genes alone", "effect_lower"] > 2
    first_box = found.report().split("<h2")[0]
    assert "a clear gain" in first_box and "also uses the covariates" in first_box
    assert "Its hazard ratio" not in repr(found) and (found.folder / "figures" / "calibration.svg").exists()


def test_published_lists_are_judged_on_the_same_samples(found):
    table = found.validation.comparison()
    true, weighted, noise = (table.loc[f"{name} (published)"] for name in LISTS)
    assert true["concordance"] == pytest.approx(weighted["concordance"]) and true["concordance"] > 0.7
    assert (noise["measured"], noise["listed"]) == (8, 9)
    assert noise["over_signature_upper"] < 0 and noise["effect_lower"] < 1 < noise["effect_upper"]


def test_the_panel_is_judged_on_the_samples_that_did_not_calibrate_it(found):
    summary = found.validation.summary()
    assert summary.loc["panel", "samples"].tolist() == [30, 30, 30, 30, 120]
    assert summary.loc[("panel", "all"), "concordance"] > 0.7
    assert summary.loc[("signature", "all"), "samples"] == summary.loc[("ten", "all"), "samples"] == len(X)


def test_a_gap_is_filled_from_the_training_samples_alone():
    dataset, training = raw_dataset(X, SHEET["ill"], SHEET["study"], GAPS), np.arange(50)
    filled = with_known_covariates(dataset, training).covariates
    assert set(filled["age"][GAPS["age"].isna()]) == {GAPS["age"][:50].median()}
    assert set(filled["site"][GAPS["site"].isna()]) == {GAPS["site"][:50].mode()[0]}


def test_calls_that_fail_on_held_out_samples_are_not_made(tmp_path):
    rare = pd.Series(np.arange(len(X)) % 10 == 0, X.index)
    fastbvs.discover(X, rare, SHEET["study"], seed=1, progress=False, out=tmp_path)
    assert not fastbvs.load_signature(tmp_path / "signature.json").calls_hold


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("A\nB\n", [np.nan, np.nan]),
        ("gene\nA\nB\n", [np.nan, np.nan]),
        ("gene,weight\nA,0.5\nB,-1\n", [0.5, -1]),
        ("weight,gene\n0.5,A\n-1,B\n", [0.5, -1]),
        ("A\t0.5\nB\t-1\n", [0.5, -1]),
        ("symbol\tentrez\nA\t2099\nB\t7157\n", [np.nan, np.nan]),
    ],
)
def test_a_list_is_read_with_or_without_weights(tmp_path, text, weights):
    (tmp_path / "list.txt").write_text(text)
    read = read_gene_list(tmp_path / "list.txt")
    assert read.index.tolist() == ["A", "B"]
    np.testing.assert_array_equal(read, weights)
