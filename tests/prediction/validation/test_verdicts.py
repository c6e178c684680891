"""What a `Validation` says of predictions that are made up, so that no sampler runs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

from fastbvs.data.samples.repeats import Repeats
from fastbvs.outcomes import Binary, Continuous, Forecast, Ordered, Survival
from fastbvs.prediction.concordance import Ranking
from fastbvs.report.predictors import held_out_section
from fastbvs.report.words.validation import in_full, untestable
from tests.prediction.judged import validation


def test_one_mixed_patient_costs_the_test_no_other_patient():
    patient = np.arange(60) // 2
    y, fold = patient % 2, (patient // 6).astype(str)
    p = 0.1 + 0.7 * y + 0.1 * np.random.default_rng(0).random(60)
    pure, mixed = (validation(fold, labels, p, patient=patient) for labels in (y, np.r_[1, y[1:]]))
    assert pure.against_chance("average").better and mixed.against_chance("average").better
    assert not mixed.left_out.any()


def test_the_test_says_which_samples_it_left_out():
    study, y = np.repeat(["a", "b", "cases"], 20), np.r_[np.arange(40) % 2, [1] * 20]
    result = validation(study, y, 0.2 + 0.6 * y, study=study)
    assert result.left_out.tolist() == (study == "cases").tolist()
    assert "leaves out 20 of the 60 samples: those of 'cases'" in " ".join(result.remarks())
    assert "AUC is 1.00 in each of 2 groups" in result.remarks()[0]
    assert not untestable(result)
    assert "cannot be told from the groups" in untestable(validation(y.astype(str), y, y / 2, study=y))


def test_copies_in_two_folds_count_once():
    rng = np.random.default_rng(1)
    y = np.arange(40) % 2
    p = ndtr(y + rng.standard_normal(40))
    once, twice = validation("a", y, p), validation(np.repeat(["a", "b"], 40), np.tile(y, 2), np.tile(p, 2))
    pairs = pd.DataFrame({"sample": range(40), "copy": range(40, 80), "correlation": 0.99})
    known = replace(twice, repeats=Repeats(pairs, np.tile(np.arange(40), 2)))
    assert vars(known.against_chance("average")) == pytest.approx(vars(once.against_chance("average")))
    assert twice.against_chance("average").p_value < once.against_chance("average").p_value / 10
    assert known.sample_checks().query("finding == 'repeated'").loc[43, "same_as"] == 3


def outcome_of(kind, latent, rng):
    end = np.exp(rng.normal(0.5, 1, len(latent)))
    return {
        "binary": lambda: Binary((latent > 0.3).astype(np.int8)),
        "survival": lambda: Survival(np.minimum(np.exp(latent), end), np.exp(latent) < end),
        "continuous": lambda: Continuous(latent),
        "ordered": lambda: Ordered(np.digitize(latent, [0, 1])),
    }[kind]()


@pytest.mark.parametrize("kind", ["binary", "survival", "continuous", "ordered"])
def test_the_test_keeps_its_level_and_the_interval_covers(kind):
    rng, strata = np.random.default_rng(2), np.arange(60) % 2
    score = rng.standard_normal(12000)
    everyone = outcome_of(kind, score + rng.standard_normal(len(score)), rng)
    true = Ranking(score, everyone, np.arange(len(score)) % 60).concordance
    z, covered = [], []
    for rows in np.arange(len(score)).reshape(-1, 60):
        z.append(ndtri(Ranking(rng.random(60), everyone.take(rows), strata).test().p_value))
        test = Ranking(score[rows], everyone.take(rows), strata).test()
        covered.append(test.lower < true < test.upper)
    assert (np.mean(z), np.std(z)) == pytest.approx((0, 1), abs=0.2)
    assert np.mean(covered) > 0.91


def test_a_perfect_ranking_of_few_samples_has_a_wide_interval():
    y = np.arange(10) % 2
    test = Ranking(y.astype(float), Binary(y), np.zeros(10)).test()
    assert 0.5 < test.lower < 0.8 and test.auc == test.upper == 1


def test_contradicted_samples_are_listed_and_never_named_in_words():
    y, study = np.arange(120) % 2, np.repeat(["a", "b", "c"], 40)
    p = np.where(y, 0.995, 0.005)
    p[[3, 50]] = 1 - p[[3, 50]]
    p[80:] = 0.001 + 0.001 * y[80:]  # a study that the model fails, though its labels are right
    result = validation(study, y, p, study=study)
    assert sorted(result.sample_checks().index) == [3, 50]
    assert "outcome of 2 samples is strongly contradicted" in result.remarks()[-1]
    assert validation(study, y, np.where(np.arange(120) % 40 < 2, 1 - y, 0.5)).sample_checks().empty


def test_a_sample_among_the_other_class_is_contradicted_however_soft_the_probabilities():
    rng, y = np.random.default_rng(5), np.arange(300) % 2
    noise = rng.standard_normal(300)
    apart = (2 * np.r_[1 - y[:2], y[2:]] - 1) * 0.5 + 0.1 * noise
    assert sorted(validation("a", y, ndtr(apart)).sample_checks().index) == [0, 1]
    assert validation("a", y, ndtr(0.5 * (y - 0.5 + noise))).sample_checks().empty


def test_a_sample_that_is_called_rightly_is_not_contradicted():
    alleles = np.repeat([0, 1, 2], [240, 30, 30])
    score = np.array([-9, -2.5, 2.5])[alleles] + 0.1 * np.random.default_rng(0).standard_normal(300)
    assert validation("a", (alleles == 2).astype(int), ndtr(score)).sample_checks().empty


def test_what_the_features_add_to_the_covariates():
    rng = np.random.default_rng(3)
    age, gene = rng.standard_normal((2, 400))
    result = validation("1", (age + gene + rng.normal(0, 0.5, 400) > 0).astype(int), ndtr(age + gene))
    for covariates, adds, words in ((age, True, "a clear gain"), (age + gene, False, "little or nothing")):
        result = replace(
            result, forecasts=result.forecasts | {"covariates": Forecast.of_probabilities(ndtr(covariates))}
        )
        assert result.adds_to_covariates is adds
        assert any(words in line for line in result.remarks())


@pytest.mark.parametrize(
    ("kind", "heading", "picture"),
    [
        ("survival", "Hazard ratio", "Survival in <b>"),
        ("continuous", "Coverage", "Observed against predicted"),
        ("ordered", "Far errors", "Score by level"),
    ],
)
def test_each_outcome_is_reported_in_its_own_terms(kind, heading, picture):
    rng, study = np.random.default_rng(4), np.repeat(["$a", "<b>"], 50)
    score = rng.standard_normal(100)
    outcome = outcome_of(kind, score + rng.standard_normal(100), rng)
    result = replace(
        validation(study, score > 0, ndtr(score), study=study),
        outcome=outcome,
        forecasts={"average": Forecast(score, np.ones(100), np.array([0.0, 1.0][: 2 * (kind == "ordered")]))},
        replication=pd.DataFrame({"markers": [12, 30], "replicated": [7, 9]}, ["$a", "<b>"]),
    )
    assert result.summary().loc[("average", "<b>"), "concordance"] == pytest.approx(
        outcome.take(slice(50, None)).concordance(score[50:])
    )
    assert "has a concordance of" in in_full(result)
    section = held_out_section(result)
    table = section["tables"]["model average"]
    assert heading in table["headings"] and "AUC" not in table["headings"]
    assert table["rows"]["<b>"][-1] == ("9", "of 30")
    assert picture in [each.title for each in section["pictures"]]
