import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs.discovery import Discovery, stages
from fastbvs.discovery.concurrent import JobProgress
from fastbvs.errors import collected_warnings, each_once, warn
from tests.prediction import labs
from tests.prediction.cohort import cohort

X, SHEET = cohort(each=40)
QUICK = {"sampler": fastbvs.Adaptive(0.1), "seed": 1, "workers": 1, "progress": False, "signature_size": 2}
BARE = QUICK | {"validate": False, "positive": "relapse"}


@pytest.fixture(scope="module", autouse=True)
def short():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stages, "FOLD_DRAWS", 50)
        patch.setattr(Discovery, "report", lambda *_: "a report")
        yield


@pytest.fixture(scope="module")
def found(short):
    names = {"G0": "<b>ESR1", "G1": "ERBB2"}
    return fastbvs.discover(X, SHEET["status"], SHEET["study"], positive="relapse", annotation=names, **QUICK)


def test_it_finds_the_genes_and_writes_nothing(found):
    assert found.folder is None
    assert set(found.genes().query("selected == 1").index) == set(found.signature.features) == {"G0", "G1"}
    assert found.validation.against_chance("signature").better
    assert "ERBB2 (G1)" in repr(found)
    assert "&lt;b&gt;ESR1" in found._repr_html_() and "<b>ESR1" not in found._repr_html_()


def test_a_folder_and_more_workers_change_nothing(found, tmp_path):
    data, more = (X, SHEET["status"], SHEET["study"]), {"out": tmp_path, "workers": 2}
    first = fastbvs.discover(*data, **BARE | more)
    assert first.validation is None and "Nothing was validated" in first.text()
    assert not (tmp_path / "validation.tsv").exists()
    again = fastbvs.discover(*data, **BARE | more | {"validate": True})
    pd.testing.assert_frame_equal(again.validation.predictions, found.validation.predictions, rtol=1e-5)
    pd.testing.assert_frame_equal(again.genes(), found.genes().drop(columns="gene"), rtol=1e-5)
    with pytest.raises(fastbvs.InputError, match="other data"):
        fastbvs.discover(X + 1, *data[1:], **BARE | more)


def test_a_cluster_changes_nothing(found):
    from tests.sampling.test_cluster import local_cluster  # which skips without Dask

    with local_cluster(n_workers=1, processes=False) as cluster:
        more = {"validate": True, "client": cluster.scheduler_address}
        again = fastbvs.discover(X, SHEET["status"], SHEET["study"], **BARE | more)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 3 + 4
    assert again.validation.predictions.equals(found.validation.predictions)
    assert again.trace.summary().equals(found.trace.summary())


def test_without_a_seed_one_is_picked_for_the_run_and_the_folds():
    data, more = (X, SHEET["status"], SHEET["study"]), {"validate": True, "folds": 2, "workers": 2}
    first = fastbvs.discover(*data, **BARE | more | {"seed": None})
    again = fastbvs.discover(*data, **BARE | more | {"seed": first.trace.settings.seed, "workers": 1})
    assert again.validation.predictions.equals(first.validation.predictions)


@pytest.mark.parametrize("kind", ["anndata", "polars", "pyarrow", "numpy"])
def test_every_kind_of_table_gives_the_same(found, kind):
    library, whole = pytest.importorskip(kind), X.join(SHEET[["status", "study"]]).reset_index()
    if kind == "numpy":
        data = X.to_numpy(), SHEET["status"].to_numpy(), SHEET["study"].tolist()
    elif kind == "anndata":
        data = library.AnnData(X, obs=SHEET), "status", "study"
    else:
        data = (
            (library.DataFrame if kind == "polars" else library.table)(whole.to_dict("list")),
            "status",
            ["study"],
        )
    pip = fastbvs.discover(*data, **BARE).trace.inclusion_probabilities()
    np.testing.assert_array_equal(pip, found.trace.inclusion_probabilities())
    assert pip.index[0] == ("x0" if kind == "numpy" else "G0")


def test_the_preparation_is_passed_on():
    found = fastbvs.discover(2**X, SHEET["status"], SHEET["study"], log2=True, standardize=False, **BARE)
    assert found.trace.preparation.recipe == fastbvs.data.Recipe(log2=True)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"X": "genes.tsv"}, fastbvs.InputError, "X is a path"),
        ({"y": "state"}, fastbvs.InputError, "y names 'state', which X lacks"),
        ({"X": X.T}, fastbvs.InputError, "120 labels for 12 samples"),
        ({"y": SHEET["status"][::-1]}, fastbvs.InputError, "another order"),
        ({"sampler": fastbvs.Lee()}, fastbvs.InputError, "needs an Adaptive"),
        ({"annotation": ["ESR1"]}, fastbvs.InputError, "must map features"),
        ({"folds": 3}, fastbvs.InputError, "no effect without the validation"),
        ({"log": True}, TypeError, "'log'"),
    ],
)
def test_a_mistake_is_named(change, error, message):
    with pytest.raises(error, match=message):
        fastbvs.discover(**{"X": X, "y": SHEET["status"], "groups": SHEET["study"]} | BARE | change)


def test_a_warning_points_at_the_line_that_called_fastbvs():
    with pytest.warns(fastbvs.FastbvsWarning) as caught:
        fastbvs.discover(X, SHEET["status"], SHEET["status"], **BARE)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_warning_is_given_once_however_it_comes_again():
    with pytest.warns(fastbvs.FastbvsWarning) as caught, each_once():
        warn("It is odd.")
        with collected_warnings() as heard:
            warn("It is odd.")
            warn("It is new.")
        for message in heard:
            warn(f"In 3 of 3 folds: {message}")
    assert [str(item.message) for item in caught] == ["It is odd.", "In 3 of 3 folds: It is new."]


def test_one_display_covers_all_the_steps():
    shown = []
    progress = JobProgress(lambda done, total, _: shown.append((done, total)))
    progress.of_folds(0, 3)
    progress.begin("run", "running")
    for done, planned in (0, 1), (1000, 4000), (4000, 4000), (5000, 9000), (9000, 9000):
        progress.of_run(done, planned, "sampling")
        progress.of_folds(done // 5000, 3)
    progress.begin("validation", "validating")
    progress.of_folds(3, 3)
    progress.begin("report", "writing")
    done, total = np.array(shown).T
    assert (np.diff(done) >= 0).all() and (done < total).all() and done[-1] > 0.75 * total[-1]


def test_a_pilot_study_does_not_spoil_the_others():
    X, sheet = labs.training()
    pilot, errors = sheet["study"].mask(np.arange(len(X)) < 9, "pilot"), []
    for studies in (sheet["study"], pilot):
        sampler = fastbvs.Adaptive(max_draws=100, precision=0.5)
        found = fastbvs.discover(X, sheet["ill"], studies, seed=1, progress=False, sampler=sampler)
        errors.append(found.validation.summary().loc[("average", "all"), "errors"])
    assert errors[1] <= errors[0] + 6
