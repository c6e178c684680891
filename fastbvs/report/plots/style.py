"""What all plots share: their colours, their axes and how they spell names."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from fastbvs.errors import InputError
from fastbvs.trace.trace import Trace

Genes: TypeAlias = Mapping[str, str] | pd.Series | None

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8a8f98"  # told apart by the colour-blind too
CHAINS = (BLUE, ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
BLUE_TO_RED = colormaps["RdBu_r"].resampled(25)  # with few steps, a colour bar is small and needs no bitmap
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}  # a user's $ is not mathematics
LEGEND_ABOVE: dict[str, Any] = {"frameon": False, "loc": "lower left", "bbox_to_anchor": (0, 1)}
_LONGEST_NAME = 28


def ready(ax: Axes | None, trace: Trace | None = None) -> Axes:
    """These axes or new ones, without their top and right edges."""
    if trace is not None and trace.n_draws == 0:
        raise InputError("The run has no draws to plot yet; finish it with `fastbvs resume`.")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(name: Any, longest: int = _LONGEST_NAME) -> str:
    """One printable line, cut in the middle, since long names tend to differ at an end."""
    text, half = "".join(letter if letter.isprintable() else " " for letter in str(name)), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def class_name(label: Any) -> str:
    """A class that joins several labels with " | " goes by its first, if they are too long together."""
    first, *others = str(label).split(" | ")
    too_long = others and len(str(label)) > _LONGEST_NAME
    return f"{short(first)} and {len(others)} more" if too_long else short(label)


def gene_names(features: Iterable[str], genes: Genes) -> list[str]:
    symbols = ((name, None if genes is None else genes.get(name)) for name in features)
    return [
        short(name if pd.isna(gene) or gene in ("", name) else f"{gene} ({name})") for name, gene in symbols
    ]
