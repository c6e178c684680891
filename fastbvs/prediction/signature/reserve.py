"""Stand-ins for a signature's absent features, chosen again from moments that its file holds."""

from dataclasses import dataclass, replace

import numpy as np

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.scale import rounded_outwards
from fastbvs.model.design import Design
from fastbvs.outcomes import Binary
from fastbvs.prediction.signature.other_terms import OtherTerms, on_input_scale
from fastbvs.prediction.signature.search import Objective, forward
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace.population import class_contrasts

STAND_INS = 2  # for each absent feature: the runners-up are weaker than the feature that beat them


@dataclass(frozen=True, eq=False)
class Substitution:
    """`terms` is the model on the reserve's features at `taken`. It keeps this `share` of the variance of the
    whole signature's score."""

    taken: np.ndarray
    terms: Submodel
    share: float


@dataclass(frozen=True, eq=False)
class Reserve:
    """A signature's own features, followed by their runners-up. All figures are sums over the samples.

    columns: their positions among the input's features.
    covariance, with_target: among them and with the reference's target, given the other terms.
    penalties, balance: as in the search.
    shifts: the variance of each one's level between studies, if the signature allows for that.
    levels: terms × features: their regression on the intercept, the covariates and the groups.
    tied: whether each one can be constant in a study and yet have been measured.
    preparation: of these features, unless they are ranked.
    extent: a low and a high round number beyond each one's training values. Files before format 3 lack it.
    contrasts: for two classes, as in `class_contrasts`. Likewise.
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
    extent: np.ndarray | None = None
    contrasts: np.ndarray | None = None

    def substitute(self, terms: Submodel, present: np.ndarray) -> Substitution:
        """Keep the features that are `present`, which is a mask, and search on among the runners-up."""
        size, sd = len(terms.columns), np.sqrt(np.diag(self.covariance))
        if present[:size].all():
            return Substitution(np.arange(size), terms, 1.0)
        scale, (kept,) = np.where(sd > 0, sd, np.inf), np.nonzero(present[:size])
        objective = Objective(
            sd * present,
            self.with_target / scale,
            self.penalties,
            lambda j: self.covariance[j] / scale / scale[j],
            self.balance,
        )
        path = forward(objective, len(kept) + STAND_INS * (size - len(kept)), kept)
        old, new = np.zeros((2, len(sd)))
        old[:size], new[path.order] = terms.coefficients, path.weights[-1]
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


def moments(
    design: Design, X: np.ndarray, centre: np.ndarray, target: np.ndarray, others: OtherTerms
) -> dict[str, np.ndarray]:
    """The `covariance`, `with_target`, `levels`, `extent` and `contrasts` of some centred features."""
    values = X.astype(float)
    residuals, levels = others.residual(values), on_input_scale(design, others.fit(values))
    levels[0] += centre
    covariance = np.tril(values.T @ residuals / len(X))
    covariance[np.diag_indices_from(covariance)] = np.diag(covariance).clip(0) / 2
    found = {
        "covariance": covariance + covariance.T,
        "with_target": target @ residuals / len(X),
        "levels": levels,
        "extent": rounded_outwards(np.array([values.min(axis=0), values.max(axis=0)]) + centre),
    }
    if isinstance(design.outcome, Binary):
        found["contrasts"] = class_contrasts(design, values)
    return {name: as_stored(array) for name, array in found.items()}


def as_stored(values: np.ndarray) -> np.ndarray:
    """Rounded to the seven digits that a file keeps, so that a saved signature predicts as it did before."""
    return np.array([float(f"{value:.7g}") for value in values.ravel().tolist()]).reshape(values.shape)
