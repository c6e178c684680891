"""`fastbvs study`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import OUTCOME_OPTIONS, data_options, option_group
from fastbvs.cli.summary import Fdr, Format, Threshold
from fastbvs.errors import InputError, note, warn

if TYPE_CHECKING:
    from fastbvs.data import DataOptions


@option_group("data", data_options, omit=OUTCOME_OPTIONS)
def study(
    expression: Annotated[list[Path], Argument(help="Expression files. Several are merged, one study each.")],
    out: Annotated[
        Path, Option("--out", "-o", metavar="FOLDER", help="Keeps finished runs, which are not repeated.")
    ],
    data: "DataOptions",
    grid: Annotated[
        Path | None, Option(metavar="FILE", help="The runs, in TOML. By default the paper's 15.")
    ] = None,
    sampler: Annotated[settings.SamplerName | None, Option(help="In place of the grid's sampler.")] = None,
    top: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Keep each run's N best features. By default, those above the gap."),
    ] = None,
    threshold: Threshold = None,
    fdr: Fdr = None,
    format: Annotated[Format, Option(help="tsv has a row for each run.")] = Format.TABLE,
    workers: settings.Workers = None,
    scheduler: settings.Scheduler = None,
    quiet: settings.Quiet = False,
) -> None:
    """Measure how the selection depends on the samples, the priors and the seed."""
    import pandas as pd

    from fastbvs.analysis.export import FORMAT_VERSION, plain, records, write_tables
    from fastbvs.data import load_dataset
    from fastbvs.studies.grid import read_grid
    from fastbvs.studies.stability import run_study
    from fastbvs.trace.selection import select

    runs = read_grid(grid, sampler)
    select(pd.Series(dtype=float), top, threshold, fdr)  # refuses a wrong rule now, not after the runs
    dataset = load_dataset(expression, data, training=True)
    if dataset.y is None:
        raise InputError("Name the outcome's column with --outcome.")
    tables = dataset.X, dataset.y, dataset.groups, dataset.complete_covariates
    try:
        result = run_study(runs, *tables, store=out, workers=workers, client=scheduler, progress=not quiet)
    except KeyboardInterrupt:
        note(f"Stopped. {out} keeps the finished runs; repeat the command to go on.")
        raise
    table = result.table(top=top, threshold=threshold, fdr=fdr)
    if format == Format.JSON:
        document = {
            "format_version": FORMAT_VERSION,
            "cw_rel": table.cw_rel,
            "blocks": table.blocks.to_dict(),
        }
        print(
            json.dumps(
                plain(document | {"runs": records(table.runs), "kept": table.kept.to_dict()}), indent=1
            )
        )
    elif format == Format.TSV:
        write_tables([table.runs.join(table.blocks, on="block")], sys.stdout, as_json=False)
        note(f"CW_rel of all runs: {table.cw_rel:.3f}")
    else:
        print(table)
    if failed := (table.runs["status"] == "not converged").sum():
        warn(
            f"{failed} of the {len(table.runs)} runs did not converge, so CW_rel also measures their "
            "Monte Carlo error. Give them more draws, or try --sampler adaptive."
        )
