"""The three questions about genes, and a run's answers. The summary, the report and `discover` share them."""

from collections.abc import Iterable

import pandas as pd

from fastbvs.analysis.association.comparisons import study_grouping
from fastbvs.analysis.association.markers import FDR as MARKER_FDR
from fastbvs.analysis.findings import COVERAGE, Findings, MarkerFindings
from fastbvs.model.design import Design
from fastbvs.phrases import counted, listing

# The most that a sentence names.
MOST_NAMED = 30
MOST_IN_A_SET = 6
MOST_MARKERS, MOST_IN_SIGNATURE = 8, 10  # on each side
MOST_SETS, MOST_RIVALS, MOST_MODULES = 3, 4, 3

NEEDED, MARKING, PREDICTING = QUESTIONS = (
    "Which genes does the outcome need?",
    "Which genes mark it?",
    "Which few genes predict it?",
)
MEANINGS = {
    NEEDED: "A needed gene tells something about the outcome that no other gene does.",
    MARKING: "A marker differs with the outcome on its own, though other genes may tell the same.",
    PREDICTING: "The signature is a short list of genes that predict well together.",
}


def sections(found: Findings, coefficients: pd.Series | None) -> dict[str, list[str]]:
    """Each question, with the lines that answer it. `coefficients` are the signature's."""
    return {
        NEEDED: on_needed(found),
        MARKING: on_markers(found.marking),
        PREDICTING: on_signature(found, coefficients),
    }


def and_more(count: int, shown: int) -> str:
    return f" and {count - shown} more" if count > shown else ""


def named(features: Iterable[str], genes: pd.Series | None, most: int | None = None) -> str:
    """The first few features, each with its gene's symbol, and how many more there are."""
    features, shown = list(features), []
    for name in features[: most or MOST_NAMED]:
        gene = None if genes is None else genes.get(name)
        shown.append(name if pd.isna(gene) or gene in ("", name) else f"{gene} ({name})")
    return ", ".join(shown) + and_more(len(features), len(shown))


def named_group(features: list[str], genes: pd.Series | None, most: int = MOST_IN_A_SET) -> str:
    """Such as "GATA3", "ESR1 (205225_at or 211235_s_at)" or "one of {XIST, RPS4Y1}"."""
    if len(features) == 1:
        return named(features, genes)
    gene, *others = {None} if genes is None else {genes.get(name) for name in features}
    if not others and isinstance(gene, str) and gene:
        return f"{gene} ({' or '.join(features)})"
    return f"one of {{{named(features, genes, most)}}}"


def side(design: Design, effect: float) -> str:
    """Such as "higher in 'tumour'"."""
    words = design.outcome.words
    return f"higher {words.higher if effect > 0 else words.lower}"


def on_needed(found: Findings) -> list[str]:
    """The selection, and then the `remarks`."""
    shown = ", ".join(named_group(features, found.genes) for features in found.needed[:MOST_NAMED])
    return [f"{heading(found)}: {shown or 'none'}{and_more(len(found.needed), MOST_NAMED)}", *remarks(found)]


def heading(found: Findings) -> str:
    """What stands before the names of the needed genes."""
    name, value = next(iter(found.rule.items()), ("gap", 0))
    rule = {
        "gap": "above the widest gap",
        "top": f"as the top {value}",
        "threshold": f"at a PIP of {value} or more",
        "fdr": f"at a false discovery rate of {100 * value:g}%",
    }[name]
    if found.ranks_only:
        return f"Ranked first, {rule}"
    settled = found.trace.diagnostics().status != "not converged"
    return f"Selected {rule}" + ("" if settled else ", by a run that has not converged")


def remarks(found: Findings) -> list[str]:
    """What else the run shows of the needed genes, and what it does not."""
    rivals = _on_rivals(found)
    if found.ranks_only:
        size = counted(found.trace.settings.model.capacity, "feature")
        caution = (
            f"At a fixed size the PIPs only rank the features: the model must hold {size}, even if the "
            "outcome is noise. To learn which are real, run the recommended model, with "
            "`model=Model.recommended()`."
        )
        return [caution, *rivals, *_on_background(found, any_named=False)]
    sets = _on_sets(found)
    any_named = bool(found.needed or sets or rivals)
    lines = [*_on_selection(found), *sets, *rivals]
    if not any_named:
        lines.append(_on_nothing(found))
    return lines + _on_background(found, any_named)


def _on_selection(found: Findings) -> list[str]:
    """On its groups, and on the weak features that a rule can select on the strength of sure ones."""
    lines = []
    if any(len(features) > 1 for features in found.needed):
        lines.append("Of the features in a group, at least one is needed, but the data do not tell which.")
    pip = found.trace.inclusion_probabilities()[found.selected]
    apart = pip.drop(found.needed_features, errors="ignore")
    if len(apart):
        listed = ", ".join(
            f"{found.names([name])} with a PIP of {value:.2f}"
            for name, value in apart[:MOST_IN_A_SET].items()
        )
        lines.append(f"Less sure, but within that rate when features are taken singly: {listed}.")
    weak = pip.index[pip < 0.5]
    if len(weak.difference(apart.index)):
        listed = found.names(weak, MOST_IN_A_SET)
        lines.append(f"Selected, but more likely out than in, with a PIP below 0.5: {listed}.")
    return lines


def _on_sets(found: Findings) -> list[str]:
    """On the credible sets that hold no needed feature."""
    needed = set(found.needed_features)
    sets = [features for features in found.set_lists if needed.isdisjoint(features)]
    lines = []
    for features in sets[:MOST_SETS]:
        if len(features) == 1:
            lines.append(f"{found.names(features)} is a {COVERAGE:.0%} credible set by itself.")
        else:
            lines.append(
                f"With a probability of {COVERAGE:.0%} or more, at least one of these correlated features "
                f"matters, but the data do not tell which: {found.names(features, MOST_IN_A_SET)}."
            )
    if len(sets) > MOST_SETS:
        lines.append(f"The same holds for {counted(len(sets) - MOST_SETS, 'more set')}.")
    return lines


def _on_rivals(found: Findings) -> list[str]:
    rivals, sets = found.trace.diagnostics().rivals, []
    if rivals.empty:
        return []
    for features, share in zip(rivals["features"][:MOST_RIVALS], rivals["share"], strict=False):
        names = f"{{{found.names(features, MOST_IN_A_SET)}}}" if features else "none of them"
        sets.append(names if found.rivals_stuck else f"{names} with a probability of {share:.2f}")
    if len(rivals) > MOST_RIVALS:
        sets.append(f"one of {len(rivals) - MOST_RIVALS} more")
    if found.rivals_stuck:
        meaning = "The run could not weigh them, so any may be the right one."
    else:
        meaning = "They stand in for each other, which lowers the PIPs of their features."
    return [f"There are rival explanations: {', or '.join(sets)}. {meaning}"]


def _on_nothing(found: Findings) -> str:
    pip = found.trace.inclusion_probabilities()
    if not pip.any():
        lead = "No draw holds any feature."
    elif pip.max() < 0.5:
        lead = f"No gene stands out: the highest PIP is {pip.max():.2g}."
    else:
        best = found.names([pip.idxmax()])
        lead = f"No gene stands out enough. The best, {best}, has a PIP of {pip.max():.2f}."
    if not found.marking.passed.empty:
        return f"{lead} There are markers, but none is surely needed once the other genes are known."
    if found.has_signal:
        return lead
    return f"{lead} The run gives no clear evidence that the features are related to the outcome."


def _on_background(found: Findings, any_named: bool) -> list[str]:
    if found.background is None and any_named:
        return [
            "This model has no background, so it can blame a few features for a signal that is spread over "
            "many. The recommended model, `model=Model.recommended()`, allows for that."
        ]
    if found.background is None or not found.has_signal:
        return []
    mean, lower, upper = found.background[["mean", "lower", "upper"]]
    share = f"{mean:.0%} (95% interval: {lower:.0%} to {upper:.0%})"
    if found.diffuse and mean >= 0.5 and not any_named:
        return [
            "There is a signal, but much of it is spread over many genes. This background carries "
            f"{share} of it."
        ]
    return [f"The background, the small effects of all genes together, carries {share} of the signal."]


def on_markers(marking: MarkerFindings) -> list[str]:
    return [*headline(marking), *_on_modules(marking), *on_replication(marking), *on_samples(marking)]


def headline(marking: MarkerFindings) -> list[str]:
    """How many markers there are, and the best on each side."""
    if not marking.studies:
        return ["No feature can be tested: the outcome and the features do not both vary within a group."]
    design, passed = marking.trace.design, marking.passed
    rule = _marker_rule(design)
    if passed.empty:
        return [f"No feature is a marker {rule}. The lowest q-value is {marking.table['q_value'].min():.2g}."]
    count = f"{len(passed)} of {len(marking.table)} features"
    lead = f"{count} {'is a marker' if len(passed) == 1 else 'are markers'} {rule}."
    if marking.studies > 1 and (marking.unanimous or len(passed) > 1):
        which = f"{marking.unanimous} of them" if len(passed) > 1 else "it"
        lead += f" For {which}, every study that can tell points the same way."
    lines, words = [lead], design.outcome.words
    for where, best in ((words.higher, marking.best(1)), (words.lower, marking.best(-1))):
        if best:
            lines.append(f"Higher {where}: {named(best, marking.genes, MOST_MARKERS)}")
    return lines


def _marker_rule(design: Design) -> str:
    rule, grouping = f"at a false discovery rate of {MARKER_FDR:.0%}", study_grouping(design)
    if any(item.name == grouping and len(item.levels) > 1 for item in design.groupings):
        rule += f", within each {grouping!r}"
    if design.coding.levels:
        rule += f", given {', '.join(design.coding.levels)}"
    return rule


def _on_modules(marking: MarkerFindings) -> list[str]:
    lines = []
    for number, row in marking.modules.head(MOST_MODULES).iterrows():
        where, leaders = side(marking.trace.design, row["effect"]), marking.leaders(number)[:5]
        lines.append(
            f"Module {number} holds {row['size']} correlated markers, {where}. It is led by "
            f"{named(leaders, marking.genes)}."
        )
    return lines


def on_replication(marking: MarkerFindings) -> list[str]:
    table = marking.replication[marking.replication["markers"] > 0]
    if marking.passed.empty:
        return []
    if marking.replication.empty:
        return ["They were not checked in a study left out, which takes two studies of some size."]
    if table.empty:
        return ["With any one study left out there is no marker, so none was checked in a new study."]
    same, clear = table[["same_direction", "replicated"]].sum() / table["markers"].sum()
    return [
        f"In a study left out, {same:.0%} of the other studies' markers point the same way (chance: "
        f"50%), and {clear:.0%} replicate with p < 0.05 (chance: 2.5%)."
    ]


def on_samples(marking: MarkerFindings) -> list[str]:
    """On those that count for less than the others."""
    lines, samples, units = [], len(marking.trace.design.samples), marking.independent_samples
    if units < samples:
        lines.append(
            f"Repeated patients and copied samples count once, so the {samples} samples count as {units}."
        )
    if marking.untested_studies:
        studies = listing(marking.untested_studies)
        lines.append(f"Nothing can be compared within {studies}, so the markers rest on the other samples.")
    return lines


def on_signature(found: Findings, coefficients: pd.Series | None) -> list[str]:
    if coefficients is None:
        return ["No signature was made here. `fastbvs signature` makes one from the run."]
    if coefficients.empty:
        return ["The signature has no features."]
    lines = [
        f"A signature of {counted(len(coefficients), 'feature')}. Others could stand in for them, "
        "so being in it does not make a gene needed."
    ]
    words = found.trace.design.outcome.words
    for where, chosen in ((words.higher, coefficients > 0), (words.lower, coefficients < 0)):
        if chosen.any():
            names = found.names(coefficients.index[chosen], MOST_IN_SIGNATURE)
            lines.append(f"Higher {where}, given the others: {names}")
    return lines
