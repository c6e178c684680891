"""The words for what a run supports, and the summary that prints them."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import zscore

import fastbvs
from fastbvs import Background, BetaBinomial, Model
from fastbvs.analysis import findings
from fastbvs.report.page import render_report
from fastbvs.report.words import summary

N = 120


@pytest.fixture(scope="module")
def data():
    """Noise, in which g1 is a copy of g0, and an outcome that follows only the covariate."""
    rng = np.random.default_rng(4)
    X = pd.DataFrame(rng.normal(size=(N, 20))).add_prefix("g")
    age = pd.DataFrame({"age": rng.normal(50, 10, N)})
    y = (age["age"] - 50) / 10 + rng.normal(size=N) > 0
    return {"X": X.assign(g1=X["g0"]), "y": y, "covariates": age}


def run(data, model, **settings):
    return fastbvs.sample(**data, model=model, draws=500, burn_in=100, seed=1, progress=False, **settings)


@pytest.fixture(scope="module")
def noise(data):
    return run(data, Model(BetaBinomial()))


def said(trace, **options):
    return " ".join(findings(trace, **options).sentences())


def shuffled(counts):
    subsets = [set(names.split()) for names, count in counts.items() for _ in range(count)]
    return list(np.random.default_rng(0).permutation(subsets))


def test_noise_selects_nothing_at_a_variable_size(noise):
    found = findings(noise)
    text, document = summary.text(found, 5), summary.document(found, None)
    assert noise.select() == []
    assert "Selected at a false discovery rate of 10%: none\n  No gene stands out" in text
    assert "no clear evidence" in text
    assert (document["selected"], document["credible_sets"], document["ranks_only"]) == ([], [], False)
    assert not found.features()["selected"].any()
    assert findings(noise, rule={"gap": True}).selected == noise.select(gap=True)


def test_a_fixed_size_only_ranks(data, cli, tmp_path):
    trace = run(data, Model(2), out=tmp_path / "run.h5")
    result = cli("summary", tmp_path / "run.h5")
    assert "only rank" in result.out
    assert "--model recommended" in result.out
    assert "`model=Model.recommended()`" in said(trace)
    assert "<code>--model recommended</code>" in render_report(trace)
    needed = re.search(r"Independent predictors.*?\n\n", result.out, re.DOTALL)[0]
    assert not any(promise in needed for promise in ("Selected", "false discovery", "credible"))
    refusal = cli("summary", tmp_path / "run.h5", "--fdr", 0.9)
    assert (refusal.code, refusal.out) == (2, "")
    assert "no false discovery rate. Run with --model recommended" in refusal.err
    document = json.loads(cli("summary", tmp_path / "run.h5", "--format", "json").out)
    assert (document["selected"], document["ranks_only"]) == (trace.select(), True)
    assert "--model recommended" in document["findings"][1]
    assert cli("summary", tmp_path / "run.h5", "--gap", "--threshold", 0.5).code == 2


def test_the_covariates_effects_are_shown(noise):
    draws, row = noise.draws("covariate_effects").ravel(), noise.covariate_effects().loc["age"]
    assert row.tolist() == pytest.approx([draws.mean(), draws.std(), *np.quantile(draws, [0.025, 0.975])])
    assert row["lower"] < 0.1 < row["upper"]
    assert f"{row['mean']:.3g}" in summary.text(findings(noise), 5).partition("\nage ")[2]


@pytest.mark.parametrize(
    ("counts", "present", "absent"),
    [
        (
            {"g0": 500, "g1": 500},
            ["10%: one of {A (g0), g1}", "do not tell which", "no background"],
            "stands out",
        ),
        ({"g2": 700, "g3": 300}, ["The best, g2, has a PIP of 0.70"], "no clear evidence"),
        (
            {"g2 g3 g4 g5 g6 g7 g8 g9": 300, "g2 g3 g4 g5 g6 g7 g8": 700},
            ["g8 Less sure", "g9 with a PIP of 0.30."],
            "stands out",
        ),
        ({"": 1000}, ["No draw holds any feature", "no clear evidence"], "no background"),
    ],
)
def test_each_kind_of_result_has_its_words(noise, invent, counts, present, absent):
    text = said(invent(noise, shuffled(counts)), genes=pd.Series({"g0": "A"}))
    assert [words for words in present if words not in text] == []
    assert absent not in text


def test_a_run_that_has_not_converged_promises_nothing(noise, invent):
    assert "by a run that has not converged: g2" in said(invent(noise, [{"g2"}] * 10))


@pytest.mark.parametrize("stuck", [False, True])
def test_rivals_are_named_and_weighed_only_if_the_chains_pass_between_them(noise, stuck):
    trace = noise.subset()
    sets = {"features": [["g2", "g3"], ["g4", "g5"]], "share": [0.6, 0.4], "entries": 7, "stuck": stuck}
    vars(trace)["_diagnostics"] = replace(noise.diagnostics(), rivals=pd.DataFrame(sets))
    found = findings(trace)
    text = summary.text(found, 5)
    assert ("{g2, g3} with a probability of 0.60, or {g4, g5}" in text) != stuck
    assert ("{g2, g3}, or {g4, g5}. The run could not weigh them" in text) == stuck
    assert "0.400        7  g4, g5" in text
    assert summary.document(found, 1)["rivals"][1]["features"] == ["g4", "g5"]


@pytest.fixture(scope="module")
def recommended(data):
    return run(data, Model.recommended(), chains=2)


def test_on_noise_the_backgrounds_share_is_not_claimed(recommended, noise):
    share = recommended.background_share()
    assert share["mean"] == pytest.approx(recommended.draws("background_share").mean())
    assert share["mean"] > 0.5
    assert "background" not in said(recommended)
    assert "no clear evidence" in said(recommended)
    assert summary.document(findings(recommended), 1)["background_share"] == {**share, "has_signal": False}
    with pytest.raises(fastbvs.InputError, match="no background"):
        noise.background_share()


def test_a_signal_spread_over_all_features_is_put_in_plain_words():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 8)) @ rng.normal(size=(8, 400)) + 6 * rng.normal(size=(200, 400))
    y = zscore(X @ np.linalg.svd(X)[2][0]) * 2 + rng.normal(size=200) > 0
    text = said(run({"X": X, "y": y}, Model.recommended(background=Background(20)), chains=2))
    assert ": none No gene stands out" in text
    assert "spread over many genes. This background carries" in text
    assert "no clear evidence" not in text


def test_beside_a_selected_feature_the_share_is_given(recommended, invent):
    trace = invent(recommended, [{"g2"}] * 400, background_share=np.linspace(0, 0.4, 400))
    assert "carries 20% (95% interval: 1% to 39%) of the signal" in said(trace)
    assert "no background" not in said(trace)


def test_neither_a_prior_that_fills_the_model_nor_a_few_draws_show_a_signal(data, recommended, invent):
    filled = run(data, Model.recommended(size=fastbvs.Bernoulli(0.5)), chains=1)
    assert filled.size_probabilities()[0] < 0.01
    assert not findings(filled).has_signal
    for count in (20, 200):
        trace = invent(recommended, [set()] * count, background_variance=np.full(count, 0.5))
        assert findings(trace).diffuse == (count == 200)
