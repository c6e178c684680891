"""What `discover` found, in a few lines, and what to do next."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from fastbvs.phrases import counted
from fastbvs.prediction.concordance import SUGGESTIVE
from fastbvs.report.words import classes
from fastbvs.report.words import findings as words
from fastbvs.report.words import validation as held_out
from fastbvs.report.words.kinds import wording

if TYPE_CHECKING:
    from fastbvs.discovery.result import ClassDiscovery, Discovery

Command = Callable[[list[str]], str]  # joins words into a line for the user's shell


def sections(found: "Discovery", command: Command) -> dict[str, list[str]]:
    """The lines under each title."""
    design, diagnostics, validation = found.trace.design, found.trace.diagnostics(), found.validation
    features = counted(len(found.findings.markers), "feature")
    data = [f"{counted(len(design.samples), 'sample')} and {features}, with {design.outcome.words.counts}."]
    if validation is not None and (copies := len(validation.outcome) - len(design.samples)):
        data[0] += f" The validation also has {counted(copies, 'repeated sample')}."
    parts = {wording(design.outcome).title(design.outcome_name): [*data, *words.on_unshared(design)]}
    parts |= words.sections(found.findings, found.signature.formula().features, brief=True)
    if not diagnostics.converged:
        parts[words.NEEDED].append(diagnostics.verdict)
    parts[words.PREDICTING] += [*words.on_its_use(found.signature, found.findings), *found.signature.caveats]
    return parts | _closing(found, command)


def of_classes(found: "ClassDiscovery", command: Command) -> dict[str, list[str]]:
    outcome, design = found.findings.outcome, next(iter(found.traces.values())).design
    features = counted(len(design.features), "feature")
    data = f"{counted(len(outcome), 'sample')} and {features}, with {outcome.words.counts}."
    parts = {wording(outcome).title(design.outcome_name): [data, *words.on_unshared(design)]}
    return parts | classes.sections(found.findings, found.signature) | _closing(found, command)


def _closing(found: "Discovery", command: Command) -> dict[str, list[str]]:
    parts, steps = {}, [_advice(found, command)]
    if (validation := found.validation) is not None:
        parts[held_out.title(validation)] = held_out.in_brief(validation)
        if count := validation.sample_checks().index.nunique():
            place = found.place("suspects") or "`.validation.sample_checks()`"
            steps.append(f"Check the {counted(count, 'sample')} in {place}, for copies and wrong labels.")
    steps.append(f"See {found.place('report') or '`.report()`'} for the details.")
    return parts | {"Next": steps}


def _advice(found: "Discovery", command: Command) -> str:
    if (validation := found.validation) is None:
        return "Nothing was validated, so it is not known how well these results predict."
    signature, average = map(validation.against_chance, ("signature", validation.methods[0]))
    if validation.left_out.all():
        return "The validation could not be tested against chance, so do not predict from these results."
    if not (signature.better or average.better):
        if min(signature.p_value, average.p_value) < SUGGESTIVE:
            return "The validation is not clearly better than chance. More samples may settle it."
        return "The validation is no better than chance. Do not predict from these results."
    if validation.adds_to_covariates is False:
        return "The features add little or nothing to what the covariates predict."
    if signature.better and not found.signature.calls_hold:
        how = "`fastbvs calibrate`" if found.folder else "`.signature.calibrate(X, y)`"
        return f"Before it calls your own patients, teach the signature your lab with {how}."
    what, file, attribute = "model average", found.place("run"), "trace"
    if signature.better and found.signature.size:
        what, file, attribute = "signature", found.place("signature"), "signature"
    preparation = found.trace.preparation if attribute == "trace" else None
    ranks_only = preparation is not None and preparation.recipe.standardize
    if file is None:
        method = "predict_score" if ranks_only else "predict"
        return f"Confirm the {what} on new samples, with `.{attribute}.{method}(X)`."
    line = command(["fastbvs", "predict", str(file), "EXPRESSION", *(["--scores"] if ranks_only else [])])
    return f"Confirm the {what} on new samples: {line}"
