"""What goes with the outcome and would pass for signal: a batch that nobody named, or the samples' level."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from fastbvs.data.preprocessing.scale import looks_logged
from fastbvs.data.samples.units import is_patient_like
from fastbvs.errors import doubt, is_checked, left_as_is, note
from fastbvs.io.expression import value_frame
from fastbvs.io.text.headings import BATCH
from fastbvs.io.text.labels import fold, is_unknown, letters
from fastbvs.outcomes import Outcome
from fastbvs.outcomes.association import centred
from fastbvs.outcomes.binary import polarity

_JUDGED = 500  # features
_FEWEST = 30  # features, to speak of their broad structure
_MOST_BATCHES = 200
_ONE_WAY = 0.9  # of the features; a real signal raises some genes, and lowers others
_DEEPER = 1.3  # times the reads, across two standard deviations of the outcome


def batch_columns(sheet: pd.DataFrame) -> dict[str, pd.Series]:
    """Those that are named like a study, a batch or a plate, and that put several samples together."""
    named = {name: sheet[name].map(fold) for name in sheet if BATCH.fullmatch(letters(name))}
    named = {name: cells.mask(cells.map(is_unknown), "") for name, cells in named.items()}
    most = min(_MOST_BATCHES, len(sheet) // 3)
    return {name: cells for name, cells in named.items() if 1 < cells.nunique() <= most}


@dataclass(frozen=True, eq=False)
class Confounding:
    """Samples are compared within the groups and the categories that the model allows for already."""

    raw: pd.DataFrame
    outcome: Outcome
    groups: pd.DataFrame | None
    covariates: pd.DataFrame | None

    @cached_property
    def _stratum(self) -> np.ndarray:
        columns = [] if self.groups is None else [labels for _, labels in self.groups.items()]
        columns = [labels for labels in columns if not is_patient_like(labels)]
        if self.covariates is not None:
            columns += [labels for _, labels in self.covariates.select_dtypes(exclude="number").items()]
        if not columns:
            return np.zeros(len(self.raw), np.intp)
        return pd.MultiIndex.from_arrays(columns).factorize()[0]

    @cached_property
    def _residual(self) -> np.ndarray:
        fit = self.outcome.null_fit(self._stratum, np.zeros((len(self.raw), 0)))
        return centred(fit.residual[:, None], self._stratum)

    @cached_property
    def _deviations(self) -> np.ndarray:
        """Samples × some features that vary, as z-scores within strata."""
        values = self.raw.to_numpy()[:, :: max(1, self.raw.shape[1] // _JUDGED)]
        known = ~np.isnan(values)
        if looks_logged(values[known]) is False:
            values = np.log1p(values.clip(0))
        means = np.nansum(values, axis=0) / known.sum(axis=0).clip(1)
        values = centred(np.where(known, values, means), self._stratum)
        sd = values.std(axis=0)
        return values[:, sd > 1e-9] / sd[sd > 1e-9]

    def _p_value(self, values: np.ndarray, columns: np.ndarray) -> float:
        """That `columns` explain none of the centred `values`, by an analysis of variance.

        Correlated features count as fewer, by Box's (1954) correction.
        """
        left, singular, _ = np.linalg.svd(centred(columns, self._stratum), full_matrices=False)
        basis = left[:, singular > 1e-8]
        between, within = basis.shape[1], len(values) - self._stratum.max() - 1 - basis.shape[1]
        if not between or within < 1 or not values.any():
            return 1.0
        explained = basis.T @ values
        rest = values - basis @ explained
        if (unexplained := np.sum(rest**2)) < 1e-9 * np.sum(explained**2):
            return 0.0
        features = unexplained**2 / np.sum((rest.T @ rest) ** 2)
        ratio = (np.sum(explained**2) / between) / (unexplained / within)
        return float(fdtrc(features * between, features * within, ratio))

    def check_batches(self, sheet: pd.DataFrame) -> None:
        """Refuse to leave unused a batch that goes with both the outcome and the values."""
        used = [name for table in (self.groups, self.covariates) if table is not None for name in table]
        for name, cells in batch_columns(sheet.drop(columns=used, errors="ignore")).items():
            decides = (pd.Series(self.outcome.codes()).groupby(cells.to_numpy()).nunique() == 1).all()
            if decides and _names_the_classes(cells, self.outcome):
                continue
            batches = pd.get_dummies(cells).to_numpy(float)
            if self._p_value(self._residual, batches) > 0.05 or self._deviations.shape[1] < _FEWEST:
                continue
            if self._p_value(self._deviations, batches) > 0.01:
                continue
            keywords = " and ".join(
                f'`groups="{each}"`' for each in (*(() if self.groups is None else self.groups), name)
            )
            remedy = f"Give {keywords}."
            if decides:
                remedy = "Each of its groups has a single outcome, so no analysis can tell the two apart."
            doubt(
                "batch",
                f"The column {name!r} goes with both the outcome and the values, so its differences would "
                f"pass for signal. {remedy}",
            )

    def check_level(self) -> None:
        """Refuse an outcome that goes with nearly all the features, and with all in the same way."""
        if self._deviations.shape[1] < _FEWEST:
            return
        rising = float((self._residual[:, 0] @ self._deviations > 0).mean())
        level = np.median(self._deviations, axis=1, keepdims=True)
        if max(rising, 1 - rising) >= _ONE_WAY and self._p_value(self._residual, level) < 1e-3:
            words = self.outcome.words
            doubt(
                "level",
                f"{max(rising, 1 - rising):.0%} of the features are higher "
                f"{words.higher if rising > 0.5 else words.lower}, so the samples' overall level would pass "
                "for signal. Give them all one distribution with `quantile=True`.",
            )

    def thinned(self) -> pd.DataFrame:
        """The read counts; at one depth in each stratum, if the depth goes with the outcome.

        No normalisation can hide a depth, as a shallow library has more zeros and more noise. Keeping each
        read with a probability gives just the counts of a shallower library (Gerard 2020).
        """
        counts = self.raw.to_numpy()
        sizes = np.nansum(counts, axis=1)
        if is_checked("level") or sizes.min() <= 0 or np.nanmin(counts) < 0:
            return self.raw
        depth, residual = np.log(sizes)[:, None], self._residual[:, 0]
        if self._p_value(self._residual, depth) > 1e-3:
            return self.raw
        if abs(2 * np.mean(residual * depth[:, 0]) / residual.std()) < np.log(_DEEPER):
            return self.raw
        least = pd.Series(sizes).groupby(self._stratum).transform("quantile", 0.05).to_numpy()
        kept = np.minimum(1, np.maximum(least, np.median(sizes) / 20) / sizes)
        reads = np.random.default_rng(0).binomial(
            np.nan_to_num(counts).round().astype(np.int64), kept[:, None]
        )
        note(
            "The number of reads goes with the outcome, and would pass for signal. So the deeper libraries "
            f"are thinned at random, which keeps {kept @ sizes / sizes.sum():.0%} of the reads. "
            f"{left_as_is('level')}"
        )
        return value_frame(np.where(np.isnan(counts), np.nan, reads), self.raw.index, self.raw.columns)


def _names_the_classes(cells: pd.Series, outcome: Outcome) -> bool:
    """Whether a column such as `cohort` only says who is a case and who a control."""
    classes = {fold(part) for part in "|".join(outcome.labels).split("|")}
    return any(label in classes or polarity(label) for label in set(cells) if len(label) > 1)
