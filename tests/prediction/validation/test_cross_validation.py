import json
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from fastbvs import Continuous, FastbvsWarning, InputError, Model, Ordered, Survival
from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.data.dataset import raw_dataset
from fastbvs.data.samples.repeats import Repeats
from fastbvs.prediction.signature import size_curve
from fastbvs.prediction.validation import Scheme, best_candidate, folds, validate
from fastbvs.sampling.plan import Plan
from tests.prediction.cohort import cohort, standardised, write

PLAN = Plan(Model(3), draws=100, burn_in=100, chains=1, seed=1)


def load(folder, X, sheet, groups="study", covariates=(), **recipe):
    path, _, sheet_path = write(folder, "data", X, sheet)
    recipe = Recipe(standardize="within-group", **recipe)
    options = DataOptions(
        sheet_path, "status", "relapse", groups=groups, covariates=covariates, recipe=recipe
    )
    return load_dataset(path, options)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return load(tmp_path_factory.mktemp("data"), *cohort(), covariates="age")


def test_stratified_folds_share_out_classes_and_studies(dataset):
    dealt = folds.stratified(dataset, 4, seed=1)
    assert sorted(np.concatenate(list(dealt.values()))) == list(range(180))
    cells = dataset.groups["study"] + dataset.y.astype(str)
    counts = pd.DataFrame([cells.iloc[rows].value_counts() for rows in dealt.values()])
    assert (counts.max() - counts.min()).max() <= 1
    assert folds.stratified(dataset, 4, seed=2)["1"].tolist() != dealt["1"].tolist()
    with pytest.raises(InputError, match="Use fewer folds"):
        folds.stratified(dataset, 100, seed=1)


def test_a_fold_learns_filters_and_scales_from_its_training_samples(tmp_path):
    X, sheet = cohort()
    west = (sheet["study"] == "west").to_numpy()
    X["G11"] *= np.where(west, 10, 0.01)  # the most variable feature, but only through the study held out
    dataset = load(tmp_path, X, sheet, most_variable=11)
    training, test = folds.split(dataset, np.flatnonzero(west))
    assert "G11" in dataset.X
    assert "G11" not in training.X
    assert test.X.to_numpy() == pytest.approx(standardised(X, sheet)[west].iloc[:, :11].to_numpy())
    _, test = folds.split(dataset, np.arange(10))
    north = X["G0"].iloc[10:60]
    assert test.X["G0"].to_numpy() == pytest.approx((X["G0"].iloc[:10] - north.mean()) / north.std())


def test_each_study_is_left_out_and_judged(dataset):
    result = validate(dataset, PLAN)
    assert result.predictions["fold"].tolist() == dataset.groups["study"].tolist()
    assert all({"G0", "G1"} <= set(features) for features in result.choices["features"])
    metrics = result.metrics()
    for method in ("average", "stepwise"):
        aucs = [
            roc_auc_score(part["outcome"], part[method]) for _, part in result.predictions.groupby("fold")
        ]
        assert metrics.loc[method, "auc"].tolist() == pytest.approx([*aucs, np.mean(aucs)])
        assert min(aucs) > 0.85
        wrong = (result.predictions[method] > 0.5) != dataset.y
        assert metrics.loc[(method, "mean"), "errors"] == wrong.sum()


def with_classes(dataset, y):
    return replace(dataset, outcome=replace(dataset.outcome, values=y.to_numpy()))


def test_the_outcomes_held_out_change_neither_the_choice_nor_the_predictions(dataset):
    west = dataset.groups["study"] == "west"
    scheme = Scheme(c=[0.01, 50], size=[1, 2], inner_folds=2)
    result = validate(dataset, PLAN, scheme)
    flipped = validate(with_classes(dataset, dataset.y.where(~west, 1 - dataset.y)), PLAN, scheme)
    assert result.choices[["c", "size"]].to_numpy().tolist() == [["50", "2"]] * 3
    assert result.scores["log-loss"].unstack().idxmin(axis=1).tolist() == ["c 50, size 2"] * 3
    assert result.scores.loc["west"].equals(flipped.scores.loc["west"])
    before, after = (each.predictions[["average", "stepwise"]] for each in (result, flipped))
    assert before[west].equals(after[west])
    assert not before[~west].equals(after[~west])


def test_the_score_decides_the_choice(dataset):
    scores = pd.DataFrame({"log-loss": [0.3, 0.6, 0.5], "auc": [0.9, 1.0, 1.0]})
    assert (best_candidate(scores, "log-loss"), best_candidate(scores, "auc")) == (0, 2)
    result = validate(dataset, PLAN, Scheme(2, c=[2, 50], inner_folds=2, score="auc"))
    for fold, c in result.choices["c"].items():
        auc = result.scores.loc[fold, "auc"]
        assert auc[f"c {c}, size 3"] == auc.max() > 0.8


@pytest.mark.filterwarnings("ignore:.*separation")
def test_noise_is_not_predicted(tmp_path):
    X, sheet = cohort(features=400, signal=0)
    sheet["status"] = np.resize(["relapse", "well"], len(sheet))
    result = validate(load(tmp_path, X, sheet, groups=()), replace(PLAN, model=Model(10)))
    assert len(result.choices) == 5
    # The standard error of a null AUC on 90 + 90 samples is 0.043.
    assert result.metrics().xs("mean", level="fold")["auc"].max() < 0.5 + 3 * 0.043


def test_a_gap_that_only_the_held_out_samples_have(tmp_path):
    X, sheet = cohort()
    X.iloc[0, 5] = np.nan
    for missing in ("drop", "impute"):
        result = validate(load(tmp_path, X, sheet, missing=missing), PLAN)
        assert result.predictions.notna().all(axis=None)


@pytest.mark.filterwarnings("ignore:1 group with fewer")
def test_a_study_of_one_sample_is_predicted_but_has_no_auc(tmp_path):
    X, sheet = cohort()
    sheet.iloc[0, 0] = "lone"
    auc = validate(load(tmp_path, X, sheet), PLAN).metrics().loc["average", "auc"]
    assert np.isnan(auc["lone"])
    assert auc["mean"] == pytest.approx(auc[["north", "south", "west"]].mean())


def test_mistakes_are_named(dataset):
    for settings in ({"folds": 1}, {"folds": "site"}, {"inner_folds": 1}, {"top": 0}, {"score": "r2"}):
        with pytest.raises(InputError, match=next(iter(settings))):
            Scheme(**settings)
    with pytest.raises(InputError, match="at least two studies"):
        validate(replace(dataset, groups=None), PLAN, Scheme("study"))
    with pytest.raises(InputError, match="With fold 'north' held out: size is 12"):
        validate(dataset, PLAN, Scheme(size=[12]))


def test_a_folds_signature_and_its_size_owe_nothing_to_its_outcomes(dataset, monkeypatch):
    monkeypatch.setattr(size_curve, "FOLDS", 2)
    scheme, store = Scheme(methods=("average", "signature", "covariates"), one_sample=False), {}
    first = validate(dataset, PLAN, scheme, store=store)
    west = dataset.groups["study"] == "west"
    del store["west"]
    second = validate(with_classes(dataset, dataset.y.mask(west, 1 - dataset.y)), PLAN, scheme, store=store)
    pd.testing.assert_frame_equal(first.predictions[first.methods], second.predictions[first.methods])
    before, after = (result.summary()["auc"] for result in (first, second))
    assert before["signature", "west"] == pytest.approx(1 - after["signature", "west"])
    assert before["signature", "all"] > 0.9 > 0.7 > before["covariates", "all"]


ALONE = Scheme(methods=("average", "signature"), signature_size=3, one_sample=True)


@pytest.fixture(scope="module")
def stored(dataset):
    store = {}
    return validate(dataset, PLAN, ALONE, workers=1, store=store), store


def test_changing_held_out_samples_changes_nothing_that_their_fold_learned(dataset, stored):
    """Half of a study gets other values, outcomes and covariates. The other half is scored as before."""
    (first, store), changed = stored, np.arange(180) >= 150
    raw = dataset.raw.copy()
    raw[changed] = np.random.default_rng(0).normal(3, 9, (30, 12))
    other = replace(
        with_classes(dataset, dataset.y.mask(changed, 1 - dataset.y)),
        raw=raw,
        covariates=dataset.covariates.assign(age=dataset.covariates["age"].mask(changed, 40)),
    )
    second = validate(other, PLAN, ALONE, store={name: store[name] for name in ("north", "south")})
    assert first.choices.equals(second.choices)
    before, after = (each.predictions["signature"].to_numpy() for each in (first, second))
    assert after[120:150] == pytest.approx(before[120:150], abs=1e-12)
    assert np.abs(after - before)[changed].max() > 0.1


def test_a_stopped_validation_goes_on_side_by_side_to_the_same_results(dataset, stored):
    store, told = {}, []

    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        validate(dataset, PLAN, ALONE, workers=1, store=store, progress=stop)
    store = json.loads(json.dumps(store))
    result = validate(
        dataset, PLAN, ALONE, workers=3, store=store, progress=lambda *counts: told.append(counts)
    )
    assert told == [(1, 3), (2, 3), (3, 3)]
    assert result.predictions.equals(stored[0].predictions)


@pytest.mark.parametrize(("workers", "turns"), [(1, 1), (2, 1), (2, 0)])
def test_another_thread_stops_folds_that_would_run_or_wait_for_hours(dataset, stored, workers, turns):
    stop, store = threading.Event(), {"north": stored[1]["north"]}
    plan, turns = replace(PLAN, burn_in=10**9), threading.Semaphore(turns)
    threading.Timer(0.3, stop.set).start()
    with pytest.raises(KeyboardInterrupt):
        validate(dataset, plan, ALONE, workers=workers, store=store, stop=stop, turns=turns)
    assert list(store) == ["north"]


def test_a_cluster_gives_the_same_results(dataset, stored):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    local["worker_dashboard_address"] = "127.0.0.1:0"
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert validate(dataset, PLAN, ALONE, client=client).predictions.equals(stored[0].predictions)


def test_a_stored_fold_of_other_samples_or_methods_is_made_again(dataset, stored):
    south = {key: value for key, value in stored[1]["south"].items() if key != "signature"}
    store = stored[1] | {"west": stored[1]["north"], "south": south}
    assert validate(dataset, PLAN, ALONE, store=store).predictions.equals(stored[0].predictions)


def test_copied_noise_is_no_better_than_chance():
    X, y = np.random.default_rng(0).normal(8, 1, (24, 40)), np.arange(48) % 2
    names = [f"{letter}{i}" for letter in "UV" for i in range(24)]
    dataset = raw_dataset(pd.DataFrame(np.vstack([X, X + 0.7]), names).add_prefix("G"), y)
    plan, scheme = replace(PLAN, model=Model(15)), Scheme(methods="average")
    unnoticed = Repeats(pd.DataFrame(), np.arange(48))
    assert validate(dataset, plan, scheme, repeats=unnoticed).against_chance("average").better
    with pytest.warns(FastbvsWarning, match="24 pairs of samples look like the same sample"):
        result = validate(dataset, plan, scheme)
    assert not result.against_chance("average").better
    assert result.sample_checks().loc["V3", "same_as"] == "U3"


@pytest.mark.parametrize("kind", ["survival", "continuous", "ordered"])
def test_other_outcomes_are_validated_with_a_signature_in_place_of_the_stepwise_model(kind):
    (X, sheet), rng = cohort(each=40), np.random.default_rng(0)
    z = standardised(X, sheet)
    latent = z["G0"] - z["G1"] + rng.normal(0, 0.7, 120)
    outcome = {
        "survival": Survival(np.exp(latent.clip(upper=1)), latent < 1),
        "continuous": Continuous(100 + 20 * latent),
        "ordered": Ordered(np.digitize(latent, [-1, 1])),
    }[kind]
    dataset = raw_dataset(z, outcome, sheet["study"])
    result = validate(dataset, replace(PLAN, model=Model.recommended()), Scheme(), store=(store := {}))
    assert result.methods == ["average", "signature"]
    assert (result.summary()["concordance"] > 0.75).all()
    assert result.sample_checks().empty
    assert "trust only" not in repr(result)
    assert result.table().notna().all(axis=None)
    assert validate(dataset, PLAN, store=json.loads(json.dumps(store))).summary().equals(result.summary())
    with pytest.raises(InputError, match="stepwise model is for two classes"):
        validate(dataset, PLAN, Scheme(methods="stepwise"))
