"""The steps of `discover` in order, each skipped if the folder holds its result."""

import logging
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastbvs.analysis.findings import findings
from fastbvs.blas import one_thread
from fastbvs.data import Dataset, Recipe
from fastbvs.discovery.beside import ValidationBeside
from fastbvs.discovery.decisions import Job, Settings, decide
from fastbvs.discovery.folder import (
    REPORT,
    RUN,
    SIGNATURE,
    Folder,
    new_seed,
    open_folder,
    recorded,
)
from fastbvs.discovery.progress import JobProgress
from fastbvs.discovery.result import Discovery
from fastbvs.discovery.writing import ResultWriter
from fastbvs.errors import InputError, each_once, note
from fastbvs.prediction.signature import Signature, fit_signature, load_signature
from fastbvs.prediction.validation import validate
from fastbvs.prediction.validation.cross_validation import folds_at_once
from fastbvs.sampling.api import resume, set_up, start
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.precompile import compiling_ahead
from fastbvs.sampling.run.cluster import connected
from fastbvs.sampling.run.driver import progress_display
from fastbvs.sampling.run.execute import Execution
from fastbvs.trace.trace import Trace, open_trace

FOLD_CHAINS, FOLD_DRAWS = 2, 500  # predictions settle long before inclusion probabilities do


class Source(NamedTuple):
    """The raw data, and what is known of them before they are read."""

    read: Callable[[], Dataset]
    recipe: Recipe
    two_classes: bool


def carry_out(source: Source, settings: Settings, genes: pd.Series | None, how: Execution) -> Discovery:
    """`how.out` is the folder, if there is one."""
    out, folder = None if how.out is None else Path(how.out), None
    with ExitStack() as stack:
        stack.enter_context(each_once())
        stack.enter_context(one_thread())  # or the last digits would depend on which steps overlap
        how = replace(how, client=stack.enter_context(connected(how.client)))
        progress = JobProgress(stack.enter_context(progress_display(how.progress, open_ended=False)))
        progress.begin("reading", "reading and preparing the data")
        earlier = None if out is None else {} if how.force else recorded(out)
        finished = bool(earlier and out and (out / REPORT).exists())
        compile_rest = None if finished or how.client else stack.enter_context(_compiling(source, how))
        job = decide(source.read(), source.recipe, settings, earlier)
        if out is not None:
            folder = stack.enter_context(open_folder(out, job.made_from, settings.seed, how.force))
            job.plan = replace(job.plan, seed=folder.seed)
            note(f"{'Going on with' if folder.resumed else 'Writing to'} {out}. The seed is {folder.seed}.")
        elif settings.seed is None:
            job.plan = replace(job.plan, seed=new_seed())
        if compile_rest:
            progress.show("compiling")
            compile_rest()
        result = _analyse(job, genes, how, folder, progress)
    if out is not None:
        result.trace.moved_to(out / RUN)
    return replace(result, folder=out)


def _compiling(source: Source, how: Execution) -> AbstractContextManager[Callable[[], None]]:
    def say(message: str) -> None:
        """A program does not see the notes by default, and would wait with no word of why."""
        if how.progress and not logging.getLogger("fastbvs").isEnabledFor(logging.INFO):
            print(message, file=sys.stderr, flush=True)
        note(message)

    return compiling_ahead(source.two_classes, count_workers(how.workers, 2) > 1, say)


def _analyse(
    job: Job, genes: pd.Series | None, how: Execution, folder: Folder | None, progress: JobProgress
) -> Discovery:
    out = folder.path if folder else None
    with _validation(job, how, folder, progress) as beside:

        def report(done: int, planned: int, phase: str) -> None:
            progress.of_run(done, planned, phase)
            if beside:
                beside.attend()

        progress.begin("run", "running the recommended model")
        trace = _run(job, replace(how, out=out and out / RUN, force=False, progress=report))
        progress.begin("genes", "making the signature, and finding the markers")
        signature, found = _signature(trace, job, folder), findings(trace, genes)
        on_folds = job.folds.words if job.folds else ""
        result = Discovery(out, found, signature, None, job.on_scales, on_folds)
        writer = folder and ResultWriter(folder)
        if writer:
            writer.begin(result, draw=beside is not None and beside.is_busy)
        progress.begin("validation", f"validating {on_folds}" if beside else "no validation, as asked")
        if beside:
            validation = beside.result()
            replication = found.replication if validation.by_study else None
            result = replace(result, validation=replace(validation, replication=replication))
    progress.begin("report", "writing the report" if folder else "no report, as there is no folder")
    if writer:
        writer.finish(result)
    return result


def _run(job: Job, how: Execution) -> Trace:
    """It frees the job's prepared values as soon as it can."""
    if how.out is None or not Path(how.out).exists():
        run = set_up(job.dataset, job.plan, copies=job.repeats.units)
        job.dataset = replace(job.dataset, X=job.dataset.raw)
        return start(run, how)
    trace = open_trace(how.out)
    if not _is_run_of(trace, job):
        raise InputError(
            f"{how.out} is not the run that `discover` began. Move it away, and it is made anew."
        )
    job.dataset = replace(job.dataset, X=job.dataset.raw)
    if trace.finished:
        return trace
    return resume(how.out, workers=how.workers, client=how.client, progress=how.progress)


def _is_run_of(trace: Trace, job: Job) -> bool:
    design, dataset = trace.design, job.dataset
    rows = dataset.raw.index.get_indexer(design.samples)
    return (
        (trace.settings.seed, design.features.tolist()) == (job.plan.seed, dataset.X.columns.tolist())
        and trace.settings.model.variable_size
        and design.background is not None
        and dataset.outcome is not None
        and (rows >= 0).all()
        and np.array_equal(design.outcome.values, dataset.outcome.values[rows])
        and trace.preparation is not None
        and trace.preparation.recipe == dataset.preparation.recipe
    )


def _signature(trace: Trace, job: Job, folder: Folder | None) -> Signature:
    """A finished folder keeps its own, unless the run has been extended since."""
    kept = folder and folder.signature_of == trace.extent
    if folder and kept and all((folder.path / name).exists() for name in (SIGNATURE, REPORT)):
        return load_signature(folder.path / SIGNATURE)
    if job.scheme.one_sample:
        signature = fit_signature(trace, job.scheme.signature_size, raw=job.dataset.raw)
    else:
        signature = fit_signature(trace, job.scheme.signature_size, one_sample=False, curve=True)
    if folder is not None:
        with folder.writing(SIGNATURE) as path:
            signature.save(path)
        folder.signature_of = trace.extent
        folder.save()
    return signature


def _validation(
    job: Job, how: Execution, folder: Folder | None, progress: JobProgress
) -> AbstractContextManager[ValidationBeside | None]:
    if job.folds is None:
        return nullcontext()
    progress.of_folds(0, len(job.folds.held_out))
    raw = replace(job.dataset, X=job.dataset.raw)
    short = replace(job.plan, chains=FOLD_CHAINS, draws=FOLD_DRAWS)
    work = partial(
        validate, raw, short, job.scheme, workers=how.workers, client=how.client, repeats=job.repeats
    )
    return closing(ValidationBeside(work, folder, progress.of_folds, folds_at_once(raw, how.workers)))
