"""Near copies of a feature that almost separates the classes, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import fastbvs
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.sampling.methods import few_effects

N, C = 200, 2000.0


@pytest.fixture(scope="module")
def problem():
    """X, y and the exact PIPs of the model with one feature and no other term."""
    rng = np.random.default_rng(0)
    shared = rng.normal(size=(N, 1))
    X = shared + 0.03 * rng.normal(size=(N, 6))
    y = 6 * shared[:, 0] + rng.normal(size=N) > 0
    effect = np.linspace(0, 6 * np.sqrt(C), 4001)  # of a column of unit length
    margins = (X / np.linalg.norm(X, axis=0) * np.where(y, 1, -1)[:, None]).T
    log_posterior = special.log_ndtr(margins[..., None] * effect).sum(axis=1)
    evidence = special.logsumexp(log_posterior + stats.norm.logpdf(effect, scale=np.sqrt(C)), axis=1)
    return X, y, special.softmax(evidence)


def largest_error(problem):
    X, y, exact = problem
    model = fastbvs.Model(1, c=C, intercept=False)
    trace = fastbvs.sample(X, y, model=model, draws=20000, burn_in=500, seed=1, progress=False)
    return np.abs(trace.inclusion_probabilities().to_numpy() - exact).max()


def test_strong_features_share_their_probability_as_quadrature_says(problem, few_candidates):
    assert np.sort(problem[2])[-3] > 0.05
    assert largest_error(problem) < 0.015


def test_a_swap_of_strong_features_without_its_hastings_correction_is_caught(
    problem, few_candidates, monkeypatch
):
    honest = few_effects.tuning_of

    def uncorrected(memory):
        tuning = honest(memory)
        tuning.constants[:, MULTIPLICITY] = 1
        return tuning

    monkeypatch.setattr(few_effects, "tuning_of", uncorrected)
    assert largest_error(problem) > 0.015
