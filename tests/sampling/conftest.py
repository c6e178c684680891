import pytest

from fastbvs.sampling.methods.adaptive import proposal_tuning


@pytest.fixture
def few_candidates(monkeypatch):
    """Make `Adaptive` draw its candidates at random on a tiny problem, as it does on a large one."""
    monkeypatch.setattr(proposal_tuning, "FIXED", 1)
    monkeypatch.setattr(proposal_tuning, "RANDOM", 2)
