"""What a run supports, and in which words. The summary, the report and `discover` all say it from here."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaln

from fastbvs.analysis.credible import credible_sets
from fastbvs.model.priors import Bernoulli, BetaBinomial
from fastbvs.phrases import counted
from fastbvs.trace.trace import Trace

FDR = 0.1  # the default rule at a variable size
COVERAGE = 0.95
MOST_RIVALS = 4
MOST_NAMED = 30  # features in a sentence

# A background that explains less than this share of the latent variance counts as absent. Its prior leaves
# room for that, so it is ruled out only by data: on noise the posterior keeps more than DOUBT there.
NEGLIGIBLE = 0.05
DOUBT = 0.01
ROOM = 0.1  # if the prior gives the empty model less, the draws can lack it without any signal

RANKS_ONLY = (
    "At a fixed size the PIPs only rank the features: the model must hold {size}, even if the outcome is "
    "noise. To learn which are real, run the recommended model, with `--model recommended`."
)
NO_BACKGROUND = (
    "This model has no background, so it can blame a few features for a signal that is spread over many. "
    "The recommended model, `--model recommended`, allows for that."
)


@dataclass(frozen=True, eq=False)
class Findings:
    """Made by `findings`. `sentences()` words it; the convergence verdict is not among them.

    rule: the arguments of `Trace.select`.
    selected: the features that the rule keeps, best first.
    """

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

    @property
    def _set_lists(self) -> list[list[str]]:
        return [] if self.sets is None else self.sets["features"].tolist()

    @cached_property
    def background(self) -> pd.Series | None:
        """`Trace.background_share`; None without a background."""
        return self.trace.background_share() if "background_share" in self.trace.variables else None

    @cached_property
    def _absence(self) -> tuple[float, float]:
        """The probabilities that the background is negligible, and that no feature is in either."""
        if (draws := sum(self.trace.chain_lengths)) < 1 / DOUBT:
            return 1.0, 1.0
        if self.background is None:
            return 1.0, float(self.trace.size_probabilities().iloc[0])
        faint = empty = 0
        for block in self.trace.blocks_of(["background_variance", "model_size"], 2**18):
            negligible = block["background_variance"] < NEGLIGIBLE
            faint += int(negligible.sum())
            empty += int((negligible & (block["model_size"] == 0)).sum())
        return faint / draws, empty / draws

    @property
    def diffuse(self) -> bool:
        """Whether the data show that the background carries some signal."""
        return self._absence[0] <= DOUBT

    @property
    def has_signal(self) -> bool:
        """Whether the data show any signal. Without one, the background's share of it means nothing."""
        if self.diffuse or self.ranks_only:
            return self.diffuse
        sure = self.trace.inclusion_probabilities().max() >= 1 - FDR or bool(self._set_lists)
        return self._absence[1] <= DOUBT and (_prior_of_empty(self.trace) >= ROOM or bool(sure))

    @property
    def rivals_stuck(self) -> bool:
        """Whether there are rival explanations between which the chains hardly move."""
        return bool(self.trace.diagnostics().rivals["stuck"].any())

    @property
    def heading(self) -> str:
        """What stands before the names of `selected`."""
        (name, value), *_ = [*self.rule.items(), ("gap", 0)]
        if self.ranks_only and name == "fdr":
            rule = f"as far as the mean PIP is {1 - value:g} or more"
        else:
            rule = {
                "gap": "above the widest gap",
                "top": f"as the top {value}",
                "threshold": f"at a PIP of {value} or more",
                "fdr": f"at a false discovery rate of {100 * value:g}%",
            }[name]
        if self.ranks_only:
            return f"Ranked first, {rule}"
        settled = self.trace.diagnostics().status != "not converged"
        return f"Selected {rule}" + ("" if settled else ", by a run that has not converged")

    def names(self, features: Iterable[str], most: int = MOST_NAMED) -> str:
        """The first few features, each with its gene's symbol, and how many more there are."""
        features, genes = list(features), {} if self.genes is None else self.genes
        symbols = ((name, genes.get(name)) for name in features[:most])
        shown = (
            name if pd.isna(gene) or gene in ("", name) else f"{gene} ({name})" for name, gene in symbols
        )
        return ", ".join(shown) + (f" and {len(features) - most} more" if len(features) > most else "")

    def sentences(self) -> list[str]:
        """The selection, and then the `remarks`."""
        return [f"{self.heading}: {self.names(self.selected) or 'none'}", *self.remarks()]

    def remarks(self) -> list[str]:
        """What else the run shows, and what it does not."""
        if self.ranks_only:
            size = counted(self.trace.settings.model.capacity, "feature")
            return [RANKS_ONLY.format(size=size), *self._on_rivals(), *self._on_background(False)]
        rivals = self._on_rivals()
        found = bool(self.selected or self._open_sets() or rivals)
        return [
            *self._on_doubtful(),
            *self._on_sets(),
            *rivals,
            *([] if found else self._on_nothing()),
            *self._on_background(found),
            *[NO_BACKGROUND] * (found and self.background is None),
        ]

    def _open_sets(self) -> list[list[str]]:
        """The credible sets that hold no selected feature."""
        return [features for features in self._set_lists if set(features).isdisjoint(self.selected)]

    def _on_doubtful(self) -> list[str]:
        pip = self.trace.inclusion_probabilities()[self.selected]
        if not len(weak := pip.index[pip < 0.5]):
            return []
        return [f"Selected, but more likely out than in, with a PIP below 0.5: {self.names(weak, 6)}."]

    def _on_sets(self) -> list[str]:
        sets = self._open_sets()
        lines = [
            f"With a probability of {COVERAGE:.0%} or more, at least one of these correlated features "
            f"matters, but the data do not tell which: {self.names(features, 6)}."
            if len(features) > 1
            else f"{self.names(features)} is a {COVERAGE:.0%} credible set by itself."
            for features in sets[:3]
        ]
        return lines + [f"The same holds for {counted(len(sets) - 3, 'more set')}."] * (len(sets) > 3)

    def _on_rivals(self) -> list[str]:
        rivals = self.trace.diagnostics().rivals
        named = [
            (f"{{{self.names(features, 6)}}}" if features else "none of them")
            + f" with a probability of {share:.2f}" * (not self.rivals_stuck)
            for features, share in zip(rivals["features"][:MOST_RIVALS], rivals["share"], strict=False)
        ]
        named += [f"one of {len(rivals) - MOST_RIVALS} more"] * (len(rivals) > MOST_RIVALS)
        meaning = (
            "The run could not weigh them, so any may be the right one."
            if self.rivals_stuck
            else "They stand in for each other, which lowers the PIPs of their features."
        )
        return [f"There are rival explanations: {', or '.join(named)}. {meaning}"] if named else []

    def _on_nothing(self) -> list[str]:
        pip = self.trace.inclusion_probabilities()
        if not pip.any():
            lead = "No draw holds any feature."
        elif pip.max() < 0.5:
            lead = f"No gene stands out: the highest PIP is {pip.max():.2g}."
        else:
            best = self.names([pip.idxmax()])
            lead = f"No gene stands out enough. The best, {best}, has a PIP of {pip.max():.2f}."
        nil = " The run gives no clear evidence that the features are related to the outcome."
        return [lead + nil * (not self.has_signal)]

    def _on_background(self, found: bool) -> list[str]:
        if self.background is None or not self.has_signal:
            return []
        mean, lower, upper = self.background[["mean", "lower", "upper"]]
        share = f"{mean:.0%} (95% interval: {lower:.0%} to {upper:.0%})"
        if self.diffuse and mean >= 0.5 and not found:
            return [
                "There is a signal, but much of it is spread over many genes. This background carries "
                f"{share} of it."
            ]
        return [f"The background, the small effects of all genes together, carries {share} of the signal."]


def _prior_of_empty(trace: Trace) -> float:
    size, active = trace.settings.model.size, trace.design.scaling.active
    if isinstance(size, BetaBinomial):
        b = size.b or len(active)
        return float(np.exp(betaln(size.a, b + len(active)) - betaln(size.a, b)))
    if isinstance(size, Bernoulli):
        return float(np.prod(1 - np.broadcast_to(size.probability, len(trace.features))[active]))
    return 0.0


def findings(trace: Trace, genes: pd.Series | None = None, rule: Mapping[str, Any] | None = None) -> Findings:
    """What a run supports. `genes` maps features to symbols, and `rule` holds arguments of `Trace.select`.

    Without a rule it selects at a false discovery rate of 10%, or at a fixed size ranks up to the widest gap.
    """
    if rule is None:
        rule = {"fdr": FDR} if trace.settings.model.variable_size else {}
    return Findings(trace, genes, dict(rule), trace.select(**rule))
