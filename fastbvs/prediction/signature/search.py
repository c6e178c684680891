"""The forward search for the few features that best reproduce the reference model.

With the reference's probits t and coefficients b, and features X of unit variance, the weights w minimise

    |t − Xw|² / n  +  TO_REFERENCE · |w − b|²  +  TO_ZERO · |w|²

over the features taken so far, and each step takes the one that lowers this most. The first term alone is
the usual projection (Piironen, Paasiniemi and Vehtari 2020). Among thousands of features it picks those
that fit the rest of t by chance, and it trusts correlations that another study will not repeat.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from fastbvs.model.features import pieces

# The second term is what the first would be if the features were uncorrelated, so it favours the features
# that the posterior itself uses. The third spreads weight over features that agree, which averages out their
# noise. Together they weigh as much as the data; in simulations, half or twice that did about as well.
TO_REFERENCE = 0.5
TO_ZERO = 0.5
_COPY = 0.999  # a feature that correlates this much with one already taken adds nothing
_EXPLAINED = 1e-6  # the share of a feature's variance that the other terms must leave


class OtherTerms:
    """The intercept, covariates and group effects, as columns with a penalty on each one's coefficient."""

    def __init__(self, columns: sparse.csr_array, penalties: np.ndarray) -> None:
        self.columns, self.penalties = columns, penalties
        self._factor = cho_factor((columns.T @ columns).toarray() + np.diag(penalties))

    def fit(self, values: np.ndarray) -> np.ndarray:
        """Their penalised least-squares coefficients for a vector, or for each column of a matrix."""
        return cho_solve(self._factor, self.columns.T @ values)

    def residual(self, values: np.ndarray) -> np.ndarray:
        return values - self.columns @ self.fit(values)


@dataclass(frozen=True, eq=False)
class SearchPath:
    """`order` holds the columns as they were taken, and `weights[k]` the weights of the first k of them."""

    order: np.ndarray
    weights: list[np.ndarray]


def search(
    X: np.ndarray, target: np.ndarray, reference: np.ndarray, others: OtherTerms, most: int
) -> SearchPath:
    """Take up to `most` columns of X, given the `others`. `reference` and the weights are on X's scale.

    This is a pivoted Cholesky factorisation of the penalised correlations, at one pass over X a step.
    """
    n, p = X.shape
    sd, ridge = _residual_sd(X, others), TO_REFERENCE + TO_ZERO
    free, scale = sd > 0, np.where(sd > 0, sd, 1.0)

    def covariances(values: np.ndarray) -> np.ndarray:
        return X.T @ others.residual(values).astype(X.dtype) / (n * scale)

    slopes = covariances(target) + TO_REFERENCE * reference * sd
    curvatures, factor = np.full(p, 1 + ridge), np.zeros((min(most, p), p))
    order: list[int] = []
    steps: list[float] = []
    weights = [np.zeros(0)]
    while (k := len(order)) < most and free.any():
        j = int(np.argmax(np.where(free, slopes**2 / curvatures, -1)))
        correlations = covariances(X[:, j] / sd[j])
        free &= np.abs(correlations) < _COPY
        free[j], correlations[j], pivot = False, 1 + ridge, np.sqrt(curvatures[j])
        factor[k] = (correlations - factor[:k, j] @ factor[:k]) / pivot
        order.append(j)
        steps.append(slopes[j] / pivot)
        slopes -= steps[-1] * factor[k]
        curvatures = np.maximum(curvatures - factor[k] ** 2, ridge)  # only those taken fall below it
        weights.append(np.linalg.solve(np.triu(factor[: k + 1, order]), steps) / sd[order])
    return SearchPath(np.array(order, dtype=int), weights)


def _residual_sd(X: np.ndarray, others: OtherTerms) -> np.ndarray:
    """Of each column given the other terms, and 0 for one that they explain."""
    variances = np.empty(X.shape[1])
    for part in pieces(X.shape[1], len(X)):
        values = X[:, part].astype(float)
        left = np.einsum("ij,ij->j", values, others.residual(values))
        variances[part] = np.where(left > _EXPLAINED * np.einsum("ij,ij->j", values, values), left, 0)
    return np.sqrt(variances / len(X))
