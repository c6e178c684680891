"""Parse plain decimal numbers, which is most of the work of reading a large table."""

import numpy as np

from .compiler.decorators import kernel
from .state import Array

MOST_DIGITS = 18  # that an int64 is sure to hold
EXACT = 2**53  # a double holds every whole number up to here
ODD = -1  # in place of a cell's digits
POWERS = np.array([10**places for places in range(MOST_DIGITS + 1)], dtype=float)
_TAB, _MINUS, _POINT, _ZERO, _NINE = b"\t-.09"


@kernel
def split_decimals(text: Array, digits: Array, places: Array, ends: Array, values: Array) -> int:
    """For each cell, which a tab ends: its digits as a whole number, those after the point, its end, and its
    value. A cell with anything else in it is `ODD`.

    Returns the number of values that are not exact, as they are `ODD` or have digits beyond `EXACT`.
    """
    at, inexact = np.uint64(0), 0
    for cell in range(digits.size):
        negative = text[at] == _MINUS
        at += np.uint64(negative)
        whole, count, point, plain = 0, 0, -1, True
        while text[at] != _TAB:
            if _ZERO <= text[at] <= _NINE:
                whole, count = 10 * whole + (text[at] - _ZERO), count + 1
            else:
                plain, point = plain and text[at] == _POINT and point < 0, count
            at += np.uint64(1)
        plain = plain and 0 < count <= MOST_DIGITS
        after = count - point if plain and point >= 0 else 0
        digits[cell], places[cell], ends[cell] = whole if plain else ODD, after, at
        values[cell] = whole / POWERS[after] * (1 - 2 * negative)
        inexact += not plain or whole > EXACT
        at += np.uint64(1)
    return inexact
