"""The numbers of a mixed model on a few features, and the substitutes for those that a sample lacks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.scale import rounded_outwards
from fastbvs.model.design import Design
from fastbvs.outcomes import Forecast
from fastbvs.prediction.signature.search import (
    TO_REFERENCE,
    TO_ZERO,
    Nuisance,
    Objective,
    forward,
    on_input_scale,
)
from fastbvs.trace.missing_values import often_tied
from fastbvs.trace.new_samples import NewSamples, studies_of
from fastbvs.trace.population import class_contrasts

STAND_INS = 2  # for each absent feature: the runners-up are weaker than the feature that beat them


@dataclass(frozen=True, eq=False)
class Submodel:
    """On the input's scale. `columns` are positions among the input's features, in the order taken.

    noise: the sd of the latent variable about its prediction, where a sample's groups are known.
    cutpoints, knots: as in `Forecast`.
    """

    columns: np.ndarray
    coefficients: np.ndarray
    feature_sds: np.ndarray
    intercept: float
    covariate_effects: np.ndarray
    group_effects: np.ndarray
    group_sds: np.ndarray
    noise: float
    cutpoints: np.ndarray
    knots: np.ndarray

    @property
    def nuisance_count(self) -> int:
        return 1 + len(self.covariate_effects) + len(self.group_effects)

    def forecast(self, X: np.ndarray, new: NewSamples) -> Forecast:
        """X holds the features at `columns`, and `new` the groups and covariates."""
        fixed = self.intercept + X @ self.coefficients + new.covariates @ self.covariate_effects
        sd = np.sqrt(self.noise**2 + new.unknown @ self.group_sds**2)
        return Forecast(fixed + new.z @ self.group_effects, sd, self.cutpoints, self.knots)

    def as_probit(self) -> "Submodel":
        """The same model with a noise of 1, if the outcome has classes, and so no unit of its own."""
        if not len(self.cutpoints):
            return self
        scaled = ("coefficients", "intercept", "covariate_effects", "group_effects", "group_sds", "cutpoints")
        return replace(self, noise=1.0, **{name: getattr(self, name) / self.noise for name in scaled})


@dataclass(frozen=True, eq=False)
class Substitution:
    """`terms` is the model on `Substitutes.features` at `taken`. It keeps this `share` of the variance of the
    whole signature's score."""

    taken: np.ndarray
    terms: Submodel
    share: float


@dataclass(frozen=True, eq=False)
class Substitutes:
    """A signature's own features, followed by their runners-up. All figures are sums over the samples.

    columns: their positions among the input's features.
    covariance, with_target: among them and with the reference's target, given the nuisance terms.
    penalties, balance: as in the search.
    shifts: the variance of each one's level between studies, if the signature allows for that.
    levels: terms × features: their regression on the intercept, the covariates and the groups.
    tied: whether each one can be constant in a study and yet have been measured.
    preparation: of these features, unless they are ranked.
    extent: a low and a high round number beyond each one's training values, or infinite if unknown.
    contrasts: for two classes, as in `class_contrasts`, if they are known.
    """

    features: list[str]
    columns: np.ndarray
    covariance: np.ndarray
    with_target: np.ndarray
    penalties: np.ndarray
    balance: np.ndarray
    shifts: np.ndarray
    levels: np.ndarray
    tied: np.ndarray
    preparation: Preparation | None
    extent: np.ndarray
    contrasts: np.ndarray | None = None

    @classmethod
    def empty(cls, features: list[str], terms: Submodel, preparation: Preparation | None) -> "Substitutes":
        """Only the model's own features, with none of the figures by which one could be replaced."""
        count, zeros = len(features), np.zeros(len(features))
        return cls(
            features=features,
            columns=terms.columns,
            covariance=np.zeros((count, count)),
            with_target=zeros,
            penalties=zeros,
            balance=zeros,
            shifts=zeros,
            levels=np.zeros((terms.nuisance_count, count)),
            tied=zeros > 0,
            preparation=preparation,
            extent=unlimited(count),
        )

    @property
    def is_empty(self) -> bool:
        return not self.penalties.any()  # a search's are positive

    @cached_property
    def sds(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def correlation(self) -> np.ndarray:
        scale = np.where(self.sds > 0, self.sds, np.inf)
        return self.covariance / scale / scale[:, None]

    def means(self, covariates: np.ndarray) -> np.ndarray:
        """Of the features, in a typical study, among samples with these covariates."""
        return np.r_[1, covariates] @ self.levels[: 1 + len(covariates)]

    def typical_score(self, terms: Submodel, covariates: np.ndarray) -> float:
        """The mean score of those samples."""
        means = self.means(covariates)[pd.Index(self.columns).get_indexer(terms.columns)]
        return float(terms.intercept + means @ terms.coefficients + covariates @ terms.covariate_effects)

    def refit(self, terms: Submodel, present: np.ndarray) -> Substitution:
        """Keep the features that are `present`, which is a mask, and search on among the runners-up."""
        size, sd = len(terms.columns), self.sds
        if present[:size].all():
            return Substitution(np.arange(size), terms, 1.0)
        scale, kept = np.where(sd > 0, sd, np.inf), np.flatnonzero(present[:size])
        objective = Objective(
            sd * present,
            self.with_target / scale,
            self.penalties,
            lambda j: self.covariance[j] / scale / scale[j],
            self.balance,
        )
        path = forward(objective, len(kept) + STAND_INS * (size - len(kept)), kept)
        old, new = np.zeros((2, len(sd)))
        old[:size] = terms.coefficients
        new[path.order] = path.weights[-1]
        whole = old @ self.covariance @ old
        if min(new @ self.with_target, old @ self.with_target) > 0:
            # The new score is to the target as the old one was, which keeps the calibration.
            new *= new @ self.with_target / (new @ self.covariance @ new) * whole / (old @ self.with_target)
        left = new @ self.covariance @ new
        # Stand-ins may fit the training samples as well as the signature did, and still be second choices.
        missed = whole - ((old @ self.covariance @ new) ** 2 / left if left else 0)
        doubt = max(whole - left, missed) + max(0, (new**2 - old**2) @ self.shifts)
        intercept, covariates, groups = np.split(
            self.levels @ (old - new), [1, 1 + len(terms.covariate_effects)]
        )
        changed = replace(
            terms,
            columns=self.columns[path.order],
            coefficients=new[path.order],
            feature_sds=sd[path.order],
            intercept=terms.intercept + intercept[0],
            covariate_effects=terms.covariate_effects + covariates,
            group_effects=terms.group_effects + groups,
            noise=float(np.sqrt(terms.noise**2 + doubt)),
        )
        return Substitution(path.order, changed, min(1.0, left / whole) if whole else 1.0)


def learn_substitutes(
    design: Design,
    columns: np.ndarray,
    X: np.ndarray,
    centre: np.ndarray,
    target: np.ndarray,
    nuisance: Nuisance,
) -> Substitutes:
    """Of the centred features X, with the panel's penalty and no allowance for shifts between studies."""
    values = X.astype(float)
    residuals, levels = nuisance.residual(values), on_input_scale(design, nuisance.fit(values))
    levels[0] += centre
    covariance = np.tril(values.T @ residuals / len(X))
    covariance[np.diag_indices_from(covariance)] = np.diag(covariance).clip(0) / 2
    return Substitutes(
        features=design.features[columns].tolist(),
        columns=columns,
        covariance=as_stored(covariance + covariance.T),
        with_target=as_stored(target @ residuals / len(X)),
        penalties=np.full(len(columns), TO_REFERENCE + TO_ZERO),
        balance=np.zeros(len(columns)),
        shifts=np.zeros(len(columns)),
        levels=as_stored(levels),
        tied=often_tied(X, studies_of(design.groups(), len(X))),
        preparation=None,
        extent=as_stored(rounded_outwards(np.array([values.min(axis=0), values.max(axis=0)]) + centre)),
        contrasts=None if design.outcome.cases() is None else as_stored(class_contrasts(design, values)),
    )


def unlimited(count: int) -> np.ndarray:
    """A row of lower and a row of upper limits that every value keeps."""
    return np.repeat([[-np.inf], [np.inf]], count, axis=1)


def as_stored(values: np.ndarray) -> np.ndarray:
    """Rounded to the seven digits that a file keeps, so that a saved signature predicts as it did before."""
    values = values.astype(float)
    places = 6 - np.floor(np.log10(np.abs(values).clip(1e-290, 1e290)))
    up, down = 10 ** places.clip(0), 10 ** (-places).clip(0)  # a tenth is not exact, as ten is
    return np.rint(values * up / down) * down / up
