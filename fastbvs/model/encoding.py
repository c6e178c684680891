"""Settings as plain JSON types and as text, and back."""

from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

from fastbvs.errors import InputError
from fastbvs.model import priors, samplers

_KINDS = {
    name: kind
    for module in (priors, samplers)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and is_dataclass(kind)
}


def encode(value: Any) -> Any:
    if not is_dataclass(value):
        return value
    settings = {item.name: encode(getattr(value, item.name)) for item in fields(value)}
    return {"kind": type(value).__name__} | settings


def decode(value: Any) -> Any:
    if not (isinstance(value, dict) and isinstance(value.get("kind"), str)):
        return value
    return _KINDS[value["kind"]](**{name: decode(item) for name, item in value.items() if name != "kind"})


_SPELLINGS: dict[str, dict[str, Any]] = {
    "size": {"bernoulli": priors.Bernoulli, "beta-binomial": priors.BetaBinomial},
    "c": {
        "zellner-siow": priors.ZellnerSiow,
        "hyper-g": priors.HyperG,
        "student-t": priors.StudentT,
        "effect-size": priors.EffectSize,
    },
    "variance": {
        "inverse-gamma": priors.InverseGamma,
        "half-cauchy": priors.HalfCauchy,
        "half-t": priors.HalfT,
        "block-wishart": partial(priors.InverseWishart, structure="block"),
        "general-wishart": partial(priors.InverseWishart, structure="general"),
    },
}


def parse_setting(setting: str, text: str) -> Any:
    """The `size`, `c` or `variance` of a model from text such as "30", "hyper-g" or "half-t:3,1"."""
    name, _, arguments = text.strip().lower().partition(":")
    try:
        if name in _SPELLINGS[setting]:
            return _SPELLINGS[setting][name](*(float(item) for item in arguments.split(",") if arguments))
        return {"size": int, "c": float}[setting](text)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError):
        choices = list(_SPELLINGS[setting]) if setting == "variance" else ["a number", *_SPELLINGS[setting]]
        raise InputError(
            f"The {setting} is {text!r}; give one of {', '.join(choices)}, with a prior's numbers "
            "after a colon, as in bernoulli:0.001 or inverse-gamma:2,3."
        ) from None


def spell(value: Any) -> str:
    """A number or a prior for people to read, such as "HyperG(3)"."""
    if is_dataclass(value):
        given = (
            (f"{item.name}=" if item.kw_only else "") + spell(setting)
            for item in fields(value)
            if (setting := getattr(value, item.name)) is not None
        )
        return f"{type(value).__name__}({', '.join(given)})"
    return (
        f"{value:g}"
        if isinstance(value, int | float)
        else value
        if isinstance(value, str)
        else "given values"
    )
