"""Count selections in stored draws."""

import numpy as np

from .compiler.decorators import kernel
from .state import Array


@kernel
def add_counts(selected: Array, counts: Array) -> None:
    """counts[j] += the occurrences of j in the flat array `selected`.

    The last entry of `counts` takes the padding, −1, and anything else out of range.
    """
    last = np.uint32(counts.size - 1)
    for i in range(selected.size):
        counts[min(np.uint32(selected[i]), last)] += 1
