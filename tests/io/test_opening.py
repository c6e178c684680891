import bz2
import functools
import gzip
import lzma
import os
import threading
import unicodedata
import zipfile

import pytest
from xopen import xopen

from fastbvs.data import read_expression, read_sheet
from fastbvs.errors import FastbvsWarning, InputError
from fastbvs.io import limits, opening
from tests.data.files import MATRIX, SHEET, assert_is_the_matrix, save, text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_unicode_and_compression_are_told_from_the_content(tmp_path, encoding, pack):
    path = save(tmp_path / "table.dat", pack(text(MATRIX).encode(encoding)))
    assert_is_the_matrix(read_expression(path).values)


def test_decomposed_accents_are_composed(tmp_path):
    path = save(tmp_path / "m.tsv", unicodedata.normalize("NFD", text(MATRIX)))
    assert_is_the_matrix(read_expression(path).values)


def test_a_western_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(FastbvsWarning, match="cp1252.*Sé4.*`encoding=`"):
        assert_is_the_matrix(read_expression(save(tmp_path / "m.tsv", MATRIX, "cp1252")).values)


@pytest.mark.parametrize(("encoding", "word"), [("cp1251", "север"), ("gbk", "北方"), ("cp932", "キタグニ")])
def test_other_code_pages_must_be_named(tmp_path, encoding, word):
    path = save(tmp_path / "s.tsv", text(SHEET[:3]).replace("north", word), encoding)
    with pytest.warns(FastbvsWarning, match="not UTF-8, and was read as cp1252.*`encoding=`"):
        read_sheet(path)
    assert read_sheet(path, encoding=encoding)["site"].tolist() == [word, word]


@pytest.mark.parametrize("word", ["Zürich", "São Paulo", "µg", "Besançon", "España", "Genève", "santé"])
@pytest.mark.parametrize("rows", [1, 100_000])
def test_one_accent_at_the_very_end_is_read_as_cp1252(tmp_path, word, rows):
    content = "sample\tsite\n" + "".join(f"S{at}\tnorth\n" for at in range(rows)) + f"last\t{word}"
    with pytest.warns(FastbvsWarning, match="cp1252"):
        assert read_sheet(save(tmp_path / "s.tsv", content, "cp1252"))["site"]["last"] == word


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_a_named_code_page_leaves_unicode_alone(tmp_path, encoding):
    path = save(tmp_path / "m.tsv", MATRIX, encoding)
    assert_is_the_matrix(read_expression(path, encoding="cp1251").values)


def test_zstd_is_read_and_an_extension_is_not_trusted(tmp_path):
    with xopen(tmp_path / "m.zst", "w", threads=0) as file:
        file.write(text(MATRIX))
    for path in (tmp_path / "m.zst", save(tmp_path / "expanded.tsv.gz", MATRIX)):
        assert_is_the_matrix(read_expression(path).values)


@pytest.mark.parametrize("extension", ["gz", "bz2", "xz", "zst"])
def test_a_compressed_file_too_large_to_keep_is_expanded_again(tmp_path, monkeypatch, extension):
    monkeypatch.setattr(opening, "_KEPT", 10)
    with xopen(tmp_path / f"m.{extension}", "w", threads=0) as file:
        file.write(text(MATRIX))
    assert_is_the_matrix(read_expression(tmp_path / f"m.{extension}").values)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pipe_is_read(tmp_path, pack):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=save, args=(tmp_path / "pipe", pack(text(MATRIX).encode())), daemon=True).start()
    assert_is_the_matrix(read_expression(tmp_path / "pipe").values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n \n,,\n", "is empty"),
        (gzip.compress(text(MATRIX).encode())[:-20], "cut short"),
        (b"[CEL]\nVersion=3\n", "CEL file"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or password-protected Excel"),
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\x89HDF\r\n\x1a\n and no more", "cannot be read as AnnData"),
        (bytes(range(256)) * 4, "not text"),
    ],
)
def test_what_is_not_a_table_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_expression(save(tmp_path / "m.tsv", content))


def test_wrong_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, message in [("m.tsv", "does not exist"), (".", "is a folder"), ("GSE12", "fastbvs prepare")]:
        with pytest.raises(InputError, match=message):
            read_expression(path)


@pytest.mark.parametrize(
    ("limit", "size", "what"),
    [
        ("MAX_BYTES", 50, "50 bytes"),
        ("MAX_LINE", 10, "10 characters in a line"),
        ("MAX_LINES", 3, "3 lines"),
        ("MAX_COLUMNS", 4, "4 columns"),
        ("MAX_VALUES", 19, "19 values"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_limits(tmp_path, monkeypatch, limit, size, what, pack):
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match=f"past the limit of {what}"):
        read_expression(save(tmp_path / "m", pack(text(MATRIX).encode())))


def test_a_file_that_expands_beyond_reason_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_GRACE", 2**20)
    filler = b"0" * 2**23
    with zipfile.ZipFile(tmp_path / "m.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", filler)
    for path in (save(tmp_path / "m.gz", gzip.compress(filler)), tmp_path / "m.xlsx"):
        with pytest.raises(InputError, match="500 times its compressed size"):
            read_expression(path)


@pytest.mark.parametrize("pack", [bytes, functools.partial(gzip.compress, compresslevel=1)])
@pytest.mark.parametrize(
    ("limit", "read"),
    [("MAX_LINES", read_expression), ("MAX_VALUES", read_expression), ("MAX_TEXT_CELLS", read_sheet)],
)
def test_a_long_table_is_refused_before_its_rows_are_parsed(tmp_path, monkeypatch, pack, limit, read):
    """Parsing would stop at the open quote, long before the limit."""
    monkeypatch.setattr(limits, limit, 40_000)
    rows = [f"g{at}\t1.5\t2\n" for at in range(50_000)]
    rows[600] = '"' + "x" * 140_000 + "\t1\t2\n"
    with pytest.raises(InputError, match="past the limit of 40,000"):
        read(save(tmp_path / "m", pack("".join(["gene\ta\tb\n", *rows]).encode())))


def test_a_table_just_within_the_limits_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", 5001)
    monkeypatch.setattr(limits, "MAX_VALUES", 10_000)
    rows = "".join(f"g{at}\tword\t1.5\t2\n" for at in range(5000))
    assert read_expression(save(tmp_path / "m", "gene\ttitle\ta\tb\n" + rows)).values.shape == (2, 5000)
