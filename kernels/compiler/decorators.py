"""The decorators of every kernel, and the choice of how they compile.

Kernels never use fast-math: all sums go through `simd`, in a fixed order, which is why a resumed run repeats
an unbroken one bit for bit.
"""

import os
import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np

from . import separate

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}
NEWEST_TESTED = (0, 68)  # of Numba. A later one has to pass `_try_out` first.


class _Trial(NamedTuple):
    table: np.ndarray


def _try_out(compiler: ModuleType) -> None:
    """Build a small program with each kind of call and index, and raise unless it gives the right answer."""
    double = compiler.compile_later(lambda table: 2 * table[1][-1], True, _OPTIONS)
    chosen = compiler.choose({_Trial: compiler.compile_later(lambda it: double(it.table), False, _OPTIONS)})
    program = compiler.compile_later(lambda it: chosen(it) + 1, False, _OPTIONS)
    if program(_Trial(np.arange(9).reshape(3, 3))) != 11:
        raise RuntimeError("a test program gave a wrong answer")


def _pick_compiler() -> ModuleType:
    if os.environ.get("FASTBVS_PLAIN_NUMBA"):
        return separate
    try:
        from . import whole_program

        if numba.version_info.short > NEWEST_TESTED:
            _try_out(whole_program)
    except Exception as error:  # whatever has changed inside Numba
        warnings.warn(
            f"Numba {numba.__version__} has changed inside ({type(error).__name__}), "
            "so fastbvs compiles and runs more slowly. For full speed, upgrade fastbvs or install Numba "
            f"{NEWEST_TESTED[0]}.{NEWEST_TESTED[1]}.",
            RuntimeWarning,
            stacklevel=2,
        )
        return separate
    return whole_program


COMPILER = _pick_compiler()


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    return cast(Function, COMPILER.compile_later(function, False, _OPTIONS))


def inline(function: Function) -> Function:
    """Like `kernel`, and always expanded in its caller, so that loops around it can vectorise."""
    return cast(Function, COMPILER.compile_later(function, True, _OPTIONS))


def by_record(cases: dict[type, Any]) -> Callable[..., Any]:
    """One name for kernels that do the same job on different records. Only other kernels can call it."""
    return COMPILER.choose(cases)
