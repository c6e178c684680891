"""`fastbvs report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import RECIPE_OPTIONS, data_options, option_group
from fastbvs.cli.summary import Annotation, GeneSetFiles
from fastbvs.errors import note

if TYPE_CHECKING:
    from fastbvs.data import DataOptions


@option_group("data", data_options, omit=(*RECIPE_OPTIONS, "covariate", "features"))
def report(
    traces: Annotated[list[Path], Argument(help="A trace, or several of one model and data to pool.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The page to write, such as report.html.")
    ],
    *,
    annotation: Annotation = None,
    gene_sets: GeneSetFiles = None,
    title: Annotated[
        str | None, Option(metavar="TEXT", help="The page's heading. By default it names the outcome.")
    ] = None,
    top: Annotated[int, Option(metavar="N", min=1, help="Rows in the tables of features and markers.")] = 15,
    model: Annotated[
        Path | None,
        Option(
            "--model",
            "--signature",
            metavar="FILE",
            help="The output of `fastbvs signature` or `fastbvs fit`.",
        ),
    ] = None,
    validation: Annotated[
        list[Path] | None,
        Option(
            metavar="EXPRESSION",
            help="New samples to judge --model on, or else the trace. Repeatable.",
        ),
    ] = None,
    study: Annotated[str | None, Option(metavar="NAME", help="The study of all the new samples.")] = None,
    data: "DataOptions",
    random_design: settings.RandomDesign = None,
    force: settings.Force = False,
) -> None:
    """Write a run's findings, plots and diagnostics as one HTML page.

    The samples of --validation are read as by `fastbvs predict`, and need --outcome.
    """
    from fastbvs.report.from_files import ValidationFiles, report_files

    new = ValidationFiles(validation or (), data, study, random_design or ())
    report_files(
        traces,
        output,
        new,
        model=model,
        annotation=annotation,
        gene_sets=gene_sets or (),
        title=title,
        top=top,
        force=force,
    )
    note(f"Wrote {output}. It opens in any browser, and needs no other file.")
