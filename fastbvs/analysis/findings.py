"""What a run supports: the needed genes and the markers, as numbers and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln

from fastbvs.analysis.association.markers import associations, marker_replication, markers, measurements
from fastbvs.analysis.association.modules import unit_length
from fastbvs.analysis.association.pathways import Pathways
from fastbvs.analysis.credible import credible_sets
from fastbvs.analysis.groups import selected_groups
from fastbvs.errors import InputError
from fastbvs.io.gene_sets import GeneSets, read_gene_sets
from fastbvs.model.priors import Bernoulli, BetaBinomial
from fastbvs.trace.selection import FDR
from fastbvs.trace.trace import Trace

COVERAGE = 0.95
ROOM = 0.1  # if the prior gives the empty model less, the draws can lack it without any signal
AVERAGED = 50  # of a module's best members, that stand for it
BACKGROUND_DRAWS = 500  # of each chain, for the background's mean

# A background that explains less than this share of the latent variance counts as absent. Its prior leaves
# room for that, so it is ruled out only by data: on noise the posterior keeps more than DOUBT there.
NEGLIGIBLE = 0.05
DOUBT = 0.01


class Absence(NamedTuple):
    """The probabilities that the background is negligible, and that no feature is in either."""

    background: float
    everything: float


def _absence_in_draws(trace: Trace) -> Absence:
    draws = sum(trace.chain_lengths)
    if draws < 1 / DOUBT:
        return Absence(1.0, 1.0)
    if "background_variance" not in trace.variables:
        return Absence(1.0, float(trace.size_probabilities().iloc[0]))
    faint = empty = 0
    for block in trace.blocks_of(["background_variance", "model_size"], 2**18):
        negligible = block["background_variance"] < NEGLIGIBLE
        faint += int(negligible.sum())
        empty += int((negligible & (block["model_size"] == 0)).sum())
    return Absence(faint / draws, empty / draws)


def _prior_of_empty(trace: Trace) -> float:
    """The prior probability of the model without features."""
    size, active = trace.settings.model.size, trace.design.scaling.active
    if isinstance(size, BetaBinomial):
        b = size.b or len(active)
        return float(np.exp(betaln(size.a, b + len(active)) - betaln(size.a, b)))
    if isinstance(size, Bernoulli):
        return float(np.prod(1 - np.broadcast_to(size.probability, len(trace.features))[active]))
    return 0.0


@dataclass(frozen=True, eq=False)
class MarkerFindings:
    """What the markers show. `genes` maps features to symbols, and `gene_sets` names to genes."""

    trace: Trace
    genes: pd.Series | None
    gene_sets: Mapping[str, list[str]] | None = None

    @cached_property
    def _pathways(self) -> Pathways:
        if self.gene_sets is None:
            raise InputError("Pathways need gene sets. Give a GMT file with `gene_sets=`.")
        return Pathways(self.trace, self.gene_sets, self.genes)

    @cached_property
    def pathways(self) -> pd.DataFrame:
        """`analysis.pathways`."""
        return self._pathways.table()

    @cached_property
    def leading_pathways(self) -> pd.DataFrame:
        """The significant ones that represent others or stand alone, with the number of sets that each
        `stands_for`."""
        table = self.pathways[self.pathways["represented_by"] == self.pathways.index]
        return table.assign(stands_for=self.pathways["represented_by"].value_counts().reindex(table.index))

    def one_for_each_gene(self, features: pd.Index) -> pd.Index:
        if self.genes is None:
            return features
        symbols = self.genes.reindex(features).replace("", None).fillna(features.to_series())
        return features[~symbols.duplicated().to_numpy()]

    @cached_property
    def table(self) -> pd.DataFrame:
        """`markers` at its default rate."""
        return markers(self.trace)

    @cached_property
    def passed(self) -> pd.DataFrame:
        return self.table[self.table["marker"]]

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """The markers, with only the best probeset of each gene."""
        return self.passed.loc[self.one_for_each_gene(self.passed.index)]

    def best(self, sign: int) -> list[str]:
        """The `distinct` markers whose score has this sign."""
        return self.distinct.index[self.distinct["score"] * sign > 0].tolist()

    def leaders(self, module: int) -> list[str]:
        """A module's best probeset of each gene."""
        return self.one_for_each_gene(pd.Index(self.modules["features"][module])).tolist()

    @cached_property
    def replication(self) -> pd.DataFrame:
        return marker_replication(self.trace)

    @property
    def studies(self) -> int:
        """How many studies can test a feature."""
        return int(self.table["studies"].max())

    @property
    def unanimous(self) -> int:
        """How many markers point the same way in each of several studies."""
        studies = self.passed["studies"]
        return int(((self.passed["agreeing"] == studies) & (studies > 1)).sum())

    @property
    def independent_samples(self) -> int:
        """Repeated patients and copies count once."""
        return len(associations(self.trace).rows.outcome)

    @property
    def untested_studies(self) -> list[str]:
        """Those in which nothing can be compared, while in others something can."""
        found = associations(self.trace)
        untested = found.sums.variance.sum(axis=1) == 0
        return np.array(found.rows.studies)[untested].tolist() if self.studies else []

    @cached_property
    def modules(self) -> pd.DataFrame:
        """One row for each module: its `size`, the mean `effect` of its members, the correlation of their
        mean with the model's `background` (NaN without one), and its `features`, best first. With gene sets,
        it also has the `pathway` in which its genes are over-represented, if any."""
        members = self.passed[self.passed["module"] > 0].groupby("module")
        features = pd.Series({number: part.index.tolist() for number, part in members}, dtype=object)
        columns = {
            "size": members.size(),
            "effect": members["effect"].mean(),
            "background": features.map(self._with_background).astype(float),
            "features": features,
        }
        if self.gene_sets is not None:
            columns["pathway"] = features.map(self._pathways.membership.name_of)
        return pd.DataFrame(columns).rename_axis("module")

    @cached_property
    def _background(self) -> np.ndarray | None:
        """Samples × 1: the posterior mean of the background effect."""
        trace = self.trace
        if trace.design.background is None or not trace.n_draws:
            return None
        draws = trace.subset(thin=-(-trace.n_draws // BACKGROUND_DRAWS)).draws("background_effects")
        return trace.design.background.scores @ draws.mean(axis=(0, 1))[:, None]

    def _with_background(self, features: list[str]) -> float:
        if self._background is None:
            return np.nan
        test = associations(self.trace).test
        profile = test.adjusted(measurements(self.trace).given(features[:AVERAGED])).mean(axis=1)
        return float(unit_length(profile) @ unit_length(test.adjusted(self._background)[:, 0]))

    def as_reported(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the effects and their limits as the field reports them."""
        measure = self.trace.design.outcome.effect
        effect, *limits = measure.shown(table[["effect", "lower", "upper"]].to_numpy().T)
        return table.assign(effect=effect, lower=np.minimum(*limits), upper=np.maximum(*limits))

    def leading(self, count: int) -> pd.DataFrame:
        """The best `distinct` markers, `as_reported`."""
        table = self.as_reported(self.distinct[:count])
        shown = ["effect", "lower", "upper", "q_value", "agreeing", "studies", "heterogeneity", "module"]
        return table[["log_fold_change", *shown] if "log_fold_change" in table else shown]

    def ranking(self) -> pd.Series:
        """The signed `score` of every feature that has a test, the highest first.

        With an annotation it is by gene, each with its strongest feature's score. Features of no gene or of
        several are then left out, as a gene set could not name them.
        """
        score = self.table["score"][self.table["p_value"].notna()]
        if self.genes is not None:
            score = score.iloc[np.argsort(-score.abs().to_numpy(), kind="stable")]
            symbols = pd.Index(self.genes.reindex(score.index).fillna("").astype(str), name="gene")
            named = (symbols != "") & ~symbols.str.contains("///") & ~symbols.duplicated()
            score = score.set_axis(symbols)[named]
        return score.sort_values(ascending=False, kind="stable")


@dataclass(frozen=True, eq=False)
class Findings:
    """Made by `findings`. `sections()` puts them in words, and `sentences()` only the independent
    predictors. The convergence verdict is not among them.

    rule: the arguments of `Trace.select`.
    selected: the features that the rule keeps, best first.
    """

    trace: Trace
    genes: pd.Series | None
    rule: dict[str, Any]
    selected: list[str]
    gene_sets: Mapping[str, list[str]] | None = None

    @property
    def ranks_only(self) -> bool:
        """True at a fixed size, where `selected` is only the head of a ranking."""
        return not self.trace.settings.model.variable_size

    @cached_property
    def sets(self) -> pd.DataFrame | None:
        """The 95% credible sets; None at a fixed size."""
        return None if self.ranks_only else credible_sets(self.trace, COVERAGE)

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        """`selected_groups` at the rule's rate, or at 10% under another rule; None at a fixed size."""
        if self.ranks_only:
            return None
        return selected_groups(self.trace, self.rule.get("fdr", FDR), genes=self._annotation)

    @cached_property
    def needed(self) -> list[list[str]]:
        """The `groups` under a false discovery rate, or else `selected`."""
        if self.groups is None or "fdr" not in self.rule:
            return [[name] for name in self.selected]
        return self.groups["features"].tolist()

    @cached_property
    def _annotation(self) -> pd.Series | None:
        """`genes`, unless they are those of other features."""
        if self.genes is None or not self.genes.index.isin(self.trace.features).any():
            return None
        return self.genes

    @property
    def needed_features(self) -> list[str]:
        """The features of `needed`, alone or in a group."""
        return [name for features in self.needed for name in features]

    @property
    def set_lists(self) -> list[list[str]]:
        """The features of each credible set."""
        return [] if self.sets is None else self.sets["features"].tolist()

    @cached_property
    def background(self) -> pd.Series | None:
        """`Trace.background_share`; None without a background."""
        return self.trace.background_share() if "background_share" in self.trace.variables else None

    @cached_property
    def _absence(self) -> Absence:
        return _absence_in_draws(self.trace)

    @property
    def diffuse(self) -> bool:
        """Whether the data show that the background carries some signal."""
        return self._absence.background <= DOUBT

    @property
    def has_signal(self) -> bool:
        """Whether the data show any signal. Without one, the background's share of it means nothing."""
        if self.diffuse or self.ranks_only:
            return self.diffuse
        sure = self.trace.inclusion_probabilities().max() >= 1 - FDR or bool(self.set_lists)
        return self._absence.everything <= DOUBT and (_prior_of_empty(self.trace) >= ROOM or bool(sure))

    @property
    def rivals_stuck(self) -> bool:
        """Whether there are rival explanations between which the chains hardly move."""
        return bool(self.trace.diagnostics().rivals["stuck"].any())

    @cached_property
    def marking(self) -> MarkerFindings:
        return MarkerFindings(self.trace, self._annotation, self.gene_sets)

    @property
    def markers(self) -> pd.DataFrame:
        """`analysis.markers`."""
        return self.marking.table

    @property
    def modules(self) -> pd.DataFrame:
        """The markers' modules, with their sizes, mean effects and features."""
        return self.marking.modules

    @property
    def replication(self) -> pd.DataFrame:
        """`analysis.marker_replication`."""
        return self.marking.replication

    def ranking(self) -> pd.Series:
        """Every gene's signed score."""
        return self.marking.ranking()

    def features(self) -> pd.DataFrame:
        """`Trace.summary`, with each feature's gene and whether it is selected."""
        table = self.trace.summary()
        if self.genes is not None:
            table["gene"] = self.genes.reindex(table.index)
        return table.assign(selected=table.index.isin(self.selected).astype(int))

    def table(self, coefficients: pd.Series | None = None) -> pd.DataFrame:
        """Every feature, by falling PIP, with its part in each answer. `coefficients` are the signature's."""
        summary, unshared = self.trace.summary(), self.trace.design.unshared
        if unshared is not None:
            summary = summary.reindex(summary.index.append(unshared.columns).rename("feature"))
        columns = {
            "pip": summary["pip"],
            "selected": summary.index.isin(self.selected).astype(int),
            "credible_set": _numbers(self.sets),
            "coefficient": summary["coefficient"],
            "signature": pd.Series(dtype=float) if coefficients is None else coefficients,
        }
        marking = self.markers.astype({"marker": int})
        table = (
            pd.DataFrame(columns, summary.index)
            .join(summary.drop(columns=["pip", "coefficient"]))
            .assign(group=_numbers(self.groups))
            .join(marking.assign(marker_rank=range(1, len(marking) + 1)))
        )
        if unshared is not None:
            table["in_every_study"] = (~table.index.isin(unshared.columns)).astype(int)
        if self.genes is not None:
            table.insert(0, "gene", self.genes.reindex(table.index))
        return table

    def sections(self, coefficients: pd.Series | None = None) -> dict[str, list[str]]:
        """Each kind of finding, with its lines. `coefficients` are the signature's."""
        from fastbvs.report.words import findings as words

        return words.sections(self, coefficients)

    def sentences(self) -> list[str]:
        """The selection, and what else the run shows of the needed genes."""
        from fastbvs.report.words import findings as words

        return words.on_needed(self)

    def on_signature(self, coefficients: pd.Series | None) -> list[str]:
        from fastbvs.report.words import findings as words

        return words.on_signature(self, coefficients)

    def names(self, features: Iterable[str], most: int | None = None) -> str:
        """The first few features, each with its gene's symbol, and how many more there are."""
        from fastbvs.report.words import findings as words

        return words.named(features, self.genes, most)


def _numbers(table: pd.DataFrame | None) -> pd.Series:
    """For each feature of a table of sets, the number of its set, from 1."""
    sets = [] if table is None else table["features"]
    return pd.Series(
        {name: str(number) for number, names in enumerate(sets, 1) for name in names}, dtype=object
    )


def findings(
    trace: Trace,
    genes: pd.Series | None = None,
    rule: Mapping[str, Any] | None = None,
    gene_sets: GeneSets | None = None,
) -> Findings:
    """What a run supports. `genes` maps features to symbols, and `rule` holds arguments of `Trace.select`.

    Without a rule it selects at a false discovery rate of 10%, or at a fixed size ranks up to the widest gap.
    `gene_sets` are as in `pathways`.
    """
    if rule is None:
        rule = {"fdr": FDR} if trace.settings.model.variable_size else {}
    return Findings(
        trace,
        genes,
        dict(rule),
        trace.select(**rule),
        None if gene_sets is None else read_gene_sets(gene_sets),
    )
