"""Excel workbooks (.xlsx), turned into tab-separated lines so that they share the readers of text."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import openpyxl

from fastbvs.errors import InputError, note
from fastbvs.io import limits
from fastbvs.io.text.labels import match_names, suggestion
from fastbvs.phrases import listing

_MOST_ROWS = 2**20  # as in Excel
_MOST_EMPTY, _EMPTY_FOR_EACH = 5_000_000, 50  # cells, and so many more for each that is filled
# The parts that can be large, the tag of their elements, and the limit on those.
_COUNTED = {
    "xl/worksheets/": (b"<row", _MOST_ROWS, "rows"),
    "xl/sharedStrings": (b"<si", limits.MAX_OBJECTS, "different texts"),
    "xl/styles": (b"<", limits.MAX_OBJECTS, "elements of style"),
}
# The parsers of XML raise subclasses of SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, TypeError, ValueError, SyntaxError)


@contextmanager
def worksheet_lines(path: Path, name: str | None) -> Iterator[Iterator[tuple[int, str]]]:
    """The rows of the named worksheet, or of the first visible one that holds a table."""
    # Given a path, openpyxl would judge the file by its extension.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            _check_archive(path, file)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                yield _lines(path, _choose(path, book, name))
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path} is a damaged workbook ({error}). Save or download it again.") from None


def _check_archive(path: Path, file: BinaryIO) -> None:
    """Count the elements of the large parts, which is a hundred times quicker than parsing them."""
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        limits.check_expansion(path, path.stat().st_size, sum(member.file_size for member in members))
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path} is an archive or a document, but not an .xlsx workbook. Unpack it, or save the "
                "table as .xlsx or CSV."
            )
        for member in members:
            for folder, (tag, limit, what) in _COUNTED.items():
                if member.filename.startswith(folder) and member.file_size > len(tag) * limit:
                    with archive.open(member) as part:
                        count = 0
                        while chunk := part.read(2**20):
                            count += chunk.count(tag)
                            limits.check_limit(path, count, limit, what)


def _choose(path: Path, book: Any, name: str | None) -> Any:
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong extent, which would cut the table short
    if name is not None:
        titles = [sheet.title for sheet in book.worksheets]
        (position,) = match_names([name], titles)
        if position < 0:
            raise InputError(f"{path} has no worksheet {name!r}. {suggestion(name, titles)}")
        return book.worksheets[position]
    used = [
        sheet
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and any(text.strip() for _, text in _lines(path, sheet))
    ]
    if not used:
        raise InputError(f"{path} is empty. Export it again.")
    used.sort(key=lambda sheet: not _holds_table(path, sheet))
    if len(used) > 1:
        others = listing(sheet.title for sheet in used[1:])
        note(
            f"{path}: reading worksheet {used[0].title!r}, not {others}. For another, give {path.name}#NAME."
        )
    return used[0]


def _holds_table(path: Path, sheet: Any) -> bool:
    """Whether it is more than a cover with a few notes."""
    return sum("\t" in text.strip() for _, text in islice(_lines(path, sheet), 50)) > 2


def _lines(path: Path, sheet: Any) -> Iterator[tuple[int, str]]:
    """The rows that hold anything. One stray cell far away must not make the whole sheet wide or long."""
    width = filled = empty = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise limits.past_limit(path, _MOST_ROWS, "rows")
        if not row:
            continue
        text = "\t".join(map(_text, row)).rstrip("\t ")
        cells = text.count("\t") + 1
        width = max(width, cells)
        used = sum(cell.value is not None for cell in row)
        filled += used
        empty += max(width, len(row)) - used
        limits.check_limit(path, empty - _EMPTY_FOR_EACH * filled, _MOST_EMPTY, "empty cells")
        if text:  # a workbook does not store the empty cells at the end of a row
            yield number, text + "\t" * (width - cells)


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id that is shown as 01005
    return re.sub(r"[\t\r\n]+", " ", value) if isinstance(value, str) else str(value)
