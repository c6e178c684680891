"""Whether several runs select the same features."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import pandas as pd

from fastbvs.diagnostics.estimators import cw_rel
from fastbvs.errors import InputError
from fastbvs.trace.trace import Trace


@dataclass(frozen=True, eq=False)
class Stability:
    """`subsets` holds each run's selection, and `kept` the runs that select each feature, most first."""

    cw_rel: float
    subsets: list[list[str]]
    kept: pd.Series


def stability(
    traces: Sequence[Trace],
    *,
    top: int | None = None,
    threshold: float | None = None,
    fdr: float | None = None,
) -> Stability:
    """Compare the selections of several runs, or of one run's chains. The rule is as in `Trace.select`."""
    if len(traces) == 1:
        traces = [traces[0].subset(chains=[chain]) for chain in range(traces[0].n_chains)]
    if len(traces) < 2:
        raise InputError("Stability needs at least two runs, or one run with several chains.")
    if any(trace.n_draws == 0 for trace in traces):
        raise InputError("A run has no draws yet; finish it with `fastbvs resume`.")
    features = reduce(lambda all_, trace: all_.union(trace.features, sort=False), traces, traces[0].features)
    if any(len(trace.features) < len(features) for trace in traces):
        raise InputError(
            "The runs have different features, so they could not agree. Run all on the shared ones."
        )
    subsets = [trace.select(top=top, threshold=threshold, fdr=fdr) for trace in traces]
    chosen = pd.Series([feature for subset in subsets for feature in subset], name="feature", dtype=object)
    kept = chosen.value_counts(sort=False).sort_values(ascending=False, kind="stable").rename("runs")
    return Stability(cw_rel(subsets, len(features)), subsets, kept)
