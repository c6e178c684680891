"""The training samples' values under the steps of a recipe that take one feature at a time.

The table is never changed or copied whole. Each reading of a piece repeats the steps, which costs less than
fresh memory for all of it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np

from fastbvs.data.preprocessing import transforms
from fastbvs.data.preprocessing.groups import EVERYONE, Profile, side_by_side
from fastbvs.lone_values import Replacements
from fastbvs.threads import in_order, long_pieces

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class TrainingValues:
    """The `rows` and `columns` of `table`, after those of the further steps that are given.

    log_offset: of the logarithm.
    replaced: lone values, by their places among the rows and columns.
    level, steps: each sample's group, and a `Profile` whose arrays are features × groups.
    """

    table: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    log_offset: float | None = None
    replaced: Replacements | None = None
    level: np.ndarray | None = None
    steps: Profile = field(default_factory=dict)

    @classmethod
    def of(cls, table: np.ndarray, rows: np.ndarray | None = None) -> Self:
        return cls(table, np.arange(len(table)) if rows is None else rows, np.arange(table.shape[1]))

    def read(self, part: slice) -> np.ndarray:
        """Some features, as the rows of a new array."""
        some, run = self.table.T[transforms.as_run(self.columns[part])], transforms.as_run(self.rows)
        values = some[:, run].copy() if isinstance(run, slice) else some.take(run, axis=1)
        values = values.astype(float, copy=False)
        if self.log_offset is not None:
            transforms.take_log2(values, self.log_offset)
        if self.replaced is not None:
            start, stop, _ = part.indices(len(self.columns))
            features, samples, new = self.replaced
            here = slice(*features.searchsorted([start, stop]))
            values[features[here] - start, samples[here]] = new[here]
        if self.level is not None and "median" in self.steps:
            features, samples = np.nonzero(np.isnan(values))
            values[features, samples] = self.steps["median"][part][features, self.level[samples]]
        if self.level is not None and "centre" in self.steps:
            transforms.standardise(
                values.T, self.level, self.steps["centre"][part], self.steps["scale"][part]
            )
        return values

    def in_pieces(self, work: Callable[[np.ndarray, int], Found]) -> list[Found]:
        """`work` gets samples × some features, which it may change, and the place of the first of those."""
        parts = long_pieces(len(self.columns), len(self.rows))
        return list(in_order(lambda part: work(self.read(part).T, part.start), parts))

    def by_feature(self, work: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What `work` finds in samples × features, with the features along the last axis."""
        return np.concatenate(self.in_pieces(lambda values, _: work(values)), axis=-1)

    def only(self, kept: np.ndarray) -> Self:
        """The features of a mask."""
        replaced = self.replaced
        if replaced is not None:
            features, samples, new = (array[kept[replaced.features]] for array in replaced)
            replaced = Replacements(np.cumsum(kept)[features] - 1, samples, new)
        steps = {key: array[kept] for key, array in self.steps.items()}
        return replace(self, columns=self.columns[kept], replaced=replaced, steps=steps)

    def with_steps(
        self, keys: list[str], profiles: dict[str, Profile], by_group: dict[str, np.ndarray]
    ) -> Self:
        """Also imputed or standardised, by these parts of each group's profile."""
        groups = [(rows, profiles[label] or profiles[EVERYONE]) for label, rows in by_group.items()]
        level, steps = side_by_side(groups, keys)
        return replace(self, level=level, steps=self.steps | steps)
