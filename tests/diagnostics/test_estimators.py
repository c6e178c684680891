import numpy as np
import pytest
from scipy.signal import lfilter

from fastbvs.diagnostics.estimators import Batches, indicator_rhat, rank_rhat, standard_errors


def batched(chains):
    batches = Batches.cut([len(chain) for chain in chains])
    values, starts = np.concatenate(chains), np.cumsum(batches.size) - batches.size
    return np.add.reduceat(values, starts), batches


@pytest.mark.parametrize("lengths", [[3000] * 4, [9000], [1001, 5000]])
@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_errors_match_the_theory_of_an_autoregression(lengths, rho):
    rng = np.random.default_rng(0)
    chains = [lfilter([1], [1, -rho], rng.normal(size=(500 + n, 200)), axis=0)[500:] for n in lengths]
    sums, batches = batched(chains)
    assert standard_errors(sums, batches).mean() == pytest.approx(
        1 / (1 - rho) / np.sqrt(sum(lengths)), rel=0.1
    )


def test_stuck_chains_count_as_one_draw_each():
    sums, batches = batched([np.full((1000, 1), value) for value in (0.0, 0.0, 1.0, 1.0)])
    assert standard_errors(sums, batches)[0] >= 0.25
    assert indicator_rhat(sums, batches)[0] == np.inf


def arviz_rhat(draws):
    arviz = pytest.importorskip("arviz")
    return [arviz.rhat(draws[..., column]) for column in range(draws.shape[2])]


@pytest.mark.parametrize("length", [400, 401, 6])
def test_rank_rhat_matches_arviz(length):
    rng, chain = np.random.default_rng(0), np.arange(4)[:, None]
    normal = rng.normal(size=(4, length))
    columns = {
        "agreeing": normal,
        "drifting": normal + np.linspace(0, 2, length),
        "one chain wider": normal * (1 + 3 * (chain == 0)),
        "heavy tails hide a shift": rng.standard_cauchy((4, length)) + 3 * (chain == 0),
        "ties": rng.poisson(2 + chain, (4, length)),
        "often zero": (normal + 3) * (rng.random((4, length)) < 0.4),
    }
    draws = np.stack(list(columns.values()), axis=2)
    np.testing.assert_allclose(rank_rhat(draws), arviz_rhat(draws))
    if length > 100:
        assert (rank_rhat(draws) > 1.05).tolist() == [False, True, True, True, True, False]


def test_the_rhat_of_indicators_matches_arviz():
    rates = [[0.1, 0.2], [0.1, 0.3], [0.1, 0.9]]
    draws = 1.0 * (np.random.default_rng(0).random((3, 400, 2)) < np.array(rates)[:, None])
    np.testing.assert_allclose(indicator_rhat(*batched(list(draws))), arviz_rhat(draws))


def test_a_constant_has_an_rhat_of_one():
    assert rank_rhat(np.full((4, 100, 1), 0.1)) == 1
