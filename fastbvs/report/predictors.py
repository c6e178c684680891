"""What the page shows of a signature or a classifier, and of how well they predict."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, warn
from fastbvs.prediction.classical.result import separation_message
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.stepwise import OPTIMISM
from fastbvs.prediction.validation.result import TITLES
from fastbvs.prediction.validation.result import Validation as CrossValidation
from fastbvs.report import figures
from fastbvs.report.methods import one_study_a_fold
from fastbvs.trace.trace import Trace


@dataclass(frozen=True, eq=False)
class Validation:
    """New samples' probabilities, their outcomes as 0 or 1, and perhaps their studies.

    The probabilities are the signature's or the classifier's, if the report has one. If `outcomes` is a
    Series indexed by sample, samples that the run was trained on are pointed out.
    """

    probabilities: Any
    outcomes: Any
    studies: Any = None

    def __post_init__(self) -> None:
        evaluate(self.probabilities, self.outcomes)
        if self.studies is not None and len(self.studies) != len(self.outcomes):
            raise InputError(f"There are {len(self.studies)} studies; give one for each outcome.")


def classifier_section(classifier: Classifier, trace: Trace) -> dict[str, Any]:
    fit = classifier.fit
    same_shape = (fit.samples, classifier.width) == (len(trace.design.y), len(trace.features))
    same_names = same_shape and all(trace.features[j] == name for name, j in classifier.candidates.items())
    if not same_names or tuple(classifier.labels) != trace.design.labels:
        raise InputError(
            "The classifier was fitted on other data than this run's. Make one with `fastbvs fit`."
        )
    cautions = [OPTIMISM, *["The fit did not converge."] * (not fit.converged)]
    if fit.separation:
        cautions.append(separation_message(fit.separation))
    return {"model": classifier, "terms": list(fit.table().itertuples(name=None)), "cautions": cautions}


def signature_section(signature: Signature, trace: Trace) -> dict[str, Any]:
    if signature.fingerprint != trace.settings.fingerprint:
        raise InputError(
            "The signature was made from other data than this run's. Make one with `fastbvs signature`."
        )
    table = signature.table().assign(pip=trace.inclusion_probabilities()[signature.features])
    return {
        "model": signature,
        "terms": table.to_dict("index"),
        "pictures": []
        if signature.curve is None
        else [figures.curve_picture(signature.curve, signature.size)],
    }


def new_samples_section(validation: Validation, trace: Trace) -> dict[str, Any]:
    p, outcomes, seen = np.ravel(validation.probabilities), np.ravel(validation.outcomes), 0
    if isinstance(validation.outcomes, pd.Series):
        seen = int(validation.outcomes.index.isin(trace.design.samples).sum())
    if seen:
        warn(f"{seen} of the validation samples have the names of training samples. Validate on new ones.")
    zone, labels = Zone(), pd.Series([] if validation.studies is None else np.ravel(validation.studies))
    studies = labels.groupby(labels).indices
    return {
        "rules": {
            "Positive above 0.5": evaluate(p, outcomes),
            f"No call from {zone.lower} to {zone.upper}": evaluate(p, outcomes, zone),
        },
        "studies": [(name, evaluate(p[rows], outcomes[rows])) for name, rows in studies.items()],
        "seen": seen,
        "pictures": figures.validation_pictures(p, outcomes, trace.design.labels),
    }


def held_out_section(result: CrossValidation) -> dict[str, Any]:
    """`rows` has each fold and then all of them, with the figures of every method."""
    summary, methods = result.summary(), result.methods
    folds = summary.index.unique("fold")
    return {
        "result": result,
        "dealt": result.new_groups and not one_study_a_fold(result),
        "titles": [TITLES[method] for method in methods],
        "rows": [(fold, [summary.loc[method, fold].to_dict() for method in methods]) for fold in folds],
        "pictures": figures.held_out_pictures(result),
    }
