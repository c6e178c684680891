"""`fastbvs predict` and `fastbvs calibrate`."""

import sys
from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import RECIPE_OPTIONS, data_options, option_group

if TYPE_CHECKING:
    from fastbvs.data import DataOptions


class Unknown(StrEnum):
    INTEGRATE = "integrate"
    ZERO = "zero"


Undetermined = Annotated[
    tuple[float, float] | None,
    Option(metavar="LOW HIGH", help="Make no call between these probabilities, such as 0.1 0.9."),
]
Cycles = Annotated[
    bool, Option("--ct", help="The values are cycle thresholds of qPCR, which may be Undetermined.")
]


def check_table(output: Path | None, inputs: Iterable[str | Path | None], force: bool) -> None:
    """Refuse before the work what could not be written after it."""
    from fastbvs.data.output import check_output, refuse_input

    if output is not None:
        refuse_input(output, inputs)
        check_output(output, force)


@option_group("data", data_options, omit=(*RECIPE_OPTIONS, "covariate", "features"))
def predict(
    model: Annotated[
        Path, Argument(help="A signature, a model from `fastbvs fit`, or a trace to average over.")
    ],
    expression: Annotated[list[Path], Argument(help="Expression files or GEO series, with raw values.")],
    data: "DataOptions",
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Write the table here, and not on screen.")
    ] = None,
    study: Annotated[
        str | None,
        Option(metavar="NAME", help="The study of all the samples: a training study or a new one."),
    ] = None,
    unknown: Annotated[
        Unknown, Option(help="The effect of a new study: integrated out, or zero as in the paper.")
    ] = Unknown.INTEGRATE,
    ct: Cycles = False,
    undetermined: Undetermined = None,
    interval: Annotated[
        float | None,
        Option(
            metavar="LEVEL",
            help="The level of the intervals, by default 0.95. A trace's classes get them only if asked.",
        ),
    ] = None,
    probit: Annotated[
        bool, Option("--probit", help="Add the linear predictor, on the probit scale.")
    ] = False,
    prevalence: Annotated[
        float | None,
        Option(metavar="SHARE", help="Adjust to a population with this share of positives, such as 0.05."),
    ] = None,
    at: Annotated[
        list[float] | None,
        Option("--at", metavar="TIME", help="Add the probability of surviving to this time. Repeatable."),
    ] = None,
    scores: Annotated[
        bool, Option("--scores", help="Give only a score, which ranks the samples of any one study.")
    ] = False,
    random_design: settings.RandomDesign = None,
    force: settings.Force = False,
) -> None:
    """Predict each new sample: its class, survival time, value or level. With --outcome, also judge that.

    The model prepares the values itself, and finds its groupings and covariates in the sheet by name.
    """
    from fastbvs.data import write_table
    from fastbvs.io.download import resolve_inputs
    from fastbvs.prediction.metrics import Zone
    from fastbvs.prediction.predict_files import Extras, open_model, predict_files

    zone = Zone(*undetermined) if undetermined else None
    check_table(output, [model, *expression, *(random_design or ())], force)
    extras, predictor = Extras(interval, probit, prevalence, at or (), scores, zone, ct), open_model(model)
    extras.require(predictor)
    result = predict_files(
        predictor,
        resolve_inputs(expression),
        data,
        study=study,
        unknown="zero" if unknown == Unknown.ZERO else "integrate",
        random_designs=random_design or (),
        extras=extras,
    )
    write_table(result.table, output or sys.stdout, force)
    # Under the table they are comments, so that the output still reads as one table.
    for line in result.judgement():
        print(line if output else f"# {line}")


@option_group("data", data_options, omit=(*RECIPE_OPTIONS, "covariate", "features", "group", "no_group"))
def calibrate(
    signature: Annotated[Path, Argument(help="A signature, such as signature.json.")],
    expression: Annotated[
        list[Path], Argument(help="Some of one lab's samples: whole profiles, or the signature's genes.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The file to write, such as lab.json.")
    ],
    data: "DataOptions",
    ct: Cycles = False,
    force: settings.Force = False,
) -> None:
    """Teach a signature one lab, from about 20 of its samples with known outcomes.

    The file that it writes scores each of that lab's patients alone, with `fastbvs predict`.
    """
    from fastbvs.io.download import resolve_inputs
    from fastbvs.prediction.predict_files import calibrate_files
    from fastbvs.prediction.signature import load_signature
    from fastbvs.report.words.flags import as_flags
    from fastbvs.report.words.signature import of_lab

    check_table(output, [signature, *expression, *data.sheets, *data.by_gene], force)
    local = calibrate_files(load_signature(signature), resolve_inputs(expression), data, ct)
    local.save(output, force)
    print(as_flags("\n".join(of_lab(local))))
