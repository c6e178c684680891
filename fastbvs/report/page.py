"""A run as one HTML page that needs no other file, no network and no script."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from fastbvs.analysis.by_study import lone_studies, study_effects, usable_studies
from fastbvs.analysis.joint import correlated_clusters, gene_probabilities
from fastbvs.analysis.overview import Overview
from fastbvs.errors import InputError, warn
from fastbvs.model.checks import whole_number
from fastbvs.prediction.classical.result import separation_message
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.metrics import Zone, evaluate
from fastbvs.prediction.stepwise import OPTIMISM
from fastbvs.report import figures
from fastbvs.report.methods import describe_methods
from fastbvs.report.plots.posterior import MOST_STUDIES
from fastbvs.trace.trace import Trace

MOST_LEVELS = 30  # in a table
MOST_SETS = 8  # genes or clusters
LEAST_CLUSTER_PIP = 0.05
LEADING = 10  # features whose effects are shown by study
_COMMAND = re.compile(r"`((?:fastbvs |--)[^`]*)`")  # in a sentence; a backtick in a user's name stays


@dataclass(frozen=True, eq=False)
class Validation:
    """New samples' probabilities, from the classifier if the report has one, and their outcomes as 0 or 1.

    If `outcomes` is a Series indexed by sample, samples that the run was trained on are pointed out.
    """

    probabilities: Any
    outcomes: Any

    def __post_init__(self) -> None:
        evaluate(self.probabilities, self.outcomes)


def render_report(
    trace: Trace,
    *,
    classifier: Classifier | None = None,
    validation: Validation | None = None,
    genes: pd.Series | None = None,
    title: str = "Gene selection",
    top: int = 15,
) -> str:
    """The page as text. `genes` maps features to symbols, and `top` counts the features in the table."""
    top = whole_number("top", top, 1)
    if classifier is not None:
        _check_classifier(classifier, trace)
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
        posterior=_posterior(overview, top) if trace.n_draws else None,
        groupings=_groupings(trace),
        most_levels=MOST_LEVELS,
        classifier=classifier and _classifier(classifier),
        validation=validation and _validation(validation, trace),
        methods=describe_methods(trace),
    )


def _check_classifier(classifier: Classifier, trace: Trace) -> None:
    """Refuse a classifier that cannot have been fitted on this run's data."""
    same_shape = (classifier.fit.samples, classifier.width) == (len(trace.design.y), len(trace.features))
    same_names = same_shape and all(trace.features[j] == name for name, j in classifier.candidates.items())
    if not same_names or tuple(classifier.labels) != trace.design.labels:
        raise InputError(
            "The classifier was fitted on other data than this run's. Make one with `fastbvs fit`."
        )


def _figure(value: float, form: str) -> str:
    return format(value, form).removesuffix(".") if np.isfinite(value) else "–"


def _posterior(overview: Overview, top: int) -> dict[str, Any]:
    trace, genes = overview.trace, overview.genes
    sizes, diagnostics = trace.size_probabilities(), trace.diagnostics()
    clusters, found = correlated_clusters(trace), overview.findings
    return {
        "findings": found,
        "sets": None if found.sets is None else found.sets.to_dict("records"),
        "rivals": diagnostics.rivals.to_dict("records"),
        "studies": _studies(trace, trace.select(top=LEADING), genes),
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


def _classifier(classifier: Classifier) -> dict[str, Any]:
    fit = classifier.fit
    cautions = [OPTIMISM, *["The fit did not converge."] * (not fit.converged)]
    if fit.separation:
        cautions.append(separation_message(fit.separation))
    return {"model": classifier, "terms": list(fit.table().itertuples(name=None)), "cautions": cautions}


def _validation(validation: Validation, trace: Trace) -> dict[str, Any]:
    p, outcomes, seen = np.ravel(validation.probabilities), np.ravel(validation.outcomes), 0
    if isinstance(validation.outcomes, pd.Series):
        seen = int(validation.outcomes.index.isin(trace.design.samples).sum())
    if seen:
        warn(f"{seen} of the validation samples have the names of training samples. Validate on new ones.")
    zone = Zone()
    return {
        "rules": {
            "Positive above 0.5": evaluate(p, outcomes),
            f"No call from {zone.lower} to {zone.upper}": evaluate(p, outcomes, zone),
        },
        "seen": seen,
        "pictures": figures.validation_pictures(p, outcomes, trace.design.labels),
    }
