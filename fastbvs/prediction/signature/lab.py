"""What a signature has learned of one lab, and how it then scores each of that lab's samples alone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.storage import Finite
from fastbvs.errors import doubt, warn
from fastbvs.outcomes import Outcome
from fastbvs.prediction.concordance import ChanceTest
from fastbvs.prediction.signature.submodel import Substitutes
from fastbvs.trace import missing_values
from fastbvs.trace.population import Population

FARTHEST = 4.0  # standard deviations of a gene, beyond which it counts for no more
WRONG = 10.0  # and beyond which it is a mistake, unless it says "not detected"
_OFF_SCALE = 6.0  # for the median of a sample's genes
ENOUGH_SAMPLES, ENOUGH_INFORMATIVE = 20, 5


@dataclass(frozen=True, eq=False)
class LabModel:
    """score = intercept + Σ weight · (x − centre) / scale + the covariates' effects.

    x is a gene's normal score if `ranked`. Otherwise it is its value, less the mean of any `references`.
    doubt: the variance that the calibration leaves in a score, as a quadratic in the genes' part of it, with
        the highest power first.
    """

    ranked: bool
    references: list[str]
    features: list[str]
    centre: np.ndarray
    scale: np.ndarray
    weights: np.ndarray
    intercept: Finite
    covariate_effects: np.ndarray
    noise: Finite
    doubt: np.ndarray


@dataclass(frozen=True)
class LabCheck:
    """How the signature did on the samples of a calibration, none of which it had learned from.

    informative: as in `Outcome.rarest`.
    concordance, lower, upper, p_value: as in `ChanceTest`, or None if no two outcomes differ.
    errors: the wrong calls, where each sample was called by a calibration on the others.
    """

    samples: int
    informative: int
    concordance: float | None
    lower: float | None
    upper: float | None
    p_value: float | None
    errors: int | None

    @classmethod
    def of(cls, outcome: Outcome, test: ChanceTest, errors: int | None) -> "LabCheck":
        if np.isnan(test.auc):
            return cls(len(outcome), outcome.rarest(), None, None, None, None, errors)
        return cls(len(outcome), outcome.rarest(), test.auc, test.lower, test.upper, test.p_value, errors)

    @property
    def enough(self) -> bool:
        """Whether more samples would change little. docs/benchmarks.md has the trials."""
        return self.samples >= ENOUGH_SAMPLES and self.informative >= ENOUGH_INFORMATIVE


@dataclass(frozen=True, eq=False)
class Lab:
    """A signature's file holds these fields, under these names. Each is a figure of all the samples together.

    ct: whether the lab gives cycle thresholds.
    unlogged: whether its values are to be logged.
    models: a sample is scored by the first for which it has the genes.
    prevalence: for two classes, the share of positives that the probabilities are for.
    typical: the mean score of the lab's samples.
    """

    ct: bool
    unlogged: bool
    models: list[LabModel]
    prevalence: Finite | None
    typical: Finite
    check: LabCheck


@dataclass(frozen=True, eq=False)
class Measured:
    """Some samples' `values` of a signature's genes and stand-ins, their normal `scores`, and their values of
    the `references`. Each has NaN for what is absent, and depends on its own sample alone."""

    values: np.ndarray
    scores: np.ndarray
    references: np.ndarray

    def logged(self) -> "Measured":
        return Measured(np.log2(self.values.clip(0) + 1), self.scores, np.log2(self.references.clip(0) + 1))

    def take(self, rows: np.ndarray) -> "Measured":
        return Measured(self.values[rows], self.scores[rows], self.references[rows])

    def inputs(self, ranked: bool, by_references: bool) -> np.ndarray:
        if ranked:
            return self.scores
        if not by_references or not self.references.size:
            return self.values
        # This is ΔCt with its sign turned. A reference that was not detected is a failed well.
        return self.values - np.where(self.references == 0, np.nan, self.references).mean(axis=1)[:, None]


def standardisation(
    values: np.ndarray, substitutes: Substitutes, population: Population, prevalence: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and scale of each of the substitutes in one lab, or NaN if it has too few `values`.

    One wild value or failed well does not decide them. For samples with this `prevalence`, they are as they
    would be with the training data's.
    """
    centre, scale = np.full((2, values.shape[1]), np.nan)
    enough = np.isfinite(values).sum(axis=0) >= MIN_GROUP
    if (some := values[:, enough]).size:
        quantile = np.nanquantile if np.isnan(some).any() else np.quantile
        low, middle, high = quantile(some, [0.15, 0.5, 0.85], axis=0)
        reach = np.where(high > low, 2 * (high - low), np.inf)  # about four standard deviations
        some = some.clip(middle - reach, middle + reach)
        centre[enough], scale[enough] = np.nanmean(some, axis=0), np.nanstd(some, axis=0, ddof=1)
    if prevalence is None or substitutes.contrasts is None:
        return centre, scale
    spread, shift = population.correction(substitutes.contrasts / substitutes.sds.clip(1e-30), prevalence)
    return centre - shift * scale / spread, scale / spread


def expected_genes(u: np.ndarray, correlation: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Standardised genes, with each absent one at its mean given the sample's others; and the variance that
    this leaves in each sample's weighted sum."""
    u, left = u.clip(-FARTHEST, FARTHEST), np.zeros(len(u))
    for at in np.flatnonzero(np.isnan(u).any(axis=1)):
        gaps = np.isnan(u[at])
        across = correlation[np.ix_(~gaps, gaps)]
        slopes = np.linalg.solve(correlation[np.ix_(~gaps, ~gaps)] + 0.2 * np.eye(len(across)), across)
        u[at, gaps] = u[at, ~gaps] @ slopes
        left[at] = weights[gaps] @ (correlation[np.ix_(gaps, gaps)] - across.T @ slopes) @ weights[gaps]
    return u, left


def score_samples(
    models: list[LabModel],
    measured: Measured,
    covariates: np.ndarray,
    substitutes: Substitutes,
    samples: pd.Index,
    refuse: bool,
) -> np.ndarray:
    """Three rows: each sample's score, the variance of its latent variable about that, and the part of the
    variance that is due to the calibration."""
    found, waiting = np.zeros((3, len(samples))), np.ones(len(samples), bool)
    for model in models:
        at = pd.Index(substitutes.features).get_indexer(model.features)
        correlation = substitutes.correlation[np.ix_(at, at)]
        u = (measured.inputs(model.ranked, bool(model.references))[:, at] - model.centre) / model.scale
        absent = np.isnan(u)
        # "Not detected" may lie anywhere below the rest.
        off = np.where(absent | (measured.values[:, at] == 0) | substitutes.tied[at], 0, u)
        wrong = np.abs(off) > WRONG
        genes, left = expected_genes(np.where(wrong, np.nan, u), correlation, model.weights)
        share = 1 - left / max(model.weights @ correlation @ model.weights, 1e-300)
        rows = waiting & ((share >= missing_values.LEAST_SHARE) | (model is models[-1]))
        check_lab_scale(off[rows], samples[rows])
        _say_gaps(model, samples[rows], absent[rows], wrong[rows], share[rows], refuse)
        score = genes @ model.weights
        unsure = np.polyval(model.doubt, score).clip(0)
        score += model.intercept + covariates @ model.covariate_effects
        found[:, rows] = np.array([score, model.noise**2 + left + unsure, unsure])[:, rows]
        waiting &= ~rows
    return found


def check_lab_scale(off: np.ndarray, samples: pd.Index) -> None:
    """`off` is samples × genes: how far each lies from its usual values, in standard deviations."""
    if len(samples := samples[np.abs(np.median(off, axis=1)) > _OFF_SCALE]):
        doubt(
            "scale",
            f"The values of the sample {str(samples[0])!r} are far from those on which this lab was "
            "calibrated. Give them as they were given then, with the reference genes, or calibrate again.",
        )


def _say_gaps(
    model: LabModel, samples: pd.Index, absent: np.ndarray, wrong: np.ndarray, share: np.ndarray, refuse: bool
) -> None:
    if (absent | wrong).any():
        worst = int(share.argmin())
        names = ", ".join(map(repr, np.array(model.features, dtype=object)[(absent | wrong)[worst]][:20]))
        lack = f"The sample {str(samples[worst])!r} has no usable value of {names}"
        missing_values.too_little(lack, max(share[worst], 0), refuse and absent[worst].any())
        if wrong.any():
            warn(missing_values.name_cells(wrong, samples, model.features))
        if absent.any():
            warn(f"{lack}. Where a gene is absent the others stand in, and the prediction is made less sure.")
