"""What pipelines write, under the file names and the headings that each program gives its output."""

import gzip
import re
import zipfile

import numpy as np
import pytest

from fastbvs.data import DataOptions, Recipe, load_dataset, read_expression
from fastbvs.errors import FastbvsWarning, InputError
from tests.data.files import frame, save, save_study, transposed

pytestmark = pytest.mark.filterwarnings("ignore:.*(summary row|raw counts)")
COUNTS = (100 * frame(4, 8)).round()
STAR_TALLIES = ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]
RSEM = "length effective_length expected_count TPM FPKM"
GDC = "unstranded stranded_first stranded_second tpm_unstranded fpkm_unstranded fpkm_uq_unstranded"
# The file's name, the lines above the genes, a gene's line, and the lines below. Spaces stand for tabs.
TOOLS = {
    "kallisto": (
        "{}/abundance.tsv",
        ["target_id length eff_length est_counts tpm"],
        "{} 900 750.5 {} 1.5",
        [],
    ),
    "Salmon": ("{}/quant.sf", ["Name Length EffectiveLength TPM NumReads"], "{} 900 750.500 1.5 {}.000", []),
    "Salmon, nested": (
        "{}/out/quant.sf",
        ["Name Length EffectiveLength TPM NumReads"],
        "{} 9 7.5 1.5 {}",
        [],
    ),
    "RSEM": (
        "{}.genes.results",
        [f"gene_id transcript_id(s) {RSEM}"],
        "{} t1,t2 90.25 75.50 {}.00 1.5 2.5",
        [],
    ),
    "RSEM, isoforms": (
        "{}.isoforms.results",
        [f"transcript_id gene_id {RSEM} IsoPct posterior_mean_count"],
        "{} G 900 750.50 {}.00 1.5 2.5 100.00 3.5",
        [],
    ),
    "STAR": ("{}/ReadsPerGene.out.tab", [f"{name} 5 5 5" for name in STAR_TALLIES], "{} {} 1 2", []),
    "STAR, prefixed": ("{}ReadsPerGene.out.tab", [f"{name} 5 5 5" for name in STAR_TALLIES], "{} {} 1 2", []),
    "HTSeq": ("{}.txt", [], "{} {}", ["__no_feature 5", "__ambiguous 0"]),
    "HTSeq, with names": ("{}.counts", [], "{} NAME {}", ["__no_feature  5"]),
    "featureCounts": (
        "{}.txt",
        ["#Program", "Geneid Chr Start End Strand Length a.bam"],
        "{} 1;X 1;5 4;9 +;+ 9 {}",
        [],
    ),
    "GDC": (
        "uuid-{0}/{0}.rna_seq.augmented_star_gene_counts.tsv",
        [
            "#gene-model",
            f"gene_id gene_name gene_type {GDC}",
            *(f"{name}   5 5 5   " for name in STAR_TALLIES),
        ],
        "{} NAME lncRNA {} 1 2 1.5000 2.5000 3.5000",
        [],
    ),
    "Cufflinks": (
        "{}/genes.fpkm_tracking",
        ["tracking_id class_code gene_id locus length coverage FPKM FPKM_conf_lo FPKM_conf_hi FPKM_status"],
        "{} - G 1:5-9 - - {} 0.5 9999.5 OK",
        [],
    ),
    "deep folders": ("{}/align/second/out/genes.tsv", ["gene count"], "{} {}", []),
    "one heading for all": ("{}.tsv", ["gene count"], "{} {}", []),
    "an unknown heading for all": ("{}.tsv", ["gene molecules"], "{} {}", []),
}
UNKNOWN = {
    "unknown headings": ("{}.tsv", ["gene scaled umis"], "{} 9000 {}", []),
    "one known": ("{}.tsv", ["gene scaled count z"], "{} 1.5 {} 0.5", []),
}


@pytest.fixture
def sheet(tmp_path):
    return save_study(tmp_path, "plain", COUNTS, status=[0, 1, 0, 1])[1]


def write(folder, tool, counts=COUNTS):
    name, above, line, below = (TOOLS | UNKNOWN)[tool]
    paths = [folder / name.format(sample) for sample in counts.index]
    for path, (_, row) in zip(paths, counts.iterrows(), strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        lines = [*above, *(line.format(gene, int(count)) for gene, count in row.items()), *below]
        save(path, [text.split(" ") for text in lines])
    return paths


@pytest.mark.parametrize("tool", TOOLS)
def test_a_file_for_each_sample(tmp_path, sheet, tool):
    paths = write(tmp_path, tool)
    data = load_dataset(paths[::-1], DataOptions(sheet, "status"))
    np.testing.assert_array_equal(data.X, COUNTS[::-1])
    assert (data.y.tolist(), data.groups) == ([1, 0, 1, 0], None)
    assert [name[:2] for name in load_dataset(paths).X.index] == COUNTS.index.tolist()
    np.testing.assert_array_equal(load_dataset(paths[1], DataOptions(sheet)).X, COUNTS[1:2])


def test_the_sheet_shows_that_unknown_headings_are_no_samples(tmp_path, sheet):
    paths = write(tmp_path, "unknown headings")
    with pytest.raises(InputError, match=r"'scaled', 'umis', and the sheet lists none.*`layer=`"):
        load_dataset(paths, DataOptions(sheet))
    with pytest.warns(FastbvsWarning, match="If instead each file is one sample.*`layer=`"):
        load_dataset(paths)
    np.testing.assert_array_equal(load_dataset(paths, DataOptions(layer="umis")).X, COUNTS)
    np.testing.assert_array_equal(load_dataset(write(tmp_path, "one known"), DataOptions(sheet)).X, COUNTS)


def test_a_bad_cell_does_not_turn_the_first_gene_into_a_header(tmp_path):
    rows = [[f"G{at}", "many" if at == 3 else "5"] for at in range(9)]
    with pytest.raises(InputError, match=r"line 4.*'many' is not a number"):
        read_expression(save(tmp_path / "p1.txt", rows))


def test_counts_with_points_between_thousands_are_warned_of(tmp_path):
    rows = [[f"G{at}", f"{at**3:,}".replace(",", ".")] for at in range(90)]
    with pytest.warns(FastbvsWarning, match="its point may part thousands"):
        read_expression(save(tmp_path / "p1.txt", rows))


@pytest.mark.parametrize("gap", ["NA", ""])
def test_a_file_with_no_header_may_start_with_a_missing_value(tmp_path, gap):
    values = read_expression(save(tmp_path / "p1.txt", f"cg01\t{gap}\ncg02\t0.5\ncg03\t0.25\n")).values
    np.testing.assert_array_equal(values.loc["p1", ["cg01", "cg02", "cg03"]], [np.nan, 0.5, 0.25])


def test_what_holds_for_every_file_is_said_once(tmp_path, notes):
    with pytest.warns(FastbvsWarning, match="summary row") as heard:
        load_dataset(write(tmp_path, "STAR"))
    assert len(heard) == notes.text.count("'unstranded'") == 1
    assert "3 others" in notes.text


@pytest.mark.parametrize(("tool", "layer"), [("kallisto", "TPM"), ("GDC", "tpm_unstranded")])
def test_another_quantity_can_be_named(tmp_path, tool, layer):
    assert (read_expression(write(tmp_path, tool)[0], layer=layer).values == 1.5).all(axis=None)


@pytest.mark.parametrize("ids", [[str(10**at) for at in range(8)], [f"aae{x}" for x in "ABCDEFGH"]])
def test_the_first_gene_of_a_file_with_no_header_is_kept(tmp_path, ids):
    data = load_dataset(write(tmp_path, "HTSeq", COUNTS.set_axis(ids, axis=1)))
    assert (data.X.index.tolist(), data.X.columns.tolist()) == (COUNTS.index.tolist(), ids)


def test_a_linked_file_is_named_where_the_link_lies(tmp_path):
    links = []
    for sample, target in zip("ab", write(tmp_path, "Salmon"), strict=False):
        (tmp_path / sample).mkdir()
        links.append(tmp_path / sample / "quant.sf")
        links[-1].symlink_to(target)
    assert load_dataset(links).X.index.tolist() == ["a", "b"]


def wide(layout):
    """Headings parted by | or a line end, the ids first. What follows = is in every cell of that column."""
    first, *headings = re.split("[|\n]", layout)
    columns = [[first, *COUNTS.columns]]
    for heading, fixed, cell in (heading.partition("=") for heading in headings):
        scale = 1 if heading.startswith("*") else 2
        for sample, row in list(COUNTS.iterrows())[: None if "{}" in heading else 1]:
            cells = [cell] * len(row) if fixed else map(str, scale * row)
            columns.append([heading.lstrip("*").format(sample), *cells])
    return transposed(columns)


# A heading with {} comes once for each sample, and the one marked * holds the values.
MAXQUANT = """Protein IDs|Majority protein IDs=P1;P2|Peptide counts (all)=5;2
Peptide counts (razor+unique)=5;2
Peptide counts (unique)=4|Protein names=A kinase|Gene names=ABC|Fasta headers=sp P1 OS Homo sapiens
Number of proteins=2|Peptides=5|Razor + unique peptides=5|Unique peptides=4|Peptides {}
Razor + unique peptides {}|Unique peptides {}|Sequence coverage [%]=31.5|Mol. weight [kDa]=50.125
Sequence length=450|Sequence lengths=450;300|Q-value=0|Score=88.25|Identification type {}=By MS/MS
Sequence coverage {} [%]|Intensity=900|Intensity {}|iBAQ peptides=20|iBAQ=45|iBAQ {}|*LFQ intensity {}
MS/MS count {}|MS/MS count=30|Only identified by site=|Reverse=|Potential contaminant=|id=0
Peptide IDs=1;2|Peptide is razor=True;True|Evidence IDs=3;4|Oxidation (M) site IDs="""
FRAGPIPE = """Protein|Protein ID=P1|Entry Name=ABC_HUMAN|Gene=ABC|Protein Length=450|Organism=Homo sapiens
Protein Existence=1:Experimental evidence at protein level|Description=A kinase|Protein Probability=1.0000
Top Peptide Probability=0.9990|Combined Total Peptides=5|Combined Spectral Count=30
Combined Unique Spectral Count=28|Combined Total Spectral Count=31|{} Spectral Count|{} Unique Spectral Count
{} Total Spectral Count|{} Intensity|*{} MaxLFQ Intensity|Indistinguishable Proteins="""


@pytest.mark.parametrize(
    ("layout", "other"),
    [
        (MAXQUANT, "iBAQ"),
        (FRAGPIPE, "Spectral Count"),
        ("id|{}_FPKM|*{}_count", "fpkm"),
        ("Protein IDs|Score=8.5|Intensity=900|*Intensity {}", None),
        ("Index|NumberPSM=5|MaxPepProb=0.99|ReferenceIntensity=21.5|*{}", None),
        ("Protein.Group|Genes=ABC|N.Sequences=5|N.Proteotypic.Sequences=4|*{}", None),
    ],
    ids=["MaxQuant", "FragPipe", "suffixes", "one quantity", "TMT-Integrator", "DIA-NN"],
)
def test_one_quantity_is_taken_from_a_wide_table(tmp_path, sheet, notes, layout, other):
    path = save(tmp_path / "wide.txt", wide(layout))
    for options in (DataOptions(), DataOptions(sheet, "status")):
        X = load_dataset(path, options).X
        assert X.index.tolist() == COUNTS.index.tolist()
        np.testing.assert_array_equal(X, COUNTS)
    if other:
        assert "For another, give `layer=`" in notes.text
        np.testing.assert_array_equal(read_expression(path, layer=other).values, 2 * COUNTS)


def test_paired_samples_are_no_quantities_unless_one_is_named(tmp_path):
    path = save(tmp_path / "m.tsv", wide("gene|tumour_{}|*normal_{}"))
    assert len(read_expression(path).values) == 8
    np.testing.assert_array_equal(read_expression(path, layer="normal").values, COUNTS)


def test_unknown_quantities_beside_a_sheet_lead_to_the_option(tmp_path, sheet):
    path = save(tmp_path / "m.tsv", wide("gene|{}_adjusted|*{}_plain"))
    with pytest.raises(InputError, match=r"several columns for 's0' \('s0_adjusted', 's0_plain'\).*`layer=`"):
        load_dataset(path, DataOptions(sheet))
    np.testing.assert_array_equal(load_dataset(path, DataOptions(sheet, layer="plain")).X, COUNTS)


def test_a_long_table_and_a_sheet_on_its_side_are_named(tmp_path):
    COUNTS.rename_axis(index="sample", columns="gene").stack().rename("n").to_csv(tmp_path / "long.csv")
    with pytest.raises(InputError, match="long table, with a row for each pair of 'sample' and 'gene'"):
        read_expression(tmp_path / "long.csv")
    turned = save(tmp_path / "s.tsv", [["id", *COUNTS.index], ["age", *"5678"], ["status", *"abab"]])
    with pytest.raises(InputError, match=r"line 3: 'status' starts a row.*Transpose"):
        load_dataset(save_study(tmp_path, "m", COUNTS)[0], DataOptions(turned, "status"))


def test_decoys_are_left_out_and_zeros_are_pointed_out(tmp_path):
    rows = [[cell.replace(".0", "000") for cell in row] for row in wide(MAXQUANT)]
    rows[1][0], rows[2][0], rows[3][rows[0].index("LFQ intensity s1")] = "REV__P1", "CON__P2", "0"
    with pytest.raises(InputError, match="0 seems to mean not measured"):
        load_dataset(save(tmp_path / "m.txt", rows), DataOptions(recipe=Recipe(log2=True)))
    data = load_dataset(
        tmp_path / "m.txt", DataOptions(recipe=Recipe(log2=True, log_offset=0, missing="impute"))
    )
    assert data.X.columns.tolist() == COUNTS.columns[2:].tolist()


def test_plinks_pedigree_is_no_feature_and_its_missing_codes_are_no_class(tmp_path):
    lines = ["FID IID PAT MAT SEX PHENOTYPE rs1_A rs2_G"]
    lines += [f"fam i{at} 0 0 1 {code} {at % 3} 1" for at, code in enumerate([1, 2, -9, 0, 2, 1])]
    path = save(tmp_path / "plink.raw", "\n".join(lines))
    for named in ({}, {"positive": "2"}):
        data = load_dataset(path, DataOptions(outcomes="PHENOTYPE", **named))
        assert data.y.to_dict() == {"i0": 0, "i1": 1, "i4": 1, "i5": 0}
        assert data.X.columns.tolist() == ["rs1_A", "rs2_G"]
    path = save(
        tmp_path / "plink.traw", "CHR SNP (C)M POS COUNTED ALT f_a f_b\n1 rs1 0 55 A G 0 2\nX rs2 0 9 C T 1 1"
    )
    assert read_expression(path).values.to_dict() == {
        "rs1": {"f_a": 0, "f_b": 2},
        "rs2": {"f_a": 1, "f_b": 1},
    }


def test_the_counts_of_a_genes_transcripts_are_summed(tmp_path):
    transcripts = save_study(tmp_path, "transcripts", COUNTS)[0]
    symbols = dict(zip(COUNTS.columns, "AABCCCDE", strict=True))
    annotation = save(tmp_path / "genes.tsv", [["id", "symbol"], *map(list, symbols.items())])
    data = load_dataset(transcripts, DataOptions(by_gene=annotation, recipe=Recipe(counts=True)))
    np.testing.assert_array_equal(data.raw, COUNTS.T.groupby(symbols).sum().T)
    stored = data.preparation.to_dict()
    np.testing.assert_array_equal(type(data.preparation).from_dict(stored).apply(COUNTS), data.X)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b'{\n "id": null,\n "format": "Biological Observation Matrix 1.0.0",\n "data": [', "biom convert"),
        (gzip.compress(b"%%MatrixMarket matrix coordinate integer general\n2 2 1\n1 1 5\n"), "Matrix Market"),
        (b"f1 p1 0 0 1 2 0 0 A G C C\n", "PLINK .ped"),
        (b'#!genome-build\n1\thavana\tgene\t11\t99\t.\t+\t.\tgene_id "g";\n', "GTF"),
        (b"<Header>\r\nFileVersion,1.7\r\n", "RCC"),
        (gzip.compress(b"\x89HDF\r\n\x1a\n"), "Expand it first"),
        (b"##fileformat=VCFv4.2\n#CHROM\tPOS\n", "plink --vcf"),
        (b"@read1\nACGT\n+\nIIII\n", "Count them first"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, named):
    with pytest.raises(InputError, match=named):
        read_expression(save(tmp_path / "data", content))


def test_an_archive_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "data", "w") as archive:
        archive.writestr("a.csv", "")
    with pytest.raises(InputError, match="Unpack"):
        read_expression(tmp_path / "data")
