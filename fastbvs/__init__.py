"""Fast Bayesian variable selection in probit mixed models.

The names in `__all__` are the supported interface. Each is imported on first use, so that the command line
starts without loading Numba.
"""

from importlib import import_module
from typing import Any

from fastbvs.version import __version__ as __version__

_MODULES = {
    "sampling.api": ("sample", "resume"),
    "trace.trace": ("open_trace", "Trace"),
    "model.samplers": ("Adaptive", "Baragatti", "Lee"),
    "model.priors": (
        *("Model", "Bernoulli", "BetaBinomial", "HyperG", "ZellnerSiow"),
        *("InverseGamma", "HalfT", "HalfCauchy", "InverseWishart", "Background", "EffectSize"),
    ),
    "diagnostics.consistency": ("cw_rel",),
    "prediction.classical": ("fit_probit_mixed",),
    "prediction.signature": ("fit_signature", "load_signature", "Signature"),
    "prediction.selector": ("ProbitSelector",),
    "errors": ("InputError", "Interrupted", "FastbvsWarning"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastbvs' has no attribute {name!r}")
    return getattr(import_module(f"fastbvs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
