"""Predictions averaged over the posterior."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from fastbvs.trace.new_samples import NewSamples
from fastbvs.trace.strands import Strand, in_step


def average_probabilities(strands: Sequence[Strand], new: NewSamples) -> np.ndarray:
    """The mean over draws of Φ(η / √(1 + the variances of the unknown effects))."""
    source, count = strands[0].source, len(new.X)
    wanted = ("selected", "beta", "intercept", "covariate_effects", "random_effects", "variance")
    names = [name for name in wanted if name in source.variables]
    place = np.zeros(len(source.design.features) + 1, np.int64)  # the padding has a coefficient of 0
    place[new.positions] = np.arange(1, len(new.positions) + 1)
    values, total = np.ascontiguousarray(np.vstack([np.zeros(count), new.X.T])), np.zeros(count)
    for strand in strands:
        for block in in_step(strand, names, max(16, min(4096, 2**21 // max(count, 1)))):
            draws, width = block["selected"].shape
            entries = block["beta"].ravel(), place[block["selected"].ravel()], np.arange(draws + 1) * width
            eta = sparse.csr_array(entries, shape=(draws, len(values))) @ values
            if "intercept" in block:
                eta += block["intercept"][:, None]
            if "covariate_effects" in block:
                eta += block["covariate_effects"] @ new.covariates.T
            if "random_effects" in block:
                eta += (new.z @ block["random_effects"].T).T
                eta /= np.sqrt(1 + block["variance"] @ new.unknown.T)
            total += ndtr(eta).sum(axis=0)
    return total / sum(len(strand.draws) for strand in strands)
