import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit, ndtr, ndtri
from scipy.stats import rankdata
from sklearn.metrics import roc_auc_score

import fastbvs
from fastbvs import FastbvsWarning, InputError, fit_signature, load_signature
from fastbvs.data import Recipe
from fastbvs.prediction.signature.ranks import normal_scores
from fastbvs.studies.simulation import simulate_realistic
from tests.prediction import labs
from tests.prediction.labs import GENES, LEVELS, SHIFTY, STEADY, lab, signature

pytestmark = pytest.mark.filterwarnings("error::fastbvs.FastbvsWarning")

NEW, SHEET = lab("new", 10, 600)
RISING = {
    "log": np.log,
    "exp": np.exp2,
    "cube": lambda x: (x - 9) ** 3,
    "rank": rankdata,
    "shift": lambda x: 7 * x - 100,
}


def errors(p, sheet=SHEET):
    return np.mean((p > 0.5) != sheet["ill"])


def test_normal_scores_share_ties_and_keep_gaps():
    values = np.random.default_rng(0).poisson(2.0, (40, 30)).astype(float)
    values[::2] *= np.random.default_rng(1).normal(size=30)
    values[3, 5:9], values[5, 0] = np.nan, -np.inf
    expected = ndtri(
        (rankdata(values, axis=1, nan_policy="omit") - 0.5) / (~np.isnan(values)).sum(axis=1)[:, None]
    )
    np.testing.assert_allclose(normal_scores(values), expected, atol=1e-6)


def test_it_takes_the_genes_that_hold_their_level_and_calls_a_new_lab():
    """Once the strongest are in, a gene that tells nothing may do as well as another steady one."""
    assert set(signature().features[:4]) <= set(STEADY) and set(signature().features).isdisjoint(SHIFTY)
    p, ill = signature().predict_proba(NEW), SHEET["ill"] == 1
    assert errors(p) < 0.25  # the severity itself would give 0.12, and a guess 0.5
    np.testing.assert_allclose(signature().predict_proba(NEW[ill], "cases only"), p[ill])
    assert signature().caveats == []


def test_a_few_needed_genes_keep_their_weights():
    """All three rise with the outcome, so nothing but noise could balance them."""
    data = simulate_realistic(300, 200, true_features=3, validation=1500, batch_sd=0.1, seed=4)
    X, training = data.X.copy(), data.training
    falling = data.coefficients.index[data.coefficients < 0]
    X[falling] = 2 * X[falling].mean() - X[falling]
    trace = labs.run(X[training], data.y[training], data.groups[training])
    models = trace, fit_signature(trace, one_sample=True)
    whole, short = (roc_auc_score(data.y[~training], m.predict_score(X[~training], "new")) for m in models)
    assert short > whole - 0.03  # ranks among so few genes cost 0.02 by themselves


def test_a_study_of_only_controls_does_not_drag_the_intercept_down():
    """One weak marker is N(0, 1) in controls and N(1, 1) in cases, so Bayes' rule gives the answer."""
    rng, study = np.random.default_rng(0), np.repeat(list("abc"), 300)
    y = (rng.random(900) < 0.6) * (study != "c") * 1
    X = pd.DataFrame(rng.standard_normal((900, 3)) + np.outer(y, [1, 0, 0]), columns=GENES[:3])
    with pytest.warns(FastbvsWarning, match="confounded"):
        trace = labs.run(X, y, study, Recipe())
    marker = np.array([-0.5, 0.5, 1.5])
    p = fit_signature(trace, 1, one_sample=True).predict_proba(pd.DataFrame({"G0": marker}))
    np.testing.assert_allclose(p, expit(logit(y.mean()) + marker - 0.5), atol=0.04)


@pytest.mark.filterwarnings("ignore:.*lacks")
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    others=st.lists(st.integers(1, 199), max_size=12, unique=True),
    rising=st.sampled_from(sorted(RISING)),
    study=st.sampled_from([None, "new", "a"]),
    lacking=st.sets(st.sampled_from(GENES[:5] + GENES[12:]), max_size=60),
    digits=st.sampled_from([0, 8]),
)
def test_a_probability_depends_on_the_order_of_the_samples_own_values_alone(
    others, rising, study, lacking, digits
):
    X = NEW.drop(columns=list(lacking)).round(digits)
    X.iloc[1::3] = NEW.drop(columns=list(lacking)).iloc[1::3]
    alone = signature().predict_proba(X.iloc[[0]], study)[0]
    file = pd.concat([NEW[X.columns].iloc[others], X.iloc[[0]]]).iloc[:, ::-1]
    file.iloc[-1] = RISING[rising](file.iloc[-1].to_numpy())
    assert signature().predict_proba(file, study)[-1] == pytest.approx(alone, abs=1e-12)


def test_the_formula_gives_the_probability():
    formula = signature().formula()
    scores = ndtri((NEW.rank(axis=1) - 0.5) / len(GENES))
    score = formula.intercept + scores[formula.features.index] @ formula.features
    np.testing.assert_allclose(signature().predict_score(NEW), score)
    np.testing.assert_allclose(signature().predict_proba(NEW.to_numpy()), ndtr(score / formula.sd))
    assert f"{formula.sd:.4g}" in repr(signature()) and formula.sd > 1
    assert signature().forecast(NEW, "a").sd == pytest.approx(1)


def test_the_trace_alone_gives_the_same_signature():
    X, sheet = labs.training()
    X = X.clip(lower=X.quantile(0.2, axis=1), axis=0).round(2)
    trace = labs.run(X, sheet["ill"], sheet["study"], robust=False)  # which keeps every value as it is
    given, recovered = (fit_signature(trace, one_sample=True, raw=raw) for raw in (X[::-1], None))
    assert given.size == 10
    pd.testing.assert_frame_equal(given.table(), recovered.table())
    for raw, message in [
        (X[1:], "lacks the run's samples 'a0'"),
        (X.iloc[:, 1:], "lacks the run's features 'G0'"),
    ]:
        with pytest.raises(InputError, match=message):
            fit_signature(trace, one_sample=True, raw=raw)


def test_absent_genes_get_stand_ins_from_the_file_alone(tmp_path):
    signature().save(path := tmp_path / "signature.json")
    lacking, again = signature().features[:2], load_signature(path)
    with pytest.warns(FastbvsWarning, match=f"lacks 2 .*{lacking[0]}.*Standing in: 'G"):
        ours, theirs = (each.forecast(NEW.drop(columns=lacking)) for each in (signature(), again))
    np.testing.assert_array_equal(ours.above(0), theirs.above(0))
    assert errors(ours.above(0)) < errors(signature().predict_proba(NEW)) + 0.05
    assert (ours.sd > signature().forecast(NEW).sd).all()
    with pytest.warns(FastbvsWarning) as heard:
        filled = again.forecast(NEW.assign(**dict.fromkeys(lacking, 0.0)), "new")
    assert "constant in the study 'new'" in str(heard[0].message)
    np.testing.assert_allclose(filled.mean, ours.mean)
    useless = NEW.drop(columns=[*SHIFTY, *STEADY, *again.features])
    with pytest.raises(InputError, match="lacks 6 of the signature's 6"):
        again.predict_proba(useless)
    with pytest.warns(FastbvsWarning, match="say little|lacks"):
        assert again.predict_proba(useless, refuse=False).std() < 0.2


def test_a_table_without_its_weak_genes_keeps_its_level():
    """Plain ranks among the rest would lower every gene of the signature."""
    profile, kept = signature().profile, (LEVELS > 7) | np.isin(GENES, STEADY)
    X, among = NEW[:50].to_numpy(), np.arange(4, 12)
    whole, part = (
        np.array([profile.scores(row, among) for row in each]) for each in (X, np.where(kept, X, np.nan))
    )
    plain = normal_scores(np.where(kept, X, np.nan))[:, among]
    assert np.abs(part - whole).mean() < 0.1 * np.abs(plain - whole).mean()


def test_a_panel_with_the_training_prevalence_is_standardised_on_itself():
    panel = NEW[signature().features]
    with pytest.warns(FastbvsWarning, match="scored as a panel"):
        p = signature().predict_proba(panel, "new", prevalence=signature().population.prevalence)
    score = signature().intercept + (panel - panel.mean()) / panel.std() @ signature().coefficients
    np.testing.assert_allclose(p, ndtr(score / np.hypot(1, signature().group_sds["study"])))
    assert errors(p) < errors(signature().predict_proba(NEW)) + 0.03


def test_another_tissue_is_named():
    levels = LEVELS + np.random.default_rng(0).normal(0, 1.5, len(GENES))
    X = pd.concat([NEW[:3], lab("liver", 11, 2, levels)[0]])
    assert signature().resemblance(X)["unlike"].tolist() == [False] * 3 + [True] * 2
    with pytest.warns(FastbvsWarning, match="2 of 5 samples .* 'liver0', 'liver1'"):
        signature().predict_proba(X)


def test_a_prevalence_multiplies_the_odds():
    standardised = (NEW - NEW.mean()) / NEW.std()
    for model, X, prepared in ((signature(), NEW, False), (labs.trace(), standardised, True)):
        p, rare = (
            model.predict_proba(X, "new", prevalence=share, prepared=prepared) for share in (None, 0.1)
        )
        trained = labs.training()[1]["ill"].mean()
        np.testing.assert_allclose(
            rare / (1 - rare), p / (1 - p) * (1 / 9) / (trained / (1 - trained)), rtol=1e-6
        )


@pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")
def test_one_study_of_genotypes_is_not_ranked_and_says_so():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.binomial(2, 0.3, (300, 60)), columns=GENES[:60])
    y = (X["G0"] + 0.4 * rng.standard_normal(300) > 0.5).astype(int)
    fitted = fit_signature(labs.run(X[:200], y[:200], None, Recipe()), 2, one_sample=True)
    assert (
        fitted.features[0] == "G0" and "one study" in fitted.caveats[0] and "themselves" in fitted.caveats[1]
    )
    p, carriers = fitted.predict_proba(X[200:]), X["G0"][200:] == 1
    assert np.mean((p > 0.5) != y[200:]) < 0.15
    np.testing.assert_allclose(fitted.predict_proba(X[200:][carriers]), p[carriers])  # constant, but measured


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["one_sample"]["profile"].update(means="1 2"), "240 finite numbers"),
        (lambda d: d["one_sample"]["profile"]["genes"].reverse(), "do not hold the signature's"),
        (lambda d: d["one_sample"]["features"].pop(), "different terms"),
        (lambda d: d["reserve"]["features"].reverse(), "do not begin"),
        (lambda d: d["population"].update(prevalence=2), "between 0 and 1"),
        (lambda d: d["outcome"].update(kind="counts"), "no kind of outcome"),
        (lambda d: d.update(noise=0), "not positive"),
        (lambda d: d.update(knots=[[0, 1], [1, 0]]), "do not rise"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, message):
    signature().save(path := tmp_path / "signature.json")
    change(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        fastbvs.load_signature(path)
