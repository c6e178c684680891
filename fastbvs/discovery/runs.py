"""The main runs of `discover`: one, or one for each of several classes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Event
from typing import NamedTuple

import numpy as np

from fastbvs.data.dataset import PreparedDataset
from fastbvs.discovery.concurrent import POLL_SECONDS
from fastbvs.discovery.decisions import Job
from fastbvs.discovery.folder import Folder, run_names
from fastbvs.errors import InputError
from fastbvs.outcomes import Outcome
from fastbvs.sampling.api import Given, SetUp, resume, set_up_parts, start
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.run.driver import Report
from fastbvs.sampling.run.execute import Execution
from fastbvs.trace.trace import Trace, open_trace


class Run(NamedTuple):
    """`work` is a trace if the folder has begun it already."""

    work: SetUp | Trace
    out: Path | None


def plan_runs(prepared: PreparedDataset, job: Job, folder: Folder | None) -> list[Run]:
    parts = prepared.require_outcome().parts()
    paths = [folder.path / name if folder else None for name in run_names(len(parts))]
    begun = [_earlier(path, prepared, part) for path, part in zip(paths, parts, strict=True)]
    fresh = [] if all(begun) else set_up_parts(Given.of(prepared), job.plan, job.repeats.units)
    return [Run(trace or fresh[at], paths[at]) for at, trace in enumerate(begun)]


def _earlier(path: Path | None, prepared: PreparedDataset, outcome: Outcome) -> Trace | None:
    if path is None or not path.exists():
        return None
    trace = open_trace(path)
    rows = prepared.raw.index.get_indexer(trace.design.samples)
    same = (
        trace.features.tolist() == prepared.values.columns.tolist()
        and (rows >= 0).all()
        and np.array_equal(trace.outcome.values, outcome.values[rows])
        and trace.preparation is not None
        and trace.preparation.recipe == prepared.preparation.recipe
    )
    if not same:
        raise InputError(f"{path} is not the run that `discover` began. Move it away, and it is made anew.")
    return trace


def finish_runs(
    runs: list[Run], chains: int, how: Execution, report: Callable[[int, int, str], None]
) -> list[Trace]:
    """As many go side by side as there are cores for their `chains`, and on a cluster all of them."""
    cores = count_workers(how.workers, 10**6)
    at_once = len(runs) if how.client else min(len(runs), -(-cores // chains))
    counts, stop = np.zeros((len(runs), 2), int), Event()

    def tell(phase: str) -> None:
        waiting = counts[:, 1] == 0  # each is taken to be as long as the others
        report(int(counts[:, 0].sum()), int(counts[:, 1].sum() * len(runs) / max((~waiting).sum(), 1)), phase)

    def reporter(at: int) -> Report:
        def heed(done: int, planned: int, phase: str) -> None:
            counts[at] = done, planned
            if stop.is_set():
                raise KeyboardInterrupt
            if at_once == 1:
                tell(phase)

        return heed

    if at_once == 1:  # on this thread, where Ctrl-C stops a run at once
        return [_finish(run, replace(how, progress=reporter(at))) for at, run in enumerate(runs)]
    with ThreadPoolExecutor(at_once) as pool:
        shares = [
            replace(how, workers=-(-cores // at_once), progress=reporter(at)) for at in range(len(runs))
        ]
        futures = [
            pool.submit(copy_context().run, partial(_finish, run, share))
            for run, share in zip(runs, shares, strict=True)
        ]
        try:
            while wait(futures, POLL_SECONDS).not_done:
                tell("sampling")
        except BaseException:
            stop.set()
            pool.shutdown(cancel_futures=True)
            raise
    return [future.result() for future in futures]


def _finish(run: Run, how: Execution) -> Trace:
    if isinstance(run.work, SetUp):
        return start(run.work, replace(how, out=run.out, force=False))
    if run.work.finished:
        return run.work
    return resume(*run.work.files, workers=how.workers, client=how.client, progress=how.progress)
