"""A finished signature, judged on samples that it has not seen."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fastbvs.data import DataOptions
from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import listing
from fastbvs.prediction.predict_files import Predictions, predict_files
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation.result import Validation


def validate_signature(signature: Signature, paths: Sequence[Path], options: DataOptions) -> Validation:
    """The files are read as by `fastbvs predict`. Nothing is fitted, and each study is reported as a fold."""
    if not options.has_outcome:
        raise InputError("Name the outcome's column with `outcomes=`.")
    if not options.recipe.changes_nothing or options.covariates or options.features:
        raise InputError(
            "A signature prepares the values and finds its covariates itself. Leave out `log2=True`, "
            "`standardize=`, `covariates=` and the like."
        )
    result = judge_predictions(predict_files(signature, paths, options))
    studies = [] if result.groups is None else result.groups.iloc[:, 0].unique()
    if known := [name for name in studies if name in next(iter(signature.levels.values()), [])]:
        warn(
            f"The signature was trained on {listing(known)}, and does not record on which samples. The "
            "figures hold only if these are others. To judge it on its own data, cross-validate with "
            "`signature_size=`."
        )
    else:
        note("A signature does not record its training samples. These are taken to be others.")
    return replace(result, one_sample=signature.one_sample)


def judge_predictions(predicted: Predictions, method: str = "signature") -> Validation:
    """Of the samples that have an outcome. `method` says what made the predictions, as in `Scheme`."""
    if predicted.outcome is None or predicted.forecast is None:
        raise InputError("Name the outcome's column with `outcomes=`.")
    groups, judged = predicted.groups, predicted.judged
    groups = None if groups is None or groups.empty else groups[judged].fillna("unknown")
    fold_of = pd.Series("new samples" if groups is None else groups.iloc[:, 0], predicted.table.index[judged])
    choices = pd.DataFrame(index=pd.Index(fold_of.unique(), name="fold"))
    forecasts = {method: predicted.forecast.take(judged)}
    return Validation(predicted.outcome, fold_of, forecasts, choices, groups, crossed=False)
