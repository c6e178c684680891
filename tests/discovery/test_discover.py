import json
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.cli import main
from fastbvs.data import DataOptions
from fastbvs.data.dataset import load_raw
from fastbvs.discovery import Discovery, Settings, discover, stages
from fastbvs.discovery.folder import FILES, HELD_OUT, SUSPECTS
from fastbvs.discovery.record import RECORD, data_digest
from fastbvs.outcomes import Forecast
from fastbvs.prediction.validation import cross_validation
from fastbvs.trace.claim import sole_writer
from fastbvs.trace.writer import FileStore
from tests.prediction.cohort import cohort, write

OPTIONS = ["--outcome", "status", "--positive", "relapse", "--group", "study"]
OPTIONS += ["--precision", 0.05, "--workers", 1, "--quiet"]
TABLES = ("genes.tsv", "signature.json", "validation.tsv")


@pytest.fixture(scope="module", autouse=True)
def short_folds():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "FOLD_DRAWS", 50)
        yield


@pytest.fixture(scope="module")
def done(tmp_path_factory, short_folds):
    home = tmp_path_factory.mktemp("discover")
    command = ["discover", *write(home, "train", *cohort(each=40)), *OPTIONS]
    with pytest.raises(SystemExit, match="0"):
        main([*map(str, command), "--seed", "1", "-o", str(home / "out")])
    return SimpleNamespace(command=command, folder=home / "out")


@pytest.fixture(autouse=True)
def no_pictures(done, monkeypatch):
    """Only the first run draws its report, which takes longer than all the rest."""
    monkeypatch.setattr(Discovery, "report", lambda *_, **__: "a report")


@pytest.fixture
def copy(done, tmp_path):
    return shutil.copytree(done.folder, tmp_path / "out")


def contents(folder, names=None):
    files = (path for path in folder.iterdir() if path.is_file())
    return {path.name: path.read_bytes() for path in files if names is None or path.name in names}


def test_it_writes_the_folder(done):
    assert set(contents(done.folder)) - {SUSPECTS} == {*FILES, RECORD, HELD_OUT}
    genes = pd.read_csv(done.folder / "genes.tsv", sep="\t", index_col=0)
    assert len(genes) == 12
    assert genes.loc[["G0", "G1"], "selected"].all()
    signature = fastbvs.load_signature(done.folder / "signature.json")
    assert genes["signature"].dropna().to_dict() == pytest.approx(signature.formula().features.to_dict())
    assert signature.preparation.recipe.standardize == "within-group"
    figures = pd.read_csv(done.folder / "validation.tsv", sep="\t", index_col=[0, 1])
    assert figures.loc["signature"].index.tolist() == ["north", "south", "west", "all"]
    assert figures["auc"].drop("panel").min() > 0.8 and figures["auc"]["panel", "all"] > 0.8
    assert "standardised within each" in (done.folder / "report.html").read_text(encoding="utf-8")


def test_a_second_call_samples_nothing_and_can_add_gene_names(cli, done, copy, tmp_path, monkeypatch):
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)
    (tmp_path / "names.tsv").write_text("id\tgene\nG0\tESR1\nG1\tERBB2\n")
    result = cli(*done.command, "-o", copy, "--annotation", tmp_path / "names.tsv")
    assert re.search(r"'relapse'.*: ESR1 \(G0\)", result.out)
    assert re.search(r"'well'.*: ERBB2 \(G1\)", result.out)
    assert f"fastbvs predict {copy / 'signature.json'}" in result.out
    assert pd.read_csv(copy / "genes.tsv", sep="\t", index_col=0).loc["G0", "gene"] == "ESR1"


def test_it_goes_on_from_every_stage_to_the_same_results(cli, done, tmp_path, monkeypatch):
    stops = [(FileStore, "append", 2), (stages, "fit_signature", 1), (cross_validation, "run_fold", 2)]
    stops.append((Discovery, "page", 1))
    for number, (owner, name, call) in enumerate(stops):
        calls, original = iter(range(1, 10**6)), getattr(owner, name)

        def stop(*arguments, calls=calls, call=call, original=original, **settings):
            if next(calls) == call:
                raise KeyboardInterrupt
            return original(*arguments, **settings)

        with monkeypatch.context() as patch:
            patch.setattr(owner, name, stop)
            result = cli(*done.command, *["--seed", 1] * (number == 0), "-o", tmp_path)
        assert result.code != 0 and "goes on from here" in result.err
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)  # every run is stored by now
    assert cli(*done.command, "-o", tmp_path).code == 0
    assert contents(tmp_path, TABLES) == contents(done.folder, TABLES)


def test_a_folder_from_other_data_or_options_is_left_alone(cli, done, copy, tmp_path):
    X, sheet = cohort(each=40)
    X.iloc[5, 5] += 1
    before = contents(copy)
    for command, message in [
        (["discover", *write(tmp_path, "other", X, sheet), *OPTIONS], "other data"),
        ([*done.command, "--covariate", "age"], "other data"),
        ([*done.command, "--seed", 2], "--seed was 1 and is 2"),
        ([*done.command, "--no-standardize"], "--standardize was within-group"),
        ([*done.command, "--signature-size", 3], "--signature-size was"),
        ([*done.command, "--folds", 3], "--folds was study and is 3"),
        ([*done.command, "--annotation", copy / "genes.tsv", "--force"], "one of the input files"),
        ([*done.command, "--folds", 100, "--force"], "Use fewer folds"),
    ]:
        result = cli(*command, "-o", copy)
        assert (result.code, result.out) == (2, "")
        assert message in result.err
    with sole_writer(copy / RECORD):
        assert "another run" in cli(*done.command, "-o", copy).err
    assert contents(copy) == before


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("genes.tsv", "my notes", "not as `discover` wrote it"),
        (RECORD, "{", "is damaged"),
        (RECORD, json.dumps({"format_version": 99}), "Upgrade"),
        (RECORD, None, "run.h5 is not as `discover` wrote it"),
    ],
)
def test_files_that_it_did_not_write_stop_it(cli, done, copy, name, text, message):
    (copy / name).write_text(text) if text else (copy / name).unlink()
    before = contents(copy)
    assert message in cli(*done.command, "-o", copy).err
    assert contents(copy) == before


def test_another_run_in_its_place_stops_it(cli, done, copy, quick):
    quick(out=copy / "run.h5", force=True)
    assert "run.h5 is not as `discover` wrote it" in cli(*done.command, "-o", copy).err


def test_shuffled_outcomes_give_no_gene_and_no_claim(cli, copy, tmp_path):
    """They are shuffled within studies, so the studies still differ in prevalence."""
    X, sheet = cohort(each=40)
    sheet["status"] = sheet.groupby("study")["status"].transform(np.random.default_rng(0).permutation)
    (copy / "notes.txt").write_text("mine")
    result = cli(
        "discover", *write(tmp_path, "noise", X, sheet), *OPTIONS, "--seed", 1, "-o", copy, "--force"
    )
    assert "The validation is no better than chance" in result.out
    assert not pd.read_csv(copy / "genes.tsv", sep="\t")["selected"].any()
    assert (copy / "notes.txt").read_text() == "mine"


def test_a_good_ranking_with_shifted_probabilities_is_called_that(done, copy):
    options = DataOptions(done.command[3], "status", "relapse", groups="study")
    result = discover(done.command[1], options, copy, Settings(sampler=fastbvs.Adaptive(0.05)))
    assert "trust only its ranking" not in result.text()
    shifted = Forecast.of_probabilities(result.validation.forecasts["signature"].probability / 100)
    forecasts = result.validation.forecasts | {"signature": shifted}
    result = replace(result, validation=replace(result.validation, forecasts=forecasts))
    assert "trust only its ranking" in result.text()


def test_quiet_leaves_the_result_with_its_verdict_once(cli, tmp_path):
    data = write(tmp_path, "train", *cohort(each=40))
    command = "discover", *data, *OPTIONS, "--max-draws", 20, "--no-validation", "-o", tmp_path / "out"
    result = cli(*command, "--signature-size", 2, "--seed", 1)
    assert (result.code, result.err) == (0, "")
    assert result.out.count(fastbvs.open_trace(tmp_path / "out" / "run.h5").diagnostics().verdict) == 1


def test_the_digest_is_the_same_on_windows(done, monkeypatch):
    raw = load_raw(done.command[1], DataOptions(done.command[3], "status"), training=True)
    usual = data_digest(raw)
    monkeypatch.setattr("os.linesep", "\r\n")
    assert data_digest(raw) == usual


def test_an_accession_stands_for_its_downloaded_file(cli, done, copy, monkeypatch):
    monkeypatch.setattr("fastbvs.io.download.fetch_series", {"GSE1": done.command[1]}.get)
    assert cli("discover", "GSE1", *done.command[2:], "-o", copy).code == 0
    assert len(cli("predict", copy / "signature.json", "GSE1", *done.command[2:4]).out.splitlines()) == 121


@pytest.mark.parametrize("name", ["validation.tsv", "run.h5"])
@pytest.mark.parametrize("used", [False, True])
def test_force_never_removes_a_file_of_the_users(cli, done, copy, tmp_path, name, used):
    folder = copy if used else tmp_path
    (folder / name).write_text("my own")
    before = contents(folder, [*FILES, RECORD])
    result = cli(*done.command, "--no-validation", "--force", "-o", folder)
    assert result.code == 2
    assert f"{name} is not as `discover` wrote it" in result.err
    assert contents(folder, [*FILES, RECORD]) == before


def test_force_keeps_the_old_results_until_the_new_ones_are_whole(cli, done, copy, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    before, again = contents(copy), [*done.command, "--seed", 2, "--no-validation", "--force", "-o", copy]
    with monkeypatch.context() as patch:
        patch.setattr(Discovery, "page", stop)
        assert cli(*again).code != 0
    assert contents(copy, before) == before
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)  # it goes on from where it was stopped
    result = cli(*again)
    assert f"See {copy / 'report.html'}" in result.out
    assert fastbvs.open_trace(copy / "run.h5").settings.seed == 2
    assert set(contents(copy)) == {*FILES, RECORD} - {"validation.tsv"}
    assert (copy / "figures" / "volcano-plot.svg").exists() and not (
        copy / "figures" / "roc-curve.svg"
    ).exists()


def test_it_takes_a_model_and_the_folder_keeps_it(cli, done, tmp_path):
    command = [*done.command, "--no-validation", "-o", tmp_path / "out"]
    assert "Ranked first" in cli(*command, "--size", 2).out
    assert fastbvs.open_trace(tmp_path / "out" / "run.h5").settings.model == fastbvs.Model(2)
    assert "Ranked first" in cli(*command).out
    assert "with another model" in cli(*command, "--model", "recommended").err
