import re
from pathlib import Path

import pytest

import fastbvs

NEW = "--samples", "validation_samples.tsv", "--outcome", "outcome"


@pytest.fixture(autouse=True)
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("simulate", "realistic", "--samples", 150, "--features", 20, "-o", ".")
    data = "train.tsv", "--samples", "train_samples.tsv", "--outcome", "outcome", "--group", "study"
    settings = "--standardize", "within-group", "--size", 5, "--draws", 50, "--chains", 1, "--seed", 1
    assert cli("run", *data, *settings, "-o", "run.h5").code == 0


@pytest.mark.parametrize("model", ["model.json", "signature.json", "run.h5"])
def test_the_validation_is_that_of_predict(cli, model):
    cli("fit", "run.h5", "-o", "model.json")
    fastbvs.fit_signature(fastbvs.open_trace("run.h5"), 3).save("signature.json")
    best = cli("summary", "run.h5", "--format", "tsv").out.splitlines()[1].split("\t")[0]
    Path("genes.tsv").write_text(f"feature\tsymbol\n{best}\tA&B\n")
    more = ["--annotation", "genes.tsv", *["--model", model] * (model != "run.h5")]
    result = cli("report", "run.h5", "--validation", "validation.tsv", *NEW, *more, "-o", "report.html")
    assert (result.code, result.out) == (0, "")
    page = Path("report.html").read_text(encoding="utf-8")
    judged = cli("predict", model, "validation.tsv", *NEW).out
    assert "The Brier score is " + re.search(r"Brier score +(\S+)", judged)[1] in page
    assert ("<h2>Classifier</h2>" in page) == (model == "model.json")
    assert ("<h2>Signature</h2>" in page) == (model == "signature.json")
    assert "A&amp;B" in page
    assert "standardize within-group" in page


def test_mistakes_destroy_nothing(cli):
    Path("mine.html").write_text("mine")
    for arguments, message in (
        (["-o", "mine.html"], "--force"),
        (["-o", "run.h5", "--force"], "one of the input files"),
        (["-o", "new.html", "--validation", "validation.tsv"], "--outcome"),
        (["-o", "new.html", *NEW], "--validation"),
    ):
        result = cli("report", "run.h5", *arguments)
        assert result.code == 2
        assert message in result.err
    assert Path("mine.html").read_text() == "mine"
    assert not Path("new.html").exists()


def test_training_samples_are_no_validation(cli):
    own = "--validation", "train.tsv", "--samples", "train_samples.tsv", "--outcome", "outcome"
    result = cli("report", "run.h5", *own, "-o", "report.html")
    assert result.code == 2
    assert "samples that the model was trained on" in result.err
