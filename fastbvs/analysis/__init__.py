"""Post-processing of traces. Everything here streams, in bounded memory."""

from fastbvs.analysis.association.markers import marker_replication, markers, study_effects
from fastbvs.analysis.association.pathways import pathways
from fastbvs.analysis.credible import credible_sets
from fastbvs.analysis.findings import Findings, findings
from fastbvs.analysis.groups import selected_groups
from fastbvs.analysis.joint import co_selection, correlated_clusters, gene_probabilities, top_models
from fastbvs.analysis.stability import Stability, stability

__all__ = [
    "Findings",
    "Stability",
    "co_selection",
    "correlated_clusters",
    "credible_sets",
    "findings",
    "gene_probabilities",
    "marker_replication",
    "markers",
    "pathways",
    "selected_groups",
    "stability",
    "study_effects",
    "top_models",
]
