"""R files with something unusual in them, which R wrote by `tests/data/r/write_odd_fixtures.R`."""

from pathlib import Path

import numpy as np
import pytest

from fastbvs.data import DataOptions, load_dataset, read_expression, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.io import limits
from tests.data.files import R

pytestmark = pytest.mark.filterwarnings("ignore:.*raw counts")
ODD = R / "odd"
COUNTS = 7 * np.arange(1, 61).reshape(6, 10)


@pytest.mark.parametrize(
    ("name", "sheet"),
    [
        ("two-studies.rds#one$x", None),
        ("two-sheets.RData", "two-sheets.RData#clinic"),
        ("vectors.rds", None),
        ("unnamed-samples.rds", None),
        ("frame-without-ids.rds", None),
        ("clutter.RData", None),
        ("clutter-ascii.RData", None),
        ("frame-assays.rds", None),
        ("integer64.rds", "labelled.rds"),
        ("surv-column.RData", None),
        ("one-column.rds", None),
        ("environment.rds", None),
        ("frame-studies.rds", None),
        ("sparse-rows.rds", "sheets.RData#spss"),
        ("sparse-rows.rds", "sheets.RData#named$status"),
    ],
)
def test_the_study_is_found(tmp_path, monkeypatch, name, sheet):
    monkeypatch.chdir(tmp_path)
    data = load_dataset(ODD / name, DataOptions(ODD / sheet if sheet else (), "status"))
    np.testing.assert_array_equal(data.X, COUNTS)
    assert (data.y.tolist(), data.labels) == ([0, 1] * 3, ("healthy", "ill"))
    assert not list(Path().iterdir())  # which a promise in clutter.RData would write to


def test_each_study_of_a_list_has_its_own_labels():
    assert (
        load_dataset(ODD / "two-studies.rds#two$x", DataOptions(outcomes="status")).y.tolist() == [1, 0] * 3
    )


def test_frames_that_disagree_must_be_chosen_between():
    with pytest.raises(InputError, match=r"#other gives .* but 'clinic' gives .*`sheets="):
        load_dataset(ODD / "two-sheets.RData", DataOptions(outcomes="status"))
    assert load_dataset(ODD / "two-sheets.RData", DataOptions(covariates="age")).X.shape == (6, 10)


@pytest.mark.parametrize(
    ("name", "sheet", "taken"),
    [("train-test.RData", (), [0, 1] * 3), ("frame-assays.rds", "other", [1, 0] * 3)],
)
def test_a_description_that_is_overruled_is_warned_of(name, sheet, taken):
    options = DataOptions(sheet and ODD / f"two-sheets.RData#{sheet}", "status")
    with pytest.warns(FastbvsWarning, match=r"differ in 'status' for \d samples: 'p1' is"):
        assert load_dataset(ODD / name, options).y.tolist() == taken


@pytest.mark.parametrize(("name", "prefix"), [("surv.rds", ""), ("surv-column.RData", "os.")])
def test_a_surv_gives_its_times_and_events(name, prefix):
    data = load_dataset(ODD / name, DataOptions(times=f"{prefix}time", events=f"{prefix}status"))
    np.testing.assert_array_equal(data.X, COUNTS)
    assert (data.outcome.time.tolist(), data.outcome.event.tolist()) == ([*range(10, 70, 10)], [0, 1] * 3)


def test_a_matrix_of_a_list_can_be_chosen_as_a_layer():
    with pytest.raises(InputError, match="holds 'abundance', 'counts', 'length'"):
        read_expression(ODD / "tximport.rds")
    data = load_dataset(ODD / "tximport.rds", DataOptions(layer="counts"))
    np.testing.assert_array_equal(data.X, COUNTS)
    assert data.preparation.layer == "counts"


def test_a_matrix_of_text_is_named():
    with pytest.raises(InputError, match=r"only 'character matrix'\. Make it numeric"):
        read_expression(ODD / "text-matrix.rds")


def test_a_named_vector_is_matched_by_its_names():
    data = load_dataset(ODD / "vectors.rds", DataOptions(groups="site"))
    assert data.groups["site"].tolist() == ["south"] * 3 + ["north"] * 3


def test_a_table_of_genes_does_not_turn_the_matrix():
    np.testing.assert_array_equal(load_dataset(ODD / "genes.RData").X, COUNTS)


def test_ids_keep_every_digit_and_element():
    values = read_expression(ODD / "compact-ids.rds").values
    assert values.index.tolist() == list("654321")
    assert values.columns.tolist() == [f"{at}00000" for at in range(10, 0, -1)]
    names = read_expression(ODD / "many-names.rds").values.columns.tolist()
    assert names == ["é" * 40, *(f"g{at}" for at in range(2, 601))]


def test_a_measurement_with_one_labelled_code_stays_numeric():
    assert read_sheet(ODD / "labelled.rds")["age"].tolist() == ["41", "42", "43", "44", "45", "46"]


def test_what_is_too_large_is_refused_before_it_is_spelt_out(monkeypatch):
    with pytest.raises(InputError, match="limit of 5,000,000 elements"):
        read_expression(ODD / "long-frame.rds")
    monkeypatch.setattr(limits, "_free_memory", lambda: 3 * 10**9)
    with pytest.raises(InputError, match=r"need 6\.4 GB of memory, and 3\.0 GB is free"):
        read_expression(ODD / "large-sparse.rds")
    monkeypatch.setattr(limits, "MAX_OBJECTS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 R objects"):
        read_expression(ODD / "clutter.RData")
