"""The comparison of methods in Baragatti's section 4.3, her Table 3, repeated over many simulations."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastbvs.errors import FastbvsWarning, InputError, note
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.priors import HalfCauchy, HyperG, InverseGamma, Model
from fastbvs.model.samplers import Baragatti
from fastbvs.prediction.classical import fit_probit_mixed
from fastbvs.sampling.api import sample
from fastbvs.sampling.run.cluster import Client, run_jobs
from fastbvs.studies.rfe_svm import RfeSvm, fit_rfe_svm
from fastbvs.studies.simulation import PAPER_COEFFICIENTS, PAPER_EFFECTS, Simulation, simulate_paper
from fastbvs.trace.selection import select

METHODS = ("paper", "lee", "svm", "adaptive")
SIZE = len(PAPER_COEFFICIENTS)
PAPER_MODEL = Model(size=SIZE, c=50.0, variance=InverseGamma(1, 1), intercept=False)
# The size that the paper gives its own method, and no scale fixed in advance: both are learned.
ADAPTIVE_MODEL = Model(size=SIZE, c=HyperG(), variance=HalfCauchy())
ADAPTIVE_CHAINS = 4

Calls = dict[str, np.ndarray]  # for each column of the table, which validation samples it calls positive


@dataclass(frozen=True)
class Comparison:
    """Every method meets the same `seeds` simulations of each of the `effects`, from `first_seed` on.

    iterations: the lengths of the paper's runs, of which half is burn-in. `Adaptive` spends the longest on
    each of its chains.
    """

    seeds: int = 20
    first_seed: int = 1
    effects: Sequence[str] = tuple(PAPER_EFFECTS)
    methods: Sequence[str] = METHODS
    iterations: Sequence[int] = (3000, 5000)
    features: int = 1000

    def __post_init__(self) -> None:
        for name, least in (("seeds", 2), ("first_seed", 0), ("features", SIZE + 1)):
            settle(self, **{name: whole_number(name, getattr(self, name), least)})
        for name, known in (("effects", tuple(PAPER_EFFECTS)), ("methods", METHODS)):
            given = getattr(self, name)
            if not given or set(given) - set(known):
                raise InputError(f"{name} is {given!r}; give one or more of {', '.join(known)}.")
            settle(self, **{name: tuple(item for item in known if item in given)})
        lengths = {whole_number("iterations", length, 2) for length in self.iterations or [0]}
        settle(self, iterations=tuple(sorted(lengths)))


def compare_methods(
    settings: Comparison, *, workers: int | None = None, client: Client | None = None, progress: bool = True
) -> pd.DataFrame:
    """Errors among the 100 validation samples: a row for each effect and seed, a column for each method."""
    seeds = range(settings.first_seed, settings.first_seed + settings.seeds)
    jobs, rows = [(effect, seed) for effect in settings.effects for seed in seeds], {}
    with warnings.catch_warnings(), closing(run_jobs(_errors, settings, jobs, workers, client)) as finished:
        # These data are all but separable by design, and the table uses only the signs of the predictions.
        warnings.filterwarnings("ignore", "The data show .* separation|Doubling the", FastbvsWarning)
        for position, errors in finished:
            rows[position] = errors
            if progress and (len(rows) % 10 == 0 or len(rows) == len(jobs)):
                note(f"{len(rows)} of {len(jobs)} simulations are done.")
    index = pd.MultiIndex.from_tuples(jobs, names=["effect", "seed"])
    return pd.DataFrame([rows[position] for position in range(len(jobs))], index)


def mean_errors(errors: pd.DataFrame) -> pd.DataFrame:
    """Table 3 as text: the mean over seeds ± its standard error."""
    by_effect, digits = errors.groupby("effect"), "{:.1f}".format
    return by_effect.mean().map(digits) + " ± " + by_effect.sem().map(digits)


def _errors(settings: Comparison, job: tuple[str, int]) -> dict[str, int]:
    effect, seed = job
    data = simulate_paper(effect, features=settings.features, seed=seed)
    calls: Calls = {}
    for method in settings.methods:
        if method == "svm":
            calls |= _svm(data, "linear", seed) | _svm(data, "rbf", seed)
        elif method == "adaptive":
            calls |= _averaged(data, max(settings.iterations), seed)
        else:
            calls |= _selected_then_fitted(data, method, settings.iterations, seed)
    truth = data.y[~data.training].to_numpy(dtype=bool)
    return {column: int(np.sum(positive != truth)) for column, positive in calls.items()}


def _selected_then_fitted(data: Simulation, method: str, lengths: Sequence[int], seed: int) -> Calls:
    """The paper's way: keep the features above the gap, and fit them by maximum likelihood."""
    train, calls = data.training, {}
    X, y = data.X[train], data.y[train]
    groups, new_groups = (data.groups[train], data.groups[~train]) if method == "paper" else (None, None)
    # This sampler does not adapt, so a shorter run from the same seed is the start of the longest.
    run: dict[str, Any] = {"burn_in": 0, "draws": max(lengths), "chains": 1, "seed": seed, "progress": False}
    (selected,) = sample(X, y, groups, model=PAPER_MODEL, sampler=Baragatti(swaps=1), **run).draws("selected")
    for length in lengths:
        counts = np.bincount(selected[length // 2 : length].ravel(), minlength=X.shape[1])
        fit = fit_probit_mixed(X[select(pd.Series(counts, X.columns), None, None, None)], y, groups)
        calls[f"{method} {length}"] = fit.predict_proba(data.X[~train], new_groups) > 0.5
    return calls


def _svm(data: Simulation, kernel: Literal["linear", "rbf"], seed: int) -> Calls:
    fit = fit_rfe_svm(data.X[data.training], data.y[data.training], RfeSvm(kernel), seed=seed)
    return {f"svm {kernel}": fit.decision_function(data.X[~data.training]) > 0}


def _averaged(data: Simulation, length: int, seed: int) -> Calls:
    train = data.training
    trace = sample(
        *(table[train] for table in (data.X, data.y, data.groups)),
        model=ADAPTIVE_MODEL,
        burn_in=length // 2,
        draws=length - length // 2,
        chains=ADAPTIVE_CHAINS,
        workers=1,
        seed=seed,
        progress=False,
    )
    return {"adaptive": trace.predict_proba(data.X[~train], data.groups[~train]) > 0.5}
