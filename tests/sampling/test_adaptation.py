"""What burn-in learns. None of it changes the posterior, so these tests are about mixing."""

from types import SimpleNamespace

import numpy as np
import pytest

from fastbvs import Adaptive, BetaBinomial, Continuous, Model
from fastbvs.kernels.adaptive.multiple_try import MULTIPLICITY
from fastbvs.model.design import build_design, complete_model
from fastbvs.sampling.engine import advance, build_engine, first_checkpoint
from fastbvs.sampling.methods import few_effects
from fastbvs.studies.simulation import simulate_realistic


def after_burn_in(X, data, model, burn_in=400, draws=0):
    design, columns = build_design(X, data.y, data.groups, None, None, model.intercept)
    engine = build_engine(design, columns, complete_model(model, design), Adaptive(), burn_in)
    return advance(engine, advance(engine, first_checkpoint(engine, 1, 0), burn_in)[0], draws)


def test_surrogate_transitions_are_given_up_where_8_bits_cannot_tell_features_apart(study, monkeypatch):
    centred, model = study.X - study.X.mean(), Model(8, intercept=False)
    assert after_burn_in(centred, study, model)[0]["rough"][0]
    memory, chosen = after_burn_in(centred + 300, study, model, draws=500)
    assert not memory["rough"][0]
    monkeypatch.setattr(few_effects, "LEAST_YIELD", 0)
    _, rough = after_burn_in(centred + 300, study, model, draws=500)
    assert chosen.acceptance.mean() > 2 * rough.acceptance.mean()


def test_strong_features_are_found_before_moves_could_have_tried_them():
    data = simulate_realistic(200, 40_000, true_features=2, effect=2, seed=5)
    memory, _ = after_burn_in(data.X, data, Model(5), burn_in=16)
    chosen = data.X.iloc[:, memory["selected"]]
    for name in data.coefficients.index:  # or another probeset of the same gene
        assert chosen.corrwith(data.X[name]).max() > 0.7


@pytest.fixture(scope="module")
def large_study():
    """Features so strong that their neighbours' weights reach the cap, and large shifts between studies."""
    data = simulate_realistic(1500, 1500, batch_sd=0.5, seed=2)
    return data, *after_burn_in(data.X, data, Model(20), draws=20 * few_effects.EXACT_PERIOD)


def test_surrogate_moves_are_accepted_about_as_often_as_exact_ones(large_study):
    rates = large_study[2].acceptance.reshape(-1, few_effects.EXACT_PERIOD)
    exact, rough = rates[:, 0], rates[:, 1:]
    assert (rough > 0).mean() > 0.8
    assert rough[rough > 0].mean() > 0.93 * exact.mean()


def test_the_fixed_candidates_are_the_features_that_are_selected_most(large_study):
    _, memory, draws = large_study
    assert set(np.argsort(-np.bincount(draws.selected.ravel()))[:10]) <= set(memory["head"])


def test_only_certain_features_get_fewer_visits(large_study):
    data, memory, draws = large_study
    (spared,) = np.nonzero(memory["effort"] < 1)
    assert set(data.coefficients.index) <= set(data.X.columns[spared])
    assert np.bincount(draws.selected.ravel())[spared].min() > 0.9 * len(draws.c)


def test_the_neighbours_of_a_selected_feature_are_offered_often():
    """They are weak stand-ins for it, and add nothing beside it, so no score would bring them up."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(300, 5000))
    X[:, 1:20] += 0.5 * X[:, :1]
    data = SimpleNamespace(y=Continuous(X[:, 0] + rng.normal(size=300)), groups=None)
    offered = after_burn_in(X, data, Model(BetaBinomial()))[0]["traits"][:, MULTIPLICITY]
    assert offered[1:20].min() > 10 * np.median(offered)
