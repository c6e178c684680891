"""Predictions for held-out samples, from models that never saw them."""

from fastbvs.prediction.validation.cross_validation import (
    DEFAULT_FOLDS,
    DRAWS,
    METHODS,
    SCORES,
    Scheme,
    best_candidate,
    validate,
)
from fastbvs.prediction.validation.external import validate_signature
from fastbvs.prediction.validation.result import TITLES, Validation

__all__ = [
    "DEFAULT_FOLDS",
    "DRAWS",
    "METHODS",
    "SCORES",
    "TITLES",
    "Scheme",
    "Validation",
    "best_candidate",
    "validate",
    "validate_signature",
]
