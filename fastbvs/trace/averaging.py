"""Predictions averaged over the posterior, and their credible intervals."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from fastbvs.model.design import Design
from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.strands import Strand, in_step

Block = dict[str, np.ndarray]  # some draws of several variables

PREDICTORS = (
    *("selected", "beta", "intercept", "covariate_effects", "random_effects", "variance"),
    *("background_effects", "background_variance"),
)
_BLOCK_ENTRIES = 2**21  # draws × samples at a time
_QUANTILE_ENTRIES = 2**23  # quantiles need all of a sample's draws at once, so the samples take turns


def block_rows(samples: int) -> int:
    """How many draws to take at a time."""
    return max(16, min(4096, _BLOCK_ENTRIES // max(samples, 1)))


def noise_sd(block: Block) -> np.ndarray:
    """√(1 − h) of each draw, as a column. The stored coefficients are divided by it to give a probit."""
    return np.sqrt(1 - block.get("background_variance", np.zeros(len(block["selected"]))))[:, None]


def linear_predictor(block: Block, new: NewSamples) -> np.ndarray:
    """Draws × samples: (α + Wδ + X_γβ + ZU + g) / √(1 − h), with an unknown group's effect at zero."""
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
    return eta / noise_sd(block)


def _predictors(strands: Sequence[Strand], new: NewSamples) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the linear predictor, and on its scale the variance of the effects that are unknown."""
    names = [name for name in PREDICTORS if name in strands[0].source.variables]
    for strand in strands:
        for block in in_step(strand, names, block_rows(len(new.X))):
            eta, variance = linear_predictor(block, new), np.zeros((1, 1))
            if new.unknown.any():
                variance = _new_group_variances(block, strand.source.design) @ new.unknown.T
            yield eta, variance


def _new_group_variances(block: Block, design: Design) -> np.ndarray:
    """Draws × groupings, on the scale of the linear predictor.

    A known group's shift in the features is taken out of its background. A new group's cannot be, so it
    counts as a further unknown effect, as large as those of the known groups. Standardising removes it.
    """
    variances = block["variance"]
    if design.background is not None:
        squares = (block["background_effects"] @ design.background.offsets.T) ** 2
        variances = variances + np.add.reduceat(squares, design.bounds[:-1], axis=1) / np.diff(design.bounds)
    return variances / noise_sd(block) ** 2


def average_probabilities(strands: Sequence[Strand], new: NewSamples) -> np.ndarray:
    """The mean over draws of Φ(η / √(1 + the variances of the unknown effects))."""
    total = np.zeros(len(new.X))
    for eta, variance in _predictors(strands, new):
        total += ndtr(eta / np.sqrt(1 + variance)).sum(axis=0)
    return total / sum(len(strand.draws) for strand in strands)


def credible_intervals(strands: Sequence[Strand], new: NewSamples, level: float) -> pd.DataFrame:
    """Each sample's mean probability and mean probit, each with its equal-tailed interval.

    An unknown group's effect is drawn from its prior, so the intervals hold what is not known of it too.
    """
    draws = sum(len(strand.draws) for strand in strands)
    # One stream for every sample and every call: an interval must not depend on the other samples.
    deviates = np.random.default_rng(0).standard_normal((draws, 1))
    step, parts = max(1, _QUANTILE_ENTRIES // draws), []
    for start in range(0, len(new.X), step):
        some, done = new.take(slice(start, start + step)), 0
        probits, sums = np.empty((draws, len(some.X))), np.zeros((2, len(some.X)))
        for eta, variance in _predictors(strands, some):
            rows = slice(done, done := done + len(eta))
            probits[rows] = eta + np.sqrt(variance) * deviates[rows]
            sums += ndtr(eta / np.sqrt(1 + variance)).sum(axis=0), eta.sum(axis=0)
        limits = np.quantile(probits, [(1 - level) / 2, (1 + level) / 2], axis=0, overwrite_input=True)
        parts.append(np.column_stack([sums[0] / draws, *ndtr(limits), sums[1] / draws, *limits]))
    columns = ["probability", "lower", "upper", "probit", "probit_lower", "probit_upper"]
    return pd.DataFrame(np.vstack(parts), new.samples, columns)
