import logging
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.prediction.classical import fit_probit_mixed
from fastbvs.prediction.classical.training_data import TrainingData
from fastbvs.prediction.stepwise import Stepwise, select_stepwise
from tests.prediction.plain import greedy_search

pytestmark = pytest.mark.filterwarnings("error")


def genes(seed, n=200):
    """Five columns, of which a and c matter."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    group = np.arange(n) % 4
    return X, X.a - X.c + np.linspace(-1, 1, 4)[group] + rng.normal(size=n) > 0, group


def test_it_finds_the_model_that_exhaustive_search_finds():
    X, y, group = genes(1)
    subsets = [list(subset) for size in range(6) for subset in combinations(X.columns, size)]
    fits = [fit_probit_mixed(X[subset], y, group) for subset in subsets]
    for criterion in ("aic", "bic"):
        best = min(fits, key=lambda fit, criterion=criterion: getattr(fit, criterion))
        for start in ("empty", "full"):
            result = select_stepwise(X, y, group, search=Stepwise(criterion, start))
            assert result.selected == best.features and not result.penalized
            assert result.path[criterion].iloc[-1] == pytest.approx(getattr(best, criterion), abs=1e-6)
            pd.testing.assert_frame_equal(result.fit.table(), best.table())


@pytest.mark.filterwarnings("ignore:The data show")
@pytest.mark.parametrize("seed", range(9))
def test_the_race_takes_the_steps_of_a_search_that_fits_every_neighbour(seed):
    """Outliers and skew are what could mislead the early exits; the smaller samples tend to separate."""
    rng = np.random.default_rng(seed)
    n = rng.choice([40, 150])
    X = [rng.normal(size=(n, 5)), rng.standard_cauchy((n, 5)), rng.lognormal(0, 2, (n, 5))][seed % 3]
    study, site = np.arange(n) % 4, np.arange(n) % 5
    y = (X - np.median(X, axis=0))[:, :3] @ [1, -1, 0.3] + rng.normal(size=4)[study] + rng.normal(size=n) > 0
    groups = [None, study, pd.DataFrame({"study": study, "site": site})][seed // 3]
    result = select_stepwise(X, y, groups, search=Stepwise("aic", "full" if seed % 2 else "empty"))
    problem = TrainingData(X, y, groups, None, 25)

    @cache
    def aic(*model):
        ascent = problem.maximize(model, result.penalized)
        return -2 * ascent.value + 2 * len(ascent.theta)

    changed, values = greedy_search(lambda model: aic(*model), range(5), range(5) if seed % 2 else ())
    assert result.path.feature.tolist()[1:] == [f"x{j}" for j in changed]
    np.testing.assert_allclose(result.path.aic, values, atol=1e-5)


def test_an_outlier_does_not_hide_the_best_feature():
    X, y, _ = genes(2)
    X.loc[y.idxmax(), "a"] = 1e4
    assert select_stepwise(X, y).selected == ["a", "c"]


def test_a_stand_in_is_dropped_once_the_true_features_are_in():
    X, y, group = genes(3, n=2000)
    X = X.assign(proxy=X.a - X.c + 0.8 * X.e).drop(columns="e")
    result = select_stepwise(X, y, group, points=5)
    steps = list(zip(result.path.action, result.path.feature, strict=True))
    assert (steps[1], steps[-1], result.selected) == (("add", "proxy"), ("drop", "proxy"), ["a", "c"])


def test_columns_that_are_always_in_stay_and_do_not_count_as_selected():
    X, y, group = genes(4)
    result = select_stepwise(X, y, group, always=["e"], search=Stepwise(start="full"))
    assert (result.selected, result.fit.features) == (["a", "c"], ["a", "c", "e"])
    assert "no valid p-values" in str(result)
    assert "p_value" not in str(result)
    from_array = select_stepwise(X.to_numpy(), y, group, always=[4])
    np.testing.assert_allclose(from_array.fit.predict_proba(X.to_numpy()), result.fit.predict_proba(X))
    assert len(select_stepwise(X, y, group, always="e", search=Stepwise(max_features=1)).selected) == 1
    assert select_stepwise(X, y, group, always=X.columns).selected == []


@pytest.mark.parametrize("start", ["empty", "full"])
def test_copies_and_constants_change_nothing(start, caplog):
    X, y, group = genes(5)
    cluttered = X.assign(copy=X.a, scaled=3 - 2 * X.c, flat=0.1, total=X.b + X.d)
    with caplog.at_level(logging.INFO, "fastbvs"):
        result = select_stepwise(cluttered, y, group, search=Stepwise(start=start))
    assert result.selected == ["a", "c"] and "Passing over 'flat'" in caplog.text


def test_under_separation_every_model_bears_the_same_penalty():
    X, _, group = genes(6, n=80)
    y = X.a > X.c
    with pytest.warns(FastbvsWarning, match="complete separation"):
        result = select_stepwise(X, y, group)
    assert result.penalized and result.selected == ["a", "c"] and result.path.bic.is_monotonic_decreasing

    fit = result.fit
    penalty = np.sum((fit.coefficients * X.std(ddof=0) / 2.5) ** 2) + (fit.group_sd / 10) ** 2
    assert result.path.bic.iloc[-1] == pytest.approx(fit.bic + penalty, abs=1e-5)
    # The first model is not separated, yet it is penalised like the rest.
    assert result.path.bic[1] > fit_probit_mixed(X[[result.path.feature[1]]], y, group).bic + 0.01


def test_more_candidates_than_samples():
    X = np.random.default_rng(7).normal(size=(40, 60))
    with pytest.warns(FastbvsWarning, match="separation"):
        assert select_stepwise(X, X[:, 55] > 0).selected == ["x55"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Stepwise("dic"), "criterion is 'dic'"),
        (lambda: Stepwise(start="middle"), "start is 'middle'"),
        (lambda: Stepwise(max_features=-1), "max_features is -1"),
        (lambda: Stepwise(start="full", max_features=3), "starts full"),
        (lambda: select_stepwise(*genes(8), always=["age"]), "always names 'age'"),
        (lambda: select_stepwise(np.ones((4, 1)), [0, 1, 0, 1], always=[0]), "constant in 'x0'"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
