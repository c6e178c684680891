"""One lab, as the signature of several classes learns it: each gene's offset and scale there."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.outcomes import Forecast, Outcome
from fastbvs.phrases import listing
from fastbvs.prediction.concordance import ranking_of
from fastbvs.prediction.signature.discriminant import Discriminant
from fastbvs.prediction.signature.lab import FARTHEST, WRONG, LabCheck, Measured, check_lab_scale
from fastbvs.prediction.signature.submodel import as_stored
from fastbvs.trace.missing_values import LEAST_SHARE, too_little

_PRIOR_SAMPLES = 10  # the weight of the training data, beside the lab's samples of a class and its mix
_FOLDS = 10


@dataclass(frozen=True, eq=False)
class ClassLabModel:
    """(x − centre) / scale is in the training data's unit, with x as in `LabModel`. An absent gene has the
    scale 0. `features` are those that it weighs, and `means` are the classes' in this lab."""

    ranked: bool
    references: list[str]
    features: list[str]
    centre: np.ndarray
    scale: np.ndarray
    means: np.ndarray

    def converted(self, measured: Measured) -> np.ndarray:
        x = measured.inputs(self.ranked, bool(self.references))
        return (x - self.centre) / np.where(self.scale > 0, self.scale, np.nan)


@dataclass(frozen=True, eq=False)
class ClassLab:
    """As `Lab`. `shares` are the classes' among the lab's patients."""

    ct: bool
    unlogged: bool
    models: list[ClassLabModel]
    shares: np.ndarray
    check: LabCheck

    def discriminant(self, trained: Discriminant, way: ClassLabModel) -> Discriminant:
        return _in_lab(trained, way, self.shares, self.check.samples)

    def inputs(self, trained: Discriminant, measured: Measured, samples: pd.Index) -> tuple[np.ndarray, ...]:
        """Each sample's values, the mask of the wrong ones, and the first of the `models` that it can
        feed."""
        options = np.array([way.converted(measured) for way in self.models])
        counts = np.isfinite(options[:, :, : trained.size]).sum(axis=2)
        which = (counts >= counts.max(axis=0) / 2).argmax(axis=0)
        values, sds = options[which, np.arange(len(samples))], np.sqrt(np.diag(trained.covariance))
        low, high = trained.means.min(axis=0), trained.means.max(axis=0)
        off = np.where(measured.values == 0, 0, np.nan_to_num(values - values.clip(low, high)) / sds)
        check_lab_scale(off[:, : trained.size], samples)
        return values.clip(low - FARTHEST * sds, high + FARTHEST * sds), np.abs(off) > WRONG, which


def _in_lab(trained: Discriminant, way: ClassLabModel, shares: np.ndarray, samples: int) -> Discriminant:
    """What is left of the shifts is the error in each gene's centre and scale."""
    return replace(trained, means=way.means, shares=shares, shifts=2 * np.diag(trained.covariance) / samples)


def learn(
    trained: Discriminant,
    names: list[str],
    references: list[str],
    measured: Measured,
    outcome: Outcome,
    ct: bool,
    unlogged: bool,
) -> ClassLab:
    classes, count = outcome.values, len(trained.shares)

    def shares(rows: np.ndarray) -> np.ndarray:
        seen = (
            np.bincount(classes[rows], minlength=count) * (np.ptp(classes) > 0)
            + _PRIOR_SAMPLES * trained.shares
        )
        return seen / seen.sum()

    def model(ranked: bool, against: list[str], rows: np.ndarray) -> tuple[ClassLabModel, np.ndarray, float]:
        x = pd.DataFrame(measured.inputs(ranked, bool(against))[rows])
        expected = pd.DataFrame(trained.means[classes[rows]]).where(x.notna())
        varies = pd.DataFrame(measured.values[rows]).std() > 0
        scale = (x.std() / np.sqrt(np.diag(trained.covariance) + expected.var())).where(
            varies & (x.count() >= min(MIN_GROUP, len(rows)))
        )
        centre = x.mean() - scale * expected.mean()
        misses, means = ((x - centre) / scale - expected).fillna(0).to_numpy(), trained.means.copy()
        labels, sizes = np.unique(classes[rows], return_counts=True)
        if sizes.min() >= MIN_GROUP:  # or these means and the centre together would give a small class away
            for label, size in zip(labels, sizes, strict=True):
                means[label] += misses[classes[rows] == label].sum(axis=0) / (size + _PRIOR_SAMPLES)
        genes, share = trained.genes_for((scale > 0).to_numpy())
        figures = (as_stored(np.nan_to_num(each)) for each in (centre, scale, means))
        return ClassLabModel(ranked, against, [names[at] for at in genes], *figures), genes, share

    everyone = np.arange(len(classes))
    ways = [(True, []), *[(False, references)] * bool(references), (False, [])]
    found = [model(ranked, against, everyone) for ranked, against in ways]
    absent = [name for name in names[: trained.size] if name not in found[-1][0].features]
    too_little(
        f"The samples have no varying values of {listing(absent, 20)}", max(each[2] for each in found), True
    )
    models = [way for way, _, share in found if share >= LEAST_SHARE]

    probabilities = np.empty((len(classes), count))
    folds = np.argsort(np.argsort(classes, kind="stable")) % _FOLDS
    for fold in np.unique(folds):
        rows, held_out = everyone[folds != fold], everyone[folds == fold]
        way, genes, _ = model(models[0].ranked, models[0].references, rows)
        local, x = _in_lab(trained, way, shares(rows), len(rows)), way.converted(measured.take(held_out))
        x = np.where(np.isnan(x), local.shares @ local.means, x)
        probabilities[held_out] = local.probabilities(local.distances(x, genes))
    test = ranking_of(probabilities, outcome, 0 * everyone, everyone, crossed=True).test()
    errors = int(outcome.accuracy(Forecast.of_classes(probabilities))["errors"])
    return ClassLab(ct, unlogged, models, as_stored(shares(everyone)), LabCheck.of(outcome, test, errors))
