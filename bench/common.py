"""What the benchmarks share: their data, their clock and their tables."""

import argparse
import os
import time
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from fastbvs import FastbvsWarning
from fastbvs.data import DataOptions, Dataset, Recipe, load_dataset
from fastbvs.studies.simulation import Simulation, simulate_realistic

ROOT = Path(__file__).resolve().parents[1]
TINY = os.environ.get("FASTBVS_BENCH_TINY")  # the scratch folder of `bench.tiny`, while that runs
if TINY:
    DATA, RESULTS = Path(TINY, "data"), Path(TINY, "results")
else:
    DATA = Path(os.environ.get("FASTBVS_DATA", ROOT.parent / "shared" / "data"))
    RESULTS = ROOT / "bench" / "results"

Size = TypeVar("Size")


def sized(full: Size, tiny: Size) -> Size:
    """How much work to do: `full`, but `tiny` under `bench.tiny`."""
    return tiny if TINY else full


def public_sets() -> list[str]:
    """The whole profiles with an outcome that the benchmarks read: not several classes, nor small panels."""
    names = sorted(path.parent.name for path in DATA.glob("*/expression.tsv.gz"))
    return [name for name in names if not name.startswith(("multi_", "panel_"))]


def other_outcome(name: str) -> dict[str, Any]:
    """The `DataOptions` that read a public set's outcome, or nothing if it has two classes."""
    return {
        "surv": {"times": "time", "events": "event"},
        "cont": {"outcomes": "outcome", "continuous": True},
        "ord": {"outcomes": "outcome", "ordered": ("auto",)},
    }.get(name.partition("_")[0], {})


def public_set(name: str, standardized: bool = True) -> Dataset:
    """One of the public data sets, by default standardised within study."""
    folder = DATA / name
    if not folder.is_dir():
        raise SystemExit(f"{folder} does not exist. Set FASTBVS_DATA to the folder of the public data.")
    studies = pd.read_csv(folder / "samples.tsv", sep="\t").get("study", pd.Series()).nunique()
    recipe = Recipe(standardize="within-group") if standardized else Recipe()
    options = DataOptions(
        sheets=[folder / "samples.tsv"], outcomes=["outcome"], groups=["study"] * (studies > 1), recipe=recipe
    )
    return load_dataset(folder / "expression.tsv.gz", options)


@cache
def breast() -> Dataset:
    return public_set("breast_er_3studies")


@cache
def paper_sized() -> Simulation:
    """Correlated data with n = 497 and p = 19384, in three studies."""
    return simulate_realistic(*sized((497, 19384), (120, 100)), seed=1)


def cpu_seconds(work: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, float]:
    """The result of a call, and the CPU time of all its threads."""
    start = time.process_time()
    return work(*arguments, **settings), time.process_time() - start


def peak_megabytes() -> float:
    """Of this process, on Linux. `getrusage` would count the parent's peak too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def markdown(table: pd.DataFrame, style: str = "{:.3g}") -> str:
    table = table.reset_index()
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    cells = ([style.format(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)


def run_parts(description: str, *functions: Callable[[], None]) -> None:
    """Call those that the command line names, or else all."""
    parts = {part.__name__: part for part in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    warnings.simplefilter("ignore", FastbvsWarning)
    for name in parser.parse_args().parts or parts:
        print(f"\n{name}\n", flush=True)
        parts[name]()


def spread_over_stated(tables: list[pd.DataFrame], features: pd.Index) -> pd.Series:
    """The spread of these features' PIPs over some seeds' tables of features, in their stated errors."""
    pips, errors = (pd.DataFrame([table.loc[features, name] for table in tables]) for name in ("pip", "mcse"))
    return pips.std() / errors.mean()
