"""The file: what other readers see, what older versions wrote, and what is not a trace."""

import json
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import fastbvs
from fastbvs import BetaBinomial, HyperG, InputError, InverseWishart, Model

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "trace-format-1.h5"


def test_a_finished_trace_opens_in_arviz_and_xarray(quick, tmp_path):
    arviz, xarray = pytest.importorskip("arviz"), pytest.importorskip("xarray")
    model, path = Model(BetaBinomial(), HyperG(), InverseWishart()), tmp_path / "run.h5"
    trace = quick(model=model, covariates={"âge": np.arange(120)}, out=path)
    converted = trace.to_arviz()
    with warnings.catch_warnings(action="error", category=UserWarning), xarray.open_datatree(path) as tree:
        warnings.filterwarnings("ignore", "run group is not defined")  # by older ArviZ, which still reads it
        for opened in (arviz.from_netcdf(path), tree):
            assert opened["posterior"]["covariance"].dims == ("chain", "draw", "level", "other_level")
            assert opened["posterior"]["covariate"].values.tolist() == ["âge"]
            for name in trace.variables:
                group = "posterior" if name in converted.posterior else "sample_stats"
                np.testing.assert_array_equal(opened[group][name], trace.draws(name))
                np.testing.assert_array_equal(converted[group][name], trace.draws(name))
    assert len(arviz.summary(converted, var_names=["random_effects"])) == 3
    assert not hasattr(converted, "log_likelihood")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize(
    "model", [Model(BetaBinomial(), intercept=False), Model.recommended(c=50)], ids=["plain", "background"]
)
def test_the_pointwise_log_likelihood_adds_up_and_serves_loo(quick, study, model):
    arviz = pytest.importorskip("arviz")
    trace = quick(model=model, covariates={"age": np.arange(120)}, draws=200).subset(burn_in=10, thin=2)
    converted = trace.to_arviz(log_likelihood=True)
    terms, total = converted.log_likelihood["y"], trace.draws("total_log_likelihood")
    assert terms["sample"].values.tolist() == study.X.index.tolist()
    np.testing.assert_allclose(terms.sum("sample"), total, atol=2e-3)
    np.testing.assert_array_equal(converted.observed_data["y"], study.y)
    loo = arviz.loo(converted)
    assert 120 * np.log(0.5) < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < total.max()


def test_the_documented_layout_gives_the_fit(quick, study, tmp_path):
    from scipy.special import log_ndtr

    quick(out=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        settings = json.loads(file.attrs["settings"])
        draw = {name: v[1, 5] for name, v in file["posterior"].items() if v.ndim > 1}
        names = file["constant_data/feature"].asstr()[:][draw["selected"]]
        effects = dict(zip(file["posterior/level"].asstr(), draw["random_effects"], strict=True))
        eta = (
            draw["intercept"]
            + study.X[names] @ draw["beta"]
            + [effects[f"{study.groups.name}[{g}]"] for g in study.groups]
        )
        assert file["sample_stats/total_log_likelihood"][1, 5] == pytest.approx(
            log_ndtr((2 * study.y - 1) * eta).sum(), abs=1e-3
        )
        assert (file.attrs["format_version"], settings["seed"], settings["model"]["size"]) == (4, 1, 12)
        assert settings["versions"]["numpy"] == np.__version__


def test_format_1_opens_whole_and_resumes(tmp_path):
    trace = fastbvs.open_trace(FORMAT_1)
    with h5py.File(FORMAT_1) as file:
        for name in trace.variables:
            stored = file["posterior"].get(name) or file["sample_stats"][name]
            np.testing.assert_array_equal(trace.draws(name), stored)
    assert (len(trace.variables), trace.n_chains, trace.n_draws, trace.settings.seed) == (11, 2, 20, 1)
    assert trace.settings.model == Model(BetaBinomial(1, 2, 6), HyperG(3), InverseWishart())
    assert trace.features.tolist() == ["A", "B", "C", "D", "E", "F", "flat"]
    assert trace.design.coding.names == ["age", "grade[low]"]
    assert trace.preparation.recipe.standardize == "within-group"
    longer = fastbvs.resume(shutil.copy(FORMAT_1, tmp_path), draws=500, progress=False)
    np.testing.assert_array_equal(longer.draws("beta")[:, :20], trace.draws("beta"))
    assert longer.select(top=1) == ["A"]


@pytest.mark.parametrize("share", [0.00005, 0.001, 0.3, 0.999])
@pytest.mark.parametrize("closed", [True, False])
def test_a_truncated_file_is_called_so(quick, tmp_path, share, closed):
    quick(out=tmp_path / "run.h5")
    content = (tmp_path / "run.h5").read_bytes()
    if not closed:
        with h5py.File(tmp_path / "run.h5", "r+", libver="v110") as file:
            file.swmr_mode = True
            content = (tmp_path / "run.h5").read_bytes()
    (tmp_path / "cut.h5").write_bytes(content[: int(share * len(content))])
    with pytest.raises(InputError, match=r"cut\.h5 is truncated"):
        fastbvs.open_trace(tmp_path / "cut.h5")


def test_foreign_newer_and_absent_files_are_told_apart(tmp_path):
    (tmp_path / "text.h5").write_text("feature\tpip\n")
    h5py.File(tmp_path / "other.h5", "w").close()
    with h5py.File(shutil.copy(FORMAT_1, tmp_path / "newer.h5"), "r+") as file:
        file.attrs["format_version"] += 99
    messages = {
        "text": "nor any HDF5",
        "other": "HDF5 file, but not a fastbvs",
        "newer": "newer fastbvs",
        "no": "not exist",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            fastbvs.open_trace(tmp_path / f"{name}.h5")
