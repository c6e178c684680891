"""The user's data, checked and in numeric form, and the model with its defaults filled in for them."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.errors import InputError, note
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.model.components import Components, leading_components
from fastbvs.model.covariates import CovariateCoding, refuse_collinear
from fastbvs.model.features import Scaling, axis_labels, unit_columns
from fastbvs.model.groupings import Grouping, build_groupings
from fastbvs.model.latent_scale import LatentScale, LearnedScale, latent_scale, learn_scale
from fastbvs.model.priors import Bernoulli, BetaBinomial, EffectSize, InverseWishart, Model, PerFeature
from fastbvs.outcomes import Outcome, as_outcome
from fastbvs.outcomes.forecast import IDENTITY
from fastbvs.phrases import listing

DEFAULT_SIZE = 30
DEFAULT_MAX_SIZE = 64
LEAST_SHIFTED = 10  # samples of a study that has a mean of its own while the outcome's scale is learned


@dataclass(frozen=True, eq=False)
class Design:
    """Everything about the data but the values of X, which are large and travel separately as `columns`."""

    features: pd.Index
    samples: pd.Index
    scaling: Scaling
    outcome: Outcome
    coding: CovariateCoding
    covariates: np.ndarray  # samples × coding.names, on the input's scale
    groupings: list[Grouping]
    z: sparse.csc_array
    background: Components | None = None
    learned: LearnedScale | None = None  # of a measured outcome, in a robust model
    # The model does not see these, and the markers do.
    taken_off: sparse.csc_array | None = None  # samples × features: what taming took off the values
    unshared: pd.DataFrame | None = (
        None  # the features that only some studies measured, with NaN in the others
    )
    outcome_name: str = "outcome"

    @property
    def y(self) -> np.ndarray:
        return self.outcome.values

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the outcome's classes, lowest first."""
        return self.outcome.labels

    @property
    def rank(self) -> int:
        """The number of the background's components."""
        return self.background.scores.shape[1] if self.background else 0

    @property
    def bounds(self) -> np.ndarray:
        """Where each grouping's columns begin in Z, and where the last one's end."""
        return np.cumsum([0, *(len(grouping.levels) for grouping in self.groupings)])

    @property
    def levels(self) -> list[str]:
        return [f"{grouping.name}[{level}]" for grouping in self.groupings for level in grouping.levels]

    def groups(self) -> pd.DataFrame | None:
        """Each sample's label in every grouping that was given as labels."""
        columns = {
            grouping.name: np.array(grouping.levels, dtype=object)[self.z[:, start:stop].tocsr().indices]
            for grouping, (start, stop) in zip(self.groupings, pairwise(self.bounds), strict=True)
            if not grouping.direct
        }
        return pd.DataFrame(columns, self.samples) if columns else None

    def covariate_scaling(self, intercept: bool) -> tuple[np.ndarray, np.ndarray]:
        """The centre and scale of each covariate. Without an intercept nothing is centred."""
        return self.covariates.mean(axis=0) * intercept, self.covariates.std(axis=0)

    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The limits of each sample's latent variable, as the likelihood takes them."""
        lower, upper = self.outcome.interval(cutpoints)
        if self.learned is None:
            return lower, upper
        return self.learned.latent, np.where(lower == upper, self.learned.latent, np.inf)

    @property
    def knots(self) -> np.ndarray:
        """As in `Forecast`."""
        return IDENTITY if self.learned is None else self.learned.knots

    @cached_property
    def _latent_scale(self) -> LatentScale:
        return latent_scale(*self.interval(np.zeros(0))) if self.outcome.measured else LatentScale(0.0, 1.0)

    def outcome_scaling(self, intercept: bool) -> LatentScale:
        """Likewise for a measured outcome."""
        return self._latent_scale if intercept else LatentScale(0.0, float(np.hypot(*self._latent_scale)))

    @cached_property
    def varying(self) -> pd.Index:
        """The names of the features that are not constant."""
        return self.features[self.scaling.active]

    def fingerprint(self, columns: np.ndarray) -> str:
        """Equal for two runs exactly when their data are."""
        names = ("\0".join(self.features), self.coding.names, self.levels, self.labels)
        digest = hashlib.sha256(repr(names).encode())
        scaling = (self.scaling.active, self.scaling.centre, self.scaling.length)
        pattern = (self.z.indices.astype(np.int64), self.z.indptr.astype(np.int64))
        for array in (
            columns,
            *self.outcome.arrays().values(),
            self.covariates,
            self.z.data,
            *pattern,
            *scaling,
        ):
            digest.update(np.ascontiguousarray(array).ravel().data)
        return digest.hexdigest()


def build_design(
    X: Any,
    y: Any,
    groups: Any,
    covariates: Any,
    random_design: Any,
    intercept: bool,
    positive: Any = None,
    *,
    robust: bool = False,
    standardised: bool = False,
    taken: np.ndarray | None = None,
) -> tuple[Design, np.ndarray]:
    """Check the data, the cheap parts first. Returns the design and the unit columns of X.

    They hold the samples at `taken`, by default all. `intercept` and `robust` are as in `Model`. The lone
    values of `standardised` data were named before, in their own unit.
    """
    samples, features = axis_labels(X)
    taken = np.arange(len(samples)) if taken is None else taken
    outcome = as_outcome(y, samples, positive).take(taken)
    groupings, z = build_groupings(groups, random_design, samples, taken)
    coding = CovariateCoding.learn(covariates, samples)
    encoded = coding.encode(covariates, samples).iloc[taken]
    refuse_collinear(encoded, intercept)
    studies = None
    if groupings and not groupings[0].direct:
        studies = z[:, : len(groupings[0].levels)].tocsr().indices
    lone = learned = None
    if robust:
        lone = LoneValues(study_numbers(studies, len(taken)))
    if robust and outcome.measured:
        lower, upper = outcome.interval(np.zeros(0))
        learned = learn_scale(lower, lower == upper, study_numbers(studies, len(taken), LEAST_SHIFTED))
    columns, scaling = unit_columns(X, samples, features, intercept, taken, lone)
    if lone is not None and not standardised:
        lone.announce(samples[taken], features)
    design = Design(
        features=features,
        samples=pd.Index([str(sample) for sample in samples[taken]], dtype=object),
        scaling=scaling,
        outcome=outcome,
        coding=coding,
        covariates=encoded.to_numpy(),
        groupings=groupings,
        z=z,
        learned=learned,
        taken_off=None if lone is None else lone.taken_off(len(features)),
    )
    return design, columns


def with_background(design: Design, columns: np.ndarray, model: Model) -> Design:
    """The design with the components that the model's background needs."""
    if model.background is None:
        return design
    components = leading_components(columns, design.scaling, design.groupings, design.z, model.background)
    if not components.scores.size:
        raise InputError("No feature varies within the groups, so there is no background. Leave it out.")
    return replace(design, background=components)


def _in_order(values: PerFeature, name: str, design: Design) -> tuple[float, ...]:
    if isinstance(values, dict):
        if absent := [feature for feature in design.features if feature not in values]:
            raise InputError(f"There is no {name} for the features {listing(absent, 5)}; give one for each.")
        return tuple(values[feature] for feature in design.features)
    if len(values) != len(design.features):
        raise InputError(
            f"The {name} has {len(values)} values for {len(design.features)} features; give one each."
        )
    return values


def _refuse_size(name: str, size: int, model: Model, n: int) -> None:
    if size >= n and not model.ridge:
        raise InputError(
            f"{name} is {size}, but with {n} samples the g-prior allows at most {n - 1} features. "
            "Choose a smaller size, or add a ridge."
        )


def selectable(model: Model, design: Design) -> int:
    """The number of features that vary and whose weight, in input order, is not 0."""
    active = design.scaling.active
    return len(active) if model.weights is None else int(np.count_nonzero(np.array(model.weights)[active]))


def _fixed_size(model: Model, design: Design) -> Model:
    if model.weights is not None:
        model = replace(model, weights=_in_order(model.weights, "weight", design))
    n, p = len(design.samples), selectable(model, design)
    size = model.capacity or max(1, min(DEFAULT_SIZE, n // 10, p - 1))
    if size >= p:
        raise InputError(
            f"size is {size}, but only {p} features can be selected (constant ones cannot), which leaves "
            "nothing to choose. Give a smaller size, more features, or a variable size."
        )
    _refuse_size("size", size, model, n)
    if model.size is None and size < DEFAULT_SIZE:
        note(f"The model size is {size}, in place of {DEFAULT_SIZE}, for {n} samples and {p} features.")
    return replace(model, size=size)


def _variable_size(model: Model, prior: Bernoulli | BetaBinomial, design: Design) -> Model:
    n, p = len(design.samples), len(design.scaling.active)
    if isinstance(prior, BetaBinomial):
        b = prior.b or (prior.a / prior.expected if prior.expected else 1.0) * p
        prior, expected = replace(prior, b=b, expected=None), p * prior.a / (prior.a + b)
    elif isinstance(prior.probability, float):
        expected = p * prior.probability
    else:
        prior = replace(prior, probability=_in_order(prior.probability, "Bernoulli probability", design))
        expected = float(np.array(prior.probability)[design.scaling.active].sum())
        if expected == 0:
            raise InputError("The Bernoulli probability is 0 for every feature that varies; raise some.")
    most = min(p, prior.max_size or min(n - 1, max(DEFAULT_MAX_SIZE, round(3 * expected))))
    _refuse_size("max_size", most, model, n)
    return replace(model, size=replace(prior, max_size=most))


def _check_wishart(prior: InverseWishart, design: Design) -> None:
    if not design.groupings:
        raise InputError(
            "An InverseWishart prior needs random effects; give groups, or use the default variance."
        )
    sizes = np.diff(design.bounds)
    largest = sizes.sum() if prior.structure == "general" else sizes.max()
    if prior.df is not None and prior.df <= largest - 1:
        raise InputError(
            f"The inverse-Wishart df is {prior.df:g}; for {largest} levels give more than {largest - 1}."
        )
    if isinstance(prior.scale, tuple) and len(prior.scale) != sizes.sum():
        raise InputError(
            f"The inverse-Wishart scale has {len(prior.scale)} rows; "
            f"give one for each of {sizes.sum()} levels."
        )


def complete_model(model: Model, design: Design) -> Model:
    """Fill in the defaults that depend on the data, and refuse what cannot be sampled."""
    if isinstance(model.variance, InverseWishart):
        _check_wishart(model.variance, design)
    if isinstance(model.c, EffectSize):
        model = replace(model, c=max(model.c.least, round(len(design.y) * model.c.sd**2, 2)))
    if model.background and design.rank:
        model = replace(model, background=replace(model.background, rank=design.rank))
    if isinstance(model.size, Bernoulli | BetaBinomial):
        return _variable_size(model, model.size, design)
    return _fixed_size(model, design)
