"""Sheets as the GDC, TCGA, cBioPortal and GEO write them."""

import numpy as np
import pandas as pd
import pytest

import fastbvs
from fastbvs import Continuous, FastbvsWarning, InputError, Ordered
from fastbvs.data import DataOptions, load_dataset
from fastbvs.data.dataset import raw_dataset
from tests.data.files import frame, save, save_study, series_matrix

N = 48
X = frame(N, 25)
DEAD = np.arange(N) % 3 == 0
TIME = np.random.default_rng(1).integers(200, 3000, N)
VITAL = np.where(DEAD, "Dead", "Alive")
DEATH = np.where(DEAD, TIME.astype(str), "[Not Applicable]")
LAST_VISIT = np.where(DEAD, "[Not Available]", TIME.astype(str))
EARLIER_VISIT = np.where(DEAD, TIME * np.random.default_rng(2).uniform(0, 1, N), TIME).round()
HALVES = np.repeat(["a", "b"], N // 2)


@pytest.fixture
def load(tmp_path):
    def read(columns, X=X, **options):
        matrix, sheet = save_study(tmp_path, "study", X, **columns)
        return load_dataset(matrix, DataOptions(sheet, **options))

    return read


def assert_survival(data, time=TIME):
    np.testing.assert_allclose(data.outcome.time, time)
    np.testing.assert_array_equal(data.outcome.event, DEAD)


@pytest.mark.parametrize("visit", [LAST_VISIT, EARLIER_VISIT])
def test_one_of_two_time_columns_is_refused_and_both_are_joined(load, visit):
    columns = {"vital_status": VITAL, "days_to_death": DEATH, "days_to_last_followup": visit}
    both = ["days_to_death", "days_to_last_followup"]
    for one, other in (both, both[::-1]):
        with pytest.raises(InputError, match=f'`times="{other}"`'):
            load(columns, times=one, events="vital_status")
        assert_survival(load(columns, times=[one, other], events="vital_status"))


def test_a_whole_follow_up_beside_the_time_of_death_is_no_cause_for_doubt(load):
    columns = {"vital_status": VITAL, "days_to_death": DEATH, "follow_up_months": (TIME / 30.4).round(1)}
    assert_survival(
        load(columns, times="follow_up_months", events="vital_status"), columns["follow_up_months"]
    )


def test_a_user_who_has_checked_can_go_on(load, cli, tmp_path):
    with fastbvs.checked("missing"), pytest.warns(FastbvsWarning, match="32 of 32 that are 'Alive'"):
        assert len(load({"status": VITAL, "t": DEATH}, times="t", events="status").X) == DEAD.sum()
    command = (
        "prepare",
        tmp_path / "study.tsv",
        "--samples",
        tmp_path / "study_sheet.csv",
        "-o",
        tmp_path / "out",
    )
    command += "--time", "t", "--event", "status"
    assert "--checked missing" in cli(*command).err
    assert cli(*command, "--checked", "scale").code == cli(*command, "--checked", "all").code == 2
    assert cli(*command, "--checked", "missing").code == 0


def test_the_censored_are_not_dropped_for_an_empty_event(load):
    with pytest.raises(InputError, match="If empty means censored"):
        load({"t": TIME, "died": np.where(DEAD, "1", "")}, times="t", events="died")


def test_a_covariate_may_not_be_missing_by_outcome(load):
    options = {"outcomes": "y", "positive": "Dead", "covariates": "age", "drop_incomplete": True}
    assert (
        len(load({"y": VITAL, "age": np.where(np.arange(N) < 9, "'--", TIME.astype(str))}, **options).X)
        == N - 9
    )
    with pytest.raises(InputError, match="12 of 16 that are 'Dead', but 0 of 32"):
        load({"y": VITAL, "age": np.where(DEAD & (np.arange(N) < 36), -999, TIME)}, **options)


@pytest.mark.parametrize(
    "evidence",
    [
        {"vital_status": VITAL},
        {"OS_STATUS": np.where(DEAD, "1:DECEASED", "0:LIVING")},
        {"death": DEAD * 1},
        {"days_to_death": DEATH},
    ],
)
def test_the_event_must_agree_with_the_rest_of_the_sheet(load, evidence):
    columns = {"t": TIME, "os": 1 - DEAD} | evidence
    with pytest.raises(InputError, match=f"{next(iter(evidence))!r} says the opposite"):
        load(columns, times="t", events="os")
    assert_survival(load(columns, times="t", events="os", positive="0"))
    columns |= {"os": np.where(HALVES == "a", DEAD, ~DEAD) * 1, "study": HALVES}
    with pytest.raises(InputError, match="24 of 24 samples of 'b'"):
        load(columns, times="t", events="os", groups="study")


@pytest.mark.parametrize("labels", [("0:Dead", "1:Alive"), ("0=dead", "1=alive"), ("1:Dead", "0:Alive")])
def test_a_labels_word_counts_and_not_its_code(load, labels):
    assert_survival(load({"t": TIME, "e": np.where(DEAD, *labels)}, times="t", events="e"))


@pytest.mark.parametrize("positive", [(), "1"])
def test_studies_with_different_codes_are_refused(load, positive):
    columns = {"t": TIME, "e": DEAD + (HALVES == "b") * 1, "study": HALVES}
    with pytest.raises(InputError, match="different codes") as refusal:
        load(columns, times="t", events="e", groups="study", positive=positive)
    assert "positive=" not in str(refusal.value)


def test_units_are_converted_where_the_headings_name_them_and_else_refused(load):
    months = TIME / (365.25 / 12)
    first, second = np.where(HALVES == "a", months, np.nan), np.where(HALVES == "b", TIME, np.nan)
    columns = {"os_months": first, "os_days": second, "t": np.fmin(first, second), "e": DEAD * 1}
    assert_survival(load(columns | {"cohort": HALVES}, times=["os_months", "os_days"], events="e"), months)
    with pytest.raises(InputError, match=r"different units.*cohort 'a'"):
        load(columns | {"cohort": HALVES}, times="t", events="e")


def test_a_row_for_each_treatment_and_each_diagnosis(tmp_path):
    stages = np.where(DEAD, "Stage III", "Stage I")
    rows = [["case", "stage", "diagnosis_is_primary_disease", "treatment"]]
    for sample, stage in zip(X.index, stages, strict=True):
        rows += [
            [sample, stage, "true", "drug"],
            [sample, "'--", "true", "rays"],
            [sample, "Stage II", "false", ""],
        ]
    matrix, _ = save_study(tmp_path, "study", X)
    data = load_dataset(matrix, DataOptions(save(tmp_path / "gdc.tsv", rows), "stage", ordered="auto"))
    assert data.outcome.columns()["outcome"].tolist() == stages.tolist()


def test_substages_join_their_stages_and_stage_x_is_left_out(load):
    stages = np.tile(["Stage IIB", "Stage I", "Stage IA", "Stage X", "Stage IIA", "Stage IV"], N // 6)
    outcome = load({"stage": stages}, outcomes="stage", ordered="auto").outcome
    in_memory = Ordered(stages[stages != "Stage X"])
    assert outcome.labels == in_memory.labels == ("Stage I", "Stage II", "Stage IV")
    assert outcome.values.tolist() == in_memory.values.tolist() == [1, 0, 0, 1, 2] * 8
    with pytest.raises(InputError, match=r"'Stage X'.*not known"):
        Ordered(stages)
    with pytest.raises(InputError, match="'I/II NOS' has no known place"):
        Ordered(["I", "II", "III", "I/II NOS"])


def test_normal_tissue_does_not_take_its_patients_outcome(tmp_path):
    patients = [f"TCGA-AB-{1000 + at}" for at in range(N)]
    normal = np.arange(N) >= 40
    barcodes = [
        f"{name}-{'11A' if is_normal else '01A'}-11R"
        for name, is_normal in zip(patients, normal, strict=True)
    ]
    matrix, sheet = save_study(
        tmp_path, "study", X.set_axis(barcodes), y=np.where(normal, "normal", "tumour")
    )
    assert len(load_dataset(matrix, DataOptions(sheet, "y")).X) == N
    pd.DataFrame({"patient": patients, "t": TIME, "e": VITAL}).to_csv(sheet, index=False)
    assert load_dataset(matrix, DataOptions(sheet, times="t", events="e")).X.index.tolist() == barcodes[:40]
    assert raw_dataset(X.set_axis(barcodes), DEAD).raw.index.tolist() == barcodes[:40]


def test_row_numbers_are_no_sample_ids(tmp_path):
    matrix, sheet = tmp_path / "x.tsv", tmp_path / "s.csv"
    values = X.set_axis([f"P{at}-01" for at in range(N)]).set_axis(range(1, 26), axis=1)
    values.T.to_csv(matrix, sep="\t", index_label="Entrez_Gene_Id")
    pd.DataFrame({"patient": [f"P{at}" for at in range(N)], "y": DEAD * 1}, range(1, N + 1)).to_csv(sheet)
    data = load_dataset(matrix, DataOptions(sheet, "y"))
    assert data.X.shape == X.shape and data.y.tolist() == DEAD.tolist()


def test_a_geo_key_keeps_its_brackets(tmp_path):
    key = "end point (cancer only; 1: dead, other causes: censored)"
    text = series_matrix("GSE1", X, [f"t: {time}" for time in TIME], [f"{key}: {label}" for label in VITAL])
    assert_survival(load_dataset(save(tmp_path / "series.txt", text), DataOptions(times="t", events=key)))


def test_a_group_that_names_no_column_is_refused(load):
    with pytest.raises(InputError, match=r"no column 'study'.*'cohort'"):
        load({"y": DEAD * 1, "cohort": HALVES}, outcomes="y", groups="study")


def test_a_code_for_a_missing_value_means_the_same_in_memory(load):
    y = np.where(DEAD, -999, TIME)
    from_sheet = load({"y": y}, outcomes="y", continuous=True)
    assert (
        raw_dataset(X, Continuous(y)).raw.index.tolist()
        == from_sheet.X.index.tolist()
        == X.index[~DEAD].tolist()
    )
    with pytest.raises(InputError, match="-999 for 16 samples"):
        fastbvs.sample(X, Continuous(y))
    assert raw_dataset(X, HALVES == "a", covariates={"age": y}).covariates["age"].isna().sum() == 16


@pytest.mark.parametrize("names", [("event", "time"), ("time", "event")])
@pytest.mark.parametrize("kind", [bool, int])
def test_scikit_survivals_y_is_survival(names, kind):
    y = pd.DataFrame({"event": DEAD.astype(kind), "time": TIME})[list(names)].to_records(index=False)
    assert_survival(raw_dataset(X, y))
