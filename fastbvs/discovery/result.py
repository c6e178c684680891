"""What `discover` found: as objects, as a table of genes, and in words."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fastbvs.analysis.findings import Findings
from fastbvs.discovery.folder import REPORT, RUN, SIGNATURE, SUSPECTS
from fastbvs.phrases import counted
from fastbvs.prediction.scores import SUGGESTIVE
from fastbvs.prediction.signature import Signature
from fastbvs.prediction.validation import Validation
from fastbvs.report.words.findings import MEANINGS, NEEDED, PREDICTING
from fastbvs.trace.trace import Trace

if TYPE_CHECKING:
    from fastbvs.report.figures import RunPictures


@dataclass(frozen=True, eq=False, repr=False)
class Discovery:
    """What `discover` found. Printing it, or showing it in a notebook, gives the findings in words.

    folder: where the results are written, if anywhere.
    findings: the selected groups, the markers and their modules.
    signature: a few genes that predict the outcome of a new sample.
    validation: what held-out samples showed, or None if it was left out.
    on_scales, on_folds: what was decided for the user, in words.
    """

    folder: Path | None
    findings: Findings
    signature: Signature
    validation: Validation | None
    on_scales: str
    on_folds: str

    @property
    def trace(self) -> Trace:
        """The run of the recommended model."""
        return self.findings.trace

    def genes(self) -> pd.DataFrame:
        """Every feature, by falling PIP, with its part in each of the three answers, as in genes.tsv."""
        return self.findings.table(self.signature.coefficients)

    def report(self, pictures: "RunPictures | None" = None) -> str:
        """The HTML page that a folder holds as report.html. `pictures` are those drawn for it already."""
        from fastbvs.report.page import render_report  # Matplotlib takes half a second to load

        notes = [self.on_scales] + [f"The validation is made {self.on_folds}."] * bool(self.validation)
        return render_report(
            self.trace,
            genes=self.findings.genes,
            findings=self.findings,
            signature=self.signature,
            cross_validation=self.validation,
            notes=notes,
            pictures=pictures,
        )

    def text(self, command: Callable[[list[str]], str] = shlex.join) -> str:
        """A few lines on the genes, the signature and the validation, and what to do next.

        `command` joins words into a line for the user's shell.
        """
        return "\n".join("\n  ".join([title, *lines]) for title, lines in self._sections(command).items())

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        parts = (
            f"<h4>{escape(title)}</h4>" + "".join(f"<p>{escape(line)}</p>" for line in lines)
            for title, lines in self._sections(shlex.join).items()
        )
        return f"<div>{''.join(parts)}</div>"

    def _sections(self, command: Callable[[list[str]], str]) -> dict[str, list[str]]:
        design, diagnostics, validation = self.trace.design, self.trace.diagnostics(), self.validation
        size = f"{counted(len(design.samples), 'sample')} and {counted(len(design.features), 'feature')}"
        parts = {"The data": [f"{size}, with {design.outcome.words.counts}."]}
        for question, answer in self.findings.sections(self.signature.coefficients).items():
            parts[question] = [MEANINGS[question], *answer]
        parts[NEEDED] += [diagnostics.verdict] * (not diagnostics.converged)
        parts[PREDICTING] += self.signature.caveats
        steps = [self._advice(command)]
        if validation is not None:
            parts[f"Validation {self.on_folds}"] = [*validation.sentences(), *validation.remarks()]
            if len(validation.sample_checks()):
                place = self._place(SUSPECTS, "`.validation.sample_checks()`")
                steps.append(f"Check the samples that {place} lists.")
        return parts | {"Next": [*steps, f"See {self._place(REPORT, '`.genes()`')} for the details."]}

    def _place(self, name: str, in_memory: str) -> str:
        return in_memory if self.folder is None else str(self.folder / name)

    def _advice(self, command: Callable[[list[str]], str]) -> str:
        if (validation := self.validation) is None:
            return "Nothing was validated, so it is not known how well these results predict."
        signature, average = map(validation.against_chance, ("signature", "average"))
        if validation.untestable:
            return "The validation could not be tested against chance, so do not predict from these results."
        if not (signature.better or average.better):
            if min(signature.p_value, average.p_value) < SUGGESTIVE:
                return "The validation is not clearly better than chance. More samples may settle it."
            return "The validation is no better than chance. Do not predict from these results."
        if validation.adds_to_covariates is False:
            return "The features add little or nothing to what the covariates predict."
        usable = signature.better and self.signature.size
        what, name, part = (
            ("signature", SIGNATURE, "signature") if usable else ("model average", RUN, "trace")
        )
        if self.folder is None:
            return f"Confirm the {what} on new samples, with `.{part}.predict(X)`."
        line = command(["fastbvs", "predict", str(self.folder / name), "EXPRESSION"])
        return f"Confirm the {what} on new samples: {line}"
