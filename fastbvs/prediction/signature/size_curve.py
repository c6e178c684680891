"""How well each size of signature predicts held-out samples, and the size that this supports.

The cross-validation needs only a trace. Each fold has its own short run and search.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr
from scipy.special import ndtr, ndtri, rel_entr

from fastbvs.data.samples.resampling import deal_stratified
from fastbvs.data.samples.units import independent_units, is_patient_like
from fastbvs.errors import InputError, note, within_fold
from fastbvs.model.priors import Bernoulli, BetaBinomial, InverseWishart, Model
from fastbvs.outcomes import Forecast, Outcome
from fastbvs.prediction.concordance import auc_within
from fastbvs.prediction.signature.projection import Projection
from fastbvs.sampling.api import sample
from fastbvs.trace.new_samples import Request, group_levels, match_terms, name_groupings
from fastbvs.trace.trace import Trace

FIGURES = ["divergence", "log_loss", "standard_error", "auc"]
LITTLE = 0.05  # the share of the fall in divergence that a smaller signature may give up
# Lenient, since an empty signature predicts nothing, while a useless one is shown up by its validation.
SOME_SIGNAL = 0.1
_SUREST = 1e-9
FOLDS = 5
# One chain. A projection needs only posterior means, which settle long before inclusion probabilities do.
BURN_IN, DRAWS = 200, 300


@dataclass(frozen=True, eq=False)
class SizeCurve:
    """From `folds` stratified folds, which keep patients whole. Each has a run and a search of its own.

    table: by size from 0, on held-out samples: the Kullback–Leibler `divergence` from the model average, the
        `log_loss`, the `standard_error` of its difference from that of no features, and the `auc` within
        studies. Size 0 knows the groups and covariates only.
    average: the same figures for the model average.
    p_value: of the test that the model average predicts no better than size 0.
    """

    table: pd.DataFrame
    average: pd.Series
    folds: int
    p_value: float

    @classmethod
    def judge(
        cls, sizes: np.ndarray, average: np.ndarray, outcome: Outcome, strata: pd.DataFrame, units: np.ndarray
    ) -> "SizeCurve":
        """`sizes` holds probabilities, sizes × samples. `strata` has each sample's fold, then its studies.
        Samples with equal `units`, which count from 0, are one piece of evidence."""
        sizes, average = sizes.clip(_SUREST, 1 - _SUREST), average.clip(_SUREST, 1 - _SUREST)
        without = outcome.log_density(Forecast.of_probabilities(sizes[0]))
        rows = []
        for p in (*sizes, average):
            densities = outcome.log_density(Forecast.of_probabilities(p))
            divergences = rel_entr(average, p) + rel_entr(1 - average, 1 - p)
            error = _standard_error(densities - without, units)
            rows.append((divergences.mean(), -densities.mean(), error, auc_within(p, outcome, strata)))
        table = pd.DataFrame(rows, columns=FIGURES).rename_axis("size")
        p_value = _score_test(average, sizes[0], outcome.values, units)
        return cls(table[:-1], table.iloc[-1].rename("average"), strata.iloc[:, 0].nunique(), p_value)

    @property
    def suggested(self) -> int:
        """The smallest size with 95% of the best size's fall in divergence, or 0 if no feature helps.

        The log loss would serve too, but it has the outcomes' noise, and its choice varies much more.
        """
        if self.p_value >= SOME_SIGNAL:
            return 0
        falls = self.table["divergence"].iloc[0] - self.table["divergence"]
        return int((falls >= (1 - LITTLE) * falls.max()).idxmax())

    def text(self, chosen: int) -> str:
        """The table, with the `chosen` size marked."""
        from fastbvs.report.words import signature

        return signature.of_curve(self, chosen)


def _standard_error(values: np.ndarray, units: np.ndarray) -> float:
    """Of their mean, where only the units are independent."""
    totals = np.bincount(units, values - values.mean())
    return float(np.sqrt(len(totals)) * totals.std(ddof=1) / len(values))


def _score_test(average: np.ndarray, without: np.ndarray, y: np.ndarray, units: np.ndarray) -> float:
    """One-sided: does what the features add to the probit go with the errors made without them?

    The variance is doubled for crossed folds, as in `against_chance`.
    """
    added = ndtri(average) - ndtri(without)
    terms = np.bincount(units, (added - added.mean()) * (y - without))
    return float(ndtr(-terms.sum() / np.sqrt(2 * terms @ terms))) if terms.any() else 1.0


def size_curve(trace: Trace, most: int) -> SizeCurve:
    """For sizes up to `most`. The run's seed deals the folds, so that a trace has one curve."""
    design, seed = trace.design, trace.settings.seed
    outcome, groups, n = design.outcome, design.groups(), len(design.samples)
    classes = outcome.strata()
    units = independent_units(groups, np.arange(n), outcome.codes())
    count = min(FOLDS, *(len(np.unique(units[classes == label])) for label in np.unique(classes)))
    if count < 2:
        raise InputError(
            "With one sample or patient in a class, none can be held out to choose a size. Give `size=`."
        )
    data = _TrainingData(trace)
    sizes, average, folds = np.empty((most + 1, n)), np.empty(n), np.empty(n, dtype=object)
    for name, rows in deal_stratified(classes, groups, count, seed, units).items():
        note(f"Size curve: fold {name} of {count}.")
        kept = np.setdiff1d(np.arange(n), rows)
        with within_fold(name, Counter()):  # the run itself has given the warnings that these would repeat
            training, test = data.split(kept, rows)
            run = sample(
                **training,
                y=outcome.values[kept],
                model=_for_fewer(trace.settings.model, len(kept), training["X"]),
                burn_in=max(BURN_IN, len(design.scaling.active) // 100),
                draws=DRAWS,
                chains=1,
                seed=seed,
                progress=False,
            )
            average[rows], folds[rows] = run.predict_proba(**test, refuse=False), name
            sizes[:, rows] = _predict_sizes(run, most, test)
    strata = [folds]
    if groups is not None:
        strata += [labels for _, labels in groups.items() if not is_patient_like(labels, outcome.codes())]
    return SizeCurve.judge(sizes, average, outcome, pd.DataFrame(np.column_stack(strata)), units)


def _predict_sizes(run: Trace, most: int, test: dict[str, Any]) -> np.ndarray:
    """Sizes × samples. A search that ran out of features stays at its last size."""
    samples = pd.RangeIndex(len(test["X"]))
    labels = name_groupings(group_levels(run.design), test["groups"], samples)
    request = Request(test["groups"], test["covariates"], test["random_design"])
    new = match_terms(run.design, samples, labels, request)
    projection = Projection(run, most)
    probabilities = np.empty((most + 1, len(samples)))
    for size in projection.sizes:
        model = projection.submodel(size)
        probabilities[size:] = model.forecast(test["X"][:, model.columns].astype(float), new).probability
    return probabilities


class _TrainingData:
    """A trace's data, as the arguments of `sample` and `predict_proba` again."""

    def __init__(self, trace: Trace) -> None:
        self.design = design = trace.design
        centred, centre = trace.centred_values()
        # The constant features keep their places, since a prior may list a value for each.
        self.X = np.zeros((len(design.samples), len(trace.features)), np.float32, order="F")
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
