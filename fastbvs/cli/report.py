"""`fastbvs report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import RECIPE_OPTIONS, data_options, option_group
from fastbvs.cli.summary import Annotation
from fastbvs.errors import InputError, note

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
    title: Annotated[str, Option(metavar="TEXT", help="The page's heading.")] = "Gene selection",
    top: Annotated[int, Option(metavar="N", min=1, help="Features in the table.")] = 15,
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
    """Write a run's genes, diagnostics and plots as one HTML page.

    The samples of --validation are read as by `fastbvs predict`, and need --outcome.
    """
    from fastbvs.data import DataOptions, check_output, read_annotation
    from fastbvs.data.output import refuse_input
    from fastbvs.prediction.classifier import load_classifier
    from fastbvs.prediction.model_files import SIGNATURE, kind_of
    from fastbvs.prediction.predict_files import predict_files
    from fastbvs.prediction.signature import load_signature
    from fastbvs.report.page import Validation, write_report
    from fastbvs.trace.trace import open_trace

    if validation and not data.outcomes:
        raise InputError("--validation needs the samples' outcomes. Name their column with --outcome.")
    if not validation and (data != DataOptions() or study or random_design):
        raise InputError(
            "Options such as --samples and --outcome describe new samples. Name them with --validation."
        )
    inputs = [*traces, annotation, model, *(validation or ()), *data.sheets, *(random_design or ())]
    refuse_input(output, inputs)
    check_output(output, force)
    trace, judged = open_trace(*traces), None
    signature = load_signature(model) if model and kind_of(model) == SIGNATURE else None
    classifier = load_classifier(model) if model and not signature else None
    genes = read_annotation(annotation) if annotation else None
    if validation:
        result = predict_files(
            signature or classifier or trace,
            validation,
            data,
            study=study,
            random_designs=random_design or (),
        )
        known = result.table.dropna(subset="outcome")
        studies = known.iloc[:, 0] if known.columns[0] != "probability" else None
        judged = Validation(known["probability"], known["outcome"] == "positive", studies)
    write_report(
        output,
        trace,
        force=force,
        classifier=classifier,
        signature=signature,
        validation=judged,
        genes=genes,
        title=title,
        top=top,
    )
    note(f"Wrote {output}. It opens in any browser, and needs no other file.")
