"""What the user is told about the outcome: how it is shared among the groups, and what looks wrong."""

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import members
from fastbvs.errors import doubt, note, warn
from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted, listing

CONFOUNDED = 0.5  # Cramér's V
_MOST_GROUPS_SHOWN = 50
_SCREENED = 12  # samples of each class, by which nearly all features are cleared at little cost
_AGREEMENT = 0.9  # of each class; a copy may have a few slips, or a code for what is missing
_RANK_CORRELATION = 0.999
_MOST_CONFIRMED = 200  # features


def describe_outcome(outcome: Outcome, groups: pd.DataFrame | None) -> None:
    lines = [f"The outcome has {outcome.words.counts}."]
    if (cases := outcome.cases()) is not None:
        (negative, positive), ones = outcome.labels, int(cases.sum())
        zeros = len(outcome) - ones
        lines = [f"Outcome 1 is {positive!r} ({counted(ones, 'sample')}); 0 is {negative!r} ({zeros})."]
    by_group = [] if groups is None else list(members(groups, len(outcome)).items())
    for label, rows in by_group[:_MOST_GROUPS_SHOWN]:
        lines.append(f"  {label}: {counted(len(rows), 'sample')}, {outcome.take(rows).words.counts}")
    if len(by_group) > _MOST_GROUPS_SHOWN:
        lines.append(f"  and {len(by_group) - _MOST_GROUPS_SHOWN} more groups")
    note("\n".join(lines))


def check_recording(outcome: Outcome, groups: pd.DataFrame | None) -> None:
    if (unrecorded := outcome.unrecorded()).any():
        doubt(
            "missing",
            f"The outcome is {outcome.values[unrecorded][0]:g} for "
            f"{counted(int(unrecorded.sum()), 'sample')}, which seems to mean that it is not known. Drop "
            "those samples.",
        )
    outcome.check_recording(members(groups, len(outcome)), "" if groups is None else str(groups.columns[0]))


def check_confounding(outcome: Outcome, groups: pd.DataFrame | None, standardize: bool) -> None:
    """Warn of a grouping whose prevalences differ widely."""
    if groups is None or outcome.cases() is None:
        return
    y = pd.Series(outcome.cases())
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


def copies_of_outcome(values: np.ndarray, outcome: Outcome) -> list[int]:
    """The positions of the features that repeat a column of the outcome's."""
    first, *flags = outcome.arrays().values()
    found = (_repeating_numbers if outcome.measured else _repeating_classes)(values, first)
    for column in flags:
        found += _repeating_classes(values, column)
    return found


def _spread(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]


def _repeating_classes(values: np.ndarray, classes: np.ndarray) -> list[int]:
    """The features that have one value in each class, and another in every other."""
    members = [np.flatnonzero(classes == label) for label in np.unique(classes)]
    log_chance = sum(len(rows) * np.log(len(rows) / len(classes)) for rows in members)
    if log_chance + np.log(values.shape[1]) > np.log(0.1):  # among so few samples, a genotype might
        return []
    screened = [values[_spread(rows, _SCREENED)] for rows in members]
    usual = np.array([np.sort(part, axis=0)[len(part) // 2] for part in screened])
    alike = [(part == level).mean(axis=0) > 0.6 for part, level in zip(screened, usual, strict=True)]
    (kept,) = np.nonzero(np.all(alike, axis=0) & (np.diff(np.sort(usual, axis=0), axis=0) > 0).all(axis=0))
    for rows, level in zip(members, usual, strict=True):
        kept = kept[(values[np.ix_(rows, kept)] == level[kept]).mean(axis=0) >= _AGREEMENT]
    return kept.tolist()


def _repeating_numbers(values: np.ndarray, outcome: np.ndarray) -> list[int]:
    """The features that put the samples in the outcome's order, or in its reverse."""
    if len(outcome) < _SCREENED:
        return []
    steps = np.diff(values[_spread(np.argsort(outcome), 2 * _SCREENED)], axis=0)
    up, down = (steps > 0).sum(axis=0), (steps < 0).sum(axis=0)
    (kept,) = np.nonzero((np.minimum(up, down) <= 1) & (np.maximum(up, down) > 2))
    kept = kept[np.argsort(-np.abs(up - down)[kept], kind="stable")[:_MOST_CONFIRMED]]
    target = pd.Series(outcome)
    return [
        int(at) for at in kept if abs(target.corr(pd.Series(values[:, at]), "spearman")) > _RANK_CORRELATION
    ]
