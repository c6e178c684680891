"""Sheets with repeats, and several sheets for the same samples."""

import pytest

from fastbvs.data import DataOptions, load_dataset, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import frame, save, save_study

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")
ABOVE = "#Patient\tSample\n#Identifier\tIdentifier\n#STRING\tSTRING\n#1\t1\n"
SAMPLES = ABOVE + "PATIENT_ID\tSAMPLE_ID\nP1\ts0\nP1\ts1\nP2\ts2\nP3\ts3\n"
PATIENTS = ABOVE + "PATIENT_ID\tstatus\nP3\t1\nP2\t0\nP1\t1\nP9\t0\n"


@pytest.fixture
def load(tmp_path):
    def load(*sheets, prefixes="s"):
        paths = [save_study(tmp_path, prefix, frame(4, 5, prefix=prefix))[0] for prefix in prefixes]
        sheets = [save(tmp_path / f"sheet{at}.txt", sheet) for at, sheet in enumerate(sheets)]
        return load_dataset(paths, DataOptions(sheets, "status"))

    return load


@pytest.mark.parametrize(
    "sheets",
    [
        (SAMPLES, PATIENTS),
        (PATIENTS, SAMPLES),
        (SAMPLES, PATIENTS.replace("PATIENT_ID", "bcr_patient_barcode")),
        (SAMPLES.replace("\nP", "\n").replace("\nATIENT", "\nPATIENT"), "PATIENT_ID,status\n3,1\n2,0\n1,1\n"),
        ("family,status\nF1,1\nF2,0\n", "PATIENT_ID,family\nP1,F1\nP2,F2\nP3,F1\n", SAMPLES),
        (SAMPLES, "sample,status\ns3,1\ns2,0\ns1,1\ns0,1\n"),
        ("sample,status\ns0,1\ns1,1\n", "id,Status\ns1,1\ns2,0\ns3,1\n"),
        (
            "sample,status,file\n"
            + "".join(f"s{i},{y},{i}_{r}.fq\n" for i, y in enumerate("1101") for r in "12"),
        ),
        ("sample,status,step,status,step\ns0,1,a,1,b\ns1,,a,1,b\ns2,0,a,,b\ns3,1,a,1,b\n",),
        ("sample,status\ns0,1\ns1,1\nsample,status\ns2,0\ns3,1\ns9,0\ns9,1\n",),
    ],
)
def test_every_arrangement_gives_the_same_outcome(load, sheets):
    assert load(*sheets).y.tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_each_study_may_have_its_own_patients(load, order):
    other = [
        SAMPLES.replace("\ts", "\tt").replace("\nP", "\nQ"),
        PATIENTS.replace("\nP", "\nQ").replace("3\t1", "3\t0"),
    ]
    sheets = [SAMPLES, PATIENTS, *(sheet.replace("QATIENT", "PATIENT") for sheet in other)]
    assert load(*(sheets[at] for at in order), prefixes="st").y.tolist() == [1, 1, 0, 1, 1, 1, 0, 0]


def test_two_sheets_may_serve_two_files_together(load):
    samples = SAMPLES + "P2\tt0\nP2\tt1\nP3\tt2\nP9\tt3\n"
    assert load(samples, PATIENTS, prefixes="st").y.tolist() == [1, 1, 0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ((SAMPLES, PATIENTS + "P2\t1\n"), "'P2' more than once .* different 'status'"),
        (("sample,status\ns0,1\ns1,0\n", "sample,status\ns1,1\ns2,0\n"), "'s1' the status '1', but another"),
        (("sample,status,status\ns0,1,1\ns1,0,1\n",), "called 'status', and they disagree on line 3"),
    ],
)
def test_a_disagreement_in_what_is_used_is_an_error(load, sheets, message):
    with pytest.raises(InputError, match=message):
        load(*sheets)


def test_what_cannot_be_joined_is_warned_of(load):
    with pytest.warns(FastbvsWarning, match="sheet1.txt is not used"):
        load("sample,status,age\ns0,1,50\ns1,1,60\ns2,0,70\ns3,1,80\n", "donor,age\nD1,50\nD2,60\n")
    with pytest.warns(FastbvsWarning, match="no row for the PATIENT_ID 'P3'"):
        assert len(load(SAMPLES, PATIENTS.replace("P3", "P4")).y) == 3


def test_an_sdrf_reads_with_no_column_named(tmp_path):
    rows = [["Source Name", "Characteristics[disease]", "Protocol REF", "Protocol REF", "Comment[FASTQ_URI]"]]
    rows += [
        [name, state, "P-1", "P-2", name + end]
        for name, state in [("a", "ill"), ("b", "well")]
        for end in "12"
    ]
    assert read_sheet(save(tmp_path / "e.sdrf.txt", rows))["Characteristics[disease]"].tolist() == [
        "ill",
        "well",
    ]
