"""A run's findings about genes, in the field's words. The summary, the report and `discover` share them."""

import re
from collections.abc import Iterable

import pandas as pd

from fastbvs.analysis.association.comparisons import study_grouping
from fastbvs.analysis.association.markers import FDR as MARKER_FDR
from fastbvs.analysis.findings import COVERAGE, Findings, MarkerFindings
from fastbvs.model.design import Design
from fastbvs.phrases import counted, listing, shorten
from fastbvs.prediction.signature import Signature
from fastbvs.report.words.kinds import wording

# The most that a sentence names.
MOST_NAMED = 30
MOST_IN_A_SET = 6

MOST_MARKERS, MOST_IN_SIGNATURE = 6, 10  # on each side
MOST_SETS, MOST_RIVALS, MOST_MODULES = 3, 4, 3

MOST_PATHWAYS = 3  # on each side
# In the capitals of a gene set's name, these short words are no symbols, and these long ones are.
_WORDS = {"OF", "BY", "IN", "TO", "ON", "OR", "AND", "THE", "VIA", "FOR", "UP", "AT"}
_SYMBOLS = {
    "AMPK",
    "EGFR",
    "ERBB",
    "FGFR",
    "GPCR",
    "KRAS",
    "MAPK",
    "NFKB",
    "PDGF",
    "SMAD",
    "STAT",
    "TGFB",
    "TNFA",
    "VEGF",
}

PATHWAYS, NEEDED, PREDICTING = "Pathways", "Independent predictors", "Signature"
MEANINGS = {
    PATHWAYS: "A pathway is a set of genes whose mean differs with the outcome more than that of all genes.",
    NEEDED: "An independent predictor tells something about the outcome that no other gene does.",
    PREDICTING: "The signature is a short list of genes that predict well together.",
}
MARKER_MEANING = "Such a marker differs with the outcome on its own, though other genes may tell the same."


def sections(found: Findings, coefficients: pd.Series | None, brief: bool = False) -> dict[str, list[str]]:
    """The lines under each title. `coefficients` are the signature's. What was found comes first."""
    marking = found.marking
    parts = {marker_title(found.trace.design): in_brief(marking) if brief else on_markers(marking)}
    if found.gene_sets is not None:
        parts[PATHWAYS] = on_pathways(marking)
    needed = {NEEDED: needed_in_brief(found) if brief else on_needed(found)}
    parts = needed | parts if found.needed else parts | needed
    return parts | {PREDICTING: on_signature(found, coefficients)}


def marker_title(design: Design) -> str:
    return wording(design.outcome).markers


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
    return [_selection(found), *remarks(found)]


def needed_in_brief(found: Findings) -> list[str]:
    if found.ranks_only:
        return on_needed(found)[:2]
    rivals = _on_rivals(found)
    if found.needed or rivals:
        return [_selection(found), *rivals]
    pip = found.trace.inclusion_probabilities()
    best = (
        f". The best, {found.names([pip.idxmax()])}, has a probability of {pip.max():.2f}."
        if pip.max() >= 0.5
        else ""
    )
    return [_selection(found) + best]


def _selection(found: Findings) -> str:
    shown = ", ".join(named_group(features, found.genes) for features in found.needed[:MOST_NAMED])
    return f"{heading(found)}: {shown or 'none'}{and_more(len(found.needed), MOST_NAMED)}"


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
        return f"{lead} There are markers, but none surely adds anything once the other genes are known."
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
    parts = headline, on_agreement, _on_modules, on_replication, on_samples
    return [line for part in parts for line in part(marking)] + on_unshared(marking.trace.design)


def in_brief(marking: MarkerFindings) -> list[str]:
    return [*headline(marking), *(on_replication(marking) if len(marking.replication) else ())]


def pathway_name(name: str) -> str:
    """Such as "estrogen response early" for MSigDB's HALLMARK_ESTROGEN_RESPONSE_EARLY. Short words may be
    symbols."""
    if not (name.isupper() and "_" in name):
        return name
    words = re.sub(r"^(HALLMARK|REACTOME|KEGG|WP|GO(BP|CC|MF)?|BIOCARTA|PID)_", "", name).split("_")
    return " ".join(
        word.lower()
        if word in _WORDS or (word.isalpha() and len(word) > 3 and word not in _SYMBOLS)
        else word
        for word in words
    )


def on_pathways(marking: MarkerFindings) -> list[str]:
    table, leading = marking.pathways, marking.leading_pathways
    rule = f"at a false discovery rate of {MARKER_FDR:.0%}"
    if leading.empty:
        return [f"None of {counted(len(table), 'gene set')} passes {rule}."]
    lead = f"{table['significant'].sum()} of {counted(len(table), 'gene set')} {rule}"
    count = table["significant"].sum()
    lines = [
        f"{lead}, or {len(leading)} once those that overlap are gathered."
        if len(leading) < count
        else f"{lead}."
    ]
    words = marking.trace.design.outcome.words
    for where, side in ((words.higher, leading["score"] > 0), (words.lower, leading["score"] < 0)):
        if side.any():
            names = [shorten(pathway_name(name), 45) for name in leading.index[side][:MOST_PATHWAYS]]
            lines.append(f"Higher {where}: {'; '.join(names)}{and_more(side.sum(), len(names))}")
    return lines


def headline(marking: MarkerFindings) -> list[str]:
    """How many markers there are, and the best on each side."""
    if not marking.studies:
        return ["No feature can be tested: the outcome and the features do not both vary within a group."]
    design, passed = marking.trace.design, marking.passed
    rule = _marker_rule(design)
    if passed.empty:
        return [f"No feature is a marker {rule}. The lowest q-value is {marking.table['q_value'].min():.2g}."]
    lead = f"{len(passed)} of {len(marking.table)} features, {rule}."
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
        name = f" ({pathway_name(row['pathway'])})" if isinstance(row.get("pathway"), str) else ""
        lines.append(
            f"Module {number}{name} holds {row['size']} correlated markers, {where}. It is led by "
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
    checks, same, clear = table[["markers", "same_direction", "replicated"]].sum()
    return [
        f"With each study left out in turn, {same} of {checks} markers point the same way in it, and {clear} "
        "have p < 0.05."
    ]


def on_agreement(marking: MarkerFindings) -> list[str]:
    if marking.studies < 2 or marking.passed.empty:
        return []
    study = f"every study with {marking.trace.design.outcome.words.comparable}"
    return [
        f"For {marking.unanimous} of {counted(len(marking.passed), 'marker')}, {study} points the same way."
    ]


def on_unshared(design: Design) -> list[str]:
    if design.unshared is None:
        return []
    return [
        f"The model and the signature could use the {len(design.features)} features that every study "
        f"measured. The other {design.unshared.shape[1]} were tested in the studies that have them."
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


def on_its_use(signature: Signature, found: Findings) -> list[str]:
    """What else a lab has to measure."""
    lines = [f"It also uses the covariates {listing(signature.coding.levels)}."] * bool(
        signature.coding.levels
    )
    return lines + [f"Reference genes for an assay: {found.names(signature.references)}"] * bool(
        signature.references
    )


def on_signature(found: Findings, coefficients: pd.Series | None) -> list[str]:
    if coefficients is None:
        return ["No signature was made here. `fastbvs signature` makes one from the run."]
    if coefficients.empty:
        return ["The signature has no features."]
    lines = []
    words = found.trace.design.outcome.words
    for where, chosen in ((words.higher, coefficients > 0), (words.lower, coefficients < 0)):
        if chosen.any():
            names = found.names(coefficients.index[chosen], MOST_IN_SIGNATURE)
            lines.append(f"Higher {where}, given the others: {names}")
    return lines
