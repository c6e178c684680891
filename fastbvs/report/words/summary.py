"""Everything that `fastbvs summary` says about a run, as text or as JSON."""

from typing import Any

import pandas as pd

from fastbvs.analysis.export import FORMAT_VERSION, plain, records
from fastbvs.analysis.findings import COVERAGE, Findings
from fastbvs.analysis.joint import correlated_clusters, gene_probabilities
from fastbvs.model.encoding import spell
from fastbvs.report.words import verdict
from fastbvs.report.words.findings import (
    MARKER_MEANING,
    MEANINGS,
    MOST_IN_A_SET,
    NEEDED,
    and_more,
    marker_title,
    remarks,
)
from fastbvs.report.words.kinds import wording
from fastbvs.trace.trace import Trace

_DIGITS = {
    "pip": 3,
    "best_pip": 3,
    "mcse": 4,
    "ess": 0,
    "rhat": 3,
    "mean": 2,
    "coverage": 3,
    "purity": 2,
    "share": 3,
    "probability": 3,
    "effect": 2,
    "log_fold_change": 2,
    "lower": 2,
    "upper": 2,
    "heterogeneity": 2,
}
MOST_SETS = 20
TOP_FEATURES, TOP_MARKERS = 20, 10  # rows of the two tables, by default


def _table(table: pd.DataFrame, digits: dict[str, int] = _DIGITS) -> str:
    """Columns of text to the left and of numbers to the right."""
    columns = []
    for name, values in table.reset_index(drop=table.index.name is None).items():
        numeric = pd.api.types.is_numeric_dtype(values)
        style = f".{digits[name]}f" if name in digits else ".3g"
        cells = [str(name)] + [_cell(value, style) for value in values]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _cell(value: Any, style: str) -> str:
    if isinstance(value, list):
        return ", ".join(value[:MOST_IN_A_SET] or ["-"]) + and_more(len(value), MOST_IN_A_SET)
    if pd.isna(value):
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)


def cautions(found: Findings) -> str:
    """What a table alone would not say."""
    lines = remarks(found) if found.trace.n_draws else []
    return "\n".join([*lines, verdict.of_run(found.trace)])


def text(found: Findings, top: int | None = None) -> str:
    """The findings, then the model's other effects, and last the diagnostics."""
    trace = found.trace
    parts = [_heading(trace)]
    if trace.n_draws:
        tables = {
            NEEDED: _needed_tables(found, top or TOP_FEATURES),
            marker_title(trace.design): _marker_tables(found, top or TOP_MARKERS),
        }
        for title, lines in found.sections().items():
            parts += [
                "\n  ".join([f"{title}. {MEANINGS.get(title, MARKER_MEANING)}", *lines]),
                *tables.get(title, []),
            ]
        parts += _details(trace)
    return "\n\n".join([*parts, verdict.of_run(trace)])


def _heading(trace: Trace) -> str:
    settings, design, model = trace.settings, trace.design, trace.settings.model
    terms = [f"size {spell(model.size)}", f"c {spell(model.c)}"]
    if not model.intercept:
        terms.append("no intercept")
    if model.ridge:
        terms.append(f"ridge {model.ridge:g}")
    terms += [f"always {name}" for name in design.coding.levels]
    if design.background is not None:
        terms.append(f"background of rank {design.rank}")
    terms += [f"random {item.name} ({len(item.levels)} levels)" for item in design.groupings]
    return (
        f"{len(design.outcome)} samples ({design.outcome.words.counts}), {len(trace.features)} features\n"
        f"{', '.join(terms)}\n"
        f"{type(settings.sampler).__name__}, seed {settings.seed}: {trace.extent} after "
        f"{settings.burn_in} of burn-in"
    )


def _needed_tables(found: Findings, top: int) -> list[str]:
    trace, groups, sets = found.trace, found.groups, found.sets
    table = _table(found.features().drop(columns="selected").head(top))
    parts = [f"Features (pip: the probability that it is in the model; mcse: its Monte Carlo error)\n{table}"]
    if groups is not None and (groups["size"] > 1).any():
        table = _table(groups[["probability", "purity", "features"]].head(MOST_SETS))
        parts.append(f"Groups (probability: at least one is in; purity: their least correlation)\n{table}")
    if sets is not None and len(sets):
        table = _table(sets.head(MOST_SETS))
        if len(sets) > MOST_SETS:
            table += f"\nand {len(sets) - MOST_SETS} more"
        parts.append(
            f"{COVERAGE:.0%} credible sets (coverage: at least one is in; purity: their least "
            f"correlation)\n{table}"
        )
    rivals = trace.diagnostics().rivals[["share", "entries", "features"]].reset_index(drop=True)
    if len(rivals):
        parts.append(f"Rival sets (share: of the draws; entries: from another rival)\n{_table(rivals)}")
    if found.genes is not None:
        genes = gene_probabilities(trace, found.genes).head(min(top, 10))
        parts.append(f"Genes (pip: at least one of its features is in)\n{_table(genes)}")
    clusters = correlated_clusters(trace).query("pip >= 0.05").head(5)
    if len(clusters):
        parts.append(f"Correlated features (pip: at least one of them is in)\n{_table(clusters)}")
    return parts


def _marker_tables(found: Findings, top: int) -> list[str]:
    if found.marking.passed.empty:
        return []
    table = found.marking.leading(top)
    if found.marking.studies < 2:
        table = table.drop(columns=["studies", "agreeing", "heterogeneity"])
    if found.genes is not None:
        table = table.assign(gene=found.genes.reindex(table.index))
    meaning = wording(found.trace.design.outcome).effect_meaning
    return [f"Markers (effect: {meaning}, with 95% limits)\n{_table(table)}"]


def _details(trace: Trace) -> list[str]:
    diagnostics, effects, parts = trace.diagnostics(), trace.covariate_effects(), []
    if len(effects):
        scale = wording(trace.design.outcome).scale
        parts.append(f"Covariates (effect of one unit on {scale}, with 95% limits)\n{_table(effects, {})}")
    if trace.settings.model.variable_size:
        sizes = trace.size_probabilities()
        low, high = sizes.cumsum().searchsorted([0.025, 0.975])
        parts.append(
            f"Model size: mean {sizes @ sizes.index:.1f}, mode {sizes.idxmax()}, 95% from {low} to {high}"
        )
    agreement = f"Acceptance by chain: {', '.join(f'{rate:.2g}' for rate in diagnostics.acceptance)}"
    if trace.n_chains > 1:
        agreement += (
            f"\nBetween chains: PIPs differ by at most {diagnostics.disagreement:.3f}, and the top "
            f"{diagnostics.top} have a CW_rel of {diagnostics.cw_rel:.2f}"
        )
    return [*parts, f"{_table(diagnostics.parameters)}\n{agreement}"]


def document(found: Findings, top: int | None) -> dict[str, Any]:
    trace, diagnostics = found.trace, found.trace.diagnostics()
    background = None if found.background is None else found.background.to_dict()
    document = {
        "format_version": FORMAT_VERSION,
        "settings": trace.settings.to_dict(),
        "labels": trace.design.labels,
        "outcome": trace.design.outcome.description(),
        "samples": len(trace.design.y),
        "chains": trace.n_chains,
        "draws": trace.n_draws,
        "finished": trace.finished,
        "status": diagnostics.status,
        "verdict": verdict.of_run(trace),
        "selected": found.selected,
        "rule": found.rule or {"gap": True},
        "ranks_only": found.ranks_only,
        "findings": found.sentences() if trace.n_draws else [],
        "credible_sets": None if found.sets is None else records(found.sets),
        "groups": None if found.groups is None else records(found.groups),
        "markers": records(found.marking.passed[:top]),
        "modules": records(found.modules),
        "marker_replication": records(found.replication),
        "rivals": records(diagnostics.rivals),
        "background_share": background and background | {"has_signal": found.has_signal},
        "covariates": records(trace.covariate_effects()),
        "features": records(found.features()[:top]),
        "clusters": records(correlated_clusters(trace)),
        "sizes": trace.size_probabilities().tolist(),
        "parameters": records(diagnostics.parameters),
        "acceptance": diagnostics.acceptance,
        "cw_rel": diagnostics.cw_rel,
        "disagreement": diagnostics.disagreement,
    }
    if found.gene_sets is not None:
        document["pathways"] = records(found.marking.pathways[:top])
    if found.genes is not None:
        document["genes"] = records(gene_probabilities(trace, found.genes)[:top])
    return plain(document)
