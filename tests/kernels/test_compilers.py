"""A Numba whose internals have changed costs speed, and nothing else."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from fastbvs.kernels.adaptive.multiple_try import _huber
from fastbvs.kernels.compiler import decorators, indexing, separate, whole_program
from fastbvs.kernels.distributions.normal_cdf import exp

WITHOUT_INTERNALS = """
import numpy, numba.core.codegen
del numba.core.codegen.JITCodeLibrary
from fastbvs.kernels.distributions.normal_cdf import log_cdf
print(round(log_cdf(numpy.float32(1)), 5))
"""


@pytest.mark.parametrize("compiler", [whole_program, separate])
def test_both_compilers_build_every_kind_of_call(compiler):
    assert decorators._try_out(compiler) is None


def test_a_later_numba_is_tried_out(monkeypatch):
    monkeypatch.delenv("FASTBVS_PLAIN_NUMBA", raising=False)
    monkeypatch.setattr(numba, "version_info", numba.version_info._replace(short=(9, 0)))
    assert decorators._pick_compiler() is whole_program
    monkeypatch.setattr(whole_program._Unbuilt, "_finalize_final_module", lambda self, added: None)
    with pytest.warns(RuntimeWarning, match="more slowly"):
        assert decorators._pick_compiler() is separate


def test_kernels_run_when_an_internal_name_is_gone(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "FASTBVS_PLAIN_NUMBA": ""}
    result = subprocess.run(
        [sys.executable, "-c", WITHOUT_INTERNALS], env=environment, capture_output=True, text=True
    )
    assert result.stdout == "-0.17275\n", result.stderr  # log Φ(1)
    assert "has changed inside (ImportError)" in result.stderr
    assert list(tmp_path.rglob("*.nbi"))


def test_a_callees_loop_with_branches_is_vectorised():
    def weigh_all(gains):
        for i in range(gains.size):
            gains[i] = exp(_huber(gains[i]))

    callee = whole_program.compile_later(weigh_all, False, decorators._OPTIONS)
    entry = whole_program.compile_later(lambda gains: callee(gains), False, decorators._OPTIONS)
    entry(np.zeros(64, np.float32))
    (code,) = entry.program.inspect_llvm().values()
    assert re.search(r"llvm\.sqrt\.n?x?v\d+f32", code)


def index_every_way(cube, table, flags, small):
    for i in range(-2, 2):
        row = cube[i, np.uint64(1)]
        row[-1] += table[i][np.int32(i)] + row.size + row[1:][0]
        cube[i][0, i] = cube[-1, i, np.uint8(2)] + table[:, 1][i]
        flags[i], small[i] = cube[0, 0, 0] > i or flags[i + 1], 3.9 * i + small[i - 1]


def test_short_indexing_does_what_numpy_does(monkeypatch):
    rng = np.random.default_rng(0)
    given = (
        rng.normal(size=(2, 3, 5)),
        rng.normal(size=(4, 3)).astype("f4"),
        np.zeros(4, bool),
        np.ones(6, "i2"),
    )
    expected, located = [array.copy() for array in given], []
    index_every_way(*expected)
    locate = indexing._Lower._locate
    monkeypatch.setattr(indexing._Lower, "_locate", lambda *given: located.append(1) or locate(*given))
    callee = whole_program.compile_later(index_every_way, False, decorators._OPTIONS)
    whole_program.compile_later(lambda a, b, c, d: callee(a, b, c, d), False, decorators._OPTIONS)(*given)
    assert len(located) > 10
    for found, wanted in zip(given, expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


def test_bounds_are_checked_when_numba_is_told_to(monkeypatch):
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", 1)
    callee = whole_program.compile_later(lambda table: table[0, 3], False, decorators._OPTIONS)
    with pytest.raises(IndexError):
        whole_program.compile_later(lambda table: callee(table), False, decorators._OPTIONS)(np.eye(3))
