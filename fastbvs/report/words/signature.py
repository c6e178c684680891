"""A signature in words: its formula, its caveats and its size curve."""

import pandas as pd

from fastbvs.data import Recipe
from fastbvs.phrases import counted, listing, p_value
from fastbvs.prediction.concordance import SUGGESTIVE
from fastbvs.prediction.signature.formula import Formula
from fastbvs.prediction.signature.lab import ENOUGH_INFORMATIVE, ENOUGH_SAMPLES, Lab
from fastbvs.prediction.signature.loading import AnySignature
from fastbvs.prediction.signature.signature import Signature
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.report.words.classical import effect_lines
from fastbvs.report.words.kinds import wording


def of_signature(signature: Signature) -> str:
    lines = [f"Signature of {counted(signature.size, 'feature')} for {wording(signature.outcome).subject()}"]
    if signature.lab:
        lines += ["", *of_lab(signature), "", of_formula(signature.formula())]
    elif signature.one_sample:
        lines += ["", "It scores each sample by itself. For a sample of a new study,"]
        lines += [of_formula(signature.formula()), *caveats(signature), *on_assay(signature)]
    else:
        lines += _panel_model(signature)
    if signature.curve is not None:
        lines += ["", of_curve(signature.curve, signature.size)]
    return "\n".join(lines)


def on_assay(signature: AnySignature) -> list[str]:
    if not signature.references:
        return []
    return [f"Stable reference genes, for an assay to measure with them: {', '.join(signature.references)}"]


def of_lab(signature: AnySignature) -> list[str]:
    """What a calibration found, and whether its samples were enough."""
    assert signature.lab is not None
    lab, check, words = signature.lab, signature.lab.check, signature.outcome.words
    first = lab.models[0]
    means = "ranked profiles" if first.ranked else counted(len(first.features), "gene")
    against = f", against the reference genes {listing(first.references)}" if first.references else ""
    lines = [f"Calibrated for one lab on {check.samples} samples, from their {means}{against}."]
    if lab.ct and signature.references and not (first.ranked or first.references):
        lines.append(f"To correct differences in loading, also measure {listing(signature.references)}.")
    if check.concordance is None:
        lines.append("Their outcomes are all alike, so they cannot show whether the signature works here.")
    else:
        lines.append(
            f"Its {words.measure} on them, as on new samples, was {check.concordance:.2f} (95% "
            f"interval {check.lower:.2f} to {check.upper:.2f}; {p_value(check.p_value or 0)} against chance)."
        )
        if (check.p_value or 0) >= SUGGESTIVE:
            lines.append("That does not show that the signature works in this lab. Test it on more samples.")
    if check.errors is not None:
        lines.append(f"Calibrated on the others, it calls {check.errors} of the {check.samples} wrongly.")
    wanted = f"{ENOUGH_SAMPLES} samples, with {ENOUGH_INFORMATIVE} {words.informative}"
    lines.append(
        "They are enough to learn the lab. The limits of each prediction include the doubt that is left."
        if check.enough
        else f"They are too few to learn the lab well, so the limits are wide. Aim for {wanted}."
    )
    if isinstance(lab, Lab) and lab.prevalence is not None:
        lines.append(
            f"The probabilities are for patients of whom {lab.prevalence:.0%} are positive. For others, "
            "predict with `prevalence=`."
        )
    return lines


def _panel_model(signature: Signature) -> list[str]:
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
        lines += effect_lines(effects)
    if signature.outcome.cases() is None:  # a probit needs no further numbers to be read
        lines.append(formula_result(signature.formula()))
    return lines


def caveats(signature: Signature) -> list[str]:
    model = signature.single_sample
    return caveats_of(signature.calls_hold, model.studies, ranked=model.profile is not None) if model else []


def caveats_of(calls_hold: bool, studies: int, ranked: bool) -> list[str]:
    found = []
    if not calls_hold:
        found.append(
            "Its calls failed on held-out samples, so it makes none until it is calibrated for a lab."
        )
    if studies < 2:
        found.append(
            "It was trained on one study, so it could not learn which genes hold their level between "
            "labs, and nothing here tests it in another. Its predictions only assume a moderate shift."
        )
    if not ranked:
        found.append(
            "It weighs the values themselves, since there are too few features, or too few distinct "
            "values, to rank them within a sample. New samples must be on the training scale."
        )
    return found


def of_formula(formula: Formula) -> str:
    lines = [f"score = {formula.intercept:.4g}"]
    for name, weight in [*formula.features.items(), *formula.covariates.items()]:
        lines.append(f"      {'-' if weight < 0 else '+'} {abs(weight):.4g} × {name}")
    return "\n".join([*lines, formula_inputs(formula), formula_result(formula)])


def formula_inputs(formula: Formula) -> str:
    count = formula.ranked_genes
    if count:
        text = (
            f"Each gene's name stands for its normal score, Φ⁻¹((r − 0.5) / {count}), where r is its rank, "
            f"from the lowest, among the sample's own values of the {count} training genes. Ties share their "
            "mean rank."
        )
    elif formula.lab:
        value = "40 less its cycle threshold" if formula.lab.ct else "its value in this lab"
        logged = ", after log2(x + 1) is taken" if formula.lab.unlogged else ""
        less = f", less the mean of that for {listing(formula.references)}" if formula.references else ""
        text = f"Each gene's name stands for {value}{logged}{less}."
    else:
        text = f"Each feature's name stands for its value {_scale(formula.recipe)}."
    if formula.covariates.empty:
        return text
    text += " Covariates are in their training units"
    if any("[" in name for name in formula.covariates.index):
        return f"{text}, and a level in brackets counts 1 where it holds."
    return f"{text}."


def _scale(recipe: Recipe) -> str:
    steps = {
        "log2 counts per million are taken": recipe.counts,
        f"log2(x + {recipe.log_offset:g}) is taken": recipe.log2,
        "the sample is quantile-normalised": recipe.quantile,
        "it is standardised within the sample's study": recipe.standardize,
    }
    done = " and ".join(step for step, taken in steps.items() if taken)
    return f"after {done}" if done else "on the training scale"


def formula_result(formula: Formula) -> str:
    return wording(formula.outcome).from_score(formula.sd, formula.cutpoints, formula.knots)


def of_curve(curve: SizeCurve, chosen: int) -> str:
    table = pd.concat([curve.table, curve.average.to_frame("all").T]).drop(columns="standard_error")
    table = table.rename_axis("size").reset_index()
    heading, *rows = table.to_string(index=False, float_format="{:.3f}".format, na_rep="-").splitlines()
    if chosen in curve.table.index:
        rows[chosen] += "  <- chosen"
    title = f"On held-out samples, in {curve.folds} folds (all: the model average):"
    return "\n".join([title, heading, *rows])
