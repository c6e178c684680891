"""Carry out a run, new or resumed: its engine, its store and its workers, from start to close."""

import signal
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastbvs.errors import Interrupted, note, warn
from fastbvs.model.design import Design
from fastbvs.sampling.chain.buffers import new_draws
from fastbvs.sampling.chain.input_scale import to_variables
from fastbvs.sampling.checkpoint import restore, with_defaults
from fastbvs.sampling.engine import advance, build_engine, first_checkpoint
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.rivals.modes import find_modes
from fastbvs.sampling.run.cluster import Client, Cluster, connected
from fastbvs.sampling.run.driver import Driver, Report, Step, Stop, catching_signals, progress_display
from fastbvs.sampling.run.ram_check import require_chain_memory
from fastbvs.trace.claim import Claim
from fastbvs.trace.reader import TraceFile
from fastbvs.trace.source import Header, MemoryStore
from fastbvs.trace.trace import Trace, whole_trace
from fastbvs.trace.writer import FileStore


@dataclass(frozen=True)
class Execution:
    """Where a run is computed and stored. None of this changes its draws."""

    out: str | Path | None = None
    force: bool = False
    workers: int | None = None
    client: Client | None = None
    progress: bool | Report = True


class RunData(NamedTuple):
    design: Design
    columns: np.ndarray  # of unit length
    preparation: dict[str, Any] | None


def execute(
    header: Header, data: RunData, how: Execution, claim: Claim | None, earlier: TraceFile | None = None
) -> Trace:
    """`claim` is on `how.out`, or None."""
    design, columns, preparation = data
    require_chain_memory(design, header, in_memory=how.out is None)
    workers, stop = count_workers(how.workers, header.chains), Stop()
    if not earlier:
        with progress_display(how.progress, open_ended=False) as report:
            report(0, 1, "searching for rivals")
            draws = None if header.draws is None else header.draws * header.chains
            header = replace(header, modes=find_modes(design, columns, header.model, draws))
    engine = build_engine(design, columns, header.model, header.sampler, header.burn_in, header.modes)
    checkpoints = [first_checkpoint(engine, header.seed, chain) for chain in range(header.chains)]
    if earlier:
        checkpoints = list(map(with_defaults, earlier.checkpoints(), checkpoints))
    no_draws = new_draws(restore(checkpoints[0])[1], 0, engine.rank)
    run = MemoryStore(header, design, columns, to_variables(no_draws, design, header.model), preparation)
    store: MemoryStore | FileStore = run
    with ExitStack() as stack:
        client = stack.enter_context(connected(how.client))
        if claim is not None:
            store = stack.enter_context(closing(FileStore(claim, run)))
            with catching_signals(stop):
                store.create(checkpoints, how.force, earlier)
        report = stack.enter_context(progress_display(how.progress, open_ended=header.draws is None))
        step: Step = partial(advance, engine)
        if client is not None:
            step = partial(Cluster(client, engine, lambda: bool(stop.signal)).call, advance)
            workers = min(how.workers or header.chains, header.chains)
        elif not stop.signal:
            report(0, 1, "compiling")
            step(checkpoints[0], 0)  # here, where Ctrl-C still acts at once
        with catching_signals(stop):
            Driver(store, checkpoints, step, workers, report, stop).run()
            stack.close()
    trace = whole_trace(run if how.out is None else TraceFile(how.out))
    if how.out is not None and not trace.finished:
        note(f"Stopped, with all draws so far saved. Continue with `fastbvs resume {how.out}`.")
    if stop.signal == signal.SIGTERM:
        signal.raise_signal(signal.SIGTERM)  # now that all is saved, let it do what it would have done
    if not trace.finished:
        raise Interrupted(trace)
    _check_cap(trace)
    return trace


def _check_cap(trace: Trace) -> None:
    model = trace.settings.model
    if model.variable_size and model.capacity < len(trace.design.scaling.active):
        share = trace.size_probabilities().iloc[-1]
        if share > 0.01:
            warn(
                f"{share:.0%} of the draws hold {model.capacity} features, the most allowed, so the cap "
                "shapes the result. Raise `max_size=`, or use a prior that expects fewer features."
            )
