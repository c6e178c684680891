"""A chain's checkpoint: all that its next draw depends on, as named arrays.

The names are part of the trace format, so they never change. `KEYS` ties each to a field of a record, which
is free to be renamed. A checkpoint that lacks a key gets the value that a chain starts with.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from fastbvs.kernels.adaptive.laplace import Laplace
from fastbvs.kernels.adaptive.targets.plain import Posterior
from fastbvs.kernels.adaptive.targets.surrogate import RoundedLaplace, Surrogate
from fastbvs.kernels.given_latent.accept import Factors
from fastbvs.kernels.linalg.qr_updates import QR
from fastbvs.kernels.state import State
from fastbvs.model.features import aligned_zeros

Checkpoint = dict[str, np.ndarray]  # "iteration", "generator" and the keys below
Record = TypeVar("Record")


class Adaptation(NamedTuple):
    """What the burn-in of `Adaptive` has seen so far, and the proposals that it has made of that."""

    curvature: np.ndarray  # (n,) w
    curvature_sum: np.ndarray  # (n,) over the present window
    typical_precision: np.ndarray  # (p,) v
    typical_residual: np.ndarray  # (p,) the share of the prior precision that other features leave
    shares: np.ndarray  # (p,) summed shares of the candidates' weights
    selections: np.ndarray  # (p,) draws that held the feature
    acceptances: np.ndarray  # summed acceptance rates and the number of sweeps: exact, then surrogate
    follows_c: np.ndarray  # (1,) whether `curvature` is the mean that `follow_c` takes
    use_surrogate: np.ndarray  # (1,)
    fixed: np.ndarray  # this and the last two are as in `Tuning`
    copies: np.ndarray  # (p,) of each feature in the pool
    constants: np.ndarray
    visit: np.ndarray


class AbsorbedTuning(NamedTuple):
    """What burn-in learns where effects are absorbed, as the kernel names it."""

    basis: np.ndarray
    rotation: np.ndarray
    information: np.ndarray
    mean_eta: np.ndarray
    mean_gradient: np.ndarray
    eta_sum: np.ndarray
    gradient_sum: np.ndarray
    angle: np.ndarray
    moves: np.ndarray
    steps: np.ndarray  # of the 8-bit columns
    moments: np.ndarray  # see `tally_trades`
    trades: np.ndarray  # the fields of `Trades` as rows, padded with −1


def _keys(prefix: str, alike: str, **renamed: str) -> dict[str, str]:
    """Fields that are stored under their own names, and field=name for the others; all after a prefix."""
    names = {name: name for name in alike.split()} | renamed
    return {field: prefix + name for field, name in names.items()}


# For each record, and the role in which it is stored: field → key. Other fields are scratch space.
KEYS: dict[tuple[type, str], dict[str, str]] = {
    (State, ""): _keys(
        "",
        "size selected beta c effects variance covariance precision latent parameters",
        ratio="absorbed_ratio",
        background="absorbed_coefficients",
    ),
    (Factors, ""): _keys("", "history"),
    (QR, "posterior"): _keys("posterior_", "q r inverse"),
    (QR, "prior"): _keys("prior_", "q r inverse"),
    (Laplace, ""): _keys("frame_", "theta prior root prior_root", inverse_c="shrink"),
    (Posterior, ""): _keys("frame_", "columns base value"),
    (RoundedLaplace, ""): _keys("sketch_", "theta penalty inverse"),
    (Surrogate, ""): _keys(
        "sketch_", "steps shared_columns shared_steps pairs offset base metric scales value"
    ),
    (AbsorbedTuning, ""): _keys(
        "absorbed_",
        "basis rotation information mean_eta mean_gradient eta_sum gradient_sum "
        "angle moves steps moments trades",
    ),
    (Adaptation, ""): _keys(
        "",
        "curvature curvature_sum typical_residual shares copies follows_c",
        typical_precision="typical_v",
        selections="visits",
        acceptances="yields",
        use_surrogate="rough",
        fixed="head",
        constants="traits",
        visit="effort",
    ),
}


def keyed(kind: type, role: str = "", /, **fields: np.ndarray) -> Checkpoint:
    """The stored fields of a record, under their keys."""
    return {key: fields[field] for field, key in KEYS[kind, role].items()}


def view(kind: type[Record], checkpoint: Checkpoint, role: str = "", /, **others: Any) -> Record:
    """A record whose stored fields are the checkpoint's own arrays."""
    return kind(**{field: checkpoint[key] for field, key in KEYS[kind, role].items()}, **others)


def with_defaults(stored: Checkpoint, first: Checkpoint) -> Checkpoint:
    """A checkpoint of any release, with the keys of `first`, from which this release starts a chain."""
    return {key: stored.get(key, array) for key, array in first.items()}


def restore(checkpoint: Checkpoint) -> tuple[Checkpoint, State, np.random.Generator]:
    """An aligned copy of the checkpoint, the state within that copy, and the generator."""
    arrays = {name: aligned_zeros(array.shape, array.dtype) for name, array in checkpoint.items()}
    for name, array in checkpoint.items():
        arrays[name][...] = array
    bits = np.random.SFC64(0)
    bits.state = {**bits.state, "state": {"state": arrays["generator"]}}
    return arrays, view(State, arrays), np.random.Generator(bits)


def generator_words(rng: np.random.Generator) -> np.ndarray:
    # The kernels draw only 64-bit words, so the generator's buffered half word never matters.
    return np.array(rng.bit_generator.state["state"]["state"], np.uint64)
