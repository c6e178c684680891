"""Markers and pathways beside limma and its `camera`: `python -m bench.limma`. It needs R with limma.

First, a few samples of each class are drawn from one study of three public sets, and the markers at a false
discovery rate of 5% are counted; so are those of GDS507's pairs. The same draws with outcomes that mean
nothing count how often there is any marker. Then the Hallmark sets are tested with true and with shuffled
outcomes.
"""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from bench.common import DATA, TINY, markdown, public_set, sized
from bench.r_peers import installed
from fastbvs import analysis
from fastbvs.data import read_expression
from fastbvs.io.gene_sets import read_gene_sets
from fastbvs.model.design import build_design

SMALL = sized(("breast_er_scanb", "tb_active_vs_latent", "prostate_tumour"), ("breast_er_scanb",))
WITH_PATHWAYS = sized(
    ("breast_er_3studies", "breast_er_scanb", "tb_active_vs_latent"), ("breast_er_3studies",)
)
_READ = """
suppressMessages(library(limma))
X <- t(matrix(readBin("x", "double", {n} * {p}), {n})); rownames(X) <- readLines("features")
block <- factor(readLines("blocks"))
for (y in read.table("y")) {{
    kept <- !is.na(y); b <- droplevels(block[kept]); y <- y[kept]; x <- X[, kept]
    design <- if (nlevels(b) > 1) model.matrix(~ b + y) else model.matrix(~ y)
    cat({result}, "\\n", file = "results", append = TRUE, sep = "\\t")
}}
"""
_MARKERS = 'sum(p.adjust(eBayes(lmFit(x, design))$p.value[, "y"], "BH") <= 0.05, na.rm = TRUE)'
_CAMERA = (
    '{ s <- strsplit(readLines("sets"), "\\t");'
    " i <- ids2indices(setNames(s, sapply(s, `[`, 1)), rownames(X));"
    " r <- camera(x, i[lengths(i) >= 5], design); c(sum(r$FDR <= 0.05), rownames(r)[1:3]) }"
)


class Data(SimpleNamespace):
    """All that the markers need of a trace."""

    def __init__(self, X: pd.DataFrame, y: np.ndarray, groups: Any) -> None:
        design, _ = build_design(X, y, groups, None, None, True)
        super().__init__(
            design=design, features=design.features, training_values=X.__getitem__, preparation=None
        )


def in_r(
    result: str, X: pd.DataFrame, outcomes: list[np.ndarray], blocks: Any, sets: dict | None = None
) -> list[list[str]]:
    """A row of results for each outcome, whose NaN leave samples out."""
    if not installed("limma"):
        return [["nan"] * 4] * len(outcomes)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        X.to_numpy(float).T.tofile(folder / "x")
        pd.DataFrame(outcomes).T.to_csv(folder / "y", sep=" ", header=False, index=False, na_rep="NA")
        lines = {
            "features": X.columns,
            "blocks": blocks,
            "sets": ["\t".join([k, *v]) for k, v in (sets or {}).items()],
        }
        for name, items in lines.items():
            (folder / name).write_text("".join(f"{item}\n" for item in items))
        (folder / "run.R").write_text(_READ.format(n=len(X), p=X.shape[1], result=result))
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True)
        return [line.split("\t") for line in (folder / "results").read_text().splitlines()]


def count_markers(
    X: pd.DataFrame, outcomes: list[np.ndarray], blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Ours, and limma's."""
    ours = []
    for y in outcomes:
        kept = ~np.isnan(y)
        ours.append(analysis.markers(Data(X[kept], y[kept], blocks[kept]))["marker"].sum())
    return np.array(ours), np.array([float(row[0]) for row in in_r(_MARKERS, X, outcomes, blocks)])


def beside(
    X: pd.DataFrame, true: list[np.ndarray], null: list[np.ndarray], blocks: np.ndarray
) -> dict[str, float]:
    ours, theirs = count_markers(X, true + null, blocks)
    return {
        "markers": ours[: len(true)].mean(),
        "limma's": theirs[: len(true)].mean(),
        "null outcomes": len(null),
        "with a marker": np.count_nonzero(ours[len(true) :]),
        "with one of limma's": np.count_nonzero(theirs[len(true) :]),
    }


def small_studies(name: str, rng: np.random.Generator, draws: int, nulls: int) -> dict[str, dict[str, float]]:
    """From the study whose smaller class is largest."""
    data = public_set(name, standardized=False)
    study = data.sheet["study"]
    own = study == data.y.groupby(study).agg(lambda y: min(y.sum(), (1 - y).sum())).idxmax()
    X, y = data.X[own], data.y[own].to_numpy()

    def draw(pools: list[np.ndarray], size: int) -> np.ndarray:
        outcome = np.full(len(y), np.nan)
        for label, pool in enumerate(pools):
            outcome[rng.choice(pool[np.isnan(outcome[pool])], size, replace=False)] = label
        return outcome

    classes, everyone = [np.flatnonzero(y == label) for label in (0, 1)], [np.arange(len(y))] * 2
    return {
        f"{name}, {size} of each": beside(
            X,
            [draw(classes, size) for _ in range(draws)],
            [draw(everyone, size) for _ in range(nulls)],
            np.zeros(len(y)),
        )
        for size in (4, 6, 10)
    }


def pairs(rng: np.random.Generator, nulls: int) -> dict[str, float]:
    """Its null outcomes exchange the classes in three or four of the seven pairs."""
    file = read_expression(DATA / "formats" / "GDS507.soft.gz")
    paired = file.sheet["individual"].duplicated(keep=False)
    X, patient = np.log2(file.values[paired].clip(lower=1)), pd.factorize(file.sheet["individual"][paired])[0]
    y = (file.sheet["disease state"][paired] == "RCC").to_numpy()
    null = [(y ^ (rng.permutation(7) < 3)[patient]) * 1.0 for _ in range(nulls)]
    return beside(X, [y * 1.0], null, patient)


def of_pathways(name: str, rng: np.random.Generator, nulls: int) -> dict[str, Any]:
    data = public_set(name)
    sets = {f"set {at}": list(data.X.columns[at::4]) for at in range(4)}
    if not TINY:
        sets = read_gene_sets(DATA / "knowledge" / "hallmark.gmt.gz")
    y, study = data.y.astype(float), data.sheet["study"]
    outcomes = [y.to_numpy(), *(y.groupby(study).transform(rng.permutation).to_numpy() for _ in range(nulls))]
    ours = [analysis.pathways(Data(data.X, each, study), sets) for each in outcomes]
    theirs = in_r(_CAMERA, data.X, outcomes, study, sets)
    return {
        "first three": ", ".join(ours[0].index[:3]).replace("HALLMARK_", ""),
        "camera's": ", ".join(theirs[0][1:4]).replace("HALLMARK_", ""),
        "shuffles": nulls,
        "with a pathway": sum(table["significant"].any() for table in ours[1:]),
        "with one of camera's": sum(float(row[0]) > 0 for row in theirs[1:]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["markers", "pathways"])
    parser.add_argument("--draws", type=int, default=sized(20, 1))
    parser.add_argument("--nulls", type=int, default=sized(40, 1))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(arguments.seed)
    if "markers" in arguments.parts:
        rows = {} if TINY else {"GDS507, seven pairs": pairs(rng, arguments.nulls)}
        for name in SMALL:
            rows |= small_studies(name, rng, arguments.draws, arguments.nulls)
        print(
            markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("design"), "{:.0f}"), end="\n\n"
        )
    if "pathways" in arguments.parts:
        found = {name: of_pathways(name, rng, arguments.nulls) for name in WITH_PATHWAYS}
        print(markdown(pd.DataFrame.from_dict(found, orient="index").rename_axis("set")))


if __name__ == "__main__":
    main()
