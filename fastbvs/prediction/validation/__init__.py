"""Predictions for held-out samples, from models that never saw them."""

from fastbvs.prediction.validation.cross_validation import (
    DEFAULT_FOLDS,
    DRAWS,
    METHODS,
    SCORES,
    Scheme,
    Validation,
    best_candidate,
    validate,
)

__all__ = [
    "DEFAULT_FOLDS",
    "DRAWS",
    "METHODS",
    "SCORES",
    "Scheme",
    "Validation",
    "best_candidate",
    "validate",
]
