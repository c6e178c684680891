import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from fastbvs.cli import main
from fastbvs.prediction.predict_files import open_model
from tests.prediction.cohort import TRAINING, cohort, standardised, write


def table(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out), sep="\t", index_col=0, comment="#")


def probabilities(result):
    return table(result)["probability"].to_numpy()


def train(folder, *arguments):
    trace, model = folder / "run.h5", folder / "model.json"
    for command in (["run", *arguments, "-o", trace], ["fit", trace, "-o", model]):
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, command)))
    return {"trace": trace, "model": model}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    return train(folder, *write(folder, "train", *cohort()), *TRAINING, "--covariate", "age")


@pytest.fixture(params=["model", "trace"])
def case(request, trained):
    """New samples of the training studies, and their probabilities from values standardised here."""
    old, old_sheet = cohort()
    X, sheet = cohort(seed=1, each=20)
    stored = old.groupby(old_sheet["study"])
    ready = (X - stored.mean().loc[sheet["study"]].to_numpy()) / stored.std().loc[sheet["study"]].to_numpy()
    path = trained[request.param]
    model = open_model(path)
    p = model.predict_proba(ready, sheet["study"], sheet, prepared=True)
    return SimpleNamespace(path=path, model=model, X=X, sheet=sheet, p=p)


def test_groups_and_covariates_are_found_by_name(cli, case, tmp_path):
    sheet = case.sheet.rename(columns=str.upper).assign(STUDY=case.sheet["study"].str.title())
    result = cli("predict", case.path, *write(tmp_path, "new", case.X.iloc[:, ::-1], sheet[::-1]))
    assert probabilities(result) == pytest.approx(case.p)
    assert table(result)["call"].tolist() == np.where(case.p > 0.5, "positive", "negative").tolist()
    assert table(result)["study"].tolist() == case.sheet["study"].tolist()
    renamed = write(tmp_path, "new", case.X, case.sheet.rename(columns={"study": "cohort"}))
    assert probabilities(cli("predict", case.path, *renamed, "--group", "cohort")) == pytest.approx(case.p)


def test_one_table_with_samples_in_rows(cli, case, tmp_path):
    rows = case.sheet.assign(status=(case.sheet["status"] == "relapse").astype(int)).join(case.X)
    rows.to_csv(tmp_path / "rows.csv")
    result = cli("predict", case.path, tmp_path / "rows.csv", "--outcome", "status", "--positive", 1)
    assert probabilities(result) == pytest.approx(case.p)
    assert (table(result)["outcome"] == "positive").tolist() == rows["status"].tolist()


def test_one_patient_needs_a_known_study(cli, case, tmp_path):
    X, sheet = case.X[:1], case.sheet[["age"]][:1]
    patient = write(tmp_path, "patient", X, sheet)
    assert probabilities(cli("predict", case.path, *patient, "--study", "north")) == pytest.approx(case.p[:1])
    assert probabilities(cli("predict", case.path, *write(tmp_path, "north", X, sheet))) == pytest.approx(
        case.p[:1]
    )
    result = cli("predict", case.path, *patient)
    assert (result.code, result.out) == (2, "")
    assert "1 sample cannot give them" in result.err
    assert "--study" in result.err


def test_a_new_study_is_standardised_on_its_own(cli, case, tmp_path):
    X, sheet = 3 * case.X[:20] - 7, case.sheet[:20]
    expected = case.model.predict_score(standardised(X, sheet), None, sheet, prepared=True)
    for columns, options in (
        (["age"], []),
        (["age", "study"], ["--study", "east"]),
        (["age"], ["--no-group"]),
    ):
        command = ["predict", case.path, *write(tmp_path, "east", X, sheet[columns]), *options]
        assert cli(*command).code == 2
        assert scores(cli(*command, "--scores")) == pytest.approx(expected)


def scores(result):
    return table(result)["score"].to_numpy()


def test_files_of_single_patients_can_be_one_new_study(cli, case, tmp_path):
    X, sheet = case.X[:6], case.sheet[["age"]][:6]
    files = [write(tmp_path, name, X.loc[[name]])[0] for name in X.index]
    together = write(tmp_path, "east", X, sheet)
    assert "make them one study with --study" in cli("predict", case.path, *files, *together[1:]).err
    pooled = cli("predict", case.path, *files, *together[1:], "--study", "east", "--scores")
    assert scores(pooled) == pytest.approx(scores(cli("predict", case.path, *together, "--scores")))


def test_outcomes_are_coded_as_in_the_model_and_need_not_be_complete(cli, case, tmp_path):
    truth = (case.sheet["status"] == "relapse").to_numpy()[3:]  # which sorts first, yet is the positive class
    sheet = case.sheet.assign(status=["", "NA", "unknown", *case.sheet["status"].iloc[3:].str.upper()])
    new = [*write(tmp_path, "new", case.X, sheet), "--outcome", "status", "--undetermined", 0.1, 0.9]
    result = cli("predict", case.path, *new)
    assert probabilities(result) == pytest.approx(case.p)
    p = case.p[3:]
    unsure = (p >= 0.1) & (p <= 0.9)
    assert f"# AUC           {roc_auc_score(truth, p):.3f}" in result.out
    assert f"# errors        {((p > 0.5) != truth)[~unsure].sum()} of {(~unsure).sum()} called" in result.out
    assert f"# undetermined  {unsure.sum()} of 57" in result.out
    to_file = cli("predict", case.path, *new, "-o", tmp_path / "calls.tsv")
    assert result.out.replace("# ", "") == (tmp_path / "calls.tsv").read_text() + to_file.out


def test_one_class_alone_keeps_its_side(cli, case, tmp_path):
    well = case.sheet["status"] == "well"
    result = cli(
        "predict", case.path, *write(tmp_path, "new", case.X[well], case.sheet), "--outcome", "status"
    )
    assert set(table(result)["outcome"]) == {"negative"}
    assert f"specificity   {np.mean(case.p[well] <= 0.5):.3f}" in result.out


def test_ids_are_safe_in_a_spreadsheet(cli, case, tmp_path):
    X, sheet = (frame[:2].set_axis(pd.Index(["=1+1", "@x"], name="sample")) for frame in (case.X, case.sheet))
    assert table(cli("predict", case.path, *write(tmp_path, "new", X, sheet))).index.tolist() == [
        "'=1+1",
        "'@x",
    ]


def test_mistakes_exit_2(cli, case, tmp_path):
    new = write(tmp_path, "new", case.X, case.sheet)
    for arguments, message in [
        (write(tmp_path, "few", case.X.drop(columns=["G0", "G1"]), case.sheet), "'G0', 'G1'"),
        (new[:1], "needs the covariates 'age'"),
        ([*new, "--outcome", "sex"], "the model knows 'relapse' (positive)"),
        ([*new, "--outcome", "status", "--positive", "well"], "change sides"),
        ([*new, "--group", "sex", "--group", "status"], "groupings are 'study'"),
        ([*new, "--study", "north", "--group", "study"], "--study"),
        ([*new, "--undetermined", 0.9, 0.1], "the lower first"),
        ([*new, "--random-design", new[0]], "no random design"),
        ([*new, "-o", case.path, "--force"], "one of the input files"),
    ]:
        result = cli("predict", case.path, *arguments)
        assert (result.code, result.out) == (2, "")
        assert message in result.err
    assert "not a fastbvs model" in cli("predict", new[0], case.path).err


def test_a_prepared_table_is_not_prepared_twice(cli, tmp_path):
    X, sheet = cohort()
    raw, ready = write(tmp_path, "all", X, sheet), tmp_path / "ready"
    cli("prepare", *raw, *TRAINING[:6], "--standardize", "within-group", "--validation", 0.2, "-o", ready)
    paths = train(tmp_path, ready / "train.tsv.gz", "--outcome", "outcome", "--size", 2, "--draws", 50)
    for path in paths.values():
        held = table(cli("predict", path, ready / "validation.tsv.gz", "--outcome", "outcome"))
        again = table(cli("predict", path, *raw)).loc[held.index]
        assert held["probability"].to_numpy() == pytest.approx(again["probability"].to_numpy(), abs=1e-5)


def test_a_model_without_groups_still_standardises_a_named_study_on_its_own(cli, tmp_path):
    X, sheet = cohort()
    options = [word for word in TRAINING if word not in ("--group", "study")]
    paths = train(tmp_path, *write(tmp_path, "train", X[:60], sheet), *options)
    shifted = write(tmp_path, "shifted", 2 * X[:60] + 1)
    for path in paths.values():
        expected = scores(cli("predict", path, tmp_path / "train.tsv", "--scores"))
        assert scores(cli("predict", path, *shifted, "--study", "other", "--scores")) == pytest.approx(
            expected
        )
        assert "name it with --study" in cli("predict", path, *shifted).err
        assert "sheet with --samples" in cli("predict", path, *shifted, "--outcome", "status").err


def test_microarrays_predict_rna_sequencing(cli, public_data, tmp_path):
    old, new = (
        [public_data / name / "expression.tsv.gz", "--samples", public_data / name / "samples.tsv"]
        for name in ("breast_er_3studies", "breast_er_scanb")
    )
    options = [
        "--outcome",
        "outcome",
        "--group",
        "study",
        "--standardize",
        "within-group",
        "--features",
        new[0],
    ]
    paths = train(tmp_path, *old, *options, "--chains", 1, "--draws", 300, "--seed", 1)
    calls = table(cli("predict", paths["trace"], *new, "--outcome", "outcome", "--scores"))
    assert roc_auc_score(calls["outcome"] == "positive", calls["score"]) > 0.9
