"""`fastbvs signature`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.predict import check_table
from fastbvs.cli.terminal import shell_line
from fastbvs.errors import note


def signature(
    traces: Annotated[list[Path], Argument(help="A trace, or several of one model and data to pool.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="The file to write, such as signature.json."),
    ] = None,
    size: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="Features. By default ten, or with --panel and two classes the fewest that lose little.",
        ),
    ] = None,
    curve: Annotated[bool, Option("--curve", help="Judge every size, even with --size.")] = False,
    one_sample: Annotated[
        bool,
        Option(
            "--one-sample/--panel",
            help="Score each sample by itself from its whole profile, or make only a panel's weights.",
        ),
    ] = True,
    force: settings.Force = False,
) -> None:
    """Project a run on a few features, which predict nearly as well as all of them."""
    from fastbvs.prediction.signature import fit_signature
    from fastbvs.trace.trace import open_trace

    check_table(output, traces, force)
    result = fit_signature(open_trace(*traces), size, curve=curve, one_sample=one_sample)
    print(result)
    if output is None:
        note("The signature is not saved. To predict with it, add -o signature.json.")
    else:
        result.save(output, force)
        note(f"Next: {shell_line(['fastbvs', 'predict', str(output), 'EXPRESSION'])}")
