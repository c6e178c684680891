import io

import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from tests.prediction.cohort import TRAINING, cohort, write


@pytest.fixture
def data(tmp_path):
    return write(tmp_path, "train", *cohort())


def test_the_figures_are_those_of_the_predictions_written(cli, data, tmp_path):
    result = cli("validate", *data, *TRAINING, "--format", "tsv", "-o", tmp_path / "held.tsv")
    figures = pd.read_csv(io.StringIO(result.out), sep="\t", index_col=[0, 1])
    south = pd.read_csv(tmp_path / "held.tsv", sep="\t").query("fold == 'south'")
    for method in ("average", "stepwise"):
        auc = roc_auc_score(south["outcome"], south[method])
        assert figures.loc[(method, "south"), "auc"] == pytest.approx(auc)
        assert auc > 0.85
    assert "Fold 3 of 3: holding out 'west', 60 samples" in result.err


def test_stratified_folds_with_a_choice_repeat_under_a_seed(cli, data):
    options = [
        "--folds",
        2,
        "--try-c",
        0.01,
        "--try-c",
        "hyper-g",
        "--inner-folds",
        2,
        "--undetermined",
        0.1,
        0.9,
    ]
    result = cli("validate", *data, *TRAINING, *options)
    assert result.out == cli("validate", *data, *TRAINING, *options).out
    choices = result.out.split("\n\n")[1].splitlines()[1:]
    assert [line.split()[:3] for line in choices] == [[fold, "HyperG(3)", "3"] for fold in "12"]
    assert "undetermined" in result.out


def test_a_prepared_table_is_refused(cli, data, tmp_path):
    cli("prepare", *data, *TRAINING[:6], "--standardize", "within-group", "-o", tmp_path / "ready")
    result = cli(
        "validate", tmp_path / "ready" / "train.tsv.gz", "--outcome", "outcome", "--size", 2, "--draws", 50
    )
    assert result.code == 2
    assert "have seen the samples" in result.err and "--checked held-out" in result.err


def test_mistakes_exit_2(cli, data):
    for options, message in [
        ([], "--outcome"),
        (["--outcome", "status", "--folds", "study"], "--group"),
        ([*TRAINING, "--folds", "many"], "folds is 'many'"),
        ([*TRAINING, "--try-c", "big"], "The c is 'big'"),
        ([*TRAINING, "-o", data[0], "--force"], "one of the input files"),
    ]:
        result = cli("validate", *data, *options)
        assert (result.code, result.out) == (2, "")
        assert message in result.err
