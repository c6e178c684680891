"""`fastbvs fit`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import option_group
from fastbvs.cli.terminal import shell_line
from fastbvs.errors import InputError, note, warn

if TYPE_CHECKING:
    from fastbvs.prediction.stepwise import Stepwise


class Criterion(StrEnum):
    AIC = "aic"
    BIC = "bic"


Top = Annotated[
    int | None,
    Option(metavar="N", help="Choose stepwise among the N best features. By default the model's size."),
]


def search_options(
    criterion: Annotated[Criterion, Option(help="Of the stepwise search. AIC keeps more features.")] = (
        Criterion.BIC
    ),
    max_features: Annotated[
        int | None, Option(metavar="N", help="The most features in the stepwise model.")
    ] = None,
) -> "Stepwise":
    from fastbvs.prediction.stepwise import Stepwise

    return Stepwise("aic" if criterion == Criterion.AIC else "bic", max_features=max_features)


@option_group("search", search_options)
def fit(
    traces: Annotated[list[Path], Argument(help="A trace, or several of one model and data to pool.")],
    search: "Stepwise",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The model to write, such as model.json.")
    ] = None,
    top: Top = None,
    threshold: Annotated[
        float | None, Option(metavar="P", help="Choose among the features with at least this PIP instead.")
    ] = None,
    force: settings.Force = False,
) -> None:
    """Fit a small classifier on the best features of a run."""
    from fastbvs.data.output import check_output, refuse_input
    from fastbvs.prediction.classifier import fit_classifier
    from fastbvs.trace.trace import open_trace

    if top is not None and threshold is not None:
        raise InputError("--top and --threshold both choose the candidates. Give one of them.")
    if output is not None:
        refuse_input(output, traces, "the trace")
        check_output(output, force)
    trace = open_trace(*traces)
    classifier = fit_classifier(trace, top=top, threshold=threshold, search=search)
    if not trace.finished:
        warn("The run is not finished, so its best features may change. See `fastbvs resume`.")
    print(classifier)
    if output is None:
        note("The model is not saved. To predict with it, add -o model.json.")
    else:
        classifier.save(output, force)
        note(f"Next: {shell_line(['fastbvs', 'predict', str(output), 'EXPRESSION'])}")
