"""The one place where an input is opened: it is expanded, held to the limits, decoded and recognised."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import BinaryIO, Literal

import charset_normalizer
import numpy as np
from xopen import xopen

from fastbvs.errors import InputError, warn
from fastbvs.io import limits
from fastbvs.io.text.labels import clean
from fastbvs.phrases import shorten

Line = tuple[int, str]  # its number in the file, and its text without the line end
Kind = Literal["table", "workbook", "hdf5", "series", "soft", "gct", "cls", "r", "arrow"]

_CHUNK = 2**20  # bytes
_KEPT = 2**26  # bytes; a compressed file up to this size is expanded only once
_HEAD = 500  # lines
_R_FILE = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n")
# Left to choose among all code pages, charset-normalizer misreads most sheets that have only a few accents.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_MESS = 20.0  # its default suits prose, and rejects many tables

_ALLELE_COUNTS = "Export allele counts with `plink --recode A`"
# Formats that are not read, by the start of the expanded file, each with the way to export what it holds.
_OTHER_FORMATS = {
    rb"\[CEL\]|@\0\0\0\x04\0\0\0|;\x01\0\0\0\x01": (
        "a CEL file of raw intensities. Summarise the arrays first, for example by RMA, and give the table"
    ),
    rb"IDAT[\x01-\x03]\0": "an IDAT file of raw intensities. Summarise the arrays, and give the table",
    rb"\s*\{.{0,2000}Biological Observation Matrix": "a BIOM table. Export it with `biom convert --to-tsv`",
    rb"%%MatrixMarket": "a Matrix Market file, which has no names. Save the matrix as .h5ad or .rds",
    rb"FCS[23]\.\d": "an FCS file of single cells. Summarise each sample, and give the table",
    rb"<Header>\s+FileVersion": "NanoString's RCC. Export the counts of all the samples as one table",
    rb"\x6c\x1b[\0\x01]": f"a PLINK .bed file. {_ALLELE_COUNTS}",
    rb"(\S+[ \t]){4}[012][ \t]-?[\d.]+([ \t]0)*([ \t][ACGT]){4}\s": f"a PLINK .ped file. {_ALLELE_COUNTS}",
    rb"##fileformat=VCF|BCF\x02": "a VCF file. Export allele counts with `plink --vcf FILE --recode A`",
    rb"(#[^\n]*\n)*(\S+\t){3}\d+\t\d+\t\S+\t[-+.]\t[012.]\t\w+[ =]": (
        "GTF or GFF, which describes a genome. Give a table of values, or for `by_gene=` of ids and symbols"
    ),
    rb"BAM\x01|CRAM[\x02-\x04]|@HD\tVN|@[^\n]*\n[ACGTN]+\r?\n\+|>[^\n\t]*\n[A-Za-z]{20}": (
        "sequences or reads, not a table of expression. Count them first, for example with Salmon"
    ),
    # What GEO and other archives of data often deliver in place of a table.
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain .xlsx or as CSV",
    rb"\x89HDF|PK\x03\x04|.{257}ustar[\0 ]": "an archive, or a compressed binary file. Expand it first",
    rb"(?i:\s*<(!DOCTYPE|html|\?xml))": "a web page or XML, perhaps from a failed download. Fetch the table",
}


@dataclass
class OpenFile:
    """An open input. `head` repeats the first of `lines`, to be looked at without using them up.

    `part` is what followed # in its name. `size` and `line_count` are those of the expanded text.
    An R file has no lines, and its bytes are `content`.
    """

    path: Path
    kind: Kind
    part: str | None = None
    head: list[Line] = field(default_factory=list)
    lines: Iterator[Line] = field(default_factory=lambda: iter(()))
    size: int = 0
    line_count: int = 0
    content: bytearray = field(default_factory=bytearray)

    def cells_below(self, number: int, columns: int) -> int:
        """At most how many cells these columns have below a line, known before any of them is parsed."""
        return min(max(self.line_count - number, 0) * columns, self.size)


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
    endings = r"(_series_matrix|_family)?(\.\w{1,4}|\.(?i:rdata))?(\.(gz|bz2|xz|zst))?$"
    return clean(re.sub(endings, "", path.name))


@contextmanager
def open_source(path: str | Path, encoding: str | None = None) -> Iterator[OpenFile]:
    """Open any input. `encoding` is that of text which is not Unicode."""
    path, part = split_part(path)
    with limits.within_memory(path), ExitStack() as stack:
        file = stack.enter_context(_open(path))
        start = file.peek(8)
        if start.startswith(b"\x89HDF"):
            yield OpenFile(path, "hdf5", part)
        elif re.match(rb"PAR1\x15|ARROW1\0", start):
            yield OpenFile(path, "arrow", part)
        elif start.startswith(b"PK\x03\x04"):
            from fastbvs.io.workbook import worksheet_lines

            head, lines = look_ahead(stack.enter_context(worksheet_lines(path, part)))
            yield OpenFile(path, "workbook", part, head, lines)
        else:
            yield _open_stream(path, part, file, encoding)


def _open(path: Path) -> io.BufferedReader:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        accession = re.fullmatch(r"GSE\d+(-GPL\d+)?", str(path), re.IGNORECASE)
        remedy = "`fastbvs prepare` downloads a GEO series by accession." if accession else "Check the path."
        raise InputError(f"{path} does not exist. {remedy}")
    limits.check_limit(path, path.stat().st_size, limits.MAX_BYTES, "bytes")
    try:
        file = io.FileIO(path)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    file.name = ""  # xopen would trust the extension, which a browser may leave on a file that it expanded
    return io.BufferedReader(file)


def _chunks(path: Path, file: BinaryIO) -> Iterator[bytes]:
    """The expanded bytes, counted as they come, since no header of a compressed file can be trusted."""
    stream, size = xopen(file, "rb", threads=0), 0
    while True:
        try:
            chunk = stream.read(_CHUNK)
        except MemoryError:
            raise
        except Exception as error:  # each library of compression has an error of its own
            raise InputError(
                f"{path} is damaged or cut short ({error}). Copy or download it again."
            ) from None
        if not chunk:
            return
        size += len(chunk)
        limits.check_expansion(path, file.tell() if file.seekable() else size, size)
        yield chunk


def _open_stream(path: Path, part: str | None, file: BinaryIO, encoding: str | None) -> OpenFile:
    chunks = _chunks(path, file)
    start = next(chunks, b"")
    if _R_FILE.match(start):
        content = bytearray(start)
        for chunk in chunks:
            content += chunk  # it grows in place, where joining would hold the file twice
        return OpenFile(path, "r", part, content=content)
    for signature, what in _OTHER_FORMATS.items():
        if re.match(signature, start[:4000].removeprefix(codecs.BOM_UTF8), re.DOTALL):
            raise InputError(f"{path} is {what}.")

    scan = _scan(path, file, start, chunks)
    head, lines = look_ahead(_lines(path, scan.stream, _choose_encoding(path, scan.not_utf8, encoding)))
    if not head:
        raise InputError(f"{path} is empty. Export or download it again.")
    kind = _recognise([text for _, text in head])
    if kind != "soft":  # a GEO family file has parts, and a line for each value
        limits.check_limit(path, scan.line_count, limits.MAX_LINES, "lines")
        if part:
            raise InputError(f"{path} is one table, and has no part {part!r}. Leave out #{part}.")
    return OpenFile(path, kind, part, head, lines, scan.size, scan.line_count)


@dataclass
class _Scan:
    """`stream` gives the expanded bytes again. `not_utf8` is the first chunk that is not UTF-8, if any."""

    stream: BinaryIO
    size: int = 0
    line_count: int = 0
    not_utf8: bytes = b""


def _scan(path: Path, file: BinaryIO, start: bytes, rest: Iterator[bytes]) -> _Scan:
    """Measure a text. That is far quicker than parsing it, so one that is too large is refused at once."""
    scan = _Scan(io.BytesIO())
    line_end = b"\n" if b"\n" in start else b"\r"
    compressed = file.seekable() and len(start) != file.tell()
    utf8 = codecs.getincrementaldecoder("utf-8")()
    if b"\0" in start[:400]:  # UTF-16 of plain letters is valid UTF-8 too
        scan.not_utf8 = start
    for chunk in chain([start], rest):
        scan.size += len(chunk)
        scan.line_count += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(line_end)))
        if not file.seekable() or (compressed and scan.size <= _KEPT):
            scan.stream.write(chunk)
        if not scan.not_utf8:
            try:
                utf8.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError as error:
                scan.not_utf8 = bytes(error.object)
    if not chunk.endswith(line_end):
        scan.line_count += 1
    if scan.stream.tell() == scan.size:
        scan.stream.seek(0)
    else:
        file.seek(0)
        scan.stream = xopen(file, "rb", threads=0)
    return scan


def _choose_encoding(path: Path, not_utf8: bytes, declared: str | None) -> str:
    """One declared encoding serves all the files of a command, so it leaves those in Unicode alone."""
    if not not_utf8:
        return "utf-8-sig"
    if declared and b"\0" not in not_utf8:  # UTF-16 and UTF-32 always have zero bytes
        return declared
    found = charset_normalizer.from_bytes(not_utf8, cp_isolation=_ENCODINGS, threshold=_MOST_MESS).best()
    if not found:
        raise InputError(
            f"{path} is not text in Unicode or cp1252, nor a format that fastbvs reads. Save the table as "
            "TSV or CSV in UTF-8, or name its code page (such as cp1251, gbk or cp932) with `encoding=`."
        )
    if found.encoding != "cp1252":
        return "utf-8-sig" if found.encoding == "utf_8" else found.encoding
    example = next((word for word in re.split(r"[\t\r\n,;]", str(found)) if not word.isascii()), "")
    warn(
        f"{path} is not UTF-8, and was read as cp1252, which gives {shorten(example, 40)!r}. If that is "
        "wrong, name its code page (such as cp1251, gbk or cp932) with `encoding=`."
    )
    return found.encoding


def _lines(path: Path, stream: BinaryIO, encoding: str) -> Iterator[Line]:
    number = 0
    with io.TextIOWrapper(stream, encoding) as text:
        try:
            while line := text.readline(limits.MAX_LINE + 1):
                number += 1
                if len(line) > limits.MAX_LINE:
                    raise limits.past_limit(path, limits.MAX_LINE, "characters in a line")
                yield number, line.removesuffix("\n")
        except UnicodeError:
            raise InputError(
                f"{path} is not valid {encoding}. Set `encoding=`, or save it as UTF-8."
            ) from None


def look_ahead(lines: Iterator[Line]) -> tuple[list[Line], Iterator[Line]]:
    """The first lines that hold anything, and an iterator that still starts with them."""
    head: list[Line] = []
    seen: list[Line] = []
    size = 0
    for number, text in lines:
        # A line of nothing but quotes may close the cell of the line before it.
        if not is_blank(text):
            head.append((number, text))
        elif not (head and text.count('"') % 2 and len(seen) < 2 * _HEAD):
            continue
        seen.append((number, text))
        size += len(text)
        if len(head) >= _HEAD or (size > 2 * _CHUNK and len(head) >= 12):
            break
    return head, chain(seen, lines)


def is_blank(text: str) -> bool:
    return not text.lstrip(' \t,;"\xa0\x00\x1a')


def _recognise(head: list[str]) -> Kind:
    first = head[0].strip(' \t,;"')
    if re.fullmatch(r"#1\.[23]", first):
        return "gct"
    if re.match(r"\^[A-Za-z]+\s*(=|$)", first):
        return "soft"
    if any(text.lstrip('"').lower().startswith(("!series_", "!sample_")) for text in head):
        return "series"
    if re.fullmatch(r"\d+\s+\d+\s+1", first) and len(head) > 1 and head[1].lstrip().startswith("#"):
        return "cls"
    return "table"
