"""The report of a run, from the files that hold the run, its signature and new samples."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fastbvs.analysis import findings
from fastbvs.data import DataOptions, check_output, read_annotation
from fastbvs.data.output import refuse_input
from fastbvs.errors import InputError, doubt
from fastbvs.prediction.classifier import Classifier, load_classifier
from fastbvs.prediction.model_files import SIGNATURE, kind_of
from fastbvs.prediction.predict_files import Predictions, predict_files
from fastbvs.prediction.signature import ClassSignature, Signature, load_signature
from fastbvs.prediction.validation import judge_predictions
from fastbvs.report.page import TOP, write_report
from fastbvs.trace.trace import Trace, open_trace


@dataclass(frozen=True)
class ValidationFiles:
    """New samples on which to judge a model, which are read as by `predict_files`."""

    paths: Sequence[Path] = ()
    options: DataOptions = field(default_factory=DataOptions)
    study: str | None = None
    random_designs: Sequence[Path] = ()

    def __post_init__(self) -> None:
        if self.paths and not self.options.has_outcome:
            raise InputError("`validation=` needs the samples' outcomes. Name their column with `outcomes=`.")
        if not self.paths and (self.options != DataOptions() or self.study or self.random_designs):
            raise InputError(
                "Options such as `sheets=` and `outcomes=` describe new samples. Name them with "
                "`validation=`."
            )

    def predict(self, model: Signature | Classifier | Trace) -> Predictions | None:
        if not self.paths:
            return None
        return predict_files(
            model, self.paths, self.options, study=self.study, random_designs=self.random_designs
        )


def report_files(
    traces: Sequence[Path],
    output: Path,
    new: ValidationFiles,
    *,
    model: Path | None = None,
    annotation: Path | None = None,
    gene_sets: Sequence[Path] = (),
    title: str | None = None,
    top: int = TOP,
    force: bool = False,
) -> None:
    """`model` holds a signature or a classifier. The `new` samples judge it, or else the model average."""
    refuse_input(
        output, [*traces, *gene_sets, annotation, model, *new.paths, *new.options.sheets, *new.random_designs]
    )
    check_output(output, force)
    trace = open_trace(*traces)
    signature = load_signature(model) if model and kind_of(model) == SIGNATURE else None
    if isinstance(signature, ClassSignature):
        raise InputError(
            "The report on several classes is made by `fastbvs discover`. Run that command again."
        )
    classifier = load_classifier(model) if model and not signature else None
    genes = read_annotation(annotation) if annotation else None
    predicted, judged = new.predict(signature or classifier or trace), None
    if predicted:
        judged = judge_predictions(
            predicted, "signature" if signature else "stepwise" if classifier else "average"
        )
        if seen := int(judged.fold_of.index.isin(trace.design.samples).sum()):
            doubt(
                "held-out",
                f"{seen} of the validation samples have the names of training samples, and would flatter the "
                "model. Validate on new ones.",
            )
    write_report(
        output,
        trace,
        force=force,
        classifier=classifier,
        signature=signature,
        findings=findings(trace, genes, gene_sets=gene_sets or None),
        cross_validation=judged,
        title=title,
        top=top,
    )
