import tracemalloc

import numpy as np
import pandas as pd
import pytest

from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import MATRIX, SHEET, assert_is_the_matrix, frame, save, save_study, transposed

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")


@pytest.fixture
def load(tmp_path):
    def load(labels, X=None, columns=None, training=None, **options):
        X = frame(len(labels), 20) if X is None else X
        matrix, sheet = save_study(tmp_path, "study", X, status=labels, **(columns or {}))
        return load_dataset(matrix, DataOptions(sheet, "status", **options), training=training)

    return load


@pytest.mark.parametrize(
    ("negative", "positive"),
    [
        ("0", "1"),
        ("2", "10"),
        ("FALSE", "TRUE"),
        ("ER-", "ER+"),
        ("-", "+"),
        ("normal", "cancer"),
        ("non-responder", "complete"),
        ("CTRL", "AML"),
    ],
)
def test_which_of_two_labels_is_one(load, notes, negative, positive):
    data = load([positive, negative, negative])
    assert data.labels == (negative, positive)
    assert data.y.tolist() == [1, 0, 0]
    assert f"Outcome 1 is {positive!r} (1 sample); 0 is {negative!r} (2)." in notes.text


def test_samples_with_no_outcome_are_dropped_and_counted(load, notes):
    data = load(["1.0", "NA", "0", "", "1", "Unknown"])
    assert data.y.to_dict() == {"s0": 1, "s2": 0, "s4": 1}
    np.testing.assert_array_equal(data.X, frame(6, 20).iloc[::2])
    assert data.X is data.raw
    assert "Dropped 3 samples with no outcome" in notes.text


def test_more_than_two_labels(load):
    labels = ["RA", "OA", "healthy", "ra"]
    assert load(labels, positive="Ra").y.tolist() == [1, 0, 0, 1]
    assert load(labels, positive="RA", negative="healthy").y.to_dict() == {"s0": 1, "s2": 0, "s3": 1}
    assert load(labels, positive=["RA", "OA"]).labels == ("healthy", "RA | OA")
    assert load(labels, negative="OA").y.tolist() == [1, 0, 1, 1]
    with pytest.raises(InputError, match=r"1 'healthy', 1 'OA', 2 'RA'.*cannot be learned.*positive="):
        load(labels)
    with pytest.raises(InputError, match="Did you mean 'healthy'"):
        load(labels, positive="helthy")


def test_one_class_will_do_only_for_new_samples(load):
    with pytest.raises(InputError, match="one class"):
        load(["1", "1"])
    assert load(["1", "1"], training=False).y.tolist() == [1, 1]
    assert load(["OA"], positive="RA", training=False).y.tolist() == [0]
    with pytest.raises(InputError, match="positive="):
        load(["OA"], training=False)


def test_an_unknown_column_gets_near_matches(load):
    with pytest.raises(InputError, match=r"no column 'centre'. Did you mean 'center'"):
        load([0, 1], columns={"center": ["a", "b"]}, groups="centre")


def test_groups_are_text_and_covariates_numbers_or_text(load):
    columns = {"site": ["01", "1", "01", "1"], "age": [50, 60.5, None, 40], "sex": ["f", "m", "m", "F"]}
    options = {"columns": columns, "groups": "site", "covariates": ["age", "sex"]}
    assert load([0, 1, 1, 0], **options).complete_covariates["age"].tolist() == [50, 60.5, 50, 40]
    data = load([0, 1, 1, 0], drop_incomplete=True, **options)
    assert data.groups.to_dict("list") == {"site": ["01", "1", "1"]}
    assert data.covariates.to_dict("list") == {"age": [50, 60.5, 40], "sex": ["F", "m", "F"]}
    assert data.X.index.tolist() == ["s0", "s1", "s3"]


def test_the_sheet_tells_which_way_round_a_table_is(tmp_path):
    path = save(tmp_path / "m.tsv", transposed(MATRIX))  # its corner, "gene", now misleads
    assert_is_the_matrix(load_dataset(path, DataOptions(save(tmp_path / "s.tsv", SHEET), "status")).X)


@pytest.mark.parametrize("layout", ["wide", "wide with a sheet", "tall"])
def test_an_outcome_inside_the_table_never_becomes_a_feature(tmp_path, layout):
    X = frame(4, 3)
    table = X.assign(y=[0, 1, 1, 0])
    (table.T.rename_axis("gene") if layout == "tall" else table).to_csv(tmp_path / "all.csv")
    table[["y"]].to_csv(tmp_path / "sheet.csv")
    sheets = tmp_path / "sheet.csv" if "sheet" in layout else ()
    data = load_dataset(tmp_path / "all.csv", DataOptions(sheets, "y"))
    np.testing.assert_array_equal(data.X, X)
    assert data.y.tolist() == [0, 1, 1, 0]


def test_a_gene_may_share_its_name_with_the_outcome(load):
    assert "status" in load([0, 1, 1], frame(3, 4).rename(columns={"g0": "status"})).X


def test_one_sample_loads_with_no_sheet_and_keeps_its_gaps(tmp_path):
    path = save(tmp_path / "patient.csv", "id,P1\na,1.5\nb,NA\n")
    data = load_dataset(path)
    np.testing.assert_array_equal(data.X.loc["P1", ["a", "b"]], [1.5, np.nan])
    assert (data.y, data.groups, data.labels) == (None, None, None)
    with pytest.raises(InputError, match="`sheets=`"):
        load_dataset(path, DataOptions(outcomes="status"))


def test_a_gap_is_placed_by_file_sample_and_feature(load):
    X = frame(4, 5)
    X.iloc[2, 3] = np.nan
    with pytest.raises(InputError, match=r"study.tsv: 1 missing .* 'g3' in sample 's2'.*missing=.impute"):
        load([0, 1, 0, 1], X)
    assert load([0, 1, "", 1], X).X.shape == (3, 5)


@pytest.fixture
def studies(tmp_path):
    A, B = frame(6, 5, prefix="a"), frame(8, 6, seed=1, prefix="b").iloc[:, :0:-1]
    first, first_sheet = save_study(tmp_path, "first", A, ER=["pos", "neg"] * 3)
    second, second_sheet = save_study(tmp_path, "second", B, receptor=[0, 1] * 4)
    return [first, second], [first_sheet, second_sheet], pd.concat([A, B], join="inner")


def test_files_are_joined_on_their_common_features_as_studies(studies, notes):
    paths, sheets, expected = studies
    data = load_dataset(paths, DataOptions(sheets, ["er", "receptor"], ["pos", "1"]))
    assert data.X.columns.tolist() == ["g1", "g2", "g3", "g4"]
    np.testing.assert_array_equal(data.X, expected[data.X.columns])
    assert data.y.tolist() == [1, 0] * 3 + [0, 1] * 4
    assert data.groups["study"].tolist() == ["first"] * 6 + ["second"] * 8
    assert "first.tsv: the model cannot use 1 feature that not all have: 'g0'" in notes.text
    assert "second: 8 samples, 4 'pos | 1' and 4 '0 | neg'" in notes.text
    assert load_dataset(paths, DataOptions(ungrouped=True)).groups is None


def test_mistakes_in_merging(studies, tmp_path):
    paths, sheets, _ = studies
    with pytest.raises(InputError, match=r"second.tsv: no sample has an outcome in 'ER'.*'receptor'"):
        load_dataset(paths, DataOptions(sheets, "er"))
    with pytest.raises(InputError, match="given twice"):
        load_dataset([paths[0], paths[0]])
    with pytest.raises(InputError, match="no feature in common"):
        load_dataset([paths[0], save(tmp_path / "other.tsv", MATRIX)])
    copy = save(tmp_path / "copy.tsv", paths[0].read_bytes())
    with pytest.raises(InputError, match="6 sample ids found in more than one file"):
        load_dataset([paths[0], copy], DataOptions(sheets[0], "er"))
    with pytest.warns(FastbvsWarning, match="taken as different samples"):
        assert load_dataset([paths[0], copy]).X.index[[0, 6]].tolist() == ["first:a0", "copy:a0"]


def test_warnings_about_the_scale_and_the_design(load):
    X, labels, site = frame(40, 50, sd=2), [0, 1] * 20, {"site": np.repeat(["a", "b"], 20)}
    with pytest.warns(FastbvsWarning, match="look unlogged.*log2=True"):
        load(labels, 2**X)
    with pytest.raises(InputError, match="look logged already"):
        load(labels, X.abs(), recipe=Recipe(log2=True))
    shifted = X.add(np.repeat([0, 5], 20), axis=0)
    with pytest.warns(FastbvsWarning, match="different scales"):
        load(labels, shifted, site, groups="site")
    load(labels, shifted, site, groups="site", recipe=Recipe(standardize="within-group"))
    with pytest.warns(FastbvsWarning, match="confounded with 'site': only one class is in 'b'"):
        load([0, 1] * 10 + [1] * 20, X, site, groups="site")
    with pytest.warns(FastbvsWarning, match="confounded with 'site': 10% to 90%"):
        load([1] * 2 + [0] * 20 + [1] * 18, X, site, groups="site")


def test_preparing_holds_few_copies_of_the_values():
    X = frame(400, 10_000)
    groups = np.repeat(["a", "b"], 200)
    tracemalloc.start()
    Recipe(log2=True, min_sd=0, standardize="within-group").fit(X, groups).apply(X, groups)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.6 * X.to_numpy().nbytes


@pytest.mark.parametrize(
    "options",
    [
        {"positive": "a"},
        {"outcomes": "y", "positive": "a", "negative": "A"},
        {"outcomes": "y", "covariates": "Y"},
        {"groups": "g", "ungrouped": True},
        {"encoding": "klingon"},
        {"orientation": "sideways"},
    ],
)
def test_options_check_themselves(options):
    with pytest.raises(InputError):
        DataOptions(**options)
