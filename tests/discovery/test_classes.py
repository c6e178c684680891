"""Three or more classes, from the sheet to one patient."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import fastbvs
from fastbvs import InputError
from fastbvs.outcomes import Classes, Forecast
from fastbvs.prediction.concordance import ranking_of
from fastbvs.prediction.signature.discriminant import Discriminant

NAMES, GENES = np.array(["A", "B", "C"]), [f"G{j}" for j in range(220)]
LEVELS = np.r_[np.full(12, 7.5), np.random.default_rng(0).normal(8, 2, len(GENES) - 12)]
QUICK = {"sampler": fastbvs.Adaptive(precision=0.1), "seed": 1, "progress": False}


def study(name, seed, classes):
    """Four genes are raised in each class. Class 3 has none of them."""
    rng, classes = np.random.default_rng(seed), np.asarray(classes)
    values = (
        LEVELS + 0.2 * rng.standard_normal(len(GENES)) + 0.6 * rng.standard_normal((len(classes), len(GENES)))
    )
    values[:, :12] += 1.5 * (classes[:, None] == np.arange(12) // 4)
    samples = [f"{name}{i}" for i in range(len(classes))]
    return pd.DataFrame(values, samples, GENES), pd.DataFrame(
        {"study": name, "type": NAMES[classes % 3]}, samples
    )


X, SHEET = map(
    pd.concat,
    zip(
        study("x", 1, [0, 1, 2] * 14), study("y", 2, [0, 1, 2] * 12), study("z", 3, [0, 1] * 12), strict=True
    ),
)
NEW, NEW_SHEET = study("new", 4, [0, 1, 2] * 30)
SETS = {name: GENES[4 * k : 4 * k + 4] + GENES[20 + k : 22 + k] for k, name in enumerate("abc")} | {
    "other": GENES[50:60]
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return fastbvs.discover(
        X, SHEET["type"], SHEET["study"], gene_sets=SETS, out=tmp_path_factory.mktemp("classes"), **QUICK
    )


def errors(probabilities, rows=slice(None)):
    return np.mean(NAMES[probabilities.argmax(axis=1)] != NEW_SHEET["type"][rows])


def test_each_class_gets_its_own_genes_and_pathways(found):
    genes = pd.read_csv(found.folder / "genes.tsv", sep="\t", index_col=0)
    assert genes.loc[GENES[:12], "marker_of"].tolist() == NAMES.repeat(4).tolist()
    assert genes["marker_of"].count() <= 14 and set(genes.index[:12]) == set(GENES[:12])
    assert kstest(genes.loc[GENES[12:], "p_value"], "uniform").statistic < 0.2
    for k, name in enumerate(NAMES):
        assert all(set(group) & set(GENES[4 * k : 4 * k + 4]) for group in found.findings.needed[name])
        assert found.pathways().loc[name].index[0] == name.lower()
        assert fastbvs.open_trace(found.folder / f"run-{k + 1}.h5").design.labels[1] == name


def test_the_validation_and_the_report(found):
    figures = found.validation.summary().loc["signature"]
    assert figures.loc["all", "balanced_accuracy"] > 0.9 and np.isnan(figures.loc["z", "auc[C]"])
    assert {"heat-map.svg", "confusion-matrix.svg"} <= {
        path.name for path in (found.folder / "figures").iterdir()
    }
    shared = found.report() + (found.folder / "signature.json").read_text()
    assert "Class 'C'" in repr(found) and '"x10"' not in shared and ">x10<" not in shared


def test_the_signature_scores_each_sample_alone(found):
    signature = fastbvs.load_signature(found.folder / "signature.json")
    together = signature.predict_proba(NEW, groups="new")
    assert signature.labels == tuple(NAMES) and errors(together) < 0.1
    np.testing.assert_allclose(together.sum(axis=1), 1)
    np.testing.assert_allclose(together, found.signature.predict_proba(NEW))
    np.testing.assert_allclose(signature.predict_proba(2 ** NEW.iloc[7]), together[[7]])
    with pytest.warns(fastbvs.FastbvsWarning, match="lacks 2 of"):
        assert errors(signature.predict_proba(NEW.drop(columns=signature.features[:2]))) < 0.2
    with pytest.raises(InputError, match="fastbvs calibrate"):
        signature.predict(NEW[signature.features])


def test_a_sample_like_no_class_is_not_forced_into_one(found):
    strange = NEW.loc[NEW_SHEET["type"] == "A"].copy()
    strange[GENES[:4]] -= 1.5
    strange[GENES[4:12]] += 3
    table = found.signature.predict(strange)
    assert (table["call"] == "none").mean() > 0.7 and table.filter(like="probability").max(
        axis=1
    ).median() < 0.6
    assert (found.signature.predict(NEW)["call"] == "none").mean() < 0.05


@pytest.mark.parametrize("known", [np.arange(21), np.flatnonzero(NEW_SHEET["type"][:30] != "C")])
def test_it_is_calibrated_on_cycle_thresholds(found, known, tmp_path):
    genes, rng = found.signature.features + found.signature.references, np.random.default_rng(0)
    ct = rng.uniform(30, 36, len(genes)) - NEW[genes] + rng.normal(0, 1, (len(NEW), 1))
    found.signature.calibrate(ct.iloc[known], NEW_SHEET["type"].iloc[known], ct=True).save(
        tmp_path / "lab.json"
    )
    local = fastbvs.load_signature(tmp_path / "lab.json")
    together = local.predict_proba(ct[30:])
    assert errors(together, slice(30, None)) < 0.15 and "Calibrated for one lab" in repr(local)
    np.testing.assert_allclose(local.predict_proba(ct.iloc[33]), together[[3]])


def test_an_interrupted_job_goes_on_and_more_workers_change_nothing(found, tmp_path):
    folder = shutil.copytree(found.folder, tmp_path / "again")
    for name in ("run-2.h5", "report.html", "genes.tsv"):
        (folder / name).unlink()
    kept = (folder / "run-1.h5").stat().st_mtime_ns
    fastbvs.discover(X, SHEET["type"], SHEET["study"], gene_sets=SETS, out=folder, workers=12, **QUICK)
    assert (folder / "genes.tsv").read_bytes() == (found.folder / "genes.tsv").read_bytes()
    assert (folder / "run-1.h5").stat().st_mtime_ns == kept


def test_few_features_are_taken_as_they_are():
    found = fastbvs.discover(X[GENES[:15]], SHEET["type"], validate=False, **QUICK)
    assert found.signature.profile is None and errors(found.signature.predict_proba(NEW)) < 0.15


def test_the_discriminant_without_penalties_is_fishers():
    values, classes = X[GENES[:12:2]].to_numpy(), pd.Index(NAMES).get_indexer(SHEET["type"])
    peer = LinearDiscriminantAnalysis(priors=np.full(3, 1 / 3), store_covariance=True).fit(values, classes)
    model = Discriminant(6, peer.means_, peer.covariance_, np.zeros((6, 6)), np.zeros(6), peer.priors_)
    distances, apart = model.distances(values, np.arange(6)), values[:, None] - peer.means_
    whole = np.einsum("ikj,jl,ikl->ik", apart, np.linalg.inv(peer.covariance_), apart)
    np.testing.assert_allclose(np.diff(distances), np.diff(whole), atol=1e-8)


def test_the_measures_agree_with_scikit_learn_and_the_test_holds_its_level():
    rng = np.random.default_rng(0)
    outcome, p_values = Classes(rng.choice(NAMES, 60, p=[0.45, 0.45, 0.1])), []
    for _ in range(200):
        p = rng.dirichlet([5, 5, 1], 60)
        p_values.append(ranking_of(p, outcome, np.zeros(60, int), np.arange(60), False).test().p_value)
    assert np.mean(np.array(p_values) < 0.05) <= 0.08
    assert outcome.concordance(p) == pytest.approx(roc_auc_score(outcome.values, p, multi_class="ovr"))
    figures = outcome.accuracy(Forecast.of_classes(p))
    assert figures["balanced_accuracy"] == pytest.approx(
        balanced_accuracy_score(outcome.values, p.argmax(axis=1))
    )


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (SHEET["type"].where(np.arange(len(X)) > 2, "rare"), "'rare' cannot be learned"),
        (X.index, "column of ids"),
        (np.arange(len(X)) % 12, "measurement"),
        (np.arange(len(X)) % 3 / 2, "measurement"),
    ],
)
def test_what_is_no_set_of_classes_is_refused(labels, message):
    with pytest.raises(InputError, match=message):
        fastbvs.discover(X, labels, **QUICK)


def test_the_commands_merge_labels_and_judge_new_samples(cli, found, tmp_path):
    NEW.T.to_csv(tmp_path / "new.tsv", sep="\t")
    spelled = NEW_SHEET["type"].where(np.arange(len(NEW)) % 2 == 0, "type " + NEW_SHEET["type"])
    NEW_SHEET.assign(type=spelled).to_csv(tmp_path / "new.csv")
    given = [tmp_path / "new.tsv", "--samples", tmp_path / "new.csv", "--outcome", "type"]
    given += ["--rename", "type A=A", "--rename", "type B|b=B", "--rename", "type C="]
    result = cli("predict", found.folder / "signature.json", *given)
    assert "probability[C]\tcall\toutcome" in result.out and "of 75 samples" in result.out
    assert "balanced accuracy" in cli("validate", found.folder / "signature.json", *given).out
    assert (
        "on 75 samples"
        in cli("calibrate", found.folder / "signature.json", *given, "-o", tmp_path / "lab.json").out
    )
    assert "fastbvs discover" in cli("run", *given, "-o", tmp_path / "run.h5").err
