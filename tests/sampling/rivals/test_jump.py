"""The jump between rivals, as the only move of γ, against enumeration and in Geweke's test."""

import numpy as np
import pytest

from fastbvs.kernels.adaptive.moves.add_delete_swap import Sweep
from fastbvs.sampling.chain.kernel_inputs import read_only
from fastbvs.sampling.methods import buffers, few_effects, many_effects
from fastbvs.sampling.rivals import jumps
from fastbvs.sampling.run import execute
from tests.oracles import sampled_means
from tests.sampling import test_geweke as geweke
from tests.sampling.test_enumeration import CASES, WITH_BACKGROUND, exact

# Their differences reach every subset of five features, by blocks of equal and of unequal sizes.
MODES = [
    {"features": [f"x{j}" for j in members], "log_weight": 0.0}
    for members in ([0, 1], [0], [], [1, 2], [2, 3, 4], [4], [3, 4])
]


@pytest.fixture(autouse=True)
def jumps_alone(monkeypatch, few_candidates):
    """No sweeps, which would wash a fault out, and many jumps in every iteration."""
    schedule, new_jumps = few_effects._schedule, jumps.new_jumps
    monkeypatch.setattr(few_effects, "_schedule", lambda *rest: schedule(*rest)._replace(moves=0, period=1))
    monkeypatch.setattr(many_effects, "Sweep", lambda *fields: Sweep(*fields)._replace(moves=0))
    monkeypatch.setattr(jumps, "new_jumps", lambda *rest: new_jumps(*rest)._replace(tries=60))
    monkeypatch.setattr(jumps, "PERIOD", 1)
    monkeypatch.setattr(execute, "find_modes", lambda *_: MODES)
    monkeypatch.setattr(geweke, "ITERATIONS", 1)
    monkeypatch.setattr(geweke, "CHAINS", 300)


def largest_z(case):
    data, model = (CASES | WITH_BACKGROUND)[case]
    means = sampled_means(data.sample(model=model, chains=1, draws=1000, burn_in=16))
    return max(np.max(np.abs(mean - exact(case)[name]) / (se + 0.001)) for name, (mean, se) in means.items())


def plant(monkeypatch, fault):
    honest = jumps.jump
    monkeypatch.setattr(
        jumps, "jump", lambda problem, state, own, *rest: honest(*fault(problem, state, own), *rest)
    )


def misjudged_fillers(problem, state, own):
    return problem, state, own._replace(filler_chance=own.filler_chance * [1, 1, 4, 4, 4])


def misjudged_sizes(problem, state, own):
    prior = problem.prior._replace(size=problem.prior.size + 0.5 * np.arange(problem.prior.size.size))
    return read_only(problem._replace(prior=prior)), state, own


@pytest.mark.parametrize("case", ["weights", "collinear", "ridge, variable", "background, fixed size"])
def test_jumps_match_enumeration(case):
    assert largest_z(case) < 4


@pytest.mark.parametrize("case", ["general", "background, wide"])
def test_jumps_preserve_the_prior(case, monkeypatch):
    monkeypatch.setattr(buffers, "MOST_SHARED", 5)
    assert geweke.Experiment(case, "adaptive", MODES).largest_z() < geweke.LIMIT


def test_a_wrong_hastings_ratio_is_caught(monkeypatch):
    plant(monkeypatch, misjudged_fillers)
    assert largest_z("weights") > 4


def test_a_wrong_target_is_caught(monkeypatch):
    plant(monkeypatch, misjudged_sizes)
    assert geweke.Experiment("general", "adaptive", MODES).largest_z() > geweke.LIMIT


def test_a_jump_that_ignores_the_background_is_caught(monkeypatch):
    plant(monkeypatch, lambda problem, state, own: (problem, state, own._replace(offset=0 * own.offset)))
    assert largest_z("background, fixed size") > 4


@pytest.fixture
def large_shifts(monkeypatch):
    """The groups have no slots, and their effects move with each jump. Any shift is exact."""
    effects = np.outer([1, 1, -1, -1, 0, -1, 0], [0, 1.2, -0.6])  # the intercept, and two groups
    monkeypatch.setattr(buffers, "MOST_SHARED", 0)
    monkeypatch.setattr(jumps, "effects_of_modes", lambda *_: effects)


def test_jumps_that_shift_the_levels_match_enumeration(large_shifts):
    assert largest_z("half-t") < 4


def test_a_shift_that_misjudges_its_prior_is_caught(large_shifts, monkeypatch):
    def narrow(problem, state, own):
        return problem, state, own._replace(point=own.point._replace(variance=own.point.variance / 20))

    plant(monkeypatch, narrow)
    assert largest_z("half-t") > 4
