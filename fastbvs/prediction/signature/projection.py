"""Models on a few prepared features that imitate a posterior, which is their reference model.

None of them sees the outcomes themselves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr, ndtri

from fastbvs.prediction.signature.search import (
    Nuisance,
    new_group_variances,
    on_input_scale,
    search,
)
from fastbvs.prediction.signature.submodel import Submodel, Substitutes, learn_substitutes
from fastbvs.trace.averaging import PREDICTORS, block_rows, latent_unit, linear_predictor, noise_sd
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.trace import Trace

MOST_DRAWS = 4000  # a longer trace is thinned to about this many
SUREST = 1e-4  # a probability nearer to 0 or 1 than this is not told from it


@dataclass(frozen=True, eq=False)
class Reference:
    """Posterior means, in the outcome's latent unit.

    two_classes: whether the outcome is cases and controls, whose probabilities are then imitated.
    target, noise, cutpoints: a training sample's latent variable is about normal, with the mean `target` and
        the sd `noise`. For two classes that sd is 1, so the target is the probit of the averaged probability.
    means: of the training samples' linear predictors, with their groups known.
    signal: the part of those means that the features give.
    coefficients: of every feature that varies, with its part in the background.
    inclusion: the inclusion probabilities of those features.
    group_effects: of every level.
    variances: draws × groupings.
    """

    two_classes: bool
    target: np.ndarray
    noise: float
    cutpoints: np.ndarray
    means: np.ndarray
    signal: np.ndarray
    coefficients: np.ndarray
    inclusion: np.ndarray
    group_effects: np.ndarray
    variances: np.ndarray

    def clip(self, values: np.ndarray, surest: float) -> np.ndarray:
        """Held to where the outer classes have a probability of `surest`. Beyond, they differ too little."""
        if not len(self.cutpoints):
            return values
        reach = -ndtri(surest) * self.noise
        return values.clip(self.cutpoints[0] - reach, self.cutpoints[-1] + reach)


def _training_samples(trace: Trace, used: np.ndarray) -> NewSamples:
    design, active, n = trace.design, trace.design.scaling.active, len(trace.design.samples)
    X, centre = trace.centred_values(used)
    return NewSamples(
        samples=design.samples,
        X=X + centre,
        positions=active[used],
        covariates=design.covariates,
        z=design.z.tocsr(),
        unknown=np.zeros((n, len(design.groupings))),
        scores=np.zeros((n, 0)) if design.background is None else design.background.scores,
        doubt=np.zeros(n),
    )


def summarise(trace: Trace) -> Reference:
    """One pass through the draws."""
    trace = trace.subset(thin=max(1, sum(trace.chain_lengths) // MOST_DRAWS))
    design, draws = trace.design, sum(trace.chain_lengths)
    inclusion = trace.selection_counts().to_numpy()[design.scaling.active] / draws
    training = _training_samples(trace, np.flatnonzero(inclusion))
    n, origin = len(design.samples), np.zeros(0)
    two_classes = design.outcome.cases() is not None
    probabilities, total, squares, cutpoints = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(1)
    effects, covariates = np.zeros(design.z.shape[1]), np.zeros(design.covariates.shape[1])
    variances = [np.zeros((0, len(design.groupings)))]
    for block in trace.blocks_of([name for name in PREDICTORS if name in trace.variables], block_rows(n)):
        eta, unit = linear_predictor(block, training), latent_unit(block)
        origin = origin if len(origin) else eta[0]  # so that a large mean costs the variance no digits
        total += eta.sum(axis=0)
        if two_classes:
            probabilities += ndtr(eta).sum(axis=0)
        else:
            squares += ((eta - origin) ** 2 + (noise_sd(block) / unit) ** 2).sum(axis=0)
        cutpoints = cutpoints + (block.get("cutpoints", design.outcome.first_cutpoints()) / unit).sum(axis=0)
        if len(covariates):
            covariates += (block["covariate_effects"] / unit).sum(axis=0)
        if design.groupings:
            effects += (block["random_effects"] / unit).sum(axis=0)
            variances.append(block["variance"] / unit**2)
    means, effects = total / draws, effects / draws
    signal = means - design.z @ effects - design.covariates @ covariates / draws
    return Reference(
        two_classes=two_classes,
        target=ndtri((probabilities / draws).clip(1e-12, 1 - 1e-12)) if two_classes else means,
        noise=1.0 if two_classes else float(np.sqrt(np.mean(squares / draws - (means - origin) ** 2))),
        cutpoints=cutpoints / draws,
        means=means,
        signal=signal - signal.mean(),
        coefficients=trace.mean_effects(),
        inclusion=inclusion,
        group_effects=effects,
        variances=np.vstack(variances),
    )


class Projection:
    """The search is made once, up to `most` features; `submodel` then finishes any of its `sizes`.

    `chosen` takes the place of the search. It lists places among the features that vary.
    """

    def __init__(
        self, trace: Trace, most: int, reference: Reference | None = None, chosen: np.ndarray | None = None
    ) -> None:
        self.trace, self.design = trace, trace.design
        self.reference = reference = reference or summarise(trace)
        self.chosen = chosen
        self.among = np.arange(len(reference.coefficients) if most else 0) if chosen is None else chosen
        self.X, self.centre = trace.centred_values(self.among)
        # Averaging over draws flattens probabilities. Everything is brought to that flatter scale.
        target, means = reference.clip(reference.target, SUREST), reference.clip(reference.means, SUREST)
        flattening = _slope(target, means, means - means.mean())
        self.effects = flattening * reference.group_effects
        draws = (flattening / reference.noise) ** 2 * reference.variances
        self.variances = new_group_variances(draws, np.diff(self.design.bounds))
        self.nuisance = Nuisance.of(self.design, self.variances)
        self.offset = self.design.z @ self.effects
        self.target = target - self.offset
        slope = _slope(self.target, reference.signal, self.nuisance.residual(reference.signal))
        coefficients = slope * reference.coefficients[self.among]
        first = range(0 if chosen is None else most)
        self.path = search(self.X, self.target, coefficients, self.nuisance, most, first)

    @property
    def sizes(self) -> range:
        return range(len(self.path.weights))

    def submodel(self, size: int) -> Submodel:
        """The search's weights give the direction. Its length and the nuisance terms are fitted here."""
        taken, weights, design = self.path.order[:size], self.path.weights[size], self.design
        values = self.X[:, taken].astype(float)
        slope, fitted, noise = fit_slope(
            values @ weights, self.target, self.reference, self.nuisance, self.offset
        )
        intercept, covariates, changes = np.split(
            on_input_scale(design, fitted), [1, 1 + design.covariates.shape[1]]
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

    def substitutes(self, size: int) -> Substitutes:
        """The first `size` features and their runners-up, or else all that were `chosen`."""
        taken = self.path.with_runners_up(size) if self.chosen is None else np.arange(len(self.chosen))
        columns, preparation = self.design.scaling.active[self.among[taken]], self.trace.preparation
        found = learn_substitutes(
            self.design, columns, self.X[:, taken], self.centre[taken], self.target, self.nuisance
        )
        return replace(found, preparation=preparation.restrict(found.features) if preparation else None)


def _slope(target: np.ndarray, values: np.ndarray, residual: np.ndarray) -> float:
    """Of the target on some values, from 0 to 1, given the terms that leave this `residual` of them."""
    square = values @ residual
    return float(np.clip(target @ residual / square, 0, 1)) if square > 0 else 1.0


def fit_slope(
    score: np.ndarray,
    target: np.ndarray,
    reference: Reference,
    nuisance: Nuisance,
    offset: np.ndarray | float = 0,
) -> tuple[float, np.ndarray, float]:
    """The score's slope, the `nuisance` terms' coefficients and the noise's sd, given a fixed `offset`.

    This is the Kullback–Leibler projection. For normal distributions that is least squares on the `target`,
    which lacks the offset, and for two classes a probit fit to the reference's probabilities. Either way the
    predictions are flattened by as much as the score leaves unexplained.
    """
    if reference.two_classes:
        probabilities = ndtr(reference.target).clip(SUREST, 1 - SUREST)
        slope, coefficients = _probit_fit(score, probabilities, nuisance, offset)
        return slope, coefficients, 1.0
    centred = nuisance.residual(score)
    slope = float(target @ centred / (score @ centred)) if score.any() else 0.0
    left = target - slope * score
    noise = float(np.sqrt(reference.noise**2 + left @ nuisance.residual(left) / len(left)))
    return slope, nuisance.fit(left), noise


def _probit_fit(
    score: np.ndarray, p: np.ndarray, nuisance: Nuisance, offset: np.ndarray | float
) -> tuple[float, np.ndarray]:
    columns, penalties = nuisance.columns, nuisance.penalties
    transposed, centred = columns.T, nuisance.residual(score)
    # The score is made orthogonal to the nuisance terms, and each is given unit length, for the optimiser.
    length = float(np.sqrt(score @ centred)) or 1.0
    absorbed, lengths = nuisance.fit(score), np.sqrt((columns**2).sum(axis=0) + penalties)

    def unpack(x: np.ndarray) -> tuple[float, np.ndarray]:
        return x[0] / length, x[1:] / lengths - x[0] / length * absorbed

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        slope, others = unpack(x)
        eta = offset + slope * score + columns @ others
        up, down, density = log_ndtr(eta), log_ndtr(-eta), -0.5 * (eta**2 + np.log(2 * np.pi))
        by_eta = (1 - p) * np.exp(density - down) - p * np.exp(density - up)
        by_others = transposed @ by_eta + penalties * others
        gradient = np.r_[(score @ by_eta - absorbed @ by_others) / length, by_others / lengths]
        return 0.5 * penalties @ others**2 - p @ up - (1 - p) @ down, gradient

    start = np.zeros(1 + len(penalties))
    return unpack(minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-12}).x)
