"""Inputs that would give a wrong result without a word, and inputs that are too large."""

import warnings

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

from fastbvs.cli import main
from fastbvs.data import DataOptions, Recipe, load_dataset, read_annotation, read_expression
from fastbvs.data.dataset import raw_dataset
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.io import limits, workbook
from fastbvs.io.tables import matrix
from fastbvs.outcomes import Continuous, Ordered, Survival
from tests.data.files import MATRIX, assert_is_the_matrix, frame, save, save_study

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")
Y, TIME = np.tile([0, 1], 20), np.random.default_rng(0).uniform(1, 9, 40)


@pytest.mark.parametrize(
    ("outcome", "copy"),
    [
        (Y, np.r_[-9, Y[1:] + 1]),
        (Ordered(np.arange(40) % 3), np.arange(40) % 3),
        (Continuous(TIME), -np.log(TIME)),
        (Survival(TIME, Y), 30 * TIME),
        (Survival(TIME, Y), Y),
    ],
)
def test_a_feature_that_repeats_the_outcome_is_left_out_and_a_strong_gene_is_not(outcome, copy):
    X = frame(40, 50)
    X["strong"] = copy + np.random.default_rng(1).normal(0, 0.2 * copy.std(), 40)
    raw_dataset(X, outcome)
    with pytest.warns(FastbvsWarning, match="repeated by 1 feature: 'copy'"):
        assert raw_dataset(X.assign(copy=copy), outcome).raw.columns.equals(X.columns)


def test_the_alphabet_alone_chooses_a_class_only_with_a_warning(tmp_path):
    X = frame(4, 3)
    matrix, sheet = save_study(tmp_path, "a", X, short=["CRC", "CTR"] * 2, kind=["ALL", "AML"] * 2)
    assert load_dataset(matrix, DataOptions(sheet, "short")).labels == ("CTR", "CRC")
    assert raw_dataset(X, ["case", "control"] * 2).labels == ("control", "case")
    assert load_dataset(matrix, DataOptions(sheet, "kind", positive="ALL")).labels == ("AML", "ALL")
    with pytest.warns(FastbvsWarning, match="'AML' counts as 1 .* alphabet.*positive="):
        load_dataset(matrix, DataOptions(sheet, "kind"))
    with pytest.warns(FastbvsWarning, match="alphabet.*positive="):
        raw_dataset(X, ["ALL", "AML"] * 2)


def test_proportions_are_not_said_to_be_logged(tmp_path):
    X = frame(4, 30)
    path = save_study(tmp_path, "a", X.div(X.sum(axis=1), axis=0))[0]
    with pytest.raises(InputError, match=r"look like proportions.*log_offset="):
        load_dataset(path, DataOptions(recipe=Recipe(log2=True)))
    load_dataset(path, DataOptions(recipe=Recipe(log2=True, log_offset=1e-4)))


@pytest.mark.parametrize(("heading", "form"), [("barcode", "TCGA-AB-000{}"), ("Patient ID", "P{}")])
def test_two_samples_of_a_patient_both_take_the_patients_row(tmp_path, heading, form):
    ids = [
        f"{form.format(patient)}-{kind}" for patient, kind in [(1, "01A"), (1, "06A"), (2, "01A"), (3, "01B")]
    ]
    matrix = save_study(tmp_path, "a", frame(4, 6).set_axis(ids))[0]
    sheet = save(tmp_path / "s.tsv", [[heading, "y"], *([form.format(at), str(at % 2)] for at in (1, 2, 3))])
    with pytest.warns(FastbvsWarning, match=f"several samples of 1 patient.*'{heading}' to `groups=`"):
        data = load_dataset(matrix, DataOptions(sheet, "y", groups=heading), training=False)
    assert data.y.tolist() == [1, 1, 0, 1]
    assert data.groups[heading].nunique() == 3


def test_a_table_in_place_of_a_path_is_refused_by_name():
    for call in (DataOptions, load_dataset, read_expression, lambda table: DataOptions(features=table)):
        with pytest.raises(InputError, match="path of a file is needed here, not a DataFrame"):
            call(frame(2, 2))


def test_control_characters_are_spelt_out_wherever_they_are_read(tmp_path, capsys):
    X = frame(6, 3).rename(columns={"g0": "a\x1b]0;x\x07", "g1": "b\x9b2J\u202e"}, index={"s0": "s\x08"})
    matrix, sheet = save_study(tmp_path, "\x1b[2J", X, y=["no", "yes\x1b[H"] * 3, site=["\x1bc"] * 6)
    with pytest.raises(SystemExit, match="0"), warnings.catch_warnings():
        warnings.simplefilter("default")
        flags = ["--samples", str(sheet), "--outcome", "y", "--group", "site", "-o", str(tmp_path / "\x1bD")]
        main(["prepare", str(matrix), *flags])
    written = (tmp_path / "\x1bD" / "train_samples.tsv").read_text(encoding="utf-8")
    assert "".join([*capsys.readouterr(), written]).replace("\n", "").replace("\t", "").isprintable()
    names = [r"a\x1b]0;x\x07", r"b\x9b2J\u202e", "g2"]
    assert load_dataset(tmp_path / "\x1bD" / "train.tsv.gz").X.columns.tolist() == names
    in_memory = raw_dataset(X, [0, 1] * 3)
    assert in_memory.as_read.apply(X).columns.tolist() == in_memory.raw.columns.tolist() == names


def test_a_stray_cell_far_away_in_a_workbook_costs_nothing(tmp_path):
    book = openpyxl.Workbook()
    for row in MATRIX:
        book.active.append(row)
    book.active["XFD9"] = book.active["A200000"] = " "
    book.save(tmp_path / "far.xlsx")
    assert_is_the_matrix(read_expression(tmp_path / "far.xlsx").values)


def test_a_workbook_of_too_many_rows_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    pd.DataFrame(MATRIX).to_excel(tmp_path / "m.xlsx")
    monkeypatch.setitem(workbook._COUNTED, "xl/worksheets/", (b"<row", 5, "rows"))
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match="limit of 5 rows"):
        read_expression(tmp_path / "m.xlsx")


def test_text_that_cannot_fit_in_memory_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    path = save_study(tmp_path, "a", frame(4, 20_000))[0]
    monkeypatch.setattr(limits, "_free_memory", lambda: 160_000)
    with pytest.raises(InputError, match="10,000 values, which is all that the free memory holds"):
        read_expression(path)


def test_anndata_is_read_only_as_far_as_it_is_needed(tmp_path):
    anndata, path = pytest.importorskip("anndata"), tmp_path / "x.h5ad"
    with pd.option_context("future.infer_string", False):
        var = pd.DataFrame({"has_symbol": ["yes", "no"], "gene_name": ["ESR1", "XIST"]}, ["e1", "e2"])
        anndata.AnnData(np.eye(2), var=var).write_h5ad(path)
    with h5py.File(path, "a") as file:
        file["obsm"].create_dataset("huge", (2, 10**10), "f8", chunks=(1, 10**6))
        file["uns/loop"] = file["uns"]
    assert read_annotation(path).tolist() == ["ESR1", "XIST"]
    with h5py.File(path, "w") as file:
        file["est_counts"] = [1.0]
    with pytest.raises(InputError, match=r"kallisto.*abundance\.tsv"):
        read_expression(path)


def test_running_out_of_memory_names_the_file(tmp_path, monkeypatch):
    def fail(_):
        raise MemoryError

    monkeypatch.setattr(matrix._Parser, "_flush", fail)
    with pytest.raises(InputError, match=r"m\.tsv does not fit in the memory"):
        read_expression(save(tmp_path / "m.tsv", MATRIX))
