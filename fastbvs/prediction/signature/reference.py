"""The reference model: what a projection needs to know of a posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from fastbvs.outcomes import Binary
from fastbvs.trace.averaging import PREDICTORS, block_rows, latent_unit, linear_predictor, noise_sd
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.trace import Trace

MOST_DRAWS = 4000  # a longer trace is thinned to about this many


@dataclass(frozen=True, eq=False)
class Reference:
    """Posterior means, in the outcome's latent unit.

    binary: whether the outcome is two classes.
    target, noise, cutpoints: a training sample's latent variable is about normal, with the mean `target` and
        the sd `noise`. For two classes that sd is 1, so the target is the probit of the averaged probability.
    means: of the training samples' linear predictors, with their groups known.
    signal: the part of those means that the features give.
    coefficients: of every feature that varies, with its part in the background.
    inclusion: the inclusion probabilities of those features.
    group_effects: of every level.
    variances: draws × groupings.
    """

    binary: bool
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
    n, binary, origin = len(design.samples), isinstance(design.outcome, Binary), np.zeros(0)
    probabilities, total, squares, cutpoints = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(1)
    effects, covariates = np.zeros(design.z.shape[1]), np.zeros(design.covariates.shape[1])
    variances = [np.zeros((0, len(design.groupings)))]
    for block in trace.blocks_of([name for name in PREDICTORS if name in trace.variables], block_rows(n)):
        eta, unit = linear_predictor(block, training), latent_unit(block)
        origin = origin if len(origin) else eta[0]  # so that a large mean costs the variance no digits
        total += eta.sum(axis=0)
        if binary:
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
        binary=binary,
        target=ndtri((probabilities / draws).clip(1e-12, 1 - 1e-12)) if binary else means,
        noise=1.0 if binary else float(np.sqrt(np.mean(squares / draws - (means - origin) ** 2))),
        cutpoints=cutpoints / draws,
        means=means,
        signal=signal - signal.mean(),
        coefficients=trace.mean_effects(),
        inclusion=inclusion,
        group_effects=effects,
        variances=np.vstack(variances),
    )
