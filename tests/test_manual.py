"""The manual's examples run as written, and its links lead somewhere.

A fence with a title, such as ```python title="needs SLURM"```, cannot run here.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import sklearn

from fastbvs.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def fences(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    lines = "\n".join(fences(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fastbvs ")]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if fences(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, study, quick):
    """The files and names that an example takes for granted come from a small simulated study."""
    matplotlib.use("agg")
    X, groups = (
        study.X.iloc[:, :15].rename_axis(index="sample"),
        study.groups.replace(study.groups.iloc[0], "GSE1992"),
    )
    sheet = pd.DataFrame({"status": study.y, "study": groups}).rename_axis("sample")
    for name, table in {"train": X, "expression": X, "new": X[:10], "patient": X[:1]}.items():
        table.T.rename_axis("gene").to_csv(f"{name}.tsv", sep="\t")
    for name in ("train.csv", "samples.csv"):
        sheet.to_csv(name)
    quick(X=X, out="run.h5")
    names = {"X": X, "y": study.y, "study": groups}
    with sklearn.config_context():
        for example in fences(page, "python"):
            exec(example, names)
    assert len(names) > 4


def test_the_commands_of_the_readme(cli, study):
    sheet = pd.DataFrame({"status": study.y.map({0: "control", 1: "case"}), "study": study.groups})
    for expression, samples in (("expression.tsv", "samples.csv"), ("new.tsv", "new.csv")):
        study.X.T.rename_axis("gene").to_csv(expression, sep="\t")
        sheet.to_csv(samples)
    for command in commands(ROOT / "README.md"):
        assert (result := cli(*command)).code == 0, result.err
    assert "Converged" in Path("results/report.html").read_text(encoding="utf-8")


def test_the_commands_of_the_tutorial(cli, public_data):
    """On stored copies of the files that it downloads."""
    folder = public_data / "formats"
    stored = {f"GSE{number}": folder / f"GSE{number}_series_matrix.txt.gz" for number in (55235, 55457)}
    stored["GPL96.txt.gz"] = folder / "GPL96.txt.gz"
    for command in commands(ROOT / "docs" / "tutorial.md"):
        assert (result := cli(*(stored.get(word, word) for word in command))).code == 0, result.err
    assert "Converged" in Path("ra/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_flags_and_links_exist(page):
    import typer.main

    known = typer.main.get_command(build_app()).commands
    for name, *words in commands(page):
        flags = {flag for parameter in known[name].params for flag in parameter.opts}
        assert {word for word in words if re.match("--?[a-z]", word)} <= flags
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.M) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
