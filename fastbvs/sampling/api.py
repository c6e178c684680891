"""`sample` and `resume`."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.data import Preparation
from fastbvs.data.dataset import PreparedDataset
from fastbvs.data.output import check_output
from fastbvs.data.preprocessing.scale import JUDGED, glimpse, looks_logged
from fastbvs.data.preprocessing.unshared import prepare_unshared
from fastbvs.data.samples.outcome_checks import check_recording
from fastbvs.data.samples.repeats import MOST_FEATURES, find_repeats
from fastbvs.data.samples.units import counted_once
from fastbvs.errors import InputError, collected_warnings, doubt, note, warn
from fastbvs.model.design import Design, build_design, with_background
from fastbvs.model.features import as_matrix
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Sampler
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted, listing
from fastbvs.sampling.plan import Plan, extend_header, make_header
from fastbvs.sampling.run.cluster import Client
from fastbvs.sampling.run.driver import Report
from fastbvs.sampling.run.execute import Execution, RunData, execute
from fastbvs.sampling.run.ram_check import require_data_memory
from fastbvs.tables import Columns, Labels, Table
from fastbvs.trace.claim import Claim, sole_writer
from fastbvs.trace.reader import TraceFile
from fastbvs.trace.source import Header
from fastbvs.trace.trace import Trace, whole_trace

RandomDesign = Table | Mapping[str, Table]
LEAST_GENES = 50


class Given(NamedTuple):
    """The data of a run. Those from a data set come with their `preparation`, and were checked as they were
    read. The last three are as in `Design`."""

    X: Table
    y: Any
    groups: Columns | None
    covariates: Columns | None
    random_design: RandomDesign | None = None
    positive: Hashable | None = None
    preparation: Preparation | None = None
    taken_off: sparse.csc_array | None = None
    unshared: pd.DataFrame | None = None
    outcome_name: str = "outcome"

    @classmethod
    def of(cls, dataset: PreparedDataset, random_design: RandomDesign | None = None) -> "Given":
        tables = dataset.values, dataset.require_outcome(), dataset.groups, dataset.complete_covariates
        preparation, unshared = dataset.preparation, dataset.unshared
        if unshared is not None:
            unshared = prepare_unshared(unshared, dataset.raw, dataset.groups, preparation)
        return cls(
            *tables, random_design, None, preparation, dataset.taken_off, unshared, dataset.outcome_name
        )


class SetUp(NamedTuple):
    header: Header
    data: RunData


def sample(
    X: Table,
    y: Labels | Outcome,
    groups: Columns | None = None,
    covariates: Columns | None = None,
    *,
    random_design: RandomDesign | None = None,
    model: Model | None = None,
    sampler: Sampler | None = None,
    draws: int | None = None,
    burn_in: int | None = None,
    chains: int = 4,
    workers: int | None = None,
    client: Client | None = None,
    seed: int | None = None,
    out: str | Path | None = None,
    force: bool = False,
    progress: bool | Report = True,
    positive: Hashable | None = None,
) -> Trace:
    """Draw from the posterior of a probit mixed model with variable selection.

    X: samples × features, as an array or a DataFrame.
    y: two classes. `positive` names the one that counts as 1, by default the one that reads as a yes.
        Or a `Survival`, `Continuous` or `Ordered` outcome.
    groups: one label for each sample, or a DataFrame with a column for each grouping.
    covariates: numeric or categorical columns that are always in the model.
    random_design: further columns of Z that share one variance, or a mapping of names to such matrices.
    model, sampler: by default `Model.recommended()` and `Adaptive()`. With the paper's sampler, the default
        is the paper's model, `Model()`.
    draws, burn_in: iterations for each chain that are kept, and that are discarded before them. With no
        `draws`, `Adaptive` stops at its precision. For the other samplers, `burn_in` defaults to `draws`.
    workers: threads; by default one for each core. `client` runs the chains on a Dask cluster instead.
    seed: the same seed gives the same draws, with any workers. None picks one, which the trace records.
    out: the HDF5 file, which is not overwritten without `force`. None keeps the trace in memory.

    Ctrl-C saves the draws so far, and raises `Interrupted`.
    """
    plan = Plan(model, sampler or Adaptive(), draws, burn_in, chains, seed)  # type: ignore[arg-type]
    how = Execution(out, force, workers, client, progress)
    with _claimed(how) as claim:
        return execute(*set_up(Given(X, y, groups, covariates, random_design, positive), plan), how, claim)


def sample_dataset(
    dataset: PreparedDataset, plan: Plan, how: Execution, random_design: RandomDesign | None = None
) -> Trace:
    """`sample` on data from files. The trace keeps their preparation and the names of their classes."""
    with _claimed(how) as claim:
        return execute(*set_up(Given.of(dataset, random_design), plan), how, claim)


def start(run: SetUp, how: Execution) -> Trace:
    """Carry out what `set_up` has made ready."""
    with _claimed(how) as claim:
        return execute(*run, how, claim)


@contextmanager
def _claimed(how: Execution) -> Iterator[Claim | None]:
    with nullcontext() if how.out is None else sole_writer(how.out) as claim:
        if how.out is not None:
            check_output(how.out, how.force)
        yield claim


def set_up(given: Given, plan: Plan, copies: np.ndarray | None = None, kept: bool = True) -> SetUp:
    """`set_up_parts`, for an outcome with one latent variable."""
    if isinstance(given.y, Outcome) and given.y.unordered:
        given.y.interval(np.zeros(0))  # which says what to do
    run, *others = set_up_parts(given, plan, copies, kept)
    if others:
        raise InputError(
            f"y has {len(others) + 1} classes, and only `fastbvs.discover` takes more than two. Choose one "
            "against the rest with `positive=`, or give levels as fastbvs.Ordered(y, levels)."
        )
    return run


def set_up_parts(
    given: Given, plan: Plan, copies: np.ndarray | None = None, kept: bool = True
) -> list[SetUp]:
    """Check the data and complete the settings, for each of the outcome's `parts`. They share one copy of the
    values, so the caller's can be freed.

    `copies` is `Repeats.units`, if the caller has looked for them already. Only a run that is `kept`, as a
    fold's is not, needs the fingerprint of its data.
    """
    plan.sampler.check_outcome(given.y)
    X, model = as_matrix(given.X), plan.model
    require_data_memory(X.shape[0], X.shape[1], model, plan.sampler)
    standardised = given.preparation is not None and bool(given.preparation.recipe.standardize)
    arguments = (
        X,
        given.y,
        given.groups,
        given.covariates,
        given.random_design,
        model.intercept,
        given.positive,
    )
    build = partial(build_design, *arguments, robust=model.robust, standardised=standardised)
    design, columns = build()
    if given.preparation is None:
        check_recording(design.outcome, design.groups())
    if given.preparation is None or not given.preparation.fingerprint:
        _check_scale(design, columns)
    taken = np.arange(len(design.samples))
    if model.robust:
        copies = _find_copies(design, columns) if copies is None else copies
        taken = counted_once(copies, design.outcome, design.groups())
        if len(left_out := design.samples.delete(taken)):
            note(f"The model leaves out {counted(len(left_out), 'repeated sample')}: {listing(left_out)}.")
            del columns
            with collected_warnings():  # all was said a moment ago
                design, columns = build(taken=taken)
    design = with_background(_with_unseen(design, given, taken), columns, plan.model)
    stored = None if given.preparation is None else given.preparation.to_dict()
    designs = [replace(design, outcome=part) for part in design.outcome.parts()]
    return [
        SetUp(
            make_header(plan, each, each.fingerprint(columns) if kept else ""), RunData(each, columns, stored)
        )
        for each in designs
    ]


def _with_unseen(design: Design, given: Given, taken: np.ndarray) -> Design:
    """With what only the markers use, of the samples that are `taken`."""
    parts = [design.taken_off, None if given.taken_off is None else given.taken_off[taken]]
    amounts = [part for part in parts if part is not None and part.nnz]
    return replace(
        design,
        taken_off=sparse.csc_array(sum(amounts)) if amounts else None,
        unshared=None if given.unshared is None else given.unshared.iloc[taken].set_axis(design.samples),
        outcome_name=given.outcome_name,
    )


def _some_values(design: Design, columns: np.ndarray, count: int) -> np.ndarray:
    """Samples × about so many features, as they were given."""
    scaling, some = design.scaling, slice(None, None, max(1, len(columns) // count))
    return columns[some, : len(design.samples)].T * scaling.length[some] + scaling.centre[some]


def _check_scale(design: Design, columns: np.ndarray) -> None:
    """Of values that no recipe has changed. A few features may each have a unit of their own."""
    if (
        len(columns) >= LEAST_GENES
        and looks_logged(values := glimpse(_some_values(design, columns, JUDGED))) is False
    ):
        doubt(
            "scale",
            f"The values look unlogged (median {np.median(values):.4g}, up to {values.max():.6g}). Prepare "
            "read counts with `counts=True`, and other values with `log2=True`.",
        )


def _find_copies(design: Design, columns: np.ndarray) -> np.ndarray:
    values = pd.DataFrame(_some_values(design, columns, MOST_FEATURES), design.samples)
    repeats = find_repeats(values, design.groups())
    if repeats:
        warn(repeats.warning())
    return repeats.units


def resume(
    path: str | Path,
    *,
    draws: int | None = None,
    precision: float | None = None,
    workers: int | None = None,
    client: Client | None = None,
    progress: bool | Report = True,
) -> Trace:
    """Finish an interrupted run from its file alone, with the draws that an unbroken run would have made.

    `draws` (the new total for each chain) or `precision` extends a run, finished or not.
    """
    if not Path(path).is_file():
        raise InputError(f"{path} is not a file. Name the output of `fastbvs run`.")
    with sole_writer(path) as claim:
        earlier = TraceFile(path)
        header = extend_header(earlier.header, max(earlier.lengths), draws, precision, earlier.name)
        if earlier.finished and earlier.closed and header == earlier.header:
            note(f"{path} is finished. Extend it with `draws=` or `precision=`.")
            return whole_trace(earlier)
        require_data_memory(len(earlier.design.y), len(earlier.design.features), header.model, header.sampler)
        data = RunData(earlier.design, earlier.padded_columns(), earlier.preparation)
        return execute(header, data, Execution(path, True, workers, client, progress), claim, earlier)
