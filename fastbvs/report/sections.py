"""What the page shows of the needed genes, the markers and the data."""

from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import pandas as pd

from fastbvs.analysis.association.markers import associations, lone_studies
from fastbvs.analysis.findings import Findings
from fastbvs.analysis.joint import correlated_clusters, gene_probabilities
from fastbvs.data.samples.units import personal_covariates
from fastbvs.model.design import Design
from fastbvs.outcomes import Outcome
from fastbvs.report.words.kinds import wording
from fastbvs.trace.population import named_levels
from fastbvs.trace.trace import Trace

MOST_LEVELS = 30  # in a table
MOST_SETS = 8  # genes or clusters
LEAST_PIP = 0.05  # of a gene or a cluster that is listed
LEADING = 10  # features of each kind that are checked for working in one study only

Row = dict[Any, Any]


@dataclass(frozen=True, eq=False)
class NeededSection:
    """`top` counts the features in the table."""

    found: Findings
    top: int

    @cached_property
    def features(self) -> Row:
        table = self.found.trace.summary().loc[self.found.trace.select(top=self.top)]
        needed = self.found.needed_features
        return table.assign(needed=table.index.isin(needed)).to_dict("index")

    @cached_property
    def size(self) -> Row:
        """The mean of the model's size, and its 95% limits."""
        sizes = self.found.trace.size_probabilities()
        lower, upper = sizes.cumsum().searchsorted([0.025, 0.975])
        return {"mean": sizes @ sizes.index, "lower": lower, "upper": upper}

    @cached_property
    def groups(self) -> list[Row]:
        """Empty unless a group has several features: single ones are in the table of features."""
        groups = self.found.groups
        return [] if groups is None or (groups["size"] == 1).all() else groups.to_dict("records")

    @cached_property
    def sets(self) -> list[Row]:
        return [] if self.found.sets is None else self.found.sets.to_dict("records")

    @cached_property
    def rivals(self) -> list[Row]:
        return self.found.trace.diagnostics().rivals.to_dict("records")

    @cached_property
    def genes(self) -> Row:
        """The likely genes that have several features."""
        if self.found.genes is None:
            return {}
        table = gene_probabilities(self.found.trace, self.found.genes)[:MOST_SETS]
        return table[(table["pip"] >= LEAST_PIP) & (table["features"].map(len) > 1)].to_dict("index")

    @cached_property
    def clusters(self) -> list[Row]:
        clusters = correlated_clusters(self.found.trace)
        return clusters[clusters["pip"] >= LEAST_PIP][:MOST_SETS].to_dict("records")


@dataclass(frozen=True, eq=False)
class MarkerSection:
    """`top` counts the markers in the table. `signature` names the signature's features."""

    found: Findings
    top: int
    signature: list[str]

    @cached_property
    def markers(self) -> Row:
        return self.found.marking.leading(self.top).to_dict("index")

    @cached_property
    def pathways(self) -> Row:
        marking = self.found.marking
        return marking.as_reported(marking.leading_pathways[: self.top]).to_dict("index")

    @cached_property
    def modules(self) -> Row:
        return self.found.modules.to_dict("index")

    @cached_property
    def replication(self) -> Row:
        table = self.found.replication
        return table[table["markers"] > 0].to_dict("index") if self.markers else {}

    @cached_property
    def lone(self) -> dict[str, str]:
        """The features named anywhere on the page that work in one study only, each with that study."""
        found = self.found
        likely = found.trace.select(top=LEADING) if found.ranks_only or found.has_signal else []
        names = dict.fromkeys([*found.selected[:LEADING], *self.signature[:LEADING], *likely, *self.markers])
        return lone_studies(associations(found.trace).by_study(list(names)))


def grouping_tables(design: Design, outcome: Outcome) -> dict[str, pd.DataFrame]:
    """For each grouping, what was observed in the largest of its `named_levels`."""
    tables, labels, named = {}, design.groups(), set(compress(design.levels, named_levels(design)))
    for name, column in () if labels is None else labels.items():
        levels = [item for item in column.groupby(column).indices.items() if f"{name}[{item[0]}]" in named]
        largest = sorted(levels, key=lambda item: -len(item[1]))[:MOST_LEVELS]
        rows = {level: _observed(outcome.take(rows)) for level, rows in largest}
        tables[str(name)] = pd.DataFrame.from_dict(rows, orient="index")
    return tables


def covariate_rows(trace: Trace) -> Row:
    """The covariates' effects, but for those of levels that may be people."""
    design = trace.design
    if not trace.n_draws:
        return {}
    personal = tuple(f"{name}[" for name in personal_covariates(design.coding.levels, len(design.samples)))
    rows = trace.covariate_effects().to_dict("index")
    return {name: row for name, row in rows.items() if not str(name).startswith(personal)}


def _observed(outcome: Outcome) -> dict[str, int | str]:
    return {"Samples": len(outcome), **wording(outcome).observed()}
