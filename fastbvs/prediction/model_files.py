"""What the JSON files of a classifier and a signature share. Reading runs nothing from a file."""

import gzip
import json
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fastbvs.data import Preparation, create_output
from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.model.covariates import CovariateCoding
from fastbvs.version import __version__

MOST_COLUMNS = 10**7
_MOST_BYTES = 2**26  # even a quantile reference of a million features is smaller

Document = dict[str, Any]


@dataclass(frozen=True)
class FileKind:
    """A format's name, its newest version, and the command that writes it."""

    name: str
    version: int
    command: str

    def write(self, path: str | Path, content: Document, force: bool) -> None:
        head = {"format": self.name, "format_version": self.version, "written_by": f"fastbvs {__version__}"}
        with create_output(path, force) as stream:
            stream.write(json.dumps(head | content, indent=1, allow_nan=False) + "\n")

    def read(self, path: Path, decode: Callable[[Document], Document]) -> Document:
        """What `decode` makes of the file. Whatever it raises on a wrong value becomes one clear error."""
        kind, document = _parse(path, self)
        if kind != self:
            raise InputError(f"{path} is a {kind.name}. Name the JSON file that `{self.command}` wrote.")
        try:
            if (version := typed(document["format_version"], int)) > self.version:
                raise InputError(
                    f"It has format {version}, and this fastbvs reads up to format {self.version}. "
                    "Upgrade fastbvs."
                )
            return decode(document)
        except InputError as error:
            raise InputError(f"{path} cannot be used. {error}") from None
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            raise self.damaged(
                path, f"{error} is missing" if isinstance(error, KeyError) else error
            ) from None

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


def encode_coding(coding: CovariateCoding) -> list[Document]:
    return [{"name": name, "levels": levels} for name, levels in coding.levels.items()]


def decode_coding(items: Any) -> CovariateCoding:
    return CovariateCoding(
        {
            name: None if item["levels"] is None else [typed(x, str) for x in typed(item["levels"], list)]
            for name, item in named(items).items()
        }
    )


def decode_classes(classes: Any) -> tuple[str, str]:
    return typed(classes["negative"], str), typed(classes["positive"], str)


def decode_preparation(stored: Document | None, features: list[str]) -> Preparation | None:
    if stored is None:
        return None
    preparation = Preparation.from_dict(stored)
    if preparation.features != features:
        raise ValueError("the terms do not match the features of the preparation")
    if any((profile["scale"] <= 0).any() for profile in preparation.profiles.values() if "scale" in profile):
        raise ValueError("the preparation has a scale that is not positive")
    return preparation


def typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"{value!r:.40} is not of the type {kind.__name__}")
    return value


def named(items: Any) -> Document:
    """A list of records, by their names."""
    records = {typed(item["name"], str): item for item in typed(items, list)}
    if len(records) < len(items):
        raise ValueError("a name is repeated")
    return records


def numbers(values: Document, what: str) -> pd.Series:
    for name, value in values.items():
        if type(value) not in (int, float) or not math.isfinite(value):
            raise ValueError(f"the {what} of {name!r} is {value!r:.40}, not a finite number")
    return pd.Series(values, name=what, dtype=float)


def field(records: Document, what: str) -> pd.Series:
    """One finite number of each of some named records."""
    return numbers({name: record[what] for name, record in records.items()}, what)
