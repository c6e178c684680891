"""A run as one HTML page that needs no other file, no network and no script."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fastbvs.analysis.findings import MEANINGS, QUESTIONS, Findings
from fastbvs.analysis.findings import findings as find
from fastbvs.analysis.naming import latent_scale, named_group
from fastbvs.analysis.overview import verdict
from fastbvs.data import check_output, create_output
from fastbvs.model.checks import whole_number
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation import Validation
from fastbvs.report import predictors
from fastbvs.report.figures import RunPictures, run_pictures
from fastbvs.report.methods import method_paragraphs
from fastbvs.report.sections import MOST_LEVELS, MarkerSection, NeededSection, covariate_rows, grouping_tables
from fastbvs.trace.trace import Trace

__all__ = ["render_report", "write_report"]

TITLE, TOP = "Gene selection", 15
_COMMAND = re.compile(r"`((?:fastbvs |--)[^`]*)`")  # in a sentence; a backtick in a user's name stays


def render_report(
    trace: Trace,
    *,
    classifier: Classifier | None = None,
    genes: pd.Series | None = None,
    title: str = TITLE,
    top: int = TOP,
    signature: Signature | None = None,
    cross_validation: Validation | None = None,
    notes: Sequence[str] = (),
    findings: Findings | None = None,
    pictures: RunPictures | None = None,
) -> str:
    """The page as text. `genes` maps features to symbols, and `top` counts the rows of the tables.

    `cross_validation` is what `validate` or `validate_signature` returns. `notes` are sentences
    that follow the methods, such as why the values were prepared as they were. `findings` are those of the
    same trace and genes, and `pictures` their `run_pictures`, if they have been made already.
    """
    top = whole_number("top", top, 1)
    sections = {
        "classifier": classifier and predictors.classifier_section(classifier, trace),
        "signature": signature and predictors.signature_section(signature, trace),
        "held_out": cross_validation and predictors.held_out_section(cross_validation),
    }
    found = findings or find(trace, genes)
    genes = found.genes if genes is None else genes
    status = trace.diagnostics().status if trace.n_draws else "no draws"
    return _template().render(
        title=title,
        trace=trace,
        symbols={} if genes is None else genes.dropna().to_dict(),
        verdict=verdict(trace),
        status=status.replace(" ", "-") if trace.finished else "unfinished",
        found=found,
        questions=QUESTIONS,
        meanings=list(MEANINGS.values()),
        group_name=named_group,
        scale=latent_scale(trace.design.outcome),
        on_prediction=_on_prediction(found, signature, classifier),
        needed=NeededSection(found, top),
        markers=MarkerSection(found, top, list(signature.features) if signature else []),
        pictures=pictures or run_pictures(found),
        covariates=covariate_rows(trace),
        groupings=grouping_tables(trace.design),
        most_levels=MOST_LEVELS,
        methods=method_paragraphs(trace, signature, cross_validation),
        notes=notes,
        **sections,
    )


def write_report(path: str | Path, trace: Trace, *, force: bool = False, **contents: Any) -> None:
    """Write the page of `render_report`, which takes the `contents`. Only `force` overwrites a file."""
    check_output(path, force)
    page = render_report(trace, **contents)
    with create_output(path, force) as stream:
        stream.write(page)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("fastbvs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than the one rendering that it would shorten
    )
    environment.filters |= {"figure": _figure, "commands": _COMMAND.split}
    return environment.get_template("page.html")


def _figure(value: float, form: str) -> str:
    return format(value, form).removesuffix(".") if np.isfinite(value) else "–"


def _on_prediction(found: Findings, signature: Signature | None, classifier: Classifier | None) -> list[str]:
    if classifier and not signature:
        return [f"The stepwise classifier uses: {found.names(classifier.features) or 'no features'}"]
    return found.on_signature(signature.formula().features if signature else None)
