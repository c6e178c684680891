"""Disagreement between seeds, beside GEMMA's probit BSLMM: `python -m bench.gemma`.

GEMMA's model is close to the recommended one: a few features, and a background. But the priors differ, so
each program's PIPs are compared only with its own. fastbvs runs until it stops by itself, which takes less
time than GEMMA is given.
"""

import resource
import shutil
import subprocess
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import fastbvs
from bench.common import breast, cpu_seconds, markdown, sized

SEEDS = sized((1, 2, 3), (1, 2))
BURN_IN, STEPS = sized((7_000, 70_000), (10, 100))  # in GEMMA's usual ratio; a step makes ten proposals

# GEMMA makes its own relatedness matrix from X, as its manual has it. Given the studies' instead, it starts
# with 300 features, and a step takes fifteen times as long. -smax is the cap that fastbvs has too. -gmean
# aims the proposals at the best few hundred features; its default suits a million SNPs, and mixes worse here.
OPTIONS = f"-g x.txt -p y.txt -bslmm 3 -notsnp -smax 64 -gmean 200 -w {BURN_IN} -s {STEPS} -o run"


def run_gemma(folder: Path, features: pd.Index, seed: int) -> tuple[pd.Series, float]:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        ["gemma", *OPTIONS.split(), "-seed", str(seed)], cwd=folder, check=True, capture_output=True
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    pip = pd.read_csv(folder / "output" / "run.param.txt", sep="\t", index_col="rs")["gamma"]
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return pip.set_axis(features[pip.index]), seconds


def run_ours(model: fastbvs.Model, seed: int, draws: int | None = None) -> tuple[pd.Series, float]:
    data = breast()
    settings = {"model": model, "draws": draws, "workers": 1, "seed": seed, "progress": False}
    trace, seconds = cpu_seconds(fastbvs.sample, data.X, data.y, data.groups, **settings)
    return trace.inclusion_probabilities(), seconds


def describe(runs: list[tuple[pd.Series, float]]) -> dict[str, float | str]:
    pips, seconds = zip(*runs, strict=True)
    mean = pd.concat(pips, axis=1).mean(axis=1)
    return {
        "CPU s a run": float(np.mean(seconds)),
        "mean size": float(mean.sum()),
        "best feature": f"{mean.idxmax()} {mean.max():.2f}",
        "largest PIP difference": float(np.mean([(a - b).abs().max() for a, b in combinations(pips, 2)])),
        "CW_rel of the top 10": fastbvs.cw_rel([pip.nlargest(10).index for pip in pips], len(pips[0])),
    }


def gemma_runs() -> list[tuple[pd.Series, float]]:
    data = breast()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        alleles = pd.DataFrame({"minor": "A", "major": "T"}, data.X.columns)
        alleles.join(data.X.T).reset_index(drop=True).to_csv(
            folder / "x.txt", header=False, float_format="%.6f"
        )
        np.savetxt(folder / "y.txt", data.y, "%d")
        return [run_gemma(folder, data.X.columns, seed) for seed in SEEDS]


def main() -> None:
    rows = {}
    if shutil.which("gemma"):
        rows["GEMMA"] = describe(gemma_runs())
    else:
        print("GEMMA is left out, since it is not installed. Debian's package is `gemma`.\n")
    models = {
        "recommended": fastbvs.Model.recommended(),
        "beta-binomial": fastbvs.Model(fastbvs.BetaBinomial()),
        "size 30": fastbvs.Model(30),
    }
    for name, model in models.items():
        run_ours(model, 0, 1)  # compile
        rows[f"fastbvs, {name}"] = describe([run_ours(model, seed) for seed in SEEDS])
    print(markdown(pd.DataFrame(rows).T.rename_axis("program")))
    print("\nThe priors differ, so compare each program only with itself.")


if __name__ == "__main__":
    main()
