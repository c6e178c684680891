"""The size of each feature's effect, on its values as they were measured."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastbvs.analysis.association.comparisons import Comparisons
from fastbvs.data import Preparation
from fastbvs.data.preprocessing.transforms import as_run
from fastbvs.model.design import Design
from fastbvs.outcomes.association import EffectMeasure, Regression


class Values(NamedTuple):
    """Samples × some features, with NaN in the studies that lack one.

    given: as the model has them.
    tamed: before they were standardised.
    measured: and before lone values were tamed.
    """

    given: np.ndarray
    tamed: np.ndarray
    measured: np.ndarray


class Measurements:
    """All the features that can be tested: those that vary, and those that only some studies measured.

    in_own_unit: False if they were standardised, and that cannot be undone.
    """

    def __init__(
        self, design: Design, read: Callable[[pd.Index], pd.DataFrame], preparation: Preparation | None
    ) -> None:
        """`read` gives samples × some of the model's features."""
        self._design, self._read = design, read
        self.shared = design.varying
        self.unshared = pd.Index([], object) if design.unshared is None else design.unshared.columns
        self.features = self.shared.append(self.unshared).rename("feature")
        self._scales = (
            None if preparation is None else preparation.standardisation(design.groups(), len(design.samples))
        )
        self.in_own_unit = self._scales is not None or not (preparation and preparation.recipe.standardize)

    def given(self, names: Sequence[str] | pd.Index) -> np.ndarray:
        names = pd.Index(names, dtype=object)
        elsewhere = names.isin(self.unshared) if len(self.unshared) else np.zeros(len(names), bool)
        if self._design.unshared is None or not elsewhere.any():
            return self._read(names).to_numpy(np.float32)
        values = np.empty((len(self._design.samples), len(names)), np.float32)
        values[:, elsewhere] = self._design.unshared[names[elsewhere]].to_numpy()
        values[:, ~elsewhere] = self._read(names[~elsewhere]).to_numpy()
        return values

    def values(self, names: pd.Index) -> Values:
        """Of features that are all shared, or all not."""
        given, columns = self.given(names), self._design.features.get_indexer(names)
        if columns[0] < 0:
            return Values(given, given, given)
        tamed = given if self._scales is None else self._scales.undo(given, columns)
        if self._design.taken_off is None:
            return Values(given, tamed, tamed)
        cells, measured = self._design.taken_off[:, columns].tocoo(), tamed.copy()
        unit = (
            1
            if self._scales is None
            else self._scales.scale[columns[cells.col], self._scales.level[cells.row]]
        )
        measured[cells.row, cells.col] += cells.data * unit
        return Values(given, tamed, measured)


class Effects:
    """One estimator, for all the studies together and for each by itself."""

    def __init__(self, rows: Comparisons) -> None:
        self._rows, outcome = rows, rows.outcome
        self._line = Regression(outcome.values, rows.stratum, rows.covariates)
        residual = outcome.null_fit(rows.stratum, rows.covariates[:, :0]).residual
        telling = (np.bincount(rows.stratum, residual**2) > 1e-12)[rows.stratum]
        studies = [np.flatnonzero(telling & (rows.study == study)) for study in range(len(rows.studies))]
        self._studies = [(at, self._measure(at)) for at in studies]
        several = sum(len(at) > 0 for at in studies) > 1
        self._overall = (np.flatnonzero(telling), self._measure(np.flatnonzero(telling))) if several else None

    def _measure(self, at: np.ndarray) -> EffectMeasure | None:
        if not len(at):
            return None
        part = self._rows.take(at)
        return part.outcome.effect(part.outcome, part.stratum, part.covariates)

    def of(self, measured: np.ndarray) -> dict[str, np.ndarray]:
        """Of rows × features. An estimate's three parts are along the first axis, and the features along the
        last."""
        x = self._rows.standardised(measured)

        def estimate(at: np.ndarray, measure: EffectMeasure | None) -> np.ndarray:
            return (
                np.full((3, x.shape[1]), np.nan)
                if measure is None
                else np.array(measure.estimate(x[as_run(at)]))
            )

        by_study = np.stack([estimate(*study) for study in self._studies], axis=1)
        return {
            "by_study": by_study,
            "overall": estimate(*self._overall) if self._overall else np.fmax.reduce(by_study, axis=1),
            "log_fold_change": self._line.slopes(measured - measured[0]),
            "mean": measured.mean(axis=0, dtype=float),
        }
