"""A fold's result in plain JSON types, to be stored or sent, and all of them as a `Validation`."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fastbvs.data.dataset import Dataset
from fastbvs.outcomes import Binary, Forecast
from fastbvs.prediction.validation.folds import Folds, outcome_of
from fastbvs.prediction.validation.held_out import forecast_of
from fastbvs.prediction.validation.result import Validation
from fastbvs.prediction.validation.scheme import SCORES, Scheme

# Each method's `Predicted`, and `choices`, `warnings`, the digest of its `rows`, and perhaps `scores`.
Record: TypeAlias = dict[str, Any]
# The probabilities of the positive class, or the fields of a `Forecast`.
Predicted: TypeAlias = list[float] | dict[str, list[float]]


def encode(forecast: Forecast) -> Predicted:
    return {name: values.tolist() for name, values in vars(forecast).items()}


def decode(predicted: Predicted) -> Forecast:
    if isinstance(predicted, list):
        return forecast_of(np.array(predicted))
    return Forecast(**{name: np.array(values) for name, values in predicted.items()})


def gather(
    records: dict[str, Record], folds: Folds, dataset: Dataset, scheme: Scheme, candidates: list[str]
) -> Validation:
    """`records` are in the order of the folds, and `candidates` name the rows of their `scores`."""
    outcome, sizes = outcome_of(dataset), [len(rows) for rows in folds.held_out.values()]
    order = np.argsort(np.concatenate(list(folds.held_out.values())))
    columns = {"fold": np.repeat(np.array(list(records), dtype=object), sizes)[order], **outcome.columns()}
    forecasts = {}
    for method in scheme.methods:
        if isinstance(outcome, Binary):
            columns[method] = np.concatenate([record[method] for record in records.values()])[order]
            continue
        forecasts[method] = Forecast.join([decode(record[method]) for record in records.values()]).take(order)
        columns[method] = forecasts[method].mean
    scores = {
        name: pd.DataFrame(record["scores"], candidates, list(SCORES))
        for name, record in records.items()
        if "scores" in record
    }
    return Validation(
        pd.DataFrame(columns, dataset.raw.index),
        pd.DataFrame(
            [record["choices"] for record in records.values()], pd.Index(list(records), name="fold")
        ),
        pd.concat(scores, names=["fold", "model"]) if scores else pd.DataFrame(columns=list(SCORES)),
        dataset.groups,
        recorded=outcome,
        forecasts=forecasts,
        folds=folds,
        one_sample=scheme.one_sample and "signature" in scheme.methods,
    )
