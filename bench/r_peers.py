"""susieR and cv.glmnet, timed beside the recommended model: `python -m bench.r_peers`.

Each runs with its defaults. The times are R's own CPU time for the fit, without starting R or reading the
data. Debian's packages are `r-cran-susier` and `r-cran-glmnet`.
"""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fastbvs
from bench.baseline import Baseline
from bench.common import breast, cpu_seconds, markdown, sized

SEEDS = sized((1, 2, 3), (1,))

# For each column y of Y, a line of `fit`'s numbers after its CPU time.
_LOOP = """
suppressMessages(library({package}))
read <- function(name, columns) matrix(readBin(name, "double", {n} * columns), {n})
X <- read("x", {p}); Y <- read("y", {outcomes})
for (k in seq_len(ncol(Y))) {{
    set.seed(k); y <- Y[, k]
    time <- system.time(fit <- {fit})
    cat(time[["user.self"]] + time[["sys.self"]], {numbers}, "\\n", file = "results", append = TRUE)
}}
"""


@dataclass(frozen=True, eq=False)
class Selection:
    """One method's answer for one outcome: PIPs, 95% credible sets, and the CPU time."""

    pip: pd.Series
    sets: list[list[str]]
    seconds: float


@cache
def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0


def _fit_each(package: str, fit: str, numbers: str, X: pd.DataFrame, outcomes: Any) -> list[np.ndarray]:
    Y = np.array(outcomes, dtype=float)
    shape = {"n": len(X), "p": X.shape[1], "outcomes": len(Y)}
    with tempfile.TemporaryDirectory() as folder:
        X.to_numpy(float).T.tofile(Path(folder, "x"))  # R's matrices are stored by column
        Y.tofile(Path(folder, "y"))
        Path(folder, "fit.R").write_text(_LOOP.format(package=package, fit=fit, numbers=numbers, **shape))
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{package} failed:\n{done.stderr}")
        return [np.array(line.split(), float) for line in Path(folder, "results").read_text().splitlines()]


def susie(X: pd.DataFrame, outcomes: list[pd.Series], groups: pd.Series | None = None) -> list[Selection]:
    """SuSiE is linear and has no random effects, so it gets each outcome centred within its groups."""
    if groups is not None:
        outcomes = [y - y.groupby(groups).transform("mean") for y in outcomes]
    numbers = "fit$pip, unlist(lapply(fit$sets$cs, c, 0))"  # a 0 ends each set
    results, p = [], X.shape[1]
    for line in _fit_each("susieR", "susie(X, y)", numbers, X, outcomes):
        members = line[1 + p :].astype(int)
        sets = np.split(members, np.flatnonzero(members == 0) + 1)[:-1]
        names = [X.columns[each[:-1] - 1].tolist() for each in sets]
        results.append(Selection(pd.Series(line[1 : 1 + p], X.columns), names, line[0]))
    return results


def glmnet_seconds(X: pd.DataFrame, outcomes: list[pd.Series], alpha: float = 1.0) -> list[float]:
    """The CPU time of a ten-fold logistic `cv.glmnet`, for each outcome."""
    fit = f'cv.glmnet(X, y, family = "binomial", alpha = {alpha})'
    return [line[0] for line in _fit_each("glmnet", fit, "NULL", X, outcomes)]


def main() -> None:
    data, model = breast(), fastbvs.Model.recommended()
    arguments = {"X": data.X, "y": data.y, "groups": data.groups, "model": model, "progress": False}
    fastbvs.sample(**arguments, draws=1, chains=1)  # compile
    runs = [cpu_seconds(fastbvs.sample, **arguments, seed=seed, workers=1) for seed in SEEDS]
    times, repeats = {"fastbvs, recommended": [seconds for _, seconds in runs]}, [data.y] * len(SEEDS)
    if installed("susieR"):
        times["susieR"] = [each.seconds for each in susie(data.X, repeats, data.groups["study"])]
    if installed("glmnet"):
        times["cv.glmnet, lasso"] = glmnet_seconds(data.X, repeats)
        times["cv.glmnet, elastic net"] = glmnet_seconds(data.X, repeats, 0.5)
    table = pd.DataFrame(times).median().rename_axis("program").to_frame("CPU s")
    table["baseline proposals"] = (table["CPU s"] / Baseline(data).proposal_seconds()).round(-2).astype(int)
    print(f"{markdown(table)}\n\nMedians of {len(SEEDS)} runs. Ours ended thus:")
    for trace, _ in runs:
        print(f"{trace.diagnostics().status}, with {', '.join(trace.select(top=1)) or 'nothing'} first")
    if absent := [name for name in ("susieR", "glmnet") if not installed(name)]:
        print(f"Not installed in R: {', '.join(absent)}.")


if __name__ == "__main__":
    main()
