import pytest

from fastbvs.data import DataOptions, load_dataset, read_expression, read_sheet
from fastbvs.errors import InputError
from tests.data.files import MATRIX, SAMPLES, assert_is_the_matrix, save, text

DESCRIBED = [["Name", "Description", *SAMPLES], *([row[0], "17", *row[1:]] for row in MATRIX[1:])]
GCT = "#1.2\n5\t4\n" + text(DESCRIBED)


@pytest.mark.parametrize("content", [GCT, "#1.2\t\t\t\t\t\r\n5\t4\t\t\t\t\r\n" + text(DESCRIBED, end="\r\n")])
def test_version_2_with_its_classes(tmp_path, content):
    classes = save(tmp_path / "c.cls", "4 2 1\n# AML ALL\nALL AML AML ALL\n")
    data = load_dataset(save(tmp_path / "m.gct", content), DataOptions(classes, "class", "aml"))
    assert_is_the_matrix(data.X)
    assert data.y.tolist() == [0, 1, 1, 0]


def test_one_class_file_cannot_serve_two_matrices(tmp_path):
    classes = save(tmp_path / "c.cls", "4 2 1\n# AML ALL\nALL AML AML ALL\n")
    with pytest.raises(InputError, match="one for each expression file"):
        load_dataset([save(tmp_path / name, GCT) for name in "ab"], DataOptions(classes, "class"))


def test_version_3_describes_its_samples(tmp_path):
    rows = [DESCRIBED[0], ["dose", "na", "1", "2", "-666", "4"], *DESCRIBED[1:]]
    read = read_expression(save(tmp_path / "m.gct", "#1.3\n5\t4\t1\t1\n" + text(rows)))
    assert_is_the_matrix(read.values)
    assert read.sheet["dose"].tolist() == ["1", "2", "", "4"]


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ("6\t4", "declares 6 rows but has 5"),
        ("5\t3", "declares 3 samples"),
        ("99999999\t99999", "past the limit"),
    ],
)
def test_the_declared_size_is_checked(tmp_path, counts, message):
    with pytest.raises(InputError, match=message):
        read_expression(save(tmp_path / "m.gct", GCT.replace("5\t4\n", counts + "\n", 1)))


@pytest.mark.parametrize("labels", ["0 1 0", "1 2 1", "x y x", "up down UP"])
def test_labels_stand_for_the_named_classes(tmp_path, labels):
    path = save(tmp_path / "c.cls", f"3 2 1\n# up down\n{labels}\n")
    assert read_sheet(path)["class"].tolist() == ["up", "down", "up"]


@pytest.mark.parametrize(
    ("labels", "message"),
    [("1 0 0", "programs disagree"), ("0 1", "has 2 labels"), ("0 1 2", "uses the labels '0', '1', '2'")],
)
def test_doubtful_classes_are_refused(tmp_path, labels, message):
    with pytest.raises(InputError, match=message):
        read_sheet(save(tmp_path / "c.cls", f"3 2 1\n# up down\n{labels}\n"))


def test_a_quote_in_a_description_is_only_a_character(tmp_path):
    rows = 'a\t"5\' end\t1\t2\nb\tsays "so\t3\t4\n"c"\t"x, ""y"""\t5\t6\n'
    read = read_expression(save(tmp_path / "m.gct", "#1.2\n3\t2\nName\tDescription\ts\tt\n" + rows))
    assert read.values.to_dict("list") == {"a": [1, 2], "b": [3, 4], "c": [5, 6]}
    assert read.symbols.tolist() == ["\"5' end", 'says "so', 'x, "y"']


@pytest.mark.parametrize(("other", "gaps"), [("-2.5", 1), ("-700", 0)])
def test_minus_666_is_missing_however_it_is_written(tmp_path, other, gaps):
    rows = f"id\tsymbol\ts\tt\ndose\t-666\t-666.0\t10\na\t-666.0\t-666.0\t{other}\n"
    read = read_expression(save(tmp_path / "m.gct", "#1.3\n1\t2\t1\t1\n" + rows))
    assert (read.sheet["dose"].tolist(), read.symbols.tolist()) == (["", "10"], [""])
    assert read.values["a"].isna().sum() == gaps
