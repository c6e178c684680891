"""What `discover` found: as objects, as a table of genes, and in words."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from fastbvs.analysis.classes import ClassFindings
from fastbvs.analysis.findings import Findings
from fastbvs.discovery.folder import REPORT, RUN, SIGNATURE, SUSPECTS
from fastbvs.errors import InputError
from fastbvs.prediction.signature import AnySignature, ClassSignature, Signature
from fastbvs.prediction.validation import Validation
from fastbvs.trace.trace import Trace

if TYPE_CHECKING:
    from fastbvs.report.figures import RunPictures
    from fastbvs.report.page import Page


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
        """The main run."""
        return self.findings.trace

    def genes(self) -> pd.DataFrame:
        """Every feature, by falling PIP, with its part in each finding, as in genes.tsv."""
        return self.findings.table(self.signature.formula().features)

    def pathways(self) -> pd.DataFrame:
        """The test of each gene set, best first, as in pathways.tsv."""
        return self.findings.marking.pathways.copy()

    @property
    def has_pathways(self) -> bool:
        return self.findings.gene_sets is not None

    @property
    def replication(self) -> pd.DataFrame | None:
        return self.findings.replication

    def ranking(self) -> pd.Series | None:
        """As in markers.rnk."""
        return self.findings.ranking()

    def pictures(self) -> "RunPictures | None":
        """Those of the report that need no validation."""
        from fastbvs.report.figures import run_pictures  # Matplotlib takes half a second to load

        return run_pictures(self.findings)

    @property
    def _notes(self) -> list[str]:
        return [self.on_scales, *[f"The validation is made {self.on_folds}."] * bool(self.validation)]

    def report(self) -> str:
        """The HTML page that a folder holds as report.html."""
        return self.page().html

    def page(self, pictures: "RunPictures | None" = None) -> "Page":
        """The report with its figures. `pictures` are those drawn for it already."""
        from fastbvs.report.page import make_page  # Matplotlib takes half a second to load

        return make_page(
            self.trace,
            genes=self.findings.genes,
            findings=self.findings,
            signature=self.signature,
            cross_validation=self.validation,
            notes=self._notes,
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
        from fastbvs.report.words import discovery

        return discovery.sections(self, command)

    def place(self, name: str) -> Path | None:
        """Of the "signature", the "run", the "report" or the "suspects", if there is a folder."""
        files = {"signature": SIGNATURE, "run": RUN, "report": REPORT, "suspects": SUSPECTS}
        return self.folder and self.folder / files[name]


@dataclass(frozen=True, eq=False, repr=False)
class ClassDiscovery(Discovery):
    """Of three or more classes. `findings.classes` has each one's run against the rest."""

    findings: ClassFindings  # type: ignore[assignment]
    signature: ClassSignature  # type: ignore[assignment]

    @property
    def trace(self) -> Trace:
        raise InputError("Each class has a run of its own. Take one from `.traces`.")

    @property
    def traces(self) -> dict[str, Trace]:
        return {name: found.trace for name, found in self.findings.classes.items()}

    def genes(self) -> pd.DataFrame:
        """Every feature, by its test across the classes, with its part in each class's findings."""
        return self.findings.table(self.signature.table())

    def pathways(self) -> pd.DataFrame:
        """By class and gene set."""
        return self.findings.pathways.copy()

    @property
    def has_pathways(self) -> bool:
        return self.findings.has_pathways

    @property
    def replication(self) -> None:
        return None

    def ranking(self) -> None:
        return None

    def pictures(self) -> None:
        return None

    def page(self, pictures: "RunPictures | None" = None) -> "Page":
        from fastbvs.report.class_page import make_class_page

        return make_class_page(self.findings, self.signature, self.validation, self._notes)

    def _sections(self, command: Callable[[list[str]], str]) -> dict[str, list[str]]:
        from fastbvs.report.words import discovery

        return discovery.of_classes(self, command)


def discovery_of(
    folder: Path | None, runs: list[Findings], signature: AnySignature, on_scales: str, on_folds: str
) -> Discovery:
    """As yet without its validation."""
    if isinstance(signature, Signature):
        return Discovery(folder, runs[0], signature, None, on_scales, on_folds)
    found = ClassFindings(dict(zip(signature.labels, runs, strict=True)))
    return ClassDiscovery(folder, found, signature, None, on_scales, on_folds)
