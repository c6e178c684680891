"""Pathways: gene sets that go with the outcome, tested with the samples as the units.

A set's score in a sample is the mean of its standardised genes, less the mean of all genes. That score is
tested like any feature. A test on the genes' own statistics would take correlated genes for independent.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from fastbvs.analysis.association.effects import Values
from fastbvs.analysis.association.markers import (
    FDR,
    Associations,
    associations,
    by_pattern,
    examine,
    in_parts,
    measurements,
)
from fastbvs.blas import one_thread
from fastbvs.errors import InputError
from fastbvs.io.gene_sets import GeneSets, read_gene_sets
from fastbvs.io.text.gene_names import SEVERAL
from fastbvs.io.text.ids import id_parts
from fastbvs.model.checks import number
from fastbvs.phrases import listing
from fastbvs.trace.trace import Trace

LEAST_GENES = 5  # of a set, among those measured
MOST_LEADING = 10
OVERLAP = 1 / 3  # of the smaller set
NAMING = 0.01  # the chance that any set would share so many genes with a module
_MOST_DEVIATION = 4.0  # standard deviations, so that no one gene makes a set's score


@dataclass(frozen=True, eq=False)
class Membership:
    """symbols: each feature's gene.
    matrix: sets × genes, 1 for a member. `names` and `genes` label it.
    """

    symbols: pd.Series
    names: pd.Index
    genes: pd.Index
    matrix: sparse.csr_array

    @classmethod
    def of(
        cls, sets: Mapping[str, list[str]], features: pd.Index, annotation: pd.Series | None
    ) -> "Membership":
        """Symbols match in any letter case. A set needs `LEAST_GENES` of the features, and not most of
        them."""
        symbols = pd.Series([id_parts(name)[0] for name in features], features, object)
        if annotation is not None:
            symbols = annotation.reindex(features).fillna(symbols).astype(object)
        symbols = symbols[(symbols != "") & ~symbols.str.contains(SEVERAL.strip())]
        genes = pd.Index(symbols.str.upper().unique(), object)
        places = {gene: at for at, gene in enumerate(genes)}
        found = {
            name: {places[key] for gene in own if (key := gene.upper()) in places}
            for name, own in sets.items()
        }
        members = {
            name: sorted(own) for name, own in found.items() if LEAST_GENES <= len(own) <= len(genes) / 2
        }
        if not members:
            examples = [gene for own in list(sets.values())[:3] for gene in own[:1]]
            raise InputError(
                f"No gene set has {LEAST_GENES} of the features, and at most half of them. The sets have "
                f"genes such as {listing(examples)}, and the data have {listing(genes, 3)}. Give their genes "
                "with `annotation=`, or sets with the same kind of ids."
            )
        starts = np.cumsum([0, *map(len, members.values())])
        columns = np.concatenate(list(members.values()))
        matrix = sparse.csr_array(
            (np.ones(len(columns), np.float32), columns, starts), (len(members), len(genes))
        )
        return cls(symbols, pd.Index(members, object, name="pathway"), genes, matrix)

    def places(self, features: pd.Index | list[str]) -> np.ndarray:
        """Of their genes among `genes`, or −1."""
        return self.genes.get_indexer(self.symbols.reindex(features).fillna("").str.upper())

    def name_of(self, features: list[str]) -> str | None:
        """The set that holds most surely more of these features' genes than chance would, if any does."""
        from scipy.stats import hypergeom  # slow to import

        own = np.setdiff1d(self.places(features), -1)
        shared, sizes = self.matrix[:, own].sum(axis=1).astype(int), np.diff(self.matrix.indptr)
        (likely,) = np.nonzero(shared >= 3)
        p = hypergeom.sf(shared[likely] - 1, len(self.genes), sizes[likely], len(own))
        return str(self.names[likely[p.argmin()]]) if p.min(initial=1) * len(sizes) < NAMING else None


@dataclass(frozen=True, eq=False)
class Pathways:
    """The tests of the `sets` in a run. `genes` maps features to symbols."""

    trace: Trace
    sets: Mapping[str, list[str]]
    genes: pd.Series | None

    @cached_property
    def membership(self) -> Membership:
        return Membership.of(self.sets, associations(self.trace).features, self.genes)

    def _scores(self) -> pd.DataFrame:
        """Rows × sets. A study that measured fewer than `LEAST_GENES` of a set has NaN."""
        members, values, rows = self.membership, measurements(self.trace), associations(self.trace).rows
        gene_of = members.places(members.symbols.index)
        weights = sparse.vstack([members.matrix, np.ones((1, len(members.genes)), np.float32)]).tocsc()[
            :, gene_of
        ]
        weights = weights.multiply(
            1 / np.bincount(gene_of)[gene_of].astype(np.float32)
        ).tocsc()  # a gene counts once
        total, count = np.zeros((2, weights.shape[0], len(rows.stratum)), np.float32)
        studies = [np.flatnonzero(rows.batch == batch) for batch in np.unique(rows.batch)]
        for part in in_parts(members.symbols.index, len(self.trace.design.samples)):
            x = rows.of(values.given(part))
            for own in studies:
                deviations = np.nan_to_num(x[own] - x[own].mean(axis=0, dtype=float)).astype(np.float32)
                sd = np.sqrt(np.einsum("ij,ij->j", deviations, deviations) / len(own))
                x[own] = (deviations / np.where(sd > 0, sd, np.inf)).clip(-_MOST_DEVIATION, _MOST_DEVIATION)
                count[:, own] += (weights[:, members.symbols.index.get_indexer(part)] @ (sd > 0))[:, None]
            total += weights[:, members.symbols.index.get_indexer(part)] @ x.T
        means = total / np.where(count > LEAST_GENES - 0.5, count, np.nan)
        return pd.DataFrame((means[:-1] - means[-1]).T, columns=members.names)

    @cached_property
    def tests(self) -> Associations:
        rows = associations(self.trace).rows
        rows = replace(
            rows, mixing=sparse.eye_array(len(rows.stratum), format="csr")
        )  # the scores are by row
        with one_thread():
            scores = self._scores()
            return examine(
                rows, by_pattern(rows, scores), lambda names: Values(*[scores[names].to_numpy()] * 3)
            )

    def table(self, fdr: float = FDR) -> pd.DataFrame:
        """See `pathways`."""
        found, members = self.tests, self.membership
        table = found.table(fdr).drop(columns=list(found.columns)).rename(columns={"marker": "significant"})
        checks = list(found.left_out(fdr))
        for name, masks in (
            ("left_out", [c.chosen for c in checks]),
            ("replicated", [c.replicated for c in checks]),
        ):
            table[name] = pd.Series(sum(masks, np.zeros(len(found.features), int)), found.features)
        matrix = members.matrix[members.names.get_indexer(table.index)]
        table.insert(0, "size", np.diff(matrix.indptr))
        passed, rises = table["significant"].to_numpy(), table["score"].to_numpy() > 0
        table["represented_by"] = table.index.to_series().where(passed, None)
        table.loc[passed, "represented_by"] = table.index[
            _representatives(matrix[np.flatnonzero(passed)], rises[passed])
        ]
        return table.assign(leading_genes=self._leading(matrix, rises)).rename_axis("pathway")

    def _leading(self, matrix: sparse.csr_array, rises: np.ndarray) -> list[list[str]]:
        """Each set's strongest genes in its own direction, of those with a p-value below 0.05."""
        members, markers = self.membership, associations(self.trace).table(FDR)
        markers = markers[(markers["p_value"] < 0.05) & markers.index.isin(members.symbols.index)]
        places, first = np.unique(members.places(markers.index), return_index=True)
        score, symbol = np.zeros(len(members.genes)), np.empty(len(members.genes), object)
        score[places], symbol[places] = markers["score"].iloc[first], members.symbols[markers.index[first]]
        found = []
        for own, up in zip(np.split(matrix.indices, matrix.indptr[1:-1]), rises, strict=True):
            strength = score[own] if up else -score[own]
            best = np.argsort(-strength, kind="stable")[:MOST_LEADING]
            found.append(symbol[own[best[strength[best] > 0]]].tolist())
        return found


def _representatives(matrix: sparse.csr_array, rises: np.ndarray) -> np.ndarray:
    """For each set, best first, the place of the first one of its direction that it overlaps, and that stands
    for itself."""
    sizes, shared = np.diff(matrix.indptr), (matrix @ matrix.T).tocsr()
    chosen = np.arange(len(sizes))
    for at, (start, stop) in enumerate(pairwise(shared.indptr)):
        others, counts = shared.indices[start:stop], shared.data[start:stop]
        alike = (counts >= OVERLAP * np.minimum(sizes[at], sizes[others])) & (rises[others] == rises[at])
        chosen[at] = others[alike & (chosen[others] == others)].min()
    return chosen


def pathways(
    trace: Trace, gene_sets: GeneSets, genes: pd.Series | None = None, fdr: float = FDR
) -> pd.DataFrame:
    """The association of each gene set with the outcome, best first. `genes` maps features to symbols.

    `gene_sets` is a GMT file, or a mapping from names to genes. The columns are those of `markers`, for the
    set's score, with `significant` for `marker`. These are added:

    size: the set's genes that were measured.
    left_out, replicated: the studies without which it is still significant, and those in which it then
        replicates.
    represented_by: for a significant set, the best that shares a third of its genes, which may be itself.
    leading_genes: its strongest genes in its own direction.
    """
    return Pathways(trace, read_gene_sets(gene_sets), genes).table(number("fdr", fdr, below=1))
