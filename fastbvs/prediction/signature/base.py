"""What every signature offers, whatever its outcome."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.tables import Table, as_features
from fastbvs.trace import new_samples
from fastbvs.trace.predictor import Predictor


class GeneSignature(Predictor):
    """A subclass has `features`, `references`, `substitutes`, `profile` and `width`, as `Signature` has."""

    takes_cycles = True

    @property
    def size(self: Any) -> int:
        return len(self.features)

    @property
    def inputs(self: Any) -> list[str]:
        """All the features that it can use: those that it ranks, or else its own and their stand-ins."""
        return self.profile.genes if self.profile else self.substitutes.features

    @property
    def least_inputs(self: Any) -> int:
        """A table with fewer of the `inputs` is a panel, whose genes cannot be ranked."""
        return max(self.profile.least_genes, self.size + 1) if self.profile else 0

    @property
    def reading(self: Any) -> Preparation | None:
        """A preparation that says how to read files for all the `inputs`."""
        preparation = self.substitutes.preparation
        if preparation is None or self.profile is None:
            return preparation
        return replace(preparation, features=self.profile.genes, probes=self.profile.probes)

    def _as_samples(self: Any, X: Table) -> pd.DataFrame:
        X = as_features(X)
        if isinstance(X, pd.DataFrame | pd.Series):
            return new_samples.as_samples(X, [])
        names = np.full(self.width, "", dtype=object)
        names[(self.profile or self.substitutes).columns] = self.inputs
        return new_samples.as_samples(X, names.tolist())
