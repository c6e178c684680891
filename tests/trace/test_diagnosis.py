import numpy as np
import pytest

from fastbvs import Adaptive, Baragatti, Model
from fastbvs.trace import diagnosis


def test_errors_of_runs_that_stopped_by_themselves_match_the_spread_over_seeds(quick):
    settings = {"sampler": Adaptive(precision=0.02), "draws": None, "burn_in": 200, "workers": 1}
    tables = [quick(seed=seed, **settings).diagnostics().features for seed in range(20)]
    pips, errors = (np.array([table[name] for table in tables]) for name in ("pip", "mcse"))
    uncertain = np.argsort(np.abs(pips.mean(axis=0) - 0.5))[:20]
    ratios = pips.std(axis=0, ddof=1)[uncertain] / errors.mean(axis=0)[uncertain]
    assert 0.8 < np.sqrt(np.mean(ratios**2)) < 1.2


@pytest.mark.parametrize("chains", [1, 4])
def test_a_stuck_run_does_not_look_precise(quick, chains):
    diagnostics = quick(
        sampler=Baragatti(12, 1), model=Model(12), chains=chains, draws=300, burn_in=3000
    ).diagnostics()
    assert max(diagnostics.acceptance) == 0
    assert diagnostics.features["mcse"].min() > 0.1
    assert diagnostics.status == "not converged"
    assert "Do not rely on this gene list" in diagnostics.verdict


def test_a_short_run_is_told_how_long_to_be(quick):
    settings = {"sampler": Adaptive(precision=0.004), "chains": 4, "burn_in": 200}
    diagnostics = quick(draws=1000, **settings).diagnostics()
    assert diagnostics.status == "imprecise"
    advice = int(diagnostics.verdict.rpartition("--draws ")[2].rstrip("`."))
    assert quick(draws=advice, **settings).diagnostics().largest_error < 1.25 * 0.004


@pytest.mark.parametrize("draws", [1, 2, 3, 19])
def test_a_handful_of_draws_gives_a_verdict(quick, draws):
    assert f"only {draws} draws" in quick(draws=draws).diagnostics().verdict


def test_passes_over_the_features_do_not_change_the_result(quick, monkeypatch):
    whole = quick().summary()
    monkeypatch.setattr(diagnosis, "FEATURES_A_PASS", 7)
    np.testing.assert_allclose(quick().summary(), whole, rtol=1e-6)  # the estimators are in float32


def test_the_rhat_of_a_run_matches_arviz(quick, monkeypatch):
    arviz, trace = pytest.importorskip("arviz"), quick(draws=300, chains=3)
    monkeypatch.setattr(diagnosis, "ROWS", 70)
    best, rhat = trace.summary().index[0], trace.diagnostics().rhat
    is_best = trace.draws("selected") == trace.features.get_loc(best)
    series = {
        "log likelihood": trace.draws("total_log_likelihood"),
        f"coefficient of {best}": (trace.draws("beta") * is_best).sum(axis=2),
        f"effect of {trace.design.levels[1]}": trace.draws("random_effects")[..., 1],
    }
    for name, draws in series.items():
        assert rhat[name] == pytest.approx(arviz.rhat(draws))


@pytest.mark.parametrize(
    ("variable", "name"), [("beta", "coefficient of"), ("random_effects", "an effect of")]
)
def test_chains_that_differ_only_in_a_coefficient_have_not_converged(quick, variable, name):
    trace = quick(draws=1500, burn_in=200, sampler=Adaptive(precision=0.05))
    assert trace.diagnostics().converged
    for block in trace._source.blocks[0]:
        block[variable] *= 4
    diagnostics = trace.subset().diagnostics()
    assert diagnostics.status == "not converged"
    assert f" for {name}" in diagnostics.verdict


def test_thinning_for_the_ranks_keeps_every_chain_alike(quick, monkeypatch):
    monkeypatch.setattr(diagnosis, "RANKED_VALUES", 100)
    monkeypatch.setattr(diagnosis, "LEAST_RANKED", 10)
    trace = quick(draws=150)
    thinned = trace.subset(thin=3).diagnostics().parameters["rhat"]
    np.testing.assert_allclose(trace.diagnostics().parameters["rhat"], thinned)
