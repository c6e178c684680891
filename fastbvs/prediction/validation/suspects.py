"""Samples that deserve a second look: those that repeat, and those whose outcome the model contradicts."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtri

if TYPE_CHECKING:
    from fastbvs.prediction.validation.result import Validation

# The held-out probability of the recorded outcome, or of one more extreme, below which it is contradicted.
# One sample in fifty has a measured outcome in either 1% tail, so there it takes more.
UNLIKELY_CLASS, UNLIKELY_VALUE = 0.01, 1e-4
OUTLYING = 3.5  # robust standard deviations from the scores of its own class
LEAST_CLASS = 3  # samples of a fold, for a median
MOST_OF_A_STUDY = 0.2  # where more are contradicted, it is the model that fails in this study


def contradicted(result: "Validation") -> pd.Series:
    """The probability of each contradicted outcome, by the most accurate method. It must beat chance."""
    able = [name for name in result.methods if name != "covariates" and result.against_chance(name).better]
    if not able:
        return pd.Series(index=result.predictions.index[:0], dtype=float)
    losses = result.summary()["log_loss"].groupby("method").last()
    tails = result.outcome.tail_probabilities(result.forecasts[losses[able].idxmin()])
    unlikely = tails < (UNLIKELY_VALUE if result.outcome.measured else UNLIKELY_CLASS)
    if not result.outcome.measured:
        # The stepwise model's scores are too wild to share a mean with the others'.
        steady = [name for name in able if name != "stepwise"] or able
        score = np.mean([result.forecasts[name].mean for name in steady], axis=0)
        # Carriers of a recessive allele lie far from the rest of their class too, but are called rightly.
        unlikely |= _among_another_class(score, result) & (tails < 0.5)
    for rows in result.rows.values():
        unlikely[rows] &= unlikely[rows].sum() <= max(1, MOST_OF_A_STUDY * len(rows))
    return pd.Series(tails, result.predictions.index)[unlikely].sort_values()


def _among_another_class(score: np.ndarray, result: "Validation") -> np.ndarray:
    """Whether each score lies far from those of its class in its fold, and nearer to those of another.

    Wrong labels in the training data soften every probability, but they leave the classes' scores apart.
    """
    classes, own, nearest = result.outcome.values, *np.full((2, len(score)), np.nan)
    for rows in result.rows.values():
        by_class = pd.Series(score[rows]).groupby(classes[rows])
        if len(medians := by_class.median()[by_class.size() >= LEAST_CLASS]):
            own[rows] = np.abs(score[rows] - medians.reindex(classes[rows]).to_numpy())
            nearest[rows] = np.abs(score[rows, None] - medians.to_numpy()).min(axis=1)
    distances = pd.Series(own)
    typical = distances.groupby(result.predictions["fold"].to_numpy()).transform("median")
    sd = typical.clip(lower=distances.median()).to_numpy() / ndtri(0.75)
    return (own > OUTLYING * sd) & (nearest < own)


def sample_checks(result: "Validation") -> pd.DataFrame:
    """A row for each finding, under the sample's name."""
    parts = [pd.DataFrame({"finding": "outcome contradicted", "probability": contradicted(result)})]
    if result.repeats:
        pairs = result.repeats.pairs
        for own, other in (("sample", "copy"), ("copy", "sample")):
            columns = {"finding": "repeated", "same_as": pairs[other], "correlation": pairs["correlation"]}
            parts.append(pd.DataFrame(columns).set_axis(pairs[own]))
    table = pd.concat([part for part in parts if len(part)] or parts)
    table = table.reindex(columns=["finding", "probability", "same_as", "correlation"])
    recorded = pd.DataFrame({"fold": result.predictions["fold"], **result.outcome.columns()})
    if not result.outcome.measured:
        recorded["outcome"] = np.array(result.outcome.labels, dtype=object)[result.outcome.values]
    found = pd.concat([table[["finding"]], recorded.loc[table.index], table.iloc[:, 1:]], axis=1)
    return found.rename_axis("sample")
