import pytest

from fastbvs.data import DataOptions, load_dataset, read_annotation, read_feature_values
from fastbvs.errors import InputError
from tests.data.files import MATRIX, save, text, transposed


@pytest.mark.parametrize(
    "content",
    [
        "feature\tentrez\tsymbol\n01\t2099\tESR1\n02\tNA\tNA\n03\t7031\tTFF1\n",
        "# from the vendor\nGene Symbol;Probe Set ID\nESR1;01\n---;02\nTFF1;03\n",
        '"","PROBEID","SYMBOL"\n"1","01","ESR1"\n"2","01","ESR1"\n"3","03","TFF1"\n',
        "ID\tgene_assignment\n01\tNM_1 // ESR1 // a receptor\n02\t---\n03\tNM_3 // TFF1 // a factor\n",
    ],
)
def test_symbols(tmp_path, content):
    assert read_annotation(save(tmp_path / "a.txt", content)).to_dict() == {"01": "ESR1", "03": "TFF1"}


def test_a_table_without_symbols_lists_its_columns(tmp_path):
    with pytest.raises(InputError, match=r"headed 'symbol'. It has 'ID', 'GB_ACC'"):
        read_annotation(save(tmp_path / "a.txt", "ID\tGB_ACC\n1\tU48705\n"))


@pytest.mark.parametrize(
    "content",
    [
        "gene\tweight\nNA\t0.125\n007\t2\n",
        "NA,0.125\n007,2\n",
        "weight;why;gene\n0,125;known;NA\n2;guess;007\n",
        '"x"\n"NA" 0.125\n"007" 2\n',
    ],
)
def test_feature_values(tmp_path, content):
    assert read_feature_values(save(tmp_path / "w.txt", content)).to_dict() == {"NA": 0.125, "007": 2}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("gene,w\na,1\nb,\n", "no value for 'b'"),
        ("gene,w\na,1\nb,high\n", "row 'b': 'high' is not a number"),
        ("gene,w\na,1\na,2\n", "'a' more than once"),
        ("gene,v,w\na,1,2\n", "one column of numbers.*'v', 'w'"),
    ],
)
def test_bad_feature_values(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_feature_values(save(tmp_path / "w.txt", content))


OTHER = [["id", "p1"], ["TFF1", "1"], ["XIST", "2"], ["NA", "3"]]


@pytest.mark.parametrize(
    "content",
    [
        "TFF1\nXIST\nNA\n",
        "gene\ntff1\nNA\n",
        "TFF1, NA",
        "TFF1 NA",
        text(OTHER),
        text(transposed(OTHER), ","),
    ],
)
def test_features_are_restricted_to_those_of_another_file(tmp_path, content):
    options = DataOptions(features=save(tmp_path / "other.txt", content))
    X = load_dataset(save(tmp_path / "m.tsv", MATRIX), options).X
    assert X.to_dict("list") == {"NA": [0, 0.5, 7, 8], "TFF1": [5, 6, 7.75, 14.5]}
