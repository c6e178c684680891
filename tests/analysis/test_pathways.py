import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import Continuous, InputError, Ordered, Survival
from fastbvs.analysis import pathways
from fastbvs.io.gene_sets import read_gene_sets
from tests.analysis.test_markers import STUDY, Data, N, Y
from tests.data.files import frame, save, save_study

SETS = {f"set {k}": [f"G{j}" for j in range(20 * k, 20 * k + 20)] for k in range(20)}
SETS |= {"HALLMARK_MOSTLY_SET_ZERO": [f"G{j}" for j in range(8, 28)], "few": ["G0", "G1", "unknown"]}
GMT = [[name, "a description", *genes] for name, genes in SETS.items()]


def values(seed, effect=0.0):
    """Each set's genes are correlated, which misleads a test that takes genes for its units."""
    shared = np.random.default_rng(seed).normal(size=(N, 20)).repeat(20, axis=1)
    X = frame(N, 400, seed + 1000) + shared + 3 * (STUDY == "b")[:, None]
    X.iloc[:, :20] += effect * Y[:, None]
    return X


@pytest.mark.parametrize(
    "outcome",
    [
        Y,
        Continuous(Y + np.sin(np.arange(N))),
        Ordered(Y + (np.arange(N) % 3 > 0)),
        Survival(1 + Y + np.arange(N) % 7 / 4, np.arange(N) % 5 > 0),
    ],
)
def test_the_planted_set_leads_for_every_outcome(outcome):
    table = pathways(Data(values(0, 2.0), outcome, STUDY), SETS)
    best = table.iloc[0]
    assert best.name == "set 0" and best["significant"] and best["lower"] > 0
    assert (
        best[["size", "studies", "agreeing", "left_out"]].tolist() == [20, 3, 3, 3]
        and best["replicated"] >= 2
    )
    assert len(best["leading_genes"]) == 10 and {int(gene[1:]) for gene in best["leading_genes"]} <= set(
        range(20)
    )
    assert table.loc["HALLMARK_MOSTLY_SET_ZERO", "represented_by"] == "set 0" and "few" not in table.index


def test_the_effect_is_that_of_the_sets_score():
    X = values(0, 1.0)
    z = X.groupby(STUDY).transform(lambda x: (x - x.mean()) / x.std(ddof=0))
    score = z.iloc[:, :20].mean(axis=1) - z.mean(axis=1)
    expected = fastbvs.analysis.markers(Data(score.to_frame(), Y, STUDY)).iloc[0]
    found = pathways(Data(X, Y, STUDY), SETS).loc["set 0"]
    assert found["effect"] == pytest.approx(expected["effect"], rel=1e-2)


def test_correlated_genes_make_no_pathway_of_noise():
    assert sum(pathways(Data(values(seed), Y, STUDY), SETS)["significant"].any() for seed in range(40)) <= 6


@pytest.mark.parametrize("separator", "\t,;")
def test_a_gmt_file_as_a_spreadsheet_saves_it(tmp_path, separator):
    text = "".join(separator.join([*row, *[""] * (22 - len(row))]) + "\r\n" for row in GMT)
    assert read_gene_sets(save(tmp_path / "sets.gmt", text, "utf-8-sig")) == SETS


def test_sets_that_cannot_be_used_are_refused_before_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr("fastbvs.sampling.api.execute", None)
    with pytest.raises(InputError, match=r"such as '7157'.*`annotation=`"):
        fastbvs.discover(values(0), Y, gene_sets={"by id": ["7157", "2099"]})
    with pytest.raises(InputError, match="holds no gene sets"):
        read_gene_sets(save(tmp_path / "list.txt", "TP53\nESR1\n"))
    with pytest.raises(InputError, match="line 2: another gene set is called 'set 0'"):
        read_gene_sets(save(tmp_path / "twice.gmt", [GMT[0], ["set 0", "", "G1"]]))


def test_discover_names_the_modules_and_writes_the_table_and_the_figures(cli, tmp_path):
    X = values(0, 1.5)
    matrix, sheet = save_study(
        tmp_path, "x", X.add_suffix("_at"), status=np.where(Y, "ill", "healthy"), study=STUDY
    )
    symbols = save(tmp_path / "genes.tsv", [["id", "symbol"], *([f"{name}_at", name] for name in X)])
    known = "--annotation", symbols, "--gene-sets", save(tmp_path / "sets.gmt", GMT)
    options = "--outcome", "status", "--group", "study", "--precision", 0.05, "--seed", 1
    printed = cli("discover", matrix, "--samples", sheet, *options, *known, "-o", out := tmp_path / "out").out
    assert "Higher in 'ill': set 0" in printed and len(printed.splitlines()) <= 24
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<h1>Gene expression and status: " in page and "1: set 0" in page
    assert {"pathways.svg", "roc-curve.svg", "volcano-plot.svg"} <= {
        path.name for path in (out / "figures").iterdir()
    }
    assert (
        cli("export", out / "run.h5", "--table", "pathways", *known).out == (out / "pathways.tsv").read_text()
    )
    held_out = pd.read_csv(out / "held-out-predictions.tsv", sep="\t", index_col="sample")
    assert held_out.index.tolist() == X.index.tolist() and held_out["signature"].between(0, 1).all()
