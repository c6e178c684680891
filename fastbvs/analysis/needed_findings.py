"""Which features a run shows to be needed, and whether it shows any signal at all."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from fastbvs.analysis.credible import credible_sets
from fastbvs.analysis.groups import selected_groups
from fastbvs.analysis.naming import MOST_NAMED, named
from fastbvs.analysis.signal import DOUBT, Absence, absence, prior_of_empty
from fastbvs.trace.selection import FDR
from fastbvs.trace.trace import Trace

COVERAGE = 0.95
ROOM = 0.1  # if the prior gives the empty model less, the draws can lack it without any signal


@dataclass(frozen=True, eq=False)
class NeededFindings:
    """The facts behind the first answer of `Findings`, which documents the fields."""

    trace: Trace
    genes: pd.Series | None
    rule: dict[str, Any]
    selected: list[str]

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
        """What follows the `heading`: the `groups` under a false discovery rate, or else `selected`."""
        if self.groups is None or "fdr" not in self.rule:
            return [[name] for name in self.selected]
        return self.groups["features"].tolist()

    @cached_property
    def _annotation(self) -> pd.Series | None:
        """`genes`, unless they are those of other features."""
        return (
            self.genes
            if self.genes is not None and self.genes.index.isin(self.trace.features).any()
            else None
        )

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
        return absence(self.trace)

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
        return self._absence.everything <= DOUBT and (prior_of_empty(self.trace) >= ROOM or bool(sure))

    @property
    def rivals_stuck(self) -> bool:
        """Whether there are rival explanations between which the chains hardly move."""
        return bool(self.trace.diagnostics().rivals["stuck"].any())

    def names(self, features: Iterable[str], most: int = MOST_NAMED) -> str:
        """The first few features, each with its gene's symbol, and how many more there are."""
        return named(features, self.genes, most)
