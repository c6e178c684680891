"""What the page shows of a signature or a classifier, and of how well they predict."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fastbvs.errors import InputError
from fastbvs.phrases import p_value
from fastbvs.prediction.classical.fit import separation_message
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation import Validation
from fastbvs.report import prediction_figures
from fastbvs.report.words import validation as words
from fastbvs.report.words.classical import OPTIMISM
from fastbvs.report.words.kinds import wording
from fastbvs.trace.trace import Trace


class Column(NamedTuple):
    heading: str
    form: str = ".0f"
    meaning: str = ""


class Cell(NamedTuple):
    value: str
    aside: str = ""  # such as its interval


# Those of `Validation.summary` that the page shows, where the outcome has them.
_COLUMNS = {
    "samples": Column("Samples"),
    "events": Column("Events"),
    "expected_events": Column(
        "Expected",
        meaning="If the predicted times are right, the expected events are close to those that occurred.",
    ),
    "auc": Column(
        "AUC",
        ".3f",
        "The AUC is the chance that a positive sample scores above a negative one; a coin has 0.5.",
    ),
    "concordance": Column(
        "Concordance",
        ".3f",
        "The concordance is the chance that the score puts two samples in the order of their outcomes; a "
        "coin has 0.5.",
    ),
    "sensitivity": Column(
        "Sensitivity",
        ".0%",
        "Sensitivity and specificity are the shares of the positive and of the negative samples that are "
        "called rightly, at a probability of 0.5.",
    ),
    "specificity": Column("Specificity", ".0%"),
    "hazard_ratio": Column(
        "Hazard ratio",
        ".2f",
        "The hazard ratio says how many times faster events occur where the predicted risk is one standard "
        "deviation higher.",
    ),
    "r2": Column(
        "R²",
        ".2f",
        "R² is the share of the outcome's variance that is predicted. It is negative where the samples' "
        "own mean would have been closer.",
    ),
    "r2_within": Column("R² within", ".2f", "R² within forgives a wrong level for a whole group."),
    "rmse": Column(
        "Typical error", ".3g", "The typical error is the root mean square, in the outcome's unit."
    ),
    "coverage": Column(
        "Coverage", ".0%", "Coverage is the share of values within their 95% prediction interval."
    ),
    "balanced_accuracy": Column(
        "Balanced accuracy",
        ".2f",
        "The balanced accuracy is the mean over the classes of the share called rightly.",
    ),
    "errors": Column("Errors"),
    "far_errors": Column("Far errors", meaning="A far error is wrong by more than one level."),
    "log_loss": Column("Log loss", ".3f", "The log loss judges the probabilities, and lower is better."),
    "replicated": Column(
        "Markers replicated",
        meaning="The markers are those of the other studies, tested in the one left out.",
    ),
}


def classifier_section(classifier: Classifier, trace: Trace) -> dict[str, Any]:
    fit = classifier.fit
    same_shape = (fit.samples, classifier.width) == (len(trace.design.y), len(trace.features))
    same_names = same_shape and all(trace.features[j] == name for name, j in classifier.candidates.items())
    if not same_names or tuple(classifier.labels) != trace.design.labels:
        raise InputError(
            "The classifier was fitted on other data than this run's. Make one with `fastbvs fit`."
        )
    cautions = [OPTIMISM]
    if not fit.converged:
        cautions.append("The fit did not converge.")
    if fit.separation:
        cautions.append(separation_message(fit.separation))
    return {"model": classifier, "terms": fit.coefficients.to_dict(), "cautions": cautions}


def signature_section(signature: Signature, trace: Trace) -> dict[str, Any]:
    if signature.fingerprint != trace.settings.fingerprint:
        raise InputError(
            "The signature was made from other data than this run's. Make one with `fastbvs signature`."
        )
    formula, pip = signature.formula(), trace.inclusion_probabilities()[signature.features]
    table = signature.table().assign(weight=formula.features, pip=pip)
    return {
        "model": signature,
        "formula": formula,
        "direction": trace.design.outcome.words.higher,
        "terms": table.to_dict("index"),
        "pictures": []
        if signature.curve is None
        else [prediction_figures.curve_picture(signature.curve, signature.size)],
    }


def held_out_section(result: Validation) -> dict[str, Any]:
    """`tables` has one for each method, the leading one first. Its rows are the folds, and then all."""
    summary = result.summary()
    columns = [name for name in _COLUMNS if name in summary and summary[name].notna().any()]
    tables = {}
    judged = dict.fromkeys(sorted(result.methods, key=lambda method: method != result.leading_method), result)
    judged |= {"panel": result.panel} if result.panel else {}
    for method in judged:
        shown = [name for name in columns if name != "replicated" or method == result.leading_method]
        tables[words.name_of(result, method)] = {
            "headings": [_COLUMNS[name].heading for name in shown],
            "rows": {
                fold: [_cell(row, name) for name in shown]
                for fold, row in summary.loc[method].to_dict("index").items()
                if fold in result.named_folds or fold not in result.rows
            },
        }
    overall = [name for name in columns if name not in ("events", "replicated")]
    overview = {
        "headings": [_COLUMNS[name].heading for name in overall] + ["Against chance"],
        "rows": {
            words.name_of(result, method).capitalize(): [
                *(_cell(summary.loc[method].iloc[-1].to_dict(), name) for name in overall),
                Cell(words.chance_verdict(each.against_chance(method)).replace(" than chance", "")),
            ]
            for method, each in judged.items()
        },
    }
    cases, calls = result.outcome.cases(), None
    if cases is not None and not result.crossed:
        calls = evaluate(result.forecasts[result.leading_method].probability, cases, Zone())
    return {
        "result": result,
        "title": words.title(result),
        "overview": overview,
        "comparison": _comparison(result),
        "cautions": words.on_samples(result),
        "zone": Zone(),
        "calls": calls,
        "tables": tables,
        "meanings": [_COLUMNS[name].meaning for name in columns if _COLUMNS[name].meaning],
        "pictures": prediction_figures.held_out_pictures(result),
    }


def _comparison(result: Validation) -> dict[str, Any] | None:
    if result.left_out.all() or not (result.published or "genes" in result.methods):
        return None
    table, effect = result.comparison(), wording(result.outcome).effect_name
    headings = {
        result.measure: _COLUMNS[result.measure].heading,
        "over_clinical": "Less the clinical model's",
        "over_signature": "Less the signature's",
        "effect": effect.capitalize() + (", adjusted" if result.covariates is not None else ""),
    }

    def cell(row: pd.Series, name: str) -> Cell:
        if pd.isna(row[name]):
            return Cell("–")
        value, lower, upper = (f"{row[name + end]:.2f}".replace("-", "−") for end in ("", "_lower", "_upper"))
        test = f"; {p_value(row[f'{name}_p_value'])}" if f"{name}_p_value" in row else ""
        return Cell(value, f"{lower} to {upper}{test}")

    shown = [name for name in headings if name in table]
    rows = {str(title): [cell(row, name) for name in shown] for title, row in table.iterrows()}
    return {"headings": [headings[name] for name in shown], "rows": rows}


def _cell(row: Mapping[str, float], name: str) -> Cell:
    if pd.isna(row[name]):
        return Cell("–")
    form = _COLUMNS[name].form
    value = format(row[name], form).replace("-", "−")
    if name == "replicated":
        return Cell(value, f"of {row['markers']:.0f}")
    if f"{name}_lower" not in row:
        return Cell(value)
    form = form.replace("3", "2")
    return Cell(value, f"{row[f'{name}_lower']:{form}}–{row[f'{name}_upper']:{form}}")
