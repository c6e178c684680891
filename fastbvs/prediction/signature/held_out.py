"""The size curve's cross-validation, from a trace alone. Each fold has its own short run and search."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr

from fastbvs.errors import InputError, note
from fastbvs.model.priors import Bernoulli, BetaBinomial, InverseWishart, Model
from fastbvs.prediction.resampling import deal_stratified, smaller_class, within_fold
from fastbvs.prediction.signature.projection import Projection
from fastbvs.prediction.signature.signature import as_signature
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.sampling.api import sample
from fastbvs.trace.trace import Trace

FOLDS = 5
# One chain. A projection needs only posterior means, which settle long before inclusion probabilities do.
BURN_IN, DRAWS = 200, 300


def size_curve(trace: Trace, most: int) -> SizeCurve:
    """For sizes up to `most`. The run's seed deals the folds, so that a trace has one curve."""
    design, seed = trace.design, trace.settings.seed
    if (count := min(FOLDS, smaller_class(design.y))) < 2:
        raise InputError("With one sample in a class, none can be held out to choose a size. Give the size.")
    data, groups, n = _TrainingData(trace), design.groups(), len(design.y)
    sizes, average, folds = np.empty((most + 1, n)), np.empty(n), np.empty(n, dtype=object)
    for name, rows in deal_stratified(design.y, groups, count, seed).items():
        note(f"Size curve: fold {name} of {count}.")
        kept = np.setdiff1d(np.arange(n), rows)
        with within_fold(name, Counter()):  # the run itself has given the warnings that these would repeat
            training, test = data.split(kept, rows)
            run = sample(
                **training,
                y=design.y[kept],
                model=_for_fewer(trace.settings.model, len(kept), training["X"]),
                burn_in=max(BURN_IN, len(design.scaling.active) // 100),
                draws=DRAWS,
                chains=1,
                seed=seed,
                progress=False,
            )
            average[rows], folds[rows] = run.predict_proba(**test, refuse=False), name
            sizes[:, rows] = _predict_sizes(run, most, test)
    return SizeCurve.judge(
        sizes, average, design.y, pd.concat([pd.Series(folds, design.samples), groups], axis=1)
    )


def _predict_sizes(run: Trace, most: int, test: dict[str, Any]) -> np.ndarray:
    """Sizes × samples. A search that ran out of features stays at its last size."""
    projection = Projection(run, most)
    submodels = [projection.submodel(size) for size in projection.sizes]
    new = as_signature(submodels[-1], run).match(**test)
    probabilities = [model.forecast(new.X[:, :size], new).above(0.0) for size, model in enumerate(submodels)]
    return np.array(probabilities + probabilities[-1:] * (most + 1 - len(submodels)))


class _TrainingData:
    """A trace's data, as the arguments of `sample` and `predict_proba` again."""

    def __init__(self, trace: Trace) -> None:
        self.design = design = trace.design
        centred, centre = trace.centred_values()
        # The constant features keep their places, since a prior may list a value for each.
        self.X = np.zeros((len(design.y), len(trace.features)), np.float32, order="F")
        self.X[:, design.scaling.active] = centred if trace.settings.model.intercept else centred + centre
        # A Wishart prior is over a set number of levels, which a matrix keeps where a fold lacks some.
        as_matrices = isinstance(trace.settings.model.variance, InverseWishart)
        self.groups = None if as_matrices else design.groups()
        self.matrices = {
            grouping.name: design.z[:, start : start + len(grouping.levels)].tocsr()
            for grouping, start in zip(design.groupings, design.bounds, strict=False)
            if grouping.direct or as_matrices
        }

    def split(self, kept: np.ndarray, held_out: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
        covariates = self.design.covariates[:, _independent(self.design.covariates[kept])]
        training, test = (
            {
                "X": self.X[rows],
                "groups": None if self.groups is None else self.groups.iloc[rows].reset_index(drop=True),
                "covariates": covariates[rows] if covariates.size else None,
                "random_design": {name: z[rows] for name, z in self.matrices.items()} or None,
            }
            for rows in (kept, held_out)
        )
        return training, test


def _independent(covariates: np.ndarray) -> np.ndarray:
    """The columns that a fold can estimate: a rare level may have no sample in it."""
    (varying,) = np.nonzero(np.ptp(covariates, axis=0))
    if not len(varying):
        return varying
    centred = covariates[:, varying] - covariates[:, varying].mean(axis=0)
    R, order = qr(centred / np.linalg.norm(centred, axis=0), mode="r", pivoting=True)
    return np.sort(varying[order[: np.count_nonzero(np.abs(np.diag(R)) > 1e-6)]])


def _for_fewer(model: Model, samples: int, X: np.ndarray) -> Model:
    """The run's model, with its size held to what a fold's samples and features allow."""
    varying = np.ptp(X, axis=0) > 0
    features = np.count_nonzero(varying if model.weights is None else varying * np.array(model.weights))
    most = max(1, min(model.capacity, model.capacity if model.ridge else samples - 1))
    model = replace(model, robust=False)  # the trace's values are tamed, and its copies are gone
    if isinstance(model.size, Bernoulli | BetaBinomial):
        return replace(model, size=replace(model.size, max_size=most))
    return replace(model, size=max(1, min(most, int(features) - 1)))
