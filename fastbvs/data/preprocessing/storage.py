"""A preparation's fields as plain JSON types, and back.

Format 2 adds read counts, probes and a layer, format 3 genes that are sums of transcripts, and format 4
groups that are withheld.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from fastbvs.data.preprocessing.counts import Library
from fastbvs.data.preprocessing.groups import EVERYONE
from fastbvs.data.preprocessing.settings import Steps
from fastbvs.errors import InputError

FORMAT_VERSION = 4


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    library = fields["library"]
    additions = {"library": library and asdict(library), "probes": fields["probes"], "layer": fields["layer"]}
    additions = {key: value for key, value in additions.items() if value}
    stored = {"format_version": FORMAT_VERSION, "recipe": asdict(fields["recipe"])}
    stored["withheld"] = fields["withheld"]
    stored |= {
        key: fields[key] for key in ("fingerprint", "logged", "features", "profiles", "ranked", "reference")
    }
    if fields["extent"] is not None:
        stored["extent"] = fields["extent"]
    return _plain(stored | additions)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [item if isinstance(item, str) else _plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def decode(stored: dict[str, Any], kind: type[Steps]) -> dict[str, Any]:
    """The fields, with the recipe as a `kind`."""
    try:
        if stored["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"The stored preparation has format {stored['format_version']!r}, and this fastbvs reads "
                f"up to format {FORMAT_VERSION}. Upgrade fastbvs."
            )
        recipe = kind(**stored["recipe"])
        features, ranked = list(map(str, stored["features"])), list(map(str, stored["ranked"]))
        keys = ["median"] * (recipe.missing == "impute") + ["centre", "scale"] * bool(recipe.standardize)
        profiles = {
            label: {key: _numbers(profile[key], len(features)) for key in keys} if profile else {}
            for label, profile in stored["profiles"].items()
        }
        if keys and not profiles[EVERYONE]:
            raise ValueError("no centre, scale or medians")
        return {
            "recipe": recipe,
            "features": features,
            "profiles": profiles,
            "ranked": ranked,
            "reference": _numbers(stored["reference"], len(ranked)) if recipe.quantile else None,
            "fingerprint": str(stored["fingerprint"]),
            "logged": stored["logged"],
            "extent": _numbers(stored["extent"], 2, len(features)) if "extent" in stored else None,
            "library": _library(stored["library"], features) if recipe.counts else None,
            "probes": [
                {str(gene): _probe(probe) for gene, probe in each.items()}
                for each in stored.get("probes", [])
            ],
            "withheld": bool(stored.get("withheld", False)),
            "layer": str(stored["layer"]) if "layer" in stored else None,
        }
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"The stored preparation is damaged ({error!r}). Make it again.") from None


def _probe(stored: Any) -> str | list[str]:
    return list(map(str, stored)) if isinstance(stored, list) and stored else str(stored)


def _library(stored: dict[str, Any], features: list[str]) -> Library:
    genes = list(map(str, stored["genes"]))
    means = _numbers([stored["mean_factor"], stored["mean_size"]], 2)
    if (means <= 0).any() or not set(genes).issuperset(features):
        raise ValueError("a library that does not fit the features")
    return Library(genes, _numbers(stored["reference"], len(genes)), *means.tolist())


def _numbers(numbers: Any, *shape: int) -> np.ndarray:
    array = np.array(numbers, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"expected {' × '.join(map(str, shape))} finite numbers")
    return array
