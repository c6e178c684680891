"""The paper's table of how good the calls of two classes are (Baragatti, section 4.1.3)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError
from fastbvs.outcomes import Binary
from fastbvs.outcomes.forecast import Zone, call_classes
from fastbvs.phrases import listing
from fastbvs.tables import read_labels, require_complete

__all__ = ["Metrics", "Zone", "evaluate", "make_calls"]


@dataclass(frozen=True)
class Metrics:
    """Errors, sensitivity and specificity count the samples that got a call; AUC and Brier score use all.

    A figure that the samples cannot give, such as the AUC of one class, is NaN.
    """

    true_positives: int
    false_positives: int
    true_negatives: int
    false_negatives: int
    undetermined: int
    auc: float
    brier: float

    @property
    def errors(self) -> int:
        return self.false_positives + self.false_negatives

    @property
    def samples(self) -> int:
        return self.true_positives + self.true_negatives + self.errors + self.undetermined

    @property
    def sensitivity(self) -> float:
        return _share(self.true_positives, self.true_positives + self.false_negatives)

    @property
    def specificity(self) -> float:
        return _share(self.true_negatives, self.true_negatives + self.false_positives)

    @property
    def share_undetermined(self) -> float:
        return _share(self.undetermined, self.samples)

    def __str__(self) -> str:
        from fastbvs.report.words import validation

        return validation.calls_table(self)


def make_calls(probabilities: Any, zone: Zone | None = None) -> np.ndarray:
    """Call each sample "positive", "negative" or "undetermined". With no zone, positive means above 0.5."""
    return call_classes(_read_probabilities(probabilities), zone)


def evaluate(probabilities: Any, outcomes: Any, zone: Zone | None = None, *, positive: Any = None) -> Metrics:
    """Judge probabilities of the positive class. Outcomes are 0 and 1, unless `positive` is named."""
    p = _read_probabilities(probabilities)
    if not len(p):
        raise InputError("There are no probabilities to judge; give at least one sample.")
    samples = probabilities.index if isinstance(probabilities, pd.Series) else pd.RangeIndex(len(p))
    truth = _read_truth([outcomes] if np.isscalar(outcomes) else outcomes, samples, positive)
    calls = call_classes(p, zone)
    return Metrics(
        true_positives=int(np.sum(calls[truth] == "positive")),
        false_positives=int(np.sum(calls[~truth] == "positive")),
        true_negatives=int(np.sum(calls[~truth] == "negative")),
        false_negatives=int(np.sum(calls[truth] == "negative")),
        undetermined=int(np.sum(calls == "undetermined")),
        auc=Binary(truth.astype(np.int8)).concordance(p),
        brier=float(np.mean((p - truth) ** 2)),
    )


def _read_probabilities(probabilities: Any) -> np.ndarray:
    try:
        p = np.atleast_1d(np.asarray(probabilities, dtype=float))
    except (TypeError, ValueError):
        raise InputError("The probabilities are not numbers; give one from 0 to 1 per sample.") from None
    if p.ndim != 1:
        raise InputError(f"The probabilities have the shape {p.shape}; give the positive class's only.")
    if len(bad := np.flatnonzero(~((p >= 0) & (p <= 1)))):
        raise InputError(f"The probability at position {bad[0]} is {p[bad[0]]}; give numbers from 0 to 1.")
    return p


def _read_truth(outcomes: Any, samples: pd.Index, positive: Any) -> np.ndarray:
    """New samples may hold one class only, so the positive one cannot be inferred as in a fit."""
    labels = read_labels(outcomes, "outcomes", samples)
    require_complete(labels, "The outcome")
    classes = set(labels.tolist())
    found = listing(sorted(classes, key=str))
    if positive is None and not classes <= {0, 1}:
        raise InputError(f"The outcomes are {found}; give 0 and 1, or name the positive class.")
    positive = 1 if positive is None else positive
    if len(classes - {positive}) > 1:
        raise InputError(f"The outcomes are {found}; give the positive class {positive!r} and one other.")
    return np.array([label == positive for label in labels.tolist()])


def _share(part: float, whole: int) -> float:
    return part / whole if whole else np.nan
