"""Ordered levels: the latent variable lies between two cutpoints (Albert and Chib 1993)."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from fastbvs.errors import InputError, warn
from fastbvs.outcomes.association import HedgesG, NullFit, logistic_fit
from fastbvs.outcomes.base import Outcome, Sampled, Words, check_order, coded_as_missing, read_column
from fastbvs.outcomes.forecast import Forecast, Zone
from fastbvs.outcomes.levels import is_unassessed, natural_levels
from fastbvs.phrases import listing
from fastbvs.tables import as_text, read_labels


class Ordered(Outcome):
    """A level for each sample, such as a grade. `levels` lists them, lowest first."""

    kind: ClassVar[str] = "ordered"
    likelihood = "cutpoints"
    keyword = "ordered"
    effect = HedgesG

    def __init__(self, labels: ArrayLike, levels: Sequence[object] | None = None) -> None:
        column = read_column(labels, "The outcome")
        if isinstance(levels, str):  # as on the command line
            levels = None if levels == "auto" else [level.strip() for level in levels.split(",")]
        texts = column.astype(object).map(as_text)
        if levels is None:
            if (unassessed := texts.map(is_unassessed) | coded_as_missing(texts)).any():
                raise InputError(
                    f"The outcome is {listing(texts[unassessed].unique())} for the samples "
                    f"{listing(texts.index[unassessed])}, which says that it is not known. Drop those "
                    "samples."
                )
            level_of = natural_levels(column)
            levels, texts = list(dict.fromkeys(level_of.values())), texts.map(level_of)
        self.labels = tuple(str(as_text(level)) for level in levels)
        if len(set(self.labels)) < max(2, len(self.labels)):
            raise InputError(f"The levels are {listing(self.labels, 12)}; give two or more, each once.")
        self.values, self._rows = pd.Index(self.labels).get_indexer(texts).astype(np.int32), column.index
        strange = texts[self.values < 0]
        if strange.size:
            raise InputError(
                f"The outcome is {listing(strange.unique())} for the samples {listing(strange.index)}, which "
                f"is not among the levels {listing(self.labels, 12)}. Add the level, or drop those samples."
            )

    @property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.values, minlength=len(self.labels))

    def take(self, rows: np.ndarray | slice) -> "Ordered":
        taken = copy(self)
        taken.values, taken._rows = self.values[rows], pd.RangeIndex(len(self.values[rows]))
        return taken

    def read_like(self, y: Any, samples: pd.Index, positive: Any = None) -> "Ordered":
        return Ordered(read_labels(y, "y", samples), self.labels)

    def check(self, samples: pd.Index) -> None:
        check_order(self._rows, samples)
        if np.count_nonzero(self._counts) < 2:
            raise InputError(f"Every sample has the level {self.labels[self.values[0]]!r}; give two or more.")

    def check_recording(self, studies: dict[str, np.ndarray], name: str) -> None:
        absent = [level for level, count in zip(self.labels, self._counts, strict=True) if not count]
        if absent:
            warn(f"No sample has the level {listing(absent)}. Check its spelling, or leave it out.")
        if len(self.labels) > max(10, len(self) // 4):
            warn(f"The outcome has {len(self.labels)} levels. If it is a measurement, give it as continuous.")

    def sheet_options(self) -> dict[str, Any]:
        return {"outcomes": "outcome", "ordered": self.labels}

    def strata(self) -> np.ndarray:
        return np.unique(self.values, return_inverse=True)[1]

    def first_cutpoints(self) -> np.ndarray:
        """Those that give each level its share. Half a sample more keeps an absent level's interval open."""
        shares = np.cumsum(self._counts + 0.5)
        cutpoints = ndtri(shares[:-1] / shares[-1])
        return cutpoints - cutpoints[0]

    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        limits = np.array(np.broadcast_arrays(np.full(len(self), -np.inf), *cutpoints, np.inf))
        samples = np.arange(len(self))
        return limits[self.values, samples], limits[self.values + 1, samples]

    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame:
        """The probability of each level."""
        above = np.column_stack([forecast.above(limit) for limit in (-np.inf, *forecast.cutpoints, np.inf)])
        return pd.DataFrame(-np.diff(above), columns=[f"probability[{name}]" for name in self.labels])

    def calls(self, forecast: Forecast, zone: Zone | None = None) -> np.ndarray:
        super().calls(forecast, zone)
        return np.array(self.labels, dtype=object)[self.predictions(forecast).to_numpy().argmax(axis=1)]

    @property
    def words(self) -> Words:
        counts = ", ".join(
            f"{count} {level!r}" for count, level in zip(self._counts, self.labels, strict=True)
        )
        return Words(counts, f"towards {self.labels[-1]!r}", f"towards {self.labels[0]!r}", "concordance")

    def columns(self) -> dict[str, np.ndarray]:
        return {"outcome": np.array(self.labels, dtype=object)[self.values]}

    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
        return logistic_fit(self.values, stratum, covariates)

    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """A call is the most probable level. `far_errors` miss by more than one level."""
        misses = np.abs(self.predictions(forecast).to_numpy().argmax(axis=1) - self.values)
        return {
            "errors": int((misses > 0).sum()),
            "far_errors": int((misses > 1).sum()),
            "log_loss": float(-self.log_density(forecast).mean()),
        }

    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        shares = self._counts[self._counts > 0] / len(self)
        return bool(figures["log_loss"] < -shares @ np.log(shares))

    def description(self) -> dict[str, Any]:
        return {"kind": self.kind, "labels": list(self.labels)}

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Ordered":
        levels = description["labels"]
        return cls(np.array(levels, dtype=object)[arrays.get("y", np.zeros(0, np.intp))], levels)
