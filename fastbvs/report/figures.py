"""The plots of a report, as pictures that live inside the page."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, compress, zip_longest
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.figure import Figure

from fastbvs.analysis.association.markers import class_means
from fastbvs.analysis.export import pair_table
from fastbvs.analysis.findings import Findings
from fastbvs.analysis.joint import co_selection
from fastbvs.report import plots
from fastbvs.report.plots.markers import MOST_STUDIES
from fastbvs.report.plots.style import VERBATIM
from fastbvs.trace.population import named_levels
from fastbvs.trace.trace import Trace

WIDTH = 3.2  # inches of axes: with their labels, one column of the page or all of a phone
POINTS = 72  # in an inch
MARGIN = 4.0  # inches around the axes; an SVG drops lines and points beyond its figure, such as a legend's
MOST_GROUPINGS = 4
LEAST_PAIRED_PIP, LEAST_INTERPLAY = 0.1, 0.05  # for a picture of co-selection to show anything
FOREST_LINES, MOST_IN_FOREST = 36, 12
MOST_PATHWAYS = 15
MOST_IN_HEAT_MAP = 12  # markers of each direction

# Text stays text, so that the browser finds a font for every script. The salt makes equal runs equal pages.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "fastbvs",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],  # of like widths; a long list is slow to search
    "axes.titley": 1.0,  # or the axes are measured once more, to place a title that they lack
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_WINDOW = re.compile(r'width="[^"]*" height="[^"]*" viewBox="[^"]*"')


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    svg: bytes

    @property
    def address(self) -> str:
        """A data: URL. In an <img>, an SVG can neither run a script nor disturb the page."""
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def picture(
    title: str, caption: str, plot: Callable[..., Any], height: float = 2.8, width: float = WIDTH
) -> Picture:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        wide, high = width + 2 * MARGIN, height + 2 * MARGIN
        figure = Figure((wide, high), dpi=POINTS, frameon=False)
        plot(ax=figure.add_axes((MARGIN / wide, MARGIN / high, width / wide, height / high)))
        return Picture(title, caption, _whole_svg(figure).encode())


def _whole_svg(figure: Figure) -> str:
    """The picture grows around its axes, so that long names cannot squeeze them away.

    `savefig(bbox_inches="tight")` would lay out every text twice. Here the figure is drawn once, and
    the SVG's window is then fitted to what was drawn.
    """
    stream, (width, height) = io.StringIO(), figure.bbox.size
    renderer = RendererSVG(width, height, stream, metadata=_NO_METADATA)
    figure.draw(renderer)
    left, bottom, wide, high = POINTS * np.array(figure.get_tightbbox(renderer).padded(0.1).bounds)
    renderer.finalize()
    corner = f"{left:.1f} {height - bottom - high:.1f}"
    window = f'width="{wide:.1f}pt" height="{high:.1f}pt" viewBox="{corner} {wide:.1f} {high:.1f}"'
    return _WINDOW.sub(window, stream.getvalue(), count=1)


class RunPictures(NamedTuple):
    """All that need neither a signature nor a validation, and so can be drawn while those are made."""

    selection: list[Picture]
    markers: list[Picture]
    pathways: list[Picture]
    groups: list[Picture]
    chains: list[Picture]


def run_pictures(found: Findings) -> RunPictures:
    trace = found.trace
    if not trace.n_draws:
        return RunPictures([], [], [], [], [])
    return RunPictures(
        selection_pictures(found),
        marker_pictures(found),
        pathway_pictures(found),
        group_pictures(trace),
        chain_pictures(trace),
    )


def selection_pictures(found: Findings) -> list[Picture]:
    trace, genes, pictures = found.trace, found.genes, []
    likely = trace.inclusion_probabilities() >= LEAST_PAIRED_PIP
    needed = found.needed_features
    if found.ranks_only or likely.any():
        blue = "stand above the widest gap" if found.ranks_only else "are selected, alone or in a group"
        caption = "The lines reach two Monte Carlo errors each way."
        if needed:
            caption += f" Blue features {blue}."
        top = 20 if found.ranks_only else 12
        plot = partial(plots.plot_inclusion, trace, top=top, genes=genes, selected=needed)
        pictures.append(picture("Inclusion probabilities", caption, plot, 0.9 + 0.14 * top))
    if found.ranks_only:
        caption = "A point is a feature, or several with the same count."
        plot = partial(plots.plot_selection_counts, trace, genes=genes)
        pictures.append(picture("Selection counts", caption, plot, 3.7))
    top = int(np.clip(likely.sum(), 4, 12))
    if likely.sum() > 1 and _interplay(trace, top) >= LEAST_INTERPLAY:
        caption = "Red pairs stand in for each other. Blue pairs tend to enter together."
        plot, side = partial(plots.plot_co_selection, trace, top=top, genes=genes), min(WIDTH, 1 + 0.25 * top)
        pictures.append(picture("Co-selection", caption, plot, side, side))
    return pictures


def _interplay(trace: Trace, top: int) -> float:
    """How far any two of the best features are from entering independently."""
    pairs = pair_table(co_selection(trace, top))
    return float((pairs["both"] - pairs["if_independent"]).abs().max())


def group_pictures(trace: Trace) -> list[Picture]:
    pictures, design, named = [], trace.design, named_levels(trace.design)
    for grouping, start in zip(design.groupings[:MOST_GROUPINGS], design.bounds, strict=False):
        levels = list(compress(grouping.levels, named[start:]))
        if not levels:
            continue
        plot = partial(plots.plot_group_effects, trace, grouping=grouping.name, levels=levels)
        height = min(0.8 + 0.17 * len(levels), 5.0)
        pictures.append(
            picture(f"Effects of {grouping.name}", "Medians, with 50% and 95% intervals.", plot, height)
        )
    return pictures


def marker_pictures(found: Findings) -> list[Picture]:
    trace, genes, marking = found.trace, found.genes, found.marking
    if not marking.studies:
        return []
    passed = marking.passed
    colours = "None is a marker." if passed.empty else "The coloured ones are markers."
    plot = partial(plots.plot_volcano, trace, genes=genes)
    pictures = [picture("Volcano plot", f"A point is a feature. {colours}", plot, 3.6, 4.0)]
    sides = [marking.best(sign)[:MOST_IN_HEAT_MAP] for sign in (1, -1)]
    cells = class_means(trace, passed.index[:1], MOST_STUDIES).columns if len(passed) else []
    if len(cells):
        caption = (
            "The mean of the leading markers in each class of each study. A marker that holds everywhere has "
            "one colour across each block."
        )
        plot = partial(plots.plot_heat_map, trace, features=[*sides[0], *sides[1]], genes=genes)
        height = max(1.2, 0.15 * sum(map(len, sides)))
        pictures.append(picture("Heat map", caption, plot, height, min(WIDTH, 1.2 + 0.2 * len(cells))))
    return pictures + _forest(found)


def pathway_pictures(found: Findings) -> list[Picture]:
    if found.gene_sets is None or found.marking.leading_pathways.empty:
        return []
    table = found.marking.leading_pathways[:MOST_PATHWAYS]
    plot = partial(plots.plot_pathways, table, found.trace.design.outcome, top=MOST_PATHWAYS)
    caption = "The effects of the leading sets' scores, with 95% intervals."
    return [picture("Pathways", caption, plot, 0.4 + 0.19 * len(table), 2.4)]


def _forest(found: Findings) -> list[Picture]:
    """Of the needed genes, and then of the best markers of each direction in turn."""
    marking, several = found.marking, found.marking.studies > 1
    tested = marking.table.index[marking.table["p_value"].notna()]
    needed = [] if found.ranks_only else [features[0] for features in found.needed if features[0] in tested]
    lines = 1.5 + min(marking.studies, MOST_STUDIES) if several else 1.5
    count = int(np.clip(FOREST_LINES // lines, 2, MOST_IN_FOREST))
    in_turn = chain.from_iterable(zip_longest(marking.best(1)[:count], marking.best(-1)[:count]))
    names = list(dict.fromkeys([*needed, *filter(None, in_turn)]))[:count]
    if not names:
        return []
    caption = "Effects with their 95% intervals"
    caption += " in each study, and as a diamond in all together." if several else "."
    if needed:
        caption = f"The selected genes come first. {caption}"
    plot = partial(plots.plot_forest, found.trace, features=names, genes=found.genes)
    return [picture("Forest plot", caption, plot, 0.3 + 0.14 * lines * len(names), 2.8)]


def chain_pictures(trace: Trace) -> list[Picture]:
    if trace.n_draws < 2:
        return []
    title = "Chain against chain" if trace.n_chains > 1 else "Half against half"
    caption = "A point is a feature. In a converged run all lie near the diagonal."
    variables = ["total_log_likelihood"]
    if trace.settings.model.variable_size:
        variables.append("model_size")
    variables += [name for name in ("c", "background_variance") if name in trace.variables]
    panels = [partial(plots.plot_trace, trace, variable=name) for name in variables] + [
        partial(plots.plot_trace, trace, variable="variance", grouping=item.name)
        for item in trace.design.groupings[:MOST_GROUPINGS]
    ]
    return [
        picture(title, caption, partial(plots.plot_chain_agreement, trace)),
        picture(
            "Draws",
            "One line for each chain. They should overlap, without a trend.",
            partial(_stacked, panels),
            0.95 * len(panels),
        ),
    ]


def _stacked(panels: Sequence[Callable[[Axes], Axes]], ax: Axes) -> None:
    """Plots above the one axis of `ax`. Ticks are most of a picture's cost, so there are few."""
    left, bottom, width, height = ax.get_position().bounds
    step = height / len(panels)
    ax.set_position((left, bottom, width, 0.75 * step))
    for place, plot in enumerate(reversed(panels)):
        panel = plot(ax.figure.add_axes((left, bottom + place * step, width, 0.75 * step)) if place else ax)
        panel.text(0.01, 1.03, panel.get_ylabel(), transform=panel.transAxes, weight="bold", **VERBATIM)
        panel.set_ylabel("")
        panel.xaxis.set_visible(not place)
