"""Element-wise loops. Slice assignment would allocate, and takes far longer to compile."""

import numpy as np

from ..compiler.decorators import inline, kernel
from ..state import Array


@inline  # so that a fill with 0 becomes a memset
def fill(out: Array, value: float) -> None:
    for i in range(out.size):
        out[i] = value


@kernel
def copy(source: Array, out: Array, length: int) -> None:
    for i in range(length):
        out[i] = source[i]


@kernel
def scale(out: Array, factor: float, length: int) -> None:
    for i in range(length):
        out[i] *= factor


@kernel
def add_scaled(out: Array, factor: float | np.float32, source: Array, length: int) -> None:
    for i in range(length):
        out[i] += factor * source[i]
