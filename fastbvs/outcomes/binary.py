"""Two classes: the latent variable is positive in class 1, and negative in class 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.labels import read_labels, require_complete
from fastbvs.outcomes.base import Outcome, Sampled, Words
from fastbvs.outcomes.calls import Zone, call_classes
from fastbvs.outcomes.forecast import Forecast
from fastbvs.outcomes.shares import share_with_limits
from fastbvs.phrases import listing
from fastbvs.polarity import likely_positive

LEAST_PROBABILITY = 1e-12  # so that one confident error cannot make every loss infinite


@dataclass(frozen=True, eq=False)
class Binary(Outcome):
    """`values` are 0 and 1, and `labels` name class 0 and class 1."""

    kind: ClassVar[str] = "binary"
    likelihood = "probit"
    keyword = "outcomes"
    values: np.ndarray
    labels: tuple[str, str] = ("0", "1")

    def take(self, rows: np.ndarray | slice) -> "Binary":
        return Binary(self.values[rows], self.labels)

    def check(self, samples: pd.Index) -> None:
        if not np.ptp(self.values):
            raise InputError(f"Every sample is {self.labels[self.values[0]]!r}; give two classes.")

    def strata(self) -> np.ndarray:
        return self.values.astype(np.intp)

    def first_cutpoints(self) -> np.ndarray:
        return np.zeros(1)

    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(self.values, 0.0, -np.inf), np.where(self.values, np.inf, 0.0)

    def cases(self) -> np.ndarray:
        return self.values

    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame:
        return pd.DataFrame({"probability": forecast.probability})

    def score(self, forecast: Forecast) -> np.ndarray:
        return forecast.probability

    def calls(self, forecast: Forecast, zone: Zone | None = None) -> np.ndarray:
        return call_classes(forecast.probability, zone)

    def shown(self) -> dict[str, np.ndarray]:
        return {"outcome": np.where(self.values, "positive", "negative")}

    def tail_probabilities(self, forecast: Forecast) -> np.ndarray:
        return np.where(self.values, forecast.probability, 1 - forecast.probability)

    def log_density(self, forecast: Forecast) -> np.ndarray:
        return np.log(self.tail_probabilities(forecast).clip(LEAST_PROBABILITY))

    @property
    def words(self) -> Words:
        negative, positive = self.labels
        ones = int(self.values.sum())
        counts = f"{ones} {positive!r} and {len(self) - ones} {negative!r}"
        return Words(
            counts,
            f"in {positive!r}",
            f"in {negative!r}",
            "AUC",
            "samples in the smaller class",
            "both classes",
        )

    def columns(self) -> dict[str, np.ndarray]:
        return {"outcome": self.values.astype(np.int64)}

    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """A call is positive above a probability of 0.5."""
        positive, called = self.values == 1, forecast.probability > 0.5
        design_effect = sampled.design_effect if sampled else 1.0
        return {
            "positives": int(positive.sum()),
            "errors": int((called != positive).sum()),
            "brier": float(np.mean((forecast.probability - positive) ** 2)),
            "log_loss": float(-self.log_density(forecast).mean()),
            **share_with_limits("sensitivity", called[positive], design_effect),
            **share_with_limits("specificity", ~called[~positive], design_effect),
        }

    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        return bool(figures["brier"] < self.values.var())

    def description(self) -> dict[str, Any]:
        return {"kind": self.kind, "labels": list(self.labels)}

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Binary":
        return cls(arrays.get("y", np.zeros(0, np.int8)), tuple(description["labels"]))


def require_two_classes(y: object, tool: str) -> None:
    """Refuse another kind of outcome by its name."""
    if isinstance(y, Outcome) and not isinstance(y, Binary):
        raise InputError(
            f"{tool} takes two classes, and not a {type(y).__name__} outcome. For that, use `discover`, or "
            "`run` and then `signature`."
        )


def read_outcomes(y: Any, samples: pd.Index, positive: Any = None) -> tuple[np.ndarray, tuple[Any, Any]]:
    """Whether each sample is positive, and the labels (negative, positive)."""
    labels = read_labels(y, "y", samples)
    require_complete(labels, "y")
    classes = labels.drop_duplicates().tolist()
    if len(classes) != 2:
        remedy = " Give a measurement as fastbvs.Continuous(y), and levels as fastbvs.Ordered(y, levels)."
        raise InputError(
            f"y must have exactly two classes, but has {len(classes)}: {listing(classes)}."
            + remedy * (len(classes) > 2)
        )
    if positive is None:
        positive = likely_positive(classes)
        if isinstance(positive, str):
            note(f"The positive class is {positive!r}. Choose the other with `positive=`.")
    elif positive not in classes:
        raise InputError(
            f"positive is {positive!r}, which y does not hold; give {classes[0]!r} or {classes[1]!r}."
        )
    if positive == classes[0]:
        classes.reverse()
    return (labels == classes[1]).to_numpy(dtype=bool), (classes[0], classes[1])
