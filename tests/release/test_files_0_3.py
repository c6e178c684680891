"""What 0.3.0 added opens whole, goes on with the settings that it recorded, and predicts as before."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.discovery import Discovery, stages
from tests.release.freeze import FOLDERS, OUTCOMES
from tests.release.stored import check_output, outputs_of, stored_draws

pytestmark = pytest.mark.usefixtures("released")

VERSION = "0.3.0"
OUTPUTS = outputs_of(VERSION)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(Discovery, "report", lambda *_, **__: "a report")


@pytest.mark.parametrize("kind", OUTCOMES)
def test_a_killed_trace_opens_whole_and_resumes_with_its_own_model(kind):
    before, trace = stored_draws(f"{kind}.h5"), fastbvs.open_trace(f"{kind}.h5")
    assert (trace.finished, trace.outcome.kind, trace.settings.model.robust) == (False, kind, False)
    assert set(trace.variables) == set(before)
    resumed = fastbvs.resume(f"{kind}.h5", workers=1, progress=False)
    assert (resumed.finished, resumed.n_draws, resumed.design.learned) == (True, 60, None)
    for variable, values in before.items():
        np.testing.assert_array_equal(resumed.draws(variable)[:, : trace.n_draws], values)
    later = resumed.subset(burn_in=trace.n_draws).summary()
    assert later.loc["G01", "coefficient"] < 0 < later.loc["G00", "coefficient"]


@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_keeps_its_fields_and_predictions(cli, name):
    check_output(cli, name, OUTPUTS[name])


@pytest.mark.parametrize(
    ("run", "old"), [("counts.h5", "counts.json"), ("finished/run.h5", "finished/signature.json")]
)
def test_a_signature_is_made_anew_without_its_people(cli, run, old):
    assert "holds data of single samples" in cli("predict", old, "counts.tsv").err
    assert cli("signature", run, "-o", "anew.json").code == 0
    text, counts = Path("anew.json").read_text("utf-8"), pd.read_csv("counts.tsv", sep="\t", index_col=0)
    assert "family0" not in text
    assert "sample_digests" not in text
    if library := fastbvs.load_signature("anew.json").preparation.library:
        assert counts.eq(fastbvs.load_signature(old).preparation.library.reference, axis=0).all().any()
        assert counts.eq(library.reference, axis=0).sum().max() < 3


def table(folder, name):
    return pd.read_csv(Path(folder, name), sep="\t", index_col=[0, 1] if name == "validation.tsv" else 0)


@pytest.mark.usefixtures("no_report")
def test_a_finished_folder_keeps_its_results(cli, monkeypatch):
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)
    files = {name: Path("finished", name).read_bytes() for name in ("run.h5", "signature.json")}
    pip, figures = table("finished", "genes.tsv")["pip"], table("finished", "validation.tsv")
    assert (result := cli(*shlex.split(FOLDERS["finished"]), "-o", "finished")).code == 0, result.err
    assert files == {name: Path("finished", name).read_bytes() for name in files}
    pd.testing.assert_series_equal(table("finished", "genes.tsv")["pip"], pip)
    pd.testing.assert_frame_equal(table("finished", "validation.tsv")[figures.columns], figures)


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("folder", ["stopped-in-run", "stopped-in-folds"])
def test_an_unfinished_folder_ends_with_the_model_that_it_recorded(cli, monkeypatch, folder):
    monkeypatch.setattr(stages, "FOLD_DRAWS", 50)
    kept = json.loads(Path(folder, ".discover.json").read_bytes())["folds"]
    assert (result := cli(*shlex.split(FOLDERS[folder]), "-o", folder)).code == 0, result.err
    trace = fastbvs.open_trace(f"{folder}/run.h5")
    assert (trace.finished, trace.settings.model.robust, trace.settings.seed) == (True, False, 1)
    assert table(folder, "genes.tsv").loc[["G00", "G01"], "selected"].all()
    assert table(folder, "validation.tsv").loc[("signature", "all"), "concordance"] > 0.7
    assert "sample_digests" not in Path(folder, "signature.json").read_text("utf-8")
    folds = json.loads(Path(folder, ".discover.json").read_bytes())["folds"]
    assert bool(kept) == (folder == "stopped-in-folds")
    assert {name: folds[name] for name in kept} == kept
