"""What the JSON files of a classifier and a signature share. Reading runs nothing from a file."""

import gzip
import json
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct

from fastbvs.data import Preparation, create_output
from fastbvs.data.preprocessing.storage import convert
from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.model.covariates import CovariateCoding
from fastbvs.version import __version__

_MOST_BYTES = 2**26  # even a quantile reference of a million features is smaller

Document = dict[str, Any]
Width = Annotated[int, Meta(gt=0, le=10**7)]  # the number of columns in a run's X
Loaded = TypeVar("Loaded")


class _Head(Struct):
    format_version: int


@dataclass(frozen=True)
class FileKind:
    """A format's name, its newest version, and the command that writes it."""

    name: str
    version: int
    command: str

    def write(self, path: str | Path, content: Struct, force: bool) -> None:
        head = {"format": self.name, "format_version": self.version, "written_by": f"fastbvs {__version__}"}
        document = head | msgspec.to_builtins(content, enc_hook=_pack)
        with create_output(path, force) as stream:
            stream.write(json.dumps(document, indent=1, allow_nan=False) + "\n")

    def read(self, path: Path, decode: Callable[[Document], Loaded]) -> Loaded:
        """What `decode` makes of the file. A ValueError that it raises is reported as damage to the file."""
        kind, document = _parse(path, self)
        if kind != self:
            raise InputError(f"{path} is a {kind.name}. Name the JSON file that `{self.command}` wrote.")
        try:
            version = convert(document, _Head).format_version
            if version > self.version:
                raise InputError(
                    f"It has format {version}, and this fastbvs reads up to format {self.version}. "
                    "Upgrade fastbvs."
                )
            return decode(document)
        except InputError as error:
            raise InputError(f"{path} cannot be used. {error}") from None
        except ValueError as error:
            raise self.damaged(path, error) from None

    def damaged(self, path: Path, cause: object) -> InputError:
        return InputError(
            f"{path} is damaged: {cause}. Copy it again, or make it anew with `{self.command}`."
        )


CLASSIFIER = FileKind("fastbvs model", 1, "fastbvs fit")
SIGNATURE = FileKind("fastbvs signature", 3, "fastbvs signature")


def kind_of(path: Path) -> FileKind:
    """Which of the two a file holds."""
    return _parse(path, None)[0]


def _parse(path: Path, expected: FileKind | None) -> tuple[FileKind, Document]:
    writer = f"`{expected.command}`" if expected else f"`{SIGNATURE.command}` or `{CLASSIFIER.command}`"
    if not path.exists() or path.is_dir():
        raise InputError(f"{path} is not a file. Name the output of {writer}.")
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            content = stream.read(_MOST_BYTES + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError(
            f"{path} is damaged: {error}. Copy it again, or make it anew with {writer}."
        ) from None
    limits.check_json(path, content, _MOST_BYTES)
    try:
        document, fault = json.loads(content), None
    except (RecursionError, ValueError) as error:
        document, fault = None, error
    for kind in (CLASSIFIER, SIGNATURE):
        if fault and kind.name.encode() in content[:200]:
            raise kind.damaged(path, f"its JSON does not parse ({fault})")
        if isinstance(document, dict) and document.get("format") == kind.name:
            return kind, document
    raise InputError(f"{path} is not a fastbvs model. Name the JSON file that {writer} wrote.")


def _pack(value: np.ndarray | np.generic) -> Any:
    """A schema's array is written as one string of numbers, to keep the file small."""
    if isinstance(value, np.generic):
        return value.item()
    numbers = value.astype(int) if value.dtype == bool else value
    return " ".join(map(str, numbers.ravel().tolist()))


def unpack(_: type, stored: Any) -> np.ndarray:
    """The hook by which msgspec reads such an array."""
    values = np.array(convert(stored, str).split(), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("Expected finite numbers")
    return values


class Classes(Struct):
    negative: str
    positive: str


class Named(Struct):
    """A record in a list, where no other may have its name."""

    name: str


class Covariate(Named):
    levels: list[str] | None


def names(records: Sequence[Named], place: str) -> list[str]:
    found = [record.name for record in records]
    require_distinct(found, place)
    return found


def require_distinct(found: list[str], place: str) -> None:
    if len(set(found)) < len(found):
        raise ValueError(f"a name is repeated in `{place}`")


def encode_coding(coding: CovariateCoding) -> list[Covariate]:
    return [Covariate(name, levels) for name, levels in coding.levels.items()]


def decode_coding(covariates: list[Covariate]) -> CovariateCoding:
    levels = [covariate.levels for covariate in covariates]
    return CovariateCoding(dict(zip(names(covariates, "covariates"), levels, strict=True)))


def decode_preparation(stored: Document | None, features: list[str]) -> Preparation | None:
    if stored is None:
        return None
    preparation = Preparation.from_dict(stored)
    if preparation.features != features:
        raise ValueError("the terms do not match the features of the preparation")
    if any((profile["scale"] <= 0).any() for profile in preparation.profiles.values() if "scale" in profile):
        raise ValueError("the preparation has a scale that is not positive")
    return preparation
