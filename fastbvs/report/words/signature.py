"""A signature in words: its formula, its caveats and its size curve."""

import pandas as pd

from fastbvs.data import Recipe
from fastbvs.phrases import counted
from fastbvs.prediction.signature.signature import Formula, Signature
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.report.words.classical import effect_lines
from fastbvs.report.words.kinds import wording


def of_signature(signature: Signature) -> str:
    lines = [f"Signature of {counted(signature.size, 'feature')} for {wording(signature.outcome).subject()}"]
    if signature.one_sample:
        lines += ["", "It scores each sample by itself. For a sample of a new study,"]
        lines += [of_formula(signature.formula()), *caveats(signature)]
    else:
        lines += _panel_model(signature)
    if signature.curve is not None:
        lines += ["", of_curve(signature.curve, signature.size)]
    return "\n".join(lines)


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
    if model is None:
        return []
    found = []
    if model.studies < 2:
        found.append(
            "It was trained on one study, so it could not learn which genes hold their level between "
            "labs, and nothing here tests it in another. Its predictions only assume a moderate shift."
        )
    if model.profile is None:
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
