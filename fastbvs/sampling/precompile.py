"""Shorten the first use: a second process compiles the sampler while this one reads and compiles the rest.

Threads would not do, as Numba compiles under one lock. The result comes back through the compile cache.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from fastbvs.errors import collected_warnings
from fastbvs.kernels.compiler.cache import CACHE_FOLDER
from fastbvs.lone_values import LoneValues
from fastbvs.model.design import build_design, complete_model, with_background
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive
from fastbvs.outcomes import Continuous
from fastbvs.sampling.engine import advance, build_engine, first_checkpoint
from fastbvs.sampling.rivals.modes import find_modes

ITERATIONS = 8


def compile_on_toy_data(probit: bool, sampler: bool) -> None:
    """Compile the recommended model's sampler, or else its search for rivals, by using it."""
    X, model = np.random.default_rng(0).normal(size=(20, 5)), Model.recommended()
    y = np.arange(20) % 2 if probit else Continuous(np.arange(20.0))
    with collected_warnings():
        design, columns = build_design(X, y, None, None, None, True)
        design = with_background(design, columns, model)
        model = complete_model(model, design)
    if sampler:
        engine = build_engine(design, columns, model, Adaptive(), ITERATIONS)
        advance(engine, first_checkpoint(engine, 0, 0), ITERATIONS)
    else:
        find_modes(design, columns, model)


@contextmanager
def compiling_ahead(
    probit: bool, spare_core: bool, say: Callable[[str], None]
) -> Iterator[Callable[[], None]]:
    """Start compiling and `say` so, if this is the first use. Call what it yields before the first run.

    If the second process fails, nothing is lost: the run then compiles what it lacks.
    """
    mark = None
    if CACHE_FOLDER:
        mark = CACHE_FOLDER / ("ready-classes" if probit else "ready-intervals")
    if mark and mark.exists():
        yield lambda: None
        return
    again = (
        "Later calls start at once." if mark else "No folder for the result is writable: set NUMBA_CACHE_DIR."
    )
    say(f"The sampler is being compiled for this machine, which can take a minute. {again}")
    process = _start_compiler(probit) if mark and spare_core else None

    def finish() -> None:
        compile_on_toy_data(probit, sampler=False)
        LoneValues(np.zeros(20, int)).tame(np.eye(20, dtype=np.float32))  # as the signature will
        if process is None or process.wait():
            compile_on_toy_data(probit, sampler=True)
        if mark:
            with suppress(OSError):
                mark.touch()

    try:
        yield finish
    finally:
        if process is not None:
            process.kill()  # if it has not ended; Numba writes each file of its cache in one step
            process.wait()


def _start_compiler(probit: bool) -> subprocess.Popen[bytes] | None:
    """It imports from where this process does, and not from the user's folder unless this one does too."""
    if not Path(sys.executable or "").name.lower().startswith("python"):  # a program that embeds Python
        return None
    # Neither collecting garbage nor tidying up is worth the wait in a process that ends so soon.
    work = f"from {__name__} import compile_on_toy_data; compile_on_toy_data({probit}, sampler=True)"
    code = f"import gc, os; gc.disable(); {work}; os._exit(0)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}
    try:
        null = subprocess.DEVNULL
        return subprocess.Popen(
            [sys.executable, "-P", "-c", code], env=environment, stdin=null, stdout=null, stderr=null
        )
    except OSError:
        return None
