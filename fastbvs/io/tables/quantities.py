"""Tables with several columns for each sample, of which one holds its values, and files of one sample.

Each column gets a sample and a quantity: from a second header, from a heading that joins both, or from a
heading that is only a quantity, in a file of one sample. `Expected.choose_layer` then picks the quantity.
"""

import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from fastbvs.errors import InputError, note
from fastbvs.io.expression import Expected, Expression
from fastbvs.io.opening import file_stem
from fastbvs.io.tables.delimited import Rows, is_comment, split
from fastbvs.io.tables.matrix import Layout
from fastbvs.io.text.headings import COMPANION, QUANTITIES, is_quantity, quantity_rank
from fastbvs.io.text.ids import id_kind
from fastbvs.io.text.labels import clean, fold, letters, names_ids, repeated
from fastbvs.io.text.numbers import is_word, looks_numeric
from fastbvs.phrases import counted, listing

Quantities = dict[str, dict[int, str]]  # for each quantity, the positions of its columns and their samples

_GAP = r"[\s._:+/-]"
_SUMMARIES = frozenset({"combined", "summarized", "total", "peptides"})  # as in `Combined Spectral Count`
_MOST_QUANTITIES = 30  # of one sample; RSEM writes up to 17
_JUDGED = 5000  # columns; a wider table has features in them

# What programs call their output, when a folder bears the sample's name.
_STANDARD_NAME = re.compile(
    r"quant(\.genes)?|abundance|readspergene\.out|(gene[._]?|htseq[._]?)?counts?|rsem\.(genes|isoforms)\.results",
    re.IGNORECASE,
)
_HEADING = re.compile(
    r"(gene|feature|probe|transcript|ensembl|entrez|mirna|protein)\D*|\D*(ids?|name|symbol)"
)
_STAR_COLUMNS = "unstranded\tstranded_first\tstranded_second"
_FOLDERS = 5  # above a file, as in S1/star/second-pass/ReadsPerGene.out.tab


def one_column_a_sample(path: Path, layout: Layout, second: list[str], expected: Expected) -> Layout:
    """Narrow a layout that has features in its rows. `second` is a header under the first, or empty."""
    layout = _without_companions(path, layout, expected)
    quantities = (
        _by_second_header(layout, second)
        or of_one_sample(path, layout, expected)
        or by_affix(layout, expected)
        or _of_listed_file(path, layout, expected)
    )
    if not quantities:
        return layout
    kind, layer = expected.choose_layer(path, list(quantities))
    columns = quantities[kind]
    if len(columns) == 1:
        note(f"{path} holds one sample.")
    header = [columns.get(at, name) for at, name in enumerate(layout.header)]
    return replace(layout, header=header, numbers=list(columns), layer=layer)


def _by_second_header(layout: Layout, second: list[str]) -> Quantities:
    """MAGE-TAB repeats a sample's name, and says below it what each column holds."""
    found: Quantities = {}
    if second and len({layout.header[at] for at in layout.numbers}) < len(layout.numbers):
        for at in layout.numbers:
            found.setdefault(second[at], {})[at] = layout.header[at]
    return dict(sorted(found.items(), key=lambda item: bool(COMPANION.search(item[0]))))


def of_one_sample(path: Path, layout: Layout, expected: Expected) -> Quantities:
    """Where the headings name quantities and no sample, as those of kallisto, Salmon and RSEM do."""
    names = _few_headings(layout)
    if not names:
        return {}
    known = sum(map(is_quantity, names))
    # A table of many samples may have a few such columns too, as their totals.
    mostly = 3 * known > len(names) or "effectivelength" in map(letters, layout.header)
    asked = fold(expected.layer or expected.trained_layer or "") in map(fold, names)
    # In a wide table, the quantity that is asked for may also head the column of its totals.
    if (known >= min(2, len(names)) and mostly) or (
        asked and not (expected.listed(names) or by_affix(layout, expected))
    ):
        return _each_a_quantity(path, layout)
    return {}


def _of_listed_file(path: Path, layout: Layout, expected: Expected) -> Quantities:
    """Whatever its headings are, a file holds one sample if the sheet lists the file and none of them."""
    names = _few_headings(layout)
    if (
        len(names) < 2
        or expected.listed(names)
        or not is_listed(path, expected)
        or expected.listed(names, altered=True)
    ):
        return {}
    if not any(map(is_quantity, names)):
        raise InputError(
            f"{path} has the columns {listing(names, 10)}, and the sheet lists none of them as a sample. If "
            "the file is one sample, name the column of its values with `layer=`."
        )
    return _each_a_quantity(path, layout)


def _few_headings(layout: Layout) -> list[str]:
    """The headings of the numbers, if they are distinct and few enough to be those of one sample."""
    names = [layout.header[at] for at in layout.numbers[: _MOST_QUANTITIES + 1]]
    return names if len(set(names)) == len(names) <= _MOST_QUANTITIES else []


def _each_a_quantity(path: Path, layout: Layout) -> Quantities:
    ranked = sorted(layout.numbers, key=lambda at: quantity_rank(layout.header[at]))
    return {layout.header[at]: {at: sample_of(path)} for at in ranked}


def by_affix(layout: Layout, expected: Expected) -> Quantities:
    """Where a quantity stands before or after each sample's name: `LFQ intensity S1`, or `S1_TPM`.

    Only known quantities count, and the one that the user names, since `tumour_P1` and `normal_P1` have the
    same form and are two samples.
    """
    if len(layout.numbers) > _JUDGED:
        return {}
    asked = expected.layer or expected.trained_layer or ""
    spellings = sorted({*QUANTITIES, " ".join(re.split(f"{_GAP}+", asked))} - {""}, key=len, reverse=True)
    kinds = "|".join(f"{_GAP}*".join(map(re.escape, kind.split())) for kind in spellings)
    before = re.compile(f"(?P<kind>{kinds}){_GAP}+(?P<sample>.+)", re.IGNORECASE)
    after = re.compile(f"(?P<sample>.+?){_GAP}+(?P<kind>{kinds})", re.IGNORECASE)
    names = {at: layout.header[at] for at in layout.numbers if re.search(_GAP, layout.header[at])}
    ends = set(re.findall("[a-z]+", " ".join(names.values()).lower()))
    if ends.isdisjoint(re.findall("[a-z]+", " ".join(spellings).lower())):
        return {}
    found = max(
        (_split(form, names) for form in (before, after)), key=lambda split: sum(map(len, split.values()))
    )
    samples = Counter(sample for columns in found.values() for sample in columns.values())
    # With one quantity, its word is only a part of the samples' names, and other columns are samples too.
    # That is not so if the user names it, or if it also heads a column of its own, as MaxQuant's total does.
    named = {letters(asked), *(letters(name) for name in layout.header if is_quantity(name))}
    certain = [kind for kind in found if letters(kind) in named or "lfq" in letters(kind)]
    if not certain and 2 * sum(count > 1 for count in samples.values()) <= len(samples):
        return {}
    # A sheet may call the samples by their whole headings.
    listed = expected.listed([names[at] for columns in found.values() for at in columns])
    whole = [kind for kind, columns in found.items() if not listed.isdisjoint(map(names.get, columns))]
    if len(whole) > 1 and not asked:
        return {}
    found |= {kind: {at: names[at] for at in found[kind]} for kind in whole}
    return {
        kind: found[kind] for kind in sorted(found, key=lambda kind: (kind not in whole, quantity_rank(kind)))
    }


def _split(form: re.Pattern[str], names: dict[int, str]) -> Quantities:
    found: Quantities = {}
    for at, name in names.items():
        parts = form.fullmatch(name)
        if parts and parts["sample"].casefold() not in _SUMMARIES:
            found.setdefault(parts["kind"], {})[at] = parts["sample"]
    most = max(map(len, found.values()), default=0)
    return {kind: columns for kind, columns in found.items() if 2 * len(columns) > most}


def _without_companions(path: Path, layout: Layout, expected: Expected) -> Layout:
    """Leave out the columns that come once with every sample: by their words, or as their heading repeats."""
    names = [layout.header[at] for at in layout.numbers]
    uses = Counter(names)
    extra = {name for name in uses if COMPANION.search(name)}
    single = sum(count == 1 for name, count in uses.items() if name not in extra)
    extra |= {name for name, count in uses.items() if count == single > 2}
    listed = expected.listed(names) if extra else set()
    if len(listed) > 1:
        extra -= listed
    numbers = [at for at, name in zip(layout.numbers, names, strict=True) if name not in extra]
    if not 0 < len(numbers) <= 1.5 * (len(names) - len(numbers)):  # a few samples may lack theirs
        return layout
    left = listing((name for name in uses if name in extra), 3)
    note(
        f"{path}: {counted(len(names) - len(numbers), 'column')} beside the samples' values left out: {left}."
    )
    return replace(layout, numbers=numbers)


def with_header(rows: Rows) -> Rows:
    """HTSeq and STAR write no header. Their rows have an id, perhaps some text, and the counts."""
    lines = [split(text) for _, text in rows.head[:2] if not is_comment(text)]
    if lines and len(lines[0]) > 5:
        return rows
    lines = [split(text) for _, text in rows.head if not is_comment(text)]
    first = lines[0] if lines else []
    width = max(map(len, lines), default=0)
    if len(first) == 4 and first[0] == "N_unmapped" and all(map(str.isdecimal, first[1:])):
        columns = _STAR_COLUMNS
    elif len(lines) > 2 and _starts_with_count(rows, lines, width) and _is_id(first[0]):
        columns = "\t".join([*(f"attribute {at}" for at in range(1, width - 1)), "count"])
        note(f"{rows.path} has no header, and is taken as the values of one sample.")
    else:
        return rows
    return rows.under(f"gene\t{columns}")


def _starts_with_count(rows: Rows, lines: list[list[str]], width: int) -> bool:
    """A few odd rows further down must not turn the first into a header. A title has no count either."""
    first = next(text for _, text in rows.head if not is_comment(text))
    lacks_value = len(lines[0]) == width - 1 == first.count("\t") and " " not in lines[0][0]
    usual = sum(_is_count(cells, width) for cells in lines[1:])
    return (_is_count(lines[0], width) or lacks_value) and usual >= 0.8 * len(lines[1:])


def _is_count(cells: list[str], width: int) -> bool:
    """An id, perhaps some text, and a number or a missing value."""
    return len(cells) == width > 1 and not is_word(cells[-1]) and not any(map(looks_numeric, cells[1:-1]))


def _is_id(cell: str) -> bool:
    """Whether a first cell is an id, such as A1BG or 7157, and not a heading beside a numbered sample."""
    heading = names_ids(cell) or (not cell.isupper() and _HEADING.fullmatch(letters(cell)))
    return bool(cell) and not heading


def folder_name(path: Path, level: int = 0) -> str:
    """A link counts where it lies: a workflow's links point into folders that have meaningless names."""
    folders = Path(os.path.abspath(path)).parents
    return clean(folders[level].name) if level < len(folders) else ""


def sample_of(path: Path) -> str:
    """The name of a file's one sample, if nothing else is known."""
    stem = file_stem(path)
    return (folder_name(path) or stem) if _STANDARD_NAME.fullmatch(stem) else stem


def is_listed(path: Path, expected: Expected) -> bool:
    """Whether the sheet knows a sample by the name of this file, or of a folder above it."""
    names = [file_stem(path), *(folder_name(path, level) for level in range(_FOLDERS))]
    return bool(expected.listed(names) or expected.listed(names[:1], altered=True))


def name_single_samples(parts: list[Expression], expected: Expected) -> list[Expression]:
    """If each file holds one sample, name them by header, file or folder: whichever tells them apart.

    Where several do, the first is taken, unless the sheet knows more of the samples by another.
    """
    if any(len(part.values) != 1 or part.stamp or part.sheet.shape[1] for part in parts):
        return parts
    own = [part.values.index[0] for part in parts]
    if repeated(own) and (expected.listed(own) or id_kind(own) == "sample ids"):
        return parts  # one sample, given twice
    folders = [[folder_name(part.path, level) for part in parts] for level in range(_FOLDERS)]
    stems = [file_stem(part.path) for part in parts]
    choices = [("", own), ("files", stems), *(("folders", names) for names in folders)]
    choices.append(("folders and files", [f"{a}/{b}" for a, b in zip(folders[0], stems, strict=True)]))
    distinct = [(how, names) for how, names in choices if all(names) and not repeated(map(fold, names))]
    if not distinct:
        return parts
    # Matching ids in another form is slow, so it is tried only if no choice is in the sheet as it stands.
    known = next((choice for choice in distinct if len(expected.listed(choice[1])) == len(parts)), None)
    how, names = known or max(distinct, key=lambda choice: len(expected.listed(choice[1], altered=True)))
    if not how:
        return parts
    note(f"The samples are named by their {how}: {listing(names, 3)}.")
    return [
        replace(part, values=part.values.rename({old: new}), sheet=part.sheet.rename({old: new}))
        for part, old, new in zip(parts, own, names, strict=True)
    ]
