"""`fastbvs summary`, `fastbvs stability` and `fastbvs export`."""

import json
import sys
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from fastbvs.cli import settings
from fastbvs.cli.inputs import option_group
from fastbvs.errors import InputError, note
from fastbvs.report.words.flags import as_flags

if TYPE_CHECKING:
    from fastbvs.trace.trace import Trace


class Format(StrEnum):
    TABLE = "table"
    TSV = "tsv"
    JSON = "json"


class FileFormat(StrEnum):
    TSV = "tsv"
    JSON = "json"


class Table(StrEnum):
    FEATURES = "features"
    GENES = "genes"
    GROUPS = "groups"
    MARKERS = "markers"
    PATHWAYS = "pathways"
    MODULES = "modules"
    REPLICATION = "replication"
    RANKING = "ranking"
    SETS = "sets"
    RIVALS = "rivals"
    COVARIATES = "covariates"
    STUDIES = "studies"
    CLUSTERS = "clusters"
    PAIRS = "pairs"
    MODELS = "models"
    SIZES = "sizes"
    DRAWS = "draws"


Annotation = Annotated[
    Path | None, Option(metavar="FILE", help="Table of features and genes, such as a GPL file.")
]
GeneSetFiles = Annotated[
    list[Path] | None, Option(metavar="FILE", help="GMT file of gene sets, to test as pathways. Repeatable.")
]
Threshold = Annotated[float | None, Option(metavar="P", help="Select the features with at least this PIP.")]
Fdr = Annotated[float | None, Option(metavar="RATE", help="Select at this Bayesian false discovery rate.")]
Gap = Annotated[bool, Option("--gap", help="Select the features above the widest gap, as the paper does.")]


def trace_options(
    traces: Annotated[list[Path], Argument(help="A trace, or several of one model and data to pool.")],
    burn_in: Annotated[int, Option(metavar="N", help="Discard N more draws from each chain.")] = 0,
    thin: Annotated[int, Option(metavar="N", help="Keep every N-th draw.")] = 1,
    chain: Annotated[
        list[int] | None, Option(metavar="N", help="Use only this chain, from 0. Repeatable.")
    ] = None,
) -> "Trace":
    from fastbvs.trace.trace import open_trace

    return open_trace(*traces).subset(burn_in=burn_in, thin=thin, chains=chain or None)


def _rule(gap: bool, **rules: Any) -> dict[str, Any] | None:
    """The arguments of `Trace.select`, or None if no rule is given."""
    given = {name: value for name, value in rules.items() if value is not None}
    if gap and given:
        raise InputError(f"Select by only one of {', '.join(f'--{name}' for name in rules)} and --gap.")
    return {"gap": True} if gap else given or None


@option_group("trace", trace_options)
def summary(
    trace: "Trace",
    format: Annotated[
        Format, Option(help="tsv and json hold every feature, unless --top is given.")
    ] = Format.TABLE,
    top: Annotated[
        int | None, Option(metavar="N", min=1, help="Show N features. [table's default: 20]")
    ] = None,
    annotation: Annotation = None,
    gene_sets: GeneSetFiles = None,
    threshold: Threshold = None,
    fdr: Fdr = None,
    gap: Gap = False,
) -> None:
    """Show the markers and the independent predictors, and whether to trust the run.

    At a variable size, genes are selected at a false discovery rate of 10%. At a fixed size they are ranked.
    """
    from fastbvs.analysis import findings
    from fastbvs.data import read_annotation, write_table
    from fastbvs.report.words import summary as words

    rule = _rule(gap, threshold=threshold, fdr=fdr)
    found = findings(trace, read_annotation(annotation) if annotation else None, rule, gene_sets or None)
    if format == Format.TABLE:
        print(as_flags(words.text(found, top)))
    elif format == Format.JSON:
        document = words.document(found, top)
        document["verdict"] = as_flags(document["verdict"])
        document["findings"] = [as_flags(sentence) for sentence in document["findings"]]
        print(json.dumps(document, indent=1))
    else:
        write_table(found.features()[:top], sys.stdout)
        note(words.cautions(found))


def stability(
    traces: Annotated[
        list[Path], Argument(help="Traces to compare. For a single one, its chains are compared.")
    ],
    top: Annotated[
        int | None, Option(metavar="N", help="Select each run's N best features. [default: 10]")
    ] = None,
    threshold: Threshold = None,
    fdr: Fdr = None,
    gap: Gap = False,
    format: Annotated[Format, Option(help="With tsv, CW_rel goes to standard error.")] = Format.TABLE,
) -> None:
    """Measure how far runs select the same features, by CW_rel."""
    from fastbvs import analysis
    from fastbvs.analysis.export import FORMAT_VERSION, plain
    from fastbvs.data import write_table
    from fastbvs.trace.trace import open_trace

    rule = _rule(gap, top=top, threshold=threshold, fdr=fdr)
    result = analysis.stability(
        [open_trace(path) for path in traces], **({"top": 10} if rule is None else rule)
    )
    sizes = ", ".join(str(len(subset)) for subset in result.subsets)
    headline = f"CW_rel = {result.cw_rel:.3f}, over selections of {sizes} features"
    if format == Format.JSON:
        document = {"cw_rel": result.cw_rel, "subsets": result.subsets, "kept": result.kept.to_dict()}
        print(json.dumps(plain({"format_version": FORMAT_VERSION} | document), indent=1))
    elif format == Format.TSV:
        write_table(result.kept.to_frame(), sys.stdout)
        note(headline)
    else:
        print(f"{headline}\n\n{result.kept.reset_index().to_string(index=False) if len(result.kept) else ''}")


@option_group("trace", trace_options)
def export(
    trace: "Trace",
    table: Annotated[Table, Option(help="What to write.")] = Table.FEATURES,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="By default, standard output.")
    ] = None,
    format: Annotated[
        FileFormat | None, Option(help="By default json for a .json file, and otherwise tsv.")
    ] = None,
    top: Annotated[
        int, Option(metavar="N", min=1, help="The features in pairs and studies, or the rows of models.")
    ] = 20,
    coverage: Annotated[float, Option(metavar="P", help="The least probability of each of the sets.")] = 0.95,
    annotation: Annotation = None,
    gene_sets: GeneSetFiles = None,
    force: settings.Force = False,
) -> None:
    """Write a table of results, or the draws themselves, as TSV or JSON."""
    from fastbvs.analysis.export import Tables
    from fastbvs.data import create_output, read_annotation
    from fastbvs.data.output import refuse_input
    from fastbvs.io.gene_sets import read_gene_sets

    if output:
        refuse_input(output, [*trace.files, annotation, *(gene_sets or ())])
    genes = read_annotation(annotation) if annotation else None
    tables = Tables(trace, genes, top, coverage, read_gene_sets(gene_sets) if gene_sets else None)
    as_json = format == FileFormat.JSON if format else output is not None and ".json" in output.suffixes
    with create_output(output, force) if output else nullcontext(sys.stdout) as stream:
        tables.write(table, stream, as_json)
