"""Whether the samples on which a model is judged are those that it was trained on."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.errors import checked, collected_warnings
from fastbvs.outcomes import Outcome
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import AnySignature
from fastbvs.prediction.signature.inputs import profile_values
from fastbvs.prediction.signature.ranks import normal_scores
from fastbvs.trace import missing_values
from fastbvs.trace.new_samples import studies_of
from fastbvs.trace.trace import Trace

_FEWEST, _MANY = 5, 20  # features
# Of the squared distance by which other samples' means would miss, with many features and with few.
_TOO_CLOSE, _THE_SAME = 0.15, 0.005


def are_training_samples(
    model: Classifier | AnySignature | Trace, X: pd.DataFrame, labels: pd.DataFrame | None, outcome: Outcome
) -> bool:
    """A trace knows its samples by their names and outcomes. A signature holds no names, but its means give
    away a table that has about all of its samples, or all of one study."""
    if isinstance(model, Trace):
        rows = model.design.samples.drop_duplicates().get_indexer(X.index)
        shared = rows >= 0
        same = model.outcome.values[rows[shared]] == outcome.values[shared]
        return bool(shared.sum() >= 2 * MIN_GROUP and same.all())
    if not isinstance(model, AnySignature) or len(X) < MIN_GROUP:
        return False
    if model.profile is not None:
        values = profile_values(X, model.profile, model.features)
        some = model.profile.landmarks
        if not np.isnan(values).all(axis=0).any() and _has_the_means(
            normal_scores(values)[:, some], model.profile.means[some]
        ):
            return True
    preparation = model.substitutes.preparation
    if preparation is None or not preparation.recipe.standardize:
        return False
    X = missing_values.by_gene(X, preparation.probes, preparation.inputs)
    if np.isnan(missing_values.look_up(X, preparation.inputs)).any():
        return False
    with collected_warnings(), checked("scale"):
        values = preparation.for_one_sample().apply(X).to_numpy()
    centres = [profile["centre"] for profile in preparation.profiles.values() if profile]
    return any(
        _has_the_means(values[rows], centre)
        for rows in studies_of(labels, len(X)).values()
        for centre in centres
    )


def _has_the_means(values: np.ndarray, means: np.ndarray) -> bool:
    varies = np.nanstd(values, axis=0) > 0
    if len(values) < MIN_GROUP or varies.sum() < _FEWEST:
        return False
    values, means = values[:, varies], means[varies]
    squares = len(values) * (np.nanmean(values, axis=0) - means) ** 2 / np.nanvar(values, axis=0)
    return bool(np.mean(squares) < (_TOO_CLOSE if len(means) >= _MANY else _THE_SAME))
