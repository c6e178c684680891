"""Two classes: the latent variable is positive in class 1, and negative in class 0."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note
from fastbvs.outcomes.association import HedgesG, NullFit, logistic_fit
from fastbvs.outcomes.base import Outcome, Sampled, Words, share_with_limits
from fastbvs.outcomes.forecast import Forecast, Zone, call_classes
from fastbvs.phrases import listing
from fastbvs.tables import as_text, read_labels, require_complete

LEAST_PROBABILITY = 1e-12  # so that one confident error cannot make every loss infinite
_YES = re.compile(r"1|true|yes|y|case|tumou?r|(.*[\W_])?pos(itive)?|.*\+")
_NO = re.compile(
    r"0|false|no|n|.*-|no[nt][\W_]?.+|con|cont|hc|wt|wild[\W_]?type|unaffected|benign"
    r"|(.*[\W_])?(neg(ative)?|controls?|ctrls?|ctr|ctl|normal|healthy)|(healthy|normal|control)[\W_].+"
)


@dataclass(frozen=True, eq=False)
class Binary(Outcome):
    """`values` are 0 and 1, and `labels` name class 0 and class 1."""

    kind: ClassVar[str] = "binary"
    likelihood = "probit"
    keyword = "outcomes"
    effect = HedgesG
    values: np.ndarray
    labels: tuple[str, str] = ("0", "1")

    def take(self, rows: np.ndarray | slice) -> "Binary":
        return Binary(self.values[rows], self.labels)

    def read_like(self, y: Any, samples: pd.Index, positive: Any = None) -> "Binary":
        """The classes are known by their names. Numbers and truth values also stand for class 0 and 1."""
        labels = read_labels(y, "y", samples)
        require_complete(labels, "y")
        texts = labels.astype(object).map(lambda label: str(as_text(label)).casefold())
        names = [{part.strip().casefold() for part in (name, *name.split("|"))} for name in self.labels]
        if positive is not None and texts.nunique() <= 2 and (labels == positive).any():
            return Binary((labels == positive).to_numpy(np.int8), self.labels)
        for zeros, ones in (names, ({"0", "false"}, {"1", "true"})):
            if positive is None and texts.isin(zeros | ones).all():
                return Binary(texts.isin(ones).to_numpy(np.int8), self.labels)
        raise InputError(
            f"y has {listing(labels.unique())}, but the model knows {self.labels[1]!r} (positive) and "
            f"{self.labels[0]!r} (negative). Use those, or name the positive one of two with `positive=`."
        )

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

    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
        return logistic_fit(self.values, stratum, covariates)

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
        message = f"y must have exactly two classes, but has {len(classes)}: {listing(classes)}."
        if len(classes) > 2:
            message += (
                " Give a measurement as fastbvs.Continuous(y), levels as fastbvs.Ordered(y, levels), and "
                "times as fastbvs.Survival(time, event)."
            )
        raise InputError(message)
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


def polarity(label: str) -> int:
    """1 for a label such as `case` or `ER+`, −1 for one such as `control`, and 0 if it says neither."""
    label = label.casefold().strip()
    return -1 if _NO.fullmatch(label) else int(bool(_YES.fullmatch(label)))


def likely_positive(labels: Sequence[Any]) -> Any:
    """The larger of two numbers. Of other labels, the one that reads as a yes, or else that sorts last."""
    if _are_numbers(labels):
        return max(labels, key=float)
    return max(labels, key=lambda label: (polarity(str(label)), str(label).casefold(), str(label)))


def is_arbitrary(labels: Sequence[Any]) -> bool:
    """Whether only the alphabet decides `likely_positive`."""
    return not _are_numbers(labels) and len({polarity(str(label)) for label in labels}) == 1


def _are_numbers(labels: Sequence[Any]) -> bool:
    try:
        for label in labels:
            float(label)
    except (TypeError, ValueError):
        return False
    return True
