"""A finished signature, judged on samples that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fastbvs.data import DataOptions
from fastbvs.errors import InputError, doubt, note
from fastbvs.prediction.held_out import are_training_samples
from fastbvs.prediction.predict_files import OTHER_UNIT, Predictions, predict_files
from fastbvs.prediction.signature import AnySignature, Signature
from fastbvs.prediction.validation.result import Validation
from fastbvs.trace.trace import Trace


def validate_signature(
    signature: AnySignature, paths: Sequence[Path], options: DataOptions, run: Trace | None = None
) -> Validation:
    """The files are read as by `fastbvs predict`. Nothing is fitted, and each study is reported as a fold.

    If the signature is of this `run`, that tells its training samples by name.
    """
    if not options.has_outcome:
        raise InputError("Name the outcome's column with `outcomes=`.")
    if not options.recipe.changes_nothing or options.covariates or options.features:
        raise InputError(
            "A signature prepares the values and finds its covariates itself. Leave out `log2=True`, "
            "`standardize=`, `covariates=` and the like."
        )
    predicted = predict_files(signature, paths, options)
    if (
        run is not None
        and isinstance(signature, Signature)
        and run.settings.fingerprint == signature.fingerprint
        and predicted.outcome is not None
    ):
        judged = predicted.table[predicted.judged]
        by_name = are_training_samples(run, judged, None, predicted.outcome)
        predicted = replace(predicted, trained_on=predicted.trained_on or by_name)
    else:
        note(
            "A signature does not record its samples' names, so a few of them would not be noticed among "
            "these."
        )
    result = judge_predictions(predicted)
    return replace(result, one_sample=signature.one_sample)


def judge_predictions(predicted: Predictions, method: str = "signature") -> Validation:
    """Of the samples that have an outcome. `method` says what made the predictions, as in `Scheme`."""
    if predicted.outcome is None or predicted.forecast is None:
        raise InputError("Name the outcome's column with `outcomes=`.")
    if predicted.trained_on:
        doubt(
            "held-out",
            "These are the samples that the model was trained on, and they would flatter it. Give new ones, "
            "or cross-validate with `signature_size=`.",
        )
    if predicted.outcome.in_other_unit(predicted.forecast.take(predicted.judged)):
        doubt("units", f"{OTHER_UNIT} Give them in that unit.")
    groups, judged = predicted.groups, predicted.judged
    groups = None if groups is None or groups.empty else groups[judged].fillna("unknown")
    fold_of = pd.Series("new samples" if groups is None else groups.iloc[:, 0], predicted.table.index[judged])
    choices = pd.DataFrame(index=pd.Index(fold_of.unique(), name="fold"))
    forecasts = {method: predicted.forecast.take(judged)}
    return Validation(predicted.outcome, fold_of, forecasts, choices, groups, crossed=False)
