"""Scores of ranks, for a sample among its genes and for a gene among its samples."""

import numpy as np

_CACHED = 2**16  # values at a time


def by_rank(rows: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value as `table` has it at twice its rank within its row, from 0; and each row's largest tie.

    Ties share their mean rank. Values that agree to about ten digits count as tied. `rows` are float64,
    contiguous and without gaps, and are overwritten.
    """
    n = rows.shape[1]
    scores, largest = np.empty(rows.shape, table.dtype), np.ones(len(rows), np.intp)
    step = max(1, _CACHED // n)
    untied = np.tile(table[::2], min(step, len(rows)))
    for first in range(0, len(rows), step):
        order, same = _sort(rows[first : first + step])
        rising = untied[: order.size].copy()
        starts, ends = np.flatnonzero(same[1:] != same[:-1]).reshape(-1, 2).T  # of the ties, both included
        rising[same[1:] | same[:-1]] = np.repeat(table[starts % n + ends % n], ends - starts + 1)
        np.maximum.at(largest, first + starts // n, ends - starts + 1)
        scores[first : first + step].ravel()[order] = rising
    return scores, largest


def _sort(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat places of each row's values in rising order; and whether each of those equals the one before,
    with False at the end.

    Sorting is three times as quick as `argsort`, so each value's last bits give way to its place.
    """
    n = rows.shape[1]
    rows += 0.0  # −0 becomes 0
    bits, keys = n.bit_length(), rows.view(np.int64)
    keys ^= (keys >> 63) & np.iinfo(np.int64).max  # now they are in the order of the values
    keys &= -1 << bits
    keys |= np.arange(n)
    keys.sort()
    order = keys & ((1 << bits) - 1)
    order += np.arange(0, rows.size, n)[:, None]
    keys >>= bits
    same = np.empty(rows.size + 1, bool)
    np.equal(keys.ravel()[1:], keys.ravel()[:-1], out=same[1:-1])
    same[::n] = False
    return order.ravel(), same
