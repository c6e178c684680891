"""The text of single cells: tidying it, comparing it, and naming it in messages."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from fastbvs.errors import InputError, visible
from fastbvs.phrases import listing

_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!")
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "null", ".", "?", "--", "---", *_SPREADSHEET_ERRORS}
)
# In a column of labels these two can be real answers; among numbers they cannot.
MISSING_NUMBER = MISSING | {"-", "none"}

_UNKNOWN = re.compile(
    r"\[?(unknown|missing|discrepancy|not (available|applicable|evaluated|determined|reported))\]?|'--"
)
_SAMPLE_HEADING = re.compile(
    r"(sample|patient|subject|array|case|cell)s?(id|name)?|geoaccession|gsm|barcode|iid"
)
_FEATURE_HEADING = re.compile(
    r"(feature|gene|probe|probeset|transcript|ensembl|ensemblgene|entrez|entrezgene)s?(id|name|symbol)?"
    r"|idref|targetid|protein(ids?|group)|(hugo|hgnc)?symbol"
)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_SPACE = re.compile("[\t\r\n]+|\xa0")
_FORMULA = re.compile(r"'*[=+\-@]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def clean(cell: str) -> str:
    """Trim a cell, drop or spell out what cannot be seen, compose its accents, and undo `protect`."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
        cell = visible(_SPACE.sub(" ", cell).strip())
    cell = cell.strip()
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def protect(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    cell = cell.strip()
    return "'" + cell if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def fold(text: str) -> str:
    """The form in which names are compared: letter case and spacing do not count."""
    text = " ".join(text.casefold().split())
    return text if text.isprintable() else visible(text)


def fold_label(text: str) -> str:
    """Like `fold`, and 1.0 is 1: a column with a gap in it is often saved as floats."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", fold(text))


def is_unknown(cell: str) -> bool:
    """Whether a cell of a sheet gives no answer, as a clinical sheet may say in words."""
    key = fold(cell)
    return key in MISSING or bool(_UNKNOWN.fullmatch(key))


def order_heading(heading: str) -> str:
    """Of the column that numbers the levels of an ordered factor, from the lowest."""
    return f"{heading} (order)"


def respell(labels: Iterable[Any], known: Collection[str]) -> list[str | None]:
    """Each label as `known` spells it, if it is there. An exact match comes first; a gap becomes None."""
    spellings = {fold_label(name): name for name in known} | {name: name for name in known}
    return [
        spellings.get(label, spellings.get(fold_label(label), label)) if isinstance(label, str) else None
        for label in labels
    ]


def letters(heading: str) -> str:
    """The form in which headings are recognised: only letters and digits count."""
    return re.sub(r"[\W_]", "", heading.casefold())


def names_samples(heading: str) -> bool:
    return bool(_SAMPLE_HEADING.fullmatch(letters(heading)))


def names_features(heading: str) -> bool:
    return bool(_FEATURE_HEADING.fullmatch(letters(heading)))


def names_ids(heading: str) -> bool:
    """Whether this is a usual heading for a column of ids."""
    return letters(heading) in ("id", "name") or names_samples(heading) or names_features(heading)


def match_names(wanted: Iterable[str], available: Iterable[str]) -> list[int]:
    """The position of each wanted name among those available, or -1.

    An exact match comes first. Letter case is ignored only where that leaves one candidate on each side.
    """
    wanted, available = list(wanted), list(available)
    exact = dict(zip(available, range(len(available)), strict=True))
    if wanted == available and len(exact) == len(wanted):
        return list(range(len(wanted)))
    found = [exact.get(name, -1) for name in wanted]
    if -1 not in found:
        return found
    loose: dict[str, int] = {}
    for position, key in enumerate(map(fold, available)):
        loose[key] = -1 if key in loose else position
    keys = [fold(name) for name in wanted]
    uses = Counter(keys)
    return [
        loose.get(key, -1) if at < 0 and uses[key] == 1 else at for at, key in zip(found, keys, strict=True)
    ]


def suggestion(name: str, choices: Iterable[str]) -> str:
    """Sentences that offer the near matches of a name, and the other choices."""
    spellings = {fold(choice): choice for choice in choices}
    near = difflib.get_close_matches(fold(name), spellings, n=3)
    near += [key for key in spellings if fold(name) in key and key not in near]
    offer = f"Did you mean {listing((spellings[key] for key in near), 3)}? " if near else ""
    return f"{offer}There are: {listing(spellings.values(), 20)}."


def find_column(name: str, columns: Sequence[str], where: object) -> str:
    """The column that the user means by `name`."""
    (position,) = match_names([clean(name)], columns)
    if position < 0:
        raise InputError(f"{where}: there is no column {name!r}. {suggestion(name, columns)}")
    return columns[position]


def repeated(names: Iterable[str]) -> list[str]:
    names = list(names)
    if len(set(names)) == len(names):
        return []
    return [name for name, count in Counter(names).items() if count > 1]
