"""Credible sets: small sets of correlated features that hold at least one true one.

The sets and their purity are those of Wang, Sarkar, Carbonetto and Stephens (2020). A set's probability is
the share of draws that hold any of its features. The sum of their PIPs would count twice each draw that
holds two.
"""

import numpy as np
import pandas as pd

from fastbvs.analysis.joint import IDENTICAL, STAND_IN, correlations, draw_bits, entries, ones
from fastbvs.errors import InputError
from fastbvs.model.checks import number
from fastbvs.trace.selection import require_variable_size
from fastbvs.trace.trace import Trace

MOST_CANDIDATES = 1500  # features
LEAST_PIP = 1e-4  # of a candidate
SEARCHED_DRAWS = 2**16  # the search thins a longer trace to this many
THINNING_MARGIN = 0.01  # in coverage: over ten standard errors of what that thinning changes at 95%


def credible_sets(trace: Trace, coverage: float = 0.95, *, purity: float = 0.5) -> pd.DataFrame:
    """Disjoint sets that each hold a selected feature with a probability of at least `coverage`.

    One row for each set, best first: its `coverage`, its `purity` (the least absolute correlation of two of
    its features, within the levels of the first grouping), its `size`, and its `features`, best first. No
    set is less pure than `purity`, and identical features are never parted.
    """
    coverage = number("coverage", coverage, below=1)
    if not 0 <= purity <= 1:
        raise InputError(f"purity is {purity}; give a correlation between 0 and 1.")
    require_variable_size(trace.settings.model, "credible sets")
    pip = trace.inclusion_probabilities()
    names = pip[pip >= LEAST_PIP].nlargest(MOST_CANDIDATES).index
    rows = []
    if len(names):
        similarity = correlations(trace, names)
        twin = np.argmax(similarity >= IDENTICAL, axis=1)  # each one's best copy, which stands for them all
        codes = np.full(len(pip), -1)
        codes[pip.index.get_indexer(names)] = twin
        orders = _search(trace, codes, similarity >= min(purity, IDENTICAL), coverage)
        for order, reached in zip(orders, _growing_coverage(trace, codes, orders), strict=True):
            last = np.searchsorted(reached, coverage)
            if last < len(order):
                (members,) = np.nonzero(np.isin(twin, order[: last + 1]))
                least = similarity[np.ix_(members, members)].min()
                rows.append((reached[last], least, len(members), names[members].tolist()))
    kinds = {"coverage": float, "purity": float, "size": int, "features": object}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    return table.sort_values(["size", "coverage"], ascending=[True, False], kind="stable", ignore_index=True)


def _search(trace: Trace, codes: np.ndarray, similar: np.ndarray, coverage: float) -> list[list[int]]:
    """Disjoint lists of candidates, each in the order in which its set should grow.

    The first round takes only features that stand in for one another. Two correlated features that are both
    true do not, so each gets its own set. The second takes any that are left.
    """
    thin = -(-sum(trace.chain_lengths) // SEARCHED_DRAWS)
    bits, draws = draw_bits(trace.subset(thin=thin), codes, len(similar))
    margin = THINNING_MARGIN if thin > 1 else 0.0
    counts = ones(bits)
    least, goal = (coverage - margin) * draws, min(coverage + margin, 1) * draws
    free, orders = counts > 0, []
    for ratio in (STAND_IN, 0.0):
        tried = ~free
        for seed in np.argsort(-counts, kind="stable"):
            if tried[seed]:
                continue
            allowed = free & similar[seed]
            if counts[allowed].sum() < least:
                continue
            order, covered = _grow(seed, allowed, bits, counts, similar, draws, goal, ratio)
            tried[order] = True
            if covered >= least:
                free[order] = False
                orders.append(order)
    return orders


def _grow(
    seed: int,
    allowed: np.ndarray,
    bits: np.ndarray,
    counts: np.ndarray,
    similar: np.ndarray,
    draws: int,
    goal: float,
    ratio: float,
) -> tuple[list[int], int]:
    """Keep adding the feature, similar to all so far, that most of the uncovered draws hold."""
    order, held, covered, (others,) = [seed], bits[seed], counts[seed], np.nonzero(allowed)
    while covered < goal:
        gains = ones(bits[others] & ~held)
        stands_in = gains * covered >= ratio * (counts[others] - gains) * (draws - covered)
        if covered + gains.sum() < goal - 2 * THINNING_MARGIN * draws or not (gains * stands_in).any():
            break
        best = others[np.argmax(gains * stands_in)]
        order.append(best)
        held, others = held | bits[best], others[similar[best, others] & (gains > 0)]
        covered = ones(held)
    return order, covered


def _growing_coverage(trace: Trace, codes: np.ndarray, orders: list[list[int]]) -> list[np.ndarray]:
    """For each list, the share of all draws that hold its first feature, one of its first two, and so on."""
    if not orders:
        return []
    lengths = [len(order) for order in orders]
    place, owner = np.full(codes.max() + 2, -1), np.repeat(np.arange(len(orders)), lengths)
    place[np.concatenate(orders)] = np.arange(len(owner))
    firsts = np.zeros(len(owner) + 1, np.int64)
    for length, rows, held in entries(trace, place[codes]):
        first = np.full(length * len(orders), len(owner))
        np.minimum.at(first, rows * len(orders) + owner[held], held)
        firsts += np.bincount(first, minlength=len(firsts))
    parts = np.split(firsts[:-1], np.cumsum(lengths)[:-1])
    return [part.cumsum() / sum(trace.chain_lengths) for part in parts]
