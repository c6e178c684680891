"""The stability and sensitivity study of Baragatti's section 4.2, which makes her Table 2.

Each finished run is kept as one JSON file, named after a digest of everything that decides its draws.
"""

import hashlib
import json
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fastbvs.data import split_samples
from fastbvs.data.output import create_output
from fastbvs.diagnostics.estimators import cw_rel
from fastbvs.errors import InputError, note, warn
from fastbvs.model.design import build_design, complete_model
from fastbvs.model.encoding import decode, encode, spell
from fastbvs.outcomes.binary import require_two_classes
from fastbvs.sampling.api import sample
from fastbvs.sampling.run.cluster import Client, run_jobs
from fastbvs.studies.grid import Grid, Run, located
from fastbvs.trace.selection import select
from fastbvs.version import __version__

FORMAT, FORMAT_VERSION = "fastbvs-study-run", 1
_UNREADABLE = (ValueError, TypeError, KeyError, AttributeError)


@dataclass(frozen=True)
class Tally:
    """What is left of a run: enough to select by any rule. `counts` leaves out the features at zero."""

    counts: dict[str, int]
    draws: int  # of all chains
    status: str

    def __post_init__(self) -> None:
        if self.draws < 1 or not all(0 < count <= self.draws for count in self.counts.values()):
            raise ValueError("its counts are impossible")


class Store:
    """A run is found by its `identity`, plain JSON data. Several studies can share a folder, even at once."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the finished runs.")
        self.folder.mkdir(parents=True, exist_ok=True)
        self.other_versions: set[str] = set()  # of fastbvs, whose runs `load` has returned

    @cached_property
    def _inherited(self) -> dict[str, tuple[str, Tally]]:
        """The runs of other versions, by their identities with the defaults of any later settings."""
        runs = {}
        for path in sorted(self.folder.glob("run-*.json")):
            with suppress(OSError, *_UNREADABLE):  # such as a setting that only a later version has
                document = json.loads(path.read_text(encoding="utf-8"))
                version, identity = document["fastbvs"], document["run"]
                is_ours = (document["format"], document["format_version"]) == (FORMAT, FORMAT_VERSION)
                if is_ours and version != __version__:
                    identity["plan"] = {key: encode(decode(item)) for key, item in identity["plan"].items()}
                    runs[json.dumps(identity, sort_keys=True)] = version, Tally(**document["outcome"])
        return runs

    def _inherit(self, identity: dict[str, Any]) -> Tally | None:
        found = self._inherited.get(json.dumps(identity, sort_keys=True))
        if found is None:
            return None
        version, tally = found
        self.other_versions.add(version)
        return tally

    def _locate(self, identity: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
        head = {"format": FORMAT, "format_version": FORMAT_VERSION, "fastbvs": __version__, "run": identity}
        text = json.dumps(head, sort_keys=True)
        return self.folder / f"run-{hashlib.sha256(text.encode()).hexdigest()[:24]}.json", json.loads(text)

    def load(self, identity: dict[str, Any]) -> Tally | None:
        path, head = self._locate(identity)
        try:
            document = json.loads(path.read_text(encoding="utf-8"))
            outcome = Tally(**document.pop("outcome"))
            if document != head:
                raise ValueError("it holds another run")
        except FileNotFoundError:
            return self._inherit(identity)
        except _UNREADABLE as error:
            warn(f"{path} is damaged ({error}), so its run is repeated.")
            return None
        return outcome

    def save(self, identity: dict[str, Any], outcome: Tally) -> None:
        path, head = self._locate(identity)
        # Whatever has this name is this very run, or a damaged copy of it.
        with create_output(path, force=True) as stream:
            json.dump(head | {"outcome": asdict(outcome)}, stream)


@dataclass(frozen=True, eq=False)
class StabilityTable:
    """runs: each run's settings, status and kept features. blocks: CW_rel, NaN for a block of one run.
    cw_rel: of all runs together. kept: in how many runs each feature was kept, most first."""

    runs: pd.DataFrame
    blocks: pd.Series
    cw_rel: float
    kept: pd.Series

    def __str__(self) -> str:
        runs = self.runs.assign(kept=self.runs["kept"].map(len))
        alike = [name for name in runs.columns[1:-2] if runs[name].nunique() == 1]
        common = ", ".join(f"{name} {runs[name].iloc[0]}" for name in alike if runs[name].iloc[0] != "-")
        figures = runs["block"].map(self.blocks).map(lambda value: "-" if np.isnan(value) else f"{value:.3f}")
        runs = runs.drop(columns=alike).assign(CW_rel=figures.mask(runs["block"].duplicated(keep="last"), ""))
        return (
            f"All runs: {common}\n\n{runs.reset_index().to_string(index=False)}\n\n"
            f"CW_rel of all {len(runs)} runs: {self.cw_rel:.3f}\n\n"
            f"{self.kept.reset_index().to_string(index=False) if len(self.kept) else 'No feature was kept.'}"
        )


@dataclass(frozen=True, eq=False)
class Study:
    """The outcome of each run of a grid, on these features."""

    grid: Grid
    features: pd.Index
    outcomes: list[Tally]

    def table(
        self, *, top: int | None = None, threshold: float | None = None, fdr: float | None = None
    ) -> StabilityTable:
        """Table 2. Each run keeps features as in `Trace.select`: by default those above the widest gap."""
        fixed = sum(not run.plan.model.variable_size for run in self.grid.runs)
        if fdr is not None and fixed:
            raise InputError(
                f"{fixed} of the {len(self.grid.runs)} runs have a fixed size, where the PIPs only rank the "
                "features, so they give no false discovery rate. Give the grid a variable size, "
                "or use `top=`."
            )
        rows = []
        for run, outcome in zip(self.grid.runs, self.outcomes, strict=True):
            pip = pd.Series(outcome.counts, dtype=float).reindex(self.features) / outcome.draws
            rows.append(_settings(run) | {"status": outcome.status, "kept": select(pip, top, threshold, fdr)})
        runs = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="run"))
        blocks = {
            name: cw_rel(subsets, len(self.features)) if len(subsets) > 1 else np.nan
            for name, subsets in runs.groupby("block", sort=False)["kept"]
        }
        kept = runs["kept"].explode().value_counts(sort=False).sort_values(ascending=False, kind="stable")
        return StabilityTable(
            runs,
            pd.Series(blocks, name="cw_rel").rename_axis("block"),
            cw_rel(runs["kept"], len(self.features)),
            kept.rename("runs").rename_axis("feature"),
        )


@dataclass(frozen=True, eq=False)
class _Data:
    """What every run starts from, and a cluster's worker receives once."""

    X: pd.DataFrame
    others: tuple[Any, Any, Any]  # y, groups and covariates
    training_share: float


def run_study(
    grid: Grid,
    X: pd.DataFrame,
    y: pd.Series,
    groups: pd.Series | pd.DataFrame | None = None,
    covariates: pd.DataFrame | None = None,
    *,
    store: str | Path | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool = True,
) -> Study:
    """Carry out the runs of a grid, `workers` at a time or on the Dask cluster of `client`.

    Each finished run is saved in the folder `store`, and a run that is already there is not repeated.
    """
    require_two_classes(y, "The stability study")
    saved = None if store is None else Store(store)
    data = _Data(_some_features(X, grid), (y, groups, covariates), grid.training_share)
    identities = _identities(grid, data)
    outcomes = [saved.load(identity) if saved else None for identity in identities]
    left = [position for position, outcome in enumerate(outcomes) if outcome is None]
    if len(left) < len(outcomes):
        note(f"{store} already holds {len(outcomes) - len(left)} of the {len(outcomes)} runs.")
    if saved and saved.other_versions:
        versions = ", ".join(sorted(saved.other_versions))
        note(f"Runs made by fastbvs {versions} keep their verdicts. To repeat them, name another folder.")
    jobs = [(position + 1, grid.runs[position]) for position in left]
    with closing(run_jobs(_carry_out, data, jobs, workers, client)) as finished:
        for done, (job, outcome) in enumerate(finished, 1):
            outcomes[left[job]] = outcome
            if saved:
                saved.save(identities[left[job]], outcome)
            if progress:
                note(f"Run {left[job] + 1} is finished, {len(left) - done} to go.")
    return Study(grid, data.X.columns.map(str), [outcome for outcome in outcomes if outcome])


def _some_features(X: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    if grid.features is None or grid.features >= X.shape[1]:
        return X
    note(f"The study uses {grid.features} of the {X.shape[1]} features, drawn at random.")
    chosen = np.random.default_rng(grid.feature_seed).choice(X.shape[1], grid.features, replace=False)
    return X.iloc[:, np.sort(chosen)]


def _identities(grid: Grid, data: _Data) -> list[dict[str, Any]]:
    """All that decides each run's draws. A model that the data cannot bear is refused at once."""
    designs = {}
    for intercept in {run.plan.model.intercept for run in grid.runs}:
        design, columns = build_design(data.X, *data.others, None, intercept)
        designs[intercept] = design, design.fingerprint(columns)
    identities = []
    for number, run in enumerate(grid.runs, 1):
        design, fingerprint = designs[run.plan.model.intercept]
        with located(_place(number, run)):
            complete_model(run.plan.model, design)
        samples = None if run.training_set is None else [run.training_set, grid.training_share]
        identities.append({"data": fingerprint, "training_set": samples, "plan": encode(run.plan)})
    return identities


def _carry_out(data: _Data, job: tuple[int, Run]) -> Tally:
    run, tables = job[1], [data.X, *data.others]
    with located(_place(*job)):
        if run.training_set is not None:
            rows, _ = split_samples(tables[1], tables[2], 1 - data.training_share, run.training_set)
            tables = [None if table is None else table.iloc[rows] for table in tables]
        trace = sample(*tables, **vars(run.plan), workers=1, progress=False)
    counts = {name: int(count) for name, count in trace.selection_counts().items() if count}
    return Tally(counts, trace.n_chains * trace.n_draws, trace.diagnostics().status)


def _place(number: int, run: Run) -> str:
    return f"Run {number}, in block {run.block!r}"


def _settings(run: Run) -> dict[str, str]:
    """As text, with "-" for what does not apply or is left to its default."""
    plan, model = run.plan, run.plan.model
    values = {
        "block": run.block,
        "training_set": "all" if run.training_set is None else run.training_set,
        **{name: getattr(model, name) for name in ("c", "variance", "size")},
        "intercept": "yes" if model.intercept else "no",
        "ridge": model.ridge or None,
        "sampler": type(plan.sampler).__name__.lower(),
        **{name: getattr(plan.sampler, name, None) for name in ("swaps", "steps")},
        **{
            name: None if plan.draws else getattr(plan.sampler, name, None)
            for name in ("precision", "max_draws")
        },
        **{name: getattr(plan, name) for name in ("chains", "burn_in", "draws", "seed")},
    }
    return {
        name: "-" if value is None else str(value) if isinstance(value, int) else spell(value)
        for name, value in values.items()
    }
