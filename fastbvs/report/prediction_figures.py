"""The pictures of the report's section on prediction."""

from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fastbvs.outcomes import Classes, Ordered, Survival
from fastbvs.prediction.metrics import Zone
from fastbvs.prediction.signature import SizeCurve
from fastbvs.prediction.validation import Validation
from fastbvs.report.figures import Picture, picture
from fastbvs.report.plots import prediction
from fastbvs.report.plots.style import short
from fastbvs.report.words.kinds import wording
from fastbvs.report.words.validation import TITLES

MOST_FOLDS = 30
LEAST_CALIBRATED = 30  # samples
MOST_CURVES, LEAST_EVENTS = 6, 10  # studies with survival curves of their own, and the events in each


def _of_two_classes(result: Validation) -> list[Picture]:
    """New samples also get the paper's histogram."""
    outcome, p = result.outcome, result.forecasts[result.leading_method].probability
    pictures = []
    if not result.crossed:
        plot = partial(prediction.plot_probabilities, p, outcome.values, labels=outcome.labels, zone=Zone())
        pictures.append(picture("Predicted probabilities", "Of the new samples, by their outcome.", plot))
    # The scores of different studies have different levels, so each of a few gets a curve of its own.
    curves = {"": np.arange(len(outcome))}
    if result.by_study and 1 < len(result.named_folds) == len(result.rows):
        largest = sorted(result.rows.items(), key=lambda item: -outcome.take(item[1]).informative())
        curves = dict(largest[:MOST_CURVES])
    curves = {name: rows for name, rows in curves.items() if np.ptp(outcome.values[rows])}

    def roc(ax: Axes) -> None:
        for name, rows in curves.items():
            prediction.plot_roc(p[rows], outcome.values[rows], ax, label=name)

    if curves:
        whose = "held-out" if result.crossed else "new"
        pictures.append(
            picture("ROC curve", f"Of the {TITLES[result.leading_method]}, in the {whose} samples.", roc)
        )

    def calibration(ax: Axes) -> None:
        for method, forecast in result.forecasts.items():
            if method != "covariates" and method in result.main_methods:
                prediction.plot_calibration(forecast.probability, outcome.values, ax, label=TITLES[method])

    if len(outcome) >= LEAST_CALIBRATED:
        caption = (
            "Probabilities that can be taken at their word lie on the diagonal. The lines are 95% intervals."
        )
        pictures.append(picture("Calibration", caption, calibration))
    return pictures


def curve_picture(curve: SizeCurve, size: int) -> Picture:
    caption = (
        f"Log loss on held-out samples, in {curve.folds} folds; lower is better. The band reaches one "
        "standard error of the gain over no features. A size is chosen by how closely it follows the model "
        "average, which is less noisy."
    )
    return picture("Size curve", caption, partial(prediction.plot_size_curve, curve, size=size))


def held_out_pictures(result: Validation) -> list[Picture]:
    pictures, measure = [], result.outcome.words.measure
    if 0 < (folds := len(result.named_folds)) <= MOST_FOLDS and not result.left_out.all():
        title = f"{measure[0].upper()}{measure[1:]} by {'study' if result.by_study else 'fold'}"
        caption = "Of the held-out samples, with 95% intervals. Chance is at 0.5."
        height = min(1.0 + 0.4 * folds, 4.5)
        pictures.append(picture(title, caption, partial(prediction.plot_validation, result), height))
    drawers = {
        "calibration": _of_two_classes,
        "levels": _of_levels,
        "values": _of_values,
        "curves": _of_times,
        "confusion": _of_classes,
    }
    return pictures + drawers[wording(result.outcome).picture](result)


def _of_values(result: Validation) -> list[Picture]:
    method = result.leading_method
    caption = (
        f"Held-out samples, in groups with like predictions by the {TITLES[method]}. A point is a group's "
        "mean, and its line reaches one standard deviation. Right predictions lie on the diagonal."
    )
    labels = result.fold_of if result.by_study and len(result.named_folds) == len(result.rows) else None
    predicted = result.forecasts[method].expected_value()
    plot = partial(prediction.plot_predicted, predicted, result.outcome.values, studies=labels)
    return [picture("Observed against predicted", caption, plot)]


def _of_levels(result: Validation) -> list[Picture]:
    method, outcome = result.leading_method, cast(Ordered, result.outcome)
    caption = (
        f"The {TITLES[method]}'s mean score of the held-out samples at each level. A line reaches one "
        f"standard deviation, and the samples of every {'study' if result.by_study else 'fold'} are shown "
        "together."
    )
    plot = partial(prediction.plot_scores_by_level, result.forecasts[method].mean, outcome)
    return [picture("Score by level", caption, plot)]


def _of_classes(result: Validation) -> list[Picture]:
    table = cast(Classes, result.outcome).confusion(result.forecasts[result.leading_method])
    caption, side = "The held-out samples of each class, by their likeliest one.", min(3.2, 0.6 * len(table))
    return [picture("Confusion matrix", caption, partial(prediction.plot_confusion, table), side, side)]


def _of_times(result: Validation) -> list[Picture]:
    """Of all held-out samples, and then of the studies with the most events."""
    outcome = cast(Survival, result.outcome)
    method, thirds = result.leading_method, np.empty(len(outcome), dtype=np.intp)
    for rows in result.rows.values():
        thirds[rows] = prediction.risk_thirds(result.forecasts[method].mean[rows])
    caption = (
        f"Kaplan–Meier curves of the held-out samples. Each {'study' if result.by_study else 'fold'} is cut "
        f"into thirds by the {TITLES[method]}'s score. The curves are read at {prediction.CURVE_STEPS} even "
        "times, and the test is stratified in the same way."
    )
    plot = partial(prediction.plot_survival, outcome, thirds, strata=pd.factorize(result.fold_of)[0])
    pictures = [picture("Survival by risk group", caption, plot)]
    if len(outcome) >= 2 * LEAST_CALIBRATED:
        time = float(f"{outcome.time.mean():.1g}")  # a median would be one sample's
        caption = (
            "Held-out samples, in groups with like predictions. Where the predictions can be taken at their "
            "word, Kaplan–Meier's estimates lie on the diagonal. The lines are 95% intervals."
        )
        predicted = outcome.surviving(result.forecasts[method], time)
        plot = partial(prediction.plot_survival_calibration, predicted, outcome, time)
        pictures.append(picture("Calibration", caption, plot))
    if result.by_study and len(result.rows) > 1:
        events = {
            study: outcome.event[rows].sum()
            for study, rows in result.rows.items()
            if study in result.named_folds
        }
        for study in sorted(events, key=events.__getitem__, reverse=True)[:MOST_CURVES]:
            if events[study] >= LEAST_EVENTS:
                rows, caption = result.rows[study], "By a model that never saw this study."
                plot = partial(prediction.plot_survival, outcome.take(rows), thirds[rows])
                pictures.append(picture(f"Survival in {short(study)}", caption, plot))
    return pictures
