"""All the names of a gene, from HGNC's table: previous symbols, aliases, ids, and symbols that became
dates."""

import re
from collections import defaultdict
from datetime import date, timedelta

import pandas as pd

from fastbvs.io.text.labels import letters

SEVERAL = " /// "  # between the genes of a name that has more than one
_SYMBOL = re.compile(r"(approved)?symbol")
# The headings of the complete set and of the custom downloads, in the order in which their names count.
_OTHER_NAMES = (
    re.compile(r"hgncid|entrez(gene)?id.*|ncbigeneid.*|ensembl(gene)?id.*"),
    re.compile(r"prev(ious)?symbols?"),
    re.compile(r"alias(symbols?|es)|synonyms"),
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_LOCAL_MONTHS = {"mrz": "mar", "mär": "mar", "mai": "may", "sept": "sep", "okt": "oct", "dez": "dec"}
_MONTH = "|".join([*_LOCAL_MONTHS, *_MONTHS])
_LIKE_A_DATE = re.compile(rf"(march|marc|sept|{'|'.join(_MONTHS)})-?(\d\d?)", re.IGNORECASE)
_DAY_FIRST = re.compile(rf"(\d\d?)[-. /]+({_MONTH})(?:[-/]\d\d+)?", re.IGNORECASE)
_MONTH_FIRST = re.compile(rf"({_MONTH})-(\d\d)", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-(\d\d)-(\d\d)(?: [\d:]+)?")
_SLASHED = re.compile(r"(\d\d?)[/.](\d\d?)[/.]\d\d(?:\d\d)?")


def is_nomenclature(table: pd.DataFrame) -> bool:
    keys = list(map(letters, table.columns))
    return any(map(_SYMBOL.fullmatch, keys)) and any(map(_OTHER_NAMES[1].fullmatch, keys))


def all_names(table: pd.DataFrame) -> pd.Series:
    """Name → approved symbol. An approved symbol comes before a previous one, and that before an alias.

    A name that several genes have on the same footing gets them all, and so stands for none.
    """
    symbols = next(cells for name, cells in table.items() if _SYMBOL.fullmatch(letters(name)))
    table = table[(symbols != "") & ~symbols.str.endswith("~withdrawn")]
    symbols = symbols[table.index].tolist()
    names = dict(zip(symbols, symbols, strict=True))
    for form in _OTHER_NAMES:
        genes: dict[str, dict[str, None]] = defaultdict(dict)
        for heading in (name for name in table if form.fullmatch(letters(name))):
            for symbol, cell in zip(symbols, table[heading].tolist(), strict=True):
                for name in re.split(r"\||, ", cell) if cell else ():
                    genes[name.removesuffix(".0")][symbol] = None
                    if (spelt := _LIKE_A_DATE.fullmatch(name)) and not name.islower():
                        genes[_day(spelt[1][:3], spelt[2])][symbol] = None
        names = {name: SEVERAL.join(found) for name, found in genes.items()} | names
    return pd.Series(names, dtype=object)


def _day(month: str, day: str | int) -> str:
    month = month.casefold()
    return f"{int(day)}-{_LOCAL_MONTHS.get(month, month).title()}"


def as_days(name: str, among_symbols: bool) -> list[str]:
    """The days, spelt as in `all_names`, for which a spreadsheet may have written this name.

    Only `among_symbols` is a number of five digits a count of days.
    """
    if found := _DAY_FIRST.fullmatch(name):
        return [_day(found[2], found[1])]
    if found := _MONTH_FIRST.fullmatch(name):
        return [_day(found[1], found[2])]
    pairs = []
    if found := _ISO.fullmatch(name):
        pairs = [(int(found[1]), int(found[2]))]
    elif found := _SLASHED.fullmatch(name):
        pairs = [(int(found[1]), int(found[2])), (int(found[2]), int(found[1]))]
    elif among_symbols and name.isdecimal() and len(name) == 5 and "35000" < name < "50000":
        counted = date(1899, 12, 30) + timedelta(int(name))
        pairs = [(counted.month, counted.day)]
    return [_day(_MONTHS[month - 1], day) for month, day in pairs if 1 <= month <= 12]


def find_dates(names: list[str]) -> dict[str, list[str]]:
    """The names that look like dates, each with its `as_days`."""
    among_symbols = sum(map(str.isdecimal, names)) < len(names) / 50
    suspects = (name for name in names if name[:1].isdecimal() or name[-3:-2] == "-")
    return {name: days for name in suspects if (days := as_days(name, among_symbols))}
