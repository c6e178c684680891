"""A `Validation` of two classes, from probabilities that a test makes up."""

import numpy as np
import pandas as pd

from fastbvs.outcomes import Binary, Forecast
from fastbvs.prediction.validation import Validation


def judged(fold, y, groups=None, crossed=True, **probabilities):
    fold_of = pd.Series(np.broadcast_to(fold, len(y)))
    forecasts = {name: Forecast.of_probabilities(np.asarray(p, float)) for name, p in probabilities.items()}
    choices, outcome = pd.DataFrame(index=fold_of.unique()), Binary(np.asarray(y, np.int8))
    return Validation(outcome, fold_of, forecasts, choices, groups, crossed=crossed)


def validation(fold, y, p, **groups):
    return judged(fold, y, pd.DataFrame(groups) if groups else None, average=p)
