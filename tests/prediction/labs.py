"""Whole profiles from several labs. Twelve genes mark the disease, and four of them also shift by lab."""

from functools import cache

import numpy as np
import pandas as pd

import fastbvs
from fastbvs.data import Recipe
from fastbvs.data.dataset import prepare_dataset, raw_dataset
from fastbvs.sampling.api import sample_dataset
from fastbvs.sampling.plan import Plan
from fastbvs.sampling.run.execute import Execution

GENES = [f"G{j}" for j in range(240)]
SHIFTY, STEADY = GENES[:4], GENES[4:12]
LEVELS = np.r_[np.linspace(7, 9, 12), np.random.default_rng(0).normal(8, 2, len(GENES) - 12)]


def lab(name, seed, n=50, levels=LEVELS):
    """Raw values on the lab's own scale, and a sheet with each sample's severity and what follows from it."""
    rng = np.random.default_rng(seed)
    severity, values = rng.standard_normal(n), levels + 0.5 * rng.standard_normal((n, len(GENES)))
    values[:, :12] += 0.6 * severity[:, None] * np.tile([1, -1], 6)
    values += rng.standard_normal(len(GENES)) * np.where(np.isin(GENES, SHIFTY), 3, 0.1)
    samples = pd.Index([f"{name}{i}" for i in range(n)], name="sample")
    latent = severity + 0.4 * rng.standard_normal(n)
    sheet = pd.DataFrame({"study": name, "latent": latent, "ill": (latent > 0).astype(int)}, samples)
    return pd.DataFrame(rng.uniform(0, 5) + rng.uniform(0.5, 2) * values, samples, GENES), sheet


@cache
def training():
    values, sheets = zip(*(lab(name, seed) for seed, name in enumerate("abcd", 1)), strict=True)
    return pd.concat(values), pd.concat(sheets)


def run(X, y, groups, recipe=Recipe(standardize="within-group"), robust=True):  # noqa: B008
    plan = Plan(fastbvs.Model.recommended(robust=robust), draws=600, burn_in=150, chains=1, seed=1)
    dataset = prepare_dataset(raw_dataset(X, y, groups, recipe=recipe), robust)
    return sample_dataset(dataset, plan, Execution(workers=1, progress=False))


@cache
def trace():
    X, sheet = training()
    return run(X, sheet["ill"], sheet["study"])


@cache
def signature():
    return fastbvs.fit_signature(trace(), 6, one_sample=True, raw=training()[0])
