import numpy as np
import pytest

from fastbvs.kernels.compiler.decorators import kernel
from fastbvs.kernels.simd.packed_int8 import get_row, paired_combine, paired_dots, set_row


@kernel
def products(matrix, pairs, rows, vector, weights, outs):
    for row in range(matrix.shape[0]):
        set_row(pairs, row, matrix[row])
    paired_dots(pairs, rows[1], vector, vector.size, outs[0])
    paired_combine(pairs, rows[0], rows[1], weights, vector.size, outs[1])
    get_row(pairs, rows[0], vector)


@pytest.mark.parametrize("n", [32, 96, 480, 544])
@pytest.mark.parametrize(("first", "stop"), [(0, 0), (3, 3), (0, 1), (1, 2), (3, 34), (4, 33), (0, 48)])
def test_paired_rows_give_exact_products(n, first, stop):
    rng = np.random.default_rng(n + stop)
    matrix, pairs = rng.integers(-127, 128, (48, n), np.int8), rng.integers(-999, 999, (24, n), np.int16)
    vector, weights = rng.integers(-9000, 9000, n, np.int16), rng.integers(-32767, 32768, 48, np.int16)
    dots, outs = matrix[:stop].astype(int) @ vector, np.ones((2, max(n, 48)), np.float32)
    products(matrix, pairs, (first, stop), vector, weights, outs)
    np.testing.assert_array_equal(outs[0, :stop], dots.astype(np.float32))
    combined = weights[first:stop].astype(int) @ matrix[first:stop]
    np.testing.assert_array_equal(outs[1, :n], combined.astype(np.float32))
    np.testing.assert_array_equal(vector, matrix[first])
