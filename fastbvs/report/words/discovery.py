"""What `discover` found, in a few lines, and what to do next."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from fastbvs.phrases import counted
from fastbvs.prediction.concordance import SUGGESTIVE
from fastbvs.report.words.findings import MEANINGS, NEEDED, PREDICTING

if TYPE_CHECKING:
    from fastbvs.discovery.result import Discovery

Command = Callable[[list[str]], str]  # joins words into a line for the user's shell


def sections(found: "Discovery", command: Command) -> dict[str, list[str]]:
    """The lines under each title."""
    design, diagnostics, validation = found.trace.design, found.trace.diagnostics(), found.validation
    size = f"{counted(len(design.samples), 'sample')} and {counted(len(design.features), 'feature')}"
    parts = {"The data": [f"{size}, with {design.outcome.words.counts}."]}
    for question, answer in found.findings.sections(found.signature.formula().features).items():
        parts[question] = [MEANINGS[question], *answer]
    if not diagnostics.converged:
        parts[NEEDED].append(diagnostics.verdict)
    parts[PREDICTING] += found.signature.caveats
    steps = [_advice(found, command)]
    if validation is not None:
        parts[f"Validation {found.on_folds}"] = [*validation.sentences(), *validation.remarks()]
        if len(validation.sample_checks()):
            steps.append(
                f"Check the samples that {found.place('suspects') or '`.validation.sample_checks()`'} lists."
            )
    return parts | {"Next": [*steps, f"See {found.place('report') or '`.genes()`'} for the details."]}


def _advice(found: "Discovery", command: Command) -> str:
    if (validation := found.validation) is None:
        return "Nothing was validated, so it is not known how well these results predict."
    signature, average = map(validation.against_chance, ("signature", "average"))
    if validation.left_out.all():
        return "The validation could not be tested against chance, so do not predict from these results."
    if not (signature.better or average.better):
        if min(signature.p_value, average.p_value) < SUGGESTIVE:
            return "The validation is not clearly better than chance. More samples may settle it."
        return "The validation is no better than chance. Do not predict from these results."
    if validation.adds_to_covariates is False:
        return "The features add little or nothing to what the covariates predict."
    what, file, attribute = "model average", found.place("run"), "trace"
    if signature.better and found.signature.size:
        what, file, attribute = "signature", found.place("signature"), "signature"
    preparation = found.trace.preparation
    ranks_only = attribute == "trace" and preparation is not None and preparation.recipe.standardize
    if file is None:
        method = "predict_score" if ranks_only else "predict"
        return f"Confirm the {what} on new samples, with `.{attribute}.{method}(X)`."
    line = command(["fastbvs", "predict", str(file), "EXPRESSION", *(["--scores"] if ranks_only else [])])
    return f"Confirm the {what} on new samples: {line}"
