"""A Numba whose internals have changed costs speed, and nothing else."""

import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest

from fastbvs.kernels.adaptive.multiple_try import _huber
from fastbvs.kernels.compiler import decorators, separate, whole_program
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
