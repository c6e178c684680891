"""How often features are selected together, and how often any one of a set is."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.phrases import listing
from fastbvs.trace.trace import Trace

MOST_CLUSTERED = 1000  # features
MOST_PAIRED = 2000
LEAST_PIP = 0.002  # of a cluster's member
IDENTICAL = 1 - 1e-6  # a correlation that single precision cannot tell from 1
STAND_IN = 2.0  # the least ratio of a stand-in's PIP when the set is out to its PIP when the set is in


def entries(trace: Trace, codes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each block's number of draws, and the draw and the code of every selected feature that has one.

    codes[j] is feature j's, or −1 for a feature to pass over.
    """
    codes = np.append(codes, -1)
    for block in trace.blocks("selected"):
        (filled,) = np.nonzero(block.ravel() >= 0)  # at a variable size most slots are empty
        held = codes[block.ravel()[filled]]
        (wanted,) = np.nonzero(held >= 0)
        yield len(block), filled[wanted] // block.shape[1], held[wanted]


def draw_bits(trace: Trace, codes: np.ndarray, count: int) -> tuple[np.ndarray, int]:
    """For each of `count` candidates a row of bits, one for each draw that holds it. And the draws."""
    draws = sum(trace.chain_lengths)
    bits, start = np.zeros((count, 8 * -(-draws // 64)), np.uint8), 0
    for length, rows, held in entries(trace, codes):
        rows = rows + start
        np.bitwise_or.at(bits.ravel(), held * bits.shape[1] + rows // 8, (1 << rows % 8).astype(np.uint8))
        start += length
    return bits.view(np.uint64), draws


def ones(bits: np.ndarray) -> np.ndarray:
    """The number of draws in each row of bits."""
    return np.bitwise_count(bits).sum(axis=-1, dtype=np.int64)


def correlations(trace: Trace, features: Sequence[str]) -> np.ndarray:
    """The absolute values of `signed_correlations`."""
    return np.abs(signed_correlations(trace, features))


def signed_correlations(trace: Trace, features: Sequence[str]) -> np.ndarray:
    """Within the levels of the first grouping, so that a batch shift does not count.

    Levels of under five samples on average leave too little variation, and are ignored. So they are for a
    feature that varies only between them.
    """
    values, labels = trace.training_values(features), trace.design.groups()
    centred = (values - values.mean()).to_numpy()
    if labels is not None and 5 * labels.iloc[:, 0].nunique() <= len(values):
        within = (values - values.groupby(labels.iloc[:, 0].to_numpy()).transform("mean")).to_numpy()
        varies = np.linalg.norm(within, axis=0) > 1e-5 * np.linalg.norm(centred, axis=0)
        centred = np.where(varies, within, centred)
    centred = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    result = np.clip(centred.T @ centred, -1, 1)
    np.fill_diagonal(result, 1)
    return result


def any_of(trace: Trace, sets: np.ndarray) -> np.ndarray:
    """For each set, the share of draws that hold any of its features. sets[j] is j's set, or −1."""
    counts = np.zeros(sets.max() + 1)
    for _, rows, held in entries(trace, sets) if len(counts) else ():
        pairs = np.sort(rows * len(counts) + held)
        counts += np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] % len(counts), minlength=len(counts))
    return counts / max(sum(trace.chain_lengths), 1)


def _set_table(trace: Trace, sets: np.ndarray) -> pd.DataFrame:
    """Each set's joint probability, and its features, best first."""
    pip = trace.inclusion_probabilities().fillna(0)
    members: list[list[str]] = [[] for _ in range(sets.max() + 1)]
    order = np.argsort(-pip.to_numpy(), kind="stable")
    for name, owner in zip(pip.index[order].tolist(), sets[order].tolist(), strict=True):
        if owner >= 0:
            members[owner].append(name)
    best = pip[[features[0] for features in members]].to_numpy()
    return pd.DataFrame({"pip": any_of(trace, sets), "best_pip": best, "features": members})


def gene_names(trace: Trace, genes: Mapping[str, str] | pd.Series) -> pd.Series:
    """The gene of every feature. A feature without a gene stands for itself."""
    names = pd.Series(genes, dtype=object).rename(index=str).reindex(trace.features)
    if names.isna().all():
        raise InputError(
            f"The annotation names none of the trace's features, such as {listing(trace.features[:3])}. "
            "Give the table of their platform."
        )
    return names.where(names.notna() & (names != ""), trace.features.to_series())


def gene_probabilities(trace: Trace, genes: Mapping[str, str] | pd.Series) -> pd.DataFrame:
    """For each gene, best first, the probability that at least one of its features is selected.

    `genes` maps features to genes. A feature without a gene stands for itself.
    """
    sets, labels = pd.factorize(gene_names(trace, genes))
    table = _set_table(trace, sets).set_axis(pd.Index(labels, name="gene"))
    return table.sort_values("pip", ascending=False, kind="stable")


def correlated_clusters(trace: Trace, correlation: float = 0.7) -> pd.DataFrame:
    """Sets of features that carry one signal, with the probability that at least one of them is selected.

    Every two features of a cluster correlate by at least `correlation`, in either direction. Correlations
    are taken within the levels of the first grouping, so that a batch shift does not count.
    """
    correlation = number("correlation", correlation, below=1)
    pip = trace.inclusion_probabilities()
    names, sets = pip[pip >= LEAST_PIP].nlargest(MOST_CLUSTERED).index, np.full(len(pip), -1)
    if len(names) > 1:
        distance = squareform(1 - correlations(trace, names), checks=False)
        cluster = fcluster(linkage(distance, "complete"), 1 - correlation, "distance")
        shared = np.bincount(cluster)[cluster] > 1
        sets[trace.features.get_indexer(names[shared])] = pd.factorize(cluster[shared])[0]
    return _set_table(trace, sets).sort_values("pip", ascending=False, kind="stable", ignore_index=True)


def co_selection(trace: Trace, features: Sequence[str] | int = 20) -> pd.DataFrame:
    """The share of draws that hold both of two features, for these features or this many of the best.

    The diagonal holds the PIPs. Two features that stand in for each other fall below the product of theirs.
    """
    if isinstance(features, int | np.integer):
        features = trace.select(top=whole_number("features", features, 1))
    names = pd.Index(features, dtype=object, name="feature").unique()
    if len(names) > MOST_PAIRED:
        raise InputError(f"Co-selection takes at most {MOST_PAIRED} features, not {len(names)}; give fewer.")
    if (absent := names.difference(trace.features)).size:
        raise InputError(f"The trace has no feature {listing(absent)}.")
    total = np.zeros((len(names), len(names)))
    for length, rows, places in entries(trace, names.get_indexer(trace.features)):
        held = sparse.csr_array((np.ones(len(rows)), (rows, places)), shape=(length, len(names)))
        total += (held.T @ held).toarray()
    return pd.DataFrame(total / max(sum(trace.chain_lengths), 1), names, names.rename(None))
