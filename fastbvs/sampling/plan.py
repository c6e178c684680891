"""From what the user asked for to the complete settings of a run."""

import os
import platform
import secrets
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from fastbvs.errors import InputError
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.design import Design, complete_model, selectable
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Sampler
from fastbvs.trace.source import Header
from fastbvs.version import __version__

FIRST_CHECK = 500  # draws for each chain


@dataclass(frozen=True)
class Plan:
    """The settings that decide a run's draws. None leaves one to the sampler; see `sample`."""

    model: Model = None  # type: ignore[assignment]
    sampler: Sampler = field(default_factory=Adaptive)
    draws: int | None = None
    burn_in: int | None = None
    chains: int = 4
    seed: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.sampler, Sampler):
            raise InputError(f"sampler is {self.sampler!r}; give Adaptive(), Baragatti() or Lee().")
        if self.model is None:
            settle(self, model=self.sampler.default_model())
        if not isinstance(self.model, Model):
            raise InputError(f"model is {self.model!r}; give a fastbvs.Model.")
        self.sampler.check(self.model)
        settle(self, chains=whole_number("chains", self.chains, 1))
        for name, least in (("draws", 1), ("burn_in", 0), ("seed", 0)):
            if (value := getattr(self, name)) is not None:
                settle(self, **{name: whole_number(name, value, least)})


def count_workers(workers: int | None, chains: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(chains, cores if workers is None else whole_number("workers", workers, 1))


@cache
def _library_versions() -> dict[str, str]:
    """Reading them takes as long as hundreds of iterations."""
    return {name: version(name) for name in ("numba", "numpy", "scipy", "h5py", "pandas")}


def make_header(plan: Plan, design: Design, fingerprint: str) -> Header:
    model = complete_model(plan.model, design)
    sampler = plan.sampler.fitted(model, selectable(model, design))
    draws = plan.draws or sampler.default_draws
    burn_in = sampler.default_burn_in(draws, model, len(design.y), len(design.scaling.active))
    versions = _library_versions()
    return Header(
        model=model,
        sampler=sampler,
        seed=secrets.randbits(48) if plan.seed is None else plan.seed,
        chains=plan.chains,
        burn_in=burn_in if plan.burn_in is None else plan.burn_in,
        draws=draws,
        first_check=min(FIRST_CHECK, sampler.stopping_rule[1]) if sampler.stopping_rule else FIRST_CHECK,
        fingerprint=fingerprint,
        created=datetime.now(UTC).isoformat(),
        versions={"fastbvs": __version__, "python": platform.python_version(), **versions},
    )


def extend_header(header: Header, done: int, draws: int | None, precision: float | None, name: str) -> Header:
    """The settings for going on to `draws` for each chain, or to `precision`, from `done` draws."""
    if draws is not None and precision is not None:
        raise InputError("Give either a number of draws or a precision, not both.")
    if draws is not None:
        if whole_number("draws", draws, 1) < done:
            raise InputError(
                f"{name} already has {done} draws in a chain. Give the new total, which is more."
            )
        return replace(header, draws=int(draws))
    if precision is None:
        return header
    if (rule := header.sampler.stopping_rule) is None:
        raise InputError(
            f"{name} was run with {type(header.sampler).__name__}, which cannot stop at a precision. "
            "Give a number of draws."
        )
    sampler = Adaptive(precision, max(rule[1], 2 * done))
    return replace(header, sampler=sampler, draws=None, first_check=max(done, FIRST_CHECK))
