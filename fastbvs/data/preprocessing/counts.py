"""Read counts to log counts per million, as edgeR's `calcNormFactors` and `cpm(log=TRUE)` give them.

Library sizes are corrected by the trimmed mean of M values (TMM; Robinson and Oshlack 2010, Genome Biology
11:R25). Every sample, new ones too, is compared with one training sample, so none depends on its companions.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError

MIN_COUNT = 10  # reads, in a library of the median size; the default of edgeR's filterByExpr
MIN_SHARE = 0.1  # of the samples: low, so that a gene that only the smaller class expresses is kept
PRIOR_COUNT = 2  # in a library of the mean size; edgeR's default
TRIM_RATIO, TRIM_LEVEL = 0.3, 0.05  # from either end, as in the paper


@dataclass(frozen=True, eq=False)
class Library:
    """What the training counts fix.

    genes: those that are expressed, over which a library is summed.
    reference: their counts in the sample that every other is compared with.
    mean_factor: the geometric mean of the training samples' factors, by which every factor is divided.
    mean_size: the mean corrected size of the training libraries.
    """

    genes: list[str]
    reference: np.ndarray
    mean_factor: float = 1.0
    mean_size: float = 1.0


def expressed(counts: np.ndarray, samples: pd.Index) -> np.ndarray:
    """Which genes have enough reads in enough samples."""
    sizes = _totals(counts, samples)
    enough = counts >= (MIN_COUNT * sizes / np.median(sizes))[:, None]
    kept = enough.sum(axis=0) >= min(len(counts), max(2, math.ceil(round(MIN_SHARE * len(counts), 9))))
    if not kept.any():
        raise InputError(
            f"No gene has {MIN_COUNT} reads in enough samples. If these are not counts, leave out --counts."
        )
    return kept


def learn_library(counts: np.ndarray, genes: list[str], samples: pd.Index) -> Library:
    """The reference is the sample whose upper quartile is nearest the mean of them."""
    quartiles = np.array([np.nanquantile(row, 0.75) for row in counts]) / _totals(counts, samples)
    if np.median(quartiles) > 0:
        chosen = np.abs(quartiles - quartiles.mean()).argmin()
    else:
        chosen = np.nansum(np.sqrt(counts), axis=1).argmax()
    library = Library(genes, np.nan_to_num(counts[chosen]))
    factors = np.array([_tmm(row, library.reference, library.reference.sum()) for row in counts])
    mean_factor = float(np.exp(np.log(factors).mean()))
    sizes = _totals(counts, samples) * factors / mean_factor
    return replace(library, mean_factor=mean_factor, mean_size=float(sizes.mean()))


def take_log_cpm(counts: np.ndarray, samples: pd.Index, library: Library, present: Any = slice(None)) -> None:
    """In place. The columns are the library's genes at `present`."""
    reference, whole = library.reference[present], library.reference.sum()
    for row, total in zip(counts, _totals(counts, samples), strict=True):
        size = total * _tmm(row, reference, whole) / library.mean_factor
        prior = PRIOR_COUNT * size / library.mean_size
        row[:] = np.log2((row + prior) / (size + 2 * prior) * 1e6)


def _totals(counts: np.ndarray, samples: pd.Index) -> np.ndarray:
    if (negative := (counts < 0).any(axis=1)).any():
        raise InputError(
            f"Sample {str(samples[negative.argmax()])!r} has negative values, so they are not read counts. "
            "--counts, and a model trained with it, need the raw counts."
        )
    totals = np.array([np.nansum(row) for row in counts])
    if not totals.all():
        raise InputError(f"Sample {str(samples[totals.argmin()])!r} has no reads. Remove it.")
    return totals


def _tmm(counts: np.ndarray, reference: np.ndarray, reference_size: float) -> float:
    """The factor by which the library's size misleads: the weighted, trimmed mean ratio to the reference."""
    size, both = np.nansum(counts), (counts > 0) & (reference > 0)
    counts, reference = counts[both], reference[both]
    own, other = counts / size, reference / reference_size
    ratio, level = np.log2(own / other), (np.log2(own) + np.log2(other)) / 2
    variance = (size - counts) / size / counts + (reference_size - reference) / reference_size / reference
    kept = _middle(ratio, TRIM_RATIO) & _middle(level, TRIM_LEVEL) & (variance > 0)
    return float(2 ** np.average(ratio[kept], weights=1 / variance[kept])) if kept.any() else 1.0


def _middle(values: np.ndarray, trim: float) -> np.ndarray:
    ranks, cut = pd.Series(values).rank().to_numpy(), math.floor(len(values) * trim)
    return (ranks >= cut + 1) & (ranks <= len(values) - cut)
