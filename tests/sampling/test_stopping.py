"""A run that stops at the first good estimate of its error could state one that is too low."""

from types import SimpleNamespace

import numpy as np
import pytest

from fastbvs import Adaptive
from fastbvs.sampling.run import driver
from fastbvs.trace.diagnosis import error_of_the_undecided
from fastbvs.trace.source import ChainSlice

CHAINS = 4


def flipping_run(rate, rng):
    """One feature that enters or leaves with this probability in each draw: the worst case, since its own
    error alone stops the run."""
    flips = rng.random((CHAINS, round(2000 / rate))) < rate
    selected = (flips.cumsum(axis=1) + rng.integers(2, size=(CHAINS, 1))) % 2 - 1
    return SimpleNamespace(
        header=SimpleNamespace(
            draws=None, sampler=Adaptive(), chains=CHAINS, model=SimpleNamespace(capacity=1)
        ),
        design=SimpleNamespace(features=["x0"]),
        read=lambda _, chain, draws: iter([selected[chain, : len(draws), None]]),
    )


def stated_over_true(rate, runs=60):
    """The root mean square of that ratio of errors, at the lengths where runs stop."""
    rng, ratios = np.random.default_rng(0), []
    for _ in range(runs):
        run, draws = flipping_run(rate, rng), 500
        while more := driver.next_target(run, draws):
            draws = more
        stated = error_of_the_undecided([ChainSlice(run, chain, range(draws)) for chain in range(CHAINS)])
        ratios.append(stated / np.sqrt((1 - rate) / rate / (4 * CHAINS * draws)))
    return np.sqrt(np.mean(np.square(ratios)))


@pytest.fixture(autouse=True)
def no_faults(monkeypatch):
    monkeypatch.setattr(driver, "diagnose", lambda _: SimpleNamespace(is_precise=True))


@pytest.mark.parametrize("rate", [0.3, 0.03])
def test_errors_at_the_stop_match_the_theory_of_a_two_state_chain(rate):
    assert stated_over_true(rate) == pytest.approx(1, abs=0.05)
