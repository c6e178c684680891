"""New samples whose files name their genes, or count their times, otherwise than the training data."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.data import DataOptions, load_dataset
from tests.data.files import frame, save, save_study
from tests.prediction.labs import GENES, lab, training

NEW, NEW_SHEET = lab("new", 10, 40)
HGNC = [
    ["hgnc_id", "symbol", "prev_symbol", "alias_symbol", "entrez_id", "ensembl_gene_id"],
    *(
        [f"HGNC:{at}", gene, f"OLD{at}", f"AKA{at}|SHARED", str(7000 + at), f"ENSG{at:011}"]
        for at, gene in enumerate(GENES)
    ),
    ["HGNC:901", "SEPTIN2", "SEPT2", "", "4735", ""],
    ["HGNC:902", "MARCHF1", "MARCH1", "G7", "55016", ""],
    ["HGNC:903", "MTARC1", "MARC1", "", "64757", ""],
]
NAMES = {
    "previous": lambda at: f"OLD{at}" if at % 3 else f"G{at}",
    "alias": lambda at: f"aka{at}",
    "entrez": lambda at: str(7000 + at),
    "ensembl": lambda at: f"ENSG{at:011}.4",
    "joined": lambda at: f"?|{7000 + at}",
}


def survival(sheet, unit=1):
    return {"time": unit * np.exp(3 + 0.5 * sheet["latent"]).round(2), "event": np.arange(len(sheet)) % 4 > 0}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    X, sheet = training()
    out = tmp_path_factory.mktemp("new_files")
    y = fastbvs.Survival(**survival(sheet))
    fastbvs.discover(
        X, y, sheet["study"], validate=False, seed=1, out=out, progress=False, sampler=fastbvs.Adaptive(0.05)
    )
    save(out / "hgnc.tsv", HGNC)
    return out


@pytest.fixture
def predict(cli, folder, tmp_path):
    def run(table, *options):
        table.to_csv(tmp_path / "new.tsv", sep="\t", index_label="gene_id")
        result = cli("predict", folder / "signature.json", tmp_path / "new.tsv", "--study", "new", *options)
        return (
            result.err
            if result.code
            else pd.read_csv(io.StringIO(result.out), sep="\t")["median_time"].tolist()
        )

    return run


@pytest.mark.parametrize("kind", NAMES)
def test_any_name_of_a_gene_gives_the_same_prediction(predict, folder, kind):
    renamed = NEW.T.set_axis([NAMES[kind](at) for at in range(len(GENES))])
    assert predict(renamed, "--by-gene", folder / "hgnc.tsv") == predict(NEW.T)


def test_a_tables_own_symbols_need_no_annotation(predict):
    ids = [NAMES["ensembl"](at) for at in range(len(GENES))]
    assert predict(NEW.T.assign(gene_name=GENES).set_axis(ids)) == predict(NEW.T)
    assert predict(NEW.T.set_axis([f"{gene}|{at}" for at, gene in enumerate(GENES)])) == predict(NEW.T)
    refusal = predict(NEW.T.set_axis(ids))
    assert "it has 'ENSG00000000000.4'" in refusal and "--by-gene" in refusal


def test_a_model_of_old_symbols_takes_new_ones(cli, folder, tmp_path):
    X, sheet = training()
    old = [f"OLD{at}" for at in range(len(GENES))]
    found = fastbvs.discover(
        X.set_axis(old, axis=1), sheet["ill"], sheet["study"], validate=False, seed=1, progress=False
    )
    found.signature.save(tmp_path / "old.json")
    matrix, _ = save_study(tmp_path, "new", NEW)
    result = cli("predict", tmp_path / "old.json", matrix, "--by-gene", folder / "hgnc.tsv")
    expected = found.signature.predict_proba(NEW.set_axis(old, axis=1), "new")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(result.out), sep="\t")["probability"], expected)


@pytest.mark.filterwarnings("ignore:.*turned into dates")
@pytest.mark.parametrize("date", ["2-Sep", "Sep-02", "2024-09-02", "SEPT2"])
def test_dates_are_restored_and_an_ambiguous_name_is_never_guessed(folder, tmp_path, date):
    names = [date, "1-Mar", "SHARED", "G7", "OLD7", "OLD8", "unheard"]
    matrix, sheet = save_study(tmp_path, "x", frame(6, 7).set_axis(names, axis=1), y=[0, 1] * 3)
    data = load_dataset(matrix, DataOptions(sheet, "y", by_gene=folder / "hgnc.tsv"))
    assert data.X.columns.tolist() == ["SEPTIN2", "1-Mar", "SHARED", "G7", "OLD7", "G8", "unheard"]


@pytest.mark.parametrize("unit", [1, 30.4, 1 / 12])
def test_times_in_another_unit_get_no_verdict_on_the_calibration(cli, folder, tmp_path, unit):
    matrix, sheet = save_study(tmp_path, "new", NEW, **survival(NEW_SHEET, unit))
    arguments = folder / "signature.json", matrix, "--samples", sheet, "--time", "time", "--event", "event"
    printed = cli("predict", *arguments).out
    assert ("another unit" in printed) == ("It expected" not in printed) == (unit != 1)
    assert cli("validate", *arguments).code == (0 if unit == 1 else 2)


def test_a_signature_is_not_validated_on_its_own_samples(cli, folder, tmp_path):
    def validate(signature, rows):
        X, sheet = training()
        matrix, path = save_study(tmp_path, "own", X[rows], **pd.DataFrame(survival(sheet))[rows])
        return cli("validate", signature, matrix, "--samples", path, "--time", "time", "--event", "event")

    alone = shutil.copy(folder / "signature.json", tmp_path)
    for signature, rows in (
        (alone, slice(None)),
        (alone, slice(50)),
        (folder / "signature.json", slice(0, None, 7)),
    ):
        result = validate(signature, rows)
        assert result.code == 2 and "samples that the model was trained on" in result.err
