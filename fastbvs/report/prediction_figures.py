"""The pictures of the report's section on prediction."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastbvs.outcomes import Continuous, Ordered, Survival
from fastbvs.prediction.metrics import Zone
from fastbvs.prediction.signature import SizeCurve
from fastbvs.prediction.validation import TITLES, Validation
from fastbvs.report.figures import Picture, picture
from fastbvs.report.plots import forecasts, prediction
from fastbvs.report.plots.style import short

MOST_FOLDS = 30
LEAST_CALIBRATED = 30  # samples
MOST_CURVES, LEAST_EVENTS = 6, 10  # studies with survival curves of their own, and the events in each


def validation_pictures(p: np.ndarray, outcomes: np.ndarray, labels: tuple[str, ...]) -> list[Picture]:
    plot = partial(prediction.plot_probabilities, p, outcomes, labels=labels, zone=Zone())
    pictures = [picture("Predicted probabilities", "Of the validation samples, by their outcome.", plot)]
    if len(np.unique(outcomes)) == 2:
        pictures.append(
            picture("ROC curve", "Of the validation samples.", partial(prediction.plot_roc, p, outcomes))
        )
    return pictures + _calibration({None: p}, outcomes)


def curve_picture(curve: SizeCurve, size: int) -> Picture:
    caption = (
        f"Log loss on held-out samples, in {curve.folds} folds; lower is better. The band reaches one "
        "standard error of the gain over no features. A size is chosen by how closely it follows the model "
        "average, which is less noisy."
    )
    return picture("Size curve", caption, partial(prediction.plot_size_curve, curve, size=size))


def held_out_pictures(result: Validation) -> list[Picture]:
    pictures, measure = [], result.outcome.words.measure
    if 0 < (folds := len(result.named_folds)) <= MOST_FOLDS and not result.untestable:
        title = f"{measure[0].upper()}{measure[1:]} by {'study' if result.by_study else 'fold'}"
        caption = "Of the held-out samples, with 95% intervals. Chance is at 0.5."
        height = min(1.0 + 0.4 * folds, 4.5)
        pictures.append(picture(title, caption, partial(prediction.plot_validation, result), height))
    return pictures + _in_its_own_terms(result)


def _in_its_own_terms(result: Validation) -> list[Picture]:
    outcome, method = result.outcome, result.leading_method
    fold = "study" if result.by_study else "fold"
    if isinstance(outcome, Survival):
        return _survival_curves(result, outcome)
    if isinstance(outcome, Continuous):
        caption = (
            f"Held-out samples, in groups with like predictions by the {TITLES[method]}. A point is a "
            "group's mean, and its line reaches one standard deviation. Right predictions lie on the "
            "diagonal."
        )
        labels = (
            result.predictions["fold"]
            if result.by_study and len(result.named_folds) == len(result.rows)
            else None
        )
        plot = partial(
            forecasts.plot_predicted, result.forecast(method).expected_value(), outcome.values, studies=labels
        )
        return [picture("Observed against predicted", caption, plot)]
    if isinstance(outcome, Ordered):
        caption = (
            f"The {TITLES[method]}'s mean score of the held-out samples at each level. A line reaches one "
            f"standard deviation, and the samples of every {fold} are shown together."
        )
        plot = partial(forecasts.plot_scores_by_level, result.forecast(method).mean, outcome)
        return [picture("Score by level", caption, plot)]
    curves = {TITLES[name]: result.predictions[name] for name in result.methods if name != "covariates"}
    return _calibration(curves, result.predictions["outcome"])


def _survival_curves(result: Validation, outcome: Survival) -> list[Picture]:
    """Of all held-out samples, and then of the studies with the most events."""
    method, thirds = result.leading_method, np.empty(len(outcome), dtype=np.intp)
    for rows in result.rows.values():
        thirds[rows] = forecasts.risk_thirds(result.forecast(method).mean[rows])
    caption = (
        f"Kaplan–Meier curves of the held-out samples. Each {'study' if result.by_study else 'fold'} is cut "
        f"into thirds by the {TITLES[method]}'s score. The curves are read at {forecasts.CURVE_STEPS} even "
        "times."
    )
    pictures = [picture("Survival by risk group", caption, partial(forecasts.plot_survival, outcome, thirds))]
    if result.by_study and len(result.rows) > 1:
        events = {
            study: outcome.event[rows].sum()
            for study, rows in result.rows.items()
            if study in result.named_folds
        }
        for study in sorted(events, key=events.__getitem__, reverse=True)[:MOST_CURVES]:
            if events[study] >= LEAST_EVENTS:
                rows, caption = result.rows[study], "By a model that never saw this study."
                plot = partial(forecasts.plot_survival, outcome.take(rows), thirds[rows])
                pictures.append(picture(f"Survival in {short(study)}", caption, plot))
    return pictures


def _calibration(curves: Mapping[Any, Any], outcomes: Any) -> list[Picture]:
    def plot(ax: Axes) -> None:
        for label, p in curves.items():
            prediction.plot_calibration(p, outcomes, ax, label=label)

    caption = (
        "Probabilities that can be taken at their word lie on the diagonal. The lines are 95% intervals."
    )
    return [picture("Calibration", caption, plot)] if len(outcomes) >= LEAST_CALIBRATED else []
