"""With no model named, every entry takes the recommended one. The paper's is one step away."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import Baragatti, Model, analysis
from fastbvs.data.dataset import raw_dataset
from fastbvs.errors import InputError
from fastbvs.prediction.classical import fit_probit_mixed
from fastbvs.prediction.validation import Scheme, validate
from fastbvs.sampling.plan import Plan
from tests.prediction.cohort import write

SHORT = {"draws": 300, "chains": 2, "workers": 1}


@pytest.fixture(scope="module")
def noise():
    X = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 200))).add_prefix("G").add_prefix("s", 0)
    return X, pd.Series(np.arange(60) % 2, X.index, name="y")


def test_nothing_is_selected_in_noise(noise):
    trace = fastbvs.sample(*noise, seed=1, progress=False, **SHORT)
    selector = fastbvs.ProbitSelector(grouped=False, random_state=1, **SHORT).fit(*noise)
    assert trace.settings.model == selector.trace_.settings.model
    assert trace.settings.model.robust
    assert (trace.select(), selector.support_.sum()) == ([], 0)
    choices = validate(raw_dataset(*noise), scheme=Scheme(2, methods="average")).choices
    assert choices["size"].str.startswith("BetaBinomial(10,").all()


@pytest.mark.parametrize(
    ("flags", "paper"),
    [
        ([], False),
        (["--c", 50], False),
        (["--model", "paper"], True),
        (["--size", 6], True),
        (["--sampler", "baragatti"], True),
    ],
)
def test_the_flags_that_give_the_papers_model(cli, noise, tmp_path, flags, paper):
    files = write(tmp_path, "x", noise[0], noise[1].rename_axis("sample"))
    cli("run", *files, "--outcome", "y", *flags, "--draws", 2, "--burn-in", 2, "-o", tmp_path / "run.h5")
    model = fastbvs.open_trace(tmp_path / "run.h5").settings.model
    assert model == Model(6) if paper else model.robust and model.background.kinship


def test_the_papers_sampler_brings_its_model():
    assert (Plan().model, Plan(sampler=Baragatti()).model) == (Model.recommended(), Model())


def test_a_fixed_size_has_no_false_discovery_rate(noise):
    trace = fastbvs.sample(*noise, model=Model(), seed=1, progress=False, **SHORT)
    selector = fastbvs.ProbitSelector(size=3, fdr=0.1, grouped=False)
    for ask in (
        lambda: trace.select(fdr=0.1),
        lambda: analysis.selected_groups(trace),
        lambda: analysis.credible_sets(trace),
        lambda: selector.fit(*noise),
    ):
        with pytest.raises(InputError, match=r"fixed size.*Model.recommended"):
            ask()


def test_the_default_signature_is_that_of_discover(study):
    found = fastbvs.discover(study.X, study.y, study.groups, validate=False, seed=1, progress=False)
    signature = fastbvs.fit_signature(found.trace)
    assert (signature.one_sample, signature.features) == (True, found.signature.features)
    assert signature.predict_proba(study.X) == pytest.approx(found.signature.predict_proba(study.X), abs=0.01)


@pytest.mark.parametrize("labels", [("ER-", "ER+"), ("control", "case"), ("2", "10"), ("normal", "Tumour")])
def test_one_rule_chooses_the_positive_class(cli, noise, tmp_path, labels):
    X, y = noise[0].iloc[:, :5], noise[1].map(dict(enumerate(labels)))
    X = X.assign(G0=X["G0"] + 2 * noise[1])
    selector = fastbvs.ProbitSelector(grouped=False, random_state=1, **SHORT).fit(X, y)
    cli(
        "run",
        *write(tmp_path, "x", X, y.rename_axis("sample")),
        "--outcome",
        "y",
        "--draws",
        2,
        "-o",
        tmp_path / "r.h5",
    )
    assert {
        fastbvs.sample(X, y, draws=2, burn_in=2, progress=False).design.labels,
        fastbvs.open_trace(tmp_path / "r.h5").design.labels,
        raw_dataset(X, y).labels,
        fit_probit_mixed(X, y).classes,
        selector.trace_.design.labels,
    } == {labels}
    assert selector.score(X, y) > 0.75


def test_the_verdict_and_the_gap_claim_no_ranking_that_the_chains_do_not_share():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((40, 3000)), np.arange(40) % 2
    run = {"model": Model(10, c=0.1), "sampler": Baragatti(), "draws": 500, "burn_in": 50}
    trace = fastbvs.sample(X, y, seed=1, progress=False, **run)
    diagnostics = trace.diagnostics()
    assert diagnostics.cw_rel < 0.1
    assert diagnostics.is_precise
    assert diagnostics.status == "imprecise"
    assert "chains agree" not in diagnostics.verdict
    assert "rank different features first" in diagnostics.verdict
    assert trace.select() == []
