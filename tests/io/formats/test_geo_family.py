import numpy as np
import pytest

from fastbvs.data import read_annotation, read_expression, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.io import limits
from tests.data.files import save

HEAD = """^DATABASE = GeoMiame
^SERIES = GSE7
!Series_sample_id = GSM1
!Series_sample_id = GSM2
^PLATFORM = GPL1
!platform_table_begin
ID\tGene Symbol
1_at\tESR1
2_at\tTFF1
!platform_table_end
"""


def record(name, state, rows, platform="GPL1"):
    table = (
        f"#VALUE = signal\n!sample_table_begin\nID_REF\tP\tVALUE\n{rows}!sample_table_end\n" if rows else ""
    )
    return (
        f"^SAMPLE = {name}\n!Sample_title = a = {name}\n!Sample_platform_id = {platform}\n"
        f"!Sample_characteristics_ch1 = state: {state}\n!Sample_characteristics_ch1 = age: 5; sex: f\n{table}"
    )


FIRST = record("GSM1", "ill", "1_at\t0.1\t1.5\n2_at\t0.2\t4\n")
FAMILY = HEAD + FIRST + record("GSM2", "well", "2_at\t0.3\n1_at\t0.4\t2\n")


def test_values_sheet_and_symbols(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 10)  # a family has a line for each value
    path = save(tmp_path / "GSE7_family.soft", FAMILY)
    read = read_expression(path)
    np.testing.assert_array_equal(
        read.values.loc[["GSM1", "GSM2"], ["1_at", "2_at"]], [[1.5, 4], [2, np.nan]]
    )
    assert read.sheet.loc["GSM2", ["state", "age", "sex", "title"]].tolist() == ["well", "5", "f", "a = GSM2"]
    assert read.accession == "GSE7"
    assert read.symbols.to_dict() == read_annotation(path).to_dict() == {"1_at": "ESR1", "2_at": "TFF1"}
    assert read_expression(path, layer="P").values["1_at"].tolist() == [0.1, 0.4]


def test_one_of_several_platforms_is_named(tmp_path):
    path = save(tmp_path / "f.soft", FAMILY + record("GSM3", "ill", "x\t0\t9\n", "GPL2"))
    with pytest.raises(InputError, match=r"'GPL1', 'GPL2'.*f.soft#GPL1"):
        read_expression(path)
    assert read_expression(f"{path}#gpl2").values.to_dict() == {"x": {"GSM3": 9}}


def test_samples_with_no_values(tmp_path):
    path = save(tmp_path / "f.soft", HEAD + record("GSM1", "ill", "") + record("GSM2", "well", ""))
    with pytest.raises(InputError, match=r"holds no values.*`sheets=`"):
        read_expression(path)
    assert read_sheet(path, ["GSM2", "GSM1"])["state"].tolist() == ["well", "ill"]
    with pytest.warns(FastbvsWarning, match="no values left out: 'GSM2'"):
        read_expression(save(path, HEAD + FIRST + record("GSM2", "well", "")))


@pytest.mark.parametrize("content", [HEAD + FIRST, FAMILY.removesuffix("!sample_table_end\n")])
def test_a_family_that_is_cut_short(tmp_path, content):
    with pytest.raises(InputError, match="cut short"):
        read_expression(save(tmp_path / "f.soft", content))
