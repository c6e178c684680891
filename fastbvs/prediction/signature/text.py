"""A signature in words."""

from fastbvs.data import Preparation
from fastbvs.outcomes import Binary, Ordered, Survival
from fastbvs.phrases import counted
from fastbvs.prediction.signature.contents import Contents
from fastbvs.prediction.signature.formula import Formula
from fastbvs.prediction.signature.ranks import Profile

_MOST_EFFECTS_SHOWN = 12


def describe(signature: Contents, formula: Formula) -> str:
    labels, outcome = signature.labels, signature.outcome
    if isinstance(outcome, Binary):
        subject = f"{labels[1]!r} against {labels[0]!r}"
    elif isinstance(outcome, Ordered):
        subject = f"the levels {labels[0]!r} to {labels[-1]!r}"
    else:
        subject = "survival" if isinstance(outcome, Survival) else "a measured outcome"
    lines = [f"Signature of {counted(signature.size, 'feature')} for {subject}"]
    if signature.one_sample:
        lines += [
            "",
            "It scores each sample by itself. For a sample of a new study,",
            str(formula),
            *signature.caveats,
        ]
    else:
        lines += _panel_model(signature) + ([] if isinstance(outcome, Binary) else [formula.result])
    return "\n".join(lines + ([] if signature.curve is None else ["", signature.curve.text(signature.size)]))


def _panel_model(signature: Contents) -> list[str]:
    lines = []
    if signature.size:
        lines += ["", signature.table().reset_index().to_string(index=False, float_format="{:.3g}".format)]
    elif signature.curve is not None and signature.curve.suggested == 0:
        lines.append(
            "The features did not help to predict held-out samples. Give a size to have some anyway."
        )
    lines += ["", f"intercept {signature.intercept:.3g}"]
    lines += [f"{name} {effect:.3g}" for name, effect in signature.covariate_effects.items()]
    for name, effects in signature.group_effects.items():
        lines.append(f"{name}: {counted(len(effects), 'named level')}, sd {signature.group_sds[name]:.3g}")
        if 0 < len(effects) <= _MOST_EFFECTS_SHOWN:
            width = max(map(len, effects.index))
            lines += [f"  {label:<{width}}  {effect:7.3f}" for label, effect in effects.items()]
    return lines


def on_panel(present: int, profile: Profile, preparation: Preparation | None) -> str:
    standardised = preparation is not None and preparation.recipe.standardize
    assumption = "" if standardised else " That assumes values on the training scale."
    return (
        f"The table has only {present} of the {len(profile.genes)} training genes, too few to rank, so it is "
        f"scored as a panel.{assumption} To score each sample by itself, give its whole profile."
    )
