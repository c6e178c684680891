import numpy as np
import pytest
from scipy import sparse

from fastbvs.prediction.signature.search import TO_REFERENCE, TO_ZERO, Nuisance, search

N, P = 40, 25


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    X = (rng.standard_normal((N, P)) + rng.standard_normal((N, 1))) * rng.uniform(0.1, 10, P)
    reference = rng.standard_normal(P) ** 3 / X.std(axis=0)
    B = np.column_stack([np.ones(N), rng.standard_normal(N), np.eye(4)[rng.integers(4, size=N)]])
    return X, X @ reference + rng.standard_normal(N), reference, B, np.array([0, 0, 2, 2, 2, 2.0])


def test_each_step_is_the_best_of_all_refits(case):
    """The stated objective, as one tall least-squares problem for every candidate."""
    X, target, reference, B, penalties = case
    tall = np.vstack([B, np.diag(np.sqrt(penalties))])
    padded = np.vstack([X, np.zeros((len(penalties), P))])
    sd = np.linalg.norm(padded - tall @ np.linalg.lstsq(tall, padded)[0], axis=0) / np.sqrt(N)
    near, small = (np.diag(np.sqrt(N * weight) * sd) for weight in (TO_REFERENCE, TO_ZERO))
    features, others = np.vstack([padded, near, small]), np.vstack([tall, np.zeros((2 * P, 6))])
    wanted = np.r_[target, np.zeros(6), near @ reference, np.zeros(P)]

    def refit(columns):
        weights, (loss,), *_ = np.linalg.lstsq(np.hstack([features[:, columns], others]), wanted)
        return loss, weights[: len(columns)]

    path, taken = search(X, target, reference, Nuisance(sparse.csr_array(B), penalties), 8), []
    for size in range(1, 9):
        taken.append(min(set(range(P)) - set(taken), key=lambda j: refit([*taken, j])[0]))
        assert path.order[:size].tolist() == taken
        np.testing.assert_allclose(path.weights[size], refit(taken)[1], rtol=1e-8)


def test_copies_and_covariates_are_not_taken(case):
    X, target, _, B, penalties = case
    X = np.column_stack([X[:, :2], 3 - 2 * X[:, 0], 5 * B[:, 1]])
    path = search(X, target, np.ones(4), Nuisance(sparse.csr_array(B), penalties), 4)
    assert sorted(path.order) in ([0, 1], [1, 2])
