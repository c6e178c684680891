"""Stepwise selection from 30 genes at n = 500, beside a plain search that refits every neighbour."""

from functools import cache

import pytest

from bench.common import sized
from fastbvs.prediction.classical import fit_probit_mixed
from fastbvs.prediction.stepwise import Stepwise, select_stepwise
from fastbvs.studies.simulation import simulate_realistic
from tests.prediction.plain import greedy_search

GENES = sized(30, 12)


@pytest.fixture(scope="module")
def data():
    return simulate_realistic(500, GENES, true_features=10, effect=0.5, seed=1)


@pytest.mark.benchmark(group="stepwise: 30 genes, 500 samples, 3 studies")
@pytest.mark.parametrize(("criterion", "start"), [("bic", "empty"), ("aic", "empty"), ("aic", "full")])
def test_stepwise(benchmark, data, criterion, start):
    arguments, options = (data.X, data.y, data.groups), {"search": Stepwise(criterion, start)}
    result = benchmark.pedantic(select_stepwise, arguments, options, rounds=5, warmup_rounds=1)
    assert len(data.coefficients.index.intersection(result.selected)) > 5


@pytest.mark.benchmark(group="stepwise: 30 genes, 500 samples, 3 studies")
def test_baseline_bic_empty(benchmark, data):
    def search():
        bic = cache(lambda *model: fit_probit_mixed(data.X.iloc[:, list(model)], data.y, data.groups).bic)
        return greedy_search(lambda model: bic(*model), range(GENES))

    changed, values = benchmark.pedantic(search, rounds=1)
    path = select_stepwise(data.X, data.y, data.groups).path
    assert path.feature.tolist()[1:] == data.X.columns[changed].tolist()
    assert path.bic.tolist() == pytest.approx(values, abs=1e-5)
