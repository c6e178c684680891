"""Single genes and small groups of correlated ones, selected together at one false discovery rate.

This is the Bayesian linear programming of Spector and Janson (BLiP). A group G is a true finding if any of
its features is in the model, which has the probability p_G. Disjoint groups are chosen to maximise
Σ p_G / |G|, while the mean of 1 − p_G stays within the rate. So a group is only as wide as it has to be.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from fastbvs.analysis.joint import (
    IDENTICAL,
    STAND_IN,
    any_of,
    correlations,
    draw_bits,
    gene_names,
    ones,
    signed_correlations,
)
from fastbvs.model.checks import number
from fastbvs.trace.selection import require_variable_size, within_fdr
from fastbvs.trace.trace import Trace

MOST_CANDIDATES = 1000  # features
LEAST_PIP = 1e-3  # of a member
SEED_PIP = 0.02  # of the feature from which a group grows
MOST_GENES = 12  # in a group; identical features count once
PURITY = 0.5  # the least absolute correlation between two genes of a group, plain or given its companions
COMPANION = 0.25  # a seed's companions are in this share of its draws; near copies divide theirs among them
LEAST_RESIDUAL = 0.01  # the share of its variance that the companions must leave of a feature
SEARCHED_DRAWS = 2**16  # the search thins a longer trace to this many

# Sure findings leave room within the rate. Without a floor, it is spent on cutting a sure pair down to its
# better half, which is then little more than a guess.
LEAST_PROBABILITY = 0.75
FURTHER_PROBESET = 0.02  # what it adds to the width of a group that holds its gene already


@dataclass(frozen=True, eq=False)
class _Candidates:
    """The features that may join a group, by falling PIP. Identical ones are one candidate."""

    features: list[list[str]]
    genes: list[frozenset[str]]
    correlation: np.ndarray
    same_gene: np.ndarray
    bits: np.ndarray  # the draws that hold each
    draws: int

    def probability(self, group: frozenset[int]) -> float:
        return float(ones(np.bitwise_or.reduce(self.bits[list(group)])) / self.draws)

    def width(self, group: frozenset[int]) -> float:
        genes = len(frozenset().union(*(self.genes[member] for member in group)))
        return genes + FURTHER_PROBESET * (sum(len(self.features[member]) for member in group) - genes)

    def likeness(self, seed: int) -> Callable[[int], np.ndarray]:
        """For a member of this seed's group, whether each candidate may share the group with it.

        Where one pair of features is the rival of another, two of them are alike only once a third is allowed
        for. So the partial correlation counts too, given the features that are selected with the seed.
        """
        together = ones(self.bits & self.bits[seed]) >= COMPANION * ones(self.bits[seed])
        (companions,) = np.nonzero(together & (np.abs(self.correlation[seed]) < IDENTICAL))
        cross = self.correlation[companions]
        slopes = np.linalg.pinv(cross[:, companions], LEAST_RESIDUAL, hermitian=True) @ cross
        residual = 1 - (slopes * cross).sum(axis=0)
        scale = (residual > LEAST_RESIDUAL) / np.sqrt(np.maximum(residual, LEAST_RESIDUAL))

        def alike(member: int) -> np.ndarray:
            plain = self.correlation[member]
            partial = (plain - slopes[:, member] @ cross) * scale[member] * scale
            return (np.maximum(np.abs(plain), np.abs(partial)) >= PURITY) | self.same_gene[member]

        return alike


def selected_groups(
    trace: Trace, fdr: float = 0.1, *, genes: Mapping[str, str] | pd.Series | None = None
) -> pd.DataFrame:
    """Disjoint groups of features, of which a share of at most `fdr` is expected to hold no true one.

    One row for each group, the narrowest first: its `features`, best first; the `probability` that at least
    one of them is in the model; its `size`; and its `purity`, the least absolute correlation between two of
    them. `genes` maps features to genes. The features of one gene then count as one, whatever their
    correlation, and the column `genes` names each group's.
    """
    fdr = number("fdr", fdr, below=1)
    require_variable_size(trace.settings.model, "false discovery rate")
    gene = trace.features.to_series() if genes is None else gene_names(trace, genes)
    pip, groups = trace.inclusion_probabilities(), []
    if pip.max() >= SEED_PIP:
        candidates = _candidates(trace, pip[pip >= LEAST_PIP].nlargest(MOST_CANDIDATES).index, gene)
        groups = [
            [name for member in sorted(group) for name in candidates.features[member]]
            for group in _choose(candidates, fdr)
        ]
    table = _describe(trace, groups).sort_values("probability", ascending=False, kind="stable")
    table = table[: within_fdr(table["probability"].to_numpy(), fdr)]  # the search may have thinned the draws
    named = pd.Series([gene[names].unique().tolist() for names in table["features"]], table.index, object)
    if genes is not None:
        table = table.assign(genes=named)
    return table.iloc[np.argsort([len(names) for names in named], kind="stable")].reset_index(drop=True)


def _candidates(trace: Trace, names: pd.Index, gene: pd.Series) -> _Candidates:
    correlation = signed_correlations(trace, names)
    first, owner = np.unique(np.argmax(np.abs(correlation) >= IDENTICAL, axis=1), return_inverse=True)
    codes = np.full(len(trace.features), -1)
    codes[trace.features.get_indexer(names)] = owner
    thinned = trace.subset(thin=-(-sum(trace.chain_lengths) // SEARCHED_DRAWS))
    bits, draws = draw_bits(thinned, codes, len(first))
    labels, symbols = names.to_numpy(), gene[names].to_numpy()
    numbered = pd.factorize(symbols[first])[0]
    return _Candidates(
        features=[labels[owner == place].tolist() for place in range(len(first))],
        genes=[frozenset(symbols[owner == place]) for place in range(len(first))],
        correlation=correlation[np.ix_(first, first)],
        same_gene=numbered == numbered[:, None],
        bits=bits,
        draws=draws,
    )


def _grow(candidates: _Candidates, seed: int, ratio: float, free: np.ndarray) -> Iterator[frozenset[int]]:
    """Ever wider groups: each adds the feature that most of the uncovered draws hold, for its width.

    A feature must be `ratio` times as frequent when the group is out as when it is in. Two correlated
    features that are both true are not, and so are left to have a group each.
    """
    bits, draws, alike = candidates.bits, candidates.draws, candidates.likeness(seed)
    group, held, genes = frozenset([seed]), bits[seed], {candidates.genes[seed]}
    (others,) = np.nonzero(alike(seed) & free)
    counts = ones(bits[others])
    while len(genes) <= MOST_GENES:
        yield group
        covered, gains = ones(held), ones(bits[others] & ~held)
        gains[gains * covered < ratio * (counts - gains) * (draws - covered)] = 0
        if gains.max(initial=0) < LEAST_PIP * draws or covered + gains.sum() < draws / 2:
            return
        known = np.array([candidates.genes[other] in genes for other in others])
        best = int(others[np.argmax(gains / np.where(known, FURTHER_PROBESET, 1))])
        group, held, genes = group | {best}, held | bits[best], genes | {candidates.genes[best]}
        stay = alike(best)[others]
        others, counts = others[stay], counts[stay]


def _proposals(candidates: _Candidates, fdr: float) -> dict[frozenset[int], float]:
    """The groups among which to choose, with their probabilities."""
    least = min(LEAST_PROBABILITY, 1 - fdr)
    found: dict[frozenset[int], float] = {}
    (seeds,) = np.nonzero(ones(candidates.bits) >= SEED_PIP * candidates.draws)
    everything = np.ones(len(candidates.bits), bool)
    unclaimed = everything.copy()  # by a better seed's group, so that some proposals are sure to be disjoint
    for seed in seeds.tolist():
        apart = list(_grow(candidates, seed, STAND_IN, unclaimed)) if unclaimed[seed] else []
        shared = (group for ratio in (STAND_IN, 0) for group in _grow(candidates, seed, ratio, everything))
        found |= {group: candidates.probability(group) for group in (*apart, *shared) if group not in found}
        enough = [group for group in apart if found[group] >= 1 - fdr]
        if enough:
            unclaimed[list(enough[0])] = False
    return {group: probability for group, probability in found.items() if probability >= least}


def _choose(candidates: _Candidates, fdr: float) -> list[frozenset[int]]:
    """The integer programme."""
    proposals = _proposals(candidates, fdr)
    groups, probability = list(proposals), np.array(list(proposals.values()))
    if probability.max(initial=0) < 1 - fdr - 1e-12:
        return []
    members = [member for group in groups for member in group]
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    holds = sparse.csr_matrix((np.ones(len(members)), (members, owners)))
    solution = milp(
        -probability / [candidates.width(group) for group in groups],
        constraints=[LinearConstraint(holds, ub=1), LinearConstraint(1 - probability - fdr, ub=0)],
        integrality=np.ones(len(groups)),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-3},
    )
    return [group for group, chosen in zip(groups, solution.x, strict=True) if chosen > 0.5]


def _describe(trace: Trace, groups: list[list[str]]) -> pd.DataFrame:
    sets = np.full(len(trace.features), -1)
    for place, names in enumerate(groups):
        sets[trace.features.get_indexer(names)] = place
    columns = {
        "features": pd.Series(groups, dtype=object),
        "probability": any_of(trace, sets),
        "size": np.array([len(names) for names in groups], int),
        "purity": np.array([correlations(trace, names).min() if names[1:] else 1 for names in groups], float),
    }
    return pd.DataFrame(columns)
