"""A signature as JSON, and back. Reading checks every value.

Format 2 adds the kind of outcome, the population, the stand-ins and the one-sample model. Format 3 adds the
outcome's scale and the features' extents and contrasts, and drops all that was about one person.
"""

from typing import Any

import numpy as np
import pandas as pd

from fastbvs.model.groupings import Grouping
from fastbvs.outcomes import KINDS, Binary, Outcome, restore_outcome
from fastbvs.outcomes.forecast import IDENTITY
from fastbvs.prediction import model_files
from fastbvs.prediction.model_files import MOST_COLUMNS, Document, field, named, numbers, typed
from fastbvs.prediction.signature import json_parts
from fastbvs.prediction.signature.contents import Contents
from fastbvs.prediction.signature.json_parts import number, positions, vector
from fastbvs.prediction.signature.one_sample import OneSample
from fastbvs.prediction.signature.size_curve import FIGURES, SizeCurve
from fastbvs.prediction.signature.submodel import Submodel


def encode(signature: Contents) -> Document:
    """Plain JSON types. What has an order is a list."""
    curve, alone, labels = signature.curve, signature.alone, signature.labels
    binary = isinstance(signature.outcome, Binary)
    return {
        "outcome": signature.outcome.description(),
        **({"classes": {"negative": labels[0], "positive": labels[1]}} if binary else {}),
        **_encode_terms(signature.terms, signature),
        "covariates": model_files.encode_coding(signature.coding),
        "size_curve": curve
        and {
            "folds": curve.folds,
            "p_value": curve.p_value,
            "average": _figures(curve.average),
            "sizes": [{"size": size, **_figures(row)} for size, row in curve.table.iterrows()],
        },
        "preparation": signature.preparation and signature.preparation.to_dict(),
        "training": {"columns": signature.width, "fingerprint": signature.fingerprint},
        "population": signature.population and json_parts.encode_population(signature.population),
        "reserve": signature.reserve and json_parts.encode_reserve(signature.reserve),
        "one_sample": alone
        and {
            **_encode_terms(alone.terms, signature),
            "studies": alone.studies,
            "reserve": json_parts.encode_reserve(alone.reserve),
            "profile": alone.profile and json_parts.encode_profile(alone.profile),
        },
    }


def _encode_terms(terms: Submodel, signature: Contents) -> Document:
    features = zip(signature.features, terms.coefficients, terms.feature_sds, terms.columns, strict=True)
    effects = iter(terms.group_effects)
    return {
        "intercept": terms.intercept,
        "features": [
            {"name": name, "coefficient": value, "sd": sd, "column": int(column)}
            for name, value, sd, column in features
        ],
        "covariate_effects": [
            {"name": name, "effect": effect}
            for name, effect in zip(signature.coding.names, terms.covariate_effects, strict=True)
        ],
        "groupings": [
            {
                "name": item.name,
                "matrix": item.direct,
                "sd": sd,
                "levels": [{"name": level, "effect": next(effects)} for level in item.levels],
            }
            for item, sd in zip(signature.groupings, terms.group_sds, strict=True)
        ],
        "noise": terms.noise,
        "cutpoints": terms.cutpoints.tolist(),
        "knots": terms.knots.tolist(),
    }


def _figures(row: pd.Series) -> Document:
    return {name: None if np.isnan(row[name]) else row[name] for name in FIGURES}


def decode(document: Document) -> Document:
    """The fields of a `Signature`."""
    if document["format_version"] < 2:
        document = document | {"outcome": {"kind": Binary.kind}, "noise": 1.0, "cutpoints": [0.0]}
        document |= {"population": None, "reserve": None, "one_sample": None}
    training, features, outcome = (
        document["training"],
        list(named(document["features"])),
        _decode_outcome(document),
    )
    if not 0 < (width := typed(training["columns"], int)) <= MOST_COLUMNS:
        raise ValueError("the features do not lie among the columns")
    coding, terms = model_files.decode_coding(document["covariates"]), _decode_terms(document, width, outcome)
    if list(named(document["covariate_effects"])) != coding.names:
        raise ValueError("the covariates' effects do not match the covariates")
    groupings = [
        Grouping(name, list(named(item["levels"])), typed(item["matrix"], bool))
        for name, item in named(document["groupings"]).items()
    ]
    studies = len(groupings[0].levels) if groupings and not groupings[0].direct else 0
    stored = document["reserve"]
    reserve = None if stored is None else json_parts.decode_reserve(stored, features, terms, width)
    alone = None if document["one_sample"] is None else _decode_alone(document, terms, outcome)
    if alone and (reserve is None or alone.reserve.features != reserve.features):
        raise ValueError("the two models have different stand-ins")
    stored = document["population"]
    return {
        "features": features,
        "terms": terms,
        "labels": outcome.labels,
        "kind": outcome.kind,
        "curve": None if document["size_curve"] is None else _decode_curve(document["size_curve"]),
        "width": width,
        "groupings": groupings,
        "coding": coding,
        "preparation": model_files.decode_preparation(document["preparation"], features),
        "fingerprint": typed(training["fingerprint"], str),
        "population": None
        if stored is None
        else json_parts.decode_population(stored, outcome, studies, len(coding.names)),
        "reserve": reserve,
        "alone": alone,
    }


def _decode_outcome(document: Document) -> Outcome:
    stored = document["outcome"]
    if typed(stored["kind"], str) not in KINDS:
        raise ValueError(f"{stored['kind']!r:.40} is no kind of outcome")
    if stored["kind"] == Binary.kind:
        return restore_outcome({"labels": model_files.decode_classes(document["classes"])})
    return restore_outcome(
        stored | {"labels": [typed(x, str) for x in typed(stored.get("labels", []), list)]}
    )


def _decode_terms(stored: Document, width: int, outcome: Outcome) -> Submodel:
    features, groupings = named(stored["features"]), named(stored["groupings"])
    effects = [field(named(item["levels"]), "effect") for item in groupings.values()]
    noise, cutpoints = number(stored, "noise"), vector(stored["cutpoints"], max(len(outcome.labels) - 1, 0))
    if noise <= 0 or (np.diff(cutpoints) < 0).any():
        raise ValueError("the noise is not positive, or the cutpoints do not rise")
    values, latent = typed(stored.get("knots", IDENTITY.tolist()), list)
    knots = np.array([vector(values, max(len(values), 2)), vector(latent, len(values))])
    if (np.diff(knots) <= 0).any():
        raise ValueError("the knots do not rise")
    return Submodel(
        columns=positions([typed(item["column"], int) for item in features.values()], width),
        coefficients=field(features, "coefficient").to_numpy(),
        feature_sds=field(features, "sd").to_numpy(),
        intercept=number(stored, "intercept"),
        covariate_effects=field(named(stored["covariate_effects"]), "effect").to_numpy(),
        group_effects=np.concatenate([np.zeros(0), *effects]),
        group_sds=field(groupings, "sd").to_numpy(),
        noise=noise,
        cutpoints=cutpoints,
        knots=knots,
    )


def _decode_alone(document: Document, panel: Submodel, outcome: Outcome) -> OneSample:
    stored, width = document["one_sample"], document["training"]["columns"]
    terms = _decode_terms(stored, width, outcome)
    if any(
        list(named(stored[part])) != list(named(document[part]))
        for part in ("features", "covariate_effects", "groupings")
    ) or len(terms.group_effects) != len(panel.group_effects):
        raise ValueError("the two models have different terms")
    reserve = json_parts.decode_reserve(stored["reserve"], list(named(stored["features"])), terms, width)
    profile = (
        None if stored["profile"] is None else json_parts.decode_profile(stored["profile"], reserve, width)
    )
    return OneSample(terms, reserve, profile, typed(stored["studies"], int))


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
