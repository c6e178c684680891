"""The findings on several classes, and their signature, in words."""

from fastbvs.analysis.association.markers import FDR
from fastbvs.analysis.classes import ClassFindings
from fastbvs.phrases import counted, listing, shorten
from fastbvs.prediction.signature import ClassSignature
from fastbvs.prediction.validation import Validation
from fastbvs.report.words import findings, methods, validation
from fastbvs.report.words.findings import and_more, named, named_group, pathway_name
from fastbvs.report.words.signature import of_lab, on_assay

MOST_SHOWN, MOST_PATHWAYS = 5, 2


def sections(found: ClassFindings, signature: ClassSignature) -> dict[str, list[str]]:
    """The lines under each title."""
    differing = int((found.overall["q_value"] <= FDR).sum())
    parts = {
        "Differentially expressed genes": [
            f"{differing} of {counted(len(found.overall), 'feature')} differ between the classes, at a false "
            f"discovery rate of {FDR:.0%}. A marker of a class sets it apart from each of the others."
        ]
    }
    parts |= {f"Class {name!r}": of_class(found, name) for name in found.classes}
    genes = [
        f"{counted(signature.size, 'feature')} for all the classes: "
        f"{named(signature.features, found.genes, 10)}"
    ]
    if signature.references:
        genes.append(f"Reference genes for an assay: {named(signature.references, found.genes)}")
    if covariates := next(iter(found.classes.values())).trace.design.coding.levels:
        genes.append(f"Unlike the lists above, it takes no notice of {listing(covariates)}.")
    return parts | {findings.PREDICTING: [*genes, *signature.caveats]}


def of_class(found: ClassFindings, name: str) -> list[str]:
    lines = [
        f"{side}: {named(markers.index, found.genes, MOST_SHOWN)}"
        for side, sign in (("Higher", 1), ("Lower", -1))
        if len(markers := found.leading(name, sign))
    ] or ["No gene sets it apart from each of the other classes."]
    if needed := found.needed[name]:
        groups = [named_group(group, found.genes, 3) for group in needed[:MOST_SHOWN]]
        lines.append(f"Independent predictors: {', '.join(groups)}{and_more(len(needed), len(groups))}")
    if found.has_pathways and len(table := found.leading_pathways(name)):
        sets = [
            f"{shorten(pathway_name(title), 45)} ({'higher' if score > 0 else 'lower'})"
            for title, score in table["score"][:MOST_PATHWAYS].items()
        ]
        lines.append(f"Pathways: {'; '.join(sets)}{and_more(len(table), len(sets))}")
    if not (diagnostics := found.classes[name].trace.diagnostics()).converged:
        lines.append(diagnostics.verdict)
    return lines


def of_signature(signature: ClassSignature) -> str:
    lines = [f"Signature of {counted(signature.size, 'feature')} for {listing(signature.labels, 20)}", ""]
    lines += ["Each feature's weight in each class's score:", signature.table().round(2).to_string(), ""]
    return "\n".join(
        lines + (of_lab(signature) if signature.lab else [*signature.caveats, *on_assay(signature)])
    )


def method_paragraphs(
    found: ClassFindings, signature: ClassSignature, held_out: Validation | None
) -> list[str]:
    name, first = next(iter(found.classes.items()))
    sets = len(found.pathways.loc[name]) if found.has_pathways else 0
    model, *tests, software = methods.method_paragraphs(first.trace, gene_sets=sets)
    values = "normal scores of the genes' ranks within each sample" if signature.profile else "values"
    return [
        f"Each of the {len(found.classes)} classes was analysed against the rest, as here for {name!r}. "
        f"{model}",
        " ".join(tests),
        "A marker of a class also had to differ from each other class in the same direction, by t tests on "
        "the normal scores. The tests against the rest were adjusted over all the classes together, and "
        "these over the genes that passed. A gene's test across the classes was Simes's combination of those "
        "against the rest.",
        f"The signature was a penalised linear discriminant on the {values}, with "
        f"{counted(signature.size, 'feature')} from a forward search that allowed for shifts between "
        "studies. Its probabilities were tempered by an inner cross-validation. "
        f"{validation.for_methods(held_out) if held_out else ''}",
        software,
    ]
