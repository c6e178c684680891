"""The kinds of outcome. Each class owns its reading, its likelihood, its predictions and its measures."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.outcomes.base import Outcome, Sampled, require_prevalence
from fastbvs.outcomes.binary import Binary, read_outcomes
from fastbvs.outcomes.classes import Classes
from fastbvs.outcomes.continuous import Continuous
from fastbvs.outcomes.forecast import Forecast
from fastbvs.outcomes.ordered import Ordered
from fastbvs.outcomes.survival import Survival
from fastbvs.tables import read_labels

__all__ = [
    "Binary",
    "Classes",
    "Continuous",
    "Forecast",
    "Ordered",
    "Outcome",
    "Sampled",
    "Survival",
    "as_outcome",
    "kind_of",
    "outcome_like",
    "require_prevalence",
    "restore_outcome",
]

# Classes come last, since the options that ask for some other kinds name an outcome's column too.
KINDS: dict[str, type[Outcome]] = {
    kind.kind: kind for kind in (Survival, Continuous, Ordered, Binary, Classes)
}


def as_outcome(y: Any, samples: pd.Index, positive: Any = None) -> Outcome:
    """The checked outcome of `samples`. Plain labels are two classes, or more if none is `positive`."""
    if (
        kind_of(y) is Binary
        and not isinstance(y, Outcome)
        and (labels := read_labels(y, "y", samples)).nunique() > 2
    ):
        if positive is None:
            y = Classes(labels)
            y.check_recording({}, "")
        elif (labels == positive).any():
            y = labels.astype(object).where(labels.isna() | (labels == positive), f"not {positive}")
    if _is_survival_array(y):
        event, time = sorted(y.dtype.names, key=lambda name: (y[name].dtype != bool, len(np.unique(y[name]))))
        y = Survival(y[time], pd.Series(y[event], name=event))
    if not isinstance(y, Outcome):
        ones, labels = read_outcomes(y, samples, positive)
        return Binary(ones.astype(np.int8), (str(labels[0]), str(labels[1])))
    if len(y) != len(samples):
        raise InputError(f"y has {len(y)} outcomes for {len(samples)} samples; give one per sample.")
    if positive is not None:
        raise InputError("`positive` chooses between two classes that are given as labels; leave it out.")
    y.check(samples)
    return y


def outcome_like(trained: Outcome, y: Any, samples: pd.Index, positive: Any = None) -> Outcome:
    """The outcomes of new `samples`, of a model's kind and with its classes. They need not differ."""
    if kind_of(y) is Binary and not isinstance(y, Outcome):
        return trained.read_like(y, samples, positive)
    outcome = y if isinstance(y, Outcome) else as_outcome(y, samples)
    if type(outcome) is not type(trained):
        raise InputError(
            f"The model's outcome is {trained.kind}, and y is {outcome.kind}. Give the same kind."
        )
    if len(outcome) != len(samples):
        raise InputError(f"y has {len(outcome)} outcomes for {len(samples)} samples; give one per sample.")
    if outcome.informative():
        outcome.check(samples)
    if outcome.labels == trained.labels:
        return outcome
    return trained.read_like(np.array(outcome.labels, dtype=object)[outcome.values], samples, positive)


def kind_of(y: Any) -> type[Outcome]:
    """Of what a program gives as an outcome."""
    if _is_survival_array(y):
        return Survival
    return type(y) if isinstance(y, Outcome) else Binary


def _is_survival_array(y: Any) -> bool:
    """scikit-survival's `y` is a structured array of an event and a time."""
    return isinstance(y, np.ndarray) and len(y.dtype.names or ()) == 2


def restore_outcome(description: dict[str, Any], arrays: dict[str, np.ndarray] | None = None) -> Outcome:
    """The outcome that a file describes. One that names no kind holds two classes."""
    return KINDS[description.get("kind", Binary.kind)].restore(description, arrays or {})
