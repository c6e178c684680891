import numpy as np
import pytest

from bench.rival_problems import cancelling, rival_data
from fastbvs import Bernoulli, BetaBinomial, Model
from fastbvs.model.design import build_design, complete_model
from fastbvs.sampling.rivals.modes import find_modes
from fastbvs.sampling.rivals.search import LinearScreen

PAIRS = [["x0", "x1"], ["x2", "x3"]]


def search(X, y, model, groups=None):
    design, columns = build_design(X, y, groups, None, None, model.intercept)
    return find_modes(design, columns, complete_model(model, design))


def blocks_of(modes, planted):
    """The modes' planted features; the noise that a mode may hold is left out."""
    return sorted({tuple(name for name in mode["features"] if int(name[1:]) < planted) for mode in modes})


@pytest.mark.parametrize("size", [10, BetaBinomial()], ids=str)
@pytest.mark.parametrize(
    ("members", "share", "others"),
    [(2, 0.05, 0), (2, 0.002, 0), (3, 0.005, 0), (2, 0.05, 4), (2, 0.5, 0)],
    ids=["pairs", "pairs with no effect alone", "triples", "beside strong features", "uncorrelated pairs"],
)
def test_both_rivals_are_found(members, share, others, size):
    X, y = rival_data([cancelling(members, share)] * 2, seed=3, noise=1500, others=others)
    names = [f"x{j}" for j in range(2 * members)]
    assert blocks_of(search(X, y, Model(size)), 2 * members) == [
        tuple(names[:members]),
        tuple(names[members:]),
    ]


def test_shifts_between_studies_do_not_hide_rivals():
    X, y = rival_data([cancelling(2, 0.002)] * 2, seed=4, noise=1500)
    groups = np.arange(len(y)) % 5
    X[:, 4:] += 10 * np.random.default_rng(0).normal(size=(5, X.shape[1] - 4))[groups]
    X[:, :4] += 0.01 * groups[:, None]
    assert blocks_of(search(X, y, Model(6), groups), 4) == list(map(tuple, PAIRS))


def test_weights_follow_the_prior_and_a_forbidden_feature_stays_out():
    X, y = rival_data([cancelling(2)] * 3, seed=0, samples=300, noise=20)
    modes = search(X, y, Model(2, weights=[1, 1, 2, 3, 0, 1] + [1] * 20))
    assert [mode["features"] for mode in modes] == PAIRS[::-1]
    assert modes[1]["log_weight"] == pytest.approx(-np.log(6), abs=0.02)


def test_an_ordinary_posterior_has_no_modes(study):
    assert search(study.X, study.y, Model(10), study.groups) == []
    assert search(study.X, np.arange(len(study.y)) % 2, Model(Bernoulli(0.01))) == []


@pytest.mark.parametrize("samples", [100, 700])
def test_the_screen_matches_dense_algebra(samples):
    rng = np.random.default_rng(0)
    X, always = rng.normal(size=(samples, 150)), rng.normal(size=(2, samples))
    X[:, 140] = -X[:, 3] + 0.3 * X[:, 140] + 5 * always[0]
    X[:, 7] = X[:, 8]
    y = X[:, 3] + X[:, 140] - 5 * always[0] > 0
    columns = build_design(X, y, None, None, None, True)[1]
    screen = LinearScreen(columns, always, 1.0 * y, np.arange(150) != 5)
    allowed = np.delete(np.arange(150), 5)
    lists = screen.neighbourhoods(allowed)
    assert (lists[3, 1], lists[139, 1], lists[6, 1]) == (140, 3, 8)
    assert 5 not in lists
    signs = np.sign(
        screen.projected(range(150))[:, np.arange(min(samples, 512)) * samples // min(samples, 512)]
    )
    agreement = np.abs(signs @ signs.T)
    for anchors in (allowed, allowed[::-2]):
        found = np.take_along_axis(agreement[anchors], screen.neighbourhoods(anchors), axis=1)
        np.testing.assert_array_equal(found, -np.sort(-agreement[np.ix_(anchors, allowed)])[:, :8])

    def left(features):
        return (
            y - (M := np.column_stack([np.ones(samples), *always, X[:, features]])) @ np.linalg.lstsq(M, y)[0]
        )

    dense = [1 - left(row) @ left(row) / (left([]) @ left([])) for row in lists[6:9]]
    np.testing.assert_allclose(
        screen.fits(lists[6:9], screen.correlations([frozenset()]))[:, 0], dense, atol=1e-5
    )
    assert screen.groups([frozenset()], 150) == [{3, 140}]
