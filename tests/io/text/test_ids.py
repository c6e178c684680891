import pytest

from fastbvs.io.text.ids import match_feature_ids, match_sample_ids

IDS = ["S1", "S10", "S1_b", "7-A"]


@pytest.mark.parametrize(
    "dress",
    [
        "{}.CEL.gz",
        "{}_chip3_HG-U133A.CEL",
        "/data/run 1/{}.sorted.bam",
        "C:\\runs\\{}.bam",
        "star/{}/Aligned.out.bam",
        "{}Aligned.sortedByCoord.out.bam",
        "X.data.{}.bam",
        "{}_S10_L001_R1.fastq.gz",
        "{}.AVG_Signal",
        "AVG_Signal-{}",
    ],
)
def test_dressed_ids_are_matched_either_way(dress):
    dressed = [dress.format(name) for name in IDS]
    assert match_sample_ids(dressed, IDS[::-1]) == [3, 2, 1, 0]
    assert match_sample_ids(IDS, dressed[::-1]) == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("wanted", "available", "found"),
    [
        (["X7.A", "TCGA.AB.1", "X01"], ["01", "7-A", "TCGA-AB-1"], [1, 2, 0]),
        (["TCGA-A1-A0SB-01A-11R"], ["TCGA-A1-A0SB-11", "TCGA-A1-A0SB-01"], [1]),
        (["GSM1_a.CEL", "GSM1_b.CEL", "GSM2_a.CEL"], ["GSM1", "GSM2"], [-1, -1, 1]),
        (["a.1"], ["a-1", "a 1"], [-1]),
        (["S1", "S1.CEL"], ["S1"], [0, -1]),
        (["S1", "S2_repeat", "S3.CEL"], ["S1", "S2", "S3"], [0, -1, 2]),
        (["GSM10_a.CEL"], ["GSM1"], [-1]),
        (["01", "2.0"], ["1", "2"], [-1, -1]),
        (["chip_1", "chip_2"], ["1", "2"], [-1, -1]),
        (["P1+"], ["P1-"], [-1]),
        (["1/20", "2/21"], ["20", "21"], [-1, -1]),
        (["A1_S1_L1", "A2_S2_L1", "A9_S3_L1"], ["A1", "A2", "S3"], [0, 1, -1]),
    ],
)
def test_samples_are_matched_only_one_to_one(wanted, available, found):
    assert match_sample_ids(wanted, available) == found


@pytest.mark.parametrize(
    ("wanted", "available", "found"),
    [
        (["ENSG00000000003.14", "NM_000125"], ["NM_000125.4", "ENSG00000000003"], [1, 0]),
        (["ENSG00000182378.1", "ENSG00000182378.1_PAR_Y"], ["ENSG00000182378.2"], [0, -1]),
        (["ENSG00000000003.1", "ENSG00000000003.2"], ["ENSG00000000003.3"], [-1, -1]),
        (["AC000061.1"], ["AC000061.2", "AC000061"], [-1]),
        (["1007_s_at", "HLA-A", "XIST"], ["HLA.A", "X1007_s_at", "IST"], [1, 0, -1]),
    ],
)
def test_features_are_matched_across_versions_and_renaming(wanted, available, found):
    assert match_feature_ids(wanted, available) == found
