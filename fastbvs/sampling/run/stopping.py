"""When a run is long enough. The decisions depend on the draws alone, so a resumed run repeats them."""

import math

from fastbvs.errors import warn
from fastbvs.trace.diagnosis import diagnose, error_of_the_undecided
from fastbvs.trace.source import Source
from fastbvs.trace.strands import Strand

# An error is itself known to about 8%, and the draws that it asks for to 15%. Aiming short by as much costs
# one more check, where overshooting would cost draws.
AIM = 0.85
LEAST_GROWTH = 1.1  # checks closer than their own noise would only be more chances to stop on a lucky one
FAULT_GROWTH = 1.5  # a fault does not say how long it will last; this reaches any length in few checks
MOST_GROWTH = 4.0  # an early error can be far too large, while a rare feature has been seen once or twice


def next_length(draws: int, error: float, precision: float, least: float = LEAST_GROWTH) -> int:
    """A little short of the draws that should bring the error down to the precision."""
    growth = AIM * (error / precision) ** 2
    return math.ceil(draws * (min(max(growth, least), MOST_GROWTH) if growth >= 0 else MOST_GROWTH))


def next_target(run: Source, draws: int) -> int | None:
    """The draws for each chain at the next check, given that each has `draws`; None to stop here."""
    if run.header.draws is not None or (rule := run.header.sampler.stopping_rule) is None:
        return None
    precision, most = rule
    strands = [Strand(run, chain, range(draws)) for chain in range(run.header.chains)]
    # Most checks end here, at a tenth of the cost of all the diagnostics.
    if 2 <= draws < most and (error := error_of_the_undecided(strands)) > precision:
        return min(next_length(draws, error, precision), most)
    diagnostics = diagnose(strands)
    if diagnostics.is_precise:
        return None
    if draws >= most:
        warn(f"Stopped at the cap of {draws} draws for each chain (max_draws). {diagnostics.verdict}")
        return None
    least = FAULT_GROWTH if diagnostics.faults else LEAST_GROWTH
    return min(next_length(draws, diagnostics.largest_error, precision, least), most)
