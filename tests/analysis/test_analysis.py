"""Post-processing against plain Python on the same draws."""

from collections import Counter

import numpy as np
import pytest

from fastbvs import Bernoulli, InputError, Model, analysis, cw_rel
from fastbvs.analysis import joint
from fastbvs.trace import reader


@pytest.fixture
def trace(quick, study, tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 20_000)
    noise = 0.01 * np.random.default_rng(0).normal(size=120)
    X = study.X.assign(twin=noise - study.X[study.coefficients.index[0]])
    return quick(X=X, model=Model(Bernoulli(0.005)), draws=500, out=tmp_path / "run.h5")


def subsets_of(trace):
    return [frozenset(trace.features[row[row >= 0]]) for chain in trace.draws("selected") for row in chain]


def test_co_selection(trace):
    table, subsets = analysis.co_selection(trace, 6), subsets_of(trace)
    expected = [[np.mean([{a, b} <= subset for subset in subsets]) for a in table] for b in table]
    np.testing.assert_allclose(table, expected)
    with pytest.raises(InputError, match="no feature 'nonesuch'"):
        analysis.co_selection(trace, ["twin", "nonesuch"])


def test_a_cluster_recovers_the_probability_that_its_members_split(trace, study):
    members, best = {"twin", study.coefficients.index[0]}, analysis.correlated_clusters(trace, 0.99).iloc[0]
    assert set(best["features"]) == members
    assert best["pip"] == np.mean([bool(members & subset) for subset in subsets_of(trace)])
    assert best["best_pip"] < 0.7 < 0.95 < best["pip"]


def test_gene_probabilities(trace):
    genes = {name: name.partition("_")[0] for name in trace.features if name != "twin"}
    table = analysis.gene_probabilities(trace, genes)
    counts = Counter(
        gene for subset in subsets_of(trace) for gene in {genes.get(name, name) for name in subset}
    )
    assert table["pip"][table["pip"] > 0].to_dict() == {gene: count / 1000 for gene, count in counts.items()}
    with pytest.raises(InputError, match="names none"):
        analysis.gene_probabilities(trace, {"1007_s_at": "DDR1"})


@pytest.mark.parametrize("tracked", [12, 2**17])
def test_top_models(trace, tracked, monkeypatch):
    monkeypatch.setattr(joint, "TRACKED", tracked)
    counts, table = Counter(subsets_of(trace)), analysis.top_models(trace, 2)
    assert len(counts) > 12
    assert dict(zip(map(frozenset, table["features"]), table["count"], strict=True)) == dict(
        counts.most_common(2)
    )


def test_stability(quick):
    traces = [quick(seed=seed) for seed in range(3)]
    result = analysis.stability(traces, top=8)
    assert result.cw_rel == cw_rel([trace.summary().index[:8] for trace in traces], 150)
    assert (result.kept.iloc[0], result.kept.sum()) == (3, 24)
    assert len(analysis.stability(traces[:1], top=8).subsets) == 2
