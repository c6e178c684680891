"""Plots. Each draws on the Matplotlib axes `ax`, or on those of a new figure, and returns them.

`genes` maps features to gene symbols, which are then shown beside the features' names.
"""

from fastbvs.report.plots.markers import plot_forest, plot_heat_map, plot_pathways, plot_volcano
from fastbvs.report.plots.posterior import (
    plot_chain_agreement,
    plot_co_selection,
    plot_group_effects,
    plot_inclusion,
    plot_selection_counts,
    plot_study_effects,
    plot_trace,
)
from fastbvs.report.plots.prediction import (
    plot_calibration,
    plot_predicted,
    plot_probabilities,
    plot_roc,
    plot_scores_by_level,
    plot_size_curve,
    plot_survival,
    plot_survival_calibration,
    plot_validation,
)

__all__ = [
    "plot_calibration",
    "plot_chain_agreement",
    "plot_co_selection",
    "plot_forest",
    "plot_group_effects",
    "plot_heat_map",
    "plot_inclusion",
    "plot_pathways",
    "plot_predicted",
    "plot_probabilities",
    "plot_roc",
    "plot_scores_by_level",
    "plot_selection_counts",
    "plot_size_curve",
    "plot_study_effects",
    "plot_survival",
    "plot_survival_calibration",
    "plot_trace",
    "plot_validation",
    "plot_volcano",
]
