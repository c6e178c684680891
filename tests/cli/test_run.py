"""`run`, `resume`, `summary`, `stability` and `export`, from files to printed results."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import fastbvs


@pytest.fixture
def run(cli, study, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = study.X.rename(columns={study.coefficients.index[0]: "=best"})
    X.T.rename_axis("feature").to_csv("x.tsv.gz", sep="\t")
    sheet = pd.DataFrame(
        {"er": study.y.map({0: "neg", 1: "pos"}), "study": study.groups, "age": np.arange(120)}
    )
    sheet[::-1].rename_axis("sample").to_csv("s.csv")
    pd.Series(0.02, X.columns.rename("feature"), name="p").to_csv("prior.tsv", sep="\t")
    pd.get_dummies(study.groups).mul(np.linspace(-1, 1, 120), axis=0).rename_axis("sample").to_csv(
        "slopes.csv"
    )
    pd.Series(X.columns.str[:6], X.columns.rename("feature"), name="symbol").to_csv("genes.tsv", sep="\t")
    common = "run x.tsv.gz --samples s.csv --outcome er --group study --seed 1 --burn-in 100 --chains 2"
    return lambda more="": cli(*f"{common} -o run.h5 {more}".split())


def table(result):
    assert result.code == 0, result.err
    return pd.read_csv(io.StringIO(result.out), sep="\t")


def test_from_files_to_a_verdict(run, cli):
    result = run("--standardize within-group --precision 0.03")
    assert (result.code, result.out) == (0, "")
    assert "Outcome 1 is 'pos'" in result.err
    trace, text = fastbvs.open_trace("run.h5"), cli("summary", "run.h5", "--annotation", "genes.tsv").out
    assert text.splitlines()[-1].startswith("Converged")
    assert "=best" in text
    assert "Genes (pip" in text
    rows = table(cli("summary", "run.h5", "--format", "tsv"))
    assert rows.columns[:4].tolist() == ["feature", "count", "pip", "mcse"]
    assert rows["count"].tolist() == trace.summary()["count"].tolist()
    assert "'=best" in rows["feature"][:3].tolist()
    document = json.loads(cli("summary", "run.h5", "--format", "json", "--top", 3, "--threshold", 0.9).out)
    assert [row["feature"] for row in document["features"]] == trace.select(top=3)
    assert (document["status"], document["selected"]) == ("converged", trace.select(threshold=0.9))


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("--size 4 --c 10 --no-intercept --ridge 0.5", fastbvs.Model(4, 10, intercept=False, ridge=0.5)),
        ("--size 4 --weights prior.tsv --sampler baragatti", fastbvs.Model(4, weights=[0.02] * 150)),
        (
            "--probabilities prior.tsv --max-size 20 --sampler lee",
            fastbvs.Model(fastbvs.Bernoulli([0.02] * 150, 20)),
        ),
        (
            "--model paper --size beta-binomial --c zellner-siow --variance half-cauchy:2",
            fastbvs.Model(fastbvs.BetaBinomial(1, 150, 64), fastbvs.ZellnerSiow(), fastbvs.HalfCauchy(2)),
        ),
    ],
    ids=range(4),
)
def test_every_prior_is_on_the_command_line(run, cli, options, model):
    assert run(f"{options} --draws 30 --covariate age --random-design slopes.csv").code == 0
    trace = fastbvs.open_trace("run.h5")
    assert trace.settings.model == model
    assert (trace.design.coding.names, trace.draws("random_effects").shape) == (["age"], (2, 30, 6))
    assert ("Model size: mean" in cli("summary", "run.h5").out) == model.variable_size


def test_resume_stability_and_export(run, cli):
    run("--model paper --draws 40 --seed 2 -o other.h5")
    run("--model paper --draws 20")
    assert cli("resume", "run.h5", "--draws", 40).code == 0
    traces = [fastbvs.open_trace(name) for name in ("run.h5", "other.h5")]
    expected = fastbvs.cw_rel([trace.select(top=10) for trace in traces], 150)
    assert f"CW_rel = {expected:.3f}" in cli("stability", "run.h5", "other.h5").out
    pooled = table(cli("summary", "run.h5", "other.h5", "--format", "tsv", "--burn-in", 10, "--thin", 3))
    assert pooled["count"].sum() == 4 * 10 * 12
    draws = table(cli("export", "run.h5", "--table", "draws"))
    np.testing.assert_allclose(draws["intercept"], traces[0].draws("intercept").ravel())
    for name in ("features", "genes", "studies", "clusters", "pairs", "models", "sizes", "draws"):
        arguments = ("export", "run.h5", "--table", name, "--annotation", "genes.tsv")
        assert cli(*arguments, "-o", f"{name}.json").code == 0
        with open(f"{name}.json") as stream:
            assert len(json.load(stream)["rows"]) == len(table(cli(*arguments))) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--size 500", "size is 500"),
        ("--sampler lee", "fixed size"),
        ("--swaps 2", "--swaps does not apply to --sampler adaptive"),
        ("--size 3 --max-size 9", "caps a variable size"),
        ("--group stdy", "Did you mean 'study'"),
        ("-o s.csv --force", "one of the input files"),
        *(
            (f"--{option} genes.tsv -o genes.tsv --force", "one of the input files")
            for option in ("features", "weights", "probabilities")
        ),
        ("-o genes.tsv", "--force"),
        ("-o absent/run.h5", "does not exist"),
        ("--workers 0", "workers is 0"),
    ],
)
def test_a_mistake_exits_2_with_one_message(run, options, message, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = run(options)
    assert (result.code, result.out, result.err.count("error: ")) == (2, "", 1)
    assert message in result.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("target", ["run.h5", "genes.tsv"])
def test_export_never_overwrites_what_it_reads(run, cli, target, tmp_path):
    run("--draws 20")
    before = (tmp_path / target).read_bytes()
    result = cli("export", "run.h5", "--annotation", "genes.tsv", "-o", target, "--force")
    assert (result.code, "one of the input files" in result.err) == (2, True)
    assert (tmp_path / target).read_bytes() == before


def test_two_geo_series_run_and_show_gene_symbols(cli, public_data, tmp_path):
    folder, out = public_data / "formats", tmp_path / "ra.h5"
    outcome = (
        "--outcome",
        "disease state",
        "--outcome",
        "clinical status",
        "--positive",
        "rheumatoid arthritis",
    )
    assert (
        cli(
            "run", *sorted(folder.glob("GSE*")), *outcome, "--log2", "--draws", 500, "--seed", 1, "-o", out
        ).code
        == 0
    )
    design = fastbvs.open_trace(out).design
    assert (len(design.y), design.y.sum(), design.groupings[0].levels) == (63, 23, ["GSE55235", "GSE55457"])
    assert "SLAMF8" in cli("summary", out, "--annotation", folder / "GPL96.txt.gz").out
