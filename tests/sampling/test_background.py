"""What the background and the recommended model are for. `test_enumeration` has their exactness."""

import numpy as np
import pytest

import fastbvs
from fastbvs import Background, Baragatti, BetaBinomial, HalfT, InputError, InverseGamma, Lee, Model, StudentT
from fastbvs.cli.settings import model_options
from fastbvs.studies.simulation import simulate_realistic

SETTINGS = {"draws": 500, "chains": 2, "seed": 1, "progress": False}


def test_the_background_takes_a_diffuse_signal_and_leaves_the_true_feature():
    rng = np.random.default_rng(1)
    factor, X = rng.normal(size=300), rng.normal(size=(300, 400))
    X[:, 1:150] += factor[:, None]
    y = 1.2 * X[:, 0] + 1.5 * factor + rng.normal(size=300) > 0
    blaming, trace = (
        fastbvs.sample(X, y, model=model, **SETTINGS)
        for model in (Model(BetaBinomial(2)), Model.recommended())
    )
    blamed, bystanders = (run.inclusion_probabilities()[1:150] for run in (blaming, trace))
    assert bystanders.max() < 0.5
    assert bystanders.sum() < blamed.sum() / 3
    assert trace.select(fdr=0.01) == ["x0"]
    share, true_share = trace.background_share(), 1 / (1 + np.var(1.2 * X[:, 0]) / np.var(1.5 * factor))
    assert share["lower"] < true_share < share["upper"]
    selected, beta, u = (trace.draws(name)[0, -1] for name in ("selected", "beta", "background_effects"))
    sparse, diffuse = np.var(X[:, selected] @ beta), np.var(trace.design.background.scores @ u)
    assert trace.draws("background_share")[0, -1] == pytest.approx(diffuse / (diffuse + sparse), rel=1e-4)


def test_strong_features_among_many_samples_do_not_pass_for_a_background():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(4000, 60))
    y = X[:, :3].sum(axis=1) + rng.normal(size=4000) > 0
    trace = fastbvs.sample(X, y, model=Model.recommended(), **SETTINGS | {"draws": 100, "burn_in": 100})
    assert trace.draws("background_variance").mean() < 0.02


def test_the_variance_of_an_absent_background_keeps_moving():
    """Burn-in then sees h near 0, where anything that it divided by h would be wild."""
    data = simulate_realistic(300, 1000, seed=1)
    trace = fastbvs.sample(
        data.X, data.y, data.groups, model=Model.recommended(), **SETTINGS | {"chains": 8, "draws": 100}
    )
    assert (np.diff(trace.draws("background_variance")) != 0).mean(axis=1).min() > 0.6


def test_few_samples_get_a_longer_burn_in_with_a_background_only(quick):
    runs = (quick(model=model, burn_in=None, draws=1, chains=1) for model in (Model.recommended(), Model()))
    assert [trace.settings.burn_in for trace in runs] == [1250, 400]


def test_identical_features_swap_freely_among_many_levels_however_strong():
    rng = np.random.default_rng(2)
    family, X = rng.integers(80, size=1200), rng.normal(size=(1200, 300))
    X[:, :60] = rng.normal(size=(1200, 1)) + 0.3 * X[:, :60]
    X[:, 1:4] = X[:, :1]
    y = 4 * X[:, 0] + rng.normal(size=80)[family] + rng.normal(size=1200) > 0
    selected = fastbvs.sample(X, y, family, model=Model(BetaBinomial()), **SETTINGS).draws("selected")
    for twin in range(4):
        held = (selected == twin).any(axis=2)
        assert held.mean() == pytest.approx(0.25, abs=0.08)
        assert np.diff(held).mean() > 0.1


@pytest.mark.parametrize("sampler", [Baragatti(), Lee()], ids=str)
def test_other_samplers_refuse_it_by_name(quick, sampler):
    with pytest.raises(InputError, match=f"The {type(sampler).__name__} sampler cannot take a Background"):
        quick(model=Model.recommended(), sampler=sampler)


def test_any_part_of_the_recommended_model_can_be_changed():
    assert Model.recommended(size=5, c=50, background=None) == Model(5, variance=HalfT(), robust=True)
    assert model_options(background=True).for_sampler(fastbvs.Adaptive()) == Model.recommended()
    with pytest.raises(InputError, match=r"give a fastbvs.Background\(\)"):
        Model(background=True)
    with pytest.raises(InputError, match="rank"):
        Background(0)


@pytest.mark.parametrize(
    ("flags", "size", "c", "variance"),
    [
        ("--model recommended", BetaBinomial(10, 80, 7), StudentT(8, 0.5), HalfT()),
        ("--model recommended --c student-t:4,1", BetaBinomial(10, 80, 7), StudentT(4, 1), HalfT()),
        ("--model recommended --c effect-size", BetaBinomial(10, 80, 7), 50, HalfT()),
        (
            "--model recommended --variance inverse-gamma:2,3",
            BetaBinomial(10, 80, 7),
            StudentT(8, 0.5),
            InverseGamma(),
        ),
        ("--model paper --background --size beta-binomial", BetaBinomial(1, 20, 7), 50, InverseGamma()),
    ],
)
def test_the_command_line_chooses_the_model(cli, study, tmp_path, monkeypatch, flags, size, c, variance):
    monkeypatch.chdir(tmp_path)
    study.X.iloc[:, :20].T.rename_axis("gene").to_csv("x.tsv", sep="\t")
    study.y.rename("y").rename_axis("sample").to_csv("y.csv")
    command = f"run x.tsv --samples y.csv --outcome y --max-size 7 --draws 5 --burn-in 8 -o run.h5 {flags}"
    assert cli(*command.split()).code == 0
    background = Background(20, kinship="recommended" in flags)
    expected = Model(size, c, variance, background=background, robust="recommended" in flags)
    assert fastbvs.open_trace("run.h5").settings.model == expected
