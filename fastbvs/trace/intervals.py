"""Posterior means and credible intervals of the variables that have few entries."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastbvs.trace.slices import ChainSlice

MOST_DRAWS = 2**17  # for the quantiles; a longer trace is thinned to about this many
COLUMNS = ["mean", "sd", "lower", "upper"]


def describe(strands: Sequence[ChainSlice], name: str, labels: pd.Index) -> pd.DataFrame:
    """For each entry of a variable, its mean, its standard deviation and its central 95% interval."""
    draws = sum(len(strand.draws) for strand in strands)
    if not draws or not len(labels):
        return pd.DataFrame(np.nan, labels, COLUMNS)
    total, kept, thin = np.zeros(len(labels)), [], -(-draws // MOST_DRAWS)
    for block in (block.reshape(-1, len(labels)) for strand in strands for block in strand.read(name)):
        total += block.sum(axis=0)
        kept.append(block[::thin].copy())
    values = np.concatenate(kept)
    columns = total / draws, values.std(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), labels)
