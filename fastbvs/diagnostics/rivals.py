"""Rival explanations: sets of features that stand in for each other, and whether chains pass between them."""

from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np
import pandas as pd
from scipy.special import softmax

LEAST_SHARE = 0.02  # of the draws or of the search's weight, for a rival to be listed
COMPARABLE = 0.1  # of the search's weight: leaving such a rival out would move its PIPs by as much
LEAST_ENTRIES = 10  # into a rival, for its share to be known even to a third of itself
HELD, UNHELD = 0.9, 0.02  # shares of a half chain's draws between which a feature is not stuck in or out
MOST_NAMED = 6  # features in a set; chains that differ in more are adrift, and not in rival modes


class Mode(TypedDict):
    """The firm members of a mode of the posterior, by name, and roughly its log weight against the best."""

    features: list[str]
    log_weight: float


def distinguishing(modes: Sequence[Iterable[str]]) -> list[list[str]]:
    """What each mode holds besides the features that all of them share."""
    shared = set.intersection(*map(set, modes)) if modes else set()
    return [[name for name in mode if name not in shared] for mode in modes]


def split_sets(shares: pd.DataFrame) -> list[list[str]]:
    """The sets that some half chains never leave and others never enter. `shares` holds their PIPs."""
    split = shares.loc[:, (shares.max() > HELD) & (shares.min() < UNHELD)]
    settled = split[((split > HELD) | (split < UNHELD)).all(axis=1)]
    sets = sorted({tuple(split.columns[row > HELD]) for row in settled.to_numpy()})
    return [list(names) for names in sets] if len(sets) > 1 and max(map(len, sets)) <= MOST_NAMED else []


def label_draws(held: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The rival that each draw is in, or −1. `held` is draws × features and `members` is rivals × features.

    A draw is in the one largest rival that it holds whole. It is in an empty one only if it holds nothing.
    """
    sizes = members.sum(axis=1)
    whole = np.where(
        sizes > 0, held.astype(np.float32) @ members.T == sizes, ~held.any(axis=1, keepdims=True)
    )
    scores = whole * (sizes + 1)
    alone = (scores == scores.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return np.where(alone, scores.argmax(axis=1), -1)


def count_visits(chains: Iterable[Iterable[np.ndarray]], rivals: int) -> np.ndarray:
    """From each chain's blocks of labels: the draws in each rival, and the entries into it from another."""
    counts = np.zeros((2, rivals), np.int64)
    for blocks in chains:
        last = np.zeros(0, np.int64)
        for block in blocks:
            labels = block[block >= 0]
            path = np.append(last, labels)
            counts[0] += np.bincount(labels, minlength=rivals)
            counts[1] += np.bincount(path[1:][np.diff(path) != 0], minlength=rivals)
            last = path[-1:]
    return counts


def rival_table(
    sets: list[list[str]],
    shares: np.ndarray,
    entries: np.ndarray,
    log_weights: Sequence[float] | None,
    tried: Sequence[int] = (),
) -> pd.DataFrame:
    """`Diagnostics.rivals`. `log_weights` are the search's; None for sets that only the draws revealed.

    `tried` are rivals in which a chain began, and for which the draws have since had time to overrule the
    search. If the chains keep none of the rivals, they overrule it altogether.
    """
    expected = softmax(log_weights) if log_weights else np.full(len(sets), np.nan)
    overruled = np.isin(range(len(sets)), tried) | (len(tried) > 0 and shares.sum() < COMPARABLE)
    weighty = np.fmax(np.where(overruled, 0, expected), shares) >= COMPARABLE
    # A mode that has no rival in the draws or in the search needs no entries.
    contested = weighty.sum() > 1 or not (shares[weighty] >= COMPARABLE).all()
    columns = {"share": shares, "entries": entries, "expected": expected}
    table = pd.DataFrame({"features": pd.Series(sets, dtype=object)} | columns)
    table["stuck"] = weighty & contested & (entries < LEAST_ENTRIES)
    table = table[np.fmax(expected, shares) >= LEAST_SHARE]
    named = sum(map(bool, table["features"][table["share"] >= LEAST_SHARE]))
    if named < 2 and not table["stuck"].any():
        table = table[:0]
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True).rename_axis("rival")
