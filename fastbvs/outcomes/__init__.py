"""The kinds of outcome. Each class owns its reading, its predictions, its folds and its words."""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.outcomes.base import Outcome, Sampled
from fastbvs.outcomes.binary import Binary, read_outcomes
from fastbvs.outcomes.continuous import Continuous
from fastbvs.outcomes.forecast import Forecast
from fastbvs.outcomes.ordered import Ordered
from fastbvs.outcomes.survival import Survival

__all__ = [
    "Binary",
    "Continuous",
    "Forecast",
    "Ordered",
    "Outcome",
    "Sampled",
    "Survival",
    "as_outcome",
    "restore_outcome",
]

KINDS: dict[str, type[Outcome]] = {kind.kind: kind for kind in (Binary, Survival, Continuous, Ordered)}


def as_outcome(y: Any, samples: pd.Index, positive: Any = None) -> Outcome:
    """The checked outcome of `samples`. Plain labels are two classes."""
    if not isinstance(y, Outcome):
        ones, labels = read_outcomes(y, samples, positive)
        return Binary(ones.astype(np.int8), (str(labels[0]), str(labels[1])))
    if len(y) != len(samples):
        raise InputError(f"y has {len(y)} outcomes for {len(samples)} samples; give one per sample.")
    if positive is not None:
        raise InputError("`positive` chooses between two classes that are given as labels; leave it out.")
    y.check(samples)
    return y


def restore_outcome(description: dict[str, Any], arrays: dict[str, np.ndarray] | None = None) -> Outcome:
    """The outcome that a file describes. One that names no kind holds two classes."""
    return KINDS[description.get("kind", Binary.kind)].restore(description, arrays or {})
