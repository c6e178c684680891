"""A signature as JSON, and back. Reading checks every value."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fastbvs.model.groupings import Grouping
from fastbvs.prediction import model_files
from fastbvs.prediction.model_files import MOST_COLUMNS, Document, field, named, numbers, typed
from fastbvs.prediction.signature.size_curve import FIGURES, SizeCurve
from fastbvs.prediction.signature.submodel import Submodel

if TYPE_CHECKING:
    from fastbvs.prediction.signature.signature import Signature


def encode(signature: "Signature") -> Document:
    """Plain JSON types. What has an order is a list."""
    terms, curve, effects = signature.terms, signature.curve, signature.group_effects
    features = zip(signature.features, terms.coefficients, terms.feature_sds, terms.columns, strict=True)
    return {
        "classes": {"negative": signature.labels[0], "positive": signature.labels[1]},
        "intercept": signature.intercept,
        "features": [
            {"name": name, "coefficient": value, "sd": sd, "column": int(column)}
            for name, value, sd, column in features
        ],
        "covariates": model_files.encode_coding(signature.coding),
        "covariate_effects": _effects(signature.covariate_effects),
        "groupings": [
            {"name": item.name, "matrix": item.direct, "sd": sd, "levels": _effects(effects[item.name])}
            for item, sd in zip(signature.groupings, terms.group_sds, strict=True)
        ],
        "size_curve": curve
        and {
            "folds": curve.folds,
            "p_value": curve.p_value,
            "average": _figures(curve.average),
            "sizes": [{"size": size, **_figures(row)} for size, row in curve.table.iterrows()],
        },
        "preparation": signature.preparation and signature.preparation.to_dict(),
        "training": {
            "columns": signature.width,
            "fingerprint": signature.fingerprint,
            "sample_digests": " ".join(signature.sample_digests),
        },
    }


def _effects(effects: pd.Series) -> list[Document]:
    return [{"name": name, "effect": effect} for name, effect in effects.items()]


def _figures(row: pd.Series) -> Document:
    return {name: None if np.isnan(row[name]) else row[name] for name in FIGURES}


def decode(document: Document) -> Document:
    """The fields of a `Signature`."""
    features, groupings, training = (
        named(document["features"]),
        named(document["groupings"]),
        document["training"],
    )
    width, columns = (
        typed(training["columns"], int),
        [typed(item["column"], int) for item in features.values()],
    )
    if not 0 < width <= MOST_COLUMNS or len({at for at in columns if 0 <= at < width}) < len(columns):
        raise ValueError("the features do not lie among the columns")
    coding = model_files.decode_coding(document["covariates"])
    covariates = field(named(document["covariate_effects"]), "effect")
    if covariates.index.tolist() != coding.names:
        raise ValueError("the covariates' effects do not match the covariates")
    effects = {name: field(named(item["levels"]), "effect") for name, item in groupings.items()}
    if not all(map(len, effects.values())):
        raise ValueError("a grouping has no levels")
    terms = Submodel(
        columns=np.array(columns, dtype=int),
        coefficients=field(features, "coefficient").to_numpy(),
        feature_sds=field(features, "sd").to_numpy(),
        intercept=float(numbers({"intercept": document["intercept"]}, "value").iloc[0]),
        covariate_effects=covariates.to_numpy(),
        group_effects=np.concatenate([np.zeros(0), *effects.values()]),
        group_sds=field(groupings, "sd").to_numpy(),
    )
    return {
        "features": list(features),
        "terms": terms,
        "labels": model_files.decode_classes(document["classes"]),
        "curve": None if document["size_curve"] is None else _decode_curve(document["size_curve"]),
        "width": width,
        "groupings": [
            Grouping(name, effects[name].index.tolist(), typed(item["matrix"], bool))
            for name, item in groupings.items()
        ],
        "coding": coding,
        "preparation": model_files.decode_preparation(document["preparation"], list(features)),
        "fingerprint": typed(training["fingerprint"], str),
        "sample_digests": typed(training["sample_digests"], str).split(),
    }


def _decode_curve(stored: Document) -> SizeCurve:
    rows = typed(stored["sizes"], list)
    if not rows or [row["size"] for row in rows] != list(range(len(rows))):
        raise ValueError("the size curve does not count up from 0")
    table = pd.DataFrame([_decode_figures(row) for row in rows], pd.RangeIndex(len(rows), name="size"))
    average, p_value = _decode_figures(stored["average"]).rename("average"), typed(stored["p_value"], float)
    return SizeCurve(table, average, typed(stored["folds"], int), p_value)


def _decode_figures(row: Any) -> pd.Series:
    """Only the AUC can be undefined."""
    known = {name: row[name] for name in FIGURES if name != "auc" or row[name] is not None}
    return numbers(known, "value").reindex(FIGURES)
