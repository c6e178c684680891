"""The cost of priors with a large or learned c: `python -m bench.hard_priors [CHECKOUT]`, in four minutes.

CHECKOUT is a folder with another version of fastbvs, which is then measured first. A run's cost is its CPU
seconds times its summed squared PIP error. No reference is good enough here, so that error is the variance
between independent chains, which includes what a chain that is trapped never sees of the others.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fastbvs
from bench.common import DATA, ROOT, breast, cpu_seconds, markdown
from fastbvs.data import DataOptions, Dataset, load_dataset


def tcga() -> Dataset:
    folder = DATA / "breast_er_tcga_sites"
    options = DataOptions(sheets=[folder / "samples.tsv"], outcomes=["outcome"], groups=["study"])
    return load_dataset(folder / "expression.tsv.gz", options)


PROBLEMS = {
    "breast, c = 393": (breast, fastbvs.Model(30, c=393)),
    "breast, c = 1000": (breast, fastbvs.Model(30, c=1000)),
    "breast, hyper-g": (breast, fastbvs.Model(30, c=fastbvs.HyperG())),
    "TCGA, beta-binomial, hyper-g": (tcga, fastbvs.Model(fastbvs.BetaBinomial(), c=fastbvs.HyperG())),
}


def measure(data: Dataset, model: fastbvs.Model, draws: int, chains: int) -> dict[str, float]:
    """The cost of one chain, with its jackknife standard error."""
    arguments, settings = (data.X, data.y, data.groups), {"model": model, "workers": 1, "progress": False}
    fastbvs.sample(*arguments, **settings, draws=1, burn_in=8, chains=1)  # compile
    trace, seconds = cpu_seconds(fastbvs.sample, *arguments, **settings, draws=draws, chains=chains, seed=1)
    pips = np.array([trace.subset(chains=[chain]).inclusion_probabilities() for chain in range(chains)])
    error, each = pips.var(axis=0, ddof=1).sum(), seconds / chains
    without = [np.delete(pips, chain, axis=0).var(axis=0, ddof=1).sum() for chain in range(chains)]
    return {
        "CPU s": each,
        "Σ error²": error,
        "cost": each * error,
        "±": each * np.std(without) * (chains - 1) ** 0.5,
    }


def measure_in(checkout: Path, draws: int, chains: int) -> pd.DataFrame:
    """This file, run on the package in `checkout`."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "FASTBVS_DATA": str(DATA)}
    command = [sys.executable, __file__, "--here", f"--draws={draws}", f"--chains={chains}"]
    return pd.DataFrame(json.loads(subprocess.check_output(command, env=environment))).T.rename_axis(
        "problem"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkouts", nargs="*", type=Path, metavar="CHECKOUT")
    parser.add_argument("--draws", type=int, default=8000)
    parser.add_argument("--chains", type=int, default=12)
    parser.add_argument("--here", action="store_true", help="measure the package that is imported, as JSON")
    options = parser.parse_args()
    size = options.draws, options.chains
    if options.here:
        print(json.dumps({name: measure(load(), model, *size) for name, (load, model) in PROBLEMS.items()}))
        return
    for checkout in (*map(Path.resolve, options.checkouts), ROOT):
        table = markdown(measure_in(checkout, *size))
        print(f"{checkout.name}: one chain of {options.draws} draws\n\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
