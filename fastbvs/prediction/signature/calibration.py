"""Learning a lab from a few of its samples with known outcomes. docs/assay.md derives the method.

The lab is one more random effect: on the level of the score, on its slope, and on each gene's weight.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.scale import looks_logged
from fastbvs.errors import InputError, checked, collected_warnings, doubt
from fastbvs.outcomes import Forecast, Outcome
from fastbvs.phrases import counted, listing
from fastbvs.prediction.concordance import Ranking
from fastbvs.prediction.signature.lab import (
    Lab,
    LabCheck,
    LabModel,
    Measured,
    expected_genes,
    score_samples,
    standardisation,
)
from fastbvs.prediction.signature.submodel import Submodel, Substitutes, as_stored
from fastbvs.trace import missing_values

if TYPE_CHECKING:
    from fastbvs.prediction.signature.signature import Signature

# The scales of the lab's effects. Halving or doubling any one of them changes little.
LEVEL = 0.5  # of the latent variable's whole standard deviation
SLOPE = 0.25
WEIGHT = 0.7  # of a typical gene's weight
FREEDOM = 4  # of the t priors on the level and the slope, which give way to a lab that is unlike all others
RIDGE = 3.0  # spreads the weight of a whole profile over the stand-ins too
_REVERSED = 15  # the log of a likelihood ratio; a weak signature that chance reverses does not reach it
_FOLDS, _STEP = 10, 1e-3


def learn_lab(
    signature: "Signature", measured: Measured, outcome: Outcome, covariates: np.ndarray, ct: bool
) -> Lab:
    _require_enough(signature, outcome)
    seen = measured.values[np.isfinite(measured.values)]
    genes = signature.substitutes.preparation
    unlogged = not ct and seen.min(initial=0) >= 0 and looks_logged(seen) is False
    unlogged &= signature.profile is not None or bool(genes and (genes.recipe.log2 or genes.recipe.counts))
    samples = _Samples(signature, measured.logged() if unlogged else measured, outcome, covariates)
    models = samples.models()
    forecast, cases = samples.forecast(models), outcome.cases()
    if outcome.in_other_unit(
        replace(forecast, mean=forecast.mean - forecast.mean.mean() + signature.typical)
    ):
        doubt("units", "The times seem to be in another unit than those of the training data. Convert them.")
    prevalence = None
    if cases is not None:
        prevalence = float(forecast.probability.mean()) if np.ptp(cases) else signature.population.prevalence
    return Lab(ct, bool(unlogged), models, prevalence, float(forecast.mean.mean()), samples.check(models[0]))


def _require_enough(signature: "Signature", outcome: Outcome) -> None:
    if signature.substitutes.is_empty:
        raise InputError(
            "This signature has no features, or its file is too old to be calibrated. Make it anew with "
            "`fastbvs signature`."
        )
    if len(outcome) < MIN_GROUP:
        raise InputError(
            f"There {'is' if len(outcome) == 1 else 'are'} {counted(len(outcome), 'sample')} with an "
            f"outcome. A calibration needs {MIN_GROUP}, and should have about 20."
        )
    if outcome.cases() is not None and not outcome.informative() and signature.substitutes.contrasts is None:
        raise InputError(f"The samples have {outcome.words.counts}. Add some with other outcomes.")


@dataclass(frozen=True, eq=False)
class _Samples:
    signature: "Signature"
    measured: Measured
    outcome: Outcome
    covariates: np.ndarray

    def take(self, rows: np.ndarray) -> "_Samples":
        return _Samples(
            self.signature, self.measured.take(rows), self.outcome.take(rows), self.covariates[rows]
        )

    def models(self) -> list[LabModel]:
        """From whole profiles, from the panel with its reference genes, and from the panel alone, as far as
        the samples allow."""
        ways = [(True, False), *[(False, True)] * bool(self.signature.references), (False, False)]
        models = [model for way in ways if (model := self.model(*way))]
        if not models:
            absent = np.array(self.signature.features)[self._absent(False, False)[: self.signature.size]]
            share = self._prior(False, ~self._absent(False, False))[2]
            missing_values.too_little(
                f"The samples have no varying values of {listing(absent, 20)}", share, True
            )
        return models

    def _absent(self, ranked: bool, by_references: bool) -> np.ndarray:
        """A gene that most samples lack, or that is constant in them as it never was, has no level here to
        learn."""
        values = self.measured.inputs(ranked, by_references)
        constant = ~(np.fmax.reduce(self.measured.values) > np.fmin.reduce(self.measured.values))
        few = np.isfinite(values).sum(axis=0) < max(MIN_GROUP, len(values) / 2)
        substitutes = self.signature.substitutes
        return (constant & ~substitutes.tied) | few | (substitutes.sds == 0)

    def _prior(self, ranked: bool, present: np.ndarray) -> tuple[np.ndarray, Submodel, float]:
        """The weights of the standardised genes before the calibration; the panel model on the genes that are
        `present`; and the share of the signature that they keep."""
        substitutes = self.signature.substitutes
        weights, terms, share = _standard_weights(substitutes, self.signature.terms, present)
        correlation = substitutes.correlation
        with_target = substitutes.with_target / substitutes.sds.clip(1e-30)
        if not weights.any():
            return weights, terms, 0.0
        new = weights
        if ranked:
            new, among = np.zeros(len(weights)), np.ix_(present, present)
            new[present] = np.linalg.solve(
                correlation[among] + RIDGE * np.eye(present.sum()), with_target[present]
            )
        elif model := self.signature.single_sample:  # whose weights allow for differences in loading
            steady = _standard_weights(model.substitutes, model.terms, present)[0]
            new = weights + steady * np.sqrt(_over(weights, steady, correlation))
        if min(new @ with_target, weights @ with_target) > 0:  # the score is to the target as it was
            weights = new * (new @ with_target) / (weights @ with_target) * _over(weights, new, correlation)
        return weights, terms, share

    def model(self, ranked: bool, by_references: bool, learn: bool = True) -> LabModel | None:
        """None if the samples lack too many genes. Without `learn`, the weights stay as they were."""
        signature, substitutes = self.signature, self.signature.substitutes
        weights, terms, share = self._prior(ranked, ~self._absent(ranked, by_references))
        if share < missing_values.LEAST_SHARE:
            return None
        (at,) = np.nonzero(weights)
        values, cases = self.measured.inputs(ranked, by_references), self.outcome.cases()
        prevalence = None if cases is None else float(cases.mean())
        centre, scale = (
            each[at] for each in standardisation(values, substitutes, signature.population, prevalence)
        )
        usual = np.median(scale[scale > 0]) if (scale > 0).any() else 1.0
        scale, correlation = np.where(scale > 0, scale, usual), substitutes.correlation[np.ix_(at, at)]
        u = expected_genes((values[:, at] - centre) / scale, correlation, weights[at])[0]

        # The groupings after the first, such as patients, are new too.
        of_labs = bool(signature.groupings and signature.groupings[0].levels)
        noise = float(np.hypot(terms.noise, np.linalg.norm(terms.group_sds[int(of_labs) :])))
        level = substitutes.typical_score(terms, self.covariates.mean(axis=0))
        offset = (self.covariates - self.covariates.mean(axis=0)) @ terms.covariate_effects
        fit = _Posterior(np.r_[level, weights[at]], correlation, noise)
        # Samples of only one of two classes were chosen so. They tell the genes' levels, and nothing more.
        if learn and (cases is None or np.ptp(cases)):
            fit = fit.given(u, offset, self.outcome, terms)
        return LabModel(
            ranked=ranked,
            references=signature.references if by_references else [],
            features=[substitutes.features[j] for j in at],
            centre=as_stored(centre),
            scale=as_stored(scale),
            weights=as_stored(fit.mean[1:]),
            intercept=float(fit.mean[0] - self.covariates.mean(axis=0) @ terms.covariate_effects),
            covariate_effects=as_stored(terms.covariate_effects),
            noise=noise,
            doubt=as_stored(fit.doubt()),
        )

    def forecast(self, models: list[LabModel]) -> Forecast:
        terms, samples = self.signature.terms, pd.RangeIndex(len(self.outcome))
        with collected_warnings(), checked("scale"):
            mean, variance, _ = score_samples(
                models, self.measured, self.covariates, self.signature.substitutes, samples, refuse=False
            )
        return Forecast(mean, np.sqrt(variance), terms.cutpoints, terms.knots)

    def check(self, first: LabModel) -> LabCheck:
        outcome, way = self.outcome, (first.ranked, bool(first.references))
        before = self.forecast([self.model(*way, learn=False) or first])
        test = Ranking(before.mean, outcome, np.zeros(len(outcome), np.intp)).test()
        mirrored = replace(before, mean=2 * before.mean.mean() - before.mean)
        if (
            test.p_value > 0.999
            and (outcome.log_density(mirrored) - outcome.log_density(before)).sum() > _REVERSED
        ):
            doubt(
                "scale",
                f"The signature puts these samples in the reverse order, at a {outcome.words.measure} of "
                f"{test.auc:.2f}. For cycle thresholds give `ct=True`, and only for them. Otherwise check "
                "how the outcome is coded.",
            )
        return LabCheck.of(outcome, test, self._errors(*way))

    def _errors(self, ranked: bool, by_references: bool) -> int | None:
        count = len(self.outcome)
        if self.outcome.measured or count <= MIN_GROUP:
            return None
        folds, errors = np.argsort(np.argsort(self.outcome.values, kind="stable")) % _FOLDS, 0
        for fold in np.unique(folds):
            model = self.take(np.flatnonzero(folds != fold)).model(ranked, by_references)
            if model is None:
                return None
            test = self.take(np.flatnonzero(folds == fold))
            errors += int(test.outcome.accuracy(test.forecast([model]))["errors"])
        return errors


def _standard_weights(
    substitutes: Substitutes, terms: Submodel, present: np.ndarray
) -> tuple[np.ndarray, Submodel, float]:
    """For one standard deviation of each of the substitutes, with the refitted model and its share."""
    weights = np.zeros(len(present))
    if not present.any():
        return weights, terms, 0.0
    found = substitutes.refit(terms, present)
    weights[found.taken] = found.terms.coefficients * substitutes.sds[found.taken]
    return weights, found.terms, found.share


def _over(first: np.ndarray, second: np.ndarray, correlation: np.ndarray) -> float:
    """The ratio of the variances of two scores."""
    return float(first @ correlation @ first / max(second @ correlation @ second, 1e-300))


@dataclass(frozen=True, eq=False)
class _Posterior:
    """Of the lab's level and its weights. Without a `covariance` it is still the prior."""

    mean: np.ndarray
    correlation: np.ndarray
    noise: float
    covariance: np.ndarray | None = None

    @property
    def _spread(self) -> float:
        return float(np.sqrt(self.noise**2 + self.mean[1:] @ self.correlation @ self.mean[1:]))

    def _prior_covariance(self, level: float = 0, slope: float = 0) -> np.ndarray:
        """A t prior is a normal one that widens with the distance found, here in units of its scale."""
        weights, covariance = self.mean[1:], np.zeros((len(self.mean),) * 2)
        widths = (FREEDOM + np.array([level, slope]) ** 2) / FREEDOM
        covariance[0, 0] = (LEVEL * self._spread) ** 2 * widths[0]
        covariance[1:, 1:] = SLOPE**2 * widths[1] * np.outer(weights, weights)
        covariance[1:, 1:] += WEIGHT**2 * np.mean(weights**2) * np.eye(len(weights))
        return covariance

    def given(self, u: np.ndarray, offset: np.ndarray, outcome: Outcome, terms: Submodel) -> "_Posterior":
        """Laplace's approximation, by Newton's method."""
        design, weights = np.column_stack([np.ones(len(u)), u]), self.mean[1:]
        forecast = Forecast(offset, np.full(len(u), self.noise), terms.cutpoints, terms.knots)
        lower, upper = map(forecast.to_latent, outcome.interval(terms.cutpoints))
        if outcome.measured:  # one wild outcome must not set the lab's level
            tamed = lower.clip(*(np.median(lower) + np.array([-4, 4]) * self._spread))
            lower, upper = tamed, np.where(lower == upper, tamed, upper)
        found, along = self.mean.copy(), self.correlation @ weights / (weights @ self.correlation @ weights)
        for _ in range(50):
            eta, change = offset + design @ found, found - self.mean
            below, at, above = (
                replace(forecast, mean=eta + step * _STEP * self.noise).log_probability(lower, upper)
                for step in (-1, 0, 1)
            )
            slopes = (above - below) / (2 * _STEP * self.noise)
            curvatures = ((2 * at - above - below) / (_STEP * self.noise) ** 2).clip(0)
            prior = np.linalg.inv(
                self._prior_covariance(change[0] / (LEVEL * self._spread), change[1:] @ along / SLOPE)
            )
            precision = design.T * curvatures @ design + prior
            step = np.linalg.solve(precision, design.T @ slopes - prior @ change)
            found += step
            if np.abs(step).max() < 1e-4 * self.noise:
                break
        return replace(self, mean=found, covariance=np.linalg.inv(precision))

    def doubt(self) -> np.ndarray:
        """The mean variance of a score, given the genes' part of it. The whole covariance would tell which
        samples it came from."""
        covariance = self._prior_covariance() if self.covariance is None else self.covariance
        weights, among = self.mean[1:], covariance[1:, 1:]
        signal = max(weights @ self.correlation @ weights, 1e-300)
        genes = self.correlation @ weights / signal  # their mean, where that part is 1
        rest = np.sum(among * self.correlation) - signal * genes @ among @ genes
        return np.array([genes @ among @ genes, 2 * covariance[0, 1:] @ genes, covariance[0, 0] + rest])
