"""The model that scores each sample by itself, and how it is found.

A new study cannot be standardised on one patient, so every gene arrives with its study's shift in it. The
shifts are treated as errors of measurement. Their variance s_j² is learned from the training studies, a
weight w_j costs up to SHIFT_PENALTY · s_j² · w_j² in the search, and what remains of them widens a new
study's predictions.
"""

from dataclasses import dataclass, replace

import numpy as np

from fastbvs.data.preprocessing.groups import first_labels
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.model.design import Design
from fastbvs.outcomes import Binary
from fastbvs.prediction.signature.calibration import calibrate
from fastbvs.prediction.signature.other_terms import OtherTerms, new_group_variances, on_input_scale
from fastbvs.prediction.signature.ranks import Profile, learn_profile, normal_scores
from fastbvs.prediction.signature.reference import Reference
from fastbvs.prediction.signature.reserve import Reserve, as_stored, moments
from fastbvs.prediction.signature.search import Objective, forward, least_squares
from fastbvs.prediction.signature.shifts import (
    at_usual_prevalence,
    between,
    new_study_variance,
    shift_variances,
)
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.prediction.signature.training_values import raw_values, unstandardised
from fastbvs.tables import Table
from fastbvs.trace.absent import often_tied
from fastbvs.trace.new_samples import studies_of
from fastbvs.trace.population import first_grouping
from fastbvs.trace.trace import Trace

# Shifts count for more than noise does: they move all of a study's calls at once, and those of genes that
# agree go together. Any value from 3 to 15 does about as well.
SHIFT_PENALTY = 6.0
_LEAST_PENALTY = 0.02  # keeps the weights of close correlates finite
MANY_FEATURES = 30  # from here on, little is lost by ranking them within a sample
_LEAST_RANKED = 5
_CLEARLY = 0.8  # few features are ranked only if that leaves at most this share of a new study's variance
_SUREST = 0.01  # the search spends no feature on making a sample surer than this
_GENOTYPES = 5  # distinct values at most


@dataclass(frozen=True, eq=False)
class OneSample:
    """`terms` weigh the normal scores of `profile`. Without one, they weigh the values themselves, after
    the steps of `reserve.preparation`. `studies` is the number that it was trained on."""

    terms: Submodel
    reserve: Reserve
    profile: Profile | None
    studies: int

    @property
    def unexplained(self) -> float:
        """The variance of a new study's latent variable about the score, over the score's own."""
        weights, size = self.terms.coefficients, len(self.terms.columns)
        signal = weights @ self.reserve.covariance[:size, :size] @ weights
        return (self.terms.noise**2 + self.terms.group_sds @ self.terms.group_sds) / max(signal, 1e-300)


def fit_one_sample(trace: Trace, reference: Reference, size: int, raw: Table | None) -> OneSample:
    """With up to `size` features. They are ranked, unless they are genotypes, or few and better unranked."""
    values, fits = raw_values(trace, raw), []
    p, several = values.shape[1], first_grouping(trace.design).shape[1] > 1
    genotypes = len(np.unique(values[:: 1 + len(values) // 20, :: 1 + p // 500])) <= _GENOTYPES
    if not genotypes and (p >= MANY_FEATURES or (several and p >= _LEAST_RANKED)):
        fits.append(_on_ranks(trace, reference, size, values))
    if genotypes or p < MANY_FEATURES:
        del values
        fits.append(_on_values(trace, reference, size))
    best = fits[0] if fits[0].unexplained <= _CLEARLY * fits[-1].unexplained else fits[-1]
    return replace(best, terms=best.terms.as_probit())


def _on_ranks(trace: Trace, reference: Reference, size: int, raw: np.ndarray) -> OneSample:
    design, scores = trace.design, normal_scores(raw)
    studies, active = studies_of(design.groups(), len(raw)), design.scaling.active
    if np.isnan(scores.sum(axis=1)).any():  # a gap gets its gene's mean in the study
        scores[gaps := np.isnan(scores)] = 0
        overall = scores.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        for rows in studies.values():
            seen = (~gaps[rows]).sum(axis=0)
            scores[rows] += gaps[rows] * np.where(
                seen, scores[rows].sum(axis=0) / np.maximum(seen, 1), overall
            )
    if trace.settings.model.robust:
        LoneValues(study_numbers(first_labels(design.groups(), len(raw)), len(raw))).tame(scores.T)
    probes = trace.preparation.probes if trace.preparation else []
    profile = learn_profile(trace.features[active].tolist(), active, raw, scores, studies, probes)
    scores -= profile.means.astype(np.float32)
    fit = _project(trace, reference, size, scores, profile.means, alike=True)
    tied = profile.tied[np.searchsorted(active, fit.reserve.columns)]
    return replace(fit, reserve=replace(fit.reserve, tied=tied), profile=profile)


def _on_values(trace: Trace, reference: Reference, size: int) -> OneSample:
    values = unstandardised(trace)
    values -= (centre := values.mean(axis=0))
    fit = _project(trace, reference, size, values, centre, alike=False)
    preparation = trace.preparation and trace.preparation.restrict(fit.reserve.features).for_one_sample()
    return replace(fit, reserve=replace(fit.reserve, preparation=preparation))


def _project(
    trace: Trace, reference: Reference, size: int, X: np.ndarray, centre: np.ndarray, alike: bool
) -> OneSample:
    """X is centred, and `alike` if its columns share a unit. The result is not yet on the probit scale."""
    design, target = trace.design, reference.clip(reference.target, _SUREST)
    studies = first_grouping(design).shape[1]
    variances = new_group_variances(reference.variances / reference.noise**2, np.diff(design.bounds))
    # The search looks within studies, even where the run, on standardised values, found them much alike.
    others = OtherTerms.of(design, np.maximum(variances, np.arange(len(variances)) < min(studies, 1)))
    plain = least_squares(X, target, others)
    # Studies are compared class by class: the target would take a study's share of cases for a shift.
    shifts = shift_variances(design, X, design.y if reference.binary else target, plain.sd**2, alike)
    objective = _allowing_for_shifts(plain, shifts, reference.inclusion, alike)
    path = forward(objective, size)

    taken, values = path.order, X[:, path.order].astype(float)
    slope, fitted, noise = calibrate(values @ path.weights[-1], target, reference, others)
    weights, fitted = slope * path.weights[-1], on_input_scale(design, fitted)
    intercept, covariates, effects = np.split(fitted, [1, 1 + design.covariates.shape[1]])
    terms = Submodel(
        columns=design.scaling.active[taken],
        coefficients=weights,
        feature_sds=values.std(axis=0),
        intercept=float(intercept[0] - centre[taken] @ weights),
        covariate_effects=covariates,
        group_effects=effects,
        group_sds=np.sqrt(variances) * reference.noise,
        noise=noise,
        cutpoints=reference.cutpoints,
        knots=design.knots,
    )
    terms = _for_new_studies(terms, design, values + centre[taken], float(weights**2 @ shifts[taken]))
    # Among few features, one's rank moves the others'. They would seem to stand in for it, until it is gone.
    kept = taken if alike and X.shape[1] < MANY_FEATURES else path.with_reserve(size)
    reserve = Reserve(
        features=trace.features[design.scaling.active[kept]].tolist(),
        columns=design.scaling.active[kept],
        **moments(design, X[:, kept], centre[kept], target, others),
        penalties=as_stored(objective.penalties[kept]),
        balance=as_stored(objective.balance[kept]),
        shifts=as_stored(shifts[kept]),
        tied=often_tied(X[:, kept], studies_of(design.groups(), len(X))),
        preparation=None,
    )
    return OneSample(terms, reserve, None, max(studies, 1))


def _allowing_for_shifts(
    plain: Objective, shifts: np.ndarray, inclusion: np.ndarray, alike: bool
) -> Objective:
    """A feature that the posterior needs pays only for the error that its shift will cause.

    All else is caution in choosing among thousands of features that might do as well. It would distort the
    weights of a few needed ones, so it falls with the inclusion probability.
    """
    varies, doubt = plain.sd > 0, 1 - inclusion
    errors = shifts / np.where(varies, plain.sd**2, 1)
    penalties = _LEAST_PENALTY + errors + doubt * (plain.penalties + (SHIFT_PENALTY - 1) * errors)
    # Genes that rise together also shift together, which cancels only in a contrast with genes that fall.
    balance = doubt * (np.median(plain.sd[varies]) if alike and varies.any() else 0.0)
    return replace(plain, penalties=penalties, balance=balance)


def _for_new_studies(terms: Submodel, design: Design, values: np.ndarray, shift: float) -> Submodel:
    """With a new study's level and its variance, of which the features' shifts promise `shift`."""
    sizes, sds = first_grouping(design).sum(axis=0), terms.group_sds.copy()
    if not len(sizes):
        return replace(terms, noise=float(np.sqrt(terms.noise**2 + shift)))
    effects, intercept, variance = terms.group_effects.copy(), terms.intercept, shift
    if len(sizes) > 1 and isinstance(design.outcome, Binary):
        score = values @ terms.coefficients + design.covariates @ terms.covariate_effects
        intercept, variance = at_usual_prevalence(design, score, terms.noise**2 + sds[1:] @ sds[1:], shift)
        effects[: len(sizes)] += terms.intercept - intercept  # a known study's predictions stay as they were
    elif len(sizes) > 1:
        variance = new_study_variance(float(between(effects[: len(sizes)], sizes)), shift, len(sizes))
    sds[0] = np.sqrt(variance)
    return replace(terms, intercept=intercept, group_effects=effects, group_sds=sds)
