import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri
from scipy.stats import mannwhitneyu
from sklearn.metrics import roc_auc_score

from fastbvs.outcomes import Binary
from fastbvs.prediction.concordance import ChanceTest, against_chance
from fastbvs.report.words.validation import chance_verdict, untestable
from tests.prediction.judged import validation


def test_one_stratum_is_the_rank_sum_test():
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=60)
    p = (rng.random(60) + 0.2 * y).round(1)
    test = against_chance(p, Binary(np.asarray(y, np.int8)), pd.DataFrame(np.zeros(60)), crossed=False)
    expected = mannwhitneyu(p[y == 1], p[y == 0], use_continuity=False, alternative="greater")
    assert (test.auc, test.p_value) == pytest.approx((roc_auc_score(y, p), expected.pvalue))


def test_knowing_each_studys_prevalence_is_no_better_than_chance():
    rng = np.random.default_rng(1)
    prevalence = np.repeat([0.1, 0.9], 200)
    y, p = (rng.random(400) < prevalence).astype(int), prevalence + rng.normal(0, 0.01, 400)
    result = validation(np.tile(["1", "2"], 200), y, p, study=prevalence)
    assert roc_auc_score(y, p) > 0.85
    assert "no better than chance" in result.sentences()[0]
    assert result.summary()["auc"].between(0.35, 0.65).all()


def test_replicates_of_a_patient_count_once():
    rng = np.random.default_rng(2)
    y, fold = np.tile([0, 1], 10), np.repeat(["1", "2"], 10)
    p = rng.random(20) + 0.3 * y
    once = against_chance(p, Binary(np.asarray(y, np.int8)), pd.DataFrame(fold), crossed=True)
    thrice = validation(*(np.repeat(x, 3) for x in (fold, y, p)), patient=np.repeat(range(20), 3))
    assert vars(thrice.against_chance("average")) == pytest.approx(vars(once))
    mixed = validation(
        np.tile(["1", "2", "3"], 20), np.repeat(y, 3), np.repeat(p, 3), patient=np.repeat(range(20), 3)
    )
    assert "not testable" in mixed.sentences()[0]
    assert "'patient' are on both sides of the folds" in untestable(mixed)


def test_crossed_folds_keep_the_level_of_the_test():
    """On noise the statistic is standard normal only with the doubled variance."""
    rng, fold = np.random.default_rng(3), np.repeat(range(4), 25)
    X = rng.standard_normal((100, 300))
    others = X @ X.T * (fold[:, None] != fold)
    outcomes = rng.integers(2, size=(300, 100))
    z = [
        ndtri(
            against_chance(
                others @ (y - 0.5), Binary(np.asarray(y, np.int8)), pd.DataFrame(fold), True
            ).p_value
        )
        for y in outcomes
    ]
    assert np.std(z) == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize(
    ("p_value", "words"),
    [(1e-9, "better"), (0.03, "not clearly better"), (0.2, "no better"), (np.nan, "not testable")],
)
def test_the_verdict(p_value, words):
    test = ChanceTest(0.6, p_value)
    assert chance_verdict(test).startswith(words) and test.better == (words == "better")
