"""Inverse square roots of small positive definite matrices, and their updates.

A root of S is any W with WW' = S⁻¹. For S = M'M, it is R⁻¹ of the thin QR of M up to a rotation, and
Q = MW is never formed. Row i of W belongs to column i of M. W is zero outside its leading count × count
block. Unlike an explicit inverse, it keeps half its digits on nearly collinear columns.
"""

import math

from ..compiler.decorators import kernel
from ..simd.products import SMALL_PAD, add_outer, combine, dot, dots
from ..state import Array, Generator
from .elementwise import add_scaled, copy, fill, scale


@kernel
def times(matrix: Array, count: int, vector: Array, out: Array) -> None:
    """out = matrix · vector on the leading block."""
    dots(matrix, None, count, vector, count, out)


@kernel
def transposed_times(matrix: Array, count: int, vector: Array, out: Array) -> None:
    """out = matrix' · vector on the leading block."""
    combine(None, matrix, None, count, vector, count, out)


@kernel
def factorise(matrix: Array, count: int, root: Array, scratch: Array) -> float:
    """Set `root` from the lower triangle of matrix[:count, :count], and return the log determinant."""
    for row in range(root.shape[0]):
        fill(root[row], 0.0)
    return factorise_block(matrix, count, root, scratch)


@kernel
def factorise_block(matrix: Array, count: int, root: Array, scratch: Array) -> float:
    """`factorise`, for a root that will not grow: past its block, only the padding is set to zero."""
    for row in range(count):
        for column in range((count + SMALL_PAD - 1) // SMALL_PAD * SMALL_PAD):
            root[row, column] = 0.0
    log_determinant, one, two = 0.0, scratch[0], scratch[1]
    for i in range(count):
        transposed_times(root, i, matrix[i], one)
        pivot = max(matrix[i, i] - dot(one, one, i), 1e-15 * matrix[i, i])
        times(root, i, one, two)
        factor = 1.0 / math.sqrt(pivot)
        for row in range(i):
            root[row, i] = -factor * two[row]
        root[i, i] = factor
        log_determinant += math.log(pivot)
    return log_determinant


@kernel
def draw_normal(
    root: Array, count: int, linear: Array, spread: float, out: Array, scratch: Array, rng: Generator
) -> None:
    """out ~ N(S⁻¹ · linear, spread² · S⁻¹)."""
    one = scratch[0]
    transposed_times(root, count, linear, one)
    for i in range(count):
        one[i] += spread * rng.standard_normal()
    times(root, count, one, out)


@kernel
def vacate(root: Array, count: int, slot: int, axis: Array, dual: Array) -> float:
    """Describe the column `slot` apart from the others, and return its squared residual on them.

    `axis` becomes the residual's unit direction in the coordinates of Q, and `dual` = W · axis its
    coefficients on M. An empty slot (a zero row of W) gets the next free axis. W is not changed.
    """
    square = dot(root[slot], root[slot], count)
    copy(root[slot], axis, axis.size)
    if square == 0.0:
        axis[slot] = square = 1.0
    scale(axis, 1.0 / math.sqrt(square), count)
    times(root, count, axis, dual)
    return 1.0 / square


@kernel
def coordinates(root: Array, count: int, axis: Array, cross: Array, out: Array) -> None:
    """Given cross = M'x, the coordinates in Q of x's projection on all columns but the vacated one."""
    transposed_times(root, count, cross, out)
    add_scaled(out, -dot(axis, out, count), axis, count)


@kernel
def refill(root: Array, count: int, slot: int, axis: Array, dual: Array, fit: Array, residual: float) -> None:
    """Put a new column in the vacated slot: `fit` is its regression on the others, with squared `residual`.

    The new residual takes over the old one's axis, which is a rank-one change. Overwrites `dual`.
    """
    factor = 1.0 / math.sqrt(residual)
    for i in range(count):
        dual[i] = -factor * fit[i] - dual[i]
    add_outer(root, count, dual, axis, count)
    for i in range(count):
        root[slot, i] = factor * axis[i]


@kernel
def close_slot(root: Array, count: int, slot: int, axis: Array, dual: Array) -> None:
    """Drop the vacated slot, and move the last column into it. Overwrites `axis` and `dual`."""
    last = count - 1
    axis[last] += 1.0 if axis[last] >= 0.0 else -1.0  # the reflection that turns the axis into the last one
    times(root, count, axis, dual)
    scale(dual, -2.0 / dot(axis, axis, count), count)
    add_outer(root, count, dual, axis, count)
    copy(root[last], root[slot], count)
    for i in range(count):
        root[last, i] = root[i, last] = 0.0
