"""A run as one HTML page that needs no other file, no network and no script."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from fastbvs.analysis.by_study import lone_studies, study_effects, usable_studies
from fastbvs.analysis.joint import correlated_clusters, gene_probabilities
from fastbvs.analysis.overview import Overview
from fastbvs.data import check_output, create_output
from fastbvs.model.checks import whole_number
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import Signature
from fastbvs.report import figures, predictors
from fastbvs.report.methods import describe_methods
from fastbvs.report.plots.posterior import MOST_STUDIES
from fastbvs.report.predictors import CrossValidation, Validation
from fastbvs.trace.trace import Trace

__all__ = ["Validation", "render_report", "write_report"]

MOST_LEVELS = 30  # in a table
MOST_SETS = 8  # genes or clusters
LEAST_CLUSTER_PIP = 0.05
LEADING = 10  # features whose effects are shown by study
_COMMAND = re.compile(r"`((?:fastbvs |--)[^`]*)`")  # in a sentence; a backtick in a user's name stays


def render_report(
    trace: Trace,
    *,
    classifier: Classifier | None = None,
    validation: Validation | None = None,
    genes: pd.Series | None = None,
    title: str = "Gene selection",
    top: int = 15,
    signature: Signature | None = None,
    cross_validation: CrossValidation | None = None,
    notes: Sequence[str] = (),
) -> str:
    """The page as text. `genes` maps features to symbols, and `top` counts the features in the table.

    `validation` is on new samples, and `cross_validation` is what `validate` returns. `notes` are sentences
    that follow the methods, such as why the values were prepared as they were.
    """
    top = whole_number("top", top, 1)
    sections = {
        "classifier": classifier and predictors.classifier_section(classifier, trace),
        "signature": signature and predictors.signature_section(signature, trace),
        "held_out": cross_validation and predictors.held_out_section(cross_validation),
        "validation": validation and predictors.new_samples_section(validation, trace),
    }
    environment = Environment(
        loader=PackageLoader("fastbvs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": _figure, "commands": _COMMAND.split}
    overview = Overview(trace, genes)
    status = trace.diagnostics().status if trace.n_draws else "no draws"
    return environment.get_template("page.html").render(
        title=title,
        trace=trace,
        symbols={} if genes is None else genes.dropna().to_dict(),
        verdict=overview.verdict(),
        status=status.replace(" ", "-") if trace.finished else "unfinished",
        posterior=_posterior(overview, top, signature) if trace.n_draws else None,
        groupings=_groupings(trace),
        most_levels=MOST_LEVELS,
        methods=describe_methods(trace, signature, cross_validation),
        notes=notes,
        **sections,
    )


def write_report(path: str | Path, trace: Trace, *, force: bool = False, **contents: Any) -> None:
    """Write the page of `render_report`, which takes the `contents`. Only `force` overwrites a file."""
    check_output(path, force)
    page = render_report(trace, **contents)
    with create_output(path, force) as stream:
        stream.write(page)


def _figure(value: float, form: str) -> str:
    return format(value, form).removesuffix(".") if np.isfinite(value) else "–"


def _posterior(overview: Overview, top: int, signature: Signature | None) -> dict[str, Any]:
    trace, genes = overview.trace, overview.genes
    sizes, diagnostics = trace.size_probabilities(), trace.diagnostics()
    clusters, found = correlated_clusters(trace), overview.findings
    leading = trace.select(top=LEADING) if found.ranks_only or found.has_signal else []
    leading = [*found.selected[:LEADING], *(signature.features[:LEADING] if signature else ()), *leading]
    return {
        "findings": found,
        "sets": None if found.sets is None else found.sets.to_dict("records"),
        "rivals": diagnostics.rivals.to_dict("records"),
        "studies": _studies(trace, list(dict.fromkeys(leading))[: 2 * LEADING], genes),
        "covariates": trace.covariate_effects().to_dict("index"),
        "features": overview.features().loc[trace.select(top=top)].to_dict("index"),
        "genes": {} if genes is None else gene_probabilities(trace, genes)[:MOST_SETS].to_dict("index"),
        "clusters": clusters[clusters["pip"] >= LEAST_CLUSTER_PIP][:MOST_SETS].to_dict("records"),
        "size": (sizes @ sizes.index, *sizes.cumsum().searchsorted([0.025, 0.975])),
        "diagnostics": diagnostics,
        "parameters": diagnostics.parameters.to_dict("index"),
        "selection_pictures": figures.selection_pictures(found),
        "chain_pictures": figures.chain_pictures(trace),
    }


def _studies(trace: Trace, features: list[str], genes: pd.Series | None) -> dict[str, Any] | None:
    labels, studies = trace.design.groups(), len(usable_studies(trace))
    if labels is None or studies < 2 or not features:
        return None
    shown = min(studies, MOST_STUDIES)
    return {
        "lone": lone_studies(study_effects(trace, features)),
        "shown": shown,
        "levels": labels.iloc[:, 0].nunique(),
        "pictures": [figures.study_picture(trace, features, shown, genes)],
    }


def _groupings(trace: Trace) -> dict[str, list[tuple[str, int, int]]]:
    """Each level of each grouping, the largest first, with its numbers of samples and of positive ones."""
    labels, y = trace.design.groups(), pd.Series(trace.design.y, dtype=int)
    tables = {
        str(name): y.groupby(column.to_numpy())
        .agg(["size", "sum"])
        .sort_values("size", ascending=False, kind="stable")
        for name, column in (() if labels is None else labels.items())
    }
    return {name: list(table.itertuples(name=None)) for name, table in tables.items()}
