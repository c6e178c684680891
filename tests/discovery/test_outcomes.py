"""The whole job for the outcomes that are not two classes."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.discovery import Discovery, stages
from fastbvs.discovery.folder import FILES
from tests.prediction.cohort import cohort, standardised, write

X, SHEET = cohort(each=40)
GENES, NOISE = standardised(X, SHEET), np.random.default_rng(1).normal(size=(2, len(X)))
VALUE = GENES["G0"] - GENES["G1"] + 0.6 * NOISE[0]
SHEET = SHEET.assign(
    value=VALUE,
    grade=pd.cut(VALUE, [-np.inf, -0.7, 0.7, np.inf], labels=["low", "middle", "high"]).astype(str),
    months=12 * np.exp(np.minimum(VALUE, 1 + NOISE[1])),
    died=(1 + NOISE[1] > VALUE).astype(int),
)
KINDS = {
    "survival": (["--time", "months", "--event", "died"], fastbvs.Survival(SHEET["months"], SHEET["died"])),
    "continuous": (["--outcome", "value", "--continuous"], fastbvs.Continuous(SHEET["value"])),
    "ordered": (
        ["--outcome", "grade", "--ordered", "low,middle,high"],
        fastbvs.Ordered(SHEET["grade"], ["low", "middle", "high"]),
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_and_the_function_do_the_whole_job(cli, tmp_path, monkeypatch, kind):
    monkeypatch.setattr(stages, "FOLD_DRAWS", 50)
    monkeypatch.setattr(Discovery, "report", lambda *_: "a report")
    (options, y), out = KINDS[kind], tmp_path / "out"
    more = ["--group", "study", "--precision", 0.1, "--seed", 1, "--workers", 1, "-o", out]
    result = cli("discover", *write(tmp_path, "train", X, SHEET), *options, *more)
    assert result.code == 0, result.err
    assert {path.name for path in out.iterdir()} >= set(FILES)
    genes = pd.read_csv(out / "genes.tsv", sep="\t", index_col=0)
    assert genes.loc[["G0", "G1"], ["selected", "marker"]].all(axis=None)
    assert genes.loc["G0", "signature"] > 0 > genes.loc["G1", "signature"]
    assert (out / "markers.rnk").read_text().startswith("G0\t")
    figures = pd.read_csv(out / "validation.tsv", sep="\t", index_col=[0, 1])
    assert figures.loc[("signature", "all"), "concordance"] > 0.7
    assert figures.loc[("signature", "west"), "replicated"] >= 2

    found = fastbvs.discover(X, y, SHEET["study"], seed=1, sampler=fastbvs.Adaptive(0.1), validate=False)
    assert found.signature.formula().features.to_dict() == pytest.approx(
        genes["signature"].dropna().to_dict()
    )
    alone = found.signature.predict_score(X.iloc[0], groups="new")
    np.testing.assert_allclose(alone, found.signature.predict_score(X, groups="new")[:1])
