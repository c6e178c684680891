import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtri

from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.prediction.classical import fit_probit_mixed
from tests.prediction.plain import dense_laplace, integrated_log_likelihood

pytestmark = pytest.mark.filterwarnings("error")


def clustered(seed, n=120, groups=8):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal([8, -1], [2, 0.5], (n, 2)), columns=["a", "b"])
    group = np.arange(n) % groups
    latent = 0.4 * (X.a - 8) - X.b - 1 + rng.normal(size=groups)[group] + rng.normal(size=n)
    return X, (latent > 0).to_numpy(dtype=int), group


def assert_is_the_maximum(fit, log_likelihood):
    """By differences of an independent log likelihood: its value, no slope, and its curvature."""
    theta = np.concatenate([fit.coefficients, fit.group_sds])
    steps = 2e-4 * np.eye(len(theta))

    def slope(x):
        return np.array([log_likelihood(x + h) - log_likelihood(x - h) for h in steps]) / 4e-4

    covariance = np.linalg.inv([(slope(theta - h) - slope(theta + h)) / 4e-4 for h in steps])
    assert fit.converged and fit.separation is None
    assert fit.log_likelihood == pytest.approx(log_likelihood(theta), abs=1e-7)
    np.testing.assert_allclose(covariance @ slope(theta), 0, atol=1e-4)
    np.testing.assert_allclose(fit.standard_errors, np.sqrt(np.diag(covariance))[:3], rtol=1e-3)


def test_one_grouping_maximises_the_integrated_likelihood():
    X, y, group = clustered(1)
    fit = fit_probit_mixed(X, y, group)
    assert_is_the_maximum(
        fit, lambda t: integrated_log_likelihood(t[0] + X.to_numpy() @ t[1:3], t[3], y, group)
    )
    assert isinstance(fit.group_sd, float) and fit.group_sd == fit.group_sds["group"] > 0.3
    assert fit.aic == pytest.approx(-2 * fit.log_likelihood + 8)
    assert fit.bic == pytest.approx(-2 * fit.log_likelihood + 4 * np.log(120))
    np.testing.assert_allclose(fit.p_values, stats.chi2.sf((fit.coefficients / fit.standard_errors) ** 2, 1))


@pytest.mark.parametrize("nested", [False, True])
def test_several_groupings_maximise_the_laplace_likelihood(nested):
    X, _, study = clustered(2, n=240, groups=5)
    rng = np.random.default_rng(2)
    site = np.arange(240) % (20 if nested else 7)
    latent = 0.4 * (X.a - 8) + np.linspace(-2, 2, 5)[study] + rng.normal(size=20)[site] + rng.normal(size=240)
    y = (latent > 0).to_numpy(dtype=int)
    fit = fit_probit_mixed(X, y, pd.DataFrame({"study": study, "site": site}))

    def twin(t):
        return dense_laplace(t[0] + X.to_numpy() @ t[1:3], t[3:], y, [study, site])

    assert_is_the_maximum(fit, lambda t: twin(t)[0])
    effects = twin(np.concatenate([fit.coefficients, fit.group_sds]))[1]
    np.testing.assert_allclose(pd.concat(fit.group_effects), effects, atol=1e-6)
    assert fit.group_sd == pytest.approx(np.hypot(fit.group_sds["study"], fit.group_sds["site"]))


def test_a_plain_probit_on_a_two_by_two_table_has_the_closed_form():
    fit = fit_probit_mixed(np.repeat([0, 1], 10), [1] * 2 + [0] * 8 + [1] * 7 + [0] * 3)
    assert fit.coefficients.to_dict() == pytest.approx(
        {"intercept": ndtri(0.2), "x0": ndtri(0.7) - ndtri(0.2)}, abs=1e-5
    )
    assert fit.standard_errors["intercept"] == pytest.approx(
        np.sqrt(0.016) / stats.norm.pdf(ndtri(0.2)), 1e-4
    )
    assert fit.group_sd == 0 and fit.group_effects == {}


def test_no_features_leave_the_intercept():
    fit = fit_probit_mixed(np.empty((4, 0)), [0, 1, 1, 1])
    assert fit.predict_proba(np.empty((2, 0))) == pytest.approx([0.75, 0.75])


def test_identical_groups_have_a_variance_of_exactly_zero():
    X, y, _ = clustered(3, n=40)
    X, y, copy = pd.concat([X] * 3), np.tile(y, 3), np.repeat([0, 1, 2], 40)
    plain, mixed = fit_probit_mixed(X, y), fit_probit_mixed(X, y, copy)
    assert mixed.group_sd == 0 and (mixed.group_effects["group"] == 0).all() and mixed.converged
    pd.testing.assert_frame_equal(mixed.table(), plain.table(), rtol=1e-3)

    two = fit_probit_mixed(X, y, pd.DataFrame({"copy": copy, "sample": np.arange(120) % 8}))
    one = fit_probit_mixed(X, y, np.arange(120) % 8, points=1)
    assert two.group_sds.tolist() == [0, pytest.approx(one.group_sd, abs=1e-4)]


def test_a_single_group_warns_and_has_no_variance():
    X, y, _ = clustered(4)
    with pytest.warns(FastbvsWarning, match="one group only"):
        assert fit_probit_mixed(X, y, ["A"] * 120).group_sd == 0


def test_units_and_near_collinearity_do_not_matter():
    X, y, group = clustered(5)
    fit = fit_probit_mixed(X, y, group)
    other = fit_probit_mixed(np.column_stack([1e6 * X.a + 1e9, X.a + 1e-3 * X.b]), y, group)
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(other.table().iloc[2], fit.table().loc["b"] * [1e3, 1e3, 1], rtol=1e-3)


def test_the_positive_class_sorts_last_unless_it_is_named():
    X, y, group = clustered(6)
    labels = pd.Series(np.where(y, "yes", "no"), dtype="category")
    fit, flipped = fit_probit_mixed(X, labels, group), fit_probit_mixed(X, labels, group, positive="no")
    assert (fit.classes, flipped.classes) == (("no", "yes"), ("yes", "no"))
    np.testing.assert_allclose(fit.coefficients, fit_probit_mixed(X, 2 * y - 1, group).coefficients)
    np.testing.assert_allclose(flipped.coefficients, -fit.coefficients, atol=1e-5)


@pytest.mark.parametrize(
    ("x", "kind"),
    [([-3, -2, -1, 0.5, 1, 2, 3, 9], "complete"), ([-3, -2, -1, 0, 0, 1, 2, 3], "quasi-complete")],
)
def test_separation_is_said_and_fitted_under_the_stated_penalty(x, kind):
    x, y = np.array(x), np.repeat([0, 1], 4)
    with pytest.warns(FastbvsWarning, match=rf"show {kind} separation.*N\(0, 2.5²\)"):
        fit = fit_probit_mixed(x, y)

    def log_likelihood(beta):
        return log_ndtr((2 * y - 1) * (beta[0] + beta[1] * x)).sum()

    best = optimize.minimize(lambda beta: (beta[1] * x.std() / 2.5) ** 2 / 2 - log_likelihood(beta), [0, 0])
    np.testing.assert_allclose(fit.coefficients, best.x, atol=1e-3)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.coefficients.to_numpy()))
    assert fit.separation == kind and f"{kind} separation" in str(fit)


def test_the_slightest_overlap_is_not_separation():
    assert fit_probit_mixed([-3, -2, -1, 0.001, 0, 1, 2, 3], np.repeat([0, 1], 4)).separation is None


def test_separation_within_groups_is_found():
    x, group = np.tile(np.arange(12.0), 3), np.repeat([0, 1, 2], 12)
    y = x > np.array([2, 5, 9])[group]
    with pytest.warns(FastbvsWarning, match="within-group separation"):
        fit = fit_probit_mixed(x, y, group)
    assert fit.converged and np.isfinite(fit.table()).all(axis=None)
    assert np.array_equal(fit.predict_proba(x, group) > 0.5, y)


def test_a_group_of_one_class_is_not_separation():
    X, y, group = clustered(7)
    fit = fit_probit_mixed(X, np.where(group == 2, 0, y), group)
    assert fit.separation is None and fit.converged
    assert -3 * fit.group_sd < fit.group_effects["group"]["2"] < -1


def test_too_few_points_are_reported():
    X, y, group = clustered(8, n=600, groups=60)
    with pytest.warns(FastbvsWarning, match="raise `points=`"):
        fit_probit_mixed(X, np.where(group < 50, group % 2, y), group, points=3)


X, Y, GROUP = clustered(9, n=30)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": X.assign(c=0.1)}, "constant in 'c'"),
        ({"X": X.assign(c=X.b**2, d=X.a - 2 * X.b + 1)}, "'d' is collinear with 'a', 'b';"),
        (
            {"X": X.assign(b=X.b.where(X.index != 4))},
            "missing or infinite values in 'b', first at sample '4'",
        ),
        ({"X": X.assign(b=X.b.where(X.index != 4).astype("Float64"))}, "missing or infinite values in 'b'"),
        ({"X": X.assign(intercept=X.a**2)}, "called 'intercept'"),
        ({"X": X.assign(sex="f")}, "not numeric in 'sex'"),
        ({"X": X[["a", "a"]]}, "several columns called 'a'"),
        ({"X": np.eye(30)}, "30 features for 30 samples"),
        ({"X": np.zeros((30, 2, 2))}, "3 dimensions"),
        ({"X": X[:0], "y": [], "groups": None}, "two classes, but has 0"),
        ({"y": Y[1:]}, "29 labels for 30 samples"),
        ({"y": np.ones(30)}, "two classes, but has 1"),
        ({"y": np.arange(30) % 3}, "two classes, but has 3"),
        ({"y": [None, *Y[1:]]}, "y is missing for the samples '0'"),
        ({"X": X.rename(index=str), "y": pd.Series(Y).rename(index=str)[::-1]}, "another order"),
        ({"positive": "1"}, "positive is '1'.*give 0 or 1"),
        ({"groups": [np.nan, *GROUP[1:]]}, "'group' is missing"),
        ({"groups": np.arange(30)}, "group of its own"),
        ({"groups": np.zeros((30, 2))}, "as a DataFrame"),
        ({"groups": "study"}, "one label per sample"),
        ({"groups": pd.DataFrame({"g": GROUP, "h": -GROUP})}, "'g' and 'h' make the same groups"),
        ({"points": 0}, "points is 0"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(InputError, match=message):
        fit_probit_mixed(**({"X": X, "y": Y, "groups": GROUP} | change))
