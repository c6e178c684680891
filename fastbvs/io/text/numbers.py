"""Numbers as people write them: with a decimal point or comma, in groups of thousands, or missing."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from fastbvs.errors import InputError, warn
from fastbvs.io.text.labels import MISSING_NUMBER, clean
from fastbvs.phrases import shorten

MARKS = {"point": ".", "comma": ","}
# What the machines of qPCR write for a gene that was never detected, and the cycle threshold that it gets.
UNDETERMINED, LAST_CYCLE = re.compile(r"\b(undetermined|undetected|no ?c[tq]|not detected)\b", re.I), 40.0

_NUMBER_LIKE = re.compile(r"[-+−<>]?([\d.,' ]*\d[.,]?([eE][-+]?\d+)?%?|[iI]nf(inity)?)")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，－＋", "0123456789.,-+")
_SPACED = re.compile("[-+]?[1-9]\\d{0,2}([ '’\u2009\u202f]\\d{3})+([.,]\\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+,\d*"),
}


def _plain(cell: str) -> str:
    """With ASCII digits and signs, and without the spaces or apostrophes that part thousands."""
    cell = clean(cell).replace("−", "-").translate(_FULL_WIDTH)
    return re.sub("[ '’\u2009\u202f]", "", cell) if _SPACED.fullmatch(cell) else cell


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number. Generous, so that a bad one is reported, not taken for text."""
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_word(cell: str) -> bool:
    return not looks_numeric(cell) and cell.lower() not in MISSING_NUMBER


def infer_mark(cells: Iterable[str], where: object, semicolons: bool = False) -> str:
    """The decimal mark of these cells. 1,234 alone could be either, unless semicolons part the columns."""
    doubtful, points = "", False
    for cell in map(_plain, cells):
        if not looks_numeric(cell):
            continue
        if "," not in cell:
            points = points or "." in cell
        elif "." in cell:
            return "." if cell.rfind(".") > cell.rfind(",") else ","
        elif cell.count(",") > 1:
            return "."
        elif semicolons or not _GROUPED["."].fullmatch(cell):
            return "." if points else ","
        else:
            doubtful = doubtful or cell
    if doubtful:
        raise InputError(
            f"{where}: in {doubtful!r} the comma could mark decimals or thousands. "
            'Say which mark is the decimal one: `decimal="comma"` or `decimal="point"`.'
        )
    return "."


def to_number(cell: str, mark: str) -> float:
    """The value of a cell, NaN if it is missing. Raises ValueError for anything else."""
    cell = _plain(cell)
    if cell.lower() in MISSING_NUMBER:
        return math.nan
    thousands = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(cell):
        cell = cell.replace(thousands, "")
    if thousands in cell or "_" in cell:
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def not_a_number(where: str, cell: str, mark: str) -> InputError:
    remedy = "Correct it, or leave it empty if it is missing."
    if ("," if mark == "." else ".") in cell and looks_numeric(clean(cell)):
        remedy = f"The decimal mark was taken to be {mark!r}; use one mark throughout, or set `decimal=`."
    if UNDETERMINED.fullmatch(clean(cell)):
        remedy = "To score cycle thresholds with a signature, give `ct=True`. Elsewhere, write a number."
    return InputError(f"{where}: {shorten(cell.strip())!r} is not a number. {remedy}")


def to_numbers(
    cells: Sequence[str], ids: Sequence[str], where: str, decimal: str | None = None
) -> np.ndarray:
    """One column of a text table as finite numbers or NaN; `ids` name its rows in messages."""
    mark = MARKS[decimal] if decimal else infer_mark(cells, where)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            values[row] = to_number(cell, mark)
        except ValueError:
            raise not_a_number(f"{where}, row {ids[row]!r}", cell, mark) from None
        if math.isinf(values[row]):
            raise InputError(f"{where}, row {ids[row]!r}: {cell!r} is not a finite number. Correct it.")
    if not decimal:
        check_points(cells, values, where)
    return values


def check_points(cells: Sequence[str], values: np.ndarray, where: str, semicolons: bool = False) -> None:
    """Warn where 1.234 may be a whole number that a German spreadsheet saved.

    The signs are numbers such as 870 beside it, or else `semicolons` between the columns.
    """
    pointed = {at: cell for at, cell in enumerate(cells) if "." in cell and not math.isnan(values[at])}
    if not pointed or not all(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for cell in pointed.values()):
        return
    whole = np.delete(values, list(pointed))
    whole = whole[whole > 0]
    if len(whole) < 2:
        suspect = semicolons
    else:
        # A program that drops the zeros of 870.000 would also write a tenth of the others with two places.
        many = len(pointed) >= 50 and whole.max() < 1000
        suspect = many or np.median(whole) > 10 * values[list(pointed)].max()
    if suspect:
        warn(
            f"{where}: {next(iter(pointed.values()))!r} is read as a decimal number, but its point may part "
            'thousands. If it does, remove it; if not, set `decimal="point"`.'
        )


def parse_decimals(text: str, out: np.ndarray) -> bool:
    """Fill `out` with the numbers between the tabs of `text`. False if too few are plain for this to pay.

    Without its point, 7.125 is the whole number 7125, which is quick to parse, and is then divided by 1000.
    Both are exact as doubles, so the quotient has the bits that `float` gives. The parser of pandas 2.3 is
    no substitute: it changes the last bit of about one in nine numbers that are written in full, and its
    exact mode takes five times as long as this.

    Raises ValueError if a cell is not a number.
    """
    from fastbvs.kernels.decimals import EXACT, ODD, POWERS, split_decimals

    if not text.isascii() or "_" in text:  # `float` reads 1_0 as ten
        return False
    content = f"{text}\t".encode()
    characters = np.frombuffer(content, np.uint8)
    if np.count_nonzero(characters == ord("\t")) != len(out):  # the kernel checks no bounds
        return False
    whole, places, ends = np.empty((3, len(out)), np.int64)
    if not split_decimals(characters, whole, places, ends, out):
        return True
    starts = np.r_[0, ends[:-1] + 1]
    (others,) = np.nonzero(whole == ODD)  # exponents, words such as nan, and very long numbers
    if 3 * len(others) > len(whole):
        return False
    if whole.max() > EXACT:
        np.copysign(_divide(whole, POWERS[places]), out, out=out)
    spans = zip(starts[others].tolist(), ends[others].tolist(), strict=True)
    out[others] = [float(content[start:end]) for start, end in spans]
    return True


def _divide(whole: np.ndarray, powers: np.ndarray) -> np.ndarray:
    """The correctly rounded quotient of whole numbers that have more digits than a double holds.

    The remainder of a first quotient is found exactly, by Dekker's product. Its share then errs by about
    2^-104 of the result, and no quotient by 10^18 or less lies within 2^-96 of a tie without being one.
    """
    near = whole.astype(float)
    quotient = near / powers
    product = quotient * powers
    (a, b), (c, d) = _halves(quotient), _halves(powers)
    lost = ((a * c - product) + a * d + b * c) + b * d
    return quotient + (((near - product) - lost) + (whole - near.astype(np.int64))) / powers


def _halves(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of 26 bits each, whose products are exact."""
    scaled = values * (2**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
