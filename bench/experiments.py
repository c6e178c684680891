"""The paper's Tables 2 and 3, as Markdown: `python -m bench.experiments table2` or `table3`.

Table 2 reads breast_er_3studies from $FASTBVS_DATA, or from shared/data beside the checkout.
"""

import argparse
import sys
import time
from dataclasses import replace

import pandas as pd

from bench.common import TINY, breast, markdown, sized
from fastbvs.studies.comparison import Comparison, compare_methods, mean_errors
from fastbvs.studies.grid import Grid, read_grid
from fastbvs.studies.stability import StabilityTable, run_study

SEEDS = range(101, sized(106, 103))  # apart from those of the 15 runs
TOP = 10
SAMPLERS = ("baragatti", "adaptive")

# As published, on the paper's own data.
PAPER_CW_REL = {"training set": 0.25, "c": 0.375, "variance": 0.292, "size": 0.5, "all 15 runs": 0.398}
PAPER_FEWEST_ERRORS = {"U1": 17, "U2": 19, "U3": 21, "U4": 19, "U5": 11}


def seeds_alone(grid: Grid, block: str, **changes: int | None) -> Grid:
    """The grid's first run, from other seeds."""
    first = grid.runs[0]
    plans = (replace(first.plan, seed=seed, **changes) for seed in SEEDS)
    return replace(grid, runs=tuple(replace(first, block=block, plan=plan) for plan in plans))


def shortened(grid: Grid) -> Grid:
    runs = (replace(run, plan=replace(run.plan, draws=20, burn_in=20)) for run in grid.runs)
    return replace(grid, runs=tuple(runs))


def consistency(tables: list[StabilityTable]) -> pd.Series:
    paper, *others = tables
    overall = pd.Series({"all 15 runs": paper.cw_rel})
    return pd.concat([paper.blocks.dropna(), overall, *(table.blocks for table in others)])


def table2(workers: int | None) -> None:
    data = breast()
    columns, kept, statuses = {"paper, gap": pd.Series(PAPER_CW_REL)}, {}, []
    for sampler in SAMPLERS:
        paper = read_grid(sampler=sampler)
        if TINY:
            paper = shortened(paper)
        grids = [paper, seeds_alone(paper, "seeds alone")]
        if sampler == "adaptive":
            grids.append(
                seeds_alone(paper, "seeds alone, default length", chains=4, draws=None, burn_in=None)
            )
        studies = [run_study(grid, data.X, data.y, data.groups, workers=workers) for grid in grids]
        by_gap = [study.table() for study in studies]
        columns[f"{sampler}, gap"] = consistency(by_gap)
        columns[f"{sampler}, top {TOP}"] = consistency([study.table(top=TOP) for study in studies])
        kept[sampler], runs = by_gap[0].kept, by_gap[0].runs
        counts = ", ".join(f"{count} {status}" for status, count in runs["status"].value_counts().items())
        sizes = runs["kept"].map(len)
        statuses.append(f"- {sampler}: {counts}; {sizes.min()} to {sizes.max()} genes above the gap")
    table = pd.concat(columns, axis=1, sort=False).rename_axis("CW_rel")
    print(markdown(table.map("{:.3f}".format).replace("nan", "")), end="\n\n")
    genes = pd.concat(kept, axis=1).fillna(0).astype(int).rename_axis("runs that keep")
    print(markdown(genes.loc[genes.sum(axis=1).nlargest(6).index]), "", *statuses, sep="\n")


def table3(workers: int | None) -> None:
    settings = sized(Comparison(), Comparison(seeds=2, effects=["U2"], iterations=[40], features=10))
    table = mean_errors(compare_methods(settings, workers=workers))
    print(markdown(table.assign(**{"published best": pd.Series(PAPER_FEWEST_ERRORS)})))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["table2", "table3"])
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    arguments = parser.parse_args()
    {"table2": table2, "table3": table3}[arguments.table](arguments.workers)
    print(f"\n{time.process_time():.0f} CPU seconds", file=sys.stderr)
