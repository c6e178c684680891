"""A classifier as JSON, and back. Reading checks every value."""

import math
from collections.abc import Collection
from typing import Any

from fastbvs.data import Preparation
from fastbvs.model.covariates import CovariateCoding
from fastbvs.prediction import model_files
from fastbvs.prediction.classical.result import ProbitMixedFit
from fastbvs.prediction.model_files import MOST_COLUMNS, field, named, numbers, typed


def covariate_terms(coding: CovariateCoding, candidates: Collection[str]) -> list[str]:
    """The covariates' names in a fit. A gene and a clinical column may share a name, as PGR does."""
    return [f"{name} (covariate)" if name in candidates else name for name in coding.names]


def encode(
    fit: ProbitMixedFit,
    candidates: dict[str, int],
    width: int,
    criterion: str,
    coding: CovariateCoding,
    preparation: Preparation | None,
) -> dict[str, Any]:
    """The fields of a `Classifier` as plain JSON types. What has an order is a list."""
    errors = [error if math.isfinite(error) else None for error in fit.standard_errors]
    return {
        "classes": {"negative": fit.classes[0], "positive": fit.classes[1]},
        "terms": [
            {"name": name, "coefficient": value, "standard_error": error}
            for (name, value), error in zip(fit.coefficients.items(), errors, strict=True)
        ],
        "covariates": model_files.encode_coding(coding),
        "groupings": [
            {"name": name, "sd": float(fit.group_sds[name]), "effects": effects.to_dict()}
            for name, effects in fit.group_effects.items()
        ],
        "fit": {
            "samples": fit.samples,
            "log_likelihood": float(fit.log_likelihood),
            "method": fit.method,
            "separation": fit.separation,
            "converged": bool(fit.converged),
        },
        "selection": {
            "criterion": criterion,
            "columns": width,
            "candidates": [{"name": name, "column": column} for name, column in candidates.items()],
        },
        "preparation": preparation and preparation.to_dict(),
    }


def decode(document: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Classifier`."""
    selection, stored = document["selection"], document["preparation"]
    width = typed(selection["columns"], int)
    candidates = {name: typed(item["column"], int) for name, item in named(selection["candidates"]).items()}
    if not all(0 <= column < width <= MOST_COLUMNS for column in candidates.values()) or not candidates:
        raise ValueError("the candidates do not lie among the columns")
    coding = model_files.decode_coding(document["covariates"])
    fit = _decode_fit(document)
    always, features = fit.features[: len(coding.names)], fit.features[len(coding.names) :]
    if always != covariate_terms(coding, candidates) or not candidates.keys() >= set(features):
        raise ValueError("the terms do not match the covariates and the candidates")
    return {
        "fit": fit,
        "candidates": candidates,
        "width": width,
        "criterion": typed(selection["criterion"], str),
        "coding": coding,
        "preparation": model_files.decode_preparation(stored, features),
    }


def _decode_fit(document: dict[str, Any]) -> ProbitMixedFit:
    terms, groupings, about = named(document["terms"]), named(document["groupings"]), document["fit"]
    if list(terms)[:1] != ["intercept"]:
        raise ValueError("the first term is not the intercept")
    errors = {name: term["standard_error"] for name, term in terms.items()}
    known_errors = numbers({name: x for name, x in errors.items() if x is not None}, "standard_error")
    return ProbitMixedFit(
        coefficients=field(terms, "coefficient"),
        standard_errors=known_errors.reindex(list(terms)),
        group_sds=field(groupings, "sd"),
        group_effects={name: numbers(item["effects"], "effect") for name, item in groupings.items()},
        log_likelihood=float(about["log_likelihood"]),
        samples=typed(about["samples"], int),
        classes=model_files.decode_classes(document["classes"]),
        columns=tuple(terms)[1:],
        method=typed(about["method"], str),
        separation=about["separation"],
        converged=typed(about["converged"], bool),
    )
