"""`fit_signature`."""

from dataclasses import replace

import numpy as np

from fastbvs.errors import InputError, warn
from fastbvs.model.checks import whole_number
from fastbvs.outcomes import require_prevalence
from fastbvs.phrases import counted
from fastbvs.prediction.signature.held_out import size_curve
from fastbvs.prediction.signature.one_sample import fit_one_sample
from fastbvs.prediction.signature.privacy import refuse_people, without_people
from fastbvs.prediction.signature.projection import Projection
from fastbvs.prediction.signature.reference import summarise
from fastbvs.prediction.signature.signature import Signature, as_signature
from fastbvs.tables import Table
from fastbvs.trace.trace import Trace

MOST_FEATURES = 20  # that are tried where no size is given
USUAL_SIZE = 10


def fit_signature(
    trace: Trace,
    size: int | None = None,
    *,
    curve: bool = False,
    one_sample: bool = True,
    raw: Table | None = None,
) -> Signature:
    """Project a run's posterior on `size` features, keeping its groupings and covariates.

    The signature scores each sample by itself from its raw profile, as that of `discover` does, and has ten
    features unless a size is given. `raw` holds the training samples' values as they were read; by default
    they are recovered from the trace.

    With `one_sample=False` it has only a panel's weights. For two classes and without a size, it then takes
    the smallest up to 20 that loses little on held-out samples, which needs five short runs. That is 0 where
    no feature helps. `curve` asks for those runs in any case.
    """
    by_curve = size is None and not one_sample and trace.outcome.cases() is not None
    most = whole_number("size", size, 0) if size is not None else MOST_FEATURES if by_curve else USUAL_SIZE
    if raw is not None and not one_sample:
        raise InputError("raw is only for a signature that scores one sample; leave out `one_sample=False`.")
    if curve:
        require_prevalence(trace.outcome, "The size curve")
    if trace.n_draws == 0:
        raise InputError("The run has no draws yet; finish it with `fastbvs resume`.")
    refuse_people(trace.design.coding.levels, len(trace.design.samples))
    if not trace.finished:
        warn("The run is not finished, so its signature may change. See `fastbvs resume`.")
    reference, alone, chosen = summarise(trace), None, None
    if one_sample and most:
        alone = fit_one_sample(trace, reference, most, raw)
        chosen = np.searchsorted(trace.design.scaling.active, alone.reserve.columns)
    projection = Projection(trace, len(alone.terms.columns) if alone else most, reference, chosen)
    if (found := projection.sizes[-1]) < most and size is not None:
        raise InputError(
            f"size is {size}, but the run has only {counted(found, 'feature')} to choose from, once constant "
            "ones and copies are set aside. Give a smaller size."
        )
    held_out = size_curve(trace, _tried(trace, found, by_curve)) if curve or by_curve else None
    if held_out is not None and by_curve:
        found = min(found, held_out.suggested)
    signature = as_signature(projection.submodel(found), trace, held_out)
    signature = replace(signature, reserve=projection.reserve(found) if found else None, alone=alone)
    return without_people(signature, trace)


def _tried(trace: Trace, found: int, searched: bool) -> int:
    """The largest size on the curve."""
    return found if searched else max(found, min(MOST_FEATURES, len(trace.design.scaling.active)))
