"""Survival times and events, as people record them."""

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, doubt, note, warn
from fastbvs.phrases import counted, listing
from fastbvs.tables import as_text

# Two of these in one column are competing events, and only the user knows which of them count.
_EVENTS = {
    "death": r"dead|deaths?|died|deceased|expired|dod|(dead|died) (of|from|with) (disease|cancer|tumou?r)",
    "relapse": r"relapsed?|recurr(ed|ence|ent)|progress(ed|ion)|(distant )?metastas[ie]s|recurred progressed",
    "any": r"events?|fail(ed|ure)|observed|occurred|uncensored|yes|y|true|t",
}
_CENSORED = (
    r"alive|living|survived|survivor|censor(ed)?|lost( to follow ?up)?|ned|no evidence of disease|"
    r"(disease|event|relapse|recurrence|progression|metastasis|tumou?r) ?free|no|n|false|f"
)
_NEGATED = re.compile(r"(?:not|non|no|without) ?(.+)")
_CODED = re.compile(r"([01]) ?[:=] ?(\D.*)")  # cBioPortal's `1:DECEASED`
_BARE = re.compile(r"\d+|yes|y|no|n|true|t|false|f")  # these take their meaning from the heading
_REVERSED_HEADING = re.compile(r"(?<!un)cens|cnsr|alive|living|surviv(ed|or|es)|free$")
_DEATH_HEADING = re.compile(r"(is_?)?(dead|death|died|deceased)(_?(event|status|flag))?")
_STATUS_HEADING = re.compile(r"stat|vital|surviv|dea(d|th)|event|outcome|(^|_)os")
DEATH_TIME = re.compile(r"(days|months|years|time)\W?_?to\W?_?death|death\W?_?(days|months|years|time)")
_CONTRARY = -0.6  # a correlation of two columns; competing events give about −0.3
OTHER_UNIT = 6  # the nearest usual units, days and weeks or months and years, differ by 7 and 12
_FEWEST_TIMES = 5


def read_times(times: pd.Series) -> np.ndarray:
    """Positive times. A time of 0 has no logarithm, and stands for one too short to be recorded."""
    wrong = times[times < 0]
    if wrong.size:
        raise InputError(
            f"The time is negative for the samples {listing(wrong.index)}. Correct it, or leave them out."
        )
    values = times.to_numpy(dtype=float)
    zero = values == 0
    if not zero.any():
        return values
    if zero.all():
        raise InputError("Every time is 0. Check the column of the times.")
    stand_in = values[~zero].min() / 2
    (warn if zero.mean() > 0.1 else note)(
        f"The time is 0 for {counted(int(zero.sum()), 'sample')} ({listing(times.index[zero])}), and is "
        f"taken to be {stand_in:.3g}, half of the shortest other time."
    )
    return np.where(zero, stand_in, values)


def read_events(
    events: pd.Series, remedy: str = "Give True for an event, and False otherwise."
) -> np.ndarray:
    """Whether each time ended in the event. Says which values were taken for it, unless they are booleans."""
    if not len(events) or pd.api.types.is_bool_dtype(events.infer_objects()):
        return events.to_numpy(dtype=bool)
    texts = events.astype(object).map(as_text)
    happened = texts.isin(event_labels(sorted(texts.unique()), str(events.name or ""), remedy))
    describe_events(texts, happened)
    return happened.to_numpy()


def describe_events(labels: pd.Series, happened: pd.Series) -> None:
    events, others = (sorted(labels[rows].unique()) for rows in (happened, ~happened))
    taken = f"The event is {listing(events)} ({counted(int(happened.sum()), 'sample')})"
    censored = f"{listing(others)} is censored ({int((~happened).sum())})" if others else "none is censored"
    note(f"{taken if events else 'No sample has the event'}; {censored}.")


def event_labels(labels: list[str], heading: str, remedy: str) -> list[str]:
    keys = {label: re.sub(r"^(\d+)[.,]0+$", r"\1", label.strip().casefold()) for label in labels}
    found = f"The event has the values {listing(labels, 8)}"
    if _REVERSED_HEADING.search(heading.casefold()) and any(map(_BARE.fullmatch, keys.values())):
        raise InputError(
            f"{found} under the heading {heading!r}, so either value could mark the event. {remedy}"
        )
    numbers = {key for key in keys.values() if key.isdecimal()}
    if not (numbers <= {"0", "1"} or numbers <= {"1", "2"}):
        raise InputError(f"{found}, which are neither 0 and 1 nor 1 and 2. {remedy}")
    # With 1 and 2, the event is 2, as in R's survival package.
    codes = {"1": "", "2": "any"} if "2" in numbers else {"0": "", "1": "any"}
    kinds = {label: codes.get(key, _kind_of_event(key)) for label, key in keys.items()}
    worded = {
        label: _kind_of_event(coded[2]) for label, key in keys.items() if (coded := _CODED.fullmatch(key))
    }
    if any(kind is not None and bool(kind) != bool(kinds[label]) for label, kind in worded.items()):
        # In `1:Alive` the word counts, and not the code. In `1:No` neither is sure.
        bare = any(_BARE.fullmatch(re.split(" ?[:=] ?", keys[label])[1]) for label in worded)
        kinds |= dict.fromkeys(worded) if bare else worded
    unknown = [label for label, kind in kinds.items() if kind is None]
    if unknown:
        raise InputError(f"{found}, and it is not clear whether {listing(unknown)} is an event. {remedy}")
    if {"death", "relapse"} <= set(kinds.values()):
        raise InputError(f"{found}, which are events of different kinds. {remedy}")
    return [label for label, kind in kinds.items() if kind]


def _kind_of_event(label: str) -> str | None:
    """A key of `_EVENTS`, "" for a censored time, or None if the label does not say."""
    coded = _CODED.fullmatch(label)
    if coded:
        return "any" if coded[1] == "1" else ""
    words = " ".join(re.split(r"[\W_]+", label)).strip()
    if re.fullmatch(_CENSORED, words):
        return ""
    for kind, pattern in _EVENTS.items():
        if re.fullmatch(pattern, words):
            return kind
    negated = _NEGATED.fullmatch(words)
    opposite = _kind_of_event(negated[1]) if negated else None
    if opposite is None:
        return None
    return "" if opposite else "any"


def check_codes(labels: pd.Series, studies: pd.Series) -> None:
    """Refuse `studies` that each have a clear code for the event, where one label is both kinds of end."""
    meanings: dict[str, dict[bool, str]] = {}
    for study, own in labels.groupby(studies, sort=False):
        present = sorted(own.unique())
        if len(present) > 1 and len(own) >= 2 * _FEWEST_TIMES:
            with suppress(InputError):
                events = event_labels(present, "", "")
                for label in present:
                    meanings.setdefault(label, {}).setdefault(
                        label in events, f"{study!r} has {listing(present)}"
                    )
    for label, by_meaning in meanings.items():
        if len(by_meaning) > 1:
            doubt(
                "event",
                f"The studies use different codes for the event: {by_meaning[True]}, and "
                f"{by_meaning[False]}. So {label!r} seems to be the event in one, and censored in the other. "
                "Recode them alike.",
            )


def check_against_sheet(event: np.ndarray, sheet: pd.DataFrame, studies: dict[str, np.ndarray]) -> None:
    """Refuse events that a column, such as the vital status, calls censored, in all or in one study."""
    everyone = {"": np.arange(len(event))}
    for heading, cells in sheet.items():
        says = _as_events(str(heading), cells)
        if says is None:
            continue
        for study, rows in (everyone | studies).items():
            rows = rows[~np.isnan(says[rows])]
            ours, theirs = event[rows], says[rows] == 1
            if len(rows) < 2 * _FEWEST_TIMES or not theirs.std():
                continue
            if study and not ours.any() and event.any() and (says[event] == 1).all():
                cause = f"No sample of {study!r} has the event, but {theirs.sum()} have by {heading!r}"
            elif ours.std() and np.corrcoef(ours, theirs)[0, 1] < _CONTRARY:
                cause = (
                    f"The column {heading!r} says the opposite of the event, for {(ours != theirs).sum()} of "
                    f"{len(rows)} samples{f' of {study!r}' if study else ''}"
                )
            else:
                continue
            remedy = "Recode the studies alike." if study else "Name the other value with `positive=`."
            doubt("event", f"{cause}. {remedy}")
            return


def _as_events(heading: str, cells: pd.Series) -> np.ndarray | None:
    """1 and 0 where a column tells of an event or of none, and otherwise NaN. None if it never does."""
    heading = heading.casefold()
    if DEATH_TIME.search(heading):
        return pd.to_numeric(cells, errors="coerce").notna().to_numpy(float)
    labels = cells.unique()
    if len(labels) > 8:
        return None
    kinds = {}
    for label in labels:
        key = label.casefold()
        if coded := _CODED.fullmatch(key):
            key = coded[2] if _STATUS_HEADING.search(heading) else ""
        if not _BARE.fullmatch(key):
            kinds[label] = _kind_of_event(key)
        elif _DEATH_HEADING.fullmatch(heading) and "2" not in labels:
            kinds[label] = {"0": "", "1": "any"}.get(key, _kind_of_event(key))
    known = {label: float(bool(kind)) for label, kind in kinds.items() if kind is not None}
    return cells.map(known).to_numpy(float) if known else None


def check_follow_up(time: np.ndarray, event: np.ndarray, studies: dict[str, np.ndarray], name: str) -> None:
    """Point out `studies`, given by their rows, that have no event or seem to count time in another unit."""
    judged = {label: rows for label, rows in studies.items() if len(rows) >= _FEWEST_TIMES}
    if len(judged) < 2:
        return
    # Among many small groups, such as families, some have no event by chance.
    surprising = np.log(0.05 / len(judged)) / np.log(max(1 - event.mean(), 1e-12)) if event.any() else 0
    idle = [label for label, rows in judged.items() if not event[rows].any()]
    if idle:
        (warn if any(len(judged[label]) > surprising for label in idle) else note)(
            f"There is no event in {name} {listing(idle)}. Such samples say little about the features, and "
            "cannot test a prediction. Check that their events are recorded as the others' are."
        )
    _check_units({label: time[rows] for label, rows in judged.items()}, name)


def _check_units(times: dict[str, Collection[float]], name: str) -> None:
    """A unit moves the longest times as far as the typical ones, which a worse prognosis seldom does."""
    typical = pd.Series({label: np.median(list(values)) for label, values in times.items()})
    longest = pd.Series({label: max(values) for label, values in times.items()})
    short, long = longest.idxmin(), longest.idxmax()
    fewest = min(len(times[short]), len(times[long]))
    ratio = min(typical[long] / typical[short], longest[long] / longest[short])
    if ratio > OTHER_UNIT * (1 if fewest >= 4 * _FEWEST_TIMES else 3):
        doubt(
            "units",
            f"The times seem to be in different units: their median is {typical[short]:.3g} in {name} "
            f"{short!r} and {typical[long]:.3g} in {long!r}. Give them all in one unit.",
        )
