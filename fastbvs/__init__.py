"""Fast Bayesian variable selection in probit mixed models. Start with `discover`.

The names in `__all__` are the supported interface. Each is imported on first use, as are modules such as
`fastbvs.analysis`, so that the command line starts without loading Numba.
"""

import os
from importlib import import_module
from typing import Any

from fastbvs.lazy import submodule
from fastbvs.version import __version__ as __version__

# In a clone without symbolic links, as on Windows, the link to the kernels is a text file.
if os.path.isfile(os.path.join(__path__[0], "kernels")):
    __path__.append(os.path.dirname(__path__[0]))

_MODULES = {
    "discovery.from_tables": ("discover",),
    "sampling.api": ("sample", "resume"),
    "trace.trace": ("open_trace", "Trace"),
    "model.samplers": ("Adaptive", "Baragatti", "Lee"),
    "model.priors": (
        *("Model", "Bernoulli", "BetaBinomial", "HyperG", "ZellnerSiow", "StudentT"),
        *("InverseGamma", "HalfT", "HalfCauchy", "InverseWishart", "Background", "EffectSize"),
    ),
    "outcomes": ("Survival", "Continuous", "Ordered", "Classes"),
    "diagnostics.estimators": ("cw_rel",),
    "prediction.classical": ("fit_probit_mixed",),
    "prediction.signature": ("fit_signature", "load_signature", "Signature", "ClassSignature"),
    "prediction.selector": ("ProbitSelector",),
    "errors": ("InputError", "Interrupted", "FastbvsWarning", "checked"),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        return submodule(__name__, name)
    return getattr(import_module(f"fastbvs.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__", "analysis", "data", "discovery", "prediction", "report", "studies"]
