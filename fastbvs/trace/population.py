"""What a model remembers of the people that it was trained on: how common class 1 was, and the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.samples.units import is_of_people, may_be_people
from fastbvs.errors import InputError, warn
from fastbvs.model.checks import number
from fastbvs.model.design import Design
from fastbvs.outcomes import Forecast
from fastbvs.phrases import counted
from fastbvs.trace.missing_values import Studies

_HALF_WEIGHT = 10  # samples
_LEAST_WITHIN = 0.02  # the share of a feature's variance that lies within the classes


def study_weights(sizes: np.ndarray) -> np.ndarray:
    """In a mean over studies, large ones count alike and small ones for less. The weights add up to 1."""
    weights = sizes / (sizes + _HALF_WEIGHT)
    return weights / weights.sum()


def first_grouping(design: Design) -> sparse.csr_array:
    """Samples × studies, which are the levels of the first grouping. There may be none."""
    labelled = design.groupings and not design.groupings[0].direct
    return sparse.csr_array(design.z[:, : len(design.groupings[0].levels) if labelled else 0])


def named_levels(design: Design) -> np.ndarray:
    """Which levels of the groupings a signature or a report may name, and give the effects of.

    Those that are, or may be, one person are left out.
    """
    labels, named = design.groups(), np.diff(design.z.indptr) >= MIN_GROUP
    for grouping, (start, stop) in zip(design.groupings, pairwise(design.bounds), strict=True):
        if labels is None or grouping.direct:
            personal = may_be_people(grouping.name, stop - start, len(design.samples))
            named[start:stop] = named[start:stop].all() and not personal
        elif is_of_people(labels[grouping.name], design.outcome):
            named[start:stop] = False
    return named


def class_contrasts(design: Design, X: np.ndarray) -> np.ndarray:
    """For each column of the centred X, the mean of class 1 less that of class 0, within studies."""
    studies, y = first_grouping(design), design.y.astype(float)
    y -= studies @ (studies.T @ y / studies.sum(axis=0)) if studies.shape[1] else y.mean()
    return (y.astype(X.dtype) @ X) / max(y @ y, 1e-9)


@dataclass(frozen=True, eq=False)
class Population:
    """prevalence: the share of class 1 that a model expects of a new study. Other outcomes have None.
    study_prevalences: the share that it expects of each training study.
    limits: for each covariate, a low and a high value that lie beyond all the training samples', as two rows.
    """

    prevalence: float | None
    study_prevalences: np.ndarray
    limits: np.ndarray

    @classmethod
    def of(cls, design: Design) -> "Population":
        mean, sd = design.covariate_scaling(intercept=True)
        scores = (design.covariates - mean) / sd
        limits = mean + sd * np.array([np.floor(scores.min(axis=0) - 1), np.ceil(scores.max(axis=0) + 1)])
        if design.outcome.cases() is None:
            return cls(None, np.zeros(0), limits)
        studies = first_grouping(design)
        sizes, ones = studies.sum(axis=0), studies.T @ design.y.astype(float)
        overall = float(study_weights(sizes) @ (ones / sizes) if len(sizes) else design.y.mean())
        return cls(overall, (ones + 2 * overall) / (sizes + 2), limits)

    def recentre(
        self, values: np.ndarray, studies: Studies, contrasts: np.ndarray, prevalence: float
    ) -> None:
        """In place, from z-scores within `studies` that have this prevalence, to those that the same samples
        would have in a study with the usual one. docs/prediction.md derives it."""
        spread, shift = self.correction(contrasts, prevalence)
        for rows in studies.values():
            values[rows] = values[rows] * spread + shift

    def correction(self, contrasts: np.ndarray, prevalence: float) -> tuple[np.ndarray, np.ndarray]:
        """The factor and then the shift of `recentre`."""
        usual = self.prevalence or 0.0
        within = (1 - usual * (1 - usual) * contrasts**2).clip(_LEAST_WITHIN)
        return np.sqrt(within + prevalence * (1 - prevalence) * contrasts**2), (
            prevalence - usual
        ) * contrasts

    @property
    def middle(self) -> np.ndarray:
        """Of each covariate's limits, or 0 where they are unknown."""
        return np.nan_to_num(self.limits, posinf=0, neginf=0).mean(axis=0)

    def at_prevalence(self, forecast: Forecast, prevalence: float | None, z: sparse.csr_array) -> Forecast:
        if prevalence is None:
            return forecast
        return replace(forecast, exact=self.adjust(forecast.probability, prevalence, z))

    def adjust(self, probabilities: np.ndarray, prevalence: float, z: sparse.csr_array) -> np.ndarray:
        """Bayes' rule for another share of class 1 (Saerens, Latinne and Decaestecker 2002)."""
        known = z[:, : len(self.study_prevalences)]
        expected = known @ self.study_prevalences + (1 - known.sum(axis=1)) * (self.prevalence or 0.0)
        return expit(
            logit(probabilities) + logit(number("prevalence", prevalence, below=1)) - logit(expected)
        )

    def check_covariates(self, values: np.ndarray, names: Sequence[str], refuse: bool) -> None:
        """A value beyond the limits may be an older patient's. One that is far beyond is in another unit."""
        for name, column, (low, high) in zip(names, values.T, self.limits.T, strict=True):
            beyond = np.maximum(low - column, column - high)
            if len(outside := column[beyond > 0]):
                problem = (
                    f"The covariate {name!r} is far outside its training range in "
                    f"{counted(len(outside), 'sample')} of {len(column)}: about {np.median(outside):.4g}, "
                    f"where all the training values lay between {low:.3g} and {high:.3g}."
                )
                shrunken = low > 0 and outside.min() < (low + high) / 8
                if refuse and (shrunken or beyond.max() > high - low):
                    raise InputError(f"{problem} Give it in the training data's unit.")
                warn(f"{problem} Its effect is extrapolated.")
