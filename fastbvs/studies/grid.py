"""The runs of a stability study, from a TOML file. docs/experiments.md describes its keys."""

import difflib
import itertools
import math
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastbvs.errors import InputError, note
from fastbvs.model.checks import number, settle, whole_number
from fastbvs.model.encoding import parse_setting
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Baragatti, Lee
from fastbvs.sampling.plan import Plan

MOST_RUNS = 10_000
_SAMPLERS: dict[str, Any] = {"adaptive": Adaptive, "baragatti": Baragatti, "lee": Lee}
_STUDY_KEYS = ("features", "feature_seed", "training_share")
_RUN_KEYS = (
    *("training_set", "size", "c", "variance", "intercept", "ridge"),
    *("sampler", "swaps", "steps", "precision", "max_draws", "chains", "burn_in", "draws", "seed"),
)


@dataclass(frozen=True)
class Run:
    """`training_set` seeds the choice of samples, and None takes them all."""

    block: str
    plan: Plan
    training_set: int | None = None

    def __post_init__(self) -> None:
        if self.plan.seed is None:
            raise InputError("A run of a study needs a seed, so that it can be repeated; give one.")
        if self.training_set is not None:
            settle(self, training_set=whole_number("training_set", self.training_set, 0))


@dataclass(frozen=True)
class Grid:
    """All runs share `features` features, drawn at random with `feature_seed`; None takes them all."""

    runs: tuple[Run, ...]
    features: int | None = None
    feature_seed: int = 1
    training_share: float = 0.85

    def __post_init__(self) -> None:
        if len(self.runs) < 2:
            raise InputError("A study needs at least two runs; give a list of values, such as seed = [1, 2].")
        if self.features is not None:
            settle(self, features=whole_number("features", self.features, 2))
        settle(self, feature_seed=whole_number("feature_seed", self.feature_seed, 0))
        settle(self, training_share=number("training_share", self.training_share, below=1))


def read_grid(path: str | Path | None = None, sampler: str | None = None) -> Grid:
    """The grid in a TOML file, or with no path the paper's 15 runs. `sampler` replaces the grid's own."""
    source = files("fastbvs.studies") / "paper.toml" if path is None else Path(path)
    try:
        document = tomllib.loads(source.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a TOML file of runs.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Mend it; text needs quotes.") from None
    with located(str(path or "The paper's grid")):
        _check_keys(document, (*_STUDY_KEYS, *_RUN_KEYS, "block"))
        common = {key: value for key, value in document.items() if key in _RUN_KEYS}
        runs: list[Run] = []
        for position, block in enumerate(_tables(document, "block", "[[block]]"), 1):
            name = str(block.get("name", position))
            with located(f"block {name!r}" if "block" in document else "top level"):
                if any(run.block == name for run in runs):
                    raise InputError("An earlier block has this name; give each its own.")
                _check_keys(block, ("name", "runs", *_RUN_KEYS))
                for row in _tables(block, "runs", "runs = [{ size = 5, swaps = 1 }]"):
                    _check_keys(row, _RUN_KEYS)
                    settings = {
                        key: value for key, value in (common | block | row).items() if key in _RUN_KEYS
                    }
                    if sampler:
                        settings["sampler"] = sampler
                    for values in _combinations(settings, MOST_RUNS - len(runs)):
                        runs.append(_run(name, {"seed": len(runs) + 1} | values))
        _note_unused(document, runs)
        return Grid(tuple(runs), **{key: document[key] for key in _STUDY_KEYS if key in document})


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place of a mistake in front of its message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_keys(table: dict[str, Any], known: Sequence[str]) -> None:
    for key in table:
        if key in _STUDY_KEYS and key not in known:
            raise InputError(f"{key} holds for the whole study; move it above the first [[block]].")
        if key not in known:
            close = difflib.get_close_matches(key, known, 1)
            remedy = f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}."
            raise InputError(f"There is no setting {key!r}. {remedy}")


def _tables(parent: dict[str, Any], key: str, example: str) -> list[dict[str, Any]]:
    tables = parent.get(key, [{}])
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError(f"{key} must be a list of tables; write it as {example}.")
    return tables


def _combinations(settings: dict[str, Any], most: int) -> Iterator[dict[str, Any]]:
    choices = {key: value if isinstance(value, list) else [value] for key, value in settings.items()}
    for key, values in choices.items():
        if not values:
            raise InputError(f"{key} is an empty list; give at least one value.")
    if math.prod(map(len, choices.values())) > most:
        raise InputError(f"The lists multiply to more than {MOST_RUNS} runs; vary fewer settings in a block.")
    return (dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values()))


def _run(block: str, values: dict[str, Any]) -> Run:
    def given(kind: Any) -> dict[str, Any]:
        return {item.name: values[item.name] for item in fields(kind) if item.name in values}

    name = values.pop("sampler", "adaptive")
    if not isinstance(name, str) or name not in _SAMPLERS:
        raise InputError(f"sampler is {name!r}; give one of {', '.join(_SAMPLERS)}.")
    values |= {
        key: parse_setting(key, str(values[key])) for key in ("size", "c", "variance") if key in values
    }
    sampler = _SAMPLERS[name](**given(_SAMPLERS[name]))
    return Run(block, Plan(Model(**given(Model)), sampler, **given(Plan)), values.get("training_set"))


def _note_unused(document: dict[str, Any], runs: list[Run]) -> None:
    """One grid serves every sampler, so another sampler's settings are no mistake, but they do nothing."""
    blocks = document.get("block", [])
    tables = [document, *blocks, *(row for block in blocks for row in block.get("runs", []))]
    unused = {item.name for kind in _SAMPLERS.values() for item in fields(kind)}
    unused &= {key for table in tables for key in table}
    unused -= {name for run in runs for name in vars(run.plan.sampler)}
    if unused:
        note(f"The grid's sampler has no use for {' or '.join(sorted(unused))}.")
