"""From probes to genes: each gene is measured by its probe of the highest mean.

That is the MaxMean rule of Miller et al. (2011, BMC Bioinformatics 12:322). It does not see the outcome.
Read counts are shared out among a gene's transcripts, so they are summed instead.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.probes import Probes, all_probes, has_sums, stored_probes, take_probes
from fastbvs.errors import InputError, note
from fastbvs.io.annotation import read_annotation
from fastbvs.io.expression import Expression, value_frame
from fastbvs.io.text.ids import match_feature_ids
from fastbvs.io.text.labels import match_names
from fastbvs.phrases import counted, listing


def by_gene(
    parts: list[Expression],
    annotations: Sequence[Path],
    encoding: str | None,
    earlier: Sequence[Probes],
    counts: bool,
) -> tuple[list[Expression], list[Probes]]:
    """The files with genes for features, and the probes chosen on each platform.

    A probe that an earlier file or the training data chose is chosen again, so that a gene is one measurement
    on one platform.
    """
    tables = {path: read_annotation(path, encoding=encoding) for path in annotations}
    platforms, done, used = list(earlier), [], set()
    for at, part in enumerate(parts):
        own = annotations[at] if len(annotations) == len(parts) else None
        path = _annotation_for(part, tables, own)
        if path is None:
            note(f"{part.path}: no annotation has its ids, so they are taken as gene symbols.")
            done.append(part)
            continue
        used.add(path)
        genes = _genes(part, tables[path])
        summed = counts or has_sums(earlier)
        probes = _gather(genes) if summed else _choose(part.values, genes, platforms)
        rule = "the sum of its features" if summed else "its feature of the highest mean"
        note(
            f"{part.path}: by {path}, {len(genes)} of {counted(part.values.shape[1], 'feature')} measure one "
            f"gene each. Each of the {len(probes)} genes takes {rule}."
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


def as_trained(part: Expression, platforms: Sequence[Probes], genes: Collection[str]) -> Expression:
    """A file of a training platform, with the probes that were chosen in training."""
    probes = stored_probes(part.values.columns.tolist(), platforms, genes)
    return _with_probes(part, probes) if probes else part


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
