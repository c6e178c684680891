"""What the field's programs call the columns and rows that are not a sample's or a feature's values."""

import re
from collections.abc import Iterable

from fastbvs.io.text.labels import letters, names_features

# All of these are matched against a heading's letters and digits, in lower case.
_ABOUT_FEATURES = re.compile(
    r".*(entrez|locuslink|unigene|refseq|genbank|geneid|probeid|probesetid|addressid|taxid|taxonid).*"
    r"|(eff|effective|gene|transcript|tx|exon|exonic|cds|feature|protein)(length|len|size)(bp|kb)?"
    r"|chr|chrom|chromosome(name)?|seqnames?|strand|mapinfo|cytoband|gccontent|percent(age)?(gene)?gc.*"
    r"|(gene|tx|chr|chrom|genomic|probe)(start|end|stop|position|coordinate)(position|pos|bp)?"
    r"|(start|end|stop)(position|pos|bp)|[ge]weight|gorder"
    # MaxQuant, FragPipe's TMT-Integrator and DIA-NN
    r"|numberofproteins|molweightkda|numberpsm|maxpepprob|referenceintensity|n(proteotypic)?sequences"
)
_WHOLE_ABOUT_FEATURES = re.compile(
    r"length(bp)?|width|start|position|pos|tss|gi|id|index|hgnc|mgi|omim|ncbi|locus|taxon|(n|num)(exons|probes)"
)
_ENDS_IN_ID = re.compile(r".*([\W_](?i:id)|[a-z](Id|ID))s?")
_STATISTIC = re.compile(
    r"log2?(fc|foldchange|cpm)|foldchange|basemean|aveexpr|lfcse|(adj)?[pq]val(ue)?|padj(ust)?|fdr"
)
_BESIDE_STATISTICS = frozenset({"t", "b", "f", "lr", "stat"})

# A column of a sheet that says where or when a sample was measured.
BATCH = re.compile(
    r".*(batch|(?<!tem)plate|flowcell|scandate|rundate)(id|no|number|name|code)?\d?"
    r"|(study|dataset|cohort|series|gse|platform|gpl|project|trial|experiment|cent(er|re)|hospital|institut(e|ion)"
    r"|lab|laboratory|(study|source|tissuesource|collection)?site|tss|(seq|sequencing)?(run|lane)|chip|slide"
    r"|sentrix)(id|no|number|name|code|accession)?"
)
# A column that comes with each sample's values, and tells how good they are.
COMPANION = re.compile(
    r"detection|(?<![a-z])(p[\W_]?val(ue)?|(abs[\W_]?)?calls?|flags?|narrays|(min|max)[\W_]signal)(?![a-z])"
    r"|bead[\W_]?std|array[\W_]?stdev|nbeads",
    re.IGNORECASE,
)
# What a column may hold of a sample, the most useful first. The words of one may be joined in any way.
QUANTITIES = (
    # counts: STAR and the GDC, RSEM, Salmon, kallisto, and others
    *("unstranded", "expected count", "num reads", "est counts", "raw count", "raw counts", "read count"),
    *("read counts", "count", "counts", "stranded first", "stranded second", "new est reads"),
    # normalised counts
    *("tpm", "tpm unstranded", "fpkm", "fpkm unstranded", "fpkm uq unstranded", "rpkm", "cpm"),
    *("normalized count", "reads per million mirna mapped", "scaled estimate", "iso pct"),
    *("fpkm conf lo", "fpkm conf hi", "fraction total reads"),
    # proteins: MaxQuant and FragPipe
    *("lfq intensity", "maxlfq intensity", "reporter intensity corrected", "reporter intensity", "intensity"),
    *("ibaq", "maxlfq unique intensity", "maxlfq total intensity", "unique intensity", "total intensity"),
    *("razor intensity", "maxlfq razor intensity", "spectral count", "unique spectral count"),
    *("total spectral count", "razor spectral count", "reporter intensity count", "ms ms count", "peptides"),
    *("unique peptides", "razor unique peptides", "sequence coverage"),
    # Proteome Discoverer and Spectronaut
    *("abundances (normalized)", "abundance", "pg quantity", "pg ibaq"),
    *("value", "expression", "signal"),
)
_QUANTITY_RANKS = {letters(name): rank for rank, name in enumerate(QUANTITIES)}
# The reversed sequences and the contaminants that a search of spectra adds to the proteins.
DECOY = re.compile(r"(REV__|CON__|contam_|rev_)\S+")
# What is spiked into a sample, or printed on an array, to control the assay: by ERCC and Lexogen, by
# NanoString, by Affymetrix and by Agilent.
CONTROL = re.compile(
    r"ERCC[-_.]\d{5}(\.\d+)?|SIRV\d+|(POS|NEG)[_.][A-H](\W.*)?|NegProbe.*"
    r"|AFFX[-.](r2[-.]|Bio[BCD]|CreX|DapX|LysX|PheX|ThrX|TrpnX|Nonspecific|Bkgr).*"
    r"|\([+-]\)(E1A|3xSLv1).*|(GE_Bright|Dark)Corner\d*"
)
_CONTROL_CLASS = re.compile(r"positive|negative|spike.?in|ligation|binding|purification", re.IGNORECASE)
# The columns with which PLINK starts its .raw and .traw files, and the position of the ids among them.
_FIXED_COLUMNS = {
    ("fid", "iid", "pat", "mat", "sex", "phenotype"): 1,
    ("chr", "snp", "cm", "pos", "counted", "alt"): 1,
}
# The tallies of HTSeq, STAR and featureCounts, also after R has renamed them.
TALLY = re.compile(
    r"x?__[a-z_]+|no_feature|ambiguous|too_low_aqual|not_aligned|alignment_not_unique"
    r"|n[_.](unmapped|multimapping|nofeature|ambiguous)|unassigned_\w+|assigned|\*"
    r"|(total|unmapped|mapped)[\W_](reads|counts)|lib(rary)?[\W_]?size",
    re.IGNORECASE,
)
# The most telling first. `gene_assignment` is Affymetrix's.
_SYMBOLS = (
    r"(gene|hgnc|hugo|mgi)?symbols?",
    r"(?!has|is|n[ou]m?symbol).*symbol(?!source|status|count).*",
    "geneassignment",
    "(external)?genenames?|featurename",
    "genes?",
)


def quantity_rank(heading: str) -> int:
    """Its place in `QUANTITIES`, or their number if it is none of them."""
    return _QUANTITY_RANKS.get(letters(heading), len(QUANTITIES))


def is_quantity(heading: str) -> bool:
    return letters(heading) in _QUANTITY_RANKS


def fixed_columns(header: list[str]) -> tuple[int, int] | None:
    """If a program is known to start its tables so: the position of the ids, and of the first values."""
    start = tuple(map(letters, header[:6]))
    return (_FIXED_COLUMNS[start], len(start)) if start in _FIXED_COLUMNS and header[6:] else None


def about_features(headings: dict[str, bool]) -> list[str]:
    """Those that describe features, as an Entrez id or a length does.

    `headings` says of each column whether it is free of fractions. A word that could name a sample, such as
    `start`, counts only then, or beside its usual neighbours.
    """
    keys = {name: letters(name) for name in headings}
    tested = any(map(_STATISTIC.fullmatch, keys.values()))
    located = not {"chr", "chrom", "chromosome", "seqnames", "effectivelength", "efflength"}.isdisjoint(
        keys.values()
    )

    def describes(name: str, key: str) -> object:
        if _ABOUT_FEATURES.fullmatch(key) or _STATISTIC.fullmatch(key):
            return True
        if located and key in ("start", "end", "stop", "length", "width"):
            return True
        if key in ("end", "stop"):
            return headings[name] and "start" in keys.values()
        named = _WHOLE_ABOUT_FEATURES.fullmatch(key) or _ENDS_IN_ID.fullmatch(name) or names_features(name)
        return (headings[name] and named) or (tested and key in _BESIDE_STATISTICS)

    return [name for name, key in keys.items() if describes(name, key)]


def control_rows(text: dict[str, list[str]], rows: list[str]) -> tuple[str, ...]:
    """Those that a column of the table, such as NanoString's `CodeClass`, marks as controls."""
    columns = [cells for name, cells in text.items() if letters(name) in ("codeclass", "classname", "class")]
    return tuple(
        row
        for cells in columns
        for row, cell in zip(rows, cells, strict=True)
        if _CONTROL_CLASS.fullmatch(cell)
    )


def symbol_column(headings: Iterable[str]) -> str | None:
    """The heading that is likeliest to stand over gene symbols."""
    keys = {name: letters(name) for name in headings}
    return next((name for form in _SYMBOLS for name in keys if re.fullmatch(form, keys[name])), None)


def read_symbols(heading: str, cells: list[str]) -> list[str]:
    if letters(heading) == "geneassignment":  # accession // symbol // title /// the next gene
        return [[*text.split("//"), ""][1].strip() for text in cells]
    return cells
