"""Limits on the size of an input, far above real use, so that a wrong file is refused before memory fills."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fastbvs.errors import InputError

MAX_BYTES = 4 * 2**30  # of one file, once expanded
MAX_LINE = 64 * 2**20  # characters
MAX_LINES = 5_000_000
MAX_COLUMNS = 2_000_000
MAX_VALUES = 500_000_000  # in one matrix
MAX_TEXT_CELLS = 50_000_000  # in one sheet or annotation
MAX_OBJECTS = 1_000_000  # lists, vectors and the like in an R or JSON file; each is parsed on its own
MAX_EXPANSION = 500  # real tables, even sparse counts, compress far less than this
EXPANSION_GRACE = 32 * 2**20  # bytes; a small file may compress as well as it likes
_VALUE_BYTES = 16  # a matrix is held twice: as it was read, and turned or prepared
_CELL_BYTES = 80  # a short string, and the places that point to it


def past_limit(path: Path, limit: int, what: str) -> InputError:
    return InputError(
        f"{path} is past the limit of {limit:,} {what}. Check that it is the right file, or cut it down."
    )


def check_limit(path: Path, amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise past_limit(path, limit, what)


def check_expansion(path: Path, packed: int, expanded: int) -> None:
    """Refuse a compressed file early on, from how fast it grows."""
    check_limit(path, expanded, MAX_BYTES, "bytes")
    if expanded > EXPANSION_GRACE:
        check_limit(path, expanded // max(packed, 1), MAX_EXPANSION, "times its compressed size")


def check_json(path: Path, content: bytes, most_bytes: int = MAX_BYTES) -> None:
    """Before parsing, which takes a hundred times the memory for a file of nothing but brackets."""
    check_limit(path, len(content), most_bytes, "bytes")
    check_limit(path, content.count(b"[") + content.count(b"{"), MAX_OBJECTS, "lists and objects")


def check_matrix(path: Path, rows: int, columns: int) -> None:
    """Before a matrix that a small file describes is filled in."""
    check_limit(path, rows * columns, MAX_VALUES, "values")
    check_limit(path, max(rows, columns), MAX_LINES, "rows or columns")
    needed, free = _VALUE_BYTES * rows * columns, _free_memory()
    if needed > free:
        raise InputError(
            f"{path} holds {rows:,} × {columns:,} values, which need {needed / 1e9:.1f} GB of memory, and "
            f"{free / 1e9:.1f} GB is free. Save fewer features or samples, or use a larger machine."
        )


def most_values() -> tuple[int, str]:
    """The limit on a matrix on this machine, and what it counts."""
    return _fitting(MAX_VALUES, "values", _VALUE_BYTES)


def most_cells() -> tuple[int, str]:
    """The limit on a table of text on this machine, and what it counts."""
    return _fitting(MAX_TEXT_CELLS, "cells", _CELL_BYTES)


def _fitting(limit: int, what: str, size: int) -> tuple[int, str]:
    room = _free_memory() // size
    return (limit, what) if limit <= room else (room, f"{what}, which is all that the free memory holds")


def _free_memory() -> int:
    free, process = psutil.virtual_memory().available + psutil.swap_memory().free, psutil.Process()
    with suppress(AttributeError):  # only some systems have `ulimit -v`
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap >= 0:
            return min(free, max(cap - process.memory_info().vms, 0))
    return free


@contextmanager
def within_memory(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{path} does not fit in the memory that is free. Save fewer features or samples, or use a "
            "larger machine."
        ) from None
