"""What the markers of a run show, as tables and in words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fastbvs.analysis.association.comparisons import study_grouping
from fastbvs.analysis.association.effects import EffectMeasure
from fastbvs.analysis.association.markers import FDR, associations, marker_replication, markers
from fastbvs.analysis.association.modules import unit_length
from fastbvs.analysis.joint import gene_names
from fastbvs.analysis.naming import named
from fastbvs.phrases import listing
from fastbvs.trace.trace import Trace

MOST_NAMED = 8  # markers on each side, in a sentence
MOST_WORDED_MODULES = 3
AVERAGED = 50  # of a module's best members, that stand for it
BACKGROUND_DRAWS = 500  # of each chain, for the background's mean


@dataclass(frozen=True, eq=False)
class MarkerFindings:
    """`genes` maps features to symbols."""

    trace: Trace
    genes: pd.Series | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """`markers` at its default rate."""
        return markers(self.trace, FDR)

    @cached_property
    def passed(self) -> pd.DataFrame:
        return self.table[self.table["marker"]]

    @cached_property
    def distinct(self) -> pd.DataFrame:
        """The markers, with only the best probeset of each gene."""
        if self.genes is None:
            return self.passed
        return self.passed[~gene_names(self.trace, self.genes)[self.passed.index].duplicated()]

    def best(self, sign: int) -> list[str]:
        """The `distinct` markers whose effect has this sign."""
        return self.distinct.index[self.distinct["effect"] * sign > 0].tolist()

    def leaders(self, module: int) -> list[str]:
        """A module's best probeset of each gene."""
        features = self.modules["features"][module]
        return (
            features
            if self.genes is None
            else gene_names(self.trace, self.genes)[features].drop_duplicates().index.tolist()
        )

    @cached_property
    def replication(self) -> pd.DataFrame:
        return marker_replication(self.trace, FDR)

    @property
    def measure(self) -> EffectMeasure:
        return associations(self.trace).measure

    @property
    def studies(self) -> int:
        """How many studies can test a feature."""
        return int(self.table["studies"].max())

    @cached_property
    def modules(self) -> pd.DataFrame:
        """One row for each module: its `size`, the mean `effect` of its members, the correlation of their
        mean with the model's `background` (NaN without one), and its `features`, best first."""
        members = self.passed[self.passed["module"] > 0].groupby("module")
        features = pd.Series({number: part.index.tolist() for number, part in members}, dtype=object)
        columns = {
            "size": members.size(),
            "effect": members["effect"].mean(),
            "background": features.map(self._with_background).astype(float),
            "features": features,
        }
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
        profile = test.adjusted(self.trace.training_values(features[:AVERAGED]).to_numpy()).mean(axis=1)
        return float(unit_length(profile) @ unit_length(test.adjusted(self._background)[:, 0]))

    def leading(self, count: int) -> pd.DataFrame:
        """The best `distinct` markers, with their effects and limits as `measure` shows them."""
        table = self.distinct[:count]
        effect, *limits = self.measure.shown(table[["effect", "lower", "upper"]].to_numpy().T)
        table = table.assign(effect=effect, lower=np.minimum(*limits), upper=np.maximum(*limits))
        shown = ["effect", "lower", "upper", "q_value", "agreeing", "studies", "heterogeneity", "module"]
        return table[shown]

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

    def side(self, effect: float) -> str:
        """Such as "higher in 'tumour'"."""
        words = self.trace.design.outcome.words
        return f"higher {words.higher if effect > 0 else words.lower}"

    def sentences(self) -> list[str]:
        return [
            *self.headline(),
            *self.on_modules()[:MOST_WORDED_MODULES],
            *self.on_replication(),
            *self.on_samples(),
        ]

    def headline(self) -> list[str]:
        """How many markers there are, and the best on each side."""
        if not self.studies:
            return ["No feature can be tested: the outcome and the features do not both vary within a group."]
        rule, passed = f"at a false discovery rate of {FDR:.0%}{self._given()}", self.passed
        if passed.empty:
            return [
                f"No feature is a marker {rule}. The lowest q-value is {self.table['q_value'].min():.2g}."
            ]
        count = f"{len(passed)} of {len(self.table)} features"
        lead = f"{count} {'is a marker' if len(passed) == 1 else 'are markers'} {rule}."
        if self.studies > 1:
            unanimous = int(((passed["agreeing"] == passed["studies"]) & (passed["studies"] > 1)).sum())
            which = f"{unanimous} of them" if len(passed) > 1 else "it"
            if unanimous or len(passed) > 1:
                lead += f" For {which}, every study that can tell points the same way."
        sides = {effect: self.best(effect) for effect in (1, -1)}
        return [lead] + [
            f"H{self.side(effect)[1:]}: {named(names, self.genes, MOST_NAMED)}"
            for effect, names in sides.items()
            if len(names)
        ]

    def _given(self) -> str:
        design = self.trace.design
        grouping, covariates = study_grouping(design), ", ".join(design.coding.levels)
        several = any(item.name == grouping and len(item.levels) > 1 for item in design.groupings)
        return f", within each {grouping!r}" * several + f", given {covariates}" * bool(covariates)

    def on_modules(self) -> list[str]:
        return [
            f"Module {number} holds {row['size']} correlated markers, {self.side(row['effect'])}. It is led "
            f"by {named(self.leaders(number)[:5], self.genes)}."
            for number, row in self.modules.iterrows()
        ]

    def on_replication(self) -> list[str]:
        table = self.replication[self.replication["markers"] > 0]
        if self.passed.empty:
            return []
        if self.replication.empty:
            return ["They were not checked in a study left out, which takes two studies of some size."]
        if table.empty:
            return ["With any one study left out there is no marker, so none was checked in a new study."]
        same, clear = table[["same_direction", "replicated"]].sum() / table["markers"].sum()
        return [
            f"In a study left out, {same:.0%} of the other studies' markers point the same way (chance: "
            f"50%), and {clear:.0%} replicate with p < 0.05 (chance: 2.5%)."
        ]

    def on_samples(self) -> list[str]:
        """Those that count for less than the others."""
        found, samples = associations(self.trace), len(self.trace.design.samples)
        rows = len(found.rows.outcome)
        idle = np.array(found.rows.studies)[found.sums.variance.sum(axis=1) == 0] if self.studies else []
        once = f"Repeated patients and copied samples count once, so the {samples} samples count as {rows}."
        same = f"Nothing can be compared within {listing(idle)}, so the markers rest on the other samples."
        return [once] * (rows < samples) + [same] * bool(len(idle))
