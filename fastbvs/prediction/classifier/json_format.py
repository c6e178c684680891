"""A classifier as JSON, and back. Reading checks every value, and runs nothing from the file."""

import gzip
import json
import math
import zlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from fastbvs.data import Preparation
from fastbvs.errors import InputError
from fastbvs.model.covariates import CovariateCoding
from fastbvs.prediction.classical.result import ProbitMixedFit
from fastbvs.version import __version__

FORMAT = "fastbvs model"
FORMAT_VERSION = 1
_MOST_BYTES = 2**26  # even a quantile reference of a million features is smaller
_MOST_COLUMNS = 10**7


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
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"fastbvs {__version__}",
        "classes": {"negative": fit.classes[0], "positive": fit.classes[1]},
        "terms": [
            {"name": name, "coefficient": value, "standard_error": error}
            for (name, value), error in zip(fit.coefficients.items(), errors, strict=True)
        ],
        "covariates": [{"name": name, "levels": levels} for name, levels in coding.levels.items()],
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


def read(path: Path) -> dict[str, Any]:
    """The fields of a `Classifier`."""
    document = _parse(path)
    try:
        version = _typed(document["format_version"], int)
        if version > FORMAT_VERSION:
            raise InputError(
                f"It has format {version}, and this fastbvs reads up to format {FORMAT_VERSION}. "
                "Upgrade fastbvs."
            )
        return _decode(document)
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        raise _damaged(path, f"{error} is missing" if isinstance(error, KeyError) else str(error)) from None


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Copy it again, or make it anew with `fastbvs fit`.")


def _parse(path: Path) -> dict[str, Any]:
    if not path.exists() or path.is_dir():
        raise InputError(f"{path} is not a file. Name the output of `fastbvs fit`.")
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            content = stream.read(_MOST_BYTES)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise _damaged(path, str(error)) from None
    try:
        document = json.loads(content)
    except (RecursionError, ValueError) as error:
        if FORMAT.encode() in content[:200]:
            raise _damaged(path, f"its JSON does not parse ({error})") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a fastbvs model. Name the JSON file that `fastbvs fit` wrote.")
    return document


def _decode(document: dict[str, Any]) -> dict[str, Any]:
    selection, stored = document["selection"], document["preparation"]
    width = _typed(selection["columns"], int)
    candidates = {name: _typed(item["column"], int) for name, item in _named(selection["candidates"]).items()}
    if not all(0 <= column < width <= _MOST_COLUMNS for column in candidates.values()) or not candidates:
        raise ValueError("the candidates do not lie among the columns")
    coding = CovariateCoding(
        {
            name: None if item["levels"] is None else [_typed(x, str) for x in _typed(item["levels"], list)]
            for name, item in _named(document["covariates"]).items()
        }
    )
    fit = _decode_fit(document)
    always, features = fit.features[: len(coding.names)], fit.features[len(coding.names) :]
    if always != covariate_terms(coding, candidates) or not candidates.keys() >= set(features):
        raise ValueError("the terms do not match the covariates and the candidates")
    return {
        "fit": fit,
        "candidates": candidates,
        "width": width,
        "criterion": _typed(selection["criterion"], str),
        "coding": coding,
        "preparation": None if stored is None else _decode_preparation(stored, features),
    }


def _decode_preparation(stored: dict[str, Any], features: list[str]) -> Preparation:
    preparation = Preparation.from_dict(stored)
    if preparation.features != features:
        raise ValueError("the terms do not match the features of the preparation")
    if any((profile["scale"] <= 0).any() for profile in preparation.profiles.values() if "scale" in profile):
        raise ValueError("the preparation has a scale that is not positive")
    return preparation


def _decode_fit(document: dict[str, Any]) -> ProbitMixedFit:
    terms, groupings, about = _named(document["terms"]), _named(document["groupings"]), document["fit"]
    if list(terms)[:1] != ["intercept"]:
        raise ValueError("the first term is not the intercept")
    errors = {name: term["standard_error"] for name, term in terms.items()}
    known_errors = _numbers({name: x for name, x in errors.items() if x is not None}, "standard_error")
    return ProbitMixedFit(
        coefficients=_numbers({name: term["coefficient"] for name, term in terms.items()}, "coefficient"),
        standard_errors=known_errors.reindex(list(terms)),
        group_sds=_numbers({name: item["sd"] for name, item in groupings.items()}, "sd"),
        group_effects={name: _numbers(item["effects"], "effect") for name, item in groupings.items()},
        log_likelihood=float(about["log_likelihood"]),
        samples=_typed(about["samples"], int),
        classes=(_typed(document["classes"]["negative"], str), _typed(document["classes"]["positive"], str)),
        columns=tuple(terms)[1:],
        method=_typed(about["method"], str),
        separation=about["separation"],
        converged=_typed(about["converged"], bool),
    )


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"{value!r:.40} is not of the type {kind.__name__}")
    return value


def _named(items: Any) -> dict[str, Any]:
    named = {_typed(item["name"], str): item for item in _typed(items, list)}
    if len(named) < len(items):
        raise ValueError("a name is repeated")
    return named


def _numbers(values: dict[str, Any], what: str) -> pd.Series:
    for name, value in values.items():
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"the {what} of {name!r} is {value!r:.40}, not a finite number")
    return pd.Series(values, name=what, dtype=float)
