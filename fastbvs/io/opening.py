"""The one place where an input is opened: it is expanded, decoded, held to the limits and recognised."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fastbvs.errors import InputError, warn
from fastbvs.io import limits
from fastbvs.io.foreign import foreign_archive, refuse_foreign
from fastbvs.io.text.labels import clean
from fastbvs.phrases import shorten

CHUNK = 2**20
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SAMPLED = 2**15  # bytes of each chunk, from which the rest of the file is judged

Line = tuple[int, str]  # its number in the file, and its text without the line end
Kind = Literal["table", "workbook", "hdf5", "series", "soft", "gct", "cls", "r"]

_R_FILE = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_HEAD = 500  # lines
_UNDECODED = re.compile("[\udc80-\udcff]+")
_OTHER_SCRIPT = re.compile("[\udc80-\udcff]{3}|([\udc80-\udcff][^\\s,;]?){4}")


@dataclass(frozen=True)
class Quota:
    """A file with more than `most` of the byte `mark` is surely past `limit` of `what`."""

    mark: bytes
    most: float
    limit: int
    what: str


class Meter(io.RawIOBase):
    """Counts the bytes as they are expanded, since no header of a compressed file can be trusted for that.

    Parsing is a hundred times slower than counting. So once a file seems on its way past a quota, it is
    counted to its end, and refused then. An ordinary file is never read twice.
    """

    def __init__(self, path: Path, file: io.BufferedReader, stack: ExitStack, foresee: bool = True) -> None:
        self.path, self.file, self.count, self.sample = path, file, 0, b""
        opener = next((way for magic, way in _COMPRESSIONS.items() if file.peek(8).startswith(magic)), None)
        self.stream = stack.enter_context(opener(file)) if opener else file
        self.size = os.fstat(file.fileno()).st_size if foresee and file.seekable() else 0
        self.quotas = [Quota(b"", limits.MAX_BYTES, limits.MAX_BYTES, "bytes")] if opener else []

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size = self.stream.readinto(buffer)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.path} is damaged or cut short ({error}). Copy or download it again."
            ) from None
        self.count += size
        limits.check_expansion(
            self.path, self.file.tell() if self.file.seekable() else self.count, self.count
        )
        if size and self.size:
            self.sample = bytes(buffer[max(0, size - _SAMPLED) : size])
            self._look_ahead()
        return size

    def watch(self, quota: Quota) -> None:
        if self.size and self.sample:
            self.quotas.append(quota)
            self._look_ahead()

    def _look_ahead(self) -> None:
        whole = self.count * self.size / self.file.tell()
        for quota in [quota for quota in self.quotas if whole > quota.most / 2]:
            if whole * self.sample.count(quota.mark) / len(self.sample) > quota.most / 2:
                self.quotas.remove(quota)
                self._count(quota)

    def _count(self, quota: Quota) -> None:
        chunk, total = np.empty(CHUNK // 4, np.uint8), 0
        with ExitStack() as stack:
            again = Meter(self.path, stack.enter_context(self.path.open("rb")), stack, foresee=False)
            while size := again.readinto(chunk.data):
                total += int(np.count_nonzero(chunk[:size] == quota.mark[0])) if quota.mark else size
                if total > quota.most:
                    raise limits.past_limit(self.path, quota.limit, quota.what)


@dataclass
class OpenFile:
    """An open input. `head` repeats the first of `lines`, to be looked at without using them up.

    `part` is what followed # in its name. A binary format has no lines, and is read from `stream`.
    """

    path: Path
    kind: Kind
    head: list[Line]
    lines: Iterator[Line]
    part: str | None = None
    stream: io.BufferedIOBase = field(default_factory=io.BytesIO)
    meter: Meter | None = None


def require_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"The path of a file is needed here, not a {type(path).__name__}. Save the table, or give tables "
            "in memory to `fastbvs.discover(X, y, groups)`."
        )


def split_part(path: str | Path) -> tuple[Path, str | None]:
    """`file#name` is one worksheet, R object, layer or platform of a file."""
    require_path(path)
    file, _, part = str(path).rpartition("#")
    if file and part and not Path(path).exists() and Path(file).is_file():
        return Path(file), part
    return Path(path), None


def file_stem(path: Path) -> str:
    return clean(
        re.sub(r"(_series_matrix|_family)?(\.\w{1,4}|\.(?i:rdata))?(\.(gz|bz2|xz))?$", "", path.name)
    )


@contextmanager
def open_source(path: str | Path, encoding: str | None = None) -> Iterator[OpenFile]:
    """Open any input."""
    path, part = split_part(path)
    with limits.within_memory(path), ExitStack() as stack:
        file = stack.enter_context(_open(path))
        start = file.peek(8)
        if start.startswith(b"\x89HDF"):
            yield OpenFile(path, "hdf5", [], iter(()), part)
        elif start.startswith(b"PK\x03\x04") and _is_workbook(path):
            from fastbvs.io.workbook import worksheet_lines

            yield OpenFile(path, "workbook", *look_ahead(stack.enter_context(worksheet_lines(path, part))))
        else:
            yield _open_stream(path, part, Meter(path, file, stack), encoding)


def _open_stream(path: Path, part: str | None, meter: Meter, encoding: str | None) -> OpenFile:
    stream: io.BufferedReader[Any] = io.BufferedReader(meter, CHUNK)
    start = stream.peek(CHUNK)
    if _R_FILE.match(start):
        return OpenFile(path, "r", [], iter(()), part, stream)
    # A GEO family file has a line for each value.
    is_family = b"^SERIES" in start[:2000] and b"^DATASET" not in start[:2000]
    most = limits.MAX_VALUES if is_family else limits.MAX_LINES
    meter.watch(Quota(b"\n" if b"\n" in start else b"\r", most, most, "lines"))
    head, lines = look_ahead(_decode(path, stream, encoding, most))
    if not head:
        raise InputError(f"{path} is empty. Export or download it again.")
    kind = _recognise([text for _, text in head])
    if part and kind != "soft":
        raise InputError(f"{path} is one table, and has no part {part!r}. Leave out #{part}.")
    return OpenFile(path, kind, head, lines, part, meter=meter)


def look_ahead(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The first lines that hold anything, and an iterator that still starts with them."""
    head: list[Line] = []
    seen: list[Line] = []
    size = 0
    for line in lines:
        # A line of nothing but quotes may close the cell of the line before it.
        if not is_blank(line[1]):
            head.append(line)
        elif not (head and line[1].count('"') % 2 and len(seen) < 2 * _HEAD):
            continue
        seen.append(line)
        size += len(line[1])
        if len(head) >= _HEAD or (size > 2 * CHUNK and len(head) >= 12):
            break
    return head, chain(seen, lines)


def is_blank(text: str) -> bool:
    return not text.lstrip(' \t,;"\xa0\x00\x1a')


def _recognise(head: list[str]) -> Kind:
    first = head[0].strip(' \t,;"')
    if re.fullmatch(r"#1\.[23]", first):
        return "gct"
    if (
        any(text.lstrip('"').lower().startswith(("!series_", "!sample_")) for text in head)
        and first[0] != "^"
    ):
        return "series"
    if re.match(r"\^[A-Za-z]+\s*(=|$)", first):
        return "soft"
    if re.fullmatch(r"\d+\s+\d+\s+1", first) and len(head) > 1 and head[1].lstrip().startswith("#"):
        return "cls"
    return "table"


def _open(path: Path) -> io.BufferedReader:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        accession = re.fullmatch(r"GSE\d+(-GPL\d+)?", str(path), re.IGNORECASE)
        remedy = "`fastbvs prepare` downloads a GEO series by accession." if accession else "Check the path."
        raise InputError(f"{path} does not exist. {remedy}")
    limits.check_limit(path, path.stat().st_size, limits.MAX_BYTES, "bytes")
    try:
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged or cut short. Save or download it again.") from None
    limits.check_expansion(path, path.stat().st_size, sum(member.file_size for member in members))
    if not any(member.filename == "xl/workbook.xml" for member in members):
        raise foreign_archive(path, [member.filename for member in members])
    return True


def _choose_encoding(path: Path, start: bytes, declared: str | None) -> str:
    refuse_foreign(path, start)
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start[:2000])) > max(4, len(start[:2000]) / 20):
        raise InputError(f"{path} is not text or a format that fastbvs reads. Save the table as TSV or CSV.")
    if declared and not start.isascii():
        # One --encoding serves all the files of a command, and some of them may well be UTF-8.
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            return declared
        return "utf-8"
    return declared or "utf-8"


def _decode(path: Path, stream: io.BufferedReader, declared: str | None, most: int) -> Iterator[Line]:
    encoding = _choose_encoding(path, stream.peek(CHUNK), declared)
    guess = encoding.startswith("utf-8")
    text = io.TextIOWrapper(stream, encoding, errors="surrogateescape" if guess else "strict")
    # By default, `Meter` would be called for every 8 kB.
    text._CHUNK_SIZE = 2**17  # type: ignore[attr-defined]
    number, warned = 0, False
    try:
        while line := text.readline(limits.MAX_LINE + 1):
            number += 1
            if number > most or len(line) > limits.MAX_LINE:
                limits.check_limit(path, number, most, "lines")
                limits.check_limit(path, len(line), limits.MAX_LINE, "characters in a line")
            if not line.isascii() and _UNDECODED.search(line):
                line = _as_western(f"{path}, line {number}", line, quiet=warned)
                warned = True
            yield number, line.removesuffix("\n")
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding}. Set --encoding, or save it as UTF-8.") from None


def _as_western(where: str, line: str, quiet: bool) -> str:
    """Read the bytes that are not UTF-8 as Windows-1252, if they come singly as accents do."""
    runs = list(_UNDECODED.finditer(line))
    if _OTHER_SCRIPT.search(line):
        raise InputError(
            f"{where} is not UTF-8, and its code page cannot be told. Name it with --encoding "
            "(such as cp1251, gbk, cp932 or cp949), or save the file as UTF-8."
        )
    line = _UNDECODED.sub(
        lambda run: run[0].encode("ascii", "surrogateescape").decode("cp1252", "replace"), line
    )
    if not quiet:
        context = shorten(line[max(0, runs[0].start() - 15) :].strip(), 40)
        warn(f"{where} is not UTF-8, and was read as cp1252: {context!r}. If that is wrong, set --encoding.")
    return line
