"""Default runs on the public survival, continuous and ordered sets: `python -m bench.outcome_speed`.

The time is all of `sample` on one core. It is also given in proposals of the baseline on the same features,
and for survival beside a Cox `cv.glmnet`, with its defaults and with half its path, if R has glmnet. The
default set takes minutes, nearly all in R. `--all` adds the other eleven sets, without R.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import fastbvs
from bench.baseline import Baseline
from bench.common import cpu_seconds, markdown
from bench.other_outcomes import HALF_PATH, OTHERS, SURVIVAL, load
from bench.r_peers import installed
from fastbvs.data import Dataset

DEFAULT_SET = "surv_breast_3studies"
COX = """
y <- read.csv("y.csv"); X <- matrix(readBin("x", "double", nrow(y) * {features}), nrow(y)); set.seed(1)
time <- system.time(glmnet::cv.glmnet(X, survival::Surv(y$time, y$event), family = "cox"{more}))
cat(time[["user.self"]] + time[["sys.self"]])
"""
PATHS = {"cv.glmnet": "", "with half its path": f", {HALF_PATH}"}


def cox_seconds(data: Dataset, more: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        data.X.to_numpy(float).T.tofile(Path(folder, "x"))  # R's matrices are stored by column
        pd.DataFrame(data.outcome.arrays()).rename(columns={"y": "time"}).to_csv(Path(folder, "y.csv"))
        command = ["Rscript", "-e", COX.format(features=data.X.shape[1], more=more)]
        return float(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)


def measure(data: Dataset, seeds: int) -> dict[str, Any]:
    settings = {"model": fastbvs.Model.recommended(), "workers": 1, "progress": False}
    fastbvs.sample(data.X.iloc[:, :80], data.outcome, draws=1, burn_in=8, **settings)  # compile
    runs = [
        cpu_seconds(fastbvs.sample, data.X, data.outcome, data.groups, **settings, seed=seed)
        for seed in range(seeds)
    ]
    seconds, pip = np.median([each for _, each in runs]), runs[0][0].inclusion_probabilities()
    halves = pd.Series(data.outcome.values > np.median(data.outcome.values))  # any two classes cost the same
    proposal = Baseline(SimpleNamespace(X=data.X, y=halves, groups=data.groups)).proposal_seconds()
    return {
        "size": " × ".join(map(str, data.X.shape)),
        "converged": f"{sum(trace.diagnostics().converged for trace, _ in runs)} of {seeds}",
        "draws a chain": int(np.median([trace.n_draws for trace, _ in runs])),
        "CPU s": seconds,
        "baseline proposals": int(round(seconds / proposal, -3)),
        "first": f"{pip.idxmax()} {pip.max():.2f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--all", action="store_true", help="every such set")
    options, rows = parser.parse_args(), {}
    for name in SURVIVAL + OTHERS if options.all else [DEFAULT_SET]:
        rows[name] = measure(data := load(name), options.seeds)
        if name == DEFAULT_SET and installed("glmnet"):
            rows[name] |= {f"{path}, CPU s": cox_seconds(data, more) for path, more in PATHS.items()}
        print(name, rows[name], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).T.fillna("").rename_axis("data")))


if __name__ == "__main__":
    main()
