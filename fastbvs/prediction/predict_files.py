"""Predictions for files of new samples, with studies, covariates and outcomes read as a model knows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastbvs.data.merging import Merged, merge_files
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.data.samples.model_columns import SheetOutcome, read_model_columns, read_outcome
from fastbvs.errors import InputError, note
from fastbvs.io.sheet import read_random_designs
from fastbvs.io.text.labels import clean, match_names
from fastbvs.outcomes import Binary, Forecast, Outcome, Survival
from fastbvs.phrases import counted, listing
from fastbvs.prediction.classifier import Classifier, load_classifier
from fastbvs.prediction.metrics import Metrics, Zone, evaluate, make_calls
from fastbvs.prediction.model_files import SIGNATURE, kind_of
from fastbvs.prediction.scales import Scales, outcome_of
from fastbvs.prediction.sheet_groups import read_groups
from fastbvs.prediction.signature import Signature, load_signature
from fastbvs.trace.new_samples import group_levels
from fastbvs.trace.population import only_for_two_classes
from fastbvs.trace.trace import Trace, open_trace


@dataclass(frozen=True, eq=False)
class Predictions:
    """table: each sample's groups, its prediction and, if they were given, its outcome.
    metrics: of the calls, for two classes with outcomes.
    forecast: for any outcome but two classes.
    outcome: of the samples that are `judged`, which is a mask."""

    table: pd.DataFrame
    metrics: Metrics | None
    groups: pd.DataFrame | None
    forecast: Forecast | None
    outcome: Outcome | None
    judged: np.ndarray

    def judgement(self) -> list[str]:
        """How well the predictions did, in lines of text. There are none without outcomes."""
        if (outcome := self.outcome) is None or self.metrics is not None:
            return [] if self.metrics is None else str(self.metrics).splitlines()
        forecast = self.forecast and self.forecast.take(self.judged)
        concordance = outcome.concordance(
            forecast.mean if forecast else self.table["score"].to_numpy()[self.judged]
        )
        counts = outcome.words.counts
        figure = "undefined" if np.isnan(concordance) else f"{concordance:.3f}"
        return [
            f"The model's {outcome.words.measure} is {figure} on {counted(len(outcome), 'sample')}: "
            f"{counts}.",
            *(outcome.judgement(outcome.accuracy(forecast)) if forecast else []),
        ]


def open_model(path: Path) -> Classifier | Signature | Trace:
    """A trace, a signature or a saved classifier, told apart by content."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name the output of `fastbvs signature`, `fit` or `run`.")
    with path.open("rb") as stream:
        if stream.read(4) == b"\x89HDF":
            return open_trace(path)
    return load_signature(path) if kind_of(path) == SIGNATURE else load_classifier(path)


def predict_files(
    model: Classifier | Signature | Trace,
    paths: Sequence[Path],
    options: DataOptions,
    *,
    study: str | None = None,
    unknown: Literal["integrate", "zero"] = "integrate",
    zone: Zone | None = None,
    random_designs: Sequence[Path] = (),
    scales: Scales | None = None,
) -> Predictions:
    """Predict every sample, with an outcome or without. `study` names the first grouping's level for all."""
    kind, scales = outcome_of(model), scales or Scales()
    scales.require(model)
    if zone is not None:
        only_for_two_classes(kind, "--undetermined")
        if scales.scores:
            raise InputError("--scores makes no calls. Leave out --undetermined.")
    if isinstance(model, Trace):
        levels, coding = group_levels(model.design), model.design.coding
    else:
        levels, coding = model.levels, model.coding
    if study is not None and (options.groups or options.ungrouped or not clean(study)):
        raise InputError(
            "--study gives all the samples one study: give it a name, and no --group or --no-group."
        )
    terms = model.design if isinstance(model, Trace) else model
    if random_designs and (isinstance(terms, Classifier) or len(terms.groupings) == len(levels)):
        raise InputError("The model has no random design. Leave out --random-design.")
    # Naming the columns lets the reader tell them from features, in a table with samples in its rows.
    options = replace(options, covariates=list(coding.levels))
    hinted = replace(options, groups=options.groups or list(levels), ungrouped=False)
    if isinstance(model, Signature):
        merged = merge_files(paths, hinted, (model.reserve or model).features, model.reading)
    else:
        merged = merge_files(paths, hinted, list(model.features), model.preparation)
    where = ", ".join(map(str, options.sheets or paths))
    _require_columns(merged.sheet, options, where)
    merged, covariates = _read_covariates(merged, options)
    X = merged.values
    note(f"Read {counted(len(X), 'sample')} and {counted(X.shape[1], 'feature')}.")
    if merged.stored and merged.stored.preparation.fingerprint:
        X.attrs[PREPARED] = merged.stored.preparation.fingerprint
    recorded = read_outcome(merged.sheet, options, where, like=kind) if options.has_outcome else None
    by_itself = isinstance(model, Signature) and model.one_sample and X.shape[1] >= model.least_inputs
    labels = read_groups(merged, options, study, levels, None if by_itself else model.preparation, where)

    keywords: dict[str, Any] = {"unknown": unknown}
    if random_designs:
        keywords["random_design"] = read_random_designs(random_designs, X.index)
    forecast = None
    try:
        if scales.scores:
            del keywords["unknown"]
            table = pd.DataFrame({"score": model.predict_score(X, labels, covariates, **keywords)}, X.index)
        elif isinstance(model, Classifier) or isinstance(kind, Binary):
            table = scales.predict(model, X, labels, covariates, **keywords)
            table.insert(1, "call", make_calls(table["probability"].to_numpy(), zone))
        else:
            forecast = model.forecast(X, labels, covariates, **keywords)
            table = scales.tabulate(kind, forecast).set_axis(X.index)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None
    note(_meaning(kind, scales))
    judged, metrics = X.index.isin(recorded.samples if recorded else []), None
    if recorded is not None:
        for at, (name, column) in enumerate(_as_columns(recorded).items()):
            table.insert(2 + at if "probability" in table else table.shape[1], name, column)
        if "probability" in table:
            metrics = evaluate(table["probability"].to_numpy()[judged], recorded.outcome.values, zone)
    table = pd.concat([labels, table], axis=1).rename_axis("sample")
    return Predictions(table, metrics, labels, forecast, recorded.outcome if recorded else None, judged)


def _meaning(kind: Outcome, scales: Scales) -> str:
    interval = f"`lower` and `upper` bound a {scales.interval or 0.95:.4g} prediction interval"
    if scales.scores:
        return f"The score is higher {kind.words.higher}. It only ranks the samples of one study."
    if isinstance(kind, Binary):
        shift = "" if scales.prevalence is None else f", where {scales.prevalence:g} of all are positive"
        negative, positive = kind.labels
        return f"The probability is that of {positive!r} (positive), against {negative!r} (negative){shift}."
    if isinstance(kind, Survival):
        return (
            f"Times are in the training data's unit, and {interval}. Beyond the training follow-up they are "
            "extrapolated."
        )
    return (
        "The call is the likeliest level."
        if kind.labels
        else f"The prediction is the expected value, and {interval}."
    )


def _as_columns(recorded: SheetOutcome) -> pd.DataFrame:
    outcome = recorded.outcome
    if isinstance(outcome, Survival):
        return pd.DataFrame(
            {"time": outcome.time, "event": pd.array(outcome.event, "Int8")}, recorded.samples
        )
    names = ("negative", "positive") if isinstance(outcome, Binary) else outcome.labels
    if isinstance(outcome, Binary):
        note(f"Outcomes: {(outcome.values == 1).sum()} positive, {(outcome.values == 0).sum()} negative.")
    values = np.array(names, dtype=object)[outcome.values] if names else outcome.values
    return pd.DataFrame({"outcome": values}, recorded.samples)


def _require_columns(sheet: pd.DataFrame, options: DataOptions, where: str) -> None:
    found = dict(zip(options.columns, match_names(options.columns, sheet.columns), strict=True))
    if absent := [name for name in options.covariates if found[name] < 0]:
        raise InputError(
            f"{where}: the model needs the covariates {listing(absent, 20)}. Give a sheet with these columns "
            "with --samples."
        )
    if not options.sheets and sheet.shape[1] == 1 and (absent := [name for name in found if found[name] < 0]):
        raise InputError(f"{where}: there is no column {absent[0]!r}. Give a sample sheet with --samples.")


def _read_covariates(merged: Merged, options: DataOptions) -> tuple[Merged, pd.DataFrame | None]:
    """The samples that are kept, and their covariates."""
    no_outcome: dict[str, Any] = dict.fromkeys(
        ("outcomes", "positive", "negative", "times", "events", "ordered"), ()
    )
    only = replace(options, **no_outcome, continuous=False, groups=(), ungrouped=True)
    design = read_model_columns(merged, only, training=False)
    if len(kept := design.sheet.index) < len(merged.sheet):
        merged = replace(merged, values=merged.values.loc[kept], sheet=design.sheet, files=merged.files[kept])
    if design.covariates is None:
        return merged, None
    return merged, design.covariates.set_axis(list(options.covariates), axis=1)
