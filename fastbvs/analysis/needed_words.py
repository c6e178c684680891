"""The words for the needed genes: what was selected, what else the run shows, and what it does not."""

from fastbvs.analysis.needed_findings import COVERAGE, NeededFindings
from fastbvs.phrases import counted

MOST_RIVALS = 4
RANKS_ONLY = (
    "At a fixed size the PIPs only rank the features: the model must hold {size}, even if the outcome is "
    "noise. To learn which are real, run the recommended model, with `--model recommended`."
)
NO_BACKGROUND = (
    "This model has no background, so it can blame a few features for a signal that is spread over many. "
    "The recommended model, `--model recommended`, allows for that."
)


def heading(found: NeededFindings) -> str:
    """What stands before the names of `needed`."""
    (name, value), *_ = [*found.rule.items(), ("gap", 0)]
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


def remarks(found: NeededFindings, any_marker: bool) -> list[str]:
    """What else the run shows, and what it does not."""
    if found.ranks_only:
        size = counted(found.trace.settings.model.capacity, "feature")
        return [RANKS_ONLY.format(size=size), *_on_rivals(found), *_on_background(found, False)]
    rivals = _on_rivals(found)
    any_named = bool(found.needed or _open_sets(found) or rivals)
    return [
        *_on_groups(found),
        *_on_doubtful(found),
        *_on_sets(found),
        *rivals,
        *([] if any_named else _on_nothing(found, any_marker)),
        *_on_background(found, any_named),
        *[NO_BACKGROUND] * (any_named and found.background is None),
    ]


def _open_sets(found: NeededFindings) -> list[list[str]]:
    """The credible sets that hold no feature of `needed`."""
    needed = set(found.needed_features)
    return [features for features in found.set_lists if needed.isdisjoint(features)]


def _on_groups(found: NeededFindings) -> list[str]:
    shared = "Of the features in a group, at least one is needed, but the data do not tell which."
    return [shared] * any(len(features) > 1 for features in found.needed)


def _on_doubtful(found: NeededFindings) -> list[str]:
    """A rule can select a weak feature on the strength of sure ones."""
    pip = found.trace.inclusion_probabilities()[found.selected]
    apart = pip.drop(found.needed_features, errors="ignore")
    weak = pip.index[pip < 0.5]
    listed = ", ".join(
        f"{found.names([name])} with a PIP of {value:.2f}" for name, value in apart[:6].items()
    )
    return [
        *[f"Less sure, but within that rate when features are taken singly: {listed}."] * bool(len(apart)),
        *[f"Selected, but more likely out than in, with a PIP below 0.5: {found.names(weak, 6)}."]
        * bool(len(weak.difference(apart.index))),
    ]


def _on_sets(found: NeededFindings) -> list[str]:
    sets = _open_sets(found)
    lines = [
        f"With a probability of {COVERAGE:.0%} or more, at least one of these correlated features "
        f"matters, but the data do not tell which: {found.names(features, 6)}."
        if len(features) > 1
        else f"{found.names(features)} is a {COVERAGE:.0%} credible set by itself."
        for features in sets[:3]
    ]
    return lines + [f"The same holds for {counted(len(sets) - 3, 'more set')}."] * (len(sets) > 3)


def _on_rivals(found: NeededFindings) -> list[str]:
    rivals = found.trace.diagnostics().rivals
    sets = [
        (f"{{{found.names(features, 6)}}}" if features else "none of them")
        + f" with a probability of {share:.2f}" * (not found.rivals_stuck)
        for features, share in zip(rivals["features"][:MOST_RIVALS], rivals["share"], strict=False)
    ]
    sets += [f"one of {len(rivals) - MOST_RIVALS} more"] * (len(rivals) > MOST_RIVALS)
    meaning = (
        "The run could not weigh them, so any may be the right one."
        if found.rivals_stuck
        else "They stand in for each other, which lowers the PIPs of their features."
    )
    return [f"There are rival explanations: {', or '.join(sets)}. {meaning}"] if sets else []


def _on_nothing(found: NeededFindings, any_marker: bool) -> list[str]:
    pip = found.trace.inclusion_probabilities()
    if not pip.any():
        lead = "No draw holds any feature."
    elif pip.max() < 0.5:
        lead = f"No gene stands out: the highest PIP is {pip.max():.2g}."
    else:
        best = found.names([pip.idxmax()])
        lead = f"No gene stands out enough. The best, {best}, has a PIP of {pip.max():.2f}."
    if any_marker:
        return [f"{lead} There are markers, but none is surely needed once the other genes are known."]
    nil = " The run gives no clear evidence that the features are related to the outcome."
    return [lead + nil * (not found.has_signal)]


def _on_background(found: NeededFindings, any_named: bool) -> list[str]:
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
