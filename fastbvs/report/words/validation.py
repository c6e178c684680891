"""What held-out samples showed, in words."""

import numpy as np
import pandas as pd

from fastbvs.data.samples.units import is_patient_like
from fastbvs.errors import is_checked
from fastbvs.outcomes import Outcome
from fastbvs.outcomes.forecast import Zone
from fastbvs.phrases import counted, listing, p_value
from fastbvs.prediction.concordance import SUGGESTIVE, ChanceTest, is_nested
from fastbvs.prediction.metrics import Metrics, evaluate
from fastbvs.prediction.predict_files import OTHER_UNIT, Extras, Predictions
from fastbvs.prediction.validation.comparison import GENES
from fastbvs.prediction.validation.folds import CALIBRATED_ON, DEFAULT_FOLDS, FEATURES_OF
from fastbvs.prediction.validation.result import LITTLE_GAIN, Validation, contradicted
from fastbvs.report.words.kinds import wording

TITLES = {
    "average": "model average",
    "stepwise": "stepwise model",
    "signature": "signature",
    "covariates": "clinical model",
    "genes": "signature of genes alone",
    "ten": "signature's first ten genes",
    "panel": "calibrated panel",
}


def name_of(result: Validation, method: str) -> str:
    """Where there are covariates, a predictor that uses them says so."""
    with_them = method in ("signature", "ten", "panel") and result.covariates is not None
    return TITLES[method] + " with the covariates" * with_them


def chance_verdict(test: ChanceTest) -> str:
    """Such as "no better than chance (p = 0.43)"."""
    if np.isnan(test.p_value):
        return "not testable against chance"
    words = "no better"
    if test.p_value < SUGGESTIVE:
        words = "better" if test.better else "not clearly better"
    return f"{words} than chance ({p_value(test.p_value)})"


def against_chance(result: Validation) -> list[str]:
    measure, lines = result.outcome.words.measure, []
    article = "an" if measure[0] in "AEIOU" else "a"
    for method in result.main_methods:
        test = result.against_chance(method)
        found = (
            f"has {article} {measure} of {test.auc:.2f} (95% interval {test.lower:.2f} to {test.upper:.2f}),"
        )
        lines.append(
            f"The {name_of(result, method)} {'is' if np.isnan(test.auc) else found} {chance_verdict(test)}."
        )
    return lines


def title(result: Validation) -> str:
    if not result.crossed:
        return "Validation on new samples"
    if result.by_study:
        return "Leave-one-study-out validation"
    return f"Cross-validation in {len(result.choices)} folds{' of whole groups' if result.new_groups else ''}"


def in_brief(result: Validation) -> list[str]:
    """The leading method, and the others only where it does not beat chance."""
    method, lines = result.leading_method, dict(zip(result.main_methods, against_chance(result), strict=True))
    if not result.against_chance(method).better:
        return [*lines.values(), *filter(None, [untestable(result)]), *_on_others(result)]
    return [lines[method], *wording(result.outcome).accuracy(_figures(result)), *_on_others(result)]


def _figures(result: Validation) -> dict[str, float]:
    """The leading method's. With covariates its hazard ratio would be mostly theirs, and is left out."""
    figures = result.summary().loc[result.leading_method].iloc[-1].to_dict()
    return figures if result.covariates is None else figures | {"hazard_ratio": np.nan}


def _on_others(result: Validation) -> list[str]:
    if untestable(result):
        return []
    return [*_on_covariates(result), *_on_lists(result), *_on_ten(result), *_on_panel(result)]


def _signed(*values: float) -> list[str]:
    return [f"{round(value, 2) + 0:.2f}".replace("-", "−") for value in values]


def _on_lists(result: Validation) -> list[str]:
    lines, table = [], result.comparison() if result.published else pd.DataFrame()
    for name, (_, row) in zip(
        result.published, table[len(table) - len(result.published) :].iterrows(), strict=True
    ):
        verdict = "no clear difference from"
        if row.get("over_signature_p_value", 1) < SUGGESTIVE:
            verdict = "better than" if row["over_signature"] > 0 else "worse than"
        lines.append(
            f"The list {name!r}, with {row['measured']:.0f} of its {row['listed']:.0f} genes, has "
            f"{row[result.measure]:.2f}, which is {verdict} the signature's genes "
            f"({p_value(row.get('over_signature_p_value', 1))})."
        )
    return lines


def _on_ten(result: Validation) -> list[str]:
    if "ten" not in result.methods or not result.against_chance("signature").better:
        return []
    ten, whole = (result.against_chance(method).auc for method in ("ten", "signature"))
    return [f"Cut to ten genes, its {result.outcome.words.measure} would be {ten:.3f} and not {whole:.3f}."]


def _on_panel(result: Validation) -> list[str]:
    if result.panel is None or not result.against_chance("signature").better:
        return []
    figures = result.panel.summary().iloc[-1]
    calls = f", and calls {figures['errors']:.0f} wrongly" if "errors" in figures else ""
    return [
        f"As a panel, calibrated on {CALIBRATED_ON} samples of each study, it has "
        f"{figures[result.measure]:.2f} on {figures['samples']:.0f} others{calls}."
    ]


def on_accuracy(result: Validation) -> list[str]:
    """How the leading method does, if it beats chance, and what the features add to the covariates."""
    method, lines = result.leading_method, []
    if result.against_chance(method).better:
        figures = result.summary().loc[method]
        lines = _on_studies(result, figures.loc[result.named_folds, result.measure].dropna())
        lines += wording(result.outcome).accuracy(
            _figures(result), None if lines else name_of(result, method)
        )
    return lines + _on_others(result)


def _on_studies(result: Validation, found: pd.Series) -> list[str]:
    if not result.by_study or len(found) < 2:
        return []
    subject = f"The {TITLES[result.leading_method]}'s {result.outcome.words.measure}"
    if f"{found.min():.2f}" == f"{found.max():.2f}":
        return [f"{subject} is {found.min():.2f} in each of {len(found)} groups."]
    worst, best = (f"{found[fold]:.2f} in {listing([fold])}" for fold in (found.idxmin(), found.idxmax()))
    return [f"{subject} runs from {worst} to {best}."]


def _on_covariates(result: Validation) -> list[str]:
    if result.adds_to_covariates is None or result.leading_method == "covariates":
        return []
    gain = result.gain_over_covariates(result.leading_method)
    estimate, lower, upper = _signed(*gain)
    verdict = "a clear gain" if gain.lower > 0 else "no clear gain"
    lines = [
        f"To the {result.outcome.words.measure} of the covariates alone, the "
        f"{TITLES[result.leading_method]}'s features add {estimate} ({lower} to {upper}; "
        f"{p_value(gain.p_value)}), which is "
        f"{'little or nothing' if gain.estimate < LITTLE_GAIN else verdict}."
    ]
    if "genes" in result.methods:
        row = result.comparison().loc[GENES]
        effect, lower, upper = _signed(*row[["effect", "effect_lower", "effect_upper"]])
        lines.append(
            f"Alone, the genes have {row[result.measure]:.2f}. Given the covariates, their score's "
            f"{wording(result.outcome).effect_name} is {effect} ({lower} to {upper})."
        )
    if result.covariates is not None and (gaps := int(result.covariates.isna().any(axis=1).sum())):
        lines.append(f"Covariates were imputed for {counted(gaps, 'sample')}, which favours the genes.")
    return lines


def on_samples(result: Validation) -> list[str]:
    """The samples that the test against chance left out, that repeat, and that look mislabelled."""
    lines = [untestable(result)] if untestable(result) else _on_left_out(result)
    if result.repeats:
        kept = "None was predicted from its copy, and each pair" if result.crossed else "Each pair"
        lines.append(f"{result.repeats.sentence()}. {kept} counts once in the test against chance.")
    if count := len(contradicted(result)):
        lines.append(
            f"The recorded outcome of {counted(count, 'sample')} is strongly contradicted by a model "
            f"that never saw {'it' if count == 1 else 'them'}. Check for a wrong label or a swap."
        )
    return lines


def _on_left_out(result: Validation) -> list[str]:
    out, lack = result.left_out, result.outcome.words.comparable
    if not out.any():
        return []
    opening = f"The test against chance leaves out {out.sum()} of the {len(out)} samples"
    if not result.by_study or out.groupby(result.fold_of.to_numpy()).nunique().max() > 1:
        return [f"{opening}. Those with which they share a fold and a group do not have {lack}."]
    names = result.fold_of[out].unique()
    whose = listing(names) if set(names) <= set(result.named_folds) else counted(len(names), "group")
    sentence = f"{opening}: those of {whose}, which {'does' if len(names) == 1 else 'do'} not have {lack}."
    if _too_finely_folded(result):
        sentence += f" With `folds={DEFAULT_FOLDS}` such groups can be compared."
    return [sentence]


def _too_finely_folded(result: Validation) -> bool:
    """Whether patients were left out one by one, so that no fold has two to compare."""
    if result.groups is None or not (result.by_study and result.crossed):
        return False
    return is_patient_like(result.groups.iloc[:, 0], result.outcome.codes())


def untestable(result: Validation) -> str:
    """Why there is no test against chance and what to do, or "" if there is one."""
    if not result.left_out.all():
        return ""
    problem = f"No held-out group has {result.outcome.words.comparable}."
    if not result.crossed:
        return problem
    for name, labels in () if result.groups is None else result.groups.items():
        kept = result.folds is not None and str(name) in result.folds.patients
        divided = not (kept or is_nested(labels, result.fold_of))
        if divided and is_patient_like(labels, result.outcome.codes()):
            return (
                f"The same groups of {str(name)!r} are on both sides of the folds, so a model may merely "
                "recognise them. Validate again with folds that keep each of them whole."
            )
    if _too_finely_folded(result):
        return f"{problem} Give `folds={DEFAULT_FOLDS}`, so that each fold holds several groups."
    return (
        f"{problem} The outcome cannot be told from the groups. Add samples of other outcomes to one group."
    )


def for_methods(result: Validation) -> str:
    """For the methods section of a paper."""
    count = len(result.choices)
    if not result.crossed:
        return (
            f"The {TITLES[result.leading_method]} was judged on {counted(len(result.outcome), 'new sample')}."
        )
    folds = f"{count} folds of whole groups" if result.new_groups else f"{count} stratified folds"
    if result.by_study:
        folds = f"leaving out each of {count} studies"
    sentences = [f"Predictions were validated by {folds}, with the whole analysis repeated in each."]
    kept = [f"each group of {name!r}" for name in (result.folds.patients if result.folds else ())]
    if result.repeats:
        kept.append("each repeated sample")
    if kept:
        sentences.append(f"The folds kept {' and '.join(kept)} on one side.")
    if result.covariates is not None and result.covariates.isna().any(axis=None):
        sentences.append(
            "Missing covariates got the median or the commonest level of each fold's training samples."
        )
    if result.one_sample:
        sentences.append("The signature scored each held-out sample by itself.")
    sentences.append(
        f"The {result.outcome.words.measure} was taken within folds and groups, and tested against chance by "
        "a stratified rank test."
    )
    return " ".join(sentences)


def in_full(result: Validation, zone: Zone | None = None) -> str:
    """The tables and the verdicts that `fastbvs validate` prints."""
    figures = result.metrics(zone).drop(columns=[] if zone else ["undetermined"], errors="ignore")
    figures = figures.loc[:, ~figures.columns.str.contains("_lower$|_upper$|^p_value$")]
    parts = [figures.reset_index().to_string(index=False, float_format="{:.3f}".format, na_rep="-")]
    if len(result.choices.columns):
        headings = {column: f"{method} features" for method, column in FEATURES_OF.items()}
        sizes = {name: result.choices[name].map(len) for name in headings if name in result.choices}
        parts.append(
            result.choices.assign(**sizes).rename(columns=headings).reset_index().to_string(index=False)
        )
    if len(result.scores):
        table = result.scores.reset_index().to_string(index=False, float_format="{:.3f}".format)
        parts.append(f"In the inner folds:\n{table}")
    return "\n\n".join([*parts, f"Within folds and groups, by their sizes:\n{result!r}"])


def calls_table(metrics: Metrics) -> str:
    def figure(value: float, reason: str) -> str:
        return f"undefined: {reason}" if np.isnan(value) else f"{value:.3f}"

    rows = {
        "errors": f"{metrics.errors} of {metrics.samples - metrics.undetermined} called",
        "sensitivity": figure(metrics.sensitivity, "no positive sample got a call"),
        "specificity": figure(metrics.specificity, "no negative sample got a call"),
        "AUC": figure(metrics.auc, "it needs both classes"),
        "Brier score": f"{metrics.brier:.3f}",
        "undetermined": f"{metrics.undetermined} of {metrics.samples} ({metrics.share_undetermined:.1%})",
    }
    return "\n".join(f"{name:<14}{text}" for name, text in rows.items())


def columns_mean(outcome: Outcome, extras: Extras) -> str:
    if extras.scores:
        return f"The score is higher {outcome.words.higher}. It only ranks the samples of one study."
    return wording(outcome).columns_mean(extras.level, extras.prevalence)


def of_predictions(predicted: Predictions) -> list[str]:
    if (outcome := predicted.outcome) is None:
        return []
    flattered = (
        ["These are the model's training samples, so the figures flatter it."] if predicted.trained_on else []
    )
    return [*_figures_of(predicted, outcome), *flattered]


def _figures_of(predicted: Predictions, outcome: Outcome) -> list[str]:
    forecast = predicted.forecast and predicted.forecast.take(predicted.judged)
    if forecast and (cases := outcome.cases()) is not None:
        return calls_table(evaluate(forecast.probability, cases, predicted.zone)).splitlines()
    score = outcome.score(forecast) if forecast else predicted.table["score"].to_numpy()[predicted.judged]
    concordance, words = outcome.concordance(score), outcome.words
    figure = "undefined" if np.isnan(concordance) else f"{concordance:.3f}"
    lines = [f"The model's {words.measure} is {figure} on {counted(len(outcome), 'sample')}: {words.counts}."]
    if forecast and outcome.in_other_unit(forecast) and not is_checked("units"):
        lines.append(f"{OTHER_UNIT} So only the ranking is judged.")
    elif forecast:
        lines += wording(outcome).accuracy(outcome.accuracy(forecast))
    return lines
