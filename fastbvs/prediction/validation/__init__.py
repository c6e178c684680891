"""Predictions for held-out samples, from models that never saw them."""

from fastbvs.prediction.validation.cross_validation import DRAWS, folds_at_once, validate
from fastbvs.prediction.validation.external import judge_predictions, validate_signature
from fastbvs.prediction.validation.folds import DEFAULT_FOLDS, METHODS, SCORES, Scheme
from fastbvs.prediction.validation.one_fold import best_candidate
from fastbvs.prediction.validation.result import Validation

__all__ = [
    "DEFAULT_FOLDS",
    "DRAWS",
    "METHODS",
    "SCORES",
    "Scheme",
    "Validation",
    "best_candidate",
    "folds_at_once",
    "judge_predictions",
    "validate",
    "validate_signature",
]
