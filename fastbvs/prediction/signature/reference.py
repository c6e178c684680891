"""The reference model: what a projection needs to know of a posterior."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fastbvs.model.features import pieces
from fastbvs.trace.averaging import PREDICTORS, block_rows, linear_predictor, noise_sd
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.trace import Trace

MOST_DRAWS = 4000  # a longer trace is thinned to about this many


@dataclass(frozen=True, eq=False)
class Reference:
    """Posterior means, on the probit scale. The features are those that vary, in input order.

    X, centre: samples × features, centred and in single precision; and the means that were taken off.
    probabilities, probits: of the training samples, with their groups known.
    coefficients: of every feature, with its part in the background.
    group_effects: of every level.
    variances: draws × groupings.
    """

    X: np.ndarray
    centre: np.ndarray
    probabilities: np.ndarray
    probits: np.ndarray
    coefficients: np.ndarray
    group_effects: np.ndarray
    variances: np.ndarray


def centred_values(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The training values of the features that vary, less their means; and those means."""
    names, n = trace.features[trace.design.scaling.active], len(trace.design.y)
    X, centre = np.empty((n, len(names)), np.float32, order="F"), np.empty(len(names))
    for part in pieces(len(names), n // 64):
        values = trace.training_values(names[part]).to_numpy()
        centre[part] = values.mean(axis=0)
        X[:, part] = values - centre[part]
    return X, centre


def summarise(trace: Trace) -> Reference:
    """One pass through the draws."""
    trace = trace.subset(thin=max(1, sum(trace.chain_lengths) // MOST_DRAWS))
    design, active, draws = trace.design, trace.design.scaling.active, sum(trace.chain_lengths)
    (X, centre), background, n = centred_values(trace), design.background, len(design.y)
    (used,) = np.nonzero(trace.selection_counts().to_numpy()[active])
    training = NewSamples(
        samples=design.samples,
        X=X[:, used] + centre[used],
        positions=active[used],
        covariates=design.covariates,
        z=design.z.tocsr(),
        unknown=np.zeros((n, len(design.groupings))),
        scores=np.zeros((n, 0)) if background is None else background.scores,
    )
    probabilities, probits, variances = np.zeros(n), np.zeros(n), [np.zeros((0, len(design.groupings)))]
    beta, effects = np.zeros(len(trace.features) + 1), np.zeros(design.z.shape[1])
    components = np.zeros(training.scores.shape[1])
    for block in trace.blocks_of([name for name in PREDICTORS if name in trace.variables], block_rows(n)):
        eta, sd = linear_predictor(block, training), noise_sd(block)
        probabilities += ndtr(eta).sum(axis=0)
        probits += eta.sum(axis=0)
        beta += np.bincount(block["selected"].ravel() + 1, (block["beta"] / sd).ravel(), len(beta))
        if design.groupings:
            effects += (block["random_effects"] / sd).sum(axis=0)
            variances.append(block["variance"] / sd**2)
        if background is not None:
            components += (block["background_effects"] / sd).sum(axis=0)
    coefficients = beta[1:][active] + (0 if background is None else background.loadings @ components)
    return Reference(
        X=X,
        centre=centre,
        probabilities=probabilities / draws,
        probits=probits / draws,
        coefficients=coefficients / draws,
        group_effects=effects / draws,
        variances=np.vstack(variances),
    )
