"""What held-out samples showed, in words."""

import numpy as np

from fastbvs.outcomes import Outcome
from fastbvs.phrases import counted
from fastbvs.prediction.extras import Extras
from fastbvs.prediction.metrics import Metrics, evaluate
from fastbvs.prediction.predict_files import Predictions
from fastbvs.report.words.kinds import wording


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
    forecast = predicted.forecast and predicted.forecast.take(predicted.judged)
    if forecast and (cases := outcome.cases()) is not None:
        return calls_table(evaluate(forecast.probability, cases, predicted.zone)).splitlines()
    score = forecast.mean if forecast else predicted.table["score"].to_numpy()[predicted.judged]
    concordance, words = outcome.concordance(score), outcome.words
    figure = "undefined" if np.isnan(concordance) else f"{concordance:.3f}"
    lines = [f"The model's {words.measure} is {figure} on {counted(len(outcome), 'sample')}: {words.counts}."]
    if forecast:
        lines += wording(outcome).accuracy(outcome.accuracy(forecast))
    return lines
