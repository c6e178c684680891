"""What the runs of several classes, each against the rest, support together."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fastbvs.analysis.association.markers import FDR, associations, in_parts, measurements, q_values
from fastbvs.analysis.findings import Findings
from fastbvs.blas import one_thread
from fastbvs.outcomes import Classes

_OWN = 0.01  # the p-value at which a needed gene is taken to be another class's
_OF_A_CLASS = ["log_fold_change", "effect", "lower", "upper", "studies", "agreeing"]


@dataclass(frozen=True, eq=False)
class ClassFindings:
    """`classes` has the findings of each class's run. The lists here are for all the classes together."""

    classes: dict[str, Findings]

    @property
    def _first(self) -> Findings:
        return next(iter(self.classes.values()))

    @property
    def genes(self) -> pd.Series | None:
        return self._first.genes

    @property
    def has_pathways(self) -> bool:
        return self._first.gene_sets is not None

    @cached_property
    def outcome(self) -> Classes:
        classes = np.argmax([found.trace.outcome.values for found in self.classes.values()], axis=0)
        return Classes(np.array(list(self.classes), dtype=object)[classes], list(self.classes))

    @cached_property
    def _against_the_rest(self) -> dict[str, pd.DataFrame]:
        features = associations(self._first.trace).features
        return {
            name: associations(found.trace).table(FDR).reindex(features)
            for name, found in self.classes.items()
        }

    @cached_property
    def _contrasts(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Features × classes: the mean normal score, within studies and given the covariates; and the largest
        p-value of a t test against each other class, or 1 if the class lies between two."""
        found, values = associations(self._first.trace), measurements(self._first.trace)
        rows, count = found.rows, len(self.classes)
        members = found.test.residuals(rows.of(np.eye(count)[self.outcome.values])).astype(float)
        inverse = np.linalg.pinv(members.T @ members, 1e-6, hermitian=True)
        errors = np.sqrt((np.diag(inverse) + np.diag(inverse)[:, None] - 2 * inverse).clip(1e-12))
        freedom = max(len(members) - len(np.unique(rows.stratum)) - rows.covariates.shape[1] - count + 1, 1)
        means, apart = [], []
        for part in in_parts(found.features, len(members)):
            with one_thread():
                x = found.test.adjusted(values.given(part))
                sums = members.T.astype(x.dtype) @ x
            means.append(fitted := inverse @ sums)
            sd = np.sqrt((np.einsum("ij,ij->j", x, x) - (fitted * sums).sum(axis=0)).clip(1e-9) / freedom)
            t = (fitted[:, None] - fitted) / errors[:, :, None] / sd
            others = t[~np.eye(count, dtype=bool)].reshape(count, count - 1, -1)
            apart.append(np.maximum(others.min(axis=1), -others.max(axis=1)).clip(0))
        tables = np.hstack(means), 2 * stdtr(freedom, -np.hstack(apart))
        means_table, p_values = (pd.DataFrame(each.T, found.features, list(self.classes)) for each in tables)
        return means_table, p_values

    @property
    def means(self) -> pd.DataFrame:
        """Features × classes, in standard deviations from the mean of all classes."""
        return self._contrasts[0]

    def _column(self, name: str) -> pd.DataFrame:
        return pd.DataFrame({label: table[name] for label, table in self._against_the_rest.items()})

    @cached_property
    def overall(self) -> pd.DataFrame:
        """Each feature's test that any classes differ: Simes's combination of those against the rest."""
        p = np.sort(self._column("p_value").to_numpy(), axis=1)
        combined = np.fmin.reduce(p * p.shape[1] / np.arange(1, p.shape[1] + 1), axis=1).clip(max=1)
        q = np.fmax(q_values(combined), associations(self._first.trace).least_q)
        return pd.DataFrame(
            {"p_value": combined, "q_value": np.where(np.isnan(combined), np.nan, q)}, self.means.index
        )

    @cached_property
    def markers(self) -> dict[str, pd.DataFrame]:
        """For each class, every feature's test that it sets the class apart from each of the others, best
        first.

        The tests against the rest are adjusted over all the classes together, and those against each class
        over the ones that pass.
        """
        rest, apart = self._column("p_value"), self._contrasts[1]
        q = np.maximum(q_values(rest.to_numpy().ravel()).reshape(rest.shape), self._column("q_value"))
        among = q_values(apart.where(q <= FDR).to_numpy().ravel()).reshape(rest.shape)
        p, q = np.maximum(rest, apart), np.maximum(q, np.where(np.isnan(among), apart, among))
        tables = {}
        for name, table in self._against_the_rest.items():
            shown = table[[column for column in (*_OF_A_CLASS, "score") if column in table]]
            shown = shown.assign(p_value=p[name], q_value=q[name], marker=q[name] <= FDR)
            tables[name] = shown.sort_values("p_value", kind="stable")
        return tables

    def leading(self, name: str, sign: int = 0) -> pd.DataFrame:
        """A class's markers, with only the best probeset of each gene. `sign` keeps those of one
        direction."""
        table = self.markers[name]
        table = table[table["marker"] & (table["effect"] * sign >= 0)]
        return table.loc[self._first.marking.one_for_each_gene(table.index)]

    @cached_property
    def needed(self) -> dict[str, list[list[str]]]:
        """Each run's selected genes and groups. A run also uses the genes that rule out another class, and
        those are left to that class."""
        own = self._contrasts[1] < _OWN
        return {
            name: [group for group in found.needed if own.loc[group[0], name] or not own.loc[group[0]].any()]
            for name, found in self.classes.items()
        }

    @cached_property
    def pathways(self) -> pd.DataFrame:
        """By class and gene set: each class against the rest, at one false discovery rate for all."""
        tables = {name: found.marking.pathways for name, found in self.classes.items()}
        table = pd.concat(tables, names=["class", "pathway"])
        table["q_value"] = np.maximum(q_values(table["p_value"].to_numpy()), table["q_value"])
        table["significant"] = table["q_value"] <= FDR
        return table.assign(represented_by=table["represented_by"].where(table["significant"], None))

    def leading_pathways(self, name: str) -> pd.DataFrame:
        table = self.pathways.loc[name]
        return table[table["represented_by"] == table.index]

    def table(self, weights: pd.DataFrame) -> pd.DataFrame:
        """Every feature, by its test across the classes, with its part in each class's findings. `weights`
        are the signature's."""
        design = self._first.trace.design
        features = (
            design.features if design.unshared is None else design.features.append(design.unshared.columns)
        )
        table = self.overall.reindex(features).rename_axis("feature")
        marks = pd.DataFrame({name: each["marker"] for name, each in self.markers.items()}).reindex(features)
        names = np.array(list(self.classes), dtype=object)
        table["marker_of"] = ["; ".join(names[row]) for row in marks.eq(True).to_numpy()]
        columns: dict[str, pd.Series] = {}
        for name, found in self.classes.items():
            needed, markers = [gene for group in self.needed[name] for gene in group], self.markers[name]
            own = {
                "pip": found.trace.inclusion_probabilities(),
                "selected": pd.Series(features.isin(needed).astype(int), features),
            }
            own |= dict(markers.drop(columns="marker").items()) | {"signature": weights[name]}
            columns |= {f"{heading}[{name}]": values.reindex(features) for heading, values in own.items()}
        table = pd.concat([table, pd.DataFrame(columns)], axis=1).rename_axis("feature")
        if self.genes is not None:
            table.insert(0, "gene", self.genes.reindex(features))
        return table.sort_values("p_value", kind="stable")
