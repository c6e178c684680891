"""A run as one HTML page that needs no other file, no network and no script."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from fastbvs.analysis.findings import Findings
from fastbvs.analysis.findings import findings as find
from fastbvs.data import check_output, create_output
from fastbvs.model.checks import whole_number
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation import Validation
from fastbvs.report import predictors
from fastbvs.report.figures import Picture, RunPictures, run_pictures
from fastbvs.report.sections import MOST_LEVELS, MarkerSection, NeededSection, covariate_rows, grouping_tables
from fastbvs.report.words import findings as words
from fastbvs.report.words import validation, verdict
from fastbvs.report.words.flags import split_commands
from fastbvs.report.words.kinds import wording
from fastbvs.report.words.methods import method_paragraphs
from fastbvs.trace.trace import Trace

__all__ = ["render_report", "write_report"]

TOP = 15


class Page(NamedTuple):
    html: str
    figures: dict[str, bytes]  # as SVG, by a name for the file


def make_page(
    trace: Trace,
    *,
    classifier: Classifier | None = None,
    genes: pd.Series | None = None,
    title: str | None = None,
    top: int = TOP,
    signature: Signature | None = None,
    cross_validation: Validation | None = None,
    notes: Sequence[str] = (),
    findings: Findings | None = None,
    pictures: RunPictures | None = None,
) -> Page:
    """`genes` maps features to symbols, and `top` counts the rows of the tables.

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
    pictures, kind = pictures or run_pictures(found), wording(trace.design.outcome)
    gene_sets = len(found.marking.pathways) if found.gene_sets is not None and trace.n_draws else 0
    html = template("page.html").render(
        title=title or kind.title(trace.design.outcome_name),
        trace=trace,
        symbols={} if genes is None else genes.dropna().to_dict(),
        verdict=verdict.of_run(trace),
        status=status.replace(" ", "-") if trace.finished else "unfinished",
        found=found,
        words=words,
        kind=kind,
        answers=_answers(found, signature, classifier, cross_validation) if trace.n_draws else {},
        needed=NeededSection(found, top),
        markers=MarkerSection(found, top, list(signature.features) if signature else []),
        pictures=pictures,
        covariates=covariate_rows(trace),
        groupings=grouping_tables(trace.design, trace.design.outcome),
        most_levels=MOST_LEVELS,
        methods=method_paragraphs(trace, signature, cross_validation, gene_sets),
        notes=notes,
        **sections,
    )
    of_prediction = (section.get("pictures", []) for section in sections.values() if section)
    return Page(html, as_files([each for part in (*pictures, *of_prediction) for each in part]))


def as_files(pictures: list[Picture]) -> dict[str, bytes]:
    """A title may hold a study's name, so only its plain letters and digits name the file."""
    files: dict[str, bytes] = {}
    for each in pictures:
        stem = re.sub(r"[^a-z0-9]+", "-", each.title.lower()).strip("-")[:60]
        files[f"{stem}-{len(files)}.svg" if f"{stem}.svg" in files else f"{stem}.svg"] = each.svg
    return files


def render_report(trace: Trace, **contents: Any) -> str:
    """The page as text. `make_page` takes the `contents`."""
    return make_page(trace, **contents).html


def write_report(path: str | Path, trace: Trace, *, force: bool = False, **contents: Any) -> None:
    """Write the page of `make_page`, which takes the `contents`. Only `force` overwrites a file."""
    check_output(path, force)
    page = render_report(trace, **contents)
    with create_output(path, force) as stream:
        stream.write(page)


@cache
def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("fastbvs.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,  # folding constants takes longer than the one rendering that it would shorten
    )
    environment.filters |= {"figure": _figure, "commands": split_commands}
    return environment.get_template(name)


def _figure(value: float, form: str) -> str:
    return format(value, form).removesuffix(".") if np.isfinite(value) else "–"


def _answers(
    found: Findings, signature: Signature | None, classifier: Classifier | None, held_out: Validation | None
) -> dict[str, list[str]]:
    """The lines of the first box, under their titles."""
    answers = words.sections(found, signature.formula().features if signature else None, brief=True)
    if signature:
        answers[words.PREDICTING] += words.on_its_use(signature, found)
    if classifier and not signature:
        answers[words.PREDICTING] = [
            f"The stepwise classifier uses: {found.names(classifier.features) or 'no features'}"
        ]
    if held_out:
        answers[validation.title(held_out)] = validation.in_brief(held_out)
    return answers
