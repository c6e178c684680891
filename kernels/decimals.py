"""Split plain decimal numbers, which is most of the work of reading a large table."""

import numpy as np

from .compiler.decorators import kernel
from .state import Array

MOST_DIGITS = 18  # that an int64 is sure to hold
ODD = -1  # in place of a cell's digits
_TAB, _MINUS, _POINT, _ZERO, _NINE = b"\t-.09"


@kernel
def split_decimals(text: Array, digits: Array, places: Array, ends: Array) -> None:
    """For each cell, which a tab ends: its digits as a whole number, those after the point, and its end.

    The sign is left to the caller. A cell with anything else in it is `ODD`.
    """
    at = np.uint64(0)
    for cell in range(digits.size):
        at += np.uint64(text[at] == _MINUS)
        whole, count, point, plain = 0, 0, -1, True
        while text[at] != _TAB:
            if _ZERO <= text[at] <= _NINE:
                whole, count = 10 * whole + (text[at] - _ZERO), count + 1
            else:
                plain, point = plain and text[at] == _POINT and point < 0, count
            at += np.uint64(1)
        plain = plain and 0 < count <= MOST_DIGITS
        digits[cell], ends[cell] = whole if plain else ODD, at
        places[cell] = count - point if plain and point >= 0 else 0
        at += np.uint64(1)
