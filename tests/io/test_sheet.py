import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastbvs.data import DataOptions, load_dataset, read_annotation, read_feature_values, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import MATRIX, SAMPLES, SHEET, assert_is_the_matrix, save, text

HEADER, *ROWS = SHEET
FORMS = {
    "another order": text([HEADER, *ROWS[::-1]], ","),
    "ids last": text([row[::-1] for row in SHEET]),
    "capitals": text(SHEET).upper(),
    "mixed case": text(SHEET).replace("case", "Case ", 1).replace("north", "NORTH", 1),
    "semicolons": text(SHEET, ";").replace(".", ","),
    "spaces": text(SHEET, ", "),
    "title": "Patients,,,\n,,,\n" + text(SHEET, ","),
    "two header rows": text([["Who", "", "Where", "When"], *SHEET]),
    "commented header": "# exported\n#" + text(SHEET),
    "R": text([HEADER[1:], *ROWS]),
    "R write.csv": text([["", *HEADER[1:]], *ROWS], ","),
    "row numbers": text([[str(at or ""), *row] for at, row in enumerate(SHEET)]),
    "units and totals": text([HEADER, ["", "", "", "years"], *ROWS, ["Total", "", "", "234.75"]]),
    "other samples": text([*SHEET, ["S9", "other", "east", "?"], ROWS[0]]),
    "line break in a cell": text([[*HEADER, "note"], [*ROWS[0], '"one\ntwo, ""three"""'], *ROWS[1:]], ","),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_data(tmp_path, form):
    options = DataOptions(save(tmp_path / "s.txt", FORMS[form]), "status", groups="site", covariates="age")
    data = load_dataset(save(tmp_path / "m.tsv", MATRIX), options)
    assert_is_the_matrix(data.X)
    assert data.y.tolist() == [1, 0, 0, 1]
    assert data.groups.iloc[:, 0].factorize()[0].tolist() == [0, 0, 1, 1]
    assert data.covariates.iloc[:, 0].tolist() == [61.5, 48, 70.25, 55]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*SHEET, ["S2", "case", "north", "48"]], r"'S2' more than once \(lines 3, 6\)"),
        ([HEADER, [*ROWS[0], "extra"], *ROWS[1:]], "line 2: this row has 5 cells"),
        ([["sample", "age", "site", "age"], *ROWS], "more than one column is called 'age'"),
        ([[*HEADER[1:], ""], *ROWS], "one cell too far left"),
        ([HEADER, ["X1005", "case", "", ""]], "No column .* '01005' is nearly 'X1005'"),
        ([HEADER], "header but no rows"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read_sheet(save(tmp_path / "s.tsv", rows), SAMPLES)


def test_an_id_that_lost_its_zero_is_pointed_out_but_not_matched(tmp_path):
    path = save(tmp_path / "s.tsv", text(SHEET).replace("01005", "1005"))
    with pytest.warns(FastbvsWarning, match="no row for 1 sample.*'01005' is nearly '1005'"):
        assert read_sheet(path, SAMPLES)["status"].tolist() == ["", "control", "control", "case"]


def test_ids_that_differ_only_in_case_stay_apart(tmp_path):
    path = save(tmp_path / "s.tsv", "sample\ty\nab\t1\nAB\t0\n")
    assert read_sheet(path, ["AB", "ab"])["y"].tolist() == ["0", "1"]


pieces = ["\t", "\t", "\n", "\n", ",", ";", '"', " ", "#", "1", "2.5", "a", "symbol", "sample", "Total", "\0"]


@settings(max_examples=150)
@given(st.lists(st.sampled_from(pieces), max_size=25))
def test_any_text_is_read_or_refused_with_a_message(tmp_path_factory, parts):
    path = save(tmp_path_factory.getbasetemp() / "noise.txt", "".join(parts))
    for read in (read_sheet, read_annotation, read_feature_values):
        with contextlib.suppress(InputError):
            assert read(path).index.is_unique
