"""Survival times as clinical sheets hold them: in several columns and units, and often with gaps."""

import re

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, doubt, is_checked, note
from fastbvs.io.text.labels import fold
from fastbvs.outcomes.events import DEATH_TIME
from fastbvs.phrases import listing

_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_UNIT = re.compile(rf"(?<![a-z])({'|'.join(_DAYS)})s(?![a-z])")
_LAST_VISIT = re.compile(
    r"(?!.*(date|year_of|lost|status))(.*(follow|contact|visit|last.?(known.?)?alive).*)"
)
_MOSTLY = 0.9


def require_right_censored(sheet: pd.DataFrame, used: list[str]) -> None:
    """The columns of R's `Surv` come with its type, if that is another."""
    for name in used:
        stem = name[: name.rfind(".") + 1]
        kinds = set(sheet.get(f"{stem}Surv type", ())) - {""}
        if kinds:
            raise InputError(
                f"{name!r} is of a Surv of the type {listing(kinds)}, and only right-censored times with one "
                "kind of event can be used. Make them in R with Surv(time, event)."
            )


def combine_times(columns: pd.DataFrame, happened: pd.Series) -> pd.Series:
    """One time for each sample, from whichever column has one.

    Where two have, and one of them is only filled for events, as a time of death is, an event takes that one.
    """
    columns = _in_one_unit(columns)
    clash = columns.nunique(axis=1) > 1
    if not clash.any():
        return columns.bfill(axis=1).iloc[:, 0]
    filled = columns.notna()
    of_events = [name for name in columns if happened[filled[name]].mean() >= _MOSTLY]
    at_event, at_visit = columns[of_events], columns.drop(columns=of_events)
    if any((part[clash].nunique(axis=1) > 1).any() for part in (at_event, at_visit)):
        sample = clash.idxmax()
        raise InputError(
            f"sample {sample!r} has different times in the columns "
            f"{listing(columns.loc[sample].dropna().index)}. Repeat `times=` only for the columns of "
            "different studies, or for a time of death beside a last visit."
        )
    note(f"The events take their time from {listing(at_event)}, and the others from {listing(at_visit)}.")
    event_first, visit_first = (
        pd.concat(parts, axis=1).bfill(axis=1).iloc[:, 0]
        for parts in ([at_event, at_visit], [at_visit, at_event])
    )
    return event_first.where(happened, visit_first)


def _in_one_unit(columns: pd.DataFrame) -> pd.DataFrame:
    """That of the first column, where the headings name their units."""
    units = [found[1] for name in columns if (found := _UNIT.search(fold(name)))]
    if len(units) < columns.shape[1] or len(set(units)) == 1 or is_checked("units"):
        return columns
    note(f"The times of {listing(columns)} are all taken to {units[0]}s.")
    return columns * [_DAYS[unit] / _DAYS[units[0]] for unit in units]


def check_time_of_death(times: pd.Series, happened: pd.Series, sheet: pd.DataFrame, used: list[str]) -> None:
    """Refuse a last visit as the time of a death that the sheet dates otherwise."""
    if not all(_LAST_VISIT.fullmatch(fold(name)) for name in used):
        return
    for name, death in _other_times(sheet.loc[times.index], used).items():
        if not DEATH_TIME.search(fold(name)) or (death.notna() == happened).mean() < _MOSTLY:
            continue
        ratio = (death / times)[happened].replace(np.inf, np.nan).dropna()  # it is constant for another unit
        if len(ratio) and np.isclose(ratio, ratio.median(), rtol=0.1).mean() < 0.7:
            doubt(
                "event",
                f"{listing(used)} is not the time of death, which is in {name!r}. Give both, by adding "
                f'`times="{name}"`.',
            )


def check_missing_times(timeless: pd.Series, labels: pd.Series, sheet: pd.DataFrame, used: list[str]) -> None:
    """`labels` are those of the event, for the samples that have one."""
    others = _other_times(sheet.loc[labels.index[timeless]], used)
    filling = [name for name, times in others.items() if times.notna().mean() > 0.5]
    remedy = "Add the column that holds their times, by repeating `times=`."
    if filling:
        remedy = f'Their times seem to be in {filling[0]!r}, so add `times="{filling[0]}"`.'
    check_dropped(timeless.to_numpy(), labels.to_numpy(), f"time in {listing(used)}", remedy)


def _other_times(sheet: pd.DataFrame, used: list[str]) -> dict[str, pd.Series]:
    names = [name for name in sheet if DEATH_TIME.search(fold(name)) or _LAST_VISIT.fullmatch(fold(name))]
    return {name: pd.to_numeric(sheet[name], errors="coerce") for name in names if name not in used}


def check_dropped(dropped: np.ndarray, outcomes: np.ndarray, lacking: str, remedy: str) -> None:
    """Refuse to drop samples of one outcome far more often than those of another."""
    table = pd.crosstab(outcomes, dropped)
    if min(table.shape) < 2:
        return
    from scipy.stats import chi2_contingency  # slow to import

    sizes = table.sum(axis=1)
    shares = (table[True] / sizes)[sizes >= 3]
    gap = shares.max() - shares.min()
    if gap >= _MOSTLY or (gap > 0.2 and chi2_contingency(table).pvalue < 1e-3):
        most, least = (
            f"{table.loc[at, True]} of {sizes[at]} that are {at!r}"
            for at in (shares.idxmax(), shares.idxmin())
        )
        doubt(
            "missing",
            f"The samples with no {lacking} would be left out, and that goes with the outcome: they are "
            f"{most}, but {least}. {remedy}",
        )
