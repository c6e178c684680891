"""The whole of `fastbvs discover`, timed in turns with the last release, and beside cv.glmnet and adelie.

python -m bench.discover [PART ...] [--rounds 3] [--checkout FOLDER] [--alone] [--keep FOLDER] [--adelie
PYTHON]

| part | what |
| --- | --- |
| paper | 497 × 19384, in three studies |
| memory | the same as a call on tables in memory, with no report |
| glmnet, adelie | their cross-validated lasso on the same data, fitted once and then without each study |
| first | what the first use adds to `paper`, with an empty compile cache |
| sites, families | the public sets with 21 sites and with 169 families |
| microbiome, hdl | the public sets whose chains are the slowest |
| tall, wide | ten times the samples, or the features |

Each run is a process of its own, from reading the files to writing the report. Python keeps its bytecode, as
it does for an installed package. It needs Linux. adelie needs NumPy 1, so --adelie names the Python of an
environment that has it and pandas.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from bench.common import DATA, ROOT, markdown, sized
from bench.r_peers import installed
from bench.release import check_out

SIMULATED = {
    "tiny": (60, 50),
    "paper": sized((497, 19384), (90, 50)),
    "tall": (4970, 19384),
    "wide": (497, 193840),
}
PUBLIC = {
    "sites": "breast_er_tcga_sites",
    "families": "mice_albino",
    "microbiome": "crc_microbiome",
    "hdl": "cont_mice_hdl",
}
PEERS = ("glmnet", "adelie")
PARTS = ("paper", "memory", *PEERS, "first", *PUBLIC, "tall", "wide")
GLMNET = """
suppressMessages(library(glmnet))
sheet <- read.delim("train_samples.tsv")
classes <- c("character", rep("numeric", nrow(sheet)))
X <- t(as.matrix(read.delim("train.tsv", row.names = 1, colClasses = classes)))
for (rows in split(seq_len(nrow(X)), sheet$study)) X[rows, ] <- scale(X[rows, ])
set.seed(1)
time <- system.time(for (out in c("", unique(sheet$study))) {
    kept <- sheet$study != out
    cv.glmnet(X[kept, ], sheet$outcome[kept], family = "binomial")
})
cat(time[["user.self"]] + time[["sys.self"]], time[["elapsed"]])
"""
# Each is given X, the sheet and a seed, and defines `work`. A first call on a part loads all that it needs.
IN_MEMORY = """
import sys, time, warnings
import numpy as np, pandas as pd
warnings.simplefilter("ignore")
X = pd.read_csv("train.tsv", sep="\\t", index_col=0).T
sheet, seed = pd.read_csv("train_samples.tsv", sep="\\t", index_col=0).loc[X.index], int(sys.argv[1])
{}
work(X.iloc[:, :50])
start = time.process_time(), time.perf_counter()
work(X)
print(time.process_time() - start[0], time.perf_counter() - start[1])
"""
OURS = """
import fastbvs
def work(X):
    fastbvs.discover(X, sheet["outcome"], sheet["study"], seed=seed, progress=False)
"""
ADELIE = """
import adelie
def work(X):
    studies = X.groupby(sheet["study"])
    values = ((X - studies.transform("mean")) / studies.transform("std")).fillna(0).to_numpy()
    y = pd.factorize(sheet["outcome"])[0].astype(float)
    for out in ["", *sheet["study"].unique()]:
        kept = (sheet["study"] != out).to_numpy()
        glm = adelie.glm.binomial(y[kept])
        adelie.cv_grpnet(np.asfortranarray(values[kept]), glm, seed=seed, progress_bar=False)
"""


def command(tree: Path, arguments: list[object], folder: Path, **variables: str) -> dict[str, float]:
    """Run a command of the fastbvs in `tree`. The CPU time includes that of its own child processes."""
    caches = sized({"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}, {})
    environment = os.environ | {"PYTHONPATH": str(tree.resolve())} | caches | variables
    words = [sys.executable, "-m", "fastbvs", *map(str, arguments)]
    with (folder / "log").open("w") as log:
        start = time.perf_counter()
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit((folder / "log").read_text())
    cpu, wall = usage.ru_utime + usage.ru_stime, time.perf_counter() - start
    return {"CPU s": cpu, "wall s": wall, "peak MB": usage.ru_maxrss * 1024 / 1e6}


def files(name: str, folder: Path) -> list[object]:
    """The arguments that name a data set. A simulated one is written when it is first needed."""
    if name in PUBLIC:
        values, sheet = (DATA / PUBLIC[name] / file for file in ("expression.tsv.gz", "samples.tsv"))
    else:
        values, sheet = folder / name / "train.tsv", folder / name / "train_samples.tsv"
        if not (folder / name / "truth.json").exists():  # which is written last
            samples, features = SIMULATED[name]
            size = ["--samples", samples, "--features", features]
            command(ROOT, ["simulate", "realistic", *size, "--force", "-o", folder / name], folder)
    more = ["--continuous", "--covariate", "sex"] * (name == "hdl") + ["--no-standardize"] * (
        "mice" in PUBLIC.get(name, "")
    )
    return [values, "--samples", sheet, "--outcome", "outcome", "--group", "study", *more]


def discover(tree: Path, name: str, folder: Path, seed: int, **variables: str) -> dict[str, float]:
    arguments = ["discover", *files(name, folder), "--seed", seed, "--quiet", "-o"]
    with tempfile.TemporaryDirectory(dir=folder) as out:
        return command(tree, [*arguments, Path(out, "results")], folder, **variables)


def measure(part: str, tree: Path, folder: Path, seed: int) -> pd.Series:
    if part == "memory":
        return timed(
            [sys.executable, "-c", IN_MEMORY.format(OURS), str(seed)], folder, PYTHONPATH=str(tree.resolve())
        )
    if part != "first":
        return pd.Series(discover(tree, part, folder, seed))
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (discover(tree, "paper", folder, seed, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return pd.Series(cold) - pd.Series(warm)


def timed(words: list[str], folder: Path, **variables: str) -> pd.Series:
    """The times that a script gives for its own work on the paper-sized data, without starting or reading."""
    files("paper", folder)
    printed = subprocess.check_output(words, cwd=folder / "paper", env=os.environ | variables, text=True)
    return pd.Series(map(float, printed.split()[-2:]), ["CPU s", "wall s"])


def peer(name: str, python: str, folder: Path, seed: int) -> pd.Series:
    """With its defaults."""
    if name == "adelie":
        return timed([python, "-c", IN_MEMORY.format(ADELIE), str(seed)], folder)
    (script := folder / "fit.R").write_text(GLMNET)
    return timed(["Rscript", str(script)], folder)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all")
    parser.add_argument("--rounds", type=int, default=3, help="each with another seed; the median is shown")
    parser.add_argument("--checkout", type=Path, help="of the release; by default it comes from git")
    parser.add_argument("--alone", action="store_true", help="leave out the release")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the simulated data for the next call")
    parser.add_argument("--adelie", metavar="PYTHON", help="of an environment that has adelie and pandas")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)} is no part; choose among {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as name:
        (folder := (options.keep or Path(name)).resolve()).mkdir(exist_ok=True)
        trees = {} if options.alone else {"release": options.checkout or check_out(Path(name))}
        trees["this tree"] = ROOT
        for tree in trees.values():
            discover(tree, "tiny", folder, 1)  # fills the compile cache
        for part in options.parts or PARTS:
            if part in PEERS and not (options.adelie if part == "adelie" else installed("glmnet")):
                print(f"{part} is left out, as it is not installed or not named.\n")
                continue
            runs: dict[str, list[pd.Series]] = {}
            for turn in range(options.rounds):
                # Who goes first alternates, so that a drift in the machine's speed favours neither.
                for who in [part] if part in PEERS else list(trees)[:: -1 if turn % 2 else 1]:
                    found = (
                        peer(part, options.adelie, folder, turn + 1)
                        if part in PEERS
                        else measure(part, trees[who], folder, turn + 1)
                    )
                    runs.setdefault(who, []).append(found)
            table = pd.DataFrame({who: pd.DataFrame(found).median() for who, found in runs.items()})
            if "release" in table:
                table["release / this tree"] = table["release"] / table["this tree"]
            if part in SIMULATED:
                x_megabytes = 8 * SIMULATED[part][0] * SIMULATED[part][1] / 1e6
                table.loc["peak / X in float64"] = table.loc["peak MB", list(trees)] / x_megabytes
            print(
                markdown(table.rename_axis(f"{part}:"), "{:.4g}").replace("nan", ""), end="\n\n", flush=True
            )


if __name__ == "__main__":
    main()
