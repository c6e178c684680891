"""From probes to genes: each gene is measured by its probe of the highest mean.

That is the MaxMean rule of Miller et al. (2011, BMC Bioinformatics 12:322). It does not see the outcome.
Read counts are shared out among a gene's transcripts, so they are summed instead.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.probes import Probes, all_probes, has_sums, stored_probes, take_probes
from fastbvs.errors import InputError, note
from fastbvs.io.annotation import read_annotation
from fastbvs.io.expression import Expression, value_frame
from fastbvs.io.text.gene_names import SEVERAL, find_dates
from fastbvs.io.text.ids import id_parts, match_feature_ids
from fastbvs.io.text.labels import match_names
from fastbvs.phrases import counted, listing

_STABLE_ID = re.compile(r"\d+|ENSG[\d.]+|HGNC:\d+")


def by_gene(
    parts: list[Expression],
    annotations: Sequence[Path],
    encoding: str | None,
    earlier: Sequence[Probes],
    counts: bool,
    wanted: Sequence[str],
) -> tuple[list[Expression], list[Probes]]:
    """The files with genes for features, and the probes chosen on each platform.

    A probe that an earlier file or the training data chose is chosen again, so that a gene is one measurement
    on one platform. A gene that a model has `wanted` under another name gets that name.
    """
    tables = {path: read_annotation(path, encoding=encoding) for path in annotations}
    # HGNC's table also serves what the platforms' tables give, whose symbols may be old.
    official = {path: table for path, table in tables.items() if _is_nomenclature(table)}
    platform_tables = {path: table for path, table in tables.items() if path not in official}
    order = [path for path in annotations if path not in official]
    platforms, done, used = list(earlier), [], set()
    for at, part in enumerate(parts):
        path = _annotation_for(part, platform_tables, order[at] if len(order) == len(parts) else None)
        genes = _genes(part, tables[path]) if path else {name: name for name in part.values.columns}
        sources = [path] if path else []
        for source, table in official.items():
            genes = _approved(genes, table, part.symbols, wanted)
            sources.append(source)
        if not sources:
            note(f"{part.path}: no annotation has its ids, so they are taken as gene symbols.")
            done.append(part)
            continue
        used.update(sources)
        summed = counts or has_sums(earlier)
        probes = _gather(genes) if summed else _choose(part.values, genes, platforms)
        rule = "the sum of its features" if summed else "its feature of the highest mean"
        renamed = sum(name != gene for name, gene in genes.items())
        note(
            f"{part.path}: by {' and '.join(map(str, sources))}, {renamed} of "
            f"{counted(part.values.shape[1], 'feature')} take a gene's name. Each of the {len(probes)} genes "
            f"takes {rule}."
        )
        done.append(_with_probes(part, probes))
        if probes not in platforms:
            platforms.append(probes)
    for path, table in tables.items():
        if path not in used and not any(_symbols_in(part, table) for part in parts):
            raise InputError(
                f"{path} annotates none of the files: it has {listing(table.index, 3)}, and {parts[0].path} "
                f"has {listing(parts[0].values.columns, 3)}. Give the annotation of their platform."
            )
    return done, platforms


def as_trained(
    part: Expression, platforms: Sequence[Probes], genes: Sequence[str], counts: bool
) -> Expression:
    """A file with a model's `genes`: by the probes that were chosen in training, or by its own symbols."""
    names = part.values.columns.tolist()
    if probes := stored_probes(names, platforms, genes):
        return _with_probes(part, probes)
    if part.symbols is None:
        return part
    own = _genes(part, part.symbols[~part.symbols.index.duplicated()])
    if _matches(genes, list(set(own.values()))) <= _matches(genes, names):
        return part
    note(f"{part.path}: the features are named by its column of symbols, as the model's are.")
    return _with_probes(part, _gather(own) if counts else _choose(part.values, own, platforms))


def _matches(wanted: Sequence[str], names: list[str]) -> int:
    return sum(at >= 0 for at in match_feature_ids(list(dict.fromkeys(wanted)), names))


def _is_nomenclature(table: pd.Series) -> bool:
    """Whether it names each of its genes by itself too, beside their other names."""
    return bool(table[~table.str.contains(SEVERAL)].isin(table.index).all() and (table != table.index).any())


def _approved(
    genes: dict[str, str], table: pd.Series, symbols: pd.Series | None, wanted: Sequence[str]
) -> dict[str, str]:
    """Feature → gene, with each gene under its approved symbol, or under the name that is `wanted`.

    A name stays as it is if it is unknown or ambiguous, or if it is an old symbol of a gene that is there
    already.
    """
    names = list(dict.fromkeys(genes.values()))
    approved = _look_up(names, table)
    if symbols is not None:  # the file's own column, for the ids that HGNC lacks
        own = {name: symbol for name, symbol in symbols.items() if name in genes and name not in approved}
        found = _look_up(list(set(own.values())), table)
        approved |= {name: found[symbol] for name, symbol in own.items() if symbol in found}
    present, known = set(names), set(wanted)
    approved = {name: gene for name, gene in approved.items() if gene not in present}
    spellings = {
        gene: name for name, gene in _look_up(sorted(known - present), table).items() if gene not in known
    }

    def renamed(name: str) -> str:
        gene = approved.get(name, name)
        return name if name in known else spellings.get(gene, gene)

    return {feature: renamed(name) for feature, name in genes.items()}


def _look_up(names: list[str], table: pd.Series) -> dict[str, str]:
    """The approved symbol of those names that have just one. Of `TP53|7157`, the id counts first."""
    exact, dates = table.to_dict(), find_dates(names)
    loose = {name.upper(): gene for name, gene in reversed(exact.items())}
    found = {}
    for name in names:
        if name in dates:
            genes = {exact[day] for day in dates[name] if day in exact}
        else:
            parts = sorted(id_parts(name), key=lambda part: not _STABLE_ID.fullmatch(part))
            keys = (re.sub(r"^(ENSG\d+)\.\d+$", r"\1", part) for part in parts)
            hits = (
                exact.get(key) or loose.get(key.upper()) or loose.get(key.upper().replace(".", "-"))
                for key in keys
            )
            genes = set(islice(filter(None, hits), 1))
        if len(genes) == 1 and SEVERAL not in (gene := genes.pop()):
            found[name] = gene
    return found


def _with_probes(part: Expression, probes: Probes) -> Expression:
    taken = take_probes(part.values, probes)
    repeats = tuple(
        gene for gene, probe in probes.items() if set(all_probes({gene: probe})) & set(part.repeats)
    )
    return replace(part, values=value_frame(taken.to_numpy(), taken.index, taken.columns), repeats=repeats)


def _symbols_in(part: Expression, table: pd.Series) -> int:
    return sum(at >= 0 for at in match_names(part.values.columns, table.unique()))


def _annotation_for(part: Expression, tables: dict[Path, pd.Series], own: Path | None) -> Path | None:
    """The annotation in the file's own place, or else the one with most of its ids; None for gene symbols."""
    if not tables:
        return None
    names = part.values.columns.tolist()
    reach = {
        path: sum(at >= 0 for at in match_feature_ids(names, table.index.tolist()))
        for path, table in tables.items()
    }
    best = own if own and 2 * reach[own] > max(reach.values()) else max(reach, key=reach.__getitem__)
    if reach[best] <= _symbols_in(part, tables[best]):
        return None
    for path in tables:
        if (
            not own
            and reach[path] == reach[best]
            and _genes(part, tables[path]) != _genes(part, tables[best])
        ):
            raise InputError(
                f"{best} and {path} both annotate {part.path}, and disagree. Give `by_gene=` once for each "
                "file, in their order."
            )
    return best


def _genes(part: Expression, table: pd.Series) -> dict[str, str]:
    """Feature → gene. A feature of no gene or of several measures none."""
    names, symbols = part.values.columns.tolist(), table.tolist()
    genes = {}
    for name, at in zip(names, match_feature_ids(names, table.index.tolist()), strict=True):
        if at < 0:
            continue
        found = {gene.strip() for gene in symbols[at].split("///")} - {"", "---"}
        if len(found) == 1:
            genes[name] = found.pop()
    return genes


def _gather(genes: dict[str, str]) -> Probes:
    features: dict[str, list[str]] = {}
    for name, gene in genes.items():
        features.setdefault(gene, []).append(name)
    return {gene: names if len(names) > 1 else names[0] for gene, names in features.items()}


def _choose(values: pd.DataFrame, genes: dict[str, str], platforms: Sequence[Probes]) -> Probes:
    """A probe with gaps comes after those with none, and of equal ones the first is taken."""
    before = {
        probe
        for probes in platforms
        for gene, probe in probes.items()
        if isinstance(probe, str) and genes.get(probe) == gene
    }
    names = values.columns
    order = np.lexsort((-values.mean().fillna(-np.inf), values.isna().any(), ~names.isin(before)))
    best = {genes[probe]: probe for probe in names[order[::-1]] if probe in genes}
    return {gene: best[gene] for gene in genes.values()}
