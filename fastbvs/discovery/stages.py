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
    SIGNATURE,
    SUSPECTS,
    VALIDATION,
    Folder,
    open_folder,
    run_names,
)
from fastbvs.discovery.record import CHECKED, FEWER_METHODS, FolderRecord, read_record
from fastbvs.discovery.result import Discovery, discovery_of
from fastbvs.discovery.runs import finish_runs, plan_runs
from fastbvs.errors import InputError, checked, each_once, note
from fastbvs.outcomes import Outcome
from fastbvs.prediction.signature import AnySignature, fit_classes, fit_signature, load_signature
from fastbvs.prediction.validation import Validation, folds_at_once, validate
from fastbvs.prediction.validation.gene_lists import GeneList
from fastbvs.prediction.validation.result import Published
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.precompile import compiling_ahead
from fastbvs.sampling.run.cluster import connected
from fastbvs.sampling.run.driver import progress_display
from fastbvs.sampling.run.execute import Execution
from fastbvs.threads import sharing
from fastbvs.trace.trace import Trace

if TYPE_CHECKING:
    from fastbvs.report.figures import RunPictures

FOLD_CHAINS, FOLD_DRAWS = 1, 500  # predictions settle long before inclusion probabilities do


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
        stack.enter_context(sharing(count_workers(how.workers, 10**6)))
        progress = JobProgress(stack.enter_context(progress_display(how.progress, open_ended=False)))

        progress.begin("reading", "reading and preparing the data")
        finish_compiling = stack.enter_context(_compiling(source, how))
        job = _decide(source.read(), settings, how)
        prepared = _prepare(job, known)
        lists = {
            name: GeneList.of(name, each, prepared, known.genes) for name, each in known.gene_lists.items()
        }
        job, folder = _open(job, how, stack)
        runs = plan_runs(prepared, job, folder)
        del prepared  # the runs have their own copy of the values
        progress.show("compiling")
        finish_compiling()
        folds = stack.enter_context(_validating(job, how, folder, progress))

        progress.begin("run", "running the model")
        traces = finish_runs(runs, job.plan.chains, how, partial(_attend, progress, folds))
        del runs

        progress.begin("genes", "making the signature, and finding the markers")
        on_folds = job.folds.words if job.folds else ""
        result = discovery_of(
            out,
            [findings(trace, known.genes, gene_sets=known.gene_sets) for trace in traces],
            _signature(traces[0], job, folder),
            job.on_scales,
            on_folds,
        )
        pictures = _write_genes(result, folder, draw=bool(folds and folds.is_busy)) if folder else None

        progress.begin("validation", f"validating {on_folds}" if folds else "no validation, as asked")
        if folds:
            result = _validated(result, folds.result(), lists, folder)

        progress.begin("report", "writing the report" if folder else "no report, as there is no folder")
        if folder:
            _write_report(result, folder, pictures)
    if out is not None:
        for trace, name in zip(traces, run_names(len(traces)), strict=True):
            trace.moved_to(out / name)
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
    if (job.scheme.signature_size or 0) > prepared.values.shape[1]:
        raise InputError(
            f"`signature_size=` is more than the {prepared.values.shape[1]} features. Give less."
        )
    if known.gene_lists and prepared.require_outcome().unordered:
        raise InputError(
            "A gene list has one score, and so cannot tell several classes. Leave out `compare=`."
        )
    if known.gene_lists and job.folds is None:
        raise InputError("`compare=` needs the validation. Leave out `validate=False`.")
    if known.gene_sets is not None:  # so that sets which fit no feature are refused before the run
        unshared = [] if prepared.unshared is None else [prepared.unshared.columns]
        Membership.of(known.gene_sets, prepared.values.columns.append(unshared), known.genes)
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
        validate,
        job.dataset,
        short,
        job.scheme,
        workers=how.workers,
        client=how.client,
        repeats=job.repeats,
        ranks=job.ranks,
    )
    at_once = folds_at_once(job.dataset, how.workers)
    return closing(ConcurrentValidation(work, folder, progress.of_folds, at_once))


def _attend(
    progress: JobProgress, folds: ConcurrentValidation | None, done: int, planned: int, phase: str
) -> None:
    progress.of_run(done, planned, phase)
    if folds:
        folds.attend()


def _signature(trace: Trace, job: Job, folder: Folder | None) -> AnySignature:
    """A finished folder keeps its own, unless the run has been extended since."""
    kept = folder and folder.record.signature_of == trace.extent
    if folder and kept and all((folder.path / name).exists() for name in (SIGNATURE, REPORT)):
        return load_signature(folder.path / SIGNATURE)
    size, one_sample = job.scheme.signature_size, job.scheme.one_sample
    signature: AnySignature
    if job.dataset.require_outcome().unordered:
        signature = fit_classes(job.dataset, size, job.repeats.units)
    else:
        signature = fit_signature(trace, size, one_sample=one_sample, raw=job.ranks if one_sample else None)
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
    replication = result.replication if validation.by_study else None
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
    if (ranking := result.ranking()) is not None:
        with folder.writing(RANKING) as path:
            write_ranking(ranking, path)
    if result.has_pathways:
        with folder.writing(PATHWAYS) as path, create_output(path, False) as stream:
            write_tables([result.pathways().astype({"significant": int})], stream, as_json=False)
    return result.pictures() if draw else None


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
