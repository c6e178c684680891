import contextlib
import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fastbvs.data import read_expression
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.io.tables import matrix
from tests.data.files import FEATURES, MATRIX, SAMPLES, assert_is_the_matrix, save, text, transposed

HEADER, *ROWS = MATRIX
QUOTED_ROWS = [[f'"{row[0]}"', *row[1:]] for row in ROWS]
QUOTED_SAMPLES = [f'"{name}"' for name in SAMPLES]
FORMS = {
    "csv": text(MATRIX, ","),
    "wide": text([["sample", *FEATURES], *transposed(MATRIX)[1:]], ","),
    "old Mac line ends": text(MATRIX, end="\r"),
    "no last line end": text(MATRIX)[:-1],
    "semicolons and decimal commas": text(MATRIX, ";", "\r\n").replace(".", ","),
    "tabs and decimal commas": text(MATRIX).replace(".", ","),
    "quoted decimal commas": text([[f'"{cell}"'.replace(".", ",") for cell in row] for row in MATRIX], ","),
    "separator line": "sep=;\n" + text(MATRIX, ";"),
    "title": "Expression, March 2020\t\t\t\t\n\t\t\t\t\n" + text(MATRIX),
    "details": "Exported,2020\nBy,me\n\n" + text(MATRIX, ","),
    "comments": '# a 5" array, scanned\n# 1\t2\t3\t4\t5\n' + text(MATRIX) + "# the end\n",
    "commented header": "#" + text(MATRIX),
    "groups above the header": text([["", "case", "case", "control", "control"], *MATRIX]),
    "units below the header": text([HEADER, ["", "au", "au", "au", "au"], *ROWS]),
    "empty rows": text([HEADER, [], ROWS[0], [" "], [""] * 5, *ROWS[1:], []]),
    "spaces": text(MATRIX, " , "),
    "trailing separators": text(MATRIX, ",", ",,\n"),
    "empty first column": text([["", *row] for row in MATRIX]),
    "R write.table": text([QUOTED_SAMPLES, *QUOTED_ROWS], " "),
    "R with tabs": text([SAMPLES, *ROWS]),
    "R through a spreadsheet": text([[*SAMPLES, ""], *ROWS]),
    "R write.csv": text([['""', *QUOTED_SAMPLES], *QUOTED_ROWS], ","),
    "row numbers": text([[str(at or ""), *row] for at, row in enumerate(MATRIX)], ","),
    "ids last": text([[*row[1:], row[0]] for row in MATRIX]),
    "annotation": text([[row[0], "x y" if at else "title", *row[1:]] for at, row in enumerate(MATRIX)]),
    "remarks": text([[*row, "fine" if at else "remarks"] for at, row in enumerate(MATRIX)]),
    "typographic minus": text(MATRIX).replace("-", "−"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_matrix(tmp_path, form):
    assert_is_the_matrix(read_expression(save(tmp_path / "m.txt", FORMS[form])).values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(MATRIX).replace("10.5", "ten"), "line 4, column 'S2': 'ten' is not a number"),
        (text(MATRIX).replace("10.5", "1_0"), "'1_0' is not a number"),
        (text(MATRIX).replace("10.5", "10,5"), "'10,5' is not a number. The decimal mark"),
        (text(MATRIX).replace("10.5", "<0.1"), "'<0.1' is not a number"),
        (text(MATRIX)[:-6], "line 6: the row 'TFF1' has 4 cells, but the header has 5"),
        (text(MATRIX, ",").replace("10.5", "10,5"), "line 4: the row '007' has 6 cells"),
        (text(MATRIX).replace("GATA3", ""), "line 5: this row has no id"),
        (text(MATRIX).replace("GATA3", '"GATA3'), "line 5: a quote is never closed"),
        (text(MATRIX).replace("S3", "S2"), "more than one sample is called 'S2'"),
        (text(MATRIX).replace("S3", ""), "column 4 has values but no heading"),
        (text(ROWS), "line 1: the values start here, with no header"),
        (text([row[1:] for row in MATRIX]), "holds values such as '1.5', not ids"),
        ("gene\ta\tb\n", "no rows of numbers"),
        ("gene\ta\tb\nx\t1,234\t5\ny\t12\t2,500\n", "decimals or thousands.*`decimal="),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_expression(save(tmp_path / "m.txt", content))


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.234), ("point", 1234)])
def test_the_decimal_mark_can_be_named(tmp_path, decimal, value):
    path = save(tmp_path / "m.txt", "gene\ta\tb\nx\t1,234\t5\n")
    assert read_expression(path, decimal=decimal).values["x"].tolist() == [value, 5]


@pytest.mark.parametrize("row", ["x;1,234.5;2.5", "x;1.234,5;2,5"])
def test_thousands_beside_decimals_are_clear(tmp_path, row):
    path = save(tmp_path / "m.txt", f"gene;a;b\n{row}\n")
    assert read_expression(path).values["x"].tolist() == [1234.5, 2.5]


def test_points_that_may_part_thousands_are_reported_between_semicolons(tmp_path, recwarn):
    path = save(tmp_path / "m.csv", "gene;a;b\nx;2.437;1.200\ny;12.050;3.001\n")
    assert read_expression(path, decimal="point").values["x"].tolist() == [2.437, 1.2]
    assert not recwarn
    with pytest.warns(FastbvsWarning, match="'2.437' is read as a decimal number.*thousands"):
        read_expression(path)


def test_a_header_of_numbers_is_found_under_a_row_of_classes(tmp_path):
    values = read_expression(save(tmp_path / "m.csv", ",case,control\ngene,101,102\nx,1.5,2\n")).values
    assert values["x"].to_dict() == {"101": 1.5, "102": 2}


def test_runs_of_gaps_keep_their_places(tmp_path):
    path = save(tmp_path / "m.csv", "gene,a,b,c,d,e\nx,1,2,3,4,5\ny,,,,4,\nz,NA,2,null,,5\n")
    values = read_expression(path).values.fillna(0)
    assert values.to_dict("list") == {"x": [1, 2, 3, 4, 5], "y": [0, 0, 0, 4, 0], "z": [0, 2, 0, 0, 5]}


def test_a_decimal_comma_may_first_appear_in_a_later_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(matrix, "_BATCH", 1)
    path = save(tmp_path / "m.txt", "gene;a;b\nx;0;0\ny;1,5;NA\nz;2;0,125\n")
    np.testing.assert_array_equal(read_expression(path).values, [[0, 1.5, 2], [0, np.nan, 0.125]])


@pytest.mark.parametrize("gap", ["", " ", "NA", "n/a", "NaN", "null", "#N/A", "-"])
def test_a_single_sample_with_a_gap_in_its_first_row(tmp_path, gap):
    path = save(tmp_path / "m.tsv", f"\tpatient 1\nx\t{gap}\ny\t2.5\nz\t3\n")
    values = read_expression(path).values
    assert values.index.tolist() == ["patient 1"]
    np.testing.assert_array_equal(values[["x", "y", "z"]], [[np.nan, 2.5, 3]])


def test_totals_infinities_and_dates_are_reported(tmp_path):
    rows = [HEADER, ["1-Mar", "1", "2", "-Inf", "4"], ["Total", "1", "2", "3", "4"]]
    with pytest.warns(FastbvsWarning) as caught:
        values = read_expression(save(tmp_path / "m.tsv", rows)).values
    said = " ".join(str(warning.message) for warning in caught)
    assert "'Total' is taken for a summary" in said
    assert "'1-Mar': these look like gene names" in said
    assert "1 infinite value taken as missing, the first for feature '1-Mar' in sample 'S3'" in said
    np.testing.assert_array_equal(values, [[1], [2], [np.nan], [4]])


def test_repeated_features_need_a_rule(tmp_path):
    path = save(tmp_path / "m.tsv", "gene\ta\tb\ny\t1\t2\nx\t0\t0\ny\t3\t8\n")
    with pytest.raises(InputError, match=r"more than once \('y'\).*`duplicates="):
        read_expression(path)
    assert read_expression(path, duplicates="mean").values.to_dict("list") == {"y": [2, 5], "x": [0, 0]}
    assert read_expression(path, duplicates="first").values.to_dict("list") == {"y": [1, 2], "x": [0, 0]}


def test_a_guess_from_the_shape_is_noted_and_can_be_overruled(tmp_path, notes):
    path = save(tmp_path / "m.tsv", "id\ta\tb\tc\nx\t1\t2\t3\n")
    assert read_expression(path).values.index.tolist() == ["x"]
    assert "read as samples-in-rows, from its shape" in notes.text
    assert read_expression(path, orientation="features-in-rows").values.index.tolist() == ["a", "b", "c"]


names = st.one_of(
    st.from_regex(r"[A-Zé][A-Z0-9 ,;\"'|/_#-]{0,5}[0-9]", fullmatch=True),
    st.from_regex(r"0[0-9]{3}", fullmatch=True),
)


@settings(max_examples=150)
@given(
    samples=st.lists(names, min_size=1, max_size=5, unique=True),
    features=st.lists(names, min_size=2, max_size=6, unique=True),
    separator=st.sampled_from("\t,;"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    above=st.sampled_from([[], [["My data"], []], [["# made by hand"]]]),
    wide=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_saved_matrix_is_read_back(
    tmp_path_factory, samples, features, separator, quoting, end, encoding, above, wide, seed
):
    values = np.random.default_rng(seed).normal(size=(len(samples), len(features))) * 10.0 ** (seed % 12 - 6)
    mark = "," if separator == ";" and seed % 2 else "."
    cells = [[repr(value).replace(".", mark) for value in row] for row in values.tolist()]
    rows = [
        ["sample" if wide else "gene", *features],
        *([name, *row] for name, row in zip(samples, cells, strict=True)),
    ]
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=separator, quoting=quoting, lineterminator=end)
    writer.writerows(above + (rows if wide else transposed(rows)))
    path = save(tmp_path_factory.getbasetemp() / "any.txt", stream.getvalue(), encoding)
    read = read_expression(path).values
    assert (read.index.tolist(), read.columns.tolist()) == (samples, features)
    np.testing.assert_array_equal(read, values)


pieces = ["\t", "\t", "\n", "\n", ",", ";", '"', " ", "#", "1", "2.5", "a", "b", "gene", "NA", "\0", "'"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(pieces), max_size=30))
def test_any_text_is_read_or_refused_with_a_message(tmp_path_factory, parts):
    path = save(tmp_path_factory.getbasetemp() / "noise.txt", "".join(parts))
    with contextlib.suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", FastbvsWarning)
        values = read_expression(path).values
        assert values.index.is_unique and values.columns.is_unique and values.size


@pytest.mark.parametrize("mark", [".", ","])
def test_a_large_table_is_read_as_a_small_one_is(tmp_path, monkeypatch, mark):
    rng = np.random.default_rng(0)
    odd = ["NA", "", "-0.0", "1e-07", "+3", ".5", "7.", " 2", "0.12345678901234567", "12345678901234567890"]
    cells = np.where(
        rng.random((300, 9)) < 0.1, rng.choice(odd, (300, 9)), rng.normal(size=(300, 9)).round(3).astype(str)
    )
    rows = [["gene", *"abcdefghi"], *([f"g{at}", *row] for at, row in enumerate(cells.tolist()))]
    path = save(tmp_path / "m.tsv", text(rows, end="\r\n").replace(".", mark))
    small = read_expression(path).values
    monkeypatch.setattr(matrix, "_COMPILED_FROM", 0)
    assert read_expression(path).values.to_numpy().tobytes() == small.to_numpy().tobytes()
