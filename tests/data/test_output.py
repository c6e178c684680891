import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fastbvs.data import create_output, read_expression, read_sheet, write_table
from fastbvs.errors import InputError


def written(frame):
    stream = io.StringIO()
    write_table(frame, stream)
    return stream.getvalue()


def test_formulas_stay_text_and_numbers_stay_numbers():
    columns = {"@n": [-1, 2], "pip": [-0.1, np.nan], "note": ["+x", "-2.5"]}
    frame = pd.DataFrame(columns, pd.Index(["=1+1", "banana"], name="feature"))
    assert written(frame) == "feature\t'@n\tpip\tnote\n'=1+1\t-1\t-0.1\t'+x\nbanana\t2\tNA\t-2.5\n"
    assert written(frame[["pip"]]) == "feature\tpip\n'=1+1\t-0.1\nbanana\tNA\n"
    assert written(pd.DataFrame({"a": ["x\ty"]})) == "a\nx y\n"


ids = st.lists(
    st.from_regex(r"[=+@'#\"-]{0,2}[a-c0][a-c,;\"0]{0,3}", fullmatch=True),
    min_size=2,
    max_size=4,
    unique=True,
)


@given(ids, ids)
def test_tables_come_back_as_they_were_written(tmp_path_factory, features, samples):
    path = tmp_path_factory.getbasetemp() / "table.tsv.gz"
    values = np.random.default_rng(0).normal(size=(len(features), len(samples)))
    write_table(pd.DataFrame(values, pd.Index(features, name="feature"), samples), path, force=True)
    read = read_expression(path).values
    assert (read.columns.tolist(), read.index.tolist()) == (features, samples)
    np.testing.assert_array_equal(read.T, values)
    write_table(pd.DataFrame({"label": samples[::-1]}, pd.Index(samples, name="sample")), path, force=True)
    assert read_sheet(path)["label"].to_dict() == dict(zip(samples, samples[::-1], strict=True))


def test_an_existing_file_needs_force_and_survives_a_failure(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    with pytest.raises(InputError, match="force=True"), create_output(path):
        pass
    with pytest.raises(KeyboardInterrupt), create_output(path, force=True) as stream:
        stream.write("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    with create_output(path, force=True) as stream:
        stream.write("new")
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, monkeypatch, links):
    def no_links(*_):
        raise PermissionError

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(InputError, match="exists"), create_output(tmp_path / "out.txt"):
        (tmp_path / "out.txt").write_text("theirs")
    with create_output(tmp_path / "other.txt") as stream:
        stream.write("ours")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "out.txt": "theirs",
        "other.txt": "ours",
    }


def test_places_that_cannot_be_written(tmp_path):
    for path, message in [(tmp_path, "is a folder"), (tmp_path / "no" / "out.txt", "does not exist")]:
        with pytest.raises(InputError, match=message), create_output(path, force=True):
            pass
