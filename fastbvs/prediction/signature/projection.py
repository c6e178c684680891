"""Probit models on a few features that imitate a posterior. None of them sees the outcomes themselves."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from fastbvs.prediction.signature.reference import summarise
from fastbvs.prediction.signature.search import OtherTerms, search
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.trace.trace import Trace

_SUREST = 1e-4  # a probability nearer to 0 or 1 than this is not told from it, and must not steer the search
_LEAST_VARIANCE = 1e-6  # of a grouping, so that its penalty stays finite


class Projection:
    """The search is made once, up to `most` features; `submodel` then finishes any of its `sizes`."""

    def __init__(self, trace: Trace, most: int) -> None:
        self.design = design = trace.design
        self.reference = reference = summarise(trace)
        self.probabilities = reference.probabilities.clip(_SUREST, 1 - _SUREST)
        # Averaging over draws flattens the probabilities. Everything is brought to that flatter scale.
        target = ndtri(self.probabilities)
        probits = reference.probits.clip(ndtri(_SUREST), -ndtri(_SUREST))
        flattening = _slope(target, probits, probits - probits.mean())
        self.effects = flattening * reference.group_effects
        self.variances = _new_group_variances(flattening**2 * reference.variances, np.diff(design.bounds))

        self.covariate_centre, self.covariate_sd = design.covariate_scaling(intercept=True)
        covariates = (design.covariates - self.covariate_centre) / self.covariate_sd
        fixed = sparse.csr_array(np.column_stack([np.ones(len(target)), covariates]))
        # Without an intercept, a run may have covariates that add up to one: the tiny penalty allows that.
        penalties = np.r_[
            np.full(fixed.shape[1], 1e-8), np.repeat(1 / self.variances, np.diff(design.bounds))
        ]
        self.others = OtherTerms(sparse.hstack([fixed, design.z], format="csr"), penalties)
        self.offset = design.z @ self.effects
        target, signal = target - self.offset, reference.X @ reference.coefficients.astype(np.float32)
        coefficients = _slope(target, signal, self.others.residual(signal)) * reference.coefficients
        self.path = search(reference.X, target, coefficients, self.others, most)

    @property
    def sizes(self) -> range:
        return range(len(self.path.weights))

    def submodel(self, size: int) -> Submodel:
        """The search's weights give the direction. Its length and the other terms are fitted here."""
        taken, weights, bounds = self.path.order[:size], self.path.weights[size], self.design.bounds
        values = self.reference.X[:, taken].astype(float)
        slope, others = self._calibrate(values @ weights)
        intercept, covariates, changes = np.split(others, [1, 1 + len(self.covariate_sd)])
        coefficients, covariates = slope * weights, covariates / self.covariate_sd
        intercept -= self.reference.centre[taken] @ coefficients + self.covariate_centre @ covariates
        # Where these features shift between groups, the effects make up for it. A new group's will not.
        shifts = [np.mean(part**2) for part in np.split(changes, bounds[1:])[:-1]]
        return Submodel(
            columns=self.design.scaling.active[taken],
            coefficients=coefficients,
            feature_sds=values.std(axis=0),
            intercept=float(intercept[0]),
            covariate_effects=covariates,
            group_effects=self.effects + changes,
            group_sds=np.sqrt(self.variances + shifts),
        )

    def _calibrate(self, score: np.ndarray) -> tuple[float, np.ndarray]:
        """The probit fit to the reference's probabilities, which is their Kullback–Leibler projection.

        It flattens the probabilities by as much as the score leaves unexplained.
        """
        p, columns, penalties = self.probabilities, self.others.columns, self.others.penalties
        transposed, centred = columns.T, self.others.residual(score)
        # The score is made orthogonal to the other terms, and each is given unit length, for the optimiser.
        length = float(np.sqrt(score @ centred)) or 1.0
        absorbed, lengths = self.others.fit(score), np.sqrt((columns**2).sum(axis=0) + penalties)

        def unpack(x: np.ndarray) -> tuple[float, np.ndarray]:
            return x[0] / length, x[1:] / lengths - x[0] / length * absorbed

        def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
            slope, others = unpack(x)
            eta = self.offset + slope * score + columns @ others
            up, down, density = log_ndtr(eta), log_ndtr(-eta), -0.5 * (eta**2 + np.log(2 * np.pi))
            by_eta = (1 - p) * np.exp(density - down) - p * np.exp(density - up)
            by_others = transposed @ by_eta + penalties * others
            gradient = np.r_[(score @ by_eta - absorbed @ by_others) / length, by_others / lengths]
            return 0.5 * penalties @ others**2 - p @ up - (1 - p) @ down, gradient

        start = np.zeros(1 + len(penalties))
        return unpack(minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-12}).x)


def _slope(target: np.ndarray, values: np.ndarray, residual: np.ndarray) -> float:
    """Of the target on some values, from 0 to 1, given the terms that leave this `residual` of them."""
    square = values @ residual
    return float(np.clip(target @ residual / square, 0, 1)) if square > 0 else 1.0


def _new_group_variances(draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each grouping, the one variance that flattens a new group's probabilities as its draws do.

    A mean would follow their long tail. The factor allows for an intercept learned from few groups.
    """
    if not len(levels):
        return np.zeros(0)
    flattening = np.mean(1 / np.sqrt(1 + draws * (1 + 1 / levels)), axis=0)
    return np.maximum(flattening**-2 - 1, _LEAST_VARIANCE)
