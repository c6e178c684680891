"""The whole of `fastbvs discover`, timed in turns with the release 0.3.0 and beside cv.glmnet.

python -m bench.discover [PART ...] [--rounds 3] [--checkout FOLDER] [--alone] [--keep FOLDER]

| part | what |
| --- | --- |
| paper | 497 × 19384, in three studies |
| glmnet | cv.glmnet on the same data, fitted once and then without each study |
| first | what the first use adds to `paper`, with an empty compile cache |
| sites, families | the public sets with 21 sites and with 169 families |
| tall, wide | ten times the samples, or the features; add --alone, as 0.3.0 needs minutes and 6 GB for each |

Each run is a process of its own, from reading the files to writing the report. Python keeps its bytecode, as
it does for an installed package. It needs Linux.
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
PUBLIC = {"sites": "breast_er_tcga_sites", "families": "mice_albino"}
PARTS = ("paper", "glmnet", "first", "sites", "families", "tall", "wide")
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
    return [values, "--samples", sheet, "--outcome", "outcome", "--group", "study"]


def discover(tree: Path, name: str, folder: Path, seed: int, **variables: str) -> dict[str, float]:
    more = ["--no-standardize"] * (name == "families")  # allele counts
    arguments = ["discover", *files(name, folder), *more, "--seed", seed, "--quiet", "-o"]
    with tempfile.TemporaryDirectory(dir=folder) as out:
        return command(tree, [*arguments, Path(out, "results")], folder, **variables)


def measure(part: str, tree: Path, folder: Path, seed: int) -> pd.Series:
    if part != "first":
        return pd.Series(discover(tree, part, folder, seed))
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (discover(tree, "paper", folder, seed, NUMBA_CACHE_DIR=cache) for _ in range(2))
    return pd.Series(cold) - pd.Series(warm)


def glmnet(folder: Path) -> pd.Series:
    """R's own time for the four fits, with glmnet's defaults, without starting R or reading the data."""
    files("paper", folder)
    (script := folder / "paper" / "fit.R").write_text(GLMNET)
    printed = subprocess.check_output(["Rscript", script.name], cwd=script.parent, text=True)
    return pd.Series(map(float, printed.split()), ["CPU s", "wall s"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default all")
    parser.add_argument("--rounds", type=int, default=3, help="each with another seed; the median is shown")
    parser.add_argument("--checkout", type=Path, help="of the release; by default it comes from git")
    parser.add_argument("--alone", action="store_true", help="leave out the release")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the simulated data for the next call")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{', '.join(unknown)} is no part; choose among {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as name:
        (folder := (options.keep or Path(name)).resolve()).mkdir(exist_ok=True)
        trees = {} if options.alone else {"0.3.0": options.checkout or check_out(Path(name))}
        trees["this tree"] = ROOT
        for tree in trees.values():
            discover(tree, "tiny", folder, 1)  # fills the compile cache
        for part in options.parts or PARTS:
            if part == "glmnet" and not installed("glmnet"):
                print("cv.glmnet is left out: install R and glmnet.\n")
                continue
            runs: dict[str, list[pd.Series]] = {}
            for turn in range(options.rounds):
                # Who goes first alternates, so that a drift in the machine's speed favours neither.
                for who in ["cv.glmnet"] if part == "glmnet" else list(trees)[:: -1 if turn % 2 else 1]:
                    found = (
                        glmnet(folder) if part == "glmnet" else measure(part, trees[who], folder, turn + 1)
                    )
                    runs.setdefault(who, []).append(found)
            table = pd.DataFrame({who: pd.DataFrame(found).median() for who, found in runs.items()})
            if "0.3.0" in table:
                table["0.3.0 / this tree"] = table["0.3.0"] / table["this tree"]
            if part in SIMULATED:
                x_megabytes = 8 * SIMULATED[part][0] * SIMULATED[part][1] / 1e6
                table.loc["peak / X in float64"] = table.loc["peak MB", list(trees)] / x_megabytes
            print(markdown(table.rename_axis(part), "{:.4g}").replace("nan", ""), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
