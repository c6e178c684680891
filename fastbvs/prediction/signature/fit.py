"""`fit_signature`."""

from fastbvs.errors import InputError, warn
from fastbvs.model.checks import whole_number
from fastbvs.phrases import counted
from fastbvs.prediction.signature.held_out import size_curve
from fastbvs.prediction.signature.projection import Projection
from fastbvs.prediction.signature.signature import Signature, as_signature
from fastbvs.trace.trace import Trace

MOST_FEATURES = 20  # that are tried where no size is given


def fit_signature(trace: Trace, size: int | None = None, *, curve: bool = False) -> Signature:
    """Project a run's posterior on `size` features, keeping its groupings and covariates.

    Without a size, it takes the smallest up to 20 that loses little on held-out samples, which needs five
    short runs. That is 0 where no feature helps. `curve` asks for those runs beside a given size.
    """
    most = MOST_FEATURES if size is None else whole_number("size", size, 0)
    if trace.n_draws == 0:
        raise InputError("The run has no draws yet; finish it with `fastbvs resume`.")
    if not trace.finished:
        warn("The run is not finished, so its signature may change. See `fastbvs resume`.")
    projection = Projection(trace, max(most, MOST_FEATURES) if curve else most)
    found = projection.sizes[-1]
    if size is None:
        held_out = size_curve(trace, found)
        return as_signature(projection.submodel(held_out.suggested), trace, held_out)
    if found < most:
        raise InputError(
            f"size is {size}, but the run has only {counted(found, 'feature')} to choose from, once constant "
            "ones and copies are set aside. Give a smaller size."
        )
    return as_signature(projection.submodel(most), trace, size_curve(trace, found) if curve else None)
