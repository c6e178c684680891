"""The design Z of the random effects: one block of columns for each grouping."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.errors import InputError, note
from fastbvs.model.inputs import read_groupings
from fastbvs.tables import as_pandas, read_labels, require_complete


@dataclass(frozen=True)
class Grouping:
    """Random effects that share a variance: the levels of a label, or the columns of a `direct` matrix."""

    name: str
    levels: list[str]
    direct: bool = False


def read_random_design(design: Any, samples: pd.Index) -> dict[str, tuple[list[str], sparse.csc_array]]:
    """The column names and values of each matrix in `design`, which is one matrix or a mapping of them."""
    if design is None:
        return {}
    blocks = {}
    for name, matrix in (design if isinstance(design, Mapping) else {"Z": design}).items():
        what, names = f"The random design {name!r}", None
        if isinstance(matrix := as_pandas(matrix), pd.Series | pd.DataFrame):
            read_labels(pd.Series(0, matrix.index), what, samples)
            names = [str(column) for column in pd.DataFrame(matrix).columns]
        try:
            values = matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float)
            values = sparse.csc_array(values.reshape(-1, 1) if values.ndim == 1 else values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{what} is not a matrix of numbers; give samples × effects.") from None
        if values.shape[0] != len(samples) or values.shape[1] == 0:
            raise InputError(
                f"{what} has the shape {values.shape}; give one row for each of {len(samples)} samples."
            )
        if (wrong := values.indices[~np.isfinite(values.data)]).size:
            raise InputError(f"{what} is missing or infinite for sample {samples[wrong[0]]!r}; fill it in.")
        names = names or [f"z{j}" for j in range(values.shape[1])]
        if len(set(names)) < len(names):
            raise InputError(f"{what} has columns of the same name; give each its own name.")
        blocks[str(name)] = names, values
    return blocks


def indicators(labels: pd.Series, levels: list[str]) -> sparse.csc_array:
    """Samples × levels, with a row of zeros for a label that is not among them."""
    codes = pd.Index(levels, dtype=object).get_indexer(labels)
    (rows,) = np.nonzero(codes >= 0)
    return sparse.csc_array((np.ones(len(rows)), (rows, codes[rows])), shape=(len(labels), len(levels)))


def build_groupings(
    groups: Any, design: Any, samples: pd.Index, taken: np.ndarray
) -> tuple[list[Grouping], sparse.csc_array]:
    """The groupings of the samples at `taken`, and Z with their blocks side by side."""
    groupings, blocks = [], [sparse.csc_array((len(taken), 0))]
    for name, given in read_groupings(groups, samples).items():
        require_complete(given, f"The grouping {name!r}")
        labels = given.iloc[taken]
        levels = sorted(set(labels))
        if len(levels) == 1:
            note(f"The grouping {name!r} has the single level {levels[0]!r}, and so is a random intercept.")
        groupings.append(Grouping(name, levels))
        blocks.append(indicators(labels, levels))
    for name, (levels, values) in read_random_design(design, samples).items():
        if any(grouping.name == name for grouping in groupings):
            raise InputError(f"A grouping and a random design are both called {name!r}; rename one.")
        groupings.append(Grouping(name, levels, direct=True))
        blocks.append(values[taken])
    z = sparse.hstack(blocks, format="csc")
    z.sum_duplicates()
    return groupings, z
