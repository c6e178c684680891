import numpy as np
import pytest
from scipy.special import log_ndtr

from fastbvs.prediction.classical.marginal_likelihood import Likelihood
from tests.prediction.plain import dense_laplace, integrated_log_likelihood

RNG = np.random.default_rng(1)
ETA, Y = RNG.normal(size=60), RNG.integers(2, size=60)
FIRST, CROSSED = np.arange(60) % 6, RNG.permutation(60) % 4
NESTED = np.arange(60) % 18


def test_without_groups_it_is_the_probit_likelihood():
    point = Likelihood(Y, [], 25).at(ETA, np.empty(0))
    assert point.value == pytest.approx(log_ndtr((2 * Y - 1) * ETA).sum())


@pytest.mark.parametrize("sd", [0.0, 0.3, -0.3, 2.0])
def test_quadrature_agrees_with_brute_force(sd):
    point = Likelihood(Y, [FIRST], 25).at(ETA, np.array([sd]))
    assert point.value == pytest.approx(integrated_log_likelihood(ETA, sd, Y, FIRST), abs=1e-8)


def test_more_points_mend_a_lopsided_integrand():
    y = FIRST % 2
    exact = integrated_log_likelihood(ETA, 3.0, y, FIRST)
    errors = [abs(Likelihood(y, [FIRST], k).at(ETA, np.array([3.0])).value - exact) for k in (1, 25, 150)]
    assert errors[0] > 0.1 > errors[1] > 1e-5 > errors[2]


@pytest.mark.parametrize("codes", [[FIRST], [FIRST, CROSSED], [FIRST, NESTED], [FIRST, CROSSED, NESTED]])
def test_laplace_agrees_with_its_dense_twin(codes):
    sd = np.array([0.8, 1.7, 0.4])[: len(codes)]
    point = Likelihood(Y, codes, 1).at(ETA, sd)
    value, effects = dense_laplace(ETA, sd, Y, codes)
    assert point.value == pytest.approx(value, abs=1e-8)
    np.testing.assert_allclose(point.mode.effects, effects, atol=1e-8)


@pytest.mark.parametrize(
    ("codes", "points"),
    [
        ([], 1),
        ([FIRST], 1),
        ([FIRST], 2),
        ([NESTED], 25),
        ([FIRST, CROSSED], 1),
        ([FIRST, CROSSED, NESTED], 1),
    ],
)
def test_the_gradient_agrees_with_finite_differences(codes, points):
    likelihood = Likelihood(Y, codes, points)
    where = np.concatenate([ETA, [1.3, -0.6, 0.4][: len(codes)]])

    def at(x):
        return likelihood.at(x[:60], x[60:])

    differences = [(at(where + h).value - at(where - h).value) / 2e-4 for h in 1e-4 * np.eye(len(where))]
    point = at(where)
    np.testing.assert_allclose(np.concatenate([point.eta_score, point.sd_score]), differences, atol=1e-5)


@pytest.mark.parametrize("codes", [[FIRST], [FIRST, CROSSED]])
def test_the_mode_is_found_far_in_the_tails_from_any_start(codes):
    likelihood, sd = Likelihood(Y, codes, 25), np.full(len(codes), 20.0)
    cold = likelihood.at(5 * ETA + 60, sd)
    warm = likelihood.at(5 * ETA + 60, sd, near=likelihood.at(ETA - 80, sd))
    assert np.isfinite(cold.eta_score).all()
    assert warm.value == pytest.approx(cold.value, abs=1e-7)
