"""Plots of held-out forecasts of a survival time, a measured value or an ordered level.

The report is made to be shared, so none of them shows a single sample.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from fastbvs.outcomes import Ordered, Survival
from fastbvs.outcomes.hazards import kaplan_meier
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

RISKS = {"low risk": BLUE, "middle": GREY, "high risk": ORANGE}
CURVE_STEPS = 40
MOST_BINS, LEAST_IN_A_BIN = 8, 5


def risk_thirds(score: ArrayLike) -> np.ndarray:
    """0 for the third of the samples with the highest score, and so the lowest risk, then 1 and 2."""
    ranks = pd.Series(np.asarray(score)).rank(ascending=False).to_numpy()
    return ((ranks - 0.5) * len(RISKS) // len(ranks)).astype(np.intp)


def plot_survival(outcome: Survival, thirds: ArrayLike, ax: Axes | None = None) -> Axes:
    """A Kaplan–Meier curve for each risk group (0 is low and 2 is high), with the numbers at risk below."""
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
        curve, followed = (
            kaplan_meier(group.time, group.event),
            times[: np.searchsorted(times, group.time.max()) + 1],
        )
        surviving = curve.surviving[np.searchsorted(curve.time, followed, side="right") - 1]
        ax.step(followed, surviving, where="post", color=colour, lw=1.6, label=name)
        for tick in ticks:
            count = str((group.time >= tick).sum())
            ax.annotate(count, (tick, 0), (0, -44 - 11 * number), color=colour, ha="center", **below)
    ax.annotate("at risk", (0, 0), (-14, -55), ha="right", **below)
    ax.legend(ncols=3, columnspacing=1, handlelength=1.2, **LEGEND_ABOVE)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xticks=ticks, xlim=(0, 1.02 * end), ylim=(0, 1.02), xlabel="time", ylabel="without an event")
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
            rows[np.argsort(x[rows])], np.clip(len(rows) // (2 * LEAST_IN_A_BIN), 1, MOST_BINS)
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
    shown = scores.agg(["mean", "std"])[scores.size() >= LEAST_IN_A_BIN]
    ax.errorbar(shown.index, shown["mean"], shown["std"], fmt="o", color=BLUE, ms=6, lw=1.5, capsize=4)
    names = [class_name(label) for label in outcome.labels]
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len("".join(names)) > 36 else {}
    ax.set_xticks(range(len(names)), names, **VERBATIM | slant)
    ax.set(xlabel="observed level", ylabel="score", xlim=(-0.5, len(names) - 0.5))
    return ax
