"""`fastbvs run` and `fastbvs resume`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import data_options, option_group
from fastbvs.errors import note, warn

if TYPE_CHECKING:
    from fastbvs.data import DataOptions
    from fastbvs.model.samplers import Sampler
    from fastbvs.trace.trace import Trace


def _conclude(trace: "Trace", path: Path) -> None:
    diagnostics = trace.diagnostics()
    note(f"{path} holds {trace.extent}. See `fastbvs summary {path}`.")
    if diagnostics.converged:
        note(diagnostics.verdict)
    elif trace.settings.draws is not None:  # at the cap, the run has said so already
        warn(diagnostics.verdict)


@option_group("data", data_options)
@option_group("model", settings.model_options)
@option_group("method", settings.sampler_options)
def run(
    expression: Annotated[list[Path], Argument(help="Expression files. Several are merged, one study each.")],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The trace to write, such as run.h5.")
    ],
    data: "DataOptions",
    model: settings.ModelChoice,
    method: "Sampler",
    random_design: settings.RandomDesign = None,
    chains: settings.Chains = 4,
    draws: settings.Draws = None,
    burn_in: settings.BurnIn = None,
    seed: settings.Seed = None,
    workers: settings.Workers = None,
    scheduler: settings.Scheduler = None,
    force: settings.Force = False,
    quiet: settings.Quiet = False,
) -> None:
    """Select features, and write the draws to a trace."""
    from fastbvs.data import check_output, load_dataset
    from fastbvs.data.output import refuse_input
    from fastbvs.io.sheet import read_random_designs
    from fastbvs.sampling.api import sample_dataset
    from fastbvs.sampling.plan import Plan
    from fastbvs.sampling.run.execute import Execution
    from fastbvs.trace.claim import sole_writer

    plan = Plan(model.for_sampler(method), method, draws, burn_in, chains, seed)
    refuse_input(output, [*expression, *(random_design or ())])
    with sole_writer(output):
        check_output(output, force)
    dataset = load_dataset(expression, data, training=True, robust=plan.model.robust)
    dataset.require_outcome()
    matrices = read_random_designs(random_design or [], dataset.raw.index)
    _conclude(
        sample_dataset(dataset, plan, Execution(output, force, workers, scheduler, not quiet), matrices),
        output,
    )


def resume(
    trace: Annotated[Path, Argument(help="The trace of an interrupted or a finished run.")],
    draws: Annotated[int | None, Option(metavar="N", help="Extend each chain to N draws in all.")] = None,
    precision: Annotated[float | None, Option(metavar="P", help="Extend the run to this precision.")] = None,
    workers: settings.Workers = None,
    scheduler: settings.Scheduler = None,
    quiet: settings.Quiet = False,
) -> None:
    """Finish an interrupted run, or extend a finished one."""
    from fastbvs.sampling import api

    result = api.resume(
        trace, draws=draws, precision=precision, workers=workers, client=scheduler, progress=not quiet
    )
    _conclude(result, trace)
