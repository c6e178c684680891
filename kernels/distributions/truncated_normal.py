"""Exact draws from a normal distribution truncated at zero, at any depth in the tail."""

import math

from ..compiler.decorators import kernel
from ..state import Generator


@kernel
def positive_normal(mean: float, rng: Generator) -> float:
    """N(mean, 1) given that it is positive. Every branch accepts at least half of its proposals.

    The tail uses Robert's (1995) exponential envelope, and returns the excess over the bound itself,
    so that nothing cancels.
    """
    if mean > 0.0:
        while True:
            value = mean + rng.standard_normal()
            if value > 0.0:
                return value
    if not mean > -1e150:  # a chain that has blown up must return, so that the driver can say so
        return math.nan
    gap = 2.0 / (math.sqrt(mean * mean + 4.0) - mean)  # the best rate, less the bound
    while True:
        excess = rng.standard_exponential() / (gap - mean)
        if 2.0 * rng.standard_exponential() > (excess - gap) ** 2:
            return excess
