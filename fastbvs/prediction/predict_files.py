"""Predictions for files of new samples, with studies, covariates and outcomes read as a model knows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from fastbvs.data.merging import Merged, merge_files
from fastbvs.data.options import DataOptions
from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.preparation import PREPARED, Preparation
from fastbvs.data.samples.model_columns import (
    SheetOutcome,
    read_model_columns,
    read_outcome,
    require_own_columns,
)
from fastbvs.data.samples.outcome import unify
from fastbvs.data.screening import normal_tissue
from fastbvs.errors import InputError, collected_warnings, note, warn
from fastbvs.io.sheet import read_random_designs
from fastbvs.io.text.ids import match_feature_ids
from fastbvs.io.text.labels import MISSING, clean, find_column, match_names
from fastbvs.model.checks import number
from fastbvs.model.design import Design
from fastbvs.outcomes import Forecast, Outcome, require_prevalence
from fastbvs.outcomes.forecast import Zone
from fastbvs.phrases import counted, listing
from fastbvs.prediction.classifier import Classifier, load_classifier
from fastbvs.prediction.held_out import are_training_samples
from fastbvs.prediction.model_files import SIGNATURE, kind_of
from fastbvs.prediction.signature import AnySignature, Signature, load_signature
from fastbvs.trace.new_samples import group_levels, name_groupings
from fastbvs.trace.predictor import Predictor, check_terms
from fastbvs.trace.trace import Trace, open_trace

OTHER_UNIT = "The times seem to be in another unit than those of the training data."
NO_CALLS = (
    "On held-out samples this signature's calls were no better than always guessing the commonest class, so "
    "it makes none for a lab that it has not seen. Teach it a lab with `fastbvs calibrate`."
)


@dataclass(frozen=True)
class Extras:
    """interval: the level of the intervals. By default it is 95%, but a trace's classes get none.
    probit: add the linear predictor, for classes.
    prevalence: the share of class 1 in the population that the samples come from.
    times: to which the probability of surviving is wanted.
    scores: give nothing but each sample's score.
    zone: the probabilities at which no call is made.
    ct: the values are cycle thresholds."""

    interval: float | None = None
    probit: bool = False
    prevalence: float | None = None
    times: Sequence[float] = ()
    scores: bool = False
    zone: Zone | None = None
    ct: bool = False

    def __post_init__(self) -> None:
        if self.scores and (self.interval or self.probit or self.prevalence or self.times or self.zone):
            raise InputError(
                "`scores=True` gives nothing else. Leave out the other columns and the prevalence."
            )

    @property
    def level(self) -> float:
        return 0.95 if self.interval is None else self.interval

    def require(self, model: Predictor) -> None:
        """Refuse what this model cannot give, before any file is read."""
        outcome = model.outcome
        check_terms(outcome, self.level, self.times)
        if self.prevalence is not None:
            number("`prevalence=`", self.prevalence, below=1)
            require_prevalence(outcome, "`prevalence=`")
        if self.zone is not None:
            require_prevalence(outcome, "`undetermined=`")
        if outcome.unordered and (self.probit or self.scores or self.interval):
            raise InputError("Several classes get only their probabilities. Leave out the other columns.")
        if self.probit and outcome.measured:
            raise InputError(f"A {outcome.kind} outcome has no probit scale. Leave out `probit=True`.")
        if self.interval is not None and not outcome.measured and not isinstance(model, AnySignature):
            require_prevalence(outcome, "`interval=` of a probability")
            if not isinstance(model, Trace):
                raise InputError(
                    "Credible intervals come from the model average. Predict from the trace, such as run.h5, "
                    "or leave out `interval=`."
                )

    def predict(
        self, model: Predictor, X: pd.DataFrame, **arguments: Any
    ) -> tuple[pd.DataFrame, Forecast | None]:
        """The table, and the forecast unless only scores are given. `arguments` are as in
        `Predictor.forecast`."""
        arguments["ct"] = self.ct
        if self.scores:
            return pd.DataFrame({"score": model.predict_score(X, **arguments)}, X.index), None
        forecast = model.forecast(X, prevalence=self.prevalence, **arguments)
        table = model.outcome.predictions(forecast, self.level, self.times).set_axis(X.index)
        if (calls := model.outcome.calls(forecast, self.zone)) is not None:
            table["call"] = calls
        limits = pd.DataFrame(index=X.index)
        if isinstance(model, AnySignature):
            table = table.join(model.outcome.limits(forecast, self.level).set_axis(X.index))
            unseen = np.full(len(X), not model.lab) & (forecast.level is None or forecast.level > 0)
            if not model.calls_hold and self.prevalence is None and unseen.any():
                table.loc[unseen, "call"] = "undetermined"
                warn(NO_CALLS)
        if isinstance(model, Trace) and self.interval is not None and not model.outcome.measured:
            with collected_warnings():  # all was said a moment ago
                limits = model.predict_intervals(
                    X, level=self.interval, prevalence=self.prevalence, **arguments
                )
            table = table.join(limits[["lower", "upper"]])
        if self.probit:
            table = table.assign(probit=forecast.mean).join(limits.filter(like="probit_"))
        return table, forecast


@dataclass(frozen=True, eq=False)
class Predictions:
    """table: each sample's groups, its prediction and, if they were given, its outcome.
    forecast: None if only scores were given.
    outcome: of the samples that are `judged`, which is a mask.
    zone: as in `Extras`.
    trained_on: whether the samples look like those that the model was trained on."""

    table: pd.DataFrame
    groups: pd.DataFrame | None
    forecast: Forecast | None
    outcome: Outcome | None
    judged: np.ndarray
    zone: Zone | None
    trained_on: bool = False

    def judgement(self) -> list[str]:
        """How well the predictions did, in lines of text. There are none without outcomes."""
        from fastbvs.report.words import validation

        return validation.of_predictions(self)


def open_model(path: Path) -> Classifier | AnySignature | Trace:
    """A trace, a signature or a saved classifier, told apart by content."""
    if not path.is_file():
        raise InputError(f"{path} is not a file. Name the output of `fastbvs signature`, `fit` or `run`.")
    with path.open("rb") as stream:
        if stream.read(4) == b"\x89HDF":
            return open_trace(path)
    return load_signature(path) if kind_of(path) == SIGNATURE else load_classifier(path)


def predict_files(
    model: Classifier | AnySignature | Trace,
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
    if study is not None and (options.groups or options.ungrouped or not clean(study)):
        raise InputError(
            "`study=` gives all the samples one study: give it a name, and no `groups=` or `ungrouped=True`."
        )
    terms = model.design if isinstance(model, Trace) else model
    levels = _levels(model)
    if random_designs and (not isinstance(terms, Signature | Design) or len(terms.groupings) == len(levels)):
        raise InputError("The model has no random design. Leave out `random_design=`.")
    merged, covariates, recorded, where = _read(model, paths, options, extras.ct)
    X, labels = merged.values, None
    if isinstance(model, AnySignature) and model.lab:
        note("The signature is calibrated for one lab, and all the samples are taken to be from there.")
    else:
        by_itself = isinstance(model, AnySignature) and model.one_sample and X.shape[1] >= model.least_inputs
        preparation = None if by_itself or extras.ct else model.preparation
        labels = read_groups(merged, options, study, levels, preparation, where)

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
    if recorded is None:
        return Predictions(table, labels, forecast, None, judged, extras.zone)
    trained_on = not extras.ct and are_training_samples(
        model, X[judged], None if labels is None else labels[judged], recorded.outcome
    )
    return Predictions(table, labels, forecast, recorded.outcome, judged, extras.zone, trained_on)


def calibrate_files(
    signature: AnySignature, paths: Sequence[Path], options: DataOptions, ct: bool
) -> AnySignature:
    """`Signature.calibrate`, on the samples of these files that have an outcome."""
    if not options.has_outcome:
        raise InputError("Name the known outcomes with `outcomes=`, or with `times=` and `events=`.")
    merged, covariates, recorded, _ = _read(replace(signature, lab=None), paths, options, ct)
    assert recorded is not None
    covariates = None if covariates is None else covariates.loc[recorded.samples]
    try:
        return signature.calibrate(merged.values.loc[recorded.samples], recorded.outcome, covariates, ct=ct)
    except InputError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from None


def _levels(model: Classifier | AnySignature | Trace) -> dict[str, list[str]]:
    return group_levels(model.design) if isinstance(model, Trace) else model.levels


def _read(
    model: Classifier | AnySignature | Trace, paths: Sequence[Path], options: DataOptions, ct: bool
) -> tuple[Merged, pd.DataFrame | None, SheetOutcome | None, str]:
    """The samples, their covariates and any outcomes, and the sheet's name for messages."""
    coding = model.design.coding if isinstance(model, Trace) else model.coding
    # Naming the columns lets the reader tell them from features, in a table with samples in its rows.
    options = replace(options, covariates=list(coding.levels))
    hinted = replace(options, groups=options.groups or list(_levels(model)), ungrouped=False)
    if isinstance(model, AnySignature):
        ct |= bool(model.lab and model.lab.ct)
        merged = merge_files(
            paths, hinted, [*model.substitutes.features, *model.references], model.reading, ct
        )
    else:
        merged = merge_files(paths, hinted, list(model.features), model.preparation)
    where = ", ".join(map(str, options.sheets or paths))
    _require_columns(merged.sheet, options, where)
    require_own_columns(merged, options.groups, where)
    _require_ids(merged.values.columns.tolist(), model, paths[0])
    merged, covariates = _read_covariates(merged, options)
    X = merged.values
    note(f"Read {counted(len(X), 'sample')} and {counted(X.shape[1], 'feature')}.")
    if merged.stored and merged.stored.preparation.fingerprint:
        X.attrs[PREPARED] = merged.stored.preparation.fingerprint
    recorded = read_outcome(merged.sheet, options, where, like=model.outcome) if options.has_outcome else None
    if recorded is not None:
        kept = np.flatnonzero(~normal_tissue(merged.sheet.loc[recorded.samples], recorded.outcome))
        recorded = SheetOutcome(recorded.samples[kept], recorded.outcome.take(kept))
        recorded.outcome.check_against(merged.sheet.loc[recorded.samples], {})
    return merged, covariates, recorded, where


def _require_ids(names: list[str], model: Classifier | AnySignature | Trace, path: Path) -> None:
    known = list(model.inputs if isinstance(model, AnySignature) else model.features)
    if known and max(match_feature_ids(known, names)) < 0:
        raise InputError(
            f"{path} has none of the model's features: it has {listing(names, 3)}, and the model "
            f"{listing(known, 3)}. Give the annotation of its platform, or HGNC's table of gene names, with "
            "`by_gene=`. If those are its samples, set `orientation=`."
        )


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


def read_groups(
    merged: Merged,
    options: DataOptions,
    study: str | None,
    levels: dict[str, list[str]],
    preparation: Preparation | None,
    where: str,
) -> pd.DataFrame | None:
    """`study` names the first grouping's level for all. `preparation` is what the samples will go through."""
    samples = merged.values.index
    if study is not None:
        groups = pd.DataFrame({next(iter(levels), "study"): clean(study)}, samples, dtype=object)
        groups = groups.join(_find_groups(merged, list(levels)[1:], where))
    elif options.groups:
        groups = _given_groups(merged.sheet, options.groups, list(levels), where)
    elif options.ungrouped:
        groups = pd.DataFrame(index=samples)
    else:
        groups = _default_groups(merged, levels, preparation, where)
    labels = name_groupings(levels, groups, samples)
    _describe_groups(labels, levels)
    if not (merged.stored and merged.stored.preparation.fingerprint):
        _suggest_pooling(labels, preparation)
    return labels


def _labels(column: pd.Series) -> pd.Series:
    """A sample with an empty cell is of no known group."""
    return unify(column).where(~column.str.lower().isin(MISSING), None)


def _given_groups(sheet: pd.DataFrame, asked: Sequence[str], names: list[str], where: str) -> pd.DataFrame:
    """The columns of `groups=` stand for the groupings of their names, or else for all of them in order."""
    columns = [find_column(name, list(sheet.columns), where) for name in asked]
    names = names or ["study"]
    if -1 not in (found := match_names(columns, names)):
        names = [names[at] for at in found]
    elif len(columns) != len(names):
        raise InputError(
            f"`groups=` names {listing(columns)}, but the model's groupings are {listing(names)}. Give one "
            "column for each, in that order."
        )
    return pd.DataFrame({name: _labels(sheet[column]) for name, column in zip(names, columns, strict=True)})


def _find_groups(merged: Merged, names: list[str], where: str) -> pd.DataFrame:
    """Those of the groupings that the sheet has, under the model's names."""
    sheet = merged.sheet.drop(columns=merged.study_column, errors="ignore")
    found = dict(zip(names, match_names(names, sheet.columns), strict=True))
    if absent := [name for name, at in found.items() if at < 0]:
        note(f"{where}: no column gives {listing(absent)}, so no effect of it is known.")
    return pd.DataFrame(
        {name: _labels(sheet.iloc[:, at]) for name, at in found.items() if at >= 0}, sheet.index
    )


def _default_groups(
    merged: Merged, levels: dict[str, list[str]], preparation: Preparation | None, where: str
) -> pd.DataFrame:
    """The sheet's columns of the model's names. Failing the first, each file is a study, as in training."""
    if not levels and preparation is not None and preparation.groups:
        levels = {"study": preparation.groups}
    if not levels:
        if preparation is not None and preparation.recipe.standardize and not merged.stored:
            note(
                "The samples are standardised with the training data's centre and scale. If they come from "
                "another study, name it with `study=`."
            )
        return pd.DataFrame(index=merged.sheet.index)
    first, *others = levels
    if match_names([first], merged.sheet.columns.drop(merged.study_column, errors="ignore")) != [-1]:
        return _find_groups(merged, list(levels), where)
    by_file = merged.sheet.get(merged.study_column, merged.files)
    note(
        f"No column gives the samples' {first!r}, so it is taken from the file: {listing(by_file.unique())}. "
        f"The model knows {listing(levels[first])}. To name it, use `study=`, or `groups=` for a column."
    )
    return by_file.to_frame(first).join(_find_groups(merged, others, where))


def _describe_groups(labels: pd.DataFrame | None, levels: dict[str, list[str]]) -> None:
    """The model itself tells of the groups that it has not seen."""
    if labels is None:
        return
    for name, known in levels.items():
        if len(seen := labels[name][labels[name].isin(known)]):
            note(f"Known from training: {name} {listing(seen.unique())} ({counted(len(seen), 'sample')}).")
        if 0 < len(blank := labels.index[labels[name].isna()]) < len(labels):
            note(f"No {name!r} is given for {listing(blank)}, so no effect of it is known for them.")


def _suggest_pooling(labels: pd.DataFrame | None, preparation: Preparation | None) -> None:
    """The preparation is about to refuse small new groups, and does not know the option that joins them."""
    if labels is None or preparation is None or not preparation.recipe.standardize:
        return
    sizes = labels.iloc[:, 0].value_counts().drop(preparation.groups, errors="ignore")
    if len(sizes) > 1 and len(small := sizes.index[sizes < MIN_GROUP]):
        note(
            f"These new groups have fewer than {MIN_GROUP} samples: {listing(small)}. If all the samples "
            "were measured alike, make them one study with `study=`."
        )
