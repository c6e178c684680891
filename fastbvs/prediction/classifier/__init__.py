"""The paper's classifier: a stepwise choice among a run's best features, and its file."""

from fastbvs.prediction.classifier.classifier import Classifier, fit_classifier, load_classifier

__all__ = ["Classifier", "fit_classifier", "load_classifier"]
