"""Models on a few prepared features that imitate a posterior. None of them sees the outcomes themselves."""

import numpy as np

from fastbvs.prediction.signature.calibration import SUREST, calibrate
from fastbvs.prediction.signature.other_terms import OtherTerms, new_group_variances, on_input_scale
from fastbvs.prediction.signature.reference import Reference, summarise
from fastbvs.prediction.signature.reserve import Reserve, moments
from fastbvs.prediction.signature.search import TO_REFERENCE, TO_ZERO, search
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace.absent import often_tied
from fastbvs.trace.new_samples import studies_of
from fastbvs.trace.trace import Trace


class Projection:
    """The search is made once, up to `most` features; `submodel` then finishes any of its `sizes`.

    `chosen` takes the place of the search. It lists places among the features that vary.
    """

    def __init__(
        self, trace: Trace, most: int, reference: Reference | None = None, chosen: np.ndarray | None = None
    ) -> None:
        self.trace, self.design = trace, trace.design
        self.reference = reference = reference or summarise(trace)
        self.chosen, every = chosen, np.arange(len(reference.coefficients) if most else 0)
        self.among = every if chosen is None else chosen
        self.X, self.centre = trace.centred_values(self.among)
        # Averaging over draws flattens probabilities. Everything is brought to that flatter scale.
        target, means = reference.clip(reference.target, SUREST), reference.clip(reference.means, SUREST)
        flattening = _slope(target, means, means - means.mean())
        self.effects = flattening * reference.group_effects
        draws = (flattening / reference.noise) ** 2 * reference.variances
        self.variances = new_group_variances(draws, np.diff(self.design.bounds))
        self.others = OtherTerms.of(self.design, self.variances)
        self.offset = self.design.z @ self.effects
        self.target = target - self.offset
        slope = _slope(self.target, reference.signal, self.others.residual(reference.signal))
        coefficients, first = slope * reference.coefficients[self.among], range(0 if chosen is None else most)
        self.path = search(self.X, self.target, coefficients, self.others, most, first)

    @property
    def sizes(self) -> range:
        return range(len(self.path.weights))

    def submodel(self, size: int) -> Submodel:
        """The search's weights give the direction. Its length and the other terms are fitted here."""
        taken, weights, design = self.path.order[:size], self.path.weights[size], self.design
        values = self.X[:, taken].astype(float)
        slope, others, noise = calibrate(
            values @ weights, self.target, self.reference, self.others, self.offset
        )
        intercept, covariates, changes = np.split(
            on_input_scale(design, others), [1, 1 + design.covariates.shape[1]]
        )
        # Where these features shift between groups, the effects make up for it. A new group's will not.
        shifts = [np.mean(part**2) for part in np.split(changes, design.bounds[1:])[:-1]]
        return Submodel(
            columns=design.scaling.active[self.among[taken]],
            coefficients=slope * weights,
            feature_sds=values.std(axis=0),
            intercept=float(intercept[0] - slope * self.centre[taken] @ weights),
            covariate_effects=covariates,
            group_effects=self.effects + changes,
            group_sds=np.sqrt(self.variances * self.reference.noise**2 + shifts),
            noise=noise,
            cutpoints=self.reference.cutpoints,
            knots=design.knots,
        ).as_probit()

    def reserve(self, size: int) -> Reserve:
        """The first `size` features and their runners-up, or else all that were `chosen`."""
        taken = self.path.with_reserve(size) if self.chosen is None else np.arange(len(self.chosen))
        X, columns = self.X[:, taken], self.design.scaling.active[self.among[taken]]
        features, preparation = self.trace.features[columns].tolist(), self.trace.preparation
        return Reserve(
            features=features,
            columns=columns,
            **moments(self.design, X, self.centre[taken], self.target, self.others),
            penalties=np.full(len(taken), TO_REFERENCE + TO_ZERO),
            balance=np.zeros(len(taken)),
            shifts=np.zeros(len(taken)),
            tied=often_tied(X, studies_of(self.design.groups(), len(X))),
            preparation=preparation and preparation.restrict(features),
        )


def _slope(target: np.ndarray, values: np.ndarray, residual: np.ndarray) -> float:
    """Of the target on some values, from 0 to 1, given the terms that leave this `residual` of them."""
    square = values @ residual
    return float(np.clip(target @ residual / square, 0, 1)) if square > 0 else 1.0
