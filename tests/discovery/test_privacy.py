"""signature.json and report.html hold nothing about one person."""

import base64
import hashlib
import json
import re

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.discovery import stages
from fastbvs.errors import InputError

N, P = 96, 120
NUMBER = re.compile(r"-?\d+\.?\d*(?:e-?\d+)?")

pytestmark = pytest.mark.filterwarnings("ignore::fastbvs.FastbvsWarning")


@pytest.fixture(autouse=True)
def short_folds(monkeypatch):
    monkeypatch.setattr(stages, "FOLD_DRAWS", 50)


def people(counts=False):
    """Two samples of each patient in three studies, and one patient who is a study alone."""
    rng = np.random.default_rng(0)
    latent = rng.standard_normal(N // 2).repeat(2)
    X = rng.normal(8, 1, P) + 0.6 * rng.standard_normal((N, P))
    X[:, :4] += 0.8 * latent[:, None]
    if counts:  # so large that no two are alike by chance
        X = rng.poisson(2.0 ** (X + 16) * rng.uniform(1, 2, (N, 1))).astype(float)
    samples = [f"Sample{i:03}x" for i in range(N)]
    sheet = {
        "study": [*np.repeat(["north", "south", "west"], N // 3)[:-2], "Lonely47x", "Lonely47x"],
        "pair": [f"Person{i // 2:02}x" for i in range(N)],
        "latent": latent + 0.3 * rng.standard_normal(N),
        "class": (latent > 0).astype(int),
        "age": rng.uniform(30, 80, N),
    }
    return pd.DataFrame(X, samples).add_prefix("G"), pd.DataFrame(sheet, samples)


def outcome_of(kind, sheet):
    latent = sheet["latent"]
    return {
        "binary": sheet["class"],
        "continuous": fastbvs.Continuous(5000 + 700 * latent),
        "survival": fastbvs.Survival(np.exp(7 + latent), np.arange(N) % 4 > 0),
        "ordered": fastbvs.Ordered(np.digitize(latent, [-0.5, 0.5])),
    }[kind]


def with_pictures(page):
    """The page's text, and that of each picture by its title."""
    address = re.compile(r'src="data:image/svg\+xml;base64,([^"]*)" alt="([^"]*)"')
    pictures = {title: base64.b64decode(code).decode() for code, title in address.findall(page)}
    assert len(pictures) == page.count("<img") > 3
    return address.sub("", page), pictures


@pytest.mark.parametrize(
    ("kind", "groups", "options"),
    [
        ("binary", ["study", "pair"], {"counts": True}),
        ("binary", ["pair"], {"missing": "impute", "folds": 3}),
        ("continuous", ["study", "pair"], {"missing": "impute"}),
        ("survival", ["study", "pair"], {}),
        ("ordered", ["pair", "study"], {"folds": 3}),
    ],
)
def test_neither_shared_file_has_a_name_a_digest_or_a_value_of_anyone(tmp_path, kind, groups, options):
    X, sheet = people(options.get("counts", False))
    if "missing" in options:
        X.iloc[::32] = X.iloc[::32].mask(np.eye(3, P, 10, dtype=bool))  # which leaves odd counts for a median
    y, sampler = outcome_of(kind, sheet), fastbvs.Adaptive(max_draws=100)
    fastbvs.discover(
        X, y, sheet[groups], covariates=sheet[["age"]], seed=1, out=tmp_path, sampler=sampler, **options
    )
    signature = (tmp_path / "signature.json").read_text("utf-8")
    page, pictures = with_pictures((tmp_path / "report.html").read_text("utf-8"))
    names = [*X.index, *sheet["pair"], "Lonely47x"]
    digests = [hashlib.sha256(name.encode()).hexdigest()[:10] for name in names]
    for text in (signature, page, *pictures.values()):
        assert not [name for name in names + digests if name in text]

    values = np.r_[X.to_numpy().ravel(), sheet["age"], y.values if kind in ("continuous", "survival") else []]
    values = np.sort(np.r_[values, np.log(y.values) if kind == "survival" else []])
    written = np.array(NUMBER.findall(signature + page), dtype=float)
    nearest = values[np.searchsorted(values, written * (1 - 1e-11)).clip(0, len(values) - 1)]
    found = written[np.isclose(written, nearest, rtol=1e-11, atol=0)]
    assert len(found) <= ("counts" in options)  # among 11520 whole numbers, one may recur by chance
    # A picture with a mark for each sample would have as many as there are samples.
    marked = {title for title, svg in pictures.items() if svg.count("<use ") >= N // 2}
    assert marked <= {"Volcano plot", "Forest plot", "Chain against chain"}  # whose marks are features

    stored = json.loads(signature)
    levels = {item["name"]: [level["name"] for level in item["levels"]] for item in stored["groupings"]}
    assert levels == {name: ["north", "south", "west"] * (name == "study") for name in groups}


def test_a_patient_of_the_training_data_is_scored_like_any_other():
    X, sheet = people()
    trace = fastbvs.sample(X, sheet["class"], sheet[["pair"]], draws=100, seed=1, progress=False)
    signature = fastbvs.fit_signature(trace, raw=X)
    known, unknown = (signature.predict_proba(X, groups) for groups in (sheet[["pair"]], "someone else"))
    np.testing.assert_array_equal(known, unknown)


def test_a_random_design_of_people_becomes_noise():
    X, sheet = people()
    kinship = {"kin": 2.0 * pd.get_dummies(sheet["pair"])}
    trace = fastbvs.sample(X, sheet["class"], random_design=kinship, draws=100, seed=1, progress=False)
    signature = fastbvs.fit_signature(trace, raw=X)
    assert signature.group_effects["kin"].empty
    assert signature.forecast(X).sd == pytest.approx(np.hypot(1, signature.single_sample.terms.group_sds[0]))


def test_a_panel_of_counts_is_normalised_as_in_training_without_a_patient_for_reference():
    X, sheet = people(counts=True)
    found = fastbvs.discover(
        X, sheet["class"], counts=True, validate=False, seed=1, sampler=fastbvs.Adaptive(max_draws=100)
    )
    shared, exact = found.signature.preparation, found.trace.preparation
    differences = (shared.apply(X) - exact.apply(X)[shared.features]).to_numpy()
    assert abs(differences.mean()) < 0.05 and differences.std() < 0.1  # TMM's own noise, on so few genes
    profiles = np.log(X.to_numpy()) - np.log(X.to_numpy()).mean(axis=0)
    reference = np.log(shared.library.reference) - np.log(X.to_numpy()).mean(axis=0)
    assert reference.std() < 0.01 < profiles.std(axis=1).min()


def test_people_as_a_covariate_are_refused():
    X, sheet = people()
    with pytest.raises(InputError, match=r"covariate 'pair' may be people.*groups="):
        fastbvs.discover(X, sheet["class"], covariates=sheet[["pair"]])
