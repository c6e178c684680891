from fastbvs.prediction.classifier import load_classifier
from tests.prediction.cohort import TRAINING, cohort, write


def test_fit_prints_the_table_and_saves_the_model(cli, tmp_path):
    trace, model = tmp_path / "run.h5", tmp_path / "model.json"
    assert cli("run", *write(tmp_path, "train", *cohort()), *TRAINING, "-o", trace).code == 0
    result = cli("fit", trace, "-o", model)
    saved = load_classifier(model)
    assert (result.code, result.out) == (0, f"{saved!r}\n")
    assert f"BIC kept {len(saved.features)} of the 3 best" in result.out
    assert "Probability of 'relapse' against 'well'" in result.out
    assert "p_value" not in result.out
    assert "probabilities are overconfident" in result.out
    assert saved.features == saved.preparation.features
    assert saved.features[:2] == ["G0", "G1"]

    assert (
        "AIC kept 1 of the 2" in cli("fit", trace, "--criterion", "aic", "--top", 2, "--max-features", 1).out
    )
    for arguments, message in [
        ((trace, "-o", model), "--force"),
        ((trace, "-o", trace, "--force"), "is the trace"),
        ((trace, "--top", 2, "--threshold", 0.5), "one of them"),
        ((trace, "--top", 0), "top is 0"),
        ((model,), "not a fastbvs trace"),
    ]:
        result = cli("fit", *arguments)
        assert (result.code, result.out) == (2, "")
        assert message in result.err
    assert cli("fit", trace, "--top", 1, "-o", model, "--force").code == 0
    assert load_classifier(model).features == ["G0"]
