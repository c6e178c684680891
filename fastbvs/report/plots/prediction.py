"""Plots of predictions against the outcomes. The report is made to be shared, so none shows a single
sample."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from fastbvs.errors import InputError
from fastbvs.outcomes import Ordered, Survival
from fastbvs.outcomes.association import Z_95
from fastbvs.outcomes.base import share_with_limits
from fastbvs.outcomes.hazards import kaplan_meier, log_rank
from fastbvs.phrases import p_value
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.signature import SizeCurve
from fastbvs.prediction.validation import Validation
from fastbvs.report.plots.style import (
    BLUE,
    CHAINS,
    GREY,
    LEGEND_ABOVE,
    ORANGE,
    VERBATIM,
    class_name,
    ready,
    short,
)
from fastbvs.report.words.validation import TITLES

MOST_BINS, LEAST_IN_A_BIN = 10, 15
RISKS = {"low risk": BLUE, "middle": GREY, "high risk": ORANGE}
CURVE_STEPS = 40
MOST_BINS_OF_VALUES, LEAST_SHOWN = 8, 5


def plot_probabilities(
    probabilities: ArrayLike,
    outcomes: ArrayLike,
    ax: Axes | None = None,
    *,
    labels: tuple[str, ...] = ("negative", "positive"),
    zone: Zone | None = None,
) -> Axes:
    """The paper's histogram of predicted probabilities, by outcome (0 or 1). `labels` names the classes."""
    evaluate(probabilities, outcomes)  # for its checks
    ax, p, positive = ready(ax), np.asarray(probabilities, dtype=float), np.ravel(outcomes) == 1
    names = [f"observed {class_name(label)}" for label in labels]  # a legend would drop a leading underscore
    classes = [p[~positive], p[positive]]
    ax.hist(classes, 20, range=(0, 1), stacked=True, color=[ORANGE, BLUE], edgecolor="white", label=names)
    if zone is not None:
        ax.axvspan(zone.lower, zone.upper, color=GREY, alpha=0.12, lw=0, zorder=0, label="undetermined")
    for text in ax.legend(frameon=False, loc="upper center").get_texts():
        text.set(**VERBATIM)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlim=(0, 1), ylabel="samples")
    ax.set_xlabel(f"predicted probability of {class_name(labels[1])}", **VERBATIM)
    return ax


def plot_roc(
    probabilities: ArrayLike, outcomes: ArrayLike, ax: Axes | None = None, *, label: str = ""
) -> Axes:
    """The ROC curve of probabilities against outcomes (0 or 1), with the area under it.

    Called again on the same axes, it adds a curve in another colour.
    """
    if np.isnan(auc := evaluate(probabilities, outcomes).auc):
        raise InputError("The outcomes hold one class only; a ROC curve needs samples of both.")
    counts = pd.crosstab(-np.ravel(probabilities), np.ravel(outcomes) == 1).cumsum().to_numpy()
    ax, (false, true) = ready(ax), np.vstack([[0, 0], counts / counts[-1]]).T
    drawn, name = max(len(ax.lines) - 1, 0), f" {short(label)}: " if label else ""
    ax.plot(false, true, color=CHAINS[drawn % len(CHAINS)], lw=1.6, label=f"{name}AUC {auc:.2f}")
    if not drawn:
        ax.plot([0, 1], [0, 1], color=GREY, lw=1)
    for text in ax.legend(frameon=False, loc="lower right", fontsize="small", handlelength=1).get_texts():
        text.set(**VERBATIM)
    ax.set(xlabel="1 − specificity", ylabel="sensitivity", aspect="equal")
    return ax


def plot_calibration(
    probabilities: ArrayLike, outcomes: ArrayLike, ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """The share of positive outcomes (0 or 1) against the predicted probability, with 95% Wilson intervals.

    The bins hold equally many samples. Called again on the same axes, it adds a curve in another colour.
    """
    evaluate(probabilities, outcomes)
    ax, p = ready(ax), np.ravel(probabilities).astype(float)
    edges = np.quantile(p, np.linspace(0, 1, np.clip(len(p) // LEAST_IN_A_BIN, 2, MOST_BINS) + 1)[1:-1])
    bins, positive = np.searchsorted(edges, p), np.ravel(outcomes) == 1
    shares = [share_with_limits("share", positive[bins == each]) for each in np.unique(bins)]
    share, *limits = pd.DataFrame(shares).to_numpy().T
    if not ax.containers:
        ax.plot([0, 1], [0, 1], color=GREY, lw=1)
    colour, reach = CHAINS[len(ax.containers) % len(CHAINS)], np.abs(limits - share)
    means = pd.Series(p).groupby(bins).mean()
    ax.errorbar(means, share, reach, fmt="o-", color=colour, ms=4, lw=1.2, elinewidth=0.6, label=label)
    if label:
        ax.legend(ncols=2, **LEGEND_ABOVE)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    ax.set(xlabel="predicted probability", ylabel="share observed")
    return ax


def plot_size_curve(curve: SizeCurve, ax: Axes | None = None, *, size: int | None = None) -> Axes:
    """A signature's `curve`: each size's held-out log loss, with `size` or the suggested one marked."""
    ax, size = ready(ax), curve.suggested if size is None else size
    loss, error = curve.table["log_loss"], curve.table["standard_error"]
    ax.plot(loss.index, loss, "o-", color=BLUE, ms=3, label="signature")
    ax.fill_between(loss.index, loss - error, loss + error, color=BLUE, alpha=0.15, lw=0)
    ax.axhline(curve.average["log_loss"], color=GREY, ls="--", lw=1, label="model average")
    if size in loss.index:
        ax.plot(size, loss[size], "o", color=ORANGE, ms=8, label=f"chosen: {size}")
    ax.legend(ncols=2, **LEGEND_ABOVE)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="features", ylabel="held-out log loss")
    return ax


def plot_validation(result: Validation, ax: Axes | None = None) -> Axes:
    """Each method's AUC or concordance, with its 95% interval, in each held-out study or fold."""
    ax, folds, name = ready(ax), result.named_folds, result.measure
    summary = result.summary()[[name, f"{name}_lower", f"{name}_upper"]]
    for k, method in enumerate(result.main_methods):
        rows = np.arange(len(folds)) + 0.2 * (k - (len(result.main_methods) - 1) / 2)
        found, lower, upper = summary.loc[method].loc[folds].to_numpy().T
        ax.hlines(rows, lower, upper, color=CHAINS[k], lw=1)
        ax.plot(found, rows, "osD^"[k], color=CHAINS[k], ms=5, label=TITLES[method], clip_on=False)
    ax.axvline(0.5, color=GREY, lw=1)
    ax.set_yticks(np.arange(len(folds)), [short(fold) for fold in folds], **VERBATIM)
    ax.set_yticks(np.arange(1, len(folds)) - 0.5, minor=True)
    ax.grid(which="minor", axis="y", color=GREY, alpha=0.3)
    ax.tick_params(which="minor", length=0)
    ax.legend(ncols=2, **LEGEND_ABOVE)
    left = max(0, min(0.45, summary.min(axis=None) - 0.02))
    ax.set(xlim=(left, 1), ylim=(len(folds) - 0.5, -0.5), xlabel=result.outcome.words.measure)
    return ax


def risk_thirds(score: ArrayLike) -> np.ndarray:
    """0 for the third of the samples with the highest score, and so the lowest risk, then 1 and 2."""
    ranks = pd.Series(np.asarray(score)).rank(ascending=False).to_numpy()
    return ((ranks - 0.5) * len(RISKS) // len(ranks)).astype(np.intp)


def plot_survival(
    outcome: Survival, thirds: ArrayLike, ax: Axes | None = None, *, strata: ArrayLike | None = None
) -> Axes:
    """A Kaplan–Meier curve for each risk group (0 is low and 2 is high), with the numbers at risk below and
    the log-rank test, which compares samples within their `strata`."""
    ax, end = ready(ax), MaxNLocator(20).tick_values(0, outcome.time.max())[-1]
    times = np.linspace(0, end, CURVE_STEPS + 1)
    ticks = [tick for tick in MaxNLocator(5).tick_values(0, end) if 0 <= tick <= end]
    below: dict[str, Any] = {
        "xycoords": ("data", "axes fraction"),
        "textcoords": "offset points",
        "fontsize": "small",
    }
    for number, (name, colour) in enumerate(RISKS.items()):
        if not len(group := outcome.take(np.flatnonzero(np.asarray(thirds) == number))):
            continue
        curve = kaplan_meier(group.time, group.event)
        followed = times[: np.searchsorted(times, group.time.max()) + 1]
        ax.step(followed, curve.at(followed), where="post", color=colour, lw=1.6, label=name)
        for tick in ticks:
            count = str((group.time >= tick).sum())
            ax.annotate(count, (tick, 0), (0, -44 - 11 * number), color=colour, ha="center", **below)
    within = np.zeros(len(outcome)) if strata is None else np.asarray(strata)
    if np.isfinite(p := log_rank(outcome.time, outcome.event, np.asarray(thirds), within)):
        ax.text(0.03, 0.04, f"log-rank {p_value(p)}", transform=ax.transAxes, size="small")
    ax.annotate("at risk", (0, 0), (-14, -55), ha="right", **below)
    ax.legend(ncols=3, columnspacing=1, handlelength=1.2, **LEGEND_ABOVE)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xticks=ticks, xlim=(0, 1.02 * end), ylim=(0, 1.02), xlabel="time", ylabel="without an event")
    return ax


def plot_survival_calibration(
    predicted: ArrayLike, outcome: Survival, time: float, ax: Axes | None = None
) -> Axes:
    """Kaplan–Meier's share without an event at `time`, with Greenwood's 95% limits, against the `predicted`
    probability of that. The bins hold equally many samples."""
    ax, p, points = ready(ax), np.asarray(predicted, dtype=float), []
    for rows in np.array_split(np.argsort(p), np.clip(len(p) // (2 * LEAST_IN_A_BIN), 2, 5)):
        group = outcome.take(rows)
        times, deaths = np.unique(group.time[group.event & (group.time <= time)], return_counts=True)
        at_risk = (group.time[:, None] >= times).sum(axis=0)
        share = float(np.prod(1 - deaths / at_risk))
        error = share * np.sqrt(np.sum(deaths / (at_risk * (at_risk - deaths).clip(1))))
        points.append((p[rows].mean(), share, Z_95 * error))
    ax.plot([0, 1], [0, 1], color=GREY, lw=1)
    means, shares, reaches = np.transpose(points)
    ax.errorbar(means, shares, reaches, fmt="o-", color=BLUE, ms=4, lw=1.2, elinewidth=0.6)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    ax.set(xlabel=f"predicted share without an event at {time:g}", ylabel="share observed")
    return ax


def plot_predicted(
    predicted: ArrayLike, observed: ArrayLike, ax: Axes | None = None, *, studies: ArrayLike | None = None
) -> Axes:
    """The mean and sd of the observed values in bins of their predictions. A few studies get a colour
    each."""
    ax, x, y = ready(ax), np.asarray(predicted, dtype=float), np.asarray(observed, dtype=float)
    codes, names = pd.factorize(np.zeros(len(x)) if studies is None else np.asarray(studies))
    coloured, points = 1 < len(names) <= len(CHAINS), []
    for code in range(len(names) if coloured else 1):
        rows = np.flatnonzero(codes == code) if coloured else np.arange(len(x))
        bins = np.array_split(
            rows[np.argsort(x[rows])], np.clip(len(rows) // (2 * LEAST_SHOWN), 1, MOST_BINS_OF_VALUES)
        )
        at, means, sds = np.array([(x[each].mean(), y[each].mean(), y[each].std()) for each in bins]).T
        ax.vlines(at, means - sds, means + sds, color=CHAINS[code], lw=0.8, alpha=0.6)
        points += ax.plot(at, means, "o", color=CHAINS[code], ms=4, mew=0)
    if coloured:
        labels = [f" {short(name)}" for name in names]  # a legend would drop a leading underscore
        legend = ax.legend(points, labels, ncols=2, **LEGEND_ABOVE)
        for text in legend.get_texts():
            text.set(**VERBATIM)
    ends = [np.min(ax.dataLim.min), np.max(ax.dataLim.max)]
    ax.plot(ends, ends, color=GREY, lw=1, zorder=0)
    ax.set(xlabel="predicted", ylabel="observed", aspect="equal")
    return ax


def plot_scores_by_level(score: ArrayLike, outcome: Ordered, ax: Axes | None = None) -> Axes:
    """The mean and sd of the scores at each observed level that has enough samples."""
    ax, scores = ready(ax), pd.Series(np.asarray(score, dtype=float)).groupby(outcome.values)
    shown = scores.agg(["mean", "std"])[scores.size() >= LEAST_SHOWN]
    ax.errorbar(shown.index, shown["mean"], shown["std"], fmt="o", color=BLUE, ms=6, lw=1.5, capsize=4)
    names = [class_name(label) for label in outcome.labels]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 36 else {}
    ax.set_xticks(range(len(names)), names, **VERBATIM | slant)
    ax.set(xlabel="observed level", ylabel="score", xlim=(-0.5, len(names) - 0.5))
    return ax


def plot_confusion(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Counts of samples, with the observed classes in the rows. The shade is a cell's share of its row."""
    ax, shares = ready(ax), table.to_numpy() / table.to_numpy().sum(axis=1, keepdims=True).clip(1)
    ax.pcolormesh(shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(table.to_numpy()):
        colour = "white" if shares[row, column] > 0.6 else "black"
        ax.text(column + 0.5, row + 0.5, str(count), ha="center", va="center", color=colour)
    places, names = np.arange(len(table)) + 0.5, [short(name) for name in table.index]
    ax.set_xticks(places, names, rotation=40, ha="right", **VERBATIM)
    ax.set_yticks(places, names, **VERBATIM)
    ax.set(xlabel="predicted", ylabel="observed", ylim=(len(table), 0), frame_on=False)
    ax.tick_params(length=0)
    return ax
