"""The stages of `discover` in order, each skipped if the folder holds its result."""

import logging
import secrets
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from fastbvs.analysis.association.pathways import Membership
from fastbvs.analysis.export import write_ranking, write_tables
from fastbvs.analysis.findings import findings
from fastbvs.blas import one_thread
from fastbvs.data import create_output
from fastbvs.data.dataset import Dataset, PreparedDataset, prepare_dataset
from fastbvs.discovery.concurrent import ConcurrentValidation, JobProgress
from fastbvs.discovery.decisions import Job, Settings, decide
from fastbvs.discovery.folder import (
    COMPARISON,
    FIGURES,
    GENES,
    HELD_OUT,
    PATHWAYS,
    RANKING,
    REPORT,
    RUN,
    SIGNATURE,
    SUSPECTS,
    VALIDATION,
    Folder,
    open_folder,
)
from fastbvs.discovery.record import CHECKED, FEWER_METHODS, FolderRecord, read_record
from fastbvs.discovery.result import Discovery
from fastbvs.errors import InputError, checked, each_once, note
from fastbvs.outcomes import Outcome
from fastbvs.prediction.signature import Signature, fit_signature, load_signature
from fastbvs.prediction.validation import Validation, folds_at_once, validate
from fastbvs.prediction.validation.gene_lists import GeneList
from fastbvs.prediction.validation.result import Published
from fastbvs.sampling.api import Given, SetUp, resume, set_up, start
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.precompile import compiling_ahead
from fastbvs.sampling.run.cluster import connected
from fastbvs.sampling.run.driver import progress_display
from fastbvs.sampling.run.execute import Execution
from fastbvs.trace.trace import Trace, open_trace

if TYPE_CHECKING:
    from fastbvs.report.figures import RunPictures

FOLD_CHAINS, FOLD_DRAWS = 2, 500  # predictions settle long before inclusion probabilities do


class Source(NamedTuple):
    """How to read the data, and their kind of outcome, whose sampler is compiled meanwhile."""

    read: Callable[[], Dataset]
    kind: type[Outcome]


class Knowledge(NamedTuple):
    """Each feature's gene, the gene sets, and the published lists to compare with, where they are given."""

    genes: pd.Series | None
    gene_sets: dict[str, list[str]] | None
    gene_lists: dict[str, pd.Series]


def carry_out(source: Source, settings: Settings, known: Knowledge, how: Execution) -> Discovery:
    """`how.out` is the folder, if there is one. The validation runs beside the other stages."""
    out = None if how.out is None else Path(how.out)
    with ExitStack() as stack:
        stack.enter_context(each_once())
        if out and not how.force and (began := read_record(out, None)):
            stack.enter_context(checked(*began.made_from[CHECKED]))
        stack.enter_context(one_thread())  # or the last digits would depend on which stages overlap
        how = replace(how, client=stack.enter_context(connected(how.client)))
        progress = JobProgress(stack.enter_context(progress_display(how.progress, open_ended=False)))

        progress.begin("reading", "reading and preparing the data")
        finish_compiling = stack.enter_context(_compiling(source, how))
        job = _decide(source.read(), settings, how)
        prepared = _prepare(job, known)
        lists = {
            name: GeneList.of(name, each, prepared, known.genes) for name, each in known.gene_lists.items()
        }
        job, folder = _open(job, how, stack)
        progress.show("compiling")
        finish_compiling()
        folds = stack.enter_context(_validating(job, how, folder, progress))

        progress.begin("run", "running the model")
        run = _earlier_run(prepared, folder) or set_up(Given.of(prepared), job.plan, job.repeats.units)
        del prepared  # the run has its own copy of the values
        trace = _sample(run, how, folder, progress, folds)
        del run

        progress.begin("genes", "making the signature, and finding the markers")
        signature = _signature(trace, job, folder)
        on_folds = job.folds.words if job.folds else ""
        found = findings(trace, known.genes, gene_sets=known.gene_sets)
        result = Discovery(out, found, signature, None, job.on_scales, on_folds)
        pictures = _write_genes(result, folder, draw=bool(folds and folds.is_busy)) if folder else None

        progress.begin("validation", f"validating {on_folds}" if folds else "no validation, as asked")
        if folds:
            result = _validated(result, folds.result(), lists, folder)

        progress.begin("report", "writing the report" if folder else "no report, as there is no folder")
        if folder:
            _write_report(result, folder, pictures)
    if out is not None:
        trace.moved_to(out / RUN)
    return result


def _compiling(source: Source, how: Execution) -> AbstractContextManager[Callable[[], None]]:
    def say(message: str) -> None:
        """A program does not see the notes by default, and would wait with no word of why."""
        if how.progress and not logging.getLogger("fastbvs").isEnabledFor(logging.INFO):
            print(message, file=sys.stderr, flush=True)
        note(message)

    finished = how.out is not None and not how.force and Path(how.out, REPORT).exists()
    if finished or how.client:
        return nullcontext(lambda: None)
    return compiling_ahead(source.kind.likelihood == "probit", count_workers(how.workers, 2) > 1, say)


def _decide(dataset: Dataset, settings: Settings, how: Execution) -> Job:
    if how.out is None:
        return decide(dataset, settings, None)
    earlier = None if how.force else read_record(Path(how.out), dataset)
    return decide(dataset, settings, earlier.made_from if earlier else {})


def _prepare(job: Job, known: Knowledge) -> PreparedDataset:
    prepared = prepare_dataset(job.dataset, job.plan.model.robust)
    if (job.scheme.signature_size or 0) > prepared.X.shape[1]:
        raise InputError(f"`signature_size=` is more than the {prepared.X.shape[1]} features. Give less.")
    if known.gene_lists and job.folds is None:
        raise InputError("`compare=` needs the validation. Leave out `validate=False`.")
    if known.gene_sets is not None:  # so that sets which fit no feature are refused before the run
        unshared = [] if prepared.unshared is None else [prepared.unshared.columns]
        Membership.of(known.gene_sets, prepared.X.columns.append(unshared), known.genes)
    return prepared


def _open(job: Job, how: Execution, stack: ExitStack) -> tuple[Job, Folder | None]:
    """The job with its seed, and the folder if there is one."""
    any_seed, folder = job.plan.seed is None, None
    seed = secrets.randbits(31) if job.plan.seed is None else job.plan.seed
    if how.out is not None:
        wanted = FolderRecord(seed, job.made_from)
        folder = stack.enter_context(open_folder(Path(how.out), job.dataset, wanted, any_seed, how.force))
        seed = folder.record.seed
        note(f"{'Going on with' if folder.resumed else 'Writing to'} {how.out}. The seed is {seed}.")
    return replace(job, plan=replace(job.plan, seed=seed)), folder


def _validating(
    job: Job, how: Execution, folder: Folder | None, progress: JobProgress
) -> AbstractContextManager[ConcurrentValidation | None]:
    if job.folds is None:
        return nullcontext()
    progress.of_folds(0, len(job.folds.held_out))
    short = replace(job.plan, chains=FOLD_CHAINS, draws=FOLD_DRAWS)
    work = partial(
        validate, job.dataset, short, job.scheme, workers=how.workers, client=how.client, repeats=job.repeats
    )
    at_once = folds_at_once(job.dataset, how.workers)
    return closing(ConcurrentValidation(work, folder, progress.of_folds, at_once))


def _earlier_run(prepared: PreparedDataset, folder: Folder | None) -> Trace | None:
    if folder is None or not (folder.path / RUN).exists():
        return None
    trace = open_trace(folder.path / RUN)
    rows = prepared.raw.index.get_indexer(trace.design.samples)
    same = (
        trace.features.tolist() == prepared.X.columns.tolist()
        and (rows >= 0).all()
        and np.array_equal(trace.outcome.values, prepared.require_outcome().values[rows])
        and trace.preparation is not None
        and trace.preparation.recipe == prepared.preparation.recipe
    )
    if not same:
        raise InputError(
            f"{folder.path / RUN} is not the run that `discover` began. Move it away, and it is made anew."
        )
    return trace


def _sample(
    run: SetUp | Trace,
    how: Execution,
    folder: Folder | None,
    progress: JobProgress,
    folds: ConcurrentValidation | None,
) -> Trace:
    def report(done: int, planned: int, phase: str) -> None:
        progress.of_run(done, planned, phase)
        if folds:
            folds.attend()

    if isinstance(run, SetUp):
        out = folder.path / RUN if folder else None
        return start(run, replace(how, out=out, force=False, progress=report))
    if run.finished:
        return run
    return resume(*run.files, workers=how.workers, client=how.client, progress=report)


def _signature(trace: Trace, job: Job, folder: Folder | None) -> Signature:
    """A finished folder keeps its own, unless the run has been extended since."""
    kept = folder and folder.record.signature_of == trace.extent
    if folder and kept and all((folder.path / name).exists() for name in (SIGNATURE, REPORT)):
        return load_signature(folder.path / SIGNATURE)
    one_sample = job.scheme.one_sample
    raw = job.dataset.raw if one_sample else None
    signature = fit_signature(trace, job.scheme.signature_size, one_sample=one_sample, raw=raw)
    if folder:
        with folder.writing(SIGNATURE) as path:
            signature.save(path)
        folder.record.signature_of = trace.extent
        folder.save()
    return signature


def _validated(
    result: Discovery, validation: Validation, lists: dict[str, GeneList], folder: Folder | None
) -> Discovery:
    """The validation gains the markers' replication and the published lists, and the signature its
    verdict."""
    assert validation.folds is not None
    published = {
        name: Published(
            each.held_out_scores(validation.outcome, validation.folds), len(each.weights), each.listed
        )
        for name, each in lists.items()
    }
    replication = result.findings.replication if validation.by_study else None
    signature = replace(result.signature, calls_hold=validation.calls_hold)
    if folder and folder.record.made_from.get(FEWER_METHODS) and (folder.path / REPORT).exists():
        signature = result.signature  # a finished folder keeps its own
    if folder and signature.calls_hold != result.signature.calls_hold:
        with folder.writing(SIGNATURE) as path:
            signature.save(path)
    validation = replace(validation, replication=replication, published=published)
    return replace(result, signature=signature, validation=validation)


def _write_genes(result: Discovery, folder: Folder, draw: bool) -> "RunPictures | None":
    """With `draw`, the report's pictures of the run are made now, while the folds still run."""
    folder.write_table(GENES, result.genes())
    with folder.writing(RANKING) as path:
        write_ranking(result.findings.ranking(), path)
    if result.findings.gene_sets is not None:
        with folder.writing(PATHWAYS) as path, create_output(path, False) as stream:
            write_tables([result.pathways().astype({"significant": int})], stream, as_json=False)
    if not draw:
        return None
    from fastbvs.report.figures import run_pictures  # Matplotlib takes half a second to load

    return run_pictures(result.findings)


def _write_report(result: Discovery, folder: Folder, pictures: "RunPictures | None") -> None:
    if result.validation is not None:
        folder.write_table(VALIDATION, result.validation.summary())
        folder.write_table(HELD_OUT, result.validation.table().rename_axis("sample"))
        if len(comparison := result.validation.comparison()) > 1:
            folder.write_table(COMPARISON, comparison)
        if len(suspects := result.validation.sample_checks()):
            folder.write_table(SUSPECTS, suspects)
    page = result.page(pictures)
    folder.write_files(
        {f"{FIGURES}/{name}": svg for name, svg in page.figures.items()} | {REPORT: page.html.encode()}
    )
