import io

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from sklearn.metrics import roc_auc_score

from fastbvs import load_signature
from fastbvs.cli import main
from tests.prediction.cohort import TRAINING, cohort, write

OUTCOME = ["--outcome", "status"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signature")
    for command in (
        ["run", *write(folder, "train", *cohort()), *TRAINING, "-o", folder / "run.h5"],
        ["signature", folder / "run.h5", "--panel", "--size", 2, "-o", folder / "signature.json"],
        ["fit", folder / "run.h5", "-o", folder / "model.json"],
    ):
        with pytest.raises(SystemExit, match="0"):
            main(list(map(str, command)))
    return folder


@pytest.fixture
def new(tmp_path):
    return write(tmp_path, "new", *cohort(seed=1))


def table(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out), sep="\t", comment="#")


def test_a_panel_without_a_size_shows_the_curve(cli, folder):
    result = cli("signature", folder / "run.h5", "--panel")
    (chosen,) = [line for line in result.out.splitlines() if "<- chosen" in line]
    assert f"Signature of {chosen.split()[0]} features for 'relapse' against 'well'" in result.out
    assert "not saved" in result.err


def test_predict_prepares_raw_values_and_needs_only_the_signatures_features(cli, folder, tmp_path):
    X, sheet = cohort(seed=1)
    new = write(tmp_path, "few", X[["G1", "G0"]], sheet)
    calls = table(cli("predict", folder / "signature.json", *new, *OUTCOME))
    assert roc_auc_score(calls["outcome"] == "positive", calls["probability"]) > 0.9
    signature = load_signature(folder / "signature.json")
    np.testing.assert_allclose(calls["probability"], signature.predict_proba(X, sheet["study"]))


def test_a_signature_of_no_features_predicts_from_the_groups(cli, folder, new, tmp_path):
    assert cli("signature", folder / "run.h5", "--size", 0, "-o", tmp_path / "none.json").code == 0
    assert table(cli("predict", tmp_path / "none.json", *new))["probability"].nunique() == 3


@pytest.mark.parametrize("name", ["signature.json", "model.json"])
def test_the_probit_scale(cli, folder, new, name):
    calls = table(cli("predict", folder / name, *new, "--probit"))
    np.testing.assert_allclose(ndtr(calls["probit"]), calls["probability"])


def test_intervals_follow_the_usual_columns(cli, folder, new):
    plain = table(cli("predict", folder / "run.h5", *new, *OUTCOME))
    calls = table(cli("predict", folder / "run.h5", *new, *OUTCOME, "--interval", 0.9, "--probit"))
    assert list(calls) == [*plain, "lower", "upper", "probit", "probit_lower", "probit_upper"]
    pd.testing.assert_frame_equal(calls[list(plain)], plain)


def test_validate_judges_it_by_study(cli, folder, new):
    signature = folder / "signature.json"
    result = cli("validate", *new, *OUTCOME, "--signature", signature, "--format", "tsv")
    south = table(cli("predict", signature, *new, *OUTCOME)).query("study == 'south'")
    auc = table(result).set_index("fold").loc["south", "auc"]
    assert auc == pytest.approx(roc_auc_score(south["outcome"] == "positive", south["probability"]))


def test_mistakes_exit_2(cli, folder, new):
    trace, signature = folder / "run.h5", folder / "signature.json"
    for command, message in [
        (["signature", trace, "-o", trace, "--force"], "one of the input files"),
        (["signature", trace, "-o", signature], "exists"),
        (["predict", trace, *new, "--interval", 95], "level of an interval"),
        (["validate", signature, *new], "--outcome"),
        (["validate", signature, *new, *OUTCOME, "--log2"], "prepares the values"),
        (["validate", signature, *new, *OUTCOME, "--folds", 3], "not fitted again"),
        (["validate", *new, *OUTCOME, "--signature-size", "ten"], "or auto"),
    ]:
        result = cli(*command)
        assert (result.code, result.out) == (2, "")
        assert message in result.err
