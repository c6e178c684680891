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
from fastbvs.data.samples.model_columns import read_model_columns, read_outcome
from fastbvs.errors import InputError, note
from fastbvs.io.sheet import read_random_designs
from fastbvs.io.text.labels import clean, match_names
from fastbvs.outcomes import Forecast, Outcome
from fastbvs.phrases import counted, listing
from fastbvs.prediction.classifier import Classifier, load_classifier
from fastbvs.prediction.extras import Extras
from fastbvs.prediction.metrics import Zone
from fastbvs.prediction.model_files import SIGNATURE, kind_of
from fastbvs.prediction.sheet_groups import read_groups
from fastbvs.prediction.signature import Signature, load_signature
from fastbvs.trace.new_samples import group_levels
from fastbvs.trace.trace import Trace, open_trace


@dataclass(frozen=True, eq=False)
class Predictions:
    """table: each sample's groups, its prediction and, if they were given, its outcome.
    forecast: None if only scores were given.
    outcome: of the samples that are `judged`, which is a mask.
    zone: as in `Extras`."""

    table: pd.DataFrame
    groups: pd.DataFrame | None
    forecast: Forecast | None
    outcome: Outcome | None
    judged: np.ndarray
    zone: Zone | None

    def judgement(self) -> list[str]:
        """How well the predictions did, in lines of text. There are none without outcomes."""
        from fastbvs.report.words import validation

        return validation.of_predictions(self)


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
    random_designs: Sequence[Path] = (),
    extras: Extras | None = None,
) -> Predictions:
    """Predict every sample, with an outcome or without. `study` names the first grouping's level for all."""
    from fastbvs.report.words import validation

    extras = extras or Extras()
    extras.require(model)
    if isinstance(model, Trace):
        levels, coding = group_levels(model.design), model.design.coding
    else:
        levels, coding = model.levels, model.coding
    if study is not None and (options.groups or options.ungrouped or not clean(study)):
        raise InputError(
            "`study=` gives all the samples one study: give it a name, and no `groups=` or `ungrouped=True`."
        )
    terms = model.design if isinstance(model, Trace) else model
    if random_designs and (isinstance(terms, Classifier) or len(terms.groupings) == len(levels)):
        raise InputError("The model has no random design. Leave out `random_design=`.")
    # Naming the columns lets the reader tell them from features, in a table with samples in its rows.
    options = replace(options, covariates=list(coding.levels))
    hinted = replace(options, groups=options.groups or list(levels), ungrouped=False)
    if isinstance(model, Signature):
        merged = merge_files(paths, hinted, model.substitutes.features, model.reading)
    else:
        merged = merge_files(paths, hinted, list(model.features), model.preparation)
    where = ", ".join(map(str, options.sheets or paths))
    _require_columns(merged.sheet, options, where)
    merged, covariates = _read_covariates(merged, options)
    X = merged.values
    note(f"Read {counted(len(X), 'sample')} and {counted(X.shape[1], 'feature')}.")
    if merged.stored and merged.stored.preparation.fingerprint:
        X.attrs[PREPARED] = merged.stored.preparation.fingerprint
    recorded = read_outcome(merged.sheet, options, where, like=model.outcome) if options.has_outcome else None
    by_itself = isinstance(model, Signature) and model.one_sample and X.shape[1] >= model.least_inputs
    labels = read_groups(merged, options, study, levels, None if by_itself else model.preparation, where)

    matrices = read_random_designs(random_designs, X.index) if random_designs else None
    try:
        table, forecast = extras.predict(
            model, X, groups=labels, covariates=covariates, unknown=unknown, random_design=matrices
        )
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None
    note(validation.columns_mean(model.outcome, extras))
    if recorded is not None:
        note(f"The outcomes have {recorded.outcome.words.counts}.")
        place = table.columns.get_loc("call") + 1 if "call" in table else table.shape[1]
        columns = pd.DataFrame(recorded.outcome.shown(), recorded.samples).convert_dtypes(
            convert_floating=False
        )
        table = pd.concat([table.iloc[:, :place], columns, table.iloc[:, place:]], axis=1)
    table = pd.concat([labels, table], axis=1).rename_axis("sample")
    judged = X.index.isin(recorded.samples if recorded else [])
    return Predictions(table, labels, forecast, recorded.outcome if recorded else None, judged, extras.zone)


def _require_columns(sheet: pd.DataFrame, options: DataOptions, where: str) -> None:
    found = dict(zip(options.columns, match_names(options.columns, sheet.columns), strict=True))
    if absent := [name for name in options.covariates if found[name] < 0]:
        raise InputError(
            f"{where}: the model needs the covariates {listing(absent, 20)}. Give a sheet with these columns "
            "with `sheets=`."
        )
    if not options.sheets and sheet.shape[1] == 1 and (absent := [name for name in found if found[name] < 0]):
        raise InputError(f"{where}: there is no column {absent[0]!r}. Give a sample sheet with `sheets=`.")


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
