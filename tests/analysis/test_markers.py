"""Markers, against textbook statistics and in designs that mislead a plain test. No sampler is needed."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fastbvs.analysis import marker_replication, markers
from fastbvs.analysis.association.markers import associations, q_values
from fastbvs.analysis.association.score_test import normal_scores
from fastbvs.analysis.findings import MarkerFindings
from fastbvs.model.design import build_design
from fastbvs.outcomes import Binary, Continuous, Ordered, Survival
from fastbvs.report.words.findings import on_markers

N = 180
STUDY = np.repeat(["a", "b", "c"], N // 3)
Y = np.arange(N) % 2


class Data(SimpleNamespace):
    """All that markers need of a trace."""

    def __init__(self, X, y, groups=None, covariates=None):
        X = pd.DataFrame(X).rename(columns=str)
        groups = pd.DataFrame(groups) if isinstance(groups, dict) else groups
        design, _ = build_design(X, y, groups, covariates, None, True)
        super().__init__(
            design=design, features=design.features, training_values=X.__getitem__, preparation=None
        )


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def scores(values):
    return stats.norm.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))


def test_normal_scores_share_ties_and_leave_a_constant_at_zero(rng):
    values = np.column_stack(
        [rng.normal(size=30), (rng.poisson(2, 30) - 2.0) * rng.choice([-1, 1], 30), np.ones(30)]
    )
    found, tied = normal_scores(values)
    assert found[:, :2] == pytest.approx(stats.zscore(scores(values[:, :2])), abs=1e-5)
    assert not found[:, 2].any() and tied.tolist() == [False, False, True]


def test_the_q_values_are_benjamini_and_hochbergs(rng):
    p = rng.random(50) ** 3
    assert q_values(np.append(p, np.nan))[:-1] == pytest.approx(stats.false_discovery_control(p))


def test_two_classes_get_hedges_g_and_a_measured_value_its_correlation(rng):
    x = np.exp(Y + rng.normal(size=N))
    t = stats.ttest_ind(x[Y == 1], x[Y == 0]).statistic
    g = t * np.sqrt(4 / N) * (1 - 3 / (4 * N - 9))
    assert markers(Data(x, Y))["effect"].item() == pytest.approx(g, rel=1e-4)
    pearson = stats.pearsonr(x, y := rng.normal(size=N) - np.log(x))
    row = markers(Data(x, Continuous(y))).iloc[0]
    expected = [pearson.statistic, *pearson.confidence_interval()]
    assert row[["effect", "lower", "upper"]].tolist() == pytest.approx(expected, rel=1e-4)


def test_survival_gets_the_log_rank_score_and_a_hazard_ratio(rng):
    x = np.arange(2000) % 2
    time, end = rng.exponential(1.3 ** -(2.0 * x)), rng.exponential(1, len(x))
    outcome = Survival(np.minimum(time, end), time < end)
    sides = (stats.CensoredData.right_censored(outcome.time[x == k], ~outcome.event[x == k]) for k in (0, 1))
    row = markers(Data(x, outcome)).iloc[0]
    assert row["score"] == pytest.approx(stats.logrank(*sides).statistic, rel=0.05)
    assert row["lower"] < -np.log(1.3) < row["upper"] < 0
    assert row["hazard_ratio"] == pytest.approx(np.exp(-row["effect"]))


@pytest.mark.parametrize("kind", ["binary", "survival", "ordered"])
def test_the_null_model_solves_its_score_equations(rng, kind):
    covariates, stratum = rng.normal(size=(N, 2)), np.arange(N) // 60
    latent = covariates[:, 0] + stratum + rng.normal(size=N)
    outcome = {
        "binary": Binary((latent > 1).astype(int)),
        "survival": Survival(np.exp(latent).round(1) + 0.1, rng.random(N) < 0.7),
        "ordered": Ordered(np.digitize(latent, [0, 1.5])),
    }[kind]
    fit = outcome.null_fit(stratum, covariates)
    assert np.bincount(stratum, fit.residual) == pytest.approx(0, abs=1e-4)
    assert covariates.T @ fit.residual == pytest.approx(0, abs=0.05)  # the ridge
    assert np.corrcoef(fit.predictor, covariates[:, 0])[0, 1] > 0.95


def test_a_consistent_gene_leads_one_that_a_single_study_makes(rng):
    signals = {"everywhere": -0.8 * Y, "in a": np.where(STUDY == "a", 4.0, 0.3) * Y, "noise": 0.0}
    X = pd.DataFrame(signals) + rng.normal(size=(N, 3)) + 9 * (STUDY == "c")[:, None]
    table = markers(Data(X.assign(flat=1.0, shift=1.0 * (STUDY == "b")), Y, STUDY))
    assert table.index.tolist() == ["everywhere", "in a", "noise", "shift", "flat"]
    assert table["marker"].tolist() == [True, True, False, False, False]
    assert table["lower"].iloc[0] < -0.8 < table["upper"].iloc[0]
    assert table["agreeing"].iloc[0] == table["studies"].iloc[0] == 3
    assert table["heterogeneity"]["in a"] > 0.9
    assert abs(table["score"]["in a"]) < 0.7 * stats.norm.isf(table["p_value"]["in a"] / 2)
    assert table["p_value"][3:].isna().all()


def confounded(rng, X):
    share = np.repeat([0.1, 0.7, 0], N // 3)
    return Data(X + 5 * share[:, None], rng.random(N) < share, STUDY)


def sparse(rng, X):
    return Data(np.exp(3 * X) * (rng.random(X.shape) < 0.03), np.arange(N) % 20 == 0, STUDY)


def covariate(rng, X):
    age = rng.normal(size=N)
    return Data(X + age[:, None], Survival(np.exp(age + rng.normal(size=N)), Y), STUDY, {"age": age})


def second_grouping(rng, X):
    batch = np.arange(N) % 4
    return Data(X + batch[:, None], Ordered((batch + rng.integers(3, size=N)) // 2), {"s": STUDY, "b": batch})


def patients(rng, X, *, groups=lambda patient: {"patient": patient, "study": STUDY}):
    patient = np.arange(N) // 3
    return Data(X[patient] + 0.3 * rng.normal(size=X.shape), Y[patient], groups(patient))


def only_patients(rng, X):
    return patients(rng, X, groups=lambda patient: patient)


def copies(rng, X):
    return patients(rng, X, groups=lambda patient: STUDY)


def small_groups(rng, X):
    share = rng.random(N)[site := np.arange(N) // 3]
    return Data(X + 3 * share[:, None], rng.random(N) < share, site)


@pytest.mark.parametrize(
    "design", [confounded, sparse, covariate, second_grouping, patients, only_patients, copies, small_groups]
)
def test_the_error_rate_holds(rng, design):
    p = markers(design(rng, rng.normal(size=(N, 3000))))["p_value"].dropna()
    for level in (0.05, 0.002):
        assert stats.binomtest((p < level).sum(), len(p), level, "greater").pvalue > 1e-3
    assert p.min() > 0.01 / len(p)
    assert (p < 0.05).mean() > 0.01  # a test that never rejects would hold it too


@pytest.mark.parametrize("groups", [{"patient": np.arange(N) // 2}, {"s": STUDY, "p": np.arange(N) // 2}])
def test_a_patient_with_both_classes_is_their_own_control(rng, groups):
    X = 3 * rng.normal(size=(N, 10))[np.arange(N) // 2] + 0.5 * rng.normal(size=(N, 10))
    X[:, 4] += 0.6 * Y
    assert markers(Data(X, Y, groups), 0.001).query("marker").index.tolist() == ["4"]


def test_a_patient_in_two_studies_counts_in_one(rng):
    X, rows = rng.normal(size=(N, 10)), np.r_[np.arange(N), np.arange(30)]
    twice = Data(X[rows], Y[rows], {"study": np.r_[STUDY, ["c"] * 30], "patient": rows})
    pd.testing.assert_frame_equal(markers(twice), markers(Data(X, Y, STUDY)), atol=1e-5)
    assert "210 samples count as 180" in on_markers(MarkerFindings(twice, None))[-1]


@pytest.fixture
def modular(rng):
    """Two modules of 15 markers in opposite directions, five markers on their own, and noise."""
    X = rng.normal(size=(N, 100))
    X[:, :15] += (2 * Y + 1.5 * rng.normal(size=N))[:, None]
    X[:, 15:30] -= (1.5 * Y + 1.5 * rng.normal(size=N))[:, None]
    X[:, 30:35] += 2 * Y[:, None]
    return X


def test_correlated_markers_form_modules(modular):
    modules = MarkerFindings(Data(modular, Y, STUDY), None).modules
    assert [sorted(map(int, names)) for names in modules["features"]] == [[*range(15)], [*range(15, 30)]]
    assert np.sign(modules["effect"]).tolist() == [1, -1]


def test_replication_chooses_the_markers_without_the_study(modular):
    modular[STUDY == "c"] *= -1
    row, rest = marker_replication(data := Data(modular, Y, STUDY)).loc["c"], STUDY != "c"
    chosen = markers(Data(modular[rest], Y[rest], STUDY[rest])).query("marker")
    own = associations(data).by_study(chosen.index)["effect"][:, "c"]
    assert row["markers"] == len(chosen) > 30
    assert row["same_direction"] == (own * chosen["effect"] > 0).sum() < 5
    assert row["leading_effect"] == pytest.approx((own * np.sign(chosen["effect"]))[:20].mean())
    assert marker_replication(Data(modular, Y)).empty


def test_the_ranking_names_each_gene_once(modular):
    genes = pd.Series({"0": "A", "50": "A", "15": "B", "16": "B /// C"})
    found = MarkerFindings(Data(modular, Y, STUDY), genes)
    assert found.ranking().to_dict() == {"A": found.table["score"]["0"], "B": found.table["score"]["15"]}
