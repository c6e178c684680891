"""Where compiled kernels are kept between processes."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def _cache_folder() -> Path | None:
    """A writable folder named after all kernel sources, or None.

    Numba's own key covers one file, so it would serve stale code after a callee changes.
    """
    root = Path(__file__).parents[1]
    digest = hashlib.sha256(f"{__name__} {numba.__version__}".encode())
    for source in sorted(root.rglob("*.py")):
        digest.update(source.relative_to(root).as_posix().encode() + source.read_bytes())
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(root / "__pycache__"), home)):
        folder = Path(parent, "fastbvs", digest.hexdigest()[:16])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            # Not `TemporaryFile`, which on Windows goes on trying names where it may not write.
            (probe := folder / f"probe-{os.urandom(8).hex()}").touch()
            probe.unlink()
        except OSError:
            continue
        return folder
    return None


CACHE_FOLDER = _cache_folder()


def cached_jit(function: Callable[..., Any], part: str = "", **options: Any) -> Any:
    """`numba.njit`, with its cache in that `part` of `CACHE_FOLDER`."""
    if CACHE_FOLDER is None or function.__closure__:  # Numba cannot find a closure over kernels again
        return numba.njit(**options)(function)
    config: Any = numba.config
    usual, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER / part)
    try:
        return numba.njit(cache=True, **options)(function)
    finally:
        config.CACHE_DIR = usual
