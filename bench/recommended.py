"""Default runs of the recommended model on the public sets of two classes: `python -m bench.recommended`.

The time is all of `sample`, on one core, and is also given in proposals of the baseline on the same data.
"""

import argparse
import sys
from typing import Any

import numpy as np
import pandas as pd

import fastbvs
from bench.baseline import Baseline
from bench.common import (
    cpu_seconds,
    markdown,
    other_outcome,
    paper_sized,
    public_set,
    public_sets,
    spread_over_stated,
)
from fastbvs.analysis import credible_sets

# Their groups are too small to be standardised.
AS_THEY_ARE = ("breast_er_tcga_sites", "mice_albino")


def measure(data: Any, model: fastbvs.Model, seeds: int) -> dict[str, Any]:
    settings = {"model": model, "workers": 1, "progress": False}
    runs = [
        cpu_seconds(fastbvs.sample, data.X, data.y, data.groups, **settings, seed=seed)
        for seed in range(seeds)
    ]
    seconds, pip = pd.Series([each for _, each in runs]), runs[0][0].inclusion_probabilities()
    tables = [trace.diagnostics().features for trace, _ in runs]
    spread = spread_over_stated(tables, sum(table["pip"] for table in tables).nlargest(20).index)
    return {
        "size": " × ".join(map(str, data.X.shape)),
        "converged": f"{sum(trace.diagnostics().converged for trace, _ in runs)} of {seeds}",
        "draws a chain": int(pd.Series([trace.n_draws for trace, _ in runs]).median()),
        "CPU s": seconds.median(),
        "most": seconds.max(),
        "baseline proposals": int(round(seconds.median() / Baseline(data).proposal_seconds(), -3)),
        "spread / stated error": f"{spread.min():.2f} to {spread.max():.2f}",
        "first": f"{pip.idxmax()} {pip.max():.2f}",
        "sets of": [len(features) for features in credible_sets(runs[0][0])["features"]],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("sets", nargs="*", help='"simulated", or folders of the public data; by default all')
    options, model, rows = parser.parse_args(), fastbvs.Model.recommended(), {}
    seeds, public = options.seeds, [name for name in public_sets() if not other_outcome(name)]
    noise = np.random.default_rng(0).normal(size=(80, 80))
    fastbvs.sample(noise, np.arange(80) % 2, model=model, draws=1, burn_in=8, progress=False)  # compile
    for name in options.sets or ["simulated", *public]:
        data = paper_sized() if name == "simulated" else public_set(name, name not in AS_THEY_ARE)
        rows[name] = measure(data, model, seeds)
        if name == "mice_albino":
            rows[f"{name}, no background"] = measure(data, fastbvs.Model(fastbvs.BetaBinomial()), seeds)
        print(name, rows[name], file=sys.stderr)
    print(markdown(pd.DataFrame(rows).T.rename_axis("data")))


if __name__ == "__main__":
    main()
