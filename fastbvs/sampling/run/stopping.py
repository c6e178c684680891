"""When a run is long enough. The decisions depend on the draws alone, so a resumed run repeats them."""

import math

from fastbvs.diagnostics.verdict import Diagnostics
from fastbvs.errors import warn
from fastbvs.model.samplers import Adaptive
from fastbvs.trace.source import Source
from fastbvs.trace.trace import whole_trace

LEAST_GROWTH, MOST_GROWTH = 1.1, 4.0


def next_length(diagnostics: Diagnostics) -> int:
    """A little short of the draws that should reach the precision: a check costs less than overshooting."""
    growth = 0.85 * (diagnostics.largest_error / diagnostics.precision) ** 2
    least = 1.5 if diagnostics.faults else LEAST_GROWTH
    return math.ceil(
        diagnostics.draws * (min(max(growth, least), MOST_GROWTH) if growth >= 0 else MOST_GROWTH)
    )


def next_target(run: Source, draws: int) -> int | None:
    """The draws for each chain at the next check, given that each has `draws`; None to stop here."""
    sampler = run.header.sampler
    if run.header.draws is not None or not isinstance(sampler, Adaptive):
        return None
    diagnostics = whole_trace(run, draws).diagnostics()
    if diagnostics.converged:
        return None
    if draws >= sampler.max_draws:
        warn(f"Stopped at the cap of {draws} draws for each chain (max_draws). {diagnostics.verdict}")
        return None
    return min(next_length(diagnostics), sampler.max_draws)
