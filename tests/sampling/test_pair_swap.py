"""The swap of two features at once: exact by itself, and a way between rivals that no search has found."""

import numpy as np
import pytest

import fastbvs
from bench.rival_problems import cancelling, rival_data
from fastbvs.kernels.adaptive.many_effects import ManySchedule
from fastbvs.kernels.adaptive.moves.add_delete_swap import Sweep
from fastbvs.kernels.adaptive.moves.trade import Trades
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.sampling.methods import many_effects, tuning
from fastbvs.sampling.run import execute
from tests.sampling import test_geweke as geweke
from tests.sampling.outcomes.test_exactness import Experiment


def set_pairs(monkeypatch, pairs):
    monkeypatch.setattr(many_effects, "ManySchedule", lambda *all: ManySchedule(*all)._replace(pairs=pairs))


@pytest.fixture
def pairs_alone(monkeypatch, few_candidates):
    """An experiment in which nothing else changes γ, and features are offered and visited unevenly."""
    monkeypatch.setattr(many_effects, "Sweep", lambda *fields: Sweep(*fields)._replace(moves=0))
    monkeypatch.setattr(many_effects, "trades_of", lambda *_: Trades(np.zeros(0, "i4"), *np.zeros((3, 0))))
    monkeypatch.setattr(many_effects, "listed_features", lambda *_: np.zeros(0, "i4"))
    monkeypatch.setattr(geweke, "ROUNDS", 1)
    set_pairs(monkeypatch, True)
    experiment = Experiment("background, block", "survival")
    experiment.blank["effort"][:] = 1, 0.3, 0.7, 1, 0.4
    experiment.blank["copies"][:] = 0, 1, 1, 4, 10
    experiment.blank["traits"][1:, MULTIPLICITY] = tuning.RANDOM * np.array([1, 1, 4, 10]) / 16
    return experiment


def test_it_preserves_the_prior(pairs_alone):
    assert pairs_alone.largest_z() < geweke.LIMIT


def test_a_wrong_hastings_ratio_is_caught(pairs_alone):
    pairs_alone.blank["traits"][:, MULTIPLICITY] = 1
    assert pairs_alone.largest_z() > geweke.LIMIT


def holds_the_first_rival(draws, monkeypatch):
    """By symmetry the rivals are equally likely. Each chain starts in one, and is never offered a jump."""
    X, y = rival_data([cancelling(2, 0.2)] * 2, seed=1, samples=400, noise=16)
    monkeypatch.setattr(execute, "find_modes", lambda *_: [{"features": ["x0", "x1"], "log_weight": 0.0}])
    y = fastbvs.Continuous(y + 0.2 * np.tile(np.random.default_rng(2).normal(size=200), 2))
    model = fastbvs.Model(fastbvs.BetaBinomial(max_size=2), 400, background=fastbvs.Background(1, scale=0.01))
    trace = fastbvs.sample(X, y, model=model, draws=draws, chains=2, seed=1, progress=False)
    return (trace.draws("selected") == 0).any(axis=2)


@pytest.mark.filterwarnings("ignore:.*the most allowed")
@pytest.mark.parametrize("pairs", [True, False])
def test_it_crosses_between_rival_pairs(pairs, monkeypatch):
    monkeypatch.setattr(many_effects, "listed_features", lambda *_: np.zeros(0, "i4"))
    set_pairs(monkeypatch, pairs)
    held = holds_the_first_rival(24000 if pairs else 6000, monkeypatch)
    assert (np.diff(held).sum() > 40) == pairs
    assert held.mean() == pytest.approx(0.5 if pairs else 1, abs=0.08)


@pytest.mark.filterwarnings("ignore:.*the most allowed")
def test_a_shortlist_crosses_between_listed_pairs_far_more_often(monkeypatch):
    set_pairs(monkeypatch, False)
    held = holds_the_first_rival(4000, monkeypatch)
    assert np.diff(held).sum() > 100
    assert held.mean() == pytest.approx(0.5, abs=0.1)
