"""Refuse a run that cannot fit in memory, before anything large is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from fastbvs.errors import InputError
from fastbvs.model.components import DEFAULT_RANK, MOST_DENSE, OVERSAMPLING
from fastbvs.model.design import Design
from fastbvs.model.features import padded
from fastbvs.model.priors import InverseWishart, Model
from fastbvs.model.samplers import Sampler
from fastbvs.trace.source import Header

BYTES_A_FEATURE = 200  # its name, scaling and diagnostics
# A chain holds its checkpoint, the copy that it advances, and scratch space. These round up the peaks of the
# hungrier sampler, and tests/sampling/test_ram_check.py holds them to that.
CHAIN_BYTES_A_FEATURE = 256  # Adaptive's proposals and the temporaries that rebuild them; Baragatti's cache
CHAIN_BYTES_A_COLUMN_ENTRY = 64  # Q of the selected columns in float64, twice with a ridge, and their copies
CHAIN_BYTES_A_SQUARE_ENTRY = 160  # about twenty float64 matrices of size × size
CHAIN_BYTES_A_COVARIANCE_ENTRY = 120  # a full D, its inverse and its factors, in each copy
CHAIN_BYTES_A_SCORE = 32  # the background's basis in each copy, and twice in float64 while it is rotated
# A draw has an index and a coefficient for each slot, a float64 for each effect, a float32 for each of the
# background's components, and a few scalars.
DRAW_BYTES_A_SLOT, DRAW_BYTES_AN_EFFECT, DRAW_BYTES_A_COMPONENT, DRAW_BYTES = 4 + 8, 8, 4, 72


def _control_group_room() -> float:
    """What a container or a SLURM job may still take. The file cache gives way, so it does not count."""
    room = float("inf")
    with suppress(OSError, ValueError):
        own = Path(Path("/proc/self/cgroup").read_text(encoding="utf-8").rpartition("0::")[2].strip())
        for group in (own, *own.parents):
            folder = Path("/sys/fs/cgroup", str(group).lstrip("/"))
            with suppress(OSError, ValueError, KeyError):
                statistics = (folder / "memory.stat").read_text(encoding="utf-8").splitlines()
                used = dict(line.split() for line in statistics)["anon"]
                limit = (folder / "memory.max").read_text(encoding="utf-8")
                room = min(room, int(limit) - int(used))
    return room


def available_bytes() -> float:
    room = min(psutil.virtual_memory().available, _control_group_room())
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            room = min(room, limit - process.memory_info().vms)
    return room


def _require(needed: float, what: str, remedy: str) -> None:
    available = available_bytes()
    if needed > available:
        raise InputError(
            f"{what} about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available. {remedy}"
        )


def background_bytes(n: int, p: int, model: Model) -> int:
    """The float32 loadings, and four float64 copies of the matrix whose eigenvectors give the scores."""
    if model.background is None:
        return 0
    rank = min(model.background.rank or DEFAULT_RANK, n)
    return 4 * p * rank + 32 * n * (n if n <= MOST_DENSE else rank + OVERSAMPLING)


def require_data_memory(n: int, p: int, model: Model, sampler: Sampler) -> None:
    """X in float32, again in one or two bytes for screening, and the background's components."""
    needed = p * (padded(n) * (4 + sampler.compact_bytes) + BYTES_A_FEATURE) + background_bytes(n, p, model)
    _require(needed, f"{n} samples × {p} features need", "Filter the features, or use a larger machine.")


def _dense_entries(design: Design, model: Model) -> int:
    return int(design.bounds[-1]) ** 2 if isinstance(model.variance, InverseWishart) else 0


def chain_bytes(design: Design, model: Model) -> int:
    """What one chain needs while it runs, beside its block of draws."""
    n, size = padded(len(design.y)), model.capacity + len(design.coding.names)
    return (
        CHAIN_BYTES_A_FEATURE * len(design.scaling.active)
        + CHAIN_BYTES_A_COLUMN_ENTRY * n * size
        + CHAIN_BYTES_A_SQUARE_ENTRY * size**2
        + CHAIN_BYTES_A_SCORE * (n + design.rank) * design.rank
        + CHAIN_BYTES_A_COVARIANCE_ENTRY * _dense_entries(design, model)
    )


def draw_bytes(design: Design, model: Model) -> int:
    effects = len(design.coding.names) + int(design.bounds[-1]) + _dense_entries(design, model)
    return (
        DRAW_BYTES_A_SLOT * model.capacity
        + DRAW_BYTES_AN_EFFECT * effects
        + DRAW_BYTES_A_COMPONENT * design.rank
        + DRAW_BYTES
    )


def require_chain_memory(design: Design, header: Header, in_memory: bool) -> None:
    needed = header.chains * chain_bytes(design, header.model)
    _require(needed, f"{header.chains} chains need", "Use fewer chains, or a smaller model.")
    if in_memory:
        draws = header.draws or header.first_check
        needed = header.chains * draws * draw_bytes(design, header.model)
        _require(needed, f"{draws} draws a chain need", "Give `out=`, which streams them to a file.")
