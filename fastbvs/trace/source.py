"""What a run's storage offers to its readers, the storage that lives in memory, and slices of its chains."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np
import pandas as pd

from fastbvs.diagnostics.rivals import Mode
from fastbvs.model.design import Design
from fastbvs.model.encoding import decode, encode
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Sampler
from fastbvs.trace.layout import VARIABLES

Variables = dict[str, np.ndarray]  # by name, with draws along the first axis
COMPILED_ABOVE = 2 * 10**7  # entries; for fewer, NumPy is done before Numba has loaded

QUANTILE_DRAWS = 2**17  # a longer trace is thinned to about this many for its quantiles
_SUMMARIES = ["mean", "sd", "lower", "upper"]


@dataclass(frozen=True)
class Header:
    """The settings and provenance of a run.

    draws: for each chain, or None to stop at the sampler's precision.
    first_check: the draws for each chain at which that precision is first checked.
    modes: the separate modes that the search before burn-in found, best first; empty if there are none.
    """

    model: Model
    sampler: Sampler
    seed: int
    chains: int
    burn_in: int
    draws: int | None
    first_check: int
    fingerprint: str
    created: str
    versions: dict[str, str]
    modes: list[Mode] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        return {item.name: encode(getattr(self, item.name)) for item in fields(self)}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Header":
        return cls(**{name: decode(value) for name, value in stored.items()})


class Source(Protocol):
    """One run."""

    name: str
    header: Header
    design: Design
    finished: bool

    @property
    def lengths(self) -> list[int]:
        """The number of draws in each chain."""

    @property
    def variables(self) -> list[str]: ...

    @property
    def preparation(self) -> dict[str, Any] | None:
        """The stored `Preparation`, if the run began from files."""

    def read(self, name: str, chain: int, draws: range) -> Iterator[np.ndarray]:
        """Some draws of one variable, in at least one block of bounded size."""

    def columns(self, rows: np.ndarray) -> np.ndarray:
        """Some unit columns of X, by their rising positions among the active features."""


def training_values(source: Source, rows: np.ndarray) -> np.ndarray:
    """Samples × some of the active features, by their positions among those, on the input's scale."""
    (distinct, order), scaling = np.unique(rows, return_inverse=True), source.design.scaling
    columns = source.columns(distinct)[order] if len(rows) else np.zeros((0, len(source.design.y)))
    return columns.T * scaling.length[rows] + scaling.centre[rows]


@dataclass(eq=False)
class MemoryStore:
    """A run that is kept in memory. `example` holds each variable with no draws."""

    header: Header
    design: Design
    unit_columns: np.ndarray
    example: Variables
    preparation: dict[str, Any] | None
    name: str = "the run in memory"
    finished: bool = False
    blocks: dict[int, list[Variables]] = field(default_factory=dict)

    @property
    def lengths(self) -> list[int]:
        chains = (self.blocks.get(chain, []) for chain in range(self.header.chains))
        return [sum(len(block["selected"]) for block in blocks) for blocks in chains]

    @property
    def variables(self) -> list[str]:
        return [name for name in VARIABLES if name in self.example]

    def append(self, chain: int, block: Variables) -> None:
        self.blocks.setdefault(chain, []).append(block)

    def commit(self, checkpoints: list[dict[str, np.ndarray]], finished: bool = False) -> None:
        self.finished = finished

    def read(self, name: str, chain: int, draws: range) -> Iterator[np.ndarray]:
        yield self.example[name]
        start = 0
        for block in self.blocks.get(chain, []):
            first = draws.start - start
            yield block[name][max(first, first % draws.step) : max(draws.stop - start, 0) : draws.step]
            start += len(block[name])

    def columns(self, rows: np.ndarray) -> np.ndarray:
        return self.unit_columns[rows, : len(self.design.y)]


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


def describe(slices: Sequence[ChainSlice], name: str, labels: pd.Index) -> pd.DataFrame:
    """For each entry of a variable, its mean, its standard deviation and its central 95% interval."""
    draws = sum(len(chain_slice.draws) for chain_slice in slices)
    if not draws or not len(labels):
        return pd.DataFrame(np.nan, labels, _SUMMARIES)
    total, kept, thin = np.zeros(len(labels)), [], -(-draws // QUANTILE_DRAWS)
    for block in (
        block.reshape(-1, len(labels)) for chain_slice in slices for block in chain_slice.read(name)
    ):
        total += block.sum(axis=0)
        kept.append(block[::thin].copy())
    values = np.concatenate(kept)
    columns = total / draws, values.std(axis=0), *np.quantile(values, [0.025, 0.975], axis=0)
    return pd.DataFrame(dict(zip(_SUMMARIES, columns, strict=True)), labels)
