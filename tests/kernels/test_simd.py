"""Every vector kernel against NumPy, at both widths. LLVM splits a vector that the processor lacks.

The values are small whole numbers, so every sum is exact in any order and type.
"""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastbvs.kernels.compiler import vector_ir
from fastbvs.kernels.simd import packed_int8, products, short_vectors

RNG = np.random.default_rng(1)
NAMES = {
    products: (
        "dots",
        "twin_dots",
        "gram",
        "five_dots",
        "five_by_many",
        "dot",
        "combine",
        "add_outer",
        "shorten",
    ),
    short_vectors: ("mix", "symmetric_times"),
    packed_int8: ("paired_dots", "paired_combine"),
}
# The types of a matrix and of the vector that it meets.
MIXTURES = [("f4", "f4"), ("f4", "f8"), ("i1", "i2")]
# Used entries of a row: one vector or less, each width of tile, and many tiles.
LENGTHS = [5, 32, 171, 480, 2100]


@pytest.fixture(scope="module", params=[256, 512])
def simd(request):
    def callable_from_python(intrinsic):
        return numba.njit(lambda *arguments: intrinsic(*arguments), _nrt=False, no_cfunc_wrapper=True)

    with pytest.MonkeyPatch.context() as patch:
        asked = []
        patch.setattr(vector_ir, "register_bits", lambda _: asked.append(1) or request.param)
        yield SimpleNamespace(
            **{
                name: callable_from_python(getattr(module, name))
                for module in NAMES
                for name in NAMES[module]
            }
        )
    assert asked


def values(kind, *shape):
    """With rows padded by zeros."""
    out = np.zeros((*shape[:-1], -(-shape[-1] // 32) * 32), kind)
    out[..., : shape[-1]] = RNG.integers(-9, 10, shape)
    return out


def chosen(count):
    return RNG.permutation(20)[:count].astype(np.int32)


@pytest.mark.parametrize(("stored", "working"), MIXTURES)
def test_dots(simd, stored, working):
    for n in LENGTHS:
        for count in (0, 1, 8, 13):
            matrix, vector, rows = values(stored, 20, n), values(working, n), chosen(count)
            out = np.full(24, 7, "f8" if working == "f8" else "f4")
            simd.dots(matrix, rows, count, vector, n, out)
            expected = [*matrix[rows].astype(int) @ vector, *[0] * (-count % 8)]
            assert_array_equal(out, expected + [7] * (24 - len(expected)))
        assert simd.dot(matrix[0], vector, n) == matrix[0].astype(int) @ vector


def test_twin_dots_and_gram(simd):
    for n in LENGTHS:
        for count in (1, 6, 13):
            matrix, vectors, outs = values("f4", 20, n), values("f4", 2, n), np.zeros((2, 16))
            simd.twin_dots(matrix, None, count, *vectors, n, *outs)
            assert_array_equal(outs[:, :count], vectors @ matrix[:count].T)
            rows, out = chosen(count), np.ones((16, 16))
            simd.gram(matrix, rows, count, n, out)
            assert_array_equal(np.tril(out[:count, :count]), np.tril(1 + matrix[rows] @ matrix[rows].T))


def test_products_of_five_rows(simd):
    for n in LENGTHS:
        matrix, vector, rows, out = values("i2", 20, n), values("i2", n), chosen(5), np.ones(16, "f4")
        simd.five_dots(matrix, rows, chosen(5), vector, n, out)
        six = np.vstack([matrix[rows], vector]).astype(int)
        assert_array_equal(out[:15], [six[a] @ six[b] for a, b in products.FIVE_PAIRS])
        other, out = values("i2", 64, n), np.ones((5, 64), "f4")
        pairs = other.reshape(64, -1, 2).transpose(1, 0, 2).reshape(-1, 128)
        simd.five_by_many(matrix, rows, chosen(5), pairs, 58, n, out)
        assert_array_equal(out, six[:5] @ other.T)


@pytest.mark.parametrize("working", ["f4", "f8"])
def test_linear_combinations(simd, working):
    for n in LENGTHS:
        for count in (0, 1, 13):
            matrix, weights, rows, out = (
                values("f4", 20, n),
                values(working, 20),
                chosen(count),
                values(working, n),
            )
            expected = out + weights[:count] @ matrix[rows]
            simd.combine(out, matrix, rows, count, weights, n, out)
            assert_array_equal(out, expected)
            matrix = matrix.astype(working)
            expected = matrix + np.outer(weights[:20] * (np.arange(20) < count), out)
            simd.add_outer(matrix, count, weights, out, n)
            assert_array_equal(matrix, expected)


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_shorten_rounds_to_even_and_clips(simd, kind):
    source = np.concatenate([np.arange(-14, 14), [65533, 1e9, -1e9, -np.inf]]).astype(kind)
    simd.shorten(source, source.dtype.type(0.5), out := np.zeros(32, "i2"), 32)
    assert_array_equal(out, np.clip(np.rint(source / 2), -32767, 32767))


def test_short_vectors(simd):
    for count, place in ((1, 0), (7, -1), (16, 15), (37, 33)):
        x, y, b = values("f4", 3, count)
        for factor in (3.0, b):
            simd.mix(2.0, x, factor, y, place, 0.5, count, out := np.zeros_like(x))
            assert_array_equal(out, np.where(np.arange(len(x)) == place, 0.5, 2 * x + factor * y))
        matrix = np.zeros((len(x), len(x)), "f4")
        matrix[:count] = values("f4", count, count)
        simd.symmetric_times(matrix := matrix + matrix.T, count, x, out)
        assert_array_equal(out, matrix @ x)


def test_rows_in_pairs(simd):
    """With the largest entries that the types hold."""
    for n in (32, 96, 480, 544):
        for first, stop in ((0, 0), (3, 3), (0, 1), (1, 2), (3, 34), (4, 33), (0, 48)):
            matrix, vector = RNG.integers(-127, 128, (48, n), np.int8), RNG.integers(-9000, 9000, n, np.int16)
            weights, out = RNG.integers(-32767, 32768, 48, np.int16), np.ones(max(n, 48), "f4")
            pairs = matrix[1::2].astype("i2") << 8 | matrix[::2].view("u1")
            simd.paired_dots(pairs, stop, vector, n, out)
            assert_array_equal(out[:stop], (matrix[:stop].astype(int) @ vector).astype("f4"))
            simd.paired_combine(pairs, first, stop, weights, n, out)
            assert_array_equal(out[:n], (weights[first:stop].astype(int) @ matrix[first:stop]).astype("f4"))


def test_rows_are_packed_and_unpacked():
    matrix, pairs = RNG.integers(-127, 128, (4, 32), np.int8), RNG.integers(-999, 999, (2, 32), np.int16)
    for row in (1, 0, 2, 3):
        packed_int8.set_row(pairs, row, matrix[row])
    assert_array_equal(pairs, matrix[1::2].astype("i2") << 8 | matrix[::2].view("u1"))
    for row in (0, 3):
        packed_int8.get_row(pairs, row, out := np.zeros(32, np.int16))
        assert_array_equal(out, matrix[row])
