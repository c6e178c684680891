"""The structure of R's .rds and .RData files ("R Internals", 1.8, and `ReadItem` in R's serialize.c).

Every kind of object can be stepped over, so one that is not needed never stops the reading, and costs
little. Functions, promises and byte code are only stepped over: nothing in a file runs.
Vectors are decoded only if they are asked for.

The libraries are no substitute: rdata 1.1 fails on a workspace that holds a fitted `glm`, and rds2py fails
on more files still.
"""

import re
import struct
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fastbvs.errors import InputError
from fastbvs.io import limits
from fastbvs.io.text.labels import clean

VECTORS = ("STR", "INT", "REAL", "LGL")

NA_INTEGER = -(2**31)
_LATIN1, _UTF8 = 4 << 12, 8 << 12  # among the flags of a string
_C_LOCALE = ("ANSI_X3.4-1968", "US-ASCII", "ASCII", "unknown", "")  # in which R passes bytes on as they came
_RUN = 256  # strings that one match of a pattern steps over

# A step yields the steps of its parts, and is sent their results. Unlike recursion, that has no limit.
Step = Generator[Any, Any, "RValue"]

_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _STRING, _STRINGS, _BYTE_CODE = 1, 2, 4, 6, 9, 16, 21
_POINTER, _WEAK_REFERENCE, _S4, _COMPACT, _REFERENCE = 22, 23, 25, 238, 255
_SHARED_CODE, _SHARED_CODE_AGAIN = 244, 243
_LINKED = (_PAIRS, 3, 5, _CALL, 17)  # also functions, promises and `...`
_PRIMITIVES, _LISTS, _NAMED_PLACES, _CODE_WITH_ATTRIBUTES = (7, 8), (19, 20), (247, 248, 249), (239, 240)
_CONSTANTS = (0, 241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and the like
# Each vector's type, the code of its numbers, and how many of them make an element.
_VECTORS = {
    10: ("LGL", "i4", 1),
    13: ("INT", "i4", 1),
    14: ("REAL", "f8", 1),
    15: ("CPLX", "f8", 2),
    24: ("RAW", "u1", 1),
}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


class TooLong(ValueError):
    """A vector that a small file describes would be too large to spell out."""


@dataclass(eq=False, repr=False, slots=True)
class RValue:
    """One object. `value["name"]` is an attribute or a slot, and is false if there is none.

    `content` is a list's members, a symbol's name, or the function that decodes a vector.
    """

    type: str
    content: Any = None
    length: int = 0
    attributes: dict[str, "RValue"] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return self.type not in ("NIL", "SYM")  # an empty slot holds a symbol

    def __getitem__(self, name: str) -> "RValue":
        return self.attributes.get(name, NULL)

    def items(self) -> list[tuple[str, "RValue"]]:
        """The members of a list or an environment, under their names or else their numbers."""
        if self.type == "VEC":
            names = self["names"].texts() or [""] * self.length
            members = enumerate(zip(names, self.content, strict=True), 1)
            return [(name or str(at), member) for at, (name, member) in members]
        return self.content if self.type in ("LIST", "ENV") else []

    def named(self) -> dict[str, "RValue"]:
        return dict(self.items())

    def members(self) -> list["RValue"]:
        return [member for _, member in self.items()]

    def member(self, name: str) -> "RValue":
        return self.named().get(name, NULL)

    @property
    def classes(self) -> list[str]:
        return self["class"].texts()

    @property
    def is_numeric(self) -> bool:
        return self.type in ("INT", "REAL") and not {"factor", "Date", "POSIXct"} & set(self.classes)

    def _stored(self, limit: int) -> Any:
        if self.length > limit:
            raise TooLong(f"{limit:,} elements in a vector")
        return self.content()

    def numbers(self) -> np.ndarray:
        """Floats, with NaN for NA. R's own NA is a signalling NaN, of which NumPy would warn."""
        stored, missing = self._stored(limits.MAX_VALUES), NA_INTEGER
        if "integer64" in self.classes:  # bit64 keeps an integer in the bits of each double
            stored, missing = stored.view(stored.dtype.str.replace("f", "i")), -(2**63)
        values = stored.astype(float)
        values[stored == missing if stored.dtype.kind == "i" else np.isnan(values)] = np.nan
        if self["na_values"].is_numeric:  # haven keeps SPSS's codes for missing values as they are
            values[np.isin(values, self["na_values"].numbers())] = np.nan
        if self["na_range"].is_numeric:
            low, high = self["na_range"].numbers()
            values[(low <= values) & (values <= high)] = np.nan
        return values

    def texts(self) -> list[str]:
        """A vector as R would write it to a table, with "" for NA. Anything else has no texts."""
        if self.type == "STR":
            return self._labelled(self._stored(limits.MAX_LINES))
        if self.type == "S4" and "Rle" in self.classes:  # Bioconductor's runs of equal values
            lengths, values = self["lengths"].numbers().astype(int), np.array(self["values"].texts(), object)
            return RValue("STR", lambda: np.repeat(values, lengths).tolist(), lengths.sum()).texts()
        if self.type not in VECTORS:
            return []
        stored = self._stored(limits.MAX_LINES)
        numbers = self.numbers().tolist()
        if "integer64" in self.classes:  # an id may have more digits than a float keeps
            whole = stored.view(stored.dtype.str.replace("f", "i")).tolist()
            return ["" if number == -(2**63) else str(number) for number in whole]
        if self.type == "LGL":
            return [{0: "FALSE", 1: "TRUE"}.get(number, "") for number in numbers]
        if "factor" in self.classes:
            levels = dict(enumerate(self["levels"].texts(), 1))
            return [levels.get(number, "") for number in numbers]
        if "Date" in self.classes:
            return [str(np.datetime64(int(day), "D")) if np.isfinite(day) else "" for day in numbers]
        return self._labelled(
            ["" if number != number else repr(number).removesuffix(".0") for number in numbers]
        )

    def _labelled(self, codes: list[str]) -> list[str]:
        """haven and foreign keep SPSS's and Stata's words beside their codes. A measurement has few."""
        labels = self["labels"] or self["value.labels"]
        if not labels["names"]:
            return codes
        missing = {"", *self["na_values"].texts()}
        words = dict(zip(labels.texts(), labels["names"].texts(), strict=True))
        if not words.keys() >= set(codes) - missing:
            words = {}
        return ["" if code in missing else words.get(code, code) for code in codes]


NULL = RValue("NIL")


def decode(content: bytes | bytearray, flags: int, native: str) -> str:
    """`native` is the writer's encoding, which a string has unless it is marked."""
    try:
        return clean(content.decode("latin-1" if flags & _LATIN1 else "utf-8" if flags & _UTF8 else native))
    except (LookupError, UnicodeDecodeError):  # R on Windows long wrote its native code page unmarked
        return clean(content.decode("cp1252", "replace"))


@cache
def _run_of_strings() -> re.Pattern[bytes]:
    """Short strings in big-endian order: flags, a length, and so many bytes. Far quicker than a loop."""
    lengths = b"|".join(b"\\x%02x.{%d}" % (size, size) for size in range(64))
    return re.compile(b"(?:...\\x09(?:\\0\\0\\0(?:%s)|\\xff{4})){%d}+" % (lengths, _RUN), re.DOTALL)


class BinaryStream:
    def __init__(self, content: bytearray, at: int, order: str, encoding: str = "utf-8") -> None:
        self.content, self.at, self.order, self.encoding = content, at, order, encoding
        self._integer = struct.Struct(f"{order}i").unpack_from

    def _step(self, size: int) -> int:
        start, self.at = self.at, self.at + size
        if size < 0 or self.at > len(self.content):
            raise EOFError
        return start

    def integer(self) -> int:
        return self._integer(self.content, self._step(4))[0]

    def string(self) -> bytearray:
        """NA has the length −1, and is read as empty."""
        start = self._step(max(self.integer(), 0))
        return self.content[start : self.at]

    def numbers(self, kind: str, count: int) -> Callable[[], np.ndarray]:
        """`kind` is NumPy's code for them: i4, f8 or u1."""
        start = self._step(count * int(kind[1]))
        return lambda: np.frombuffer(self.content, self.order + kind, count, start)

    def strings(self, count: int) -> Callable[[], list[str]]:
        start, left = self.at, count
        while left > 0:
            run = left >= _RUN and self.order == ">" and _run_of_strings().match(self.content, self.at)
            if run:
                self.at = run.end()
            else:
                for _ in range(min(left, _RUN)):
                    self._step(4)
                    self.string()
            left -= _RUN
        return lambda: _texts(BinaryStream(self.content, start, self.order, self.encoding), count)


class AsciiStream:
    """Every number and every string is on a line of its own."""

    def __init__(self, content: bytearray, at: int) -> None:
        self.content, self.at, self.encoding = content, at, "utf-8"

    def _line(self) -> bytes:
        start, self.at = self.at, self.content.find(b"\n", self.at) + 1
        if not self.at:
            raise EOFError
        return bytes(self.content[start : self.at]).rstrip(b"\r\n")

    def integer(self) -> int:
        line = self._line()
        return NA_INTEGER if line == b"NA" else int(line)

    def string(self) -> bytes:
        if self.integer() < 0:
            return b""
        escaped = re.sub(rb"\\(.)", lambda pair: b"?" if pair[1] == b"?" else pair[0], self._line())
        return escaped.decode("unicode_escape").encode("latin-1")

    def numbers(self, kind: str, count: int) -> Callable[[], np.ndarray]:
        lines = [self._line() for _ in range(count)]
        missing = NA_INTEGER if kind == "i4" else np.nan
        return lambda: np.array([missing if line == b"NA" else _number(line) for line in lines], kind)

    def strings(self, count: int) -> Callable[[], list[str]]:
        texts = _texts(self, count)
        return lambda: texts


def _number(line: bytes) -> float:
    return float.fromhex(line.decode()) if b"x" in line else float(line)


def _texts(stream: BinaryStream | AsciiStream, count: int) -> list[str]:
    texts = []
    for _ in range(count):
        flags = stream.integer()
        texts.append(decode(stream.string(), flags, stream.encoding))
    return texts


def parse(path: Path, content: bytearray) -> list[tuple[str, RValue]]:
    """The named objects of an .RData file, or the one of an .rds file under the name ""."""
    try:
        root = _run(_Parser(path, content).item())
    except InputError:
        raise
    except (EOFError, AttributeError, IndexError, TypeError, ValueError) as error:
        cause = "it ends too soon" if isinstance(error, EOFError) else error
        raise InputError(f"{path} is an R file that is damaged ({cause}). Save or copy it again.") from None
    return root.items() if content.startswith(b"RD") else [("", root)]


def _run(first: Step) -> RValue:
    steps: list[Step] = [first]
    result: Any = None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            result = done.value
            steps.pop()
    return result


class _Parser:
    def __init__(self, path: Path, content: bytearray) -> None:
        header = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", content)
        if not header:
            raise ValueError("it has no header")
        self.path, self.count = path, 0
        self.references: list[RValue] = []
        self.stream = (
            AsciiStream(content, header.end())
            if header[1] == b"A"
            else BinaryStream(content, header.end(), ">" if header[1] == b"X" else "<")
        )
        version, _, _ = (self.stream.integer() for _ in range(3))
        if version == 3:
            native = self.stream.string().decode("ascii")
            self.stream.encoding = "utf-8" if native in _C_LOCALE else native

    def _count_object(self) -> None:
        self.count += 1
        limits.check_limit(self.path, self.count, limits.MAX_OBJECTS, "R objects")

    def _remembered(self, value: RValue) -> RValue:
        self.references.append(value)
        return value

    def _length(self) -> int:
        length = self.stream.integer()
        return (self.stream.integer() << 32) + self.stream.integer() % 2**32 if length == -1 else length

    def item(self, flags: int | None = None) -> Step:
        stream = self.stream
        flags = stream.integer() if flags is None else flags
        kind = flags & 255
        self._count_object()
        if kind in _CONSTANTS:
            return NULL
        if kind == _REFERENCE:
            return self.references[(flags >> 8 or stream.integer()) - 1]
        if kind == _SYMBOL:
            flags = stream.integer()
            return self._remembered(RValue("SYM", decode(stream.string(), flags, stream.encoding)))
        if kind in _NAMED_PLACES:
            stream.integer()
            stream.strings(stream.integer())
            return self._remembered(NULL)
        if kind in _LINKED:
            return (yield from self._linked(flags))
        if kind == _ENVIRONMENT:
            return (yield from self._environment())
        if kind == _COMPACT:
            form, state, attributes = (yield self.item()), (yield self.item()), (yield self.item())
            value = _expanded(form.members()[0].content, state)
            return RValue(value.type, value.content, value.length, attributes.named())
        value = yield from self._plain(kind)
        if flags & _HAS_ATTRIBUTES:
            value.attributes = (yield self.item()).named()
        return value

    def _plain(self, kind: int) -> Step:
        """An object whose attributes follow it."""
        stream = self.stream
        if kind in _VECTORS:
            name, code, width = _VECTORS[kind]
            length = self._length()
            return RValue(name, stream.numbers(code, length * width), length)
        if kind == _STRINGS:
            length = self._length()
            return RValue("STR", stream.strings(length), length)
        if kind in _LISTS:
            length, members = self._length(), []
            limits.check_limit(self.path, length, limits.MAX_OBJECTS, "R objects")
            for _ in range(length):
                members.append((yield self.item()))
            return RValue("VEC", members, length)
        if kind in (_POINTER, _WEAK_REFERENCE):
            self._remembered(NULL)
            if kind == _POINTER:
                yield self.item()  # what it protects
                yield self.item()  # its tag
        elif kind in (_STRING, *_PRIMITIVES):
            stream.string()
        elif kind == _BYTE_CODE:
            stream.integer()
            yield self._byte_code()
        elif kind != _S4:
            raise ValueError(f"no R object has the type {kind}")
        return RValue("S4" if kind == _S4 else "OTHER")

    def _linked(self, flags: int) -> Step:
        """A chain of pairs. What ends it, if that is not NULL, is kept as its last member."""
        value = RValue("LIST" if flags & 255 == _PAIRS else "OTHER", [])
        while flags & 255 in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else NULL
            value.content.append((tag.content if tag.type == "SYM" else "", (yield self.item())))
            flags = self.stream.integer()
        if last := (yield self.item(flags)):
            value.content.append(("", last))
        return value

    def _environment(self) -> Step:
        self.stream.integer()  # whether it is locked
        value = self._remembered(RValue("ENV", []))
        _, frame, table = (yield self.item()), (yield self.item()), (yield self.item())
        value.attributes = (yield self.item()).named()
        pairs = (pair for chain in (frame, *table.members()) for pair in chain.items())
        value.content = sorted(pairs, key=lambda pair: pair[0])
        return value

    def _byte_code(self) -> Step:
        yield self.item()
        for _ in range(self.stream.integer()):
            kind = self.stream.integer()
            yield self._byte_code() if kind == _BYTE_CODE else self._code(kind)
        return NULL

    def _code(self, kind: int) -> Step:
        """A constant of byte code, in which calls have a form of their own."""
        self._count_object()
        if kind == _SHARED_CODE_AGAIN:
            self.stream.integer()
            return NULL
        if kind == _SHARED_CODE:
            _, kind = self.stream.integer(), self.stream.integer()
        if kind in _CODE_WITH_ATTRIBUTES:
            yield self.item()
        yield self.item()  # the tag of a call, or the whole of anything else
        if kind in (_PAIRS, _CALL, *_CODE_WITH_ATTRIBUTES):
            yield self._code(self.stream.integer())  # the head
            yield self._code(self.stream.integer())  # the rest
        return NULL


def _expanded(form: str, state: RValue) -> RValue:
    """A vector that R stores in a compact form (ALTREP), such as 1:n in three numbers."""
    if form in ("compact_intseq", "compact_realseq"):
        length, start, step = state.numbers()
        kind = "INT" if form == "compact_intseq" else "REAL"
        return RValue(kind, lambda: start + step * np.arange(int(length)), int(length))
    if form == "deferred_string":
        numbers = state.members()[0]
        return RValue("STR", RValue(numbers.type, numbers.content, numbers.length).texts, numbers.length)
    if form.startswith("wrap_"):
        return state.members()[0]
    # arrow saves the plain vector. What another package saves, only it can tell.
    return state if form.startswith("arrow::") and state.type in VECTORS else RValue("ALTREP", form)
