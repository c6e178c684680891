"""The compiler settings that every kernel shares, and the compile cache.

Kernels never allocate, so reference counting is switched off. They never use fast-math either: all sums
go through `simd`, in a fixed order, which is why a resumed run repeats an unbroken one bit for bit.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .whole_program import CalleeCompiler, EntryCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _cache_folder() -> str | None:
    """A writable folder named after all kernel sources, or None.

    Numba's own key covers one file, so it would serve stale code after a callee changes.
    """
    root = Path(__file__).parents[1]
    digest = hashlib.sha256(__name__.encode())
    for source in sorted(root.rglob("*.py")):
        digest.update(source.relative_to(root).as_posix().encode() + source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(root / "__pycache__"), home)):
        folder = Path(parent, "fastbvs", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


CACHE_FOLDER = _cache_folder()


class _Kernel(CPUDispatcher):
    """A callee to other kernels, and a cached program of its own when Python calls it."""

    @cached_property
    def program(self) -> Any:
        config: Any = numba.config
        with global_compiler_lock:
            usual, config.CACHE_DIR = config.CACHE_DIR, CACHE_FOLDER
            try:
                jit = numba.njit(cache=CACHE_FOLDER is not None, pipeline_class=EntryCompiler, **_OPTIONS)
                return jit(self.py_func)
            finally:
                config.CACHE_DIR = usual

    def __call__(self, *arguments: Any) -> Any:
        return self.program(*arguments)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result  # it has no machine code to dispatch to


class _Choice(CPUDispatcher):
    """Stands for one of several kernels, by the class of its first argument."""

    cases: dict[type, Any]

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return self.cases[arguments[0].instance_class].get_call_template(arguments, keywords)

    def get_overload(self, arguments: Any) -> Any:
        return self.cases[arguments[0].instance_class].get_overload(arguments)


def _callee(function: Function, **options: Any) -> Function:
    options |= _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    return cast(Function, _Kernel(function, targetoptions=options, pipeline_class=CalleeCompiler))


def kernel(function: Function) -> Function:
    """Compile a function on first use."""
    return _callee(function, forceinline=False)


def inline(function: Function) -> Function:
    """Like `kernel`, and always expanded in its caller, so that loops around it can vectorise."""
    return _callee(function, forceinline=True)


def by_record(cases: dict[type, Any]) -> Callable[..., Any]:
    """One name for kernels that do the same job on different records. Only other kernels can call it."""
    choice = _Choice(next(iter(cases.values())).py_func)
    choice.cases = cases
    return choice
