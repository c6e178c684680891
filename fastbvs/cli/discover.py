"""`fastbvs discover`."""

import logging
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.help import preparation_option, running_option
from fastbvs.cli.inputs import data_options, option_group
from fastbvs.cli.summary import Annotation, GeneSetFiles
from fastbvs.cli.terminal import shell_line
from fastbvs.report.words.flags import as_flags

if TYPE_CHECKING:
    from fastbvs.data import DataOptions
    from fastbvs.model.samplers import Adaptive


@option_group("data", data_options)
@option_group("model", settings.model_options)
@option_group("method", settings.sampler_options, omit=("sampler", "swaps", "steps"))
def discover(
    expression: Annotated[
        list[Path], Argument(help="Expression files or GEO series, one study each if several.")
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FOLDER", help="The folder for the results.")],
    data: "DataOptions",
    model: settings.ModelChoice,
    method: "Adaptive",
    no_standardize: Annotated[
        bool,
        preparation_option(
            "--no-standardize", help="Never standardise within groups. By default, where it is safe."
        ),
    ] = False,
    annotation: Annotation = None,
    gene_sets: GeneSetFiles = None,
    compare: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="A published gene list, with or without weights, to judge too. Repeatable."
        ),
    ] = None,
    signature_size: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Features in the signature. By default as the signal needs."),
    ] = None,
    folds: Annotated[
        str | None,
        Option(metavar="study|K", help="Leave out each study, or make K folds. By default study, if it can."),
    ] = None,
    no_validation: Annotated[bool, Option("--no-validation", help="Leave out the validation.")] = False,
    seed: settings.Seed = None,
    workers: settings.Workers = None,
    scheduler: settings.Scheduler = None,
    force: Annotated[
        bool, running_option("--force", help="Start again, and then replace the folder's results.")
    ] = False,
    quiet: Annotated[bool, running_option("--quiet", help="Print only the result and the warnings.")] = False,
) -> None:
    """Go from expression files to genes, pathways, a short signature, a validation and a report.

    If the command is interrupted, run it again and it continues.
    """
    from fastbvs import discovery
    from fastbvs.io.download import resolve_inputs

    count = int(folds) if folds and folds.isdecimal() else folds
    named = None if model.is_default else model.for_sampler(method)
    chosen = discovery.Settings(
        not no_standardize, count, signature_size, method, seed, not no_validation, named
    )
    warnings.filterwarnings("ignore", "Stopped at the cap")  # the result has the verdict
    logging.getLogger("fastbvs").setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        result = discovery.discover(
            resolve_inputs(expression),
            data,
            output,
            chosen,
            annotation=annotation,
            gene_sets=gene_sets or None,
            compare=compare or (),
            workers=workers,
            client=scheduler,
            force=force,
            progress=not quiet,
        )
    except KeyboardInterrupt:
        print("Stopped. The same `fastbvs discover` command goes on from here.", file=sys.stderr)
        raise
    print(as_flags(result.text(shell_line)))
