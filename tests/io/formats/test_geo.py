import numpy as np
import pandas as pd
import pytest

from fastbvs.data import DataOptions, load_dataset, read_annotation, read_expression, read_sheet
from fastbvs.errors import InputError
from tests.data.files import save, series_matrix

X = pd.DataFrame({"1_at": [1.5, 2, 3], "2_at": [4, np.nan, 6]}, ["GSM1", "GSM2", "GSM3"])
SERIES = series_matrix("GSE7", X, ["er: pos", "age: 50", "ER: neg"], ["time: 10:30", "er: neg", ""])
DATA_SET = """^DATABASE = Geo
^DATASET = GDS1
!dataset_title = a = b
^SUBSET = GDS1_1
!subset_description = tumour
!subset_sample_id = GSM3,GSM1
!subset_type = disease state
^SUBSET = GDS1_2
!subset_description = normal
!subset_sample_id = GSM2
!subset_type = disease state
^DATASET = GDS1
#ID_REF = Platform reference identifier
!dataset_table_begin
ID_REF\tIDENTIFIER\tGSM1\tGSM2\tGSM3\tGene ID
1_at\tESR1\t1.5\t2\t3\t2099
2_at\tTFF1\t4\tnull\t6
!dataset_table_end
"""
PLATFORM = """^PLATFORM = GPL1
#ID = probe
!platform_table_begin
ID\tTitle\tGene Symbol
1_at\t"5' end\tESR1
2_at\tcontrol\t
3_at\ttwo\tA /// B
!platform_table_end
"""


def test_characteristics_become_columns_by_their_key(tmp_path):
    read = read_expression(save(tmp_path / "s.txt", SERIES))
    np.testing.assert_array_equal(read.values, X)
    assert read.accession == "GSE7"
    assert read.sheet[["er", "age", "time"]].to_dict("list") == {
        "er": ["pos", "neg", "neg"],
        "age": ["", "50", ""],
        "time": ["10:30", "", ""],
    }


def test_a_series_without_values_serves_as_a_sheet(tmp_path):
    path = save(tmp_path / "s.txt", series_matrix("GSE7", X[[]], ["er: pos", "er: neg", "er: neg"]))
    with pytest.raises(InputError, match=r"holds no values.*`sheets=`"):
        read_expression(path)
    assert read_sheet(path, ["tissue 2", "tissue 0"])["er"].tolist() == ["neg", "pos"]


def test_subsets_become_columns(tmp_path):
    path = save(tmp_path / "d.soft", DATA_SET)
    read = read_expression(path)
    np.testing.assert_array_equal(read.values, X)
    assert read.sheet["disease state"].tolist() == ["tumour", "normal", "tumour"]
    assert read_annotation(path).to_dict() == {"1_at": "ESR1", "2_at": "TFF1"}


def test_a_platform_gives_symbols(tmp_path):
    assert read_annotation(save(tmp_path / "p.txt", PLATFORM)).to_dict() == {
        "1_at": "ESR1",
        "3_at": "A /// B",
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SERIES.replace("!series_matrix_table_end\n", ""), "cut short"),
        (DATA_SET.replace("!dataset_table_end\n", ""), "cut short"),
        (SERIES.replace('"ID_REF"\t"GSM1"\t"GSM2"', '"ID_REF"\t"GSM2"\t"GSM1"'), "cannot be matched"),
        (SERIES.replace('\t"age: 50"', ""), "line 6: 2 entries for 3 samples"),
        (PLATFORM, "platform record.*`annotation=`"),
    ],
)
def test_damaged_or_misplaced_files(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_expression(save(tmp_path / "f.txt", content))


@pytest.mark.parametrize("cells", [["a\rb"] * 3, ["a\n\nb", "", "a\r"], ["a\r", "", ""], ["", "", "\rb"]])
def test_a_line_break_inside_a_cell(tmp_path, cells):
    content = series_matrix("GSE7", X, cells, ["er: pos", "er:\rneg", "er: neg\r"])
    read = read_expression(save(tmp_path / "s.txt", content))
    np.testing.assert_array_equal(read.values, X)
    assert read.sheet["er"].tolist() == ["pos", "neg", "neg"]


@pytest.mark.parametrize(
    "form",
    ["age: 4{}; er: {};", "age:4{};er:{}", "age: 4{}, er: {}", "age=4{}; er={}", "breast; age: 4{}; er: {}"],
)
def test_packed_characteristics_are_parted(tmp_path, form):
    content = series_matrix("GSE7", X, [form.format(at, er) for at, er in enumerate("+-+")])
    sheet = read_expression(save(tmp_path / "s.txt", content)).sheet
    assert sheet[["age", "er"]].to_dict("list") == {"age": ["40", "41", "42"], "er": ["+", "-", "+"]}


def test_punctuation_within_a_value_stays(tmp_path):
    values = ["a; b", "10:30; 11:30", "rare, see: notes"]
    content = series_matrix("GSE7", X, [f"note: {value}" for value in values])
    assert read_expression(save(tmp_path / "s.txt", content)).sheet["note"].tolist() == values


def test_a_repeated_key_must_agree_if_it_is_the_outcome(tmp_path):
    first, options = ["er: pos", "er: neg", "er: pos"], DataOptions(outcomes="er", positive="pos")
    path = save(tmp_path / "s.txt", series_matrix("GSE7", X.fillna(1), first, ["ER: Pos", "er: neg", ""]))
    assert load_dataset(path, options).y.tolist() == [1, 0, 1]
    with pytest.raises(InputError, match="'GSM1' has several outcomes"):
        load_dataset(save(path, series_matrix("GSE7", X.fillna(1), first, ["er: neg", "", ""])), options)
