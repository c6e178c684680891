"""Plots of the markers: a volcano plot, a forest plot across studies, a heat map, and the pathways."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fastbvs.analysis.association.markers import FDR, associations, class_means
from fastbvs.errors import InputError
from fastbvs.model.checks import number, whole_number
from fastbvs.outcomes import Outcome
from fastbvs.outcomes.association import EffectMeasure
from fastbvs.phrases import listing
from fastbvs.report.plots.style import (
    BLUE,
    BLUE_TO_RED,
    GREY,
    ORANGE,
    VERBATIM,
    Genes,
    class_name,
    gene_names,
    ready,
    short,
)
from fastbvs.report.words.findings import pathway_name
from fastbvs.report.words.kinds import wording
from fastbvs.trace.trace import Trace

MOST_STUDIES = 10
_GRID = 120  # steps along each axis, within which the points of a volcano are drawn once


def plot_volcano(
    trace: Trace, ax: Axes | None = None, *, fdr: float = FDR, top: int = 5, genes: Genes = None
) -> Axes:
    """Every feature's fold change or hazard ratio against its p-value. Markers are coloured, and the `top` of
    each side named."""
    ax, found = ready(ax), associations(trace)
    table = found.table(number("fdr", fdr, below=1)).dropna(subset="p_value")
    if table.empty:
        raise InputError("No feature can be tested: nothing varies with the outcome inside the groups.")
    x = table.get("log_fold_change", _along(found.measure, table["effect"])).fillna(0).to_numpy()
    y = -np.log10(table["p_value"].to_numpy().clip(1e-300))
    reach, height = 1.45 * max(np.abs(x).max(), 1e-3), 1.05 * max(y.max(), 3)
    marker = table["marker"].to_numpy()
    cells = pd.DataFrame({"x": x / (2 * reach), "y": y / height}).mul(_GRID).round()
    distinct = ~cells.duplicated().to_numpy()
    for colour, chosen in ((GREY, ~marker), (BLUE, marker & (x < 0)), (ORANGE, marker & (x > 0))):
        ax.plot(x[chosen & distinct], y[chosen & distinct], "o", color=colour, ms=3.5, mew=0, alpha=0.7)
    if marker.any():
        ax.axhline(y[marker].min(), color=GREY, lw=0.8, ls="--")

    top, labels = whole_number("top", top, 0), table.index.to_series()
    if genes is not None:
        labels = pd.Series(genes, dtype=object).reindex(table.index).replace("", None).fillna(labels)
    first = marker & ~labels.duplicated().to_numpy()
    for side in (-1, 1):  # the names stand in a column at the edge, each as near its point's height as it can
        leading, place = np.flatnonzero(first & (x * side > 0))[:top], height
        for row in leading[np.argsort(-y[leading], kind="stable")]:
            place, edge = min(y[row], place - 0.05 * height), 0.72 * reach * side
            ax.plot([edge, x[row]], [place, y[row]], color=GREY, lw=0.4, zorder=1)
            align = "left" if side > 0 else "right"
            ax.text(
                1.02 * edge, place, short(labels.iloc[row]), ha=align, va="center", size="x-small", **VERBATIM
            )
    ax.set(xlim=(-reach, reach), ylim=(0, height), ylabel="−log₁₀ p")
    _effect_axis(ax, trace.design.outcome)
    if "log_fold_change" in table:
        ax.set_xlabel(wording(trace.design.outcome).fold_change)
    return ax


def plot_forest(
    trace: Trace, ax: Axes | None = None, *, features: Sequence[str] | int = 4, genes: Genes = None
) -> Axes:
    """The effects of these features, or of this many of the best markers, with 95% intervals: in each of the
    ten largest studies, and as a diamond in all together."""
    ax, found = ready(ax), associations(trace)
    table = found.table(FDR).dropna(subset="p_value")
    names, limits = _chosen(table, features), ["lower", "effect", "upper"]
    by_study = found.by_study(names)[limits].reset_index("study")
    told = [study for study in found.rows.studies if study in set(by_study["study"])]
    shown = told[:MOST_STUDIES] if len(told) > 1 else []
    on_the_left: dict[str, Any] = dict(
        transform=ax.get_yaxis_transform(), ha="right", va="center", **VERBATIM
    )
    line = 0.0
    for name, title in zip(names, gene_names(names, genes), strict=True):
        studies = by_study.loc[[name]].set_index("study").reindex(shown).dropna()
        low, middle, high = _along(found.measure, table.loc[name, limits].to_numpy(float))
        colour, lines = ORANGE if middle > 0 else BLUE, line + 1 + np.arange(len(studies))
        ax.fill([low, middle, high, middle], line + np.array([0, 0.4, 0, -0.4]), color=colour, lw=0)
        ax.text(-0.02, line, title, weight="bold", **on_the_left)
        lows, middles, highs = _along(found.measure, studies.to_numpy().T)
        ax.hlines(lines, lows, highs, "black", lw=0.8)
        ax.plot(middles, lines, "s", color="black", ms=3)
        for place, study in zip(lines, studies.index, strict=True):
            ax.text(-0.02, place, short(study), size="small", **on_the_left)
        line += 1.5 + len(studies)
    ax.axvline(0, color=GREY, lw=1)
    ax.set(yticks=[], ylim=(line - 0.7, -0.8))
    ax.spines["left"].set_visible(False)
    _effect_axis(ax, trace.design.outcome)
    return ax


def plot_heat_map(
    trace: Trace, ax: Axes | None = None, *, features: Sequence[str] | int = 20, genes: Genes = None
) -> Axes:
    """The mean of these features, or of this many of the best markers, in each class of each study.

    Values are in standard deviations from the study's mean. No cell shows fewer than three samples.
    """
    ax, table = ready(ax), associations(trace).table(FDR).dropna(subset="p_value")
    names = table["score"][_chosen(table, features)].gt(0).sort_values(ascending=False, kind="stable").index
    means = class_means(trace, names, MOST_STUDIES)
    if means.empty:
        raise InputError("No study has three samples in each of two classes, so there is no mean to show.")
    classes = means.columns.get_level_values("class")
    limit, width = float(np.clip(np.nanmax(np.abs(means.to_numpy())), 0.5, 1.5)), means.shape[1]
    mesh = ax.pcolormesh(means.to_numpy(), cmap=BLUE_TO_RED, vmin=-limit, vmax=limit)
    for label in classes.unique():
        (columns,) = np.nonzero(classes == label)
        heading = _wrapped(class_name(label), ax, len(columns) / width)
        ax.text(columns.mean() + 0.5, -0.3, heading, ha="center", va="bottom", weight="bold", **VERBATIM)
        ax.axvline(columns[0], color="white", lw=4)
    for row, name in enumerate(gene_names(names, genes)):
        ax.text(-0.01 * width, row + 0.5, name, ha="right", va="center", size="small", **VERBATIM)
    studies = means.columns.get_level_values("study")
    for column, study in enumerate(studies if studies.nunique() > 1 else ()):
        corner = column + 0.5, len(names) + 0.2
        ax.text(*corner, short(study), rotation=90, ha="center", va="top", size="x-small", **VERBATIM)
    ax.set(xticks=[], yticks=[], ylim=(len(names), 0), frame_on=False)
    bar = ax.inset_axes((1.03, 0.25, 0.035, 0.5))
    ax.figure.colorbar(mesh, cax=bar, ticks=MaxNLocator(3, symmetric=True), label="sd from the study's mean")
    return ax


def plot_class_means(means: pd.DataFrame, ax: Axes | None = None, *, genes: Genes = None) -> Axes:
    """A heat map of features × classes, such as some rows of `ClassFindings.means`."""
    ax = ready(ax)
    mesh = ax.pcolormesh(means.to_numpy(), cmap=BLUE_TO_RED, vmin=-1.5, vmax=1.5)
    ax.set_yticks(np.arange(len(means)) + 0.5, gene_names(means.index, genes), size="small", **VERBATIM)
    names = [short(name) for name in means]
    ax.set_xticks(np.arange(len(names)) + 0.5, names, rotation=40, ha="right", **VERBATIM)
    ax.set(ylim=(len(means), 0), frame_on=False)
    ax.tick_params(length=0)
    bar = ax.inset_axes((1.05, 0.3, 0.06, 0.4))
    ax.figure.colorbar(mesh, cax=bar, ticks=[-1, 0, 1], label="sd from the mean of the classes")
    return ax


def plot_pathways(pathways: pd.DataFrame, outcome: Outcome, ax: Axes | None = None, *, top: int = 15) -> Axes:
    """The effects of the first rows of `analysis.pathways`, with 95% intervals. Significant ones are
    coloured."""
    ax, table = ready(ax), pathways.dropna(subset="effect")[: whole_number("top", top, 1)]
    table = table.iloc[np.argsort(_along(outcome.effect, table["effect"].to_numpy()))]
    low, middle, high = _along(outcome.effect, table[["lower", "effect", "upper"]].to_numpy().T)
    lines = np.arange(len(table))
    colours = np.where(table["significant"], np.where(middle > 0, ORANGE, BLUE), GREY)
    ax.hlines(lines, low, high, colours.tolist(), lw=1.2)
    ax.scatter(middle, lines, 22, colours.tolist(), zorder=3)
    ax.axvline(0, color=GREY, lw=1)
    ax.set_yticks(lines, [short(pathway_name(name), 44) for name in table.index], size="small", **VERBATIM)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    _effect_axis(ax, outcome)
    return ax


def _wrapped(heading: str, ax: Axes, share: float) -> str:
    """In lines of bold type that fit this share of the axes' width."""
    points = share * ax.bbox.width * 72 / ax.figure.dpi
    return textwrap.fill(heading, max(8, int(points / (0.7 * rcParams["font.size"]))))


def _chosen(table: pd.DataFrame, features: Sequence[str] | int) -> pd.Index:
    if isinstance(features, int | np.integer):
        features = table.index[: whole_number("features", features, 1)]
    names = pd.Index(features, dtype=object).unique()
    absent = names.difference(table.index)
    if len(absent) or names.empty:
        raise InputError(f"There is no test of {listing(absent) or 'any feature'}: unknown or constant.")
    return names


def _along(measure: type[EffectMeasure], effect: Any) -> Any:
    """An effect's place on its axis. Ratios rise to the right, on a logarithmic scale."""
    return -effect if measure.ratio else effect


def _effect_axis(ax: Axes, outcome: Outcome) -> None:
    ax.set_xlabel(wording(outcome).effect_name)
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5]))
    if outcome.effect.ratio:
        low, high = ax.get_xlim()
        step = np.log(next((ratio for ratio in (1.25, 1.5, 2, 4) if high - low < 6 * np.log(ratio)), 10))
        ax.set_xticks(step * np.arange(np.ceil(low / step), np.floor(high / step) + 1))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda place, _: f"{np.exp(place):.3g}"))
