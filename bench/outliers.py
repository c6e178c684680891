"""How often one extreme sample makes `discover` name a false gene, and how long such runs take.

python -m bench.outliers [SEEDS]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import fastbvs
from bench.common import sized

SEEDS = sized(40, 1)


def _with_rare_genes(rng, samples=120, common=400, rare=200):
    """Each rare gene is expressed in 1% to 10% of the samples."""
    usual = rng.normal(6, 1.5, common) + 0.7 * rng.standard_normal((samples, common))
    expressed = rng.random((samples, rare)) < rng.uniform(0.01, 0.1, rare)
    return pd.DataFrame(np.hstack([usual, expressed * rng.exponential(1.5, expressed.shape)])).add_prefix("G")


def early_death(seed):
    """Survival is noise, and one patient dies on the first day."""
    rng = np.random.default_rng([1, seed])
    X = _with_rare_genes(rng)
    days, last_visit = np.r_[1, rng.lognormal(7, 0.8, len(X) - 1)], rng.uniform(500, 3000, len(X))
    return X, fastbvs.Survival(np.minimum(days, last_visit), days < last_visit), None, set()


def heavy_tails(seed):
    """The outcome is noise, from a t on three degrees of freedom."""
    rng = np.random.default_rng([2, seed])
    X = _with_rare_genes(rng)
    return X, fastbvs.Continuous(rng.standard_t(3, len(X))), None, set()


def wrong_cell(seed):
    """G0 decides the class, and G1 resembles it. One control's value of G0 is ten times too large."""
    rng = np.random.default_rng([3, seed])
    study, z = np.arange(150) % 3, rng.standard_normal((150, 300))
    z[:, 1] = 0.7 * z[:, 0] + 0.71 * z[:, 1]
    X = rng.normal(8, 1.5, 300) + 0.6 * z + rng.normal(0, 0.3, (3, 300))[study]
    y = (1.5 * z[:, 0] + rng.standard_normal(150) > 0).astype(int)
    X[y.argmin(), 0] *= 10
    return pd.DataFrame(X).add_prefix("G"), y, study, {"G0"}


def main(seeds=SEEDS):
    warnings.simplefilter("ignore", fastbvs.FastbvsWarning)
    for scenario in (early_death, heavy_tails, wrong_cell):
        false = found = longest = 0
        for seed in range(seeds):
            X, y, study, truth = scenario(seed)
            result = fastbvs.discover(X, y, study, validate=False, seed=seed, workers=1, progress=False)
            groups = [set(features) for features in result.findings.needed]
            false += any(not group & truth for group in groups) or bool(set(result.findings.selected) - truth)
            found += any(group & truth for group in groups)
            longest = max(longest, result.trace.n_draws)
        print(
            f"{scenario.__name__}: of {seeds} runs, {false} name a false gene and {found} a true one. "
            f"The longest has {longest} draws a chain."
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
