"""What 0.2.0 added opens whole, goes on with the settings that it recorded, and predicts as before."""

import hashlib
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import fastbvs
from fastbvs.data import DataOptions, load_dataset
from fastbvs.discovery import Discovery, stages
from fastbvs.discovery.record import RECORD, data_digest
from tests.release.stored import check_output, outputs_of, stored_draws

pytestmark = pytest.mark.usefixtures("released")

VERSION = "0.2.0"
OUTPUTS = outputs_of(VERSION)
DISCOVER = shlex.split(
    "discover expression.tsv --samples samples.tsv --outcome outcome --group study --covariate age "
    "--max-draws 150 --workers 1 --quiet"
)


@pytest.mark.parametrize("name", ["background", "burn-in", "rivals"])
def test_a_killed_trace_opens_whole_and_resumes(name):
    before, trace = stored_draws(f"{name}.h5"), fastbvs.open_trace(f"{name}.h5")
    assert (trace.finished, trace.n_draws) == (False, 0 if name == "burn-in" else 19)
    assert set(trace.variables) == set(before) > {"background_effects"}
    assert trace.settings.model.c == 50
    assert (len(trace.settings.modes) > 1) == (name == "rivals")
    resumed = fastbvs.resume(f"{name}.h5", workers=1, progress=False)
    assert resumed.finished
    assert resumed.n_draws >= 500 if name == "burn-in" else resumed.n_draws == 60
    assert (resumed.settings.model, resumed.settings.modes) == (trace.settings.model, trace.settings.modes)
    for variable, values in before.items():
        np.testing.assert_array_equal(resumed.draws(variable)[:, : trace.n_draws], values)
        assert np.isfinite(resumed.draws(variable)).all()
    later = resumed.subset(burn_in=20).summary()
    if name == "rivals":
        assert max(later.loc[pair, "pip"].min() for pair in (["G00", "G01"], ["G02", "G03"])) > 0.4
    else:
        assert later.loc["G01", "coefficient"] < 0 < later.loc["G00", "coefficient"]
        assert later.loc[["G00", "G01"], "pip"].min() > 0.5


# These standardised a new study on itself, for which only scores are now given.
ON_ITSELF = [
    "predict-signature.tsv",
    "predict-signature-zero.tsv",
    "predict-trace.tsv",
    "validate-signature.tsv",
]


@pytest.mark.parametrize("name", [name for name in OUTPUTS if name not in ON_ITSELF])
def test_an_output_keeps_its_fields_and_predictions(cli, name):
    check_output(cli, name, OUTPUTS[name])


@pytest.mark.parametrize("name", ON_ITSELF[:3])
def test_a_new_study_keeps_its_scores_and_a_known_one_its_probabilities(cli, name):
    command, before = shlex.split(OUTPUTS[name]), pd.read_csv(Path("outputs", name), sep="\t", index_col=0)
    assert "'new' is new" in cli(*command).err
    assert cli(*command[:5], "--scores", "-o", "scores.tsv").code == 0
    scores = pd.read_csv("scores.tsv", sep="\t", index_col=0)["score"]
    np.testing.assert_allclose(scores, before.get("probit", ndtri(before["probability"])), atol=1e-6)
    known = before.query("study == 'study0'")
    pd.read_csv("new.tsv", sep="\t", index_col=0)[known.index].to_csv("new.tsv", sep="\t")
    assert cli(*command, "-o", "known.tsv").code == 0
    np.testing.assert_allclose(
        pd.read_csv("known.tsv", sep="\t")["probability"], known["probability"], atol=1e-6
    )


def test_a_preparation_of_counts_is_applied_as_before():
    new = load_dataset("prepared/validation.tsv.gz", DataOptions(outcomes=["outcome"]))
    counts = pd.read_csv("counts.tsv", sep="\t", index_col=0).T.loc[new.X.index]
    np.testing.assert_allclose(new.preparation.apply(counts, new.groups), new.X, atol=1e-9)


@pytest.fixture
def later_version(monkeypatch):
    """One that recommends another model. It draws no report, which is slow."""
    monkeypatch.setattr(fastbvs.Model, "recommended", lambda: fastbvs.Model(size=1, c=7))
    monkeypatch.setattr(Discovery, "report", lambda *_, **__: "a report")


def table(folder, name):
    return pd.read_csv(Path(folder, name), sep="\t", index_col=[0, 1] if name == "validation.tsv" else 0)


@pytest.mark.usefixtures("later_version")
def test_a_finished_folder_keeps_its_results(cli, monkeypatch):
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)
    files = {name: Path("finished", name).read_bytes() for name in ("run.h5", "signature.json")}
    tables = {name: table("finished", name) for name in ("genes.tsv", "validation.tsv")}
    assert (result := cli(*DISCOVER, "-o", "finished")).code == 0, result.err
    assert files == {name: Path("finished", name).read_bytes() for name in files}
    for name, columns in {
        "genes.tsv": ["pip", "selected", "coefficient", "signature"],
        "validation.tsv": ["samples", "positives", "errors", "auc", "brier", "log_loss"],
    }.items():
        now = table("finished", name)
        assert set(tables[name]) <= set(now)
        pd.testing.assert_frame_equal(now.loc[tables[name].index, columns], tables[name][columns])
    assert "--folds was study and is 3" in cli(*DISCOVER, "--folds", 3, "-o", "finished").err


@pytest.mark.usefixtures("later_version")
@pytest.mark.parametrize("folder", ["stopped-in-run", "stopped-in-folds"])
def test_an_unfinished_folder_ends_with_the_settings_that_it_recorded(cli, monkeypatch, folder):
    monkeypatch.setattr(stages, "FOLD_DRAWS", 50)
    assert (result := cli(*DISCOVER, "-o", folder)).code == 0, result.err
    trace, unbroken = (fastbvs.open_trace(f"{name}/run.h5") for name in (folder, "finished"))
    assert trace.finished
    assert (trace.settings.model, trace.settings.seed) == (unbroken.settings.model, 1)
    assert fastbvs.load_signature(f"{folder}/signature.json").preparation.recipe.standardize == "within-group"
    assert table(folder, "genes.tsv").loc[["G00", "G01"], "selected"].all()
    figures = table(folder, "validation.tsv")
    assert figures.loc[("signature", "all"), "auc"] > 0.8
    assert fastbvs.load_signature(f"{folder}/signature.json").one_sample


@pytest.mark.usefixtures("later_version")
def test_a_folder_that_was_begun_on_windows_goes_on(cli):
    options = DataOptions("samples.tsv", "outcome", groups="study", covariates="age")
    record = json.loads(Path("finished", RECORD).read_bytes())
    record["made_from"]["data"] = data_digest(load_dataset("expression.tsv", options), "\r\n")
    content = {name: record[name] for name in ("seed", "made_from", "signature_of", "folds", "digests")}
    record["checksum"] = hashlib.sha256(json.dumps(content).encode()).hexdigest()
    Path("finished", RECORD).write_text(json.dumps(record), encoding="utf-8")
    assert "Going on with" in cli(*DISCOVER[:-1], "-o", "finished").err
