"""Formats that are not read. Each is named, with the way to export what it holds."""

import re
from pathlib import Path

from fastbvs.errors import InputError

_SAVE = "Save the table as TSV or CSV"
_BIOM = "a BIOM table. Export it with `biom convert --to-tsv`"
_READS = "sequences or reads, not a table of expression. Count them first, for example with Salmon"
_SPARSE = "Save the matrix as .h5ad with scanpy, or as .rds with its row and column names"

# Each is matched at the start of the file, once that is expanded.
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as plain .xlsx or as CSV",
    rb"\[CEL\]|@\0\0\0\x04\0\0\0|;\x01\0\0\0\x01": (
        "a CEL file of raw intensities. Summarise the arrays first, for example by RMA, and give the table"
    ),
    rb"IDAT[\x01-\x03]\0": "an IDAT file of raw intensities. Summarise the arrays, and give the table",
    rb"(?i:\s*<!DOCTYPE html|\s*<html)": "a web page, perhaps from a failed download. Fetch the table itself",
    rb"\s*<(\?xml|!DOCTYPE)": f"XML. For a GEO series, give its series matrix. Otherwise: {_SAVE.lower()}",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch them with `git lfs pull`",
    rb"\s*\{.{0,2000}Biological Observation Matrix": f"JSON, {_BIOM}",
    rb'\s*(\[\s*)*\{\s*"[^"]*"\s*:|\s*\[\s*\[|\s*\[\s*("[^"]*"|-?[\d.]+)\s*,': f"JSON. {_SAVE}",
    rb"\x28\xb5\x2f\xfd": (
        'compressed with zstd. Expand it with `zstd -d`, or in R save it with `compress = "gzip"`'
    ),
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|.{257}ustar[\0 ]": "an archive. Unpack it, and name its files",
    rb"\x89HDF|PK\x03\x04": "a compressed copy of a binary file. Expand it first, as with `gunzip`",
    rb"%%MatrixMarket": f"a Matrix Market file, which has no names. {_SPARSE}",
    rb"PAR1\x15": "a Parquet file. Save it as TSV, or pass the table to `fastbvs.discover` in Python",
    rb"ARROW1\0|FEA1\0": "a Feather file. Save it as TSV, or pass the table to `fastbvs.discover` in Python",
    rb"\x93NUMPY": f"a NumPy array, which has no names. {_SAVE}",
    rb"\x80[\x02-\x05]": f"a Python pickle, which could run code when opened. {_SAVE}",
    rb"\x0b\x0e\x0a[\x0c\xc1]": "a file of R's qs package. Save the object with saveRDS",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_SAVE}",
    rb"\$FL[23]@": f"an SPSS file. {_SAVE}",
    rb"(?i:(%[^\n]*\n|\s)*@relation\s)": f"Weka's ARFF. {_SAVE}",
    rb"(structure|list)\(": "R code, as dput writes it. Save the object with saveRDS",
    rb"FCS[23]\.\d": "an FCS file of single cells. Summarise each sample, and give the table",
    rb"<Header>\s+FileVersion": "NanoString's RCC. Export the counts of all the samples as one table",
    rb"<stata_dta>": f"a Stata file. {_SAVE}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file. {_SAVE}",
    rb"SQLite format 3\0": f"an SQLite database. {_SAVE}",
    rb"%PDF-|\{\\rtf|\x89PNG|\xff\xd8\xff": f"a document or a picture. {_SAVE}",
    rb"\x6c\x1b[\0\x01]": "a PLINK .bed file. Export allele counts with `plink --recode A`",
    rb"(\S+[ \t]){4}[012][ \t]-?[\d.]+([ \t]0)*([ \t][ACGT]){4}\s": (
        "a PLINK .ped file. Export allele counts with `plink --recode A`"
    ),
    rb"(#[^\n]*\n)*(\S+\t){3}\d+\t\d+\t\S+\t[-+.]\t[012.]\t\w+[ =]": (
        "GTF or GFF, which describes a genome. Give a table of values, or for --by-gene of ids and symbols"
    ),
    rb"##fileformat=VCF|BCF\x02": "a VCF file. Export allele counts with `plink --vcf FILE --recode A`",
    rb"BAM\x01|CRAM[\x02-\x04]|@HD\tVN|@[^\n]*\n[ACGTN]+\r?\n\+|>[^\n\t]*\n[A-Za-z]{20}": _READS,
}
# What the top of an HDF5 file holds, if it is not AnnData.
_HDF5 = {
    "observation": _BIOM,
    "est_counts": "kallisto's HDF5 output. Give the abundance.tsv beside it",
    "row_attrs": f"a Loom file. {_SPARSE}",
    "matrix": f"a 10x Genomics matrix. {_SPARSE}",
    "mod": "MuData. Save one modality as .h5ad",
    "active.ident": "a Seurat file. Save its counts with saveRDS",
    "0": "a GCTX file. Convert it to GCT",
}
# How the name of a member ends in a zip archive that is not a workbook.
_ZIP = {
    "mimetype": "an OpenDocument file. Save it as .xlsx or as CSV",
    "xl/workbook.bin": "a binary Excel workbook. Save it as .xlsx or as CSV",
    "Index/Document.iwa": "a file of Apple's Numbers. Export it as .xlsx or as CSV",
    "word/document.xml": f"a Word document. {_SAVE}",
    ".npy": f"an archive of NumPy arrays. {_SAVE}",
    "provenance/metadata.yaml": "a QIIME 2 artifact. Use `qiime tools export`, then `biom convert --to-tsv`",
}


def refuse_foreign(path: Path, start: bytes) -> None:
    """`start` is the first of the file's bytes."""
    start = start[:4000].removeprefix(b"\xef\xbb\xbf")
    for signature, what in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{path} is {what}.")


def foreign_hdf5(path: Path, members: list[str]) -> InputError:
    other = "HDF5, but not AnnData with a matrix X. Give an expression file here"
    return InputError(f"{path} is {next((what for key, what in _HDF5.items() if key in members), other)}.")


def foreign_archive(path: Path, members: list[str]) -> InputError:
    other = "an archive, not an .xlsx workbook. Unpack it, or save the table as CSV"
    known = (what for end, what in _ZIP.items() if any(member.endswith(end) for member in members))
    return InputError(f"{path} is {next(known, other)}.")
