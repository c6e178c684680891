"""What the user is told about the outcome: how it is shared among the groups, and what looks wrong."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import InputError, note, warn
from fastbvs.outcomes import Binary, Continuous, Ordered, Outcome, Survival
from fastbvs.outcomes.events import check_follow_up
from fastbvs.phrases import counted, listing

CONFOUNDED = 0.5  # Cramér's V
_MOST_GROUPS_SHOWN = 50


def describe_outcome(outcome: Outcome, groups: pd.DataFrame | None) -> None:
    if isinstance(outcome, Binary):
        (negative, positive), ones = outcome.labels, int(outcome.values.sum())
        zeros = len(outcome) - ones
        lines = [f"Outcome 1 is {positive!r} ({counted(ones, 'sample')}); 0 is {negative!r} ({zeros})."]
    else:
        lines = [f"The outcome has {outcome.words.counts}."]
    by_group = [] if groups is None else list(members(groups, len(outcome)).items())
    for label, rows in by_group[:_MOST_GROUPS_SHOWN]:
        lines.append(f"  {label}: {counted(len(rows), 'sample')}, {_counts(outcome.take(rows))}")
    if len(by_group) > _MOST_GROUPS_SHOWN:
        lines.append(f"  and {len(by_group) - _MOST_GROUPS_SHOWN} more groups")
    note("\n".join(lines))


def _counts(outcome: Outcome) -> str:
    if not isinstance(outcome, Binary):
        return outcome.words.counts
    ones = int(outcome.values.sum())
    return f"{ones} positive, {len(outcome) - ones} negative"


def check_recording(outcome: Outcome, groups: pd.DataFrame | None) -> None:
    """Warn of an outcome that seems to be recorded in a way that the model would misread."""
    if isinstance(outcome, Survival) and groups is not None:
        check_follow_up(outcome.time, outcome.event, members(groups, len(outcome)), str(groups.columns[0]))
    elif isinstance(outcome, Continuous) and len(np.unique(outcome.values)) == 2:
        raise InputError("The continuous outcome has only two values. Give it as two classes instead.")
    elif isinstance(outcome, Ordered):
        counts = np.bincount(outcome.values, minlength=len(outcome.labels))
        if absent := [level for level, count in zip(outcome.labels, counts, strict=True) if not count]:
            warn(f"No sample has the level {listing(absent)}. Check its spelling, or leave it out.")
        if len(counts) > max(10, len(outcome) // 4):
            warn(f"The outcome has {len(counts)} levels. If it is a measurement, give it as continuous.")


def check_confounding(y: pd.Series, groups: pd.DataFrame, standardize: bool) -> None:
    share = float(y.mean())
    for at, (name, labels) in enumerate(groups.items()):
        table = y.groupby(labels.to_numpy()).agg(["size", "mean"])
        if len(table) < 2:
            continue
        # V², less what chance alone gives: many small groups would otherwise always look confounded.
        between = (table["size"] * (table["mean"] - share) ** 2).sum() / (share * (1 - share))
        strength = (between - (len(table) - 1)) / len(y)
        chance = np.where(table["mean"] == 1, share, 1 - share) ** table["size"]
        pure = table.index[table["mean"].isin([0, 1]) & (chance < 0.05 / len(table))]
        if len(pure) or strength >= CONFOUNDED**2:
            low, high = table["mean"].min(), table["mean"].max()
            how = (
                f"only one class is in {listing(pure)}"
                if len(pure)
                else f"{low:.0%} to {high:.0%} are positive"
            )
            erased = " Standardising within it also removes real signal." if standardize and not at else ""
            warn(
                f"The outcome is confounded with {name!r}: {how}. Differences between these groups cannot be "
                f"told from differences between the classes.{erased}"
            )
