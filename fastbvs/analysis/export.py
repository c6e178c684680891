"""Results as TSV or JSON, and the tables that `fastbvs export` writes."""

import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from fastbvs.analysis.association.markers import study_effects
from fastbvs.analysis.credible import credible_sets
from fastbvs.analysis.findings import COVERAGE, MarkerFindings, findings
from fastbvs.analysis.groups import selected_groups
from fastbvs.analysis.joint import co_selection, correlated_clusters, gene_probabilities, top_models
from fastbvs.data.output import as_data_stream, write_table
from fastbvs.errors import InputError
from fastbvs.trace import layout
from fastbvs.trace.trace import Trace

FORMAT_VERSION = 1  # of the JSON documents
ROWS = 4096


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain JSON types. What is missing or infinite becomes null."""
    table = table.reset_index(drop=table.index.name is None)
    return plain(table.to_dict("records"))


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def write_tables(parts: Iterable[pd.DataFrame], stream: IO[str], as_json: bool) -> None:
    """Write parts of one table as they come. In TSV, the items of a list are joined by semicolons."""
    if as_json:
        stream.write(f'{{"format_version": {FORMAT_VERSION}, "rows": [')
        for number, row in enumerate(row for part in parts for row in records(part)):
            stream.write(("," if number else "") + "\n" + json.dumps(row))
        stream.write("\n]}\n")
        return
    as_data_stream(stream)
    for number, part in enumerate(parts):
        lists = [
            name
            for name in part
            if part[name].dtype == object and len(part) and isinstance(part[name].iloc[0], list)
        ]
        joined = {name: [";".join(map(str, items)) for items in part[name]] for name in lists}
        text = io.StringIO()
        write_table(part.assign(**joined), text)
        stream.write(text.getvalue().partition("\n")[2] if number else text.getvalue())


def write_ranking(ranking: pd.Series, destination: str | Path | IO[str]) -> None:
    """Write GSEA's RNK format: a name and a score on each line, with no header."""
    text = io.StringIO()
    write_table(ranking.to_frame(), text, index=True)
    lines = text.getvalue().partition("\n")[2]
    if isinstance(destination, str | Path):
        Path(destination).write_text(lines, encoding="utf-8", newline="")
    else:
        as_data_stream(destination)
        destination.write(lines)


def draw_tables(trace: Trace) -> Iterator[pd.DataFrame]:
    """One row for each draw, in parts: its features, their coefficients, and all else but a full D."""
    labels = layout.axis_labels(trace.design, trace.settings.model.capacity)
    others = [name for name in trace.variables if name not in ("selected", "beta", "covariance")]
    names = trace.features.to_numpy()
    for chain in range(trace.n_chains):
        start = 0
        for block in trace.subset(chains=[chain]).blocks_of(["selected", "beta", *others], ROWS):
            count, sizes = len(block["beta"]), block["model_size"]
            columns: dict[str, Any] = {
                "chain": np.full(count, chain),
                "draw": np.arange(start, start + count),
                "features": [
                    names[row[:size]].tolist() for row, size in zip(block["selected"], sizes, strict=True)
                ],
                "beta": [row[:size].tolist() for row, size in zip(block["beta"], sizes, strict=True)],
            }
            for name in others:
                axes = layout.VARIABLES[name][1]
                headings = [f"{name}:{label}" for label in labels[axes[0]]] if axes else [name]
                columns |= dict(zip(headings, block[name].reshape(count, -1).T, strict=True))
            yield pd.DataFrame(columns)
            start += count


def pair_table(matrix: pd.DataFrame) -> pd.DataFrame:
    """A co-selection matrix as one row for each pair, beside what independence would give."""
    first, second = np.triu_indices(len(matrix), 1)
    both, pip = matrix.to_numpy()[first, second], np.diag(matrix)
    columns = {"first": matrix.index[first], "second": matrix.index[second], "both": both}
    table = pd.DataFrame(columns | {"if_independent": pip[first] * pip[second]})
    return table.sort_values("both", ascending=False, kind="stable", ignore_index=True)


@dataclass(frozen=True, eq=False)
class Tables:
    """top: the features in `pairs` and `studies`, or the rows of `models`. coverage: of the `sets`."""

    trace: Trace
    genes: pd.Series | None = None
    top: int = 20
    coverage: float = COVERAGE
    gene_sets: Mapping[str, list[str]] | None = None

    def write(self, name: str, stream: IO[str], as_json: bool) -> None:
        if name == "ranking" and not as_json:
            write_ranking(MarkerFindings(self.trace, self.genes).ranking(), stream)
        else:
            write_tables(self._parts(name), stream, as_json)

    def _parts(self, name: str) -> Iterable[pd.DataFrame]:
        trace, marking = self.trace, MarkerFindings(self.trace, self.genes, self.gene_sets)
        makers: dict[str, Callable[[], pd.DataFrame]] = {
            "features": lambda: findings(trace, self.genes).features(),
            "genes": self._by_gene,
            "groups": lambda: selected_groups(trace, genes=self.genes),
            "markers": lambda: self._with_genes(marking.table.astype({"marker": int})),
            "pathways": lambda: marking.pathways.astype({"significant": int}),
            "modules": lambda: marking.modules,
            "replication": lambda: marking.replication,
            "ranking": lambda: marking.ranking().to_frame(),
            "sets": lambda: credible_sets(trace, self.coverage),
            "rivals": lambda: trace.diagnostics().rivals,
            "covariates": trace.covariate_effects,
            "studies": lambda: study_effects(trace, self.top).reset_index(),
            "clusters": lambda: correlated_clusters(trace),
            "pairs": lambda: pair_table(co_selection(trace, self.top)),
            "models": lambda: top_models(trace, self.top),
            "sizes": lambda: trace.size_probabilities().to_frame(),
        }
        return draw_tables(trace) if name == "draws" else [makers[name]()]

    def _by_gene(self) -> pd.DataFrame:
        if self.genes is None:
            raise InputError("The table of genes needs `annotation=`, a table of features and their genes.")
        return gene_probabilities(self.trace, self.genes)

    def _with_genes(self, table: pd.DataFrame) -> pd.DataFrame:
        return table if self.genes is None else table.assign(gene=self.genes.reindex(table.index))
