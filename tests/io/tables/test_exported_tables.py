"""Tables as portals and counting tools write them: what is no sample or no feature is told from the rest."""

import numpy as np
import pytest

from fastbvs.data import DataOptions, load_dataset, read_expression
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import frame, save, save_study, transposed

pytestmark = pytest.mark.filterwarnings("error::fastbvs.errors.FastbvsWarning")
X = frame(4, 8).round(2)
COUNTS = (100 * X).round()
NUMBERS = [str(3000 + 917 * at) for at in range(8)]


def table(corner, values=X, before=None, after=None, each=lambda name, cells: [[name, *cells]]):
    """Features in rows. `each` turns a sample into its columns."""
    columns = [[corner, *values.columns], *([name, *cells] for name, cells in (before or {}).items())]
    for name, row in values.iterrows():
        columns += each(name, [f"{value:g}" for value in row])
    return transposed(columns + [[name, *cells] for name, cells in (after or {}).items()])


def beside(*headings, value="{}", cell="0.01"):
    return lambda name, cells: [
        [value.format(name), *cells],
        *([h.format(name), *[cell] * 8] for h in headings),
    ]


def below(rows, *cells):
    return [rows[0], list(cells), *rows[1:]]


POSITIONS = {
    "Chr": [*"1122334", "X"],
    "Start": ["5", "9;70", *NUMBERS[2:]],
    "End": NUMBERS,
    "Strand": "+-" * 4,
}
STATISTICS = {name: ["0.5"] * 8 for name in ("logFC", "t", "P.Value", "adj.P.Val", "B")}
EXPORTS = {
    "cBioPortal": table("Hugo_Symbol", before={"Entrez_Gene_Id": ["", *NUMBERS[1:]]}),
    "cBioPortal, transposed": transposed(table("sample", before={"Entrez_Gene_Id": NUMBERS})),
    "featureCounts": [["# Program:featureCounts"], *table("Geneid", COUNTS, POSITIONS | {"Length": NUMBERS})],
    "R's row names": table("", COUNTS, after={"gene_length": NUMBERS, "GC.content": ["0.41"] * 8}),
    "limma": table("probe", after=STATISTICS),
    "Illumina": table("ID_REF", each=beside("Detection Pval")),
    "Illumina, named": table("ID", each=beside("{}.Detection Pval", "{}.BEAD_STDERR", "{}.Avg_NBEADS")),
    "Illumina, one lost": [row[:-1] for row in table("ID_REF", each=beside("Detection Pval"))],
    "Illumina, with units": below(table("ID_REF", each=beside("Detection Pval")), "", *["au"] * 8),
    "p-values": table("Name", each=beside("{}_pval")),
    "a second corner": below(table("Sample"), "ID_REF", *["VALUE"] * 4),
    "Affymetrix calls": table("ID_REF", each=beside("ABS_CALL", cell="P")),
    "any repeated heading": table("probe", each=beside("error")),
    "MAGE-TAB": below(table("Scan REF"), "Reporter REF", *["log2 ratio"] * 4),
    "MAGE-TAB, distinct": below(table("Hybridization REF"), "CompositeSequence REF", *"abcd"),
    "MAGE-TAB, two kinds": below(
        table("Hybridization REF", each=beside("{}")), "gene", *["RMA", "p-value"] * 4
    ),
    "a row of units": below(table("gene"), "unit", "TPM", "TPM", "TPM", "TPM"),
    "a row of classes": below(table("gene"), "class", "ill", "well", "ill", "well"),
    "the header again": table("gene")[:4] + table("gene")[:1] + table("gene")[4:],
    "an empty corner again": table("")[:4] + table("")[:1] + table("")[4:],
    "a copied sample": [[*row, row[2]] for row in table("gene")],
    "a copied feature": table("gene") + table("gene")[2:3],
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("with_sheet", [False, True])
def test_only_the_samples_are_read(tmp_path, notes, name, with_sheet):
    sheet = save_study(tmp_path, "plain", X, status=[0, 1, 0, 1])[1] if with_sheet else ()
    read = load_dataset(save(tmp_path / "m.txt", EXPORTS[name]), DataOptions(sheet)).X
    assert (read.index.tolist(), read.columns.tolist()) == (X.index.tolist(), X.columns.tolist())
    np.testing.assert_array_equal(read, COUNTS if read.iloc[0, 0] > 100 else X)
    assert "m.txt" in notes.text


def test_an_unknown_heading_is_told_by_its_values_unless_the_sheet_has_it(tmp_path):
    path = save(tmp_path / "m.tsv", table("gene", before={"LLID": NUMBERS}))
    with pytest.warns(FastbvsWarning, match="not samples: 'LLID'"):
        assert len(read_expression(path).values) == 4
    sheet = save(tmp_path / "s.tsv", [["sample", "y"], *([name, "1"] for name in ["LLID", *X.index])])
    assert len(load_dataset(path, DataOptions(sheet)).X) == 5


def test_among_counts_such_a_column_ignores_the_genes_levels(tmp_path):
    rng = np.random.default_rng(0)
    counts = frame(6, 200) * 0 + rng.poisson(rng.lognormal(4, 2, 200), (6, 200))
    counts.iloc[-1] = rng.poisson(0.5, 200)  # a failed library is still a sample
    path = save(
        tmp_path / "m.tsv", table("gene", counts, before={"LLID": map(str, rng.integers(1, 10**5, 200))})
    )
    with pytest.warns(FastbvsWarning, match="not samples: 'LLID',"):
        np.testing.assert_array_equal(read_expression(path).values, counts)


@pytest.mark.parametrize("names", [["start", "mid", "end", "late"], ["Myeloid", "Thyroid", "B", "GC"]])
def test_samples_may_have_such_names(tmp_path, names):
    assert (
        read_expression(save(tmp_path / "m.tsv", table("gene", X.set_axis(names)))).values.index.tolist()
        == names
    )


@pytest.mark.parametrize("corner", ["sample", "id", ""])
def test_features_may_have_such_names(tmp_path, corner):
    names = ["length", "width", "start", "end", "FDR", "calls", "flag", "chr"]
    rows = transposed(table(corner, COUNTS.set_axis(names, axis=1)))
    assert read_expression(save(tmp_path / "m.tsv", rows)).values.columns.tolist() == names


def test_a_row_with_no_symbol_takes_its_other_id(tmp_path):
    rows = table("Hugo_Symbol", before={"Entrez_Gene_Id": [*NUMBERS[:7], ""]})
    rows[1][0], rows[2][0], rows[8][0] = "", "NA", ""
    with pytest.warns(FastbvsWarning, match="1 row with no id of any kind"):
        assert read_expression(save(tmp_path / "m.tsv", rows)).values.columns[:3].tolist() == [
            *NUMBERS[:2],
            "g2",
        ]


@pytest.mark.parametrize(
    "tally", ["__no_feature", "X__ambiguous", "no_feature", "N_multimapping", "Unassigned_Unmapped"]
)
def test_the_tallies_of_counting_tools_are_no_features(tmp_path, tally):
    path = save(tmp_path / "m.tsv", below(table("gene", COUNTS), tally, *["99999"] * 4))
    with pytest.warns(FastbvsWarning, match="1 summary row"):
        np.testing.assert_array_equal(read_expression(path).values, COUNTS)
    assert tally in load_dataset(path, known_features=[tally]).X


def test_a_table_with_no_ids_does_not_lose_a_sample(tmp_path):
    path = save(tmp_path / "m.tsv", [row[1:] for row in table("gene", COUNTS)])
    with pytest.raises(InputError, match="'s0', is a sample of the sheet"):
        load_dataset(path, DataOptions(save_study(tmp_path, "plain", X, status=[0, 1, 0, 1])[1]))
    with pytest.warns(FastbvsWarning, match="headed like the rest"):
        read_expression(path)


@pytest.mark.parametrize(
    "values",
    [X.set_axis([f"TCGA-AA-000{i}-01" for i in range(4)]), X.rename(columns={"g0": "TP53", "g5": "ACTB"})],
)
def test_xena_heads_its_genes_sample(tmp_path, values):
    assert read_expression(save(tmp_path / "m.tsv", table("sample", values))).values.shape == (4, 8)


def test_a_corner_that_the_shape_contradicts_is_noted(tmp_path, notes):
    assert read_expression(save(tmp_path / "m.tsv", table("sample"))).values.shape == (8, 4)
    assert "from its corner 'sample'" in notes.text and "`orientation=`" in notes.text


def test_a_repeated_sample_matters_only_if_the_sheet_has_it(tmp_path):
    path = save(tmp_path / "m.tsv", table("gene", frame(6, 8).set_axis([*X.index, "pool", "pool"])))
    with pytest.warns(FastbvsWarning, match="not in the sheet: 'pool'"):
        assert (
            len(load_dataset(path, DataOptions(save_study(tmp_path, "plain", X, y=[0, 1, 0, 1])[1])).X) == 4
        )
    with pytest.raises(InputError, match="more than one sample is called 'pool'"):
        load_dataset(path, DataOptions(save(tmp_path / "s.csv", "sample,y\ns0,1\npool,0\n")))


def test_a_repeated_feature_matters_only_if_it_is_used(tmp_path):
    path = save(tmp_path / "m.tsv", [*table("gene"), ["g7", "1", "2", "3", "4"]])
    other = save(tmp_path / "other.tsv", table("gene", frame(3, 7, prefix="t")))
    assert load_dataset([path, other]).X.shape == (7, 7)
    assert load_dataset(path, known_features=["g1"]).X["g1"].tolist() == X["g1"].tolist()
    with pytest.raises(InputError, match=r"more than once \('g7'\)"):
        load_dataset(path, known_features=["g7"])
