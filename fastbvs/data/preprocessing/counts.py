"""Read counts to log counts per million, as edgeR's `calcNormFactors` and `cpm(log=TRUE)` give them.

Library sizes are corrected by the trimmed mean of M values (TMM; Robinson and Oshlack 2010, Genome Biology
11:R25). Every sample, new ones too, is compared with one training sample, so none depends on its companions.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.transforms import each_sample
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
            f"No gene has {MIN_COUNT} reads in enough samples. If these are not counts, leave out "
            "`counts=True`."
        )
    return kept


def learn_library(counts: np.ndarray, genes: list[str], samples: pd.Index) -> Library:
    """Also takes the counts to log CPM, in place.

    The reference is the sample whose upper quartile is nearest the mean of them.
    """
    totals = _totals(counts, samples)
    quartiles = np.array([np.quantile(row[~np.isnan(row)], 0.75) for row in each_sample(counts)]) / totals
    if np.median(quartiles) > 0:
        chosen = np.abs(quartiles - quartiles.mean()).argmin()
    else:
        chosen = np.nansum(np.sqrt(counts), axis=1).argmax()
    reference = np.nan_to_num(counts[chosen])
    factors = np.array([_tmm(row, reference, reference.sum()) for row in each_sample(counts)])
    mean_factor = float(np.exp(np.log(factors).mean()))
    sizes = totals * factors / mean_factor
    library = Library(genes, reference, mean_factor, float(sizes.mean()))
    _log_cpm(counts, sizes, library)
    return library


def with_typical_reference(library: Library, genes: list[str], log_cpm: np.ndarray) -> Library:
    """The same normalisation, against the training samples' mean `log_cpm` of some genes in place of one
    sample's counts. TMM passes over the other genes."""
    reference = np.zeros(len(library.genes))
    counts = 2**log_cpm * (library.mean_size + 2 * PRIOR_COUNT) / 1e6 - PRIOR_COUNT
    reference[pd.Index(library.genes).get_indexer(genes)] = counts.clip(0).round(1)
    return Library(library.genes, reference, float(reference.sum() / library.mean_size), library.mean_size)


def take_log_cpm(counts: np.ndarray, samples: pd.Index, library: Library, present: Any = slice(None)) -> None:
    """In place. The columns are the library's genes at `present`."""
    reference, whole, totals = library.reference[present], library.reference.sum(), _totals(counts, samples)
    factors = np.array([_tmm(row, reference, whole) for row in each_sample(counts)])
    _log_cpm(counts, totals * factors / library.mean_factor, library)


def _log_cpm(counts: np.ndarray, sizes: np.ndarray, library: Library) -> None:
    prior = PRIOR_COUNT * sizes / library.mean_size
    counts += prior[:, None]
    counts /= (sizes + 2 * prior)[:, None]
    counts *= 1e6
    np.log2(counts, out=counts)


def _totals(counts: np.ndarray, samples: pd.Index) -> np.ndarray:
    if (negative := (counts < 0).any(axis=1)).any():
        raise InputError(
            f"Sample {str(samples[negative.argmax()])!r} has negative values, so they are not read counts. "
            "`counts=True`, and a model trained with it, need the raw counts."
        )
    totals = np.array([np.nansum(row) for row in each_sample(counts)])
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
    """Which values are not trimmed. Ties share their mean rank, and so stay or go together."""
    if not len(values):
        return np.zeros(0, dtype=bool)
    ordered, cut = np.sort(values), math.floor(len(values) * trim)
    low, high = edges = ordered[[cut, -cut - 1]]
    ranks = (np.searchsorted(ordered, edges) + 1 + np.searchsorted(ordered, edges, "right")) / 2
    above = values >= low if ranks[0] >= cut + 1 else values > low
    return above & (values <= high if ranks[1] <= len(values) - cut else values < high)
