import datetime

import openpyxl
import pytest

from fastbvs.data import read_expression, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import FEATURES, SAMPLES, SHEET, VALUES, assert_is_the_matrix


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    values = book.create_sheet("values")
    values.append(["A title"])
    values.append(["gene", 1005, *SAMPLES[1:]])
    values["B2"].number_format = "00000"
    for name, column in zip(FEATURES, VALUES.T.tolist(), strict=True):
        values.append([name, *column])
    patients = book.create_sheet("Patients")
    for row in SHEET:
        patients.append(row)
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_the_first_worksheet_with_a_table_is_read(book, notes):
    assert_is_the_matrix(read_expression(book).values)
    assert "reading worksheet 'values'" in notes.text


def test_a_worksheet_can_be_named(book):
    assert read_sheet(f"{book}#patients")["status"].tolist() == ["case", "control", "control", "case"]
    with pytest.raises(InputError, match="Did you mean 'Patients'"):
        read_sheet(f"{book}#patents")


def test_a_gene_that_became_a_date_is_reported(book):
    changed = openpyxl.load_workbook(book)
    changed["values"]["A3"] = datetime.datetime(2020, 9, 2)
    changed.save(book)
    with pytest.warns(FastbvsWarning, match="'2020-09-02'.*turned into dates"):
        read_expression(book)
