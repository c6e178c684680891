"""The body of a matrix, in any text format: rows of numbers under a header that is already understood."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fastbvs.errors import InputError, note, warn
from fastbvs.io import limits
from fastbvs.io.expression import Matrix
from fastbvs.io.opening import Line, is_blank
from fastbvs.io.tables.delimited import is_aside, split
from fastbvs.io.text.labels import MISSING, clean, fold, names_features
from fastbvs.io.text.numbers import MARKS, check_points, infer_mark, not_a_number, parse_decimals, to_number
from fastbvs.phrases import counted, shorten
from fastbvs.threads import for_each

_BATCH = 2**22  # characters for one call of the parser; one odd cell slows only its own batch
_JUDGED = 500  # rows
_PIECE = 2**19  # characters
_COMPILED_FROM = 2**19  # values; a smaller table is not worth loading Numba for


@dataclass(frozen=True)
class Layout:
    """The headings of a matrix, and the positions of its ids, of its numbers, and of text to keep.

    `other_ids` is a second column of ids, for the rows that lack the first.
    """

    header: list[str]
    ids: int
    numbers: list[int]
    text: list[int] = field(default_factory=list)
    other_ids: int | None = None
    layer: str | None = None


def other_id_column(headings: list[str]) -> int | None:
    """Which of these columns has ids of another kind, as Entrez ids stand beside symbols."""
    return next(
        (at for at, name in enumerate(headings) if names_features(name) or "entrez" in fold(name)), None
    )


def read_body(
    path: Path,
    lines: Iterable[Line],
    layout: Layout,
    room: int,
    decimal: str | None,
    semicolons: bool = False,
) -> Matrix:
    """`room` is the number of values to expect. It may be too large or too small."""
    header = layout.header
    columns = [header[position] for position in layout.numbers]
    parser = _Parser(path, columns, room, MARKS[decimal] if decimal else None, semicolons)
    others = [layout.ids, *layout.text]
    first, needed = layout.numbers[0], max(layout.numbers[-1], layout.ids) + 1
    # The usual layout, text and then only numbers, needs no splitting into cells.
    plain = max(others) < first and len(columns) == len(header) - first
    rows: list[str] = []
    kept: list[list[str]] = [[] for _ in layout.text]
    corner, renamed, nameless = header[layout.ids], 0, []
    most_rows, header_start = limits.MAX_VALUES // len(columns), (header[0] or header[first], "\t")
    # NA can be a gene, but not where other ids stand beside the symbols.
    lacking = MISSING if layout.other_ids is not None and "symbol" in fold(corner) else {""}
    for number, text in lines:
        if not text[:1].isalnum() and (is_blank(text) or is_aside(text)):
            continue
        width = text.count("\t") + 1
        if text.startswith(header_start) and _repeats_header(text, header):
            note(f"{path}, line {number}: the header is repeated, and was skipped.")
            continue
        if width != len(header):
            text = _fit(f"{path}, line {number}", text, width, needed, len(header))
        cells = text.split("\t", first if plain else -1)
        name = clean(cells[layout.ids])
        if name.lower() in lacking:
            if layout.other_ids is None:
                raise InputError(f"{path}, line {number}: this row has no id. Name it or remove it.")
            name = clean(cells[layout.other_ids]).removesuffix(".0")
            if name.lower() in MISSING:
                nameless.append(number)
                continue
            renamed += 1
        rows.append(name)
        for column, position in zip(kept, layout.text, strict=True):
            column.append(clean(cells[position]))
        if len(rows) > most_rows:
            raise limits.past_limit(path, limits.MAX_VALUES, "values")
        parser.add(
            number, cells[-1] if plain else "\t".join([cells[position] for position in layout.numbers])
        )
    if not rows:
        raise InputError(f"{path} has a header but no rows of values. Export or download it again.")
    if renamed and layout.other_ids is not None:
        note(f"{path}: {counted(renamed, 'row')} with no {corner!r} named by {header[layout.other_ids]!r}.")
    if nameless:
        warn(
            f"{path}: {counted(len(nameless), 'row')} with no id of any kind left out, from line "
            f"{nameless[0]}."
        )
    text_columns = {header[position]: column for position, column in zip(layout.text, kept, strict=True)}
    return Matrix(parser.finish(), rows, columns, corner, text_columns, layout.layer)


def _repeats_header(text: str, header: list[str]) -> bool:
    """As where files were put end to end. R's header is one cell short."""
    if not text.rstrip().endswith(header[-1]):
        return False
    cells = split(text)
    return header in (cells, ["", *cells])


def _fit(where: str, text: str, width: int, needed: int, full: int) -> str:
    """Bring a line to the header's width, if only empty or optional cells differ."""
    if needed <= width < full:
        return text + "\t" * (full - width)
    if width > full:
        kept, *extra = text.rsplit("\t", width - full)
        if not any(map(clean, extra)):
            return kept
    start = shorten(text.split("\t", 1)[0])
    raise InputError(
        f"{where}: the row {start!r} has {width} cells, but the header has {full}. "
        "Mend or remove the row; the file may be cut short, or a value may hold the separator."
    )


def _spell_gaps(text: str) -> str:
    """Write the usual missing values as NumPy reads them. Any text that this garbles fails to parse."""
    padded = f"\t{text}\t".replace("\tNA", "\tnan").replace("\tnull", "\tnan")
    return padded.replace("\t\t", "\tnan\t").replace("\t\t", "\tnan\t")[1:-1]


def _parse_plain(texts: list[str], compiled: bool, out: np.ndarray) -> None:
    """Rows of equal width, in a few pieces that stay in the cache."""

    def parse(rows: slice) -> None:
        if not (compiled and parse_decimals("\t".join(texts[rows]), out[rows].ravel())):
            out[rows] = np.loadtxt(texts[rows], delimiter="\t", comments=None, ndmin=2)

    step = max(1, _PIECE * len(texts) // sum(map(len, texts)))
    for_each(parse, (slice(at, at + step) for at in range(0, len(texts), step)))


class _Parser:
    """Turns tab-separated numbers into an array, a batch at a time."""

    def __init__(self, path: Path, columns: list[str], room: int, mark: str | None, semicolons: bool) -> None:
        self.path, self.columns, self.mark, self.semicolons = path, columns, mark, semicolons
        self.guessing = mark is None
        self.numbers: list[int] = []
        self.texts: list[str] = []
        self.size = self.filled = 0
        self.values = np.empty((min(room, limits.MAX_VALUES) // len(columns), len(columns)))

    def add(self, number: int, text: str) -> None:
        self.numbers.append(number)
        self.texts.append(text)
        self.size += len(text)
        if self.size >= _BATCH:
            self._flush()

    def finish(self) -> np.ndarray:
        if self.texts:
            self._flush()
        self._resize(self.filled)
        return self.values

    def _resize(self, rows: int) -> None:
        """In place, where joining blocks would hold the matrix twice."""
        self.values.resize((rows, len(self.columns)), refcheck=False)

    def _flush(self) -> None:
        start, self.filled = self.filled, self.filled + len(self.texts)
        if self.filled > len(self.values):
            self._resize(self.filled)
        self._parse(block := self.values[start : self.filled])
        if not start and self.guessing:
            cells = [text.partition("\t")[0] for text in self.texts[:_JUDGED]]
            check_points(
                cells, block[:_JUDGED, 0], f"{self.path}, column {self.columns[0]!r}", self.semicolons
            )
        self.numbers, self.texts, self.size = [], [], 0

    def _parse(self, out: np.ndarray) -> None:
        if self.mark is None:  # whole numbers, as at the top of a table of counts, leave the mark open
            if any("," in text for text in self.texts):
                cells = (cell for text in self.texts for cell in text.split("\t"))
                self.mark = infer_mark(cells, self.path, self.semicolons)
            elif any("." in text for text in self.texts):
                self.mark = "."
        texts = self.texts
        if self.mark == ",":
            # A point is made unreadable, so that it reaches the careful path.
            texts = [text.replace(".", "_").replace(",", ".") for text in texts]
        if all(map(str.strip, texts)):  # loadtxt would skip an empty line
            for attempt in (texts, map(_spell_gaps, texts)):
                with suppress(ValueError):
                    _parse_plain(list(attempt), self.values.size >= _COMPILED_FROM, out)
                    return
        out[:] = [self._parse_row(*row) for row in zip(self.numbers, self.texts, texts, strict=True)]

    def _parse_row(self, number: int, original: str, pointed: str) -> list[float]:
        """The second pass over a batch that failed. It reads unusual numbers, or names the bad cell."""
        mark = self.mark or "."
        suspect = "_" in pointed  # float() reads 1_0 as ten
        row = []
        for column, cell, simple in zip(self.columns, original.split("\t"), pointed.split("\t"), strict=True):
            try:
                row.append(float("" if suspect else simple))
            except ValueError:
                try:
                    row.append(to_number(cell, mark))
                except ValueError:
                    raise not_a_number(f"{self.path}, line {number}, column {column!r}", cell, mark) from None
        return row
