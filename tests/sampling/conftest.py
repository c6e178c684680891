import pytest

from fastbvs.sampling.methods import tuning
from fastbvs.sampling.run import driver


@pytest.fixture
def few_candidates(monkeypatch):
    """Make `Adaptive` draw its candidates at random on a tiny problem, as it does on a large one."""
    monkeypatch.setattr(tuning, "FIXED", 1)
    monkeypatch.setattr(tuning, "RANDOM", 2)


@pytest.fixture
def on_commit(monkeypatch):
    """Call a function with the store after each of the many commits of a run."""
    monkeypatch.setattr(driver, "BLOCK_SECONDS", 1e-6)
    monkeypatch.setattr(driver, "COMMIT_SECONDS", 0.0)
    usual = driver.Driver._commit

    def install(action):
        monkeypatch.setattr(driver.Driver, "_commit", lambda self: (usual(self), action(self.store)))

    return install
