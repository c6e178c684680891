"""From what the user asked for to the complete settings of a run."""

import os
import platform
import secrets
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import version

from fastbvs.errors import InputError, note
from fastbvs.model.checks import settle, whole_number
from fastbvs.model.design import Design, complete_model, selectable
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Baragatti, Lee, Sampler
from fastbvs.phrases import counted
from fastbvs.trace.source import Header
from fastbvs.version import __version__

DEFAULT_DRAWS = {Baragatti: 30_000, Lee: 5_000}
FIRST_CHECK = 500  # draws for each chain


@dataclass(frozen=True)
class Plan:
    """The settings that decide a run's draws. None leaves one to the sampler; see `sample`."""

    model: Model = field(default_factory=Model)
    sampler: Sampler = field(default_factory=Adaptive)
    draws: int | None = None
    burn_in: int | None = None
    chains: int = 4
    seed: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError(f"model is {self.model!r}; give a fastbvs.Model.")
        if not isinstance(self.sampler, Sampler):
            raise InputError(f"sampler is {self.sampler!r}; give Adaptive(), Baragatti() or Lee().")
        if isinstance(self.sampler, Lee) and not self.model.variable_size:
            raise InputError(
                "The Lee sampler cannot be combined with a fixed size: it adds and removes one feature "
                "at a time. Give a Bernoulli or beta-binomial size."
            )
        settle(self, chains=whole_number("chains", self.chains, 1))
        for name, least in (("draws", 1), ("burn_in", 0), ("seed", 0)):
            if (value := getattr(self, name)) is not None:
                settle(self, **{name: whole_number(name, value, least)})


def count_workers(workers: int | None, chains: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(chains, cores if workers is None else whole_number("workers", workers, 1))


def _possible_swaps(sampler: Baragatti, model: Model, design: Design) -> Baragatti:
    """Lower `swaps` if proposals of that size could not reach every subset."""
    most, features = model.capacity, selectable(model, design)
    if not model.variable_size:
        # With half of the features selected, swapping them all would only ever alternate two subsets.
        most = max(1, min(most, features - most) - (features == 2 * most))
    if sampler.swaps <= most:
        return sampler
    swaps = max(1, most // 5)  # the share that the paper swaps
    note(f"Proposals make {counted(swaps, 'swap')} in place of {sampler.swaps}, too many for this model.")
    return replace(sampler, swaps=swaps)


def adaptive_burn_in(features: int) -> int:
    """Enough iterations to learn the proposals, and for each feature to be a candidate many times."""
    return max(400, features // 100)


def make_header(plan: Plan, design: Design, fingerprint: str) -> Header:
    model, sampler, features = complete_model(plan.model, design), plan.sampler, len(design.scaling.active)
    if isinstance(sampler, Baragatti):
        sampler = _possible_swaps(sampler, model, design)
    draws = plan.draws or DEFAULT_DRAWS.get(type(sampler))
    burn_in = adaptive_burn_in(features) if isinstance(sampler, Adaptive) or draws is None else draws
    versions = {name: version(name) for name in ("numba", "numpy", "scipy", "h5py", "pandas")}
    return Header(
        model=model,
        sampler=sampler,
        seed=secrets.randbits(48) if plan.seed is None else plan.seed,
        chains=plan.chains,
        burn_in=burn_in if plan.burn_in is None else plan.burn_in,
        draws=draws,
        first_check=min(FIRST_CHECK, getattr(sampler, "max_draws", FIRST_CHECK)),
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
    if not isinstance(header.sampler, Adaptive):
        raise InputError(
            f"{name} was run with {type(header.sampler).__name__}, which cannot stop at a precision. "
            "Give a number of draws."
        )
    sampler = Adaptive(precision, max(header.sampler.max_draws, 2 * done))
    return replace(header, sampler=sampler, draws=None, first_check=max(done, FIRST_CHECK))
