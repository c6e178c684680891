"""Find subsets that may be modes, by stepwise searches from many starts on a linear stand-in for the model.

The stand-in is cheap enough to look at every feature and at its likely partners.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import orth

from fastbvs.kernels.rivals.neighbours import (
    LEAST_PIVOT,
    TILE,
    WORDS,
    Nearest,
    Projected,
    find_neighbours,
    joint_fits,
)
from fastbvs.model.features import aligned_zeros, padded, pieces

NEIGHBOURHOOD = 8  # a feature and its neighbours: two blocks of the kernel `gram`
EXAMINED, MOST_GROUPS = 24, 8  # neighbourhoods, and the groups that are kept of them, for each response
LEAST_SQUARED_SCORE = 12  # z² of a group's member given the rest; a neighbour has that by chance 1 in 2000
NEAR_COPY = 0.95  # the correlation from which a swap leads from one feature to the other

Subset = frozenset[int]

LEADERS, PARTNERS = 64, 6  # features that join the pool for the outcome itself, and for any other residual
SPARE = 24  # further ones, which take the places of near copies
SINGLE_STARTS = 12  # of the leaders
CARRIED, COMBINED = 12, 3  # of the best optima: those that go on to the next round, and that are given groups
KNOCKED_OUT = 8  # features of the best optimum, in one round
ROUNDS = 3
# The share of R² that counts. In full, each feature would make the next look stronger, without end. The
# probit has a fixed noise and its prior bounds the fit.
CREDITED = 0.8


class LinearScreen:
    """Least squares for a response, with some always-in columns projected out of it and of the features."""

    def __init__(self, columns: np.ndarray, always: np.ndarray, response: np.ndarray, allowed: np.ndarray):
        """`columns` are the kernels', and `always` has rows as long as `response`, without padding."""
        self.columns, self.n = columns, len(response)
        basis = orth(np.vstack([np.ones(self.n), always]).T).T
        self.basis = np.pad(basis, [(0, 0), (0, columns.shape[1] - self.n)]).astype(np.float32)
        self.freedom = self.n - len(basis)
        self.loadings = columns @ self.basis.T
        squares = 1 - np.einsum("jk,jk->j", self.loadings, self.loadings)
        self.scales = (allowed & (squares > LEAST_PIVOT)) / np.sqrt(np.maximum(squares, LEAST_PIVOT))
        self.response = np.zeros(columns.shape[1])
        self.response[: self.n] = response - response @ basis.T @ basis
        self.response /= max(float(np.linalg.norm(self.response)), LEAST_PIVOT)

    def projected(self, features: Iterable[int]) -> np.ndarray:
        """Some features as unit rows."""
        rows = np.fromiter(features, np.int64)
        return (self.columns[rows] - self.loadings[rows] @ self.basis) * self.scales[rows, None]

    def distinct(self, features: np.ndarray) -> np.ndarray:
        """Without the near copies of earlier ones. Linked SNPs would otherwise fill any short list."""
        rows = self.projected(features)
        return features[~np.tril(np.abs(rows @ rows.T) > NEAR_COPY, -1).any(axis=1)]

    def residual(self, subset: Subset) -> np.ndarray:
        """What the subset leaves of the response, with unit length."""
        rows = self.projected(sorted(subset)).astype(float)
        left = self.response - self.response @ rows.T @ inverse_gram(rows @ rows.T) @ rows
        return (left / max(np.linalg.norm(left), LEAST_PIVOT)).astype(np.float32)

    def correlations(self, subsets: Sequence[Subset]) -> np.ndarray:
        """Features × subsets: each feature's correlation with each subset's residual."""
        return self.columns @ np.array([self.residual(subset) for subset in subsets]).T * self.scales[:, None]

    def _signs(self, order: np.ndarray) -> tuple[np.ndarray, int]:
        """These projected features' signs, for `find_neighbours`, and the samples that they cover."""
        count = min(self.n, 64 * WORDS)
        samples = slice(self.n) if count == self.n else np.arange(count) * self.n // count
        packed = np.zeros((len(self.columns), 8 * WORDS), np.uint8)
        for part in pieces(len(packed), count):
            above = self.columns[part][:, samples] > self.loadings[part] @ self.basis[:, samples]
            packed[part, : padded(count, 8) // 8] = np.packbits(above, axis=1)
        packed = packed[np.resize(order, padded(len(order), TILE))]
        signs = aligned_zeros((len(packed) // TILE, WORDS * TILE), np.uint64)
        signs[:] = packed.view(np.uint64).reshape(-1, TILE, WORDS).mT.reshape(signs.shape)
        return signs, count

    def neighbourhoods(self, anchors: np.ndarray) -> np.ndarray:
        """For each anchor, itself and the features most correlated with it. It repeats if they are few."""
        order = np.append(anchors, np.setdiff1d(np.flatnonzero(self.scales), anchors)).astype(np.int32)
        lists = np.repeat(np.arange(len(anchors), dtype=np.int32)[:, None], NEIGHBOURHOOD, axis=1)
        least = np.where(np.arange(padded(len(order), TILE)) < len(anchors), 0, 64 * WORDS).astype(np.int64)
        nearest = Nearest(len(order), lists, np.zeros_like(lists), least)
        find_neighbours(*self._signs(order), nearest, aligned_zeros(TILE, np.int64))
        return order[lists]

    def fits(self, lists: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """Lists × responses: each list's R², from its features' `correlations` with the responses."""
        out = np.zeros((len(lists), correlations.shape[1]))
        side = padded(NEIGHBOURHOOD + correlations.shape[1])
        features = Projected(self.columns, self.loadings, self.scales)
        joint_fits(features, lists, correlations, np.zeros((side, side), np.float32), out)
        return out

    def groups(self, contexts: Sequence[Subset], anchors: int) -> list[Subset]:
        """Correlated features that explain more together than apart, of what each context leaves over.

        They are sought around this many `anchors`: the features that explain the most alone.
        """
        alone = self.correlations(contexts)
        best = strongest(np.abs(alone).max(axis=1), anchors)
        lists = self.neighbourhoods(best[self.scales[best] > 0])
        together = self.fits(lists, alone)
        found: list[Subset] = []
        for context, squares, fits in zip(contexts, alone.T**2, together.T, strict=True):
            residual, own = self.residual(context), list[Subset]()
            for row in strongest(fits - squares[lists].sum(axis=1), EXAMINED):
                members = frozenset(lists[row].tolist())
                if len(own) < MOST_GROUPS and not any(group <= members for group in own):
                    group = self._prune(members, residual)
                    if len(group) > 1:
                        own.append(group)
            found += own
        return list(dict.fromkeys(found))

    def _prune(self, members: Subset, response: np.ndarray) -> Subset:
        """Backward elimination."""
        features = np.array(sorted(members))
        rows = self.projected(features).astype(float)
        inverse, products = inverse_gram(rows @ rows.T), rows @ response
        while len(features) > 1:
            fit = inverse @ products
            losses = fit**2 / inverse.diagonal()
            if self.freedom * losses.min() > LEAST_SQUARED_SCORE * (1 - fit @ products):
                break
            out = losses.argmin()
            kept = np.arange(len(features)) != out
            inverse = (inverse - np.outer(inverse[out], inverse[out] / inverse[out, out]))[kept][:, kept]
            features, products = features[kept], products[kept]
        return frozenset(features.tolist())


def inverse_gram(gram: np.ndarray) -> np.ndarray:
    """The inverse, with enough added to the diagonal that copies of a feature do no harm."""
    return np.linalg.inv(gram + 0.1 * LEAST_PIVOT * np.eye(len(gram)))


def strongest(values: np.ndarray, count: int) -> np.ndarray:
    """The places of the largest values, largest first."""
    places = np.argpartition(values, -count)[-count:] if count < len(values) else np.arange(len(values))
    return places[np.argsort(-values[places], kind="stable")]


class LocalSearch:
    """Best-improvement search by additions, deletions and swaps, within a pool of features that can grow.

    A subset scores its linear log likelihood, plus `size_terms[d]`, plus `log_odds` of each member.
    """

    def __init__(self, screen: LinearScreen, size_terms: np.ndarray, log_odds: np.ndarray) -> None:
        self.screen, self.log_odds = screen, np.maximum(log_odds, -1e6)  # finite, for differences
        self.size_terms = np.append(size_terms, -np.inf)  # for one too many, and at −1 for one too few
        self.pool = np.zeros(0, np.int64)
        self.optima: dict[Subset, tuple[Subset, float]] = {}

    def widen(self, subsets: list[Subset], count: int) -> list[np.ndarray]:
        """Add the subsets to the pool, and the `count` features that best fit each one's residual."""
        fits = np.abs(self.screen.correlations(subsets)).T
        best = [self.screen.distinct(strongest(row, count + SPARE))[:count] for row in fits]
        self.pool = np.union1d(self.pool, [*np.concatenate(best), *frozenset().union(*subsets)]).astype(int)
        rows = self.screen.projected(self.pool)
        self.gram, self.products = (rows @ rows.T).astype(float), rows @ self.screen.response
        self.optima = {}
        return best

    def _step(self, subset: Subset, banned: Subset) -> tuple[Subset, float]:
        """The best subset within one change, and its score."""
        members, size = sorted(subset), len(subset)
        places = self.pool.searchsorted(members)
        cross = self.gram[places]
        inverse = inverse_gram(cross[:, places])
        fit, regressions, pivots = inverse @ self.products[places], inverse @ cross, inverse.diagonal()
        # A row for each feature that may leave and a column for each that may enter. The last are for none.
        left = np.full(size + 1, 1 - fit @ self.products[places])
        gains = np.zeros((size + 1, len(self.pool) + 1))
        left[:size] += fit**2 / pivots
        products = np.tile(self.products - fit @ cross, (size + 1, 1))
        squares = np.tile(self.gram.diagonal() - np.einsum("ij,ij->j", regressions, cross), (size + 1, 1))
        products[:size] += regressions * (fit / pivots)[:, None]
        squares[:size] += regressions**2 / pivots[:, None]
        gains[:, :-1] = products**2 / np.maximum(squares, LEAST_PIVOT)
        explained = np.minimum(1 - left[:, None] + gains, 1)
        scores = -0.5 * self.screen.freedom * np.log1p(-CREDITED * explained)
        odds, sizes = self.log_odds[members], size - (np.arange(size + 1) < size)
        scores += (odds.sum() - np.append(odds, 0))[:, None]
        scores[:, :-1] += self.log_odds[self.pool] + self.size_terms[sizes + 1, None]
        scores[:, -1] += self.size_terms[sizes]
        scores[:, self.pool.searchsorted([*members, *banned])] = -np.inf
        leaving, entering = divmod(int(scores.argmax()), scores.shape[1])
        if not scores[leaving, entering] > scores[-1, -1] + 0.01:  # more than rounding, so that it ends
            return subset, scores[-1, -1]
        changed = {*members[leaving : leaving + 1], *self.pool[entering : entering + 1].tolist()}
        return subset ^ changed, scores[leaving, entering]

    def climb(self, subset: Subset, banned: Subset = frozenset()) -> tuple[Subset, float]:
        """The local optimum that the subset leads to, and its score."""
        known = {} if banned else self.optima
        path = []
        while subset not in known:
            path.append(subset)
            subset, score = self._step(subset, banned)
            if subset in path:
                known[subset] = subset, score
        known.update(dict.fromkeys(path, known[subset]))
        return known[subset]


def find_optima(
    screen: LinearScreen, size_terms: np.ndarray, log_odds: np.ndarray, anchors: int
) -> list[Subset]:
    """The optimum that plain forward selection reaches, then the best of all that were found, best first.

    The starts are single leaders, groups that only predict together, the best optima with one more group or
    with one in place of another, and the best optimum forced to do without each of its features in turn.
    """
    search, empty, capacity = LocalSearch(screen, size_terms, log_odds), frozenset[int](), len(size_terms) - 1
    (leaders,) = search.widen([empty], LEADERS)
    plain, _ = search.climb(empty)
    groups = screen.groups([empty, plain] if plain else [empty], anchors)
    starts = [plain, *groups, *(frozenset([leader]) for leader in leaders[:SINGLE_STARTS].tolist())]
    optima: list[Subset] = []
    knocked: list[tuple[Subset, Subset]] = []
    for _ in range(ROUNDS):
        starts = [start for start in dict.fromkeys(starts) if len(start) <= capacity]
        search.widen(starts + [rest for rest, _ in knocked], PARTNERS)
        starts += [search.climb(rest, banned)[0] for rest, banned in knocked]
        scores = dict(map(search.climb, starts))
        earlier = optima
        optima = sorted(scores, key=scores.__getitem__, reverse=True)[:CARRIED]
        if optima[:COMBINED] == earlier[:COMBINED]:
            break
        bases = optima[:COMBINED] + [optima[0] - group for group in groups if group <= optima[0]]
        starts = optima + [base | group for base in bases for group in groups]
        knocked = [(optima[0] - {member}, frozenset([member])) for member in sorted(optima[0])[:KNOCKED_OUT]]
    return [plain, *optima]
