"""Uniform integers."""

from ..compiler.decorators import inline
from ..state import Generator


@inline
def random_index(count: int, rng: Generator) -> int:
    """A uniform integer in [0, count): several times quicker than `rng.integers`."""
    return int(rng.random() * count)
