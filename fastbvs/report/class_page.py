"""The report on several classes."""

from collections.abc import Sequence
from functools import partial

from fastbvs.analysis.classes import ClassFindings
from fastbvs.prediction.signature import ClassSignature
from fastbvs.prediction.validation import Validation
from fastbvs.report import predictors
from fastbvs.report.figures import Picture, picture
from fastbvs.report.page import Page, as_files, template
from fastbvs.report.plots.markers import plot_class_means
from fastbvs.report.sections import MOST_LEVELS, grouping_tables
from fastbvs.report.words import classes, findings, validation, verdict
from fastbvs.report.words.kinds import wording

TOP, MOST_IN_HEAT_MAP = 8, 36


def make_class_page(
    found: ClassFindings, signature: ClassSignature, held_out: Validation | None, notes: Sequence[str]
) -> Page:
    trace, answers = next(iter(found.classes.values())).trace, classes.sections(found, signature)
    section, pictures = held_out and predictors.held_out_section(held_out), _heat_map(found)
    if held_out:
        answers[validation.title(held_out)] = validation.in_brief(held_out)
    html = template("classes.html").render(
        title=wording(found.outcome).title(trace.design.outcome_name),
        trace=trace,
        outcome=found.outcome,
        symbols={} if found.genes is None else found.genes.dropna().to_dict(),
        found=found,
        words=findings,
        answers=answers,
        top=TOP,
        pictures=pictures,
        model=signature,
        signature=None,
        classifier=None,
        held_out=section,
        by_class=held_out and held_out.summary().loc["signature"].iloc[-1],
        groupings=grouping_tables(trace.design, found.outcome),
        most_levels=MOST_LEVELS,
        methods=classes.method_paragraphs(found, signature, held_out),
        verdicts={name: verdict.of_run(each.trace) for name, each in found.classes.items()},
        notes=notes,
    )
    return Page(html, as_files([*pictures, *(section["pictures"] if section else [])]))


def _heat_map(found: ClassFindings) -> list[Picture]:
    """A class's higher markers come before its lower ones."""
    each = max(2, MOST_IN_HEAT_MAP // len(found.classes))
    chosen = [
        [*found.leading(name, 1).index[:each], *found.leading(name, -1).index[:each]][:each]
        for name in found.classes
    ]
    if not (genes := list(dict.fromkeys(gene for names in chosen for gene in names))):
        return []
    plot = partial(plot_class_means, found.means.loc[genes], genes=found.genes)
    caption = "The mean of each class's leading markers, within studies."
    return [
        picture("Heat map", caption, plot, max(1.2, 0.15 * len(genes)), min(3.2, 0.5 * len(found.classes)))
    ]
