"""The cost of priors with a large or learned c: `python -m bench.hard_priors [CHECKOUT]`, in four minutes.

CHECKOUT is a folder with another version of fastbvs, which is then measured first. A run's cost is its CPU
seconds times its summed squared PIP error. No reference is good enough here, so that error is the variance
between independent chains, which includes what a chain that is trapped never sees of the others.
"""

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

CHAINS, DRAWS = 12, 8000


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


def measure(data: Dataset, model: fastbvs.Model) -> dict[str, float]:
    """The cost of one chain, with its jackknife standard error."""
    arguments, settings = (data.X, data.y, data.groups), {"model": model, "workers": 1, "progress": False}
    fastbvs.sample(*arguments, **settings, draws=1, burn_in=8, chains=1)  # compile
    trace, seconds = cpu_seconds(fastbvs.sample, *arguments, **settings, draws=DRAWS, chains=CHAINS, seed=1)
    pips = np.array([trace.subset(chains=[chain]).inclusion_probabilities() for chain in range(CHAINS)])
    error, each = pips.var(axis=0, ddof=1).sum(), seconds / CHAINS
    without = [np.delete(pips, chain, axis=0).var(axis=0, ddof=1).sum() for chain in range(CHAINS)]
    return {
        "CPU s": each,
        "Σ error²": error,
        "cost": each * error,
        "±": each * np.std(without) * (CHAINS - 1) ** 0.5,
    }


def measure_in(checkout: Path) -> pd.DataFrame:
    """This file, run on the package in `checkout`."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "FASTBVS_DATA": str(DATA)}
    done = subprocess.run(
        [sys.executable, __file__, "--here"], env=environment, stdout=subprocess.PIPE, check=True
    )
    return pd.DataFrame(json.loads(done.stdout)).T.rename_axis("problem")


def main() -> None:
    if sys.argv[1:] == ["--here"]:
        print(json.dumps({name: measure(load(), model) for name, (load, model) in PROBLEMS.items()}))
        return
    for checkout in (*(Path(name).resolve() for name in sys.argv[1:]), ROOT):
        print(
            f"{checkout.name}: one chain of {DRAWS} draws\n\n{markdown(measure_in(checkout))}\n", flush=True
        )


if __name__ == "__main__":
    main()
