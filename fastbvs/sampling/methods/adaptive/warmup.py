"""The windows of burn-in, after each of which `Adaptive` retunes its proposals.

Each chain learns at fixed iterations, from its own draws. What it learns changes only how quickly it mixes,
and nothing changes after burn-in.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from fastbvs.kernels.state import Draws
from fastbvs.sampling.methods.base import Chain

WINDOWS = (1 / 8, 1 / 4, 1 / 2, 1)  # where each ends, as a share of burn-in; later ones have more to go on


class Segment(NamedTuple):
    """Iterations with one tuning."""

    draws: Draws
    iteration: int  # those before it
    done: int  # iterations since the tuning last changed
    learning: bool
    ends_window: bool
    window: int  # its number
    tallied: int  # the iterations that the tallies cover by the window's end
    unscanned: int  # the iterations since the last scan, if one is due at its end; else 0


# Cuts a segment into pieces, for the sampler to fill in turn, and may move the chain before each.
Interruption = Callable[[Chain, Segment], Iterable[Segment]]


def uninterrupted(chain: Chain, segment: Segment) -> list[Segment]:
    return [segment]


def segments(burn_in: int, iteration: int, draws: Draws, scan_period: int | None = None) -> Iterator[Segment]:
    """Cut a block of draws, which follows `iteration` others, wherever a scan is due.

    That is at the ends of windows, and every `scan_period` iterations within them.
    """
    ends = sorted({0} | {round(share * burn_in) for share in WINDOWS})
    while True:
        start = max(end for end in ends if end <= iteration)
        stop = min((end for end in ends if end > iteration), default=0)  # 0 after burn-in
        period = scan_period or burn_in + 1
        scanned = iteration - (iteration - start) % period
        due = min(scanned + period, stop)
        count = min(due - iteration, len(draws.c)) if stop else len(draws.c)
        part, draws = Draws(*(array[:count] for array in draws)), Draws(*(array[count:] for array in draws))
        window, tallied = ends.index(start), stop and stop - min(start, ends[1])
        first, iteration = iteration, iteration + count
        unscanned = due - scanned if 0 < due == iteration else 0
        yield Segment(part, first, first - start, stop > 0, 0 < stop == iteration, window, tallied, unscanned)
        if not len(draws.c):
            return
