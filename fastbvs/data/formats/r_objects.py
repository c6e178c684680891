"""R's serialised objects, as the `rdata` parser gives them, seen as plain data.

Only vectors and their attributes are looked at. Functions and promises stay unread nodes, so nothing runs.
"""

import warnings
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from rdata import parser

from fastbvs.data import limits
from fastbvs.data.text.labels import clean
from fastbvs.errors import InputError

_LATIN1 = 4  # a flag of R's strings


class RValue:
    """One object. `value["name"]` is an attribute or a slot, and is false if there is none."""

    def __init__(self, node: Any) -> None:
        while node is not None and node.referenced_object is not None:
            node = node.referenced_object
        self.node = node
        self.type = "NILVALUE" if node is None else node.info.type.name

    def __bool__(self) -> bool:
        return self.type not in ("NIL", "NILVALUE", "SYM")  # an empty slot holds a symbol

    def __getitem__(self, name: str) -> "RValue":
        return self._attributes.get(name, NULL)

    @cached_property
    def _attributes(self) -> dict[str, "RValue"]:
        return dict(RValue(self.node.attributes)._pairs()) if self else {}

    def _pairs(self) -> Iterator[tuple[str, "RValue"]]:
        while self.type == "LIST":
            tag = RValue(self.node.tag)
            yield _string(tag.node.value) if tag.type == "SYM" else "", RValue(self.node.value[0])
            self = RValue(self.node.value[1])

    def items(self) -> list[tuple[str, "RValue"]]:
        """The members of a list or an environment, under their names or else their numbers."""
        if self.type == "VEC":
            names = self["names"].texts() or [""] * len(self.node.value)
            members = enumerate(zip(names, self.node.value, strict=True), 1)
            return [(name or str(at), RValue(node)) for at, (name, node) in members]
        if self.type == "ENV":
            chains = [RValue(self.node.value.frame), *RValue(self.node.value.hash_table).members()]
            return sorted((pair for chain in chains for pair in chain._pairs()), key=lambda pair: pair[0])
        return list(self._pairs())

    def members(self) -> list["RValue"]:
        return [member for _, member in self.items()]

    def member(self, name: str) -> "RValue":
        return dict(self.items()).get(name, NULL)

    @property
    def classes(self) -> list[str]:
        return self["class"].texts()

    @property
    def is_numeric(self) -> bool:
        return self.type in ("INT", "REAL") and not {"factor", "Date", "POSIXct"} & set(self.classes)

    def numbers(self) -> np.ndarray:
        """Floats, with NaN for NA. R's own NA is a signalling NaN, of which NumPy would warn."""
        values = np.ma.filled(self.node.value.astype(float), np.nan)
        values[np.isnan(values)] = np.nan
        return values

    def texts(self) -> list[str]:
        """A vector as R would write it to a table, with "" for NA. Anything else has no texts."""
        if self.type == "STR":
            return [_string(node) for node in self.node.value]
        if self.type == "S4" and "Rle" in self.classes:  # Bioconductor's runs of equal values
            lengths = self["lengths"].numbers().astype(int)
            if lengths.sum() > limits.MAX_TEXT_CELLS:
                raise ValueError("a column is too long")
            return np.repeat(np.array(self["values"].texts(), dtype=object), lengths).tolist()
        if self.type not in ("INT", "REAL", "LGL"):
            return []
        numbers = self.numbers().tolist()
        if self.type == "LGL":
            return [{0: "FALSE", 1: "TRUE"}.get(number, "") for number in numbers]
        if "factor" in self.classes:
            levels = dict(enumerate(self["levels"].texts(), 1))
            return [levels.get(number, "") for number in numbers]
        if "Date" in self.classes:
            return [str(np.datetime64(int(day), "D")) if np.isfinite(day) else "" for day in numbers]
        return ["" if np.isnan(number) else repr(number).removesuffix(".0") for number in numbers]


NULL = RValue(None)


def parse(path: Path, content: bytes) -> list[tuple[str, RValue]]:
    """The named objects of an .RData file, or the one of an .rds file under the name ""."""
    expanders = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = partial(_sequence, path, expanders[name])
    expanders[b"wrap_list"] = expanders[b"wrap_real"]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the extension, which does not count here
            root = RValue(parser.parse_data(content, altrep_constructor_dict=expanders).object)
    except InputError:
        raise
    except Exception as error:  # the parser has no error of its own, and damage can raise any
        raise InputError(
            f"{path} is an R file that is damaged, or holds a kind of object that cannot be read "
            f"({type(error).__name__}: {error}). Save the data alone with saveRDS, or as a table."
        ) from None
    return root.items() if content.startswith(b"RD") else [("", root)]


def _sequence(path: Path, expand: Any, state: Any) -> Any:
    """R stores 1:n in three numbers, however large n is."""
    limits.check_limit(path, int(state.value[0]), limits.MAX_TEXT_CELLS, "cells")
    return expand(state)


def _string(node: Any) -> str:
    content = node.value or b""
    try:
        return clean(content.decode("latin-1" if node.info.gp & _LATIN1 else "utf-8"))
    except UnicodeDecodeError:  # R on Windows long wrote its native code page unmarked
        return clean(content.decode("cp1252", "replace"))
