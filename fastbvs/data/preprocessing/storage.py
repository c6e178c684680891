"""A preparation's fields as plain JSON types, and back.

Format 2 adds read counts, probes and a layer, format 3 genes that are sums of transcripts, and format 4
groups that are withheld.
"""

import re
import sys
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from fastbvs.data.preprocessing.counts import Library
from fastbvs.data.preprocessing.groups import EVERYONE
from fastbvs.errors import InputError

if TYPE_CHECKING:
    from fastbvs.data.preprocessing.preparation import Recipe

FORMAT_VERSION = 4

Finite = Annotated[float, Meta(ge=-sys.float_info.max, le=sys.float_info.max)]
StoredProbes = dict[str, str | Annotated[list[str], Meta(min_length=1)]]
Schema = TypeVar("Schema")


class _Library(Struct):
    genes: list[str]
    reference: list[Finite]
    mean_factor: Finite
    mean_size: Finite


class _Stored(Struct, omit_defaults=True):
    format_version: int
    recipe: dict[str, bool | int | float | str | None]
    withheld: bool
    fingerprint: str
    logged: bool | None
    features: list[str]
    profiles: dict[str, dict[str, list[Finite]]]
    ranked: list[str]
    reference: list[Finite] | None
    extent: list[list[Finite]] | None = None
    library: _Library | None = None
    probes: list[StoredProbes] = msgspec.field(default_factory=list)
    layer: str | None = None


def convert(document: Any, schema: type[Schema], **options: Any) -> Schema:
    """`msgspec.convert`, whose ValueError names the place. It says plainly what `Finite` expects."""
    try:
        return msgspec.convert(document, schema, **options)
    except msgspec.ValidationError as error:
        raise ValueError(re.sub(r"`float` [<>]= \S+e\+?308", "a finite number", str(error))) from None


def encode(fields: dict[str, Any]) -> dict[str, Any]:
    return msgspec.to_builtins(_Stored(FORMAT_VERSION, **fields), enc_hook=lambda array: array.tolist())


def decode(document: dict[str, Any], kind: type["Recipe"]) -> dict[str, Any]:
    """The fields, with the recipe as a `kind`."""
    try:
        return _fields(convert(_migrate(document), _Stored), kind)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"The stored preparation is damaged: {error}. Make it again.") from None


def _migrate(document: dict[str, Any]) -> dict[str, Any]:
    """A document of any format, in the newest. What the other formats added is optional in it."""
    document = convert(document, dict)
    version = document.get("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"The stored preparation has format {version!r}, and this fastbvs reads up to format "
            f"{FORMAT_VERSION}. Upgrade fastbvs."
        )
    return {"withheld": False} | document


def _fields(stored: _Stored, kind: type["Recipe"]) -> dict[str, Any]:
    recipe = kind(**stored.recipe)  # type: ignore[arg-type]
    count = len(stored.features)
    keys = ["median"] if recipe.missing == "impute" else []
    if recipe.standardize:
        keys += ["centre", "scale"]
    if keys and not stored.profiles.get(EVERYONE):
        raise ValueError("`profiles` has no centre, scale or medians")
    profiles = {
        label: {key: _array(profile.get(key), f"profiles.{label}.{key}", count) for key in keys if profile}
        for label, profile in stored.profiles.items()
    }
    fields = msgspec.structs.asdict(stored)
    del fields["format_version"]
    return fields | {
        "recipe": recipe,
        "profiles": profiles,
        "reference": _array(stored.reference, "reference", len(stored.ranked)) if recipe.quantile else None,
        "extent": None if stored.extent is None else _array(stored.extent, "extent", 2, count),
        "library": _library(stored.library, stored.features) if recipe.counts else None,
    }


def _library(stored: _Library | None, features: list[str]) -> Library:
    if stored is None or not set(stored.genes).issuperset(features):
        raise ValueError("`library` does not hold the features")
    if min(stored.mean_factor, stored.mean_size) <= 0:
        raise ValueError("`library` has a mean that is not positive")
    reference = _array(stored.reference, "library.reference", len(stored.genes))
    return Library(stored.genes, reference, stored.mean_factor, stored.mean_size)


def _array(numbers: list | None, place: str, *shape: int) -> np.ndarray:
    array = np.array(numbers, dtype=float)
    if array.shape != shape:
        raise ValueError(f"`{place}` does not hold {' × '.join(map(str, shape))} numbers")
    return array
