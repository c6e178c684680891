"""A linear discriminant of several classes, which allows for shifts between studies.

docs/subtypes.md gives the model. Its search is that of `search.py`, with the distances between the classes'
means in place of one target.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.storage import Finite
from fastbvs.prediction.signature.one_sample import ASSUMED_SHIFT, MANY_FEATURES, PRIOR_STUDIES, SHIFT_PENALTY
from fastbvs.prediction.signature.search import MOST_RUNNERS_UP, TO_ZERO
from fastbvs.prediction.signature.submodel import STAND_INS
from fastbvs.trace.population import study_weights

FREEDOM = 8  # of the t distribution of a sample's scores about its class's
_APART = 0.005  # the overlap of the classes at which no further gene is worth measuring
_CANDIDATES = 2000  # genes, shared among the pairs of classes, that the search looks at
_PRIOR_SAMPLES = 4  # the weight of the typical gene's variance, in estimating one gene's


@dataclass(frozen=True, eq=False)
class Discriminant:
    """Of a signature's own genes, followed by their runners-up. Its file holds these fields.

    means: classes × genes, in a typical study.
    covariance: within classes and studies.
    penalties: genes × genes, added to that covariance in finding the weights.
    shifts: the variance of each gene's level in a new study.
    shares: the prior probabilities of the classes.
    sharpness: multiplies the log likelihoods.
    reach: the two kinds of `remoteness` beyond either of which a sample is like no class.
    """

    size: int
    means: np.ndarray
    covariance: np.ndarray
    penalties: np.ndarray
    shifts: np.ndarray
    shares: np.ndarray
    sharpness: Finite = 1.0
    reach: tuple[Finite, Finite] = (1e30, 1e30)

    def genes_for(self, present: np.ndarray) -> tuple[np.ndarray, float]:
        """Its own genes that are `present`, with stand-ins for the others; and the share of the squared
        distances between the classes that they keep."""
        own = np.flatnonzero(present[: self.size])
        if len(own) == self.size:
            return own, 1.0
        penalised = self.covariance + self.penalties
        search = Search(self.means, np.diag(penalised), penalised.__getitem__, self.shares)
        most = min(len(own) + STAND_INS * (self.size - len(own)), int(present.sum()))
        found, whole = search.run(most, own, present), search.run(self.size, np.arange(self.size))
        return found.order, min(1.0, float(found.distances.sum() / max(whole.distances.sum(), 1e-300)))

    def weights(self, genes: np.ndarray) -> np.ndarray:
        """Genes × classes: Fisher's, for each class against the mean of all."""
        means = self.means[:, genes]
        covariance = (self.covariance + self.penalties)[np.ix_(genes, genes)]
        return np.linalg.solve(covariance, (means - means.mean(axis=0)).T)

    def distances(self, x: np.ndarray, genes: np.ndarray) -> np.ndarray:
        """Samples × classes: Mahalanobis's, squared, between the scores of x and those of each class."""
        weights = self.weights(genes)[:, 1:]  # they add up to 0
        covariance = self.covariance[np.ix_(genes, genes)] + np.diag(self.shifts[genes])
        apart = (x[:, genes] @ weights)[:, None] - self.means[:, genes] @ weights
        precision = np.linalg.pinv(weights.T @ covariance @ weights, 1e-9, hermitian=True)
        return np.einsum("ikj,jl,ikl->ik", apart, precision, apart)

    def remoteness(self, x: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """Samples × 2: the squared distance from the nearest class in the scores; and in the mean of all the
        genes that a sample has, which also shows a class with genes of its own."""
        variances = np.diag(self.covariance) + self.shifts
        squares = np.ma.masked_invalid((x[:, None] - self.means) ** 2 / variances).mean(axis=2)
        return np.column_stack([distances.min(axis=1), squares.filled(0).min(axis=1)])

    def classify(self, x: np.ndarray, genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability of each class; and that a sample is like none, in which case the `shares` are all
        that is known."""
        found = self.probabilities(distances := self.distances(x, genes))
        strange = expit(8 * np.log((self.remoteness(x, distances) / self.reach).max(axis=1) + 1e-12))
        return found + strange[:, None] * (self.shares - found), strange

    def probabilities(self, distances: np.ndarray) -> np.ndarray:
        likelihoods = -(FREEDOM + len(self.shares) - 1) / 2 * np.log1p(distances / FREEDOM)
        return softmax(self.sharpness * likelihoods + np.log(self.shares), axis=1)


class Path(NamedTuple):
    order: np.ndarray
    runners_up: np.ndarray  # the best first
    distances: np.ndarray  # squared, between each two classes


class Search(NamedTuple):
    """`variances` are penalised. `covariances` gives those of all the genes with the one at a given place."""

    means: np.ndarray
    variances: np.ndarray
    covariances: Callable[[int], np.ndarray]
    shares: np.ndarray

    def run(
        self,
        most: int,
        first: Sequence[int] | np.ndarray = (),
        allowed: np.ndarray | None = None,
        least: int | None = None,
    ) -> Path:
        """Take the genes `first`, and then each time the one that most lowers the classes' overlap, which for
        two at the squared distance d² is exp(−d² / 8) (Bhattacharyya 1943). From `least` genes on, it stops
        once they are apart."""
        a, b = np.triu_indices(len(self.means), 1)
        importance, differences = self.shares[a] * self.shares[b], self.means[a] - self.means[b]
        free, left = np.ones(len(self.variances), bool) if allowed is None else allowed.copy(), self.variances
        factor, distances, order, rivals = np.zeros((most, len(free))), np.zeros(len(a)), list[int](), []
        for k in range(most):
            overlap, steps = importance * np.exp(-distances / 8), differences**2 / left
            if k >= (most if least is None else least) and overlap.sum() < _APART * importance.sum():
                break
            gains = np.where(free, overlap / max(overlap.sum(), 1e-300) @ -np.expm1(-steps / 8), -1)
            j = int(first[k] if k < len(first) else gains.argmax())
            rivals.append(np.argsort(-gains, kind="stable")[:12])
            factor[k] = (self.covariances(j) - factor[:k, j] @ factor[:k]) / np.sqrt(left[j])
            distances += steps[:, j]
            differences = differences - np.outer(differences[:, j] / np.sqrt(left[j]), factor[k])
            left, free[j] = np.maximum(left - factor[k] ** 2, 1e-9 * self.variances), False
            order.append(j)
        others = [j for j in dict.fromkeys(np.transpose(rivals).ravel().tolist()) if free[j]]
        return Path(np.array(order, dtype=int), np.array(others[:MOST_RUNNERS_UP], dtype=int), distances)


def class_and_study_means(
    X: np.ndarray, classes: np.ndarray, studies: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """Of each column, by least squares: the `count` classes' means in a typical study, each study's level
    about that, and the sum of squares that is left. `studies` are numbered from 0."""
    sizes = np.bincount(studies)
    design = np.hstack([np.eye(count)[classes], np.eye(len(sizes))[studies]])
    # What cannot be told apart, as where a study has a class of its own, goes to the class.
    ridge = np.diag(np.r_[np.full(count, 1e-6), np.full(len(sizes), 1e-2)])
    sums = (design.T.astype(X.dtype) @ X).astype(float)
    fitted = np.linalg.solve(design.T @ design + ridge, sums)
    squares = np.einsum("ij,ij->j", X, X, dtype=float) - np.einsum("kj,kj->j", fitted, sums + ridge @ fitted)
    typical = study_weights(sizes) @ fitted[count:]
    return fitted[:count] + typical, fitted[count:] - typical, squares.clip(0)


def fit_discriminant(
    X: np.ndarray, classes: np.ndarray, studies: np.ndarray, count: int, least: int, most: int
) -> tuple[Discriminant, np.ndarray]:
    """With `least` to `most` of the columns of X, which share a unit. Also gives the columns that it
    holds."""
    studies = np.unique(studies, return_inverse=True)[1]
    n, sizes, members = len(X), np.bincount(studies), np.bincount(classes, minlength=count)
    means, levels, squares = class_and_study_means(X, classes, studies, count)
    means[members == 0] = means[members > 0].mean(axis=0)
    freedom = max(n - int(np.count_nonzero(members)) - len(sizes) + 1, 1)
    variances = (squares + _PRIOR_SAMPLES * max(np.median(squares) / freedom, 1e-6)) / (
        freedom + _PRIOR_SAMPLES
    )
    weights, shifts = study_weights(sizes), np.full(X.shape[1], ASSUMED_SHIFT * variances.mean())
    if len(sizes) > 1:
        own = weights @ levels**2 / (1 - weights @ weights) - weights @ (1 / sizes) * variances
        shifts = (len(sizes) - 1) * own.clip(0) + PRIOR_STUDIES * max(own.mean(), 0)
        shifts /= len(sizes) - 1 + PRIOR_STUDIES
    penalties = TO_ZERO * variances + SHIFT_PENALTY * shifts
    # A new lab's mix of classes is unknown. It is taken to lie between the training data's and an even one.
    shares = np.sqrt(members + 0.5) / np.sqrt(members + 0.5).sum()

    a, b = np.triu_indices(count, 1)
    apart = np.abs(means[a] - means[b]) / np.sqrt(variances + penalties)
    each = max(_CANDIDATES // len(a), most)
    among = np.unique(np.argpartition(-apart, min(each, X.shape[1]) - 1, axis=1)[:, :each])
    residuals = (X[:, among] - means[np.ix_(classes, among)] - levels[np.ix_(studies, among)]) / freedom**0.5
    # Weights are also penalised along the studies' own shifts, and along a shift of all the genes alike.
    directions = (levels * np.sqrt(SHIFT_PENALTY * weights * (sizes >= MIN_GROUP))[:, None])[:, among]
    common = np.sqrt(np.median(variances)) * (X.shape[1] >= MANY_FEATURES)
    directions = np.vstack([directions, np.full(len(among), common)])
    both = np.vstack([residuals, directions])
    diagonal = (variances + penalties)[among] + (directions**2).sum(axis=0)
    search = Search(means[:, among], diagonal, lambda j: both[:, j] @ both, shares)
    path = search.run(min(most, len(among)), least=least)
    kept = np.r_[path.order, path.runners_up]
    genes, covariance = among[kept], residuals[:, kept].T @ residuals[:, kept]
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), variances[genes]))
    penalties = np.diag(penalties[genes]) + directions[:, kept].T @ directions[:, kept]
    model = Discriminant(len(path.order), means[:, genes], covariance, penalties, shifts[genes], shares)
    if len(sizes) == 1:
        return model, genes
    # Genes shift together, so the scores may have shifted by more than their variances promise.
    own, weighted = genes[: model.size], model.weights(np.arange(model.size))
    seen = weights @ ((levels[:, own] @ weighted) ** 2).sum(axis=1) / (1 - weights @ weights)
    excess = max(1.0, seen / max(shifts[own] @ (weighted**2).sum(axis=1), 1e-300))
    return replace(model, shifts=model.shifts * excess * (1 + 1 / len(sizes))), genes
