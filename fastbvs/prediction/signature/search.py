"""The forward search for the few features that best reproduce the reference model.

With the reference's target t and features X of unit variance, the weights w minimise

    |t − Xw|² / n  +  Σ penalty_j · w_j²  +  (Σ balance_j · w_j / sd_j)²  −  2 · pull′w

over the features taken so far, and each step takes the one that lowers this most. The first term alone is
the usual projection (Piironen, Paasiniemi and Vehtari 2020). Among thousands of features it picks those
that fit the rest of t by chance, and it trusts correlations that another study will not repeat.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from fastbvs.model.design import Design
from fastbvs.model.features import pieces

_EXPLAINED = 1e-6  # the share of a feature's variance that the nuisance terms must leave
_LEAST_VARIANCE = 1e-6  # of a grouping, so that its penalty stays finite
_FEW = 32  # terms, for which dense products are the quicker
# `search` penalises TO_REFERENCE · |w − b|² + TO_ZERO · |w|², where b holds the reference's coefficients.
# The first is what the data's term would be if the features were uncorrelated, so it favours the features
# that the posterior itself uses. The second spreads weight over features that agree, which averages out their
# noise. Together they weigh as much as the data; in simulations, half or twice that did about as well.
TO_REFERENCE = 0.5
TO_ZERO = 0.5
RUNNERS_UP = 10  # kept at each step, to stand in for the feature taken
MOST_RUNNERS_UP = 120
_COPY = 0.999  # a feature that correlates this much with one already taken adds nothing


class Nuisance:
    """The terms beside the features: the intercept, covariates and group effects, as penalised columns."""

    def __init__(self, columns: sparse.csr_array, penalties: np.ndarray) -> None:
        self.columns, self.penalties = columns, penalties
        self._factor = cho_factor((columns.T @ columns).toarray() + np.diag(penalties))
        self._rows = columns.T.toarray() if len(penalties) <= _FEW else columns.T.tocsr()

    @classmethod
    def of(cls, design: Design, variances: np.ndarray) -> "Nuisance":
        """With standardised covariates. `variances` are the groupings', in units of the noise's."""
        centre, sd = design.covariate_scaling(intercept=True)
        fixed = np.column_stack([np.ones(len(design.samples)), (design.covariates - centre) / sd])
        # Without an intercept, a run may have covariates that add up to one: the tiny penalty allows that.
        penalties = np.r_[np.full(fixed.shape[1], 1e-8), np.repeat(1 / variances, np.diff(design.bounds))]
        return cls(sparse.hstack([sparse.csr_array(fixed), design.z], format="csr"), penalties)

    def fit(self, values: np.ndarray) -> np.ndarray:
        """Their penalised least-squares coefficients for a vector, or for each column of a matrix."""
        return cho_solve(self._factor, self._rows @ values, check_finite=False)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values - self._rows.T @ self.fit(values)

    def residual_sd(self, X: np.ndarray) -> np.ndarray:
        """Of each column given these terms, and 0 for one that they explain."""
        variances = np.empty(X.shape[1])
        for part in pieces(X.shape[1], len(X) // 4):
            values = X[:, part].astype(float)
            products, whole = self._rows @ values, np.einsum("ij,ij->j", values, values)
            left = whole - np.einsum(
                "ij,ij->j", products, cho_solve(self._factor, products, check_finite=False)
            )
            variances[part] = np.where(left > _EXPLAINED * whole, left, 0)
        return np.sqrt(variances / len(X))


def on_input_scale(design: Design, coefficients: np.ndarray) -> np.ndarray:
    """Coefficients of `Nuisance.of`, along the first axis, for the covariates in their own units."""
    centre, sd = design.covariate_scaling(intercept=True)
    result, covariates = coefficients.copy(), slice(1, 1 + len(sd))
    result[covariates] = (coefficients[covariates].T / sd).T
    result[0] -= centre @ result[covariates]
    return result


def new_group_variances(draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each grouping, the one variance that flattens a new group's predictions as its draws do.

    Both are in units of the noise's. A mean would follow the draws' long tail. The factor allows for an
    intercept learned from few groups.
    """
    if not len(levels):
        return np.zeros(0)
    flattening = np.mean(1 / np.sqrt(1 + draws * (1 + 1 / levels)), axis=0)
    return np.maximum(flattening**-2 - 1, _LEAST_VARIANCE)


@dataclass(frozen=True, eq=False)
class Objective:
    """sd: of each feature given the nuisance terms; 0 bars it.
    slopes: each feature's covariance with the target over its sd, plus its pull.
    correlations: of all the features with the one at a given place.
    balance: how much each weight, on its feature's own scale, counts in the sum that is penalised."""

    sd: np.ndarray
    slopes: np.ndarray
    penalties: np.ndarray
    correlations: Callable[[int], np.ndarray]
    balance: np.ndarray


@dataclass(frozen=True, eq=False)
class SearchPath:
    """`order` holds the columns as they were taken, and `weights[k]` the weights of the first k of them, on
    the features' own scale. `runners_up[k]` are the columns that came closest at step k."""

    order: np.ndarray
    weights: list[np.ndarray]
    runners_up: list[np.ndarray]

    def with_runners_up(self, size: int) -> np.ndarray:
        """The first `size` columns, and then those that could best stand in for them."""
        steps = self.runners_up[:size]
        others = [step[rank] for rank in range(RUNNERS_UP) for step in steps if rank < len(step)]
        columns = list(dict.fromkeys([*self.order[:size], *others]))
        return np.array(columns[: size + MOST_RUNNERS_UP], dtype=int)


def forward(objective: Objective, most: int, first: Sequence[int] | np.ndarray = ()) -> SearchPath:
    """Take the columns `first`, and then the best ones, up to `most` in all.

    This is a pivoted Cholesky factorisation of the penalised correlations.
    """
    sd, penalties, slopes = objective.sd, objective.penalties, objective.slopes.copy()
    common = objective.balance / np.where(sd > 0, sd, np.inf)
    free, curvatures, factor = sd > 0, 1 + penalties + common**2, np.zeros((min(most, len(sd)), len(sd)))
    unlisted = free.copy()
    order: list[int] = []
    steps: list[float] = []
    weights, runners_up = [np.zeros(0)], []
    for k in range(most):
        if k >= len(first) and not free.any():
            break
        gains = np.where(free, slopes**2 / curvatures, -1)
        j = int(first[k] if k < len(first) else np.argmax(gains))
        unlisted[j] = False
        (rivals,) = np.nonzero(free & unlisted)
        if len(rivals) > RUNNERS_UP:
            rivals = rivals[np.argpartition(-gains[rivals], RUNNERS_UP)[:RUNNERS_UP]]
        runners_up.append(rivals[np.argsort(-gains[rivals], kind="stable")])
        correlations = objective.correlations(j)
        free &= np.abs(correlations) < _COPY
        free[j] = False
        unlisted[rivals] = False
        correlations[j] = 1 + penalties[j]
        pivot = np.sqrt(curvatures[j])
        factor[k] = (correlations + common[j] * common - factor[:k, j] @ factor[:k]) / pivot
        order.append(j)
        steps.append(slopes[j] / pivot)
        slopes -= steps[-1] * factor[k]
        curvatures = np.maximum(curvatures - factor[k] ** 2, penalties)  # only those taken fall below it
        taken = np.linalg.solve(np.triu(factor[: k + 1, order]), steps)
        weights.append(np.divide(taken, sd[order], out=np.zeros(k + 1), where=sd[order] > 0))
    return SearchPath(np.array(order, dtype=int), weights, runners_up)


def least_squares(X: np.ndarray, target: np.ndarray, nuisance: Nuisance) -> Objective:
    """The objective with the penalty TO_ZERO alone. Each step of its search is one pass over X."""
    sd = nuisance.residual_sd(X)
    scale = np.where(sd > 0, sd, np.inf)

    def covariances(values: np.ndarray) -> np.ndarray:
        return X.T @ nuisance.residual(values).astype(X.dtype) / (len(X) * scale)

    penalties, balance = np.full(len(sd), TO_ZERO), np.zeros(len(sd))
    return Objective(sd, covariances(target), penalties, lambda j: covariances(X[:, j] / scale[j]), balance)


def search(
    X: np.ndarray,
    target: np.ndarray,
    reference: np.ndarray,
    nuisance: Nuisance,
    most: int,
    first: Sequence[int] = (),
) -> SearchPath:
    """Take up to `most` columns of X, given the `nuisance` terms. `reference` is on X's scale."""
    plain = least_squares(X, target, nuisance)
    slopes = plain.slopes + TO_REFERENCE * reference * plain.sd
    return forward(replace(plain, slopes=slopes, penalties=plain.penalties + TO_REFERENCE), most, first)
