"""How often features are selected together, how often any one of a set is, and the most visited models."""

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
TRACKED = 2**17  # models, so that the most visited are found without holding every distinct one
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
    absent = names.difference(trace.features)
    if absent.size:
        raise InputError(f"The trace has no feature {listing(absent)}.")
    total = np.zeros((len(names), len(names)))
    for length, rows, places in entries(trace, names.get_indexer(trace.features)):
        held = sparse.csr_array((np.ones(len(rows)), (rows, places)), shape=(length, len(names)))
        total += (held.T @ held).toarray()
    return pd.DataFrame(total / max(sum(trace.chain_lengths), 1), names, names.rename(None))


def _keyed(trace: Trace) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of draws with a 64-bit key for each: the sum of a random word for each of its features."""
    words = np.random.default_rng(0).integers(2**64, size=len(trace.features) + 1, dtype=np.uint64)
    return ((block, words[block].sum(axis=1)) for block in trace.blocks("selected"))


def _frequent_keys(trace: Trace) -> np.ndarray:
    """Misra and Gries's summary: sorted keys that include every model with over 1 / TRACKED of the draws."""
    keys = np.zeros(0, np.uint64)
    counts: np.ndarray = np.zeros(0)
    for _, new in _keyed(trace):
        keys, inverse = np.unique(np.concatenate([keys, new]), return_inverse=True)
        counts = np.bincount(inverse, np.concatenate([counts, np.ones(len(new))]))
        if len(keys) > TRACKED:
            order = np.argpartition(-counts, TRACKED)
            keys, counts = keys[order[:TRACKED]], counts[order[:TRACKED]] - counts[order[TRACKED]]
    return np.sort(keys)


def top_models(trace: Trace, count: int = 10) -> pd.DataFrame:
    """The `count` subsets that most draws hold, with their exact counts.

    A subset can be missed only if it has fewer than 1 in 131072 of the draws.
    """
    count, keys, draws = whole_number("count", count, 1), _frequent_keys(trace), 0
    visits = np.zeros(len(keys), np.int64)
    for _, seen in _keyed(trace):
        places = np.minimum(np.searchsorted(keys, seen), len(keys) - 1)
        visits += np.bincount(places[keys[places] == seen], minlength=len(keys))
        draws += len(seen)
    best = np.argsort(-visits, kind="stable")[:count]
    found: dict[int, list[str]] = {}
    for block, seen in _keyed(trace):
        distinct, first = np.unique(seen, return_index=True)
        for row in first[np.isin(distinct, keys[best])]:
            found[int(seen[row])] = trace.features[block[row][block[row] >= 0]].tolist()
        if len(found) == len(best):
            break
    features = [found[int(key)] for key in keys[best]]
    return pd.DataFrame(
        {"count": visits[best], "probability": visits[best] / max(draws, 1), "features": features}
    )
