"""Plots of a trace: its features, its groups and its chains."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from fastbvs.analysis.association.markers import lone_studies, study_effects
from fastbvs.analysis.joint import co_selection
from fastbvs.errors import InputError
from fastbvs.model.checks import whole_number
from fastbvs.phrases import listing
from fastbvs.report.plots.style import (
    BLUE,
    BLUE_TO_RED,
    CHAINS,
    GREY,
    ORANGE,
    VERBATIM,
    Genes,
    gene_names,
    ready,
    short,
)
from fastbvs.report.words.kinds import wording
from fastbvs.trace.trace import Trace

_MOST_NAMED_COUNTS = 10
_MOST_NAMED_LEVELS = 30
MOST_STUDIES = 10
_MOST_DRAWS = 300  # of a chain, in a picture
_TRACED = {
    "total_log_likelihood": "log likelihood",
    "model_size": "model size",
    "c": "c",
    "variance": "variance",
    "background_variance": "variance of the background",
}


def plot_selection_counts(trace: Trace, ax: Axes | None = None, *, genes: Genes = None) -> Axes:
    """The paper's boxplot, of the features that were ever selected. The widest gap is marked, and the
    leading features above it are named."""
    ax, counts = ready(ax, trace), np.sort(trace.selection_counts().to_numpy())[::-1]
    selected = trace.select(gap=True)
    seen, above = counts[counts > 0], len(selected)
    if len(seen):
        _box(ax, seen)
    rest = np.unique(seen[above:])
    ax.plot(np.zeros(len(rest)), rest, "o", color=GREY, mfc="none", ms=4)
    ax.plot(np.zeros(above), seen[:above], "o", color=BLUE, ms=5, label=f"{above} above the gap")
    if 0 < above < len(counts):
        ax.axhspan(counts[above], counts[above - 1], color=ORANGE, alpha=0.15, lw=0, label="widest gap")
    for line, name in enumerate(gene_names(selected[:_MOST_NAMED_COUNTS], genes)):
        height = counts[0] * (1 - 0.07 * line)
        ax.plot([0, 0.15], [counts[line], height], color=GREY, lw=0.4, zorder=1)
        ax.text(0.16, height, name, va="center", size="small", **VERBATIM)
    ax.set(xticks=[], xlim=(-0.3, 0.8), ylabel="draws that select the feature")
    ax.set_xlabel(f"features ever selected: {len(seen)} of {len(counts)}")
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_inclusion(
    trace: Trace,
    ax: Axes | None = None,
    *,
    top: int = 20,
    genes: Genes = None,
    selected: Sequence[str] | None = None,
) -> Axes:
    """The best features' inclusion probabilities, ± two Monte Carlo errors.

    Those `selected` are blue: by default, those above the widest gap.
    """
    ax, table = ready(ax, trace), trace.summary().loc[trace.select(top=top)]
    marked = table.index.isin(trace.select() if selected is None else selected)
    rows, colours = np.arange(len(table)), np.where(marked, BLUE, GREY)
    ax.barh(rows, table["pip"], 0.7, color=colours.tolist())
    if len(table):
        reach = np.minimum(2 * table["mcse"].fillna(0).to_numpy(), [table["pip"], 1 - table["pip"]])
        ax.errorbar(table["pip"], rows, xerr=reach, fmt="none", color="black", lw=1, capsize=2)
    ax.set_yticks(rows, gene_names(table.index, genes), **VERBATIM)
    ax.set(xlim=(0, 1.02), ylim=(len(table) - 0.4, -0.6), xlabel="inclusion probability")
    return ax


def plot_chain_agreement(trace: Trace, ax: Axes | None = None) -> Axes:
    """Each chain's PIPs against the first's; for one chain, its second half against its first."""
    ax, first = ready(ax, trace), trace.subset(chains=[0]).inclusion_probabilities()
    if trace.n_chains > 1:
        chains = range(1, trace.n_chains)
        others = {f"chain {k}": trace.subset(chains=[k]).inclusion_probabilities() for k in chains}
        ax.set(xlabel="PIP in chain 0", ylabel="PIP in another chain")
    elif trace.n_draws > 1:
        half = trace.n_draws // 2
        late = trace.subset(burn_in=half)
        first = (trace.selection_counts() - late.selection_counts()) / half
        others = {"second half": late.inclusion_probabilities()}
        ax.set(xlabel="PIP in the first half", ylabel="PIP in the second half")
    else:
        raise InputError("One draw of one chain has nothing to agree with; run longer.")
    ax.plot([0, 1], [0, 1], color=GREY, lw=1)
    for k, (label, pip) in enumerate(others.items(), 1):
        points = np.unique(np.round(first.to_numpy() + 1j * pip.to_numpy(), 3))  # thousands coincide near 0
        ax.plot(
            points.real, points.imag, "o", ms=4, alpha=0.7, mew=0, color=CHAINS[k % len(CHAINS)], label=label
        )
    if 1 < len(others) < len(CHAINS):
        ax.legend(frameon=False, loc="upper left")
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    return ax


def plot_trace(
    trace: Trace,
    ax: Axes | None = None,
    *,
    variable: str = "total_log_likelihood",
    grouping: str | None = None,
) -> Axes:
    """One line a chain, of "total_log_likelihood", "model_size", "c", "background_variance", or the
    "variance" of a `grouping`."""
    known = [name for name in _TRACED if name in trace.variables]
    if variable not in known:
        raise InputError(f"variable is {variable!r}; for this trace give one of {listing(known)}.")
    ax, thin, label = ready(ax, trace), -(-trace.n_draws // _MOST_DRAWS), _TRACED[variable]
    values = trace.subset(thin=thin).draws(variable)
    if variable == "variance":
        index = _grouping(trace, grouping)
        values, label = values[..., index], f"variance of {short(trace.design.groupings[index].name)}"
    for k, chain in enumerate(values):
        ax.plot(thin * np.arange(len(chain)), chain, lw=0.5, alpha=0.7, color=CHAINS[k % len(CHAINS)])
    if variable == "model_size":
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    elif variable in ("c", "variance"):
        ax.set_yscale("log")
        narrow = values.max() < 10 * values.min()  # and so perhaps without a power of ten
        ax.yaxis.set_major_locator(MaxNLocator(3) if narrow else LogLocator(numticks=4))
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter("{x:g}")  # powers would be typeset, which is slow
    ax.set_xlabel("draw")
    ax.set_ylabel(label, **VERBATIM)
    ax.margins(x=0)
    return ax


def plot_group_effects(
    trace: Trace, ax: Axes | None = None, *, grouping: str | None = None, levels: Sequence[str] | None = None
) -> Axes:
    """Each level's random effect: the median, and 50% and 95% intervals.

    By default it shows all the `levels` of the first grouping.
    """
    index, design = _grouping(trace, grouping), trace.design
    every = design.groupings[index].levels
    ax, levels = ready(ax, trace), every if levels is None else levels
    columns = design.bounds[index] + np.array([every.index(level) for level in levels])
    blocks = trace.subset(thin=-(-trace.n_draws // _MOST_DRAWS)).blocks("random_effects")
    draws = np.concatenate([block[:, columns] for block in blocks])
    quantiles = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    order, rows = np.argsort(-quantiles[2], kind="stable"), np.arange(len(levels))
    lowest, low, median, high, highest = quantiles[:, order]
    name, weight = short(design.groupings[index].name), min(1.0, _MOST_NAMED_LEVELS / len(rows))
    ax.plot(median, rows, "o", color="black", ms=max(1.0, 4 * weight), zorder=3)
    ax.hlines(rows, lowest, highest, BLUE, lw=max(0.3, weight))
    ax.hlines(rows, low, high, BLUE, lw=max(0.8, 4 * weight))
    ax.axvline(0, color=GREY, lw=1)
    if len(rows) <= _MOST_NAMED_LEVELS:
        ax.set_yticks(rows, [short(levels[k]) for k in order], **VERBATIM)
    else:
        ax.set(yticks=[], ylabel=f"{len(rows)} levels, in order of effect")
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(f"effect of {name} on {wording(design.outcome).scale}", **VERBATIM)
    return ax


def plot_co_selection(trace: Trace, ax: Axes | None = None, *, top: int = 12, genes: Genes = None) -> Axes:
    """How much more often two of the best features are in together than if they were independent.

    Features that stand in for each other are below zero.
    """
    ax, both = ready(ax, trace), co_selection(trace, whole_number("top", top, 2))
    if len(both) < 2:
        raise InputError("Fewer than two features were ever selected, so there is no pair to show.")
    excess = both.to_numpy() - np.outer(np.diag(both), np.diag(both))
    np.fill_diagonal(excess, np.nan)
    limit = max(0.05, np.nanmax(np.abs(excess)))  # so that Monte Carlo noise stays pale
    places, names = np.arange(len(both)), gene_names(both.index, genes)
    mesh = ax.pcolormesh(
        places, places, excess, cmap=BLUE_TO_RED.reversed(), vmin=-limit, vmax=limit, edgecolors="white"
    )
    ax.set_xticks(places, [str(k + 1) for k in places], fontsize="small")
    ax.set_yticks(places, [f"{k}. {name}" for k, name in enumerate(names, 1)], **VERBATIM)
    ax.set(ylim=(len(both) - 0.5, -0.5), aspect="equal")
    bar = ax.inset_axes((0, -0.17, 1, 0.04))
    ax.figure.colorbar(
        mesh, cax=bar, orientation="horizontal", ticks=MaxNLocator(4), label="P(both) − PIP × PIP"
    )
    return ax


def plot_study_effects(
    trace: Trace, ax: Axes | None = None, *, features: Sequence[str] | int = 10, genes: Genes = None
) -> Axes:
    """The `study_effects` of these features, or of this many of the best, in the largest studies.

    A figure is bold where its 95% interval leaves out zero, and framed where the feature works only there.
    """
    ax, table = ready(ax, trace), study_effects(trace, features)
    if table.empty:
        raise InputError("No study can test these features, or no feature was ever selected.")
    order = {"index": table.index.unique("feature"), "columns": table.index.unique("study")[:MOST_STUDIES]}
    effect, error = (table[name].unstack().reindex(**order).to_numpy() for name in ("effect", "error"))
    limit = float(np.clip(np.abs(np.nan_to_num(effect)).max(), 1, 3))
    rows, columns = np.arange(effect.shape[0]), np.arange(effect.shape[1])
    cells = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    ax.pcolormesh(*cells, effect, cmap=BLUE_TO_RED.reversed(), vmin=-limit, vmax=limit, edgecolors="white")
    for (row, column), value in np.ndenumerate(effect):
        ax.text(
            column,
            row,
            "–" if np.isnan(value) else f"{value:z.1f}".replace("-", "−"),
            color="white" if abs(value) > 0.6 * limit else "black",
            weight="bold" if abs(value) > 1.96 * error[row, column] else "normal",
            size="medium" if len(columns) <= 6 else "x-small",
            ha="center",
            va="center",
        )
    for feature, study in lone_studies(table).items():
        if study in order["columns"]:
            corner = order["columns"].get_loc(study) - 0.5, order["index"].get_loc(feature) - 0.5
            ax.add_patch(Rectangle(corner, 1, 1, fill=False, lw=2, clip_on=False))
    studies = [short(name) for name in order["columns"]]
    ax.set_xticks(columns, studies, rotation=35, ha="right", rotation_mode="anchor", **VERBATIM)
    ax.set_yticks(rows, gene_names(order["index"], genes), **VERBATIM)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    return ax


def _box(ax: Axes, values: np.ndarray) -> None:
    """Tukey's box and whiskers. Matplotlib's own boxplot would choose a backend for the whole program."""
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    near = values[np.abs(values - (low + high) / 2) <= 2 * (high - low)]
    ax.hlines([low, median, high], -0.15, 0.15, "black", lw=[1, 2, 1])
    ax.vlines([-0.15, 0.15, 0, 0], [low, low, near.min(), high], [high, high, low, near.max()], "black", lw=1)


def _grouping(trace: Trace, name: str | None) -> int:
    names = [grouping.name for grouping in trace.design.groupings]
    if not names:
        raise InputError("The run has no groups, and so no random effects; run it with a grouping.")
    if name is not None and name not in names:
        raise InputError(f"grouping is {name!r}; give one of {listing(names)}.")
    return 0 if name is None else names.index(name)
