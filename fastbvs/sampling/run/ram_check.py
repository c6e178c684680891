"""Refuse a run that cannot fit in memory, before anything large is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

from fastbvs.errors import InputError
from fastbvs.model.design import Design
from fastbvs.model.features import padded
from fastbvs.model.priors import InverseWishart
from fastbvs.model.samplers import Sampler
from fastbvs.trace.source import Header

BYTES_A_FEATURE = 200  # its name, scaling and diagnostics


def _control_group_room() -> float:
    """What a container or a SLURM job may still take. The file cache gives way, so it does not count."""
    room = float("inf")
    with suppress(OSError, ValueError):
        own = Path(Path("/proc/self/cgroup").read_text(encoding="utf-8").rpartition("0::")[2].strip())
        for group in (own, *own.parents):
            folder = Path("/sys/fs/cgroup", str(group).lstrip("/"))
            with suppress(OSError, ValueError, KeyError):
                used = dict(
                    line.split() for line in (folder / "memory.stat").read_text(encoding="utf-8").splitlines()
                )["anon"]
                room = min(room, int((folder / "memory.max").read_text(encoding="utf-8")) - int(used))
    return room


def available_bytes() -> float:
    room, process = min(psutil.virtual_memory().available, _control_group_room()), psutil.Process()
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        room = min(room, limit - process.memory_info().vms)
    return room


def _require(needed: float, what: str, remedy: str) -> None:
    if needed > (available := available_bytes()):
        raise InputError(
            f"{what} about {needed / 1e9:,.1f} GB of memory, "
            f"and {available / 1e9:,.1f} GB is available. {remedy}"
        )


def require_data_memory(n: int, p: int, sampler: Sampler) -> None:
    """X in float32, and again in one or two bytes for screening."""
    needed = p * (padded(n) * (4 + sampler.compact_bytes) + BYTES_A_FEATURE)
    _require(needed, f"{n} samples × {p} features need", "Filter the features, or use a larger machine.")


def require_chain_memory(design: Design, header: Header, in_memory: bool) -> None:
    n, p, model = padded(len(design.y)), len(design.scaling.active), header.model
    levels, size = int(design.bounds[-1]), model.capacity + len(design.coding.names)
    dense = levels**2 * isinstance(model.variance, InverseWishart)
    chain = 200 * p + 64 * n * size + 160 * size**2 + 120 * dense
    _require(header.chains * chain, f"{header.chains} chains need", "Use fewer chains, or a smaller model.")
    if in_memory:
        draws = header.draws or header.first_check
        needed = header.chains * draws * (12 * size + 8 * (levels + dense) + 60)
        _require(needed, f"{draws} draws a chain need", "Give `out`, which streams them to a file.")
