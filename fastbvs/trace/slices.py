"""Slices of chains as streams of blocks, and the sums that are taken over them in bounded memory."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.trace.source import Source

COMPILED_ABOVE = 2 * 10**7  # entries; for fewer, NumPy is done before Numba has loaded

QUANTILE_DRAWS = 2**17  # a longer trace is thinned to about this many for its quantiles
_SUMMARIES = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class ChainSlice:
    """Some draws of one chain of one run."""

    source: Source
    chain: int
    draws: range

    def read(self, name: str) -> Iterator[np.ndarray]:
        return self.source.read(name, self.chain, self.draws)


def count_selections(slices: Sequence[ChainSlice]) -> np.ndarray:
    """In how many draws each feature is selected."""
    source = slices[0].source
    counts = np.zeros(len(source.design.features) + 1, np.int64)
    blocks = (block.ravel() for part in slices for block in part.read("selected"))
    if sum(len(part.draws) for part in slices) * source.header.model.capacity < COMPILED_ABOVE:
        for block in blocks:
            counts[:-1] += np.bincount(block + 1, minlength=len(counts))[1:]
        return counts[:-1]
    from fastbvs.kernels.selection_counts import add_counts

    with ThreadPoolExecutor(1) as pool:  # count one block while the next is read
        waiting: deque[Future[None]] = deque()
        for block in blocks:
            waiting.append(pool.submit(add_counts, block, counts))
            if len(waiting) > 3:
                waiting.popleft().result()
        for future in waiting:
            future.result()
    return counts[:-1]


def in_step(part: ChainSlice, names: Sequence[str], rows: int) -> Iterator[dict[str, np.ndarray]]:
    """Several variables of the same draws, `rows` draws at a time."""
    for start in range(0, len(part.draws), rows):
        some = ChainSlice(part.source, part.chain, part.draws[start : start + rows])
        yield {name: np.concatenate(list(some.read(name))) for name in names}


def whole_draws(slices: Sequence[ChainSlice], name: str) -> np.ndarray:
    return np.stack([np.concatenate(list(part.read(name))) for part in slices])


def mean_coefficients(slices: Sequence[ChainSlice], counts: np.ndarray) -> np.ndarray:
    """Each feature's mean coefficient over the draws that select it; NaN if none does."""
    total = np.zeros(len(counts))
    for part in slices:
        for block in in_step(part, ("selected", "beta"), 2**14):
            filled = block["selected"] >= 0  # at a variable size most slots are empty
            total += np.bincount(block["selected"][filled], block["beta"][filled], len(total))
    return np.divide(total, counts, out=np.full(len(counts), np.nan), where=counts > 0)


def describe(strands: Sequence[ChainSlice], name: str, labels: pd.Index) -> pd.DataFrame:
    """For each entry of a variable, its mean, its standard deviation and its central 95% interval."""
    draws = sum(len(strand.draws) for strand in strands)
    if not draws or not len(labels):
        return pd.DataFrame(np.nan, labels, _SUMMARIES)
    total, kept, thin = np.zeros(len(labels)), [], -(-draws // QUANTILE_DRAWS)
    for block in (block.reshape(-1, len(labels)) for strand in strands for block in strand.read(name)):
        total += block.sum(axis=0)
        kept.append(block[::thin].copy())
    values = np.concatenate(kept)
    columns = total / draws, values.std(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)
    return pd.DataFrame(dict(zip(_SUMMARIES, columns, strict=True)), labels)
