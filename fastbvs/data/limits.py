"""Limits on the size of an input, far above real use, so that a wrong file is refused before memory fills."""

from pathlib import Path

from fastbvs.errors import InputError

MAX_BYTES = 4 * 2**30  # of one file, once expanded
MAX_LINE = 64 * 2**20  # characters
MAX_LINES = 5_000_000
MAX_COLUMNS = 2_000_000
MAX_VALUES = 500_000_000  # in one matrix
MAX_TEXT_CELLS = 50_000_000  # in one sheet or annotation
MAX_EXPANSION = 500  # real tables, even sparse counts, compress far less than this
EXPANSION_GRACE = 32 * 2**20  # bytes; a small file may compress as well as it likes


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
