"""Predictions averaged over the posterior, and their credible intervals."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from fastbvs.model.design import Design
from fastbvs.outcomes import Forecast
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.source import ChainSlice, in_step

Block = dict[str, np.ndarray]  # some draws of several variables

PREDICTORS = (
    *("selected", "beta", "intercept", "covariate_effects", "random_effects", "variance"),
    *("background_effects", "background_variance", "sigma", "cutpoints"),
)
_BLOCK_ENTRIES = 2**18  # draws × samples at a time
_QUANTILE_ENTRIES = 2**23  # quantiles need all of a sample's draws at once, so the samples take turns


def block_rows(samples: int) -> int:
    """How many draws to take at a time."""
    return max(16, min(4096, _BLOCK_ENTRIES // max(samples, 1)))


def noise_sd(block: Block) -> np.ndarray:
    """Of each draw, as a column, in the stored coefficients' unit: √(1 − h), times σ if there is one."""
    share = 1 - block.get("background_variance", np.zeros(len(block["selected"])))
    return (np.sqrt(share) * block.get("sigma", 1.0))[:, None]


def latent_unit(block: Block) -> np.ndarray:
    """What the stored coefficients are divided by. Classes are predicted on the probit scale, where the noise
    has an sd of 1, and a measured outcome in its own unit."""
    return np.ones((len(block["sigma"]), 1)) if "sigma" in block else noise_sd(block)


def linear_predictor(block: Block, new: NewSamples) -> np.ndarray:
    """Draws × samples: α + Wδ + X_γβ + ZU + g in the latent unit, with an unknown group's effect at zero."""
    draws, width = block["selected"].shape
    # The padding of `selected` has a coefficient of 0, so any column will do for it.
    columns = np.searchsorted(new.positions, block["selected"].ravel())
    entries = block["beta"].ravel(), columns, np.arange(draws + 1) * width
    eta = np.zeros((draws, len(new.X)))
    if len(new.positions):
        beta = sparse.csr_array(entries, shape=(draws, len(new.positions)))
        used = np.unique(columns)
        eta += beta[:, used] @ new.X.T[used]
    if "intercept" in block:
        eta += block["intercept"][:, None]
    if "covariate_effects" in block:
        eta += block["covariate_effects"] @ new.covariates.T
    if "random_effects" in block:
        eta += (new.z @ block["random_effects"].T).T
    if "background_effects" in block:
        eta += block["background_effects"] @ new.scores.T
    return eta / latent_unit(block)


class _Predicted(NamedTuple):
    """Some draws, in the latent unit. `unknown` is the variance of new groups and absent features."""

    eta: np.ndarray
    unknown: np.ndarray
    noise: np.ndarray
    cutpoints: np.ndarray

    @property
    def probabilities(self) -> np.ndarray:
        return ndtr(self.eta / np.sqrt(self.noise**2 + self.unknown))


def _blocks(slices: Sequence[ChainSlice], rows: int) -> Iterator[Block]:
    names = [name for name in PREDICTORS if name in slices[0].source.variables]
    return (block for chain_slice in slices for block in in_step(chain_slice, names, rows))


def _predictors(slices: Sequence[ChainSlice], new: NewSamples) -> Iterator[_Predicted]:
    design = slices[0].source.design
    for block in _blocks(slices, block_rows(len(new.X))):
        unit, unknown = latent_unit(block), new.doubt[None] if new.doubt.any() else np.zeros((1, 1))
        if new.unknown.any():
            unknown = unknown + _new_group_variances(block, design) @ new.unknown.T
        cutpoints = block.get("cutpoints", design.outcome.first_cutpoints()) / unit
        yield _Predicted(linear_predictor(block, new), unknown, noise_sd(block) / unit, cutpoints)


def _new_group_variances(block: Block, design: Design) -> np.ndarray:
    """Draws × groupings, on the scale of the linear predictor.

    A known group's shift in the features is taken out of its background. A new group's cannot be, so it
    counts as a further unknown effect, as large as those of the known groups. Standardising removes it.
    """
    variances = block["variance"]
    if design.background is not None:
        squares = (block["background_effects"] @ design.background.offsets.T) ** 2
        variances = variances + np.add.reduceat(squares, design.bounds[:-1], axis=1) / np.diff(design.bounds)
    return variances / latent_unit(block) ** 2


def average_forecast(slices: Sequence[ChainSlice], new: NewSamples) -> Forecast:
    """The normal distribution with the mean and variance of each sample's posterior predictive one.

    What unknown effects multiply the noise's variance by is averaged as a logarithm. Few groups leave it so
    long a tail that its mean would make every interval far too wide. The exact probability of class 1 is the
    mean over draws of Φ(η / √(1 + the variances of the unknown effects)).
    """
    sums, noise, cutpoints, origin = np.zeros((3, len(new.X))), 0.0, np.zeros(1), None
    design = slices[0].source.design
    exact = None if design.outcome.cases() is None else np.zeros(len(new.X))
    for some in _predictors(slices, new):
        if exact is not None:
            exact += some.probabilities.sum(axis=0)
        if origin is None:  # so that a large mean costs the variance no digits
            origin = some.eta[0]
        centred = some.eta - origin
        sums[:2] += centred.sum(axis=0), (centred**2).sum(axis=0)
        sums[2] += np.log1p(some.unknown / some.noise**2).sum(axis=0)
        noise += float((some.noise**2).sum())
        cutpoints = cutpoints + some.cutpoints.sum(axis=0)
    draws = sum(len(chain_slice.draws) for chain_slice in slices)
    mean, square, widening = sums / draws
    variance = square - mean**2 + noise / draws * np.exp(widening)
    exact = None if exact is None else exact / draws
    level = np.sqrt(noise / draws * np.expm1(widening)) * new.unknown.any(axis=1)
    return Forecast(origin + mean, np.sqrt(variance), cutpoints / draws, design.knots, exact, level)


def mean_effects(slices: Sequence[ChainSlice]) -> np.ndarray:
    """The posterior mean coefficient of each feature that varies, with its part in the background."""
    design = slices[0].source.design
    beta, components = np.zeros(len(design.features) + 1), np.zeros(design.rank)
    for block in _blocks(slices, 4096):
        unit = latent_unit(block)
        beta += np.bincount(block["selected"].ravel() + 1, (block["beta"] / unit).ravel(), len(beta))
        if design.background is not None:
            components += (block["background_effects"] / unit).sum(axis=0)
    total = beta[1:][design.scaling.active]
    if design.background is not None:
        total += design.background.loadings @ components.astype(np.float32)
    return total / sum(len(chain_slice.draws) for chain_slice in slices)


def credible_intervals(slices: Sequence[ChainSlice], new: NewSamples, level: float) -> pd.DataFrame:
    """Each sample's mean probability and mean probit, each with its equal-tailed interval.

    An unknown group's effect is drawn from its prior, so the intervals hold what is not known of it too.
    """
    draws = sum(len(chain_slice.draws) for chain_slice in slices)
    # One stream for every sample and every call: an interval must not depend on the other samples.
    deviates = np.random.default_rng(0).standard_normal((draws, 1))
    step, parts = max(1, _QUANTILE_ENTRIES // draws), []
    for start in range(0, len(new.X), step):
        some, done = new.take(slice(start, start + step)), 0
        probits, sums = np.empty((draws, len(some.X))), np.zeros((2, len(some.X)))
        for each in _predictors(slices, some):
            rows = slice(done, done := done + len(each.eta))
            probits[rows] = each.eta + np.sqrt(each.unknown) * deviates[rows]
            sums += each.probabilities.sum(axis=0), each.eta.sum(axis=0)
        limits = np.quantile(probits, [(1 - level) / 2, (1 + level) / 2], axis=0, overwrite_input=True)
        parts.append(np.column_stack([sums[0] / draws, *ndtr(limits), sums[1] / draws, *limits]))
    columns = ["probability", "lower", "upper", "probit", "probit_lower", "probit_upper"]
    return pd.DataFrame(np.vstack(parts), new.samples, columns)
