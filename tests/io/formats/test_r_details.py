"""What R knows of a column beside its values."""

import pytest

from fastbvs import InputError
from fastbvs.data import DataOptions, load_dataset, read_sheet
from fastbvs.io.formats.r_parser import RValue, _expanded
from tests.data.files import R, frame, save, save_study

DETAILS = R / "odd" / "details.rds"


@pytest.fixture
def load(tmp_path):
    return lambda **options: load_dataset(
        save_study(tmp_path, "x", frame(12, 5))[0], DataOptions(DETAILS, **options)
    )


@pytest.mark.parametrize("time", ["left.time", "entry.stop", "states.time"])
def test_only_right_censored_times_are_taken(load, time):
    assert load(times="right.time", events="right.status").outcome.event.sum() == 6
    with pytest.raises(InputError, match="only right-censored"):
        load(times=time, events=f"{time.partition('.')[0]}.status")


def test_an_ordered_factor_keeps_its_order(load):
    assert load(outcomes="stage", ordered="auto").outcome.labels == ("3", "2", "1")


def test_havens_range_of_missing_values():
    assert read_sheet(DETAILS)["age"].tolist()[:3] == ["", "", "41"]


def test_the_declared_encoding_counts(tmp_path):
    content = DETAILS.read_bytes().replace(b"UTF-8", b"CP936", 1).replace(b"AAAA", "肿瘤".encode("gbk"))
    assert read_sheet(save(tmp_path / "gbk.rds", content))["site"].iloc[0] == "肿瘤"


def test_a_compact_column_is_expanded_or_refused(tmp_path):
    plain = RValue("REAL", list, 0)
    assert _expanded("arrow::array_dbl_vector", plain) is plain
    content = DETAILS.read_bytes().replace(b"compact_intseq", b"mystery_intseq")
    with pytest.raises(InputError, match="'t' is stored as 'mystery_intseq'"):
        read_sheet(save(tmp_path / "mystery.rds", content))
