"""The columns of a sheet that enter the model: the outcome, the groupings and the covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data.merging import Merged
from fastbvs.data.options import NATURAL_ORDER, DataOptions
from fastbvs.data.samples import follow_up
from fastbvs.data.samples.outcome import choose_classes, gather_cells, require_one_each, unify
from fastbvs.errors import InputError, collected_warnings, doubt, is_checked, note
from fastbvs.io.text.labels import (
    MISSING,
    MISSING_NUMBER,
    clean,
    find_column,
    fold_label,
    is_unknown,
    match_names,
    order_heading,
    suggestion,
)
from fastbvs.io.text.numbers import is_word, looks_numeric, to_numbers
from fastbvs.outcomes import Binary, Classes, Continuous, Ordered, Outcome, Survival
from fastbvs.outcomes.base import missing_codes
from fastbvs.outcomes.events import check_codes, describe_events, event_labels
from fastbvs.outcomes.levels import is_unassessed, natural_levels, stage_of
from fastbvs.phrases import counted, listing

_NAME_THE_EVENT = "Name the value that marks the event with `positive=`; there may be several."


@dataclass(frozen=True)
class ModelColumns:
    """All of it is indexed by the samples that are kept."""

    sheet: pd.DataFrame
    outcome: Outcome | None
    groups: pd.DataFrame | None
    covariates: pd.DataFrame | None

    def take(self, rows: np.ndarray) -> "ModelColumns":
        groups, covariates = (
            None if table is None else table.iloc[rows] for table in (self.groups, self.covariates)
        )
        outcome = None if self.outcome is None else self.outcome.take(rows)
        return ModelColumns(self.sheet.iloc[rows], outcome, groups, covariates)


def read_model_columns(merged: Merged, options: DataOptions, training: bool) -> ModelColumns:
    sheet = merged.sheet
    where = ", ".join(map(str, options.sheets or merged.files.unique()))

    def columns(names: Sequence[str]) -> list[str]:
        bare = not options.sheets and list(sheet.columns) == [merged.study_column]
        found = match_names(names, sheet.columns)
        if bare and -1 in found:
            raise InputError(
                f"{where}: no column {names[found.index(-1)]!r} describes the samples. Give a sample sheet, "
                "or a CLS file, with `sheets=`."
            )
        return list(dict.fromkeys(find_column(name, list(sheet.columns), where) for name in names))

    for names in (options.outcomes, options.times, options.events):
        if names:
            _check_every_file(merged, columns(names), options, where)
    covariates = columns(options.covariates)
    groupings = columns(options.groups or _default_groupings(merged, options))
    require_own_columns(merged, options.groups, where)
    read = None
    if options.has_outcome:
        studies = sheet[groupings[0]] if groupings else merged.files
        read = read_outcome(sheet, options, where, studies=studies if training else None)
        sheet = sheet.loc[read.samples]
    imputed = covariates if training and not options.drop_incomplete else []
    required = [name for name in (*groupings, *covariates) if name not in imputed]
    sheet = _complete(sheet, required, options.drop_incomplete, where)
    if training and read is not None and len(sheet) < len(read.samples):
        lacking, dropped = "group or covariate", ~read.samples.isin(sheet.index)
        follow_up.check_dropped(dropped, read.outcome.stratum_names(), lacking, "Leave out that column.")
    outcome = None if read is None else read.outcome.take(read.samples.get_indexer(sheet.index))
    if training and outcome is not None:
        try:
            outcome.check(sheet.index)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    return ModelColumns(
        sheet,
        outcome,
        pd.DataFrame({name: unify(sheet[name]) for name in groupings}) if groupings else None,
        pd.DataFrame({name: _covariate(sheet[name], where, options) for name in covariates})
        if covariates
        else None,
    )


def require_own_columns(merged: Merged, asked: Sequence[str], where: str) -> None:
    """The column that names each sample's file is no answer to `groups=`, unless the files are studies."""
    of_studies = merged.files.nunique() > 1 and not merged.files.is_unique
    for name in () if of_studies else asked:
        find_column(name, list(merged.sheet.columns.drop(merged.study_column, errors="ignore")), where)


def _default_groupings(merged: Merged, options: DataOptions) -> list[str]:
    if options.ungrouped:
        return []
    if merged.files.nunique() > 1:
        if merged.files.is_unique:  # a file for each sample, as counting tools write them
            return []
        if merged.study_column != "study":
            note('The samples are grouped by file. For the sheet\'s own studies, give `groups="study"`.')
        return [merged.study_column]
    return [name for name in merged.stored.groupings if name in merged.sheet] if merged.stored else []


def _check_every_file(merged: Merged, outcomes: list[str], options: DataOptions, where: str) -> None:
    if merged.files.nunique() == 1 or merged.files.is_unique:
        return
    named = [*options.positive, *options.negative, *options.ordered]
    with collected_warnings():  # what there is to say is said when the outcome is read
        labels = pd.concat([gather_cells(merged.sheet, [name], named, where) for name in outcomes], axis=1)
    for path in merged.files.unique():
        own = merged.files == path
        if (labels[own] == "").all(axis=None):
            filled = [name for name, cells in merged.sheet[own].items() if any(cells)]
            filled.sort(key=lambda name: any(merged.sheet.loc[~own, name]))  # its own are the likely ones
            keywords = "`times=` and `events=`" if options.times else "`outcomes=`"
            raise InputError(
                f"{path}: no sample has an outcome in {listing(outcomes)}. Add this study's column to "
                f"{keywords}. It has {listing(filled, 20)}."
            )


def _gaps(cells: list[str]) -> np.ndarray:
    answers = [cell for cell in cells if not is_unknown(cell)]
    if any(map(is_word, answers)) or "+" in answers:  # among words, `unknown` can be a category
        return np.array([cell.lower() in MISSING for cell in cells])
    missing = MISSING_NUMBER.union(() if is_checked("missing") else missing_codes(set(answers)))
    return np.array([cell.lower() in missing or is_unknown(cell) for cell in cells])


def _complete(sheet: pd.DataFrame, columns: list[str], drop: bool, where: str) -> pd.DataFrame:
    for name in columns:
        if not (gaps := _gaps(sheet[name].tolist())).any():
            continue
        found = f"{counted(int(gaps.sum()), 'sample')} with no {name!r}: {listing(sheet.index[gaps])}"
        if not drop or gaps.all():
            raise InputError(
                f"{where}: {found}. Fill the column in, or leave them out with `drop_incomplete=True`."
            )
        note(f"Dropped {found}.")
        sheet = sheet[~gaps]
    return sheet


def _covariate(column: pd.Series, where: str, options: DataOptions) -> pd.Series:
    """Numbers if most cells are, so that one slip such as "61 y" does not turn age into a factor. A gap is
    NaN."""
    samples, column = column.index, column[~_gaps(column.tolist())]
    if not (cells := column.tolist()):
        raise InputError(f"{where}: no sample has a value of {column.name!r}. Leave that covariate out.")
    if 2 * sum(map(looks_numeric, cells)) <= len(cells):
        return unify(column).reindex(samples)
    numbers = to_numbers(cells, column.index.tolist(), f"{where}, column {column.name!r}", options.decimal)
    if np.isnan(numbers).any():
        raise InputError(
            f"{where}: {column.name!r} is missing for {listing(column.index[np.isnan(numbers)])}."
        )
    return pd.Series(numbers, column.index).reindex(samples)


@dataclass(frozen=True)
class SheetOutcome:
    """The `samples` that have an outcome, in the sheet's order, and their outcomes."""

    samples: pd.Index
    outcome: Outcome


def read_outcome(
    sheet: pd.DataFrame,
    options: DataOptions,
    where: str,
    like: Outcome | None = None,
    studies: pd.Series | None = None,
) -> SheetOutcome:
    """For new samples, `like` is the model's outcome, which decides the kind, the classes and the levels.

    Training samples come with their `studies`.
    """
    kind = options.outcome_kind
    if like is not None and kind is not type(like):
        keywords = [
            f"`{name}=`" for name in ("outcomes", "times", "events") if like.sheet_options().get(name)
        ]
        if options.names_a_kind or keywords != ["`outcomes=`"]:
            raise InputError(
                f"The model's outcome is {like.kind}. Give its values with {' and '.join(keywords)} alone."
            )
        kind = type(like)
    reader = _OutcomeReader(sheet, options, where, None if like is None else like.labels, studies)
    try:
        return getattr(reader, kind.kind)()
    except InputError as error:  # the outcomes' own checks know no file
        raise error if str(error).startswith(where) else InputError(f"{where}: {error}") from None


@dataclass(frozen=True)
class _OutcomeReader:
    """It has a method for each `Outcome.kind`. `trained` are the labels of the model, if these are new
    samples."""

    sheet: pd.DataFrame
    options: DataOptions
    where: str
    trained: tuple[str, ...] | None
    studies: pd.Series | None

    @property
    def training(self) -> bool:
        return self.studies is not None

    @property
    def left_out(self) -> str:
        return "Dropped" if self.trained is None else "Left out"

    def _labels(self, names: Sequence[str], named: Sequence[str]) -> pd.Series:
        entries = [entry.rpartition("=") for entry in self.options.rename]
        renamed = {fold_label(clean(one)): clean(new) for old, _, new in entries for one in old.split("|")}
        cells = self._cells(names, [*named, *renamed])
        keys = cells.map(fold_label)
        if self.training and (absent := sorted(set(renamed) - set(keys))):
            raise InputError(
                f"no sample has {absent[0]!r}, of `rename=`. {suggestion(absent[0], cells.unique())}"
            )
        return unify(keys.map(renamed).fillna(cells) if renamed else cells).rename(cells.name)

    def _columns(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(find_column(name, list(self.sheet), self.where) for name in names))

    def _cells(self, names: Sequence[str], named: Sequence[str] = ()) -> pd.Series:
        columns = self._columns(names)
        labels = gather_cells(self.sheet, columns, named, self.where).rename(columns[0])
        if (labels == "").all():
            raise InputError(
                f"{self.where}: no sample has an outcome in {listing(columns)}. Check the column."
            )
        return labels

    def _numbers(self, cells: pd.Series) -> pd.Series:
        cells = cells.mask(cells.str.lower().isin(MISSING_NUMBER), "")
        place = f"{self.where}, column {cells.name!r}"
        return pd.Series(
            to_numbers(cells.tolist(), cells.index.tolist(), place, self.options.decimal), cells.index
        )

    def _keep(self, known: pd.Series, lacking: str = "outcome") -> pd.Index:
        if not known.any():
            raise InputError(f"{self.where}: every sample has no {lacking}. Check the columns.")
        absent = known.index[~known]
        if len(absent):
            note(f"{self.left_out} {counted(len(absent), 'sample')} with no {lacking}: {listing(absent)}.")
        return known.index[known]

    def _among(self, labels: pd.Series, chosen: pd.Series, what: str) -> pd.Index:
        self._keep(labels != "")
        others = labels[~chosen & (labels != "")]
        if len(others):
            note(f"{self.left_out} {counted(len(others), 'sample')} of {what}: {listing(others.unique())}.")
        if not chosen.any():
            raise InputError(
                f"{self.where}: every sample is of {what}. They have {listing(others.unique())}."
            )
        return labels.index[chosen]

    def binary(self) -> SheetOutcome:
        if self.trained is not None:
            return self._known_classes(self.trained)
        positive, negative = self.options.positive, self.options.negative
        labels = self._labels(self.options.outcomes, [*positive, *negative])
        if not (positive or negative) and labels[labels != ""].nunique() > 2:
            return self.classes()
        zeros, ones = choose_classes(labels, positive, negative, self.where, self.training)
        samples = self._among(labels, labels.isin([*zeros, *ones]), "neither class")
        names = (" | ".join(zeros or negative) or "other", " | ".join(ones or positive) or "other")
        return SheetOutcome(samples, Binary(labels[samples].isin(ones).to_numpy(np.int8), names))

    def classes(self) -> SheetOutcome:
        labels = self._labels(self.options.outcomes, self.trained or ())
        if self.trained is None:
            outcome = Classes(labels[samples := self._keep(labels != "")])
            require_one_each(labels[samples])
            outcome.check_recording({}, "")
            note("The labels are taken as classes in no order. If they have one, list them after `ordered=`.")
            return SheetOutcome(samples, outcome)
        found = labels.map(fold_label).map({fold_label(name): name for name in self.trained})
        samples = self._among(labels, found.notna(), "no class of the model's (see `rename=`)")
        return SheetOutcome(samples, Classes(found[samples], self.trained))

    def _known_classes(self, classes: tuple[str, ...]) -> SheetOutcome:
        """The new labels never decide which class is which: the model's do."""
        positive, negative = self.options.positive, self.options.negative
        known = [set(_spellings(name)) for name in classes]
        zeros, ones = known
        labels = self._labels(self.options.outcomes, [*positive, *negative, *zeros, *ones])
        keys = labels.map(fold_label)
        strange = labels[~keys.isin({"", *zeros, *ones})].unique()
        if positive or negative:
            chosen = choose_classes(labels, positive, negative, self.where, both_needed=False)
            zeros, ones = (set(map(fold_label, side)) for side in chosen)
            if crossed := (zeros & known[1]) | (ones & known[0]):
                raise InputError(
                    f"{listing(sorted(crossed))} would change sides: the model's positive class is "
                    f"{classes[1]!r} and its negative class is {classes[0]!r}. Check `positive=` and "
                    "`negative=`."
                )
        elif len(strange):
            raise InputError(
                f"the outcome has {listing(strange)}, but the model knows {classes[1]!r} (positive) and "
                f"{classes[0]!r} (negative). Say which labels are which with `positive=` and `negative=`."
            )
        samples = self._among(labels, keys.isin(zeros | ones), "neither class")
        return SheetOutcome(
            samples, Binary(keys[samples].isin(ones).to_numpy(np.int8), (classes[0], classes[1]))
        )

    def survival(self) -> SheetOutcome:
        positive, negative = self.options.positive, self.options.negative
        used = self._columns(self.options.times)
        follow_up.require_right_censored(self.sheet, used)
        times = pd.DataFrame(
            {
                name: self._numbers(gather_cells(self.sheet, [name], (), self.where).rename(name))
                for name in used
            }
        )
        labels = self._labels(self.options.events, [*positive, *negative])
        timed, stated = times.notna().any(axis=1), labels != ""
        follow_up.check_missing_times(~timed[stated], labels[stated], self.sheet, used)
        if labels[timed & stated].nunique() == 1 and (timed & ~stated).sum() > 0.2 * timed.sum():
            doubt(
                "missing",
                f"{labels.name!r} is empty for {(timed & ~stated).sum()} samples with a time, and all the "
                f"others have {labels[stated].iloc[0]!r}. If empty means censored, write that.",
            )
        happened = self._events(labels[self._keep(timed & stated, "time or no event")])
        time = follow_up.combine_times(times.loc[happened.index], happened)
        follow_up.check_time_of_death(time, happened, self.sheet, used)
        return SheetOutcome(happened.index, Survival(time, happened))

    def _events(self, labels: pd.Series) -> pd.Series:
        """Whether each sample had the event. One of neither status is left out."""
        positive, negative = self.options.positive, self.options.negative
        if self.studies is not None:
            check_codes(labels, self.studies[labels.index])
        if not (positive or negative):
            happened = labels.isin(event_labels(sorted(labels.unique()), str(labels.name), _NAME_THE_EVENT))
        else:
            present = {fold_label(label): label for label in labels.unique()}
            events, censored = ({fold_label(clean(label)) for label in side} for side in (positive, negative))
            unknown = sorted((events | censored) - set(present))
            if unknown and (self.training or len(present) > 1):
                raise InputError(f"no sample has {unknown[0]!r}. {suggestion(unknown[0], present.values())}")
            keys = labels.map(fold_label)
            if events and censored:
                keys = keys[self._among(labels, keys.isin(events | censored), "neither status")]
            happened = keys.isin(events) if events else ~keys.isin(censored)
        describe_events(labels[happened.index], happened)
        return happened

    def continuous(self) -> SheetOutcome:
        values = self._numbers(self._cells(self.options.outcomes))
        samples = self._keep(values.notna())
        return SheetOutcome(samples, Continuous(values[samples]))

    def ordered(self) -> SheetOutcome:
        trained = self.trained or ()
        given = () if self.options.ordered == (NATURAL_ORDER,) else self.options.ordered
        if given and trained and len(given) != len(trained):
            raise InputError(f"`ordered=` must have a level for each of the model's: {listing(trained, 20)}.")
        levels = [clean(level) for level in given or trained]
        labels = self._labels(self.options.outcomes, [key for level in levels for key in _spellings(level)])
        unassessed = labels.map(is_unassessed) & ~labels.map(fold_label).isin(_spellings("|".join(levels)))
        labels = labels.mask(unassessed & (not given), "")
        if levels:
            names = list(trained or levels)
            named = {
                key: name for level, name in zip(levels, names, strict=True) for key in _spellings(level)
            }
        else:
            level_of = natural_levels(
                self._in_own_order(labels), "List the levels in `ordered=`, lowest first."
            )
            levels = names = list(dict.fromkeys(level_of.values()))
            named = {fold_label(label): level for label, level in level_of.items()}
        for label in set(labels) if trained and not given else ():  # a substage of one of the model's stages
            if (stage := stage_of(fold_label(label))) in named:
                named.setdefault(fold_label(label), named[stage])
        if crossed := [name for name in trained if named.get(fold_label(name), name) != name]:
            raise InputError(f"`ordered=` moves {listing(crossed)}: the model has {listing(trained, 20)}.")
        found = labels.map(fold_label).map(named)
        strange = labels[found.isna() & (labels != "")]
        if len(strange) and not self.options.drop_incomplete:
            raise InputError(
                f"the outcome is {listing(strange.unique())} for {listing(strange.index, 3)}, which is not "
                f"among the levels {listing(levels, 20)}. Add it to `ordered=`, or leave such samples out "
                "with `drop_incomplete=True`."
            )
        samples = self._among(labels, found.notna(), "no listed level")
        return SheetOutcome(samples, Ordered(found[samples], names))

    def _in_own_order(self, labels: pd.Series) -> pd.Series:
        """The labels that are filled in; as an ordered category, if their file has given them an order."""
        labels, heading = labels[labels != ""], order_heading(str(labels.name))
        places = pd.to_numeric(self.sheet.get(heading, pd.Series()), errors="coerce").reindex(labels.index)
        if places.isna().any():
            return labels
        order = places.groupby(labels).median().sort_values().index
        note(f"The levels are taken in the file's own order: {listing(order, 20)}, lowest first.")
        return labels.astype(pd.CategoricalDtype(order, ordered=True))


def _spellings(name: str) -> list[str]:
    """The labels that make up a class or a level. Several are joined by `|`."""
    return [fold_label(label) for label in (name, *name.split("|")) if label.strip()]
