"""Cross-validation of the whole method: its folds run side by side, and are stored as they finish."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from threading import Event, Semaphore
from typing import Protocol

import numpy as np
import pandas as pd

from fastbvs.data import Recipe
from fastbvs.data.dataset import Dataset, check_values
from fastbvs.data.samples.repeats import Repeats, find_repeats
from fastbvs.errors import InputError, doubt, note, warn
from fastbvs.model.samplers import Adaptive
from fastbvs.outcomes import Forecast
from fastbvs.prediction.signature.ranks import Ranks
from fastbvs.prediction.validation import folds
from fastbvs.prediction.validation.folds import SCORES, Scheme
from fastbvs.prediction.validation.one_fold import Fold, FoldInputs, Record, decode, describe, run_fold
from fastbvs.prediction.validation.result import Validation
from fastbvs.sampling.plan import Plan, count_workers
from fastbvs.sampling.run.cluster import Client, run_jobs
from fastbvs.sampling.run.execute import Execution

DRAWS = 1000  # for each chain
# Each fold holds several copies of its values, so fewer run at once where they would exceed this together.
MOST_VALUES_AT_ONCE = 60_000_000


class FoldStore(Protocol):
    """Where finished folds are kept by name, as plain JSON types. A dictionary will do."""

    def get(self, name: str, /) -> Record | None: ...

    def __setitem__(self, name: str, result: Record, /) -> None: ...


def validate(
    dataset: Dataset,
    plan: Plan | None = None,
    scheme: Scheme | None = None,
    *,
    workers: int | None = None,
    store: FoldStore | None = None,
    client: Client | None = None,
    progress: Callable[[int, int], None] | None = None,
    repeats: Repeats | None = None,
    ranks: Ranks | None = None,
    stop: Event | None = None,
    turns: Semaphore | None = None,
) -> Validation:
    """Predict every sample from a model that never saw it.

    dataset: from `load_dataset`. Its recipe is repeated in each fold.
    plan: each fold's run. By default `Plan(draws=1000, chains=2)`, since predictions settle long before
        inclusion probabilities do. Its seed also deals the folds.
    workers, client: threads, or a Dask cluster, on which folds run side by side. Neither changes a result.
    store: a fold that is in it is not repeated, and the others are put there as they finish.
    progress: is told the numbers of finished folds and of all folds, at the start and after each.
    repeats: from `find_repeats`, if the caller has them already and has warned of them.
    ranks: those of `dataset.raw`, if the caller needs them too.
    stop: another thread sets it to end the validation with a `KeyboardInterrupt`, as Ctrl-C would.
    turns: each fold on this machine holds it while it runs, so that a caller's other work shares the cores.
    """
    outcome = dataset.require_outcome()
    scheme = (scheme or Scheme()).suited_to(outcome)
    if plan is None:
        parts = {"size": scheme.size[0]} if scheme.size else {}
        plan = Plan(Adaptive().default_model(**parts), draws=DRAWS, chains=2)
    check_held_out(dataset)
    seed = int(np.random.default_rng().integers(2**31)) if plan.seed is None else plan.seed
    if plan.seed is None:
        note(f"The seed is {seed}.")
    if repeats is None:
        repeats = find_repeats(dataset.raw, dataset.groups, dataset.files)
        if repeats:
            warn(repeats.warning())
    dataset = folds.without_gaps(dataset.unprepared())
    planned = folds.plan_folds(dataset, scheme, seed, repeats.units)
    plans = [replace(plan, model=model, seed=seed) for model in scheme.models(plan.model)]
    inputs = FoldInputs(
        dataset,
        repeats.units,
        ranks or Ranks(dataset.raw),
        plans,
        scheme,
        Execution(workers=workers, progress=False),
    )

    every = [Fold(name, rows, planned.training[name]) for name, rows in planned.held_out.items()]
    store, report = {} if store is None else store, progress or (lambda done, total: None)
    done = {fold.name: record for fold in every if (record := _stored(store, fold, scheme))}
    report(len(done), len(every))
    waiting = [fold for fold in every if fold.name not in done]
    with closing(_side_by_side(inputs, waiting, client, stop or Event(), turns)) as finished:
        for fold, record in finished:
            store[fold.name] = done[fold.name] = record
            report(len(done), len(every))
            if progress is None:
                place = f"Fold {list(planned.held_out).index(fold.name) + 1} of {len(every)}"
                note(f"{place}: holding out {fold.name!r}, {len(fold.held_out)} samples, is done.")
    results = {name: done[name] for name in planned.held_out}
    for message, count in Counter(text for result in results.values() for text in result["warnings"]).items():
        warn(f"In {count} of {len(every)} folds: {message}")
    return _gather(results, planned, inputs, repeats)


def check_held_out(dataset: Dataset) -> None:
    """Refuse what no fold would: unsuited values, and a preparation that has seen the samples held out."""
    check_values(dataset)
    recipe = dataset.as_read.recipe
    if recipe != Recipe(log2=recipe.log2, log_offset=recipe.log_offset):
        doubt(
            "held-out",
            "The table is already prepared, so its filters and scales have seen the samples that a "
            "validation holds out. Start from the raw files, with the options of the preparation.",
        )


def _stored(store: FoldStore, fold: Fold, scheme: Scheme) -> Record | None:
    record = store.get(fold.name) or {}
    complete = all(isinstance(record.get(method), dict) for method in scheme.methods)
    return record if complete and record.get("rows") == fold.digest else None


def _gather(
    records: dict[str, Record], planned: folds.Folds, inputs: FoldInputs, repeats: Repeats
) -> Validation:
    """`records` are in the order of the folds."""
    dataset, scheme, names = inputs.dataset, inputs.scheme, pd.Index(list(records), object, name="fold")
    order = np.argsort(np.concatenate(list(planned.held_out.values())))
    fold_of = names.repeat([len(rows) for rows in planned.held_out.values()])[order]
    candidates = [describe(plan.model) for plan in inputs.plans]
    scores = {
        name: pd.DataFrame(record["scores"], candidates, list(SCORES))
        for name, record in records.items()
        if "scores" in record
    }
    methods = [method for method in scheme.methods if method != "panel"]
    if "ten" in methods and all(record["ten"] == record["signature"] for record in records.values()):
        methods.remove("ten")
    result = Validation(
        outcome=dataset.require_outcome(),
        fold_of=pd.Series(fold_of, dataset.raw.index),
        forecasts={
            method: Forecast.join([decode(record[method]) for record in records.values()]).take(order)
            for method in methods
        },
        choices=pd.DataFrame([record["choices"] for record in records.values()], names),
        groups=dataset.groups,
        scores=pd.concat(scores, names=["fold", "model"]) if scores else pd.DataFrame(columns=list(SCORES)),
        folds=planned,
        repeats=repeats,
        one_sample=scheme.one_sample and "signature" in scheme.methods,
        covariates=dataset.covariates,
    )
    studies = [study for record in records.values() for study in record.get("panel", {}).values()]
    if "panel" not in scheme.methods or not studies:
        return result
    rows = np.concatenate([study["scored"] for study in studies])
    panel = Validation(
        outcome=result.outcome.take(rows),
        fold_of=result.fold_of.iloc[rows],
        forecasts={"panel": Forecast.join([decode(study["forecast"]) for study in studies])},
        choices=result.choices.loc[result.fold_of.iloc[rows].unique()],
        groups=None if dataset.groups is None else dataset.groups.iloc[rows],
        folds=planned,
    )
    return replace(result, panel=panel)


def folds_at_once(dataset: Dataset, workers: int | None) -> int:
    """How many folds the cores and `MOST_VALUES_AT_ONCE` allow side by side."""
    return count_workers(workers, max(1, MOST_VALUES_AT_ONCE // dataset.raw.size))


def _side_by_side(
    inputs: FoldInputs, waiting: list[Fold], client: Client | None, stop: Event, turns: Semaphore | None
) -> Generator[tuple[Fold, Record], None, None]:
    """Each fold with its record, as it finishes. Of several mistakes, that of the first fold is raised."""
    cores, left = count_workers(inputs.how.workers, 10**6), Event()

    def heed(*_: object) -> None:
        """Stands in for the progress display of each run. Python could not exit while a thread sampled on."""
        if stop.is_set() or left.is_set():
            raise KeyboardInterrupt

    def in_turn(inputs: FoldInputs, fold: Fold) -> Record | InputError:
        while turns is not None and not turns.acquire(timeout=0.2):
            heed()
        try:
            heed()
            return run_fold(inputs, fold)
        finally:
            if turns is not None:
                turns.release()

    at_once = max(1, min(len(waiting), folds_at_once(inputs.dataset, inputs.how.workers)))
    here = replace(inputs, how=Execution(workers=cores // at_once, progress=heed))
    if client is not None:
        jobs = run_jobs(
            run_fold, replace(inputs, how=Execution(workers=1, progress=False)), waiting, 1, client
        )
    elif at_once > 1:
        jobs = run_jobs(in_turn, here, waiting, at_once)
    else:  # on this thread, where Ctrl-C stops the fold at once
        jobs = ((position, in_turn(here, fold)) for position, fold in enumerate(waiting))
    pending, mistakes = set(range(len(waiting))), dict[int, InputError]()
    try:
        for position, result in jobs:
            pending.remove(position)
            if isinstance(result, InputError):
                mistakes[position] = result
            else:
                yield waiting[position], result
            if mistakes and min(mistakes) < min(pending, default=len(waiting)):
                raise mistakes[min(mistakes)]
            heed()
    finally:
        left.set()
        jobs.close()
