"""Survival, continuous and ordered outcomes, as sheets and programs give them."""

import numpy as np
import pandas as pd
import pytest

from fastbvs.cli import main
from fastbvs.data import DataOptions, Recipe, load_dataset
from fastbvs.data.dataset import prepare_dataset, raw_dataset
from fastbvs.data.samples.model_columns import read_outcome
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.outcomes import Binary, Continuous, Ordered, Survival
from tests.data.files import frame, save_study

SURVIVAL = {"times": "months", "events": "status"}


def load(folder, options, **columns):
    X = frame(len(next(iter(columns.values()))), 3)
    matrix, sheet = save_study(folder, "a", X, **columns)
    return load_dataset(matrix, DataOptions(sheets=sheet, **options))


@pytest.mark.parametrize(
    ("censored", "event"),
    [
        (0, 1),
        (1, 2),
        ("0.0", "1.0"),
        ("FALSE", "TRUE"),
        ("Alive", "Dead"),
        ("0:LIVING", "1:DECEASED"),
        ("0:ALIVE OR DEAD TUMOR FREE", "1:DEAD WITH TUMOR"),
        ("DiseaseFree", "Recurred/Progressed"),
        ("no_recurrence", "recurrence"),
        ("censored", "not censored"),
        ("NED", "DOD"),
    ],
)
def test_events_in_every_spelling(tmp_path, notes, censored, event):
    status = [event, censored, event, censored]
    data = load(tmp_path, SURVIVAL, months=[3, 4, 5.5, 6], status=status)
    assert data.y is None
    assert data.outcome.time.tolist() == [3, 4, 5.5, 6]
    assert data.outcome.event.tolist() == Survival([3, 4, 5, 6], status).event.tolist() == [1, 0, 1, 0]
    assert f"The event is '{event}' (2 samples)" in notes.text


@pytest.mark.parametrize(
    ("heading", "status", "cause"),
    [
        ("status", [2, 0, 1, 2], "neither 0 and 1 nor 1 and 2"),
        ("status", ["DOD", "AWD", "NED", "DOD"], "whether 'AWD' is an event"),
        ("status", ["relapse", "dead", "alive", "relapse"], "different kinds"),
        ("censored", [0, 1, 1, 0], "either value"),
        ("survived", [0, 1, 1, 0], "either value"),
        ("relapse_free", [0, 1, 1, 0], "either value"),
    ],
)
def test_a_doubtful_event_must_be_named(tmp_path, heading, status, cause):
    options, columns = {"times": "t", "events": heading}, {"t": [1, 2, 3, 4], heading: status}
    with pytest.raises(InputError, match=f"a_sheet.csv.*{cause}.*`positive=`"):
        load(tmp_path, options, **columns)
    with pytest.raises(InputError, match=cause):
        Survival(columns["t"], pd.Series(status, name=heading))
    data = load(tmp_path, options | {"positive": status[0]}, **columns)
    assert data.outcome.event.tolist() == [1, 0, 0, 1]


def test_zero_missing_and_negative_times(tmp_path, notes):
    with pytest.warns(FastbvsWarning, match="time is 0 for 1 sample .'s0'., and is taken to be 1,"):
        data = load(tmp_path, SURVIVAL, months=[0, 2, "[Not Available]", 8, 9], status=[1, 1, 0, "", 0])
    assert data.X.index.tolist() == ["s0", "s1", "s4"]
    assert data.outcome.time.tolist() == [1, 2, 9]
    assert data.take(np.array([2, 0])).outcome.event.tolist() == [False, True]
    with pytest.raises(InputError, match="negative for the samples 's1'"):
        load(tmp_path, SURVIVAL, months=[1, -2, 3], status=[1, 1, 1])
    with pytest.raises(InputError, match="column 'months', row 's1': '>60' is not a number"):
        load(tmp_path, SURVIVAL, months=[1, ">60", 3], status=[1, 1, 1])


@pytest.mark.parametrize(
    ("cells", "decimal"),
    [
        (["980", "2,000", "1,225.5"], None),
        (["980", "2 000", "1\u202f225,5"], None),
        (["980", "2'000", "１２２５．５"], "point"),
    ],
)
def test_times_in_groups_of_thousands(tmp_path, cells, decimal):
    data = load(tmp_path, SURVIVAL | {"decimal": decimal}, months=cells, status=[1, 1, 0])
    assert data.outcome.time.tolist() == [980, 2000, 1225.5]


def test_a_point_that_may_part_thousands_is_warned_of(tmp_path):
    with pytest.warns(FastbvsWarning, match="its point may part thousands"):
        load(tmp_path, SURVIVAL, months=["980", "1.225", "310"], status=[1, 1, 0])


def test_durations_are_days_and_dates_are_refused():
    dates = pd.Series(pd.to_datetime(["2020-01-03", "2020-02-01"]))
    assert Survival(dates - pd.Timestamp("2020-01-01"), [True, False]).time.tolist() == [2, 31]
    with pytest.raises(InputError, match="holds dates"):
        Survival(dates, [True, False])


def test_studies_in_other_units_or_without_events_are_named():
    months, event, study = np.tile(np.arange(1.0, 21), 2), np.tile([1, 0], 20), np.repeat(["a", "b"], 20)
    raw_dataset(frame(40, 3), Survival(months * np.repeat([1, 3], 20), event), study)
    with pytest.raises(InputError, match=r"different units.*10.5 in group 'a' and 126 in 'b'"):
        raw_dataset(frame(40, 3), Survival(months * np.repeat([1, 12], 20), event), study)
    with pytest.warns(FastbvsWarning, match="no event in group 'b'"):
        raw_dataset(frame(40, 3), Survival(months, event * (study == "a")), study)


def test_a_measurement_needs_its_flag_and_more_than_two_values(tmp_path):
    values = np.linspace(0.5, 4, 30)
    with pytest.raises(InputError, match=r"30 different numbers.*continuous=True"):
        load(tmp_path, {"outcomes": "dose"}, dose=values)
    options = {"outcomes": "dose", "continuous": True}
    np.testing.assert_array_equal(load(tmp_path, options, dose=values).outcome.values, values)
    with pytest.raises(InputError, match="only two values"):
        load(tmp_path, options, dose=(values > 2) * 1.5)


@pytest.mark.parametrize(
    "levels",
    [
        ["G1", "G2", "G3"],
        ["Stage I", "Stage IIa", "Stage IIb", "Stage IV"],
        ["Ia", "IIb", "III", "IVa"],
        ["pT1c", "pT2", "pT3a"],
        ["0", "1+", "2+"],
        ["2", "9", "10"],
        ["Low", "Intermediate", "High"],
        ["well differentiated", "moderately differentiated", "poorly differentiated"],
    ],
)
def test_levels_find_their_natural_order(tmp_path, levels):
    labels = levels[1:] + levels[::-1]
    outcome = load(tmp_path, {"outcomes": "grade", "ordered": "auto"}, grade=labels).outcome
    assert list(outcome.labels) == list(Ordered(labels).labels) == levels
    assert [levels[at] for at in outcome.values] == labels


@pytest.mark.parametrize("labels", [["T1", "N2"], ["red", "blue"]])
def test_an_order_is_never_guessed(labels):
    with pytest.raises(InputError, match=r"order .* is not known"):
        Ordered(labels)


def test_programs_are_told_of_the_other_kinds_and_may_list_levels_as_text():
    with pytest.raises(InputError, match=r"fastbvs\.Continuous"):
        raw_dataset(frame(8, 2), np.arange(8.0))
    assert Ordered(["blue", "red"], "red, blue").values.tolist() == [1, 0]


def test_listed_levels_can_be_joined_and_others_left_out(tmp_path):
    options, stage = {"outcomes": "stage", "ordered": "i, IIa|IIb, III"}, ["I", "IIb", "X", "IIa", "III"]
    with pytest.raises(InputError, match=r"'X' for 's2'.*`drop_incomplete=True`"):
        load(tmp_path, options, stage=stage)
    data = load(tmp_path, options | {"drop_incomplete": True}, stage=stage)
    assert data.outcome.values.tolist() == [0, 1, 1, 2]


@pytest.mark.parametrize(
    "options",
    [
        {"times": "t"},
        {"times": "t", "events": "e", "outcomes": "y"},
        {"times": "t", "events": "t"},
        {"continuous": True},
        {"outcomes": "y", "continuous": True, "positive": "a"},
        {"outcomes": "y", "ordered": "low,Low"},
    ],
)
def test_contradicting_options_are_refused(options):
    with pytest.raises(InputError):
        DataOptions(**options)


def test_new_samples_take_their_kind_and_levels_from_the_model():
    sheet = pd.DataFrame({"y": ["HIGH", "", "low"], "n": ["1.5", "2", "NA"]}, ["a", "b", "c"], dtype=object)
    found = read_outcome(sheet, DataOptions(outcomes="y"), "new", Ordered([], ["low", "mid", "high"]))
    assert (found.samples.tolist(), found.outcome.values.tolist()) == (["a", "c"], [2, 0])
    found = read_outcome(sheet, DataOptions(outcomes="y"), "new", Binary(np.zeros(0), ("high", "low")))
    assert found.outcome.values.tolist() == [0, 1]
    found = read_outcome(sheet, DataOptions(outcomes="n"), "new", Continuous([]))
    assert found.outcome.values.tolist() == [1.5, 2]
    with pytest.raises(InputError, match="`times=` and `events=`"):
        read_outcome(sheet, DataOptions(outcomes="n"), "new", Survival([], []))


@pytest.mark.parametrize(
    "flags",
    [
        ["--time", "months", "--event", "event"],
        ["--outcome", "months", "--continuous"],
        ["--outcome", "grade", "--ordered", "c,a|d,b"],
    ],
)
def test_a_prepared_folder_keeps_the_outcome(tmp_path, flags):
    columns = {"months": np.arange(1, 25) / 7, "event": ["dead", "alive"] * 12, "grade": list("abcd") * 6}
    matrix, sheet = save_study(tmp_path, "a", frame(24, 3), **columns)
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "prepare",
                str(matrix),
                "--samples",
                str(sheet),
                *flags,
                "--validation",
                "0.25",
                "-o",
                str(tmp_path),
            ]
        )
    data = load_dataset(tmp_path / "train.tsv.gz", DataOptions(outcomes="outcome"))
    rows = [int(name[1:]) for name in data.X.index]
    assert 15 < len(rows) < 20
    if "--ordered" in flags:
        assert data.outcome.values.tolist() == [[1, 2, 0, 1][row % 4] for row in rows]
    else:
        np.testing.assert_array_equal(data.outcome.values, columns["months"][rows])
    if "--time" in flags:
        assert data.outcome.event.tolist() == [row % 2 == 0 for row in rows]


def test_tables_in_memory_are_prepared_as_files_are(tmp_path):
    X, recipe = frame(12, 4), Recipe(missing="impute", standardize="within-group")
    X.iloc[0, 0] = np.nan
    columns = pd.DataFrame({"y": [0, 1] * 6, "site": [1] * 6 + [2] * 6, "age": np.arange(12.0)}, X.index)
    matrix, sheet = save_study(tmp_path, "a", X, **columns)
    options = DataOptions(sheets=sheet, outcomes="y", groups="site", covariates="age", recipe=recipe)
    read = load_dataset(matrix, options)
    made = prepare_dataset(raw_dataset(X, columns.y, columns.site, columns[["age"]], recipe=recipe))
    for name in ("X", "raw", "groups", "covariates"):
        pd.testing.assert_frame_equal(getattr(made, name), getattr(read, name), check_exact=True)
    assert made.y.tolist() == read.y.tolist()
    assert made.preparation.fingerprint == read.preparation.fingerprint
