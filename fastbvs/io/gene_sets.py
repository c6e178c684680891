"""Gene sets, from a GMT file: on each line a name, a description and then the genes."""

import csv
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fastbvs.errors import InputError
from fastbvs.io.expression_file import report_dates
from fastbvs.io.opening import is_blank, open_source
from fastbvs.io.text.labels import clean

GeneSets = Mapping[str, Iterable[str]] | str | Path | Sequence[str | Path]


def read_gene_sets(given: GeneSets, encoding: str | None = None) -> dict[str, list[str]]:
    """Each set's genes, by its name, from a mapping or from one or several files."""
    if isinstance(given, Mapping):
        if texts := [name for name, genes in given.items() if isinstance(genes, str)]:
            raise InputError(f"The gene set {texts[0]!r} is one text. Give a list of its genes.")
        return {clean(str(name)): [clean(str(gene)) for gene in genes] for name, genes in given.items()}
    sets: dict[str, list[str]] = {}
    for path in [given] if isinstance(given, str | os.PathLike) else given:
        for number, name, genes in _read_gmt(path, encoding):
            if set(sets.setdefault(name, genes)) != set(genes):
                raise InputError(f"{path}, line {number}: another gene set is called {name!r}. Rename one.")
    return sets


def _read_gmt(path: str | Path, encoding: str | None) -> list[tuple[int, str, list[str]]]:
    with open_source(path, encoding) as source:
        lines = [line for line in source.lines if not is_blank(line[1]) and not line[1].startswith("#")]
    # A spreadsheet may have saved it with another separator.
    separator = max("\t;,", key=lambda mark: sum(text.count(mark) for _, text in lines[:50]))
    try:
        rows = [
            (number, list(map(clean, next(csv.reader([text], delimiter=separator)))))
            for number, text in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path} is no GMT file ({error}). Download it again.") from None
    # Enrichr writes a weight after each gene.
    sets = [(number, row[0], [gene.partition(",")[0] for gene in row[2:] if gene]) for number, row in rows]
    sets = [(number, name, genes) for number, name, genes in sets if name and genes]
    if not sets:
        raise InputError(
            f"{path} holds no gene sets. A GMT file has a line for each: its name, a description and its "
            "genes, with tabs between them."
        )
    report_dates(path, list(dict.fromkeys(gene for _, _, genes in sets for gene in genes)))
    return sets
