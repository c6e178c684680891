"""The model that scores each sample by itself, and how it is found.

A new study cannot be standardised on one patient, so every gene arrives with its study's shift in it. The
shifts are treated as errors of measurement. Their variance s_j² is learned from the training studies, a
weight w_j costs up to SHIFT_PENALTY · s_j² · w_j² in the search, and what remains of them widens a new
study's predictions.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from fastbvs.data.preprocessing.groups import first_labels
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.data.preprocessing.transforms import blocks
from fastbvs.errors import InputError
from fastbvs.lone_values import LoneValues, study_numbers
from fastbvs.model.design import Design
from fastbvs.model.inputs import name_columns
from fastbvs.phrases import listing
from fastbvs.prediction.signature.projection import Reference, fit_slope
from fastbvs.prediction.signature.ranks import Profile, Ranks, choose_references, learn_profile
from fastbvs.prediction.signature.search import (
    Nuisance,
    Objective,
    SearchPath,
    forward,
    least_squares,
    new_group_variances,
    on_input_scale,
)
from fastbvs.prediction.signature.submodel import Submodel, Substitutes, as_stored, learn_substitutes
from fastbvs.tables import Table
from fastbvs.trace.missing_values import Studies, look_up, often_tied, unmeasured
from fastbvs.trace.new_samples import studies_of
from fastbvs.trace.population import first_grouping, study_weights
from fastbvs.trace.trace import Trace

# Shifts count for more than noise does: they move all of a study's calls at once, and those of genes that
# agree go together. Any value from 3 to 15 does about as well.
SHIFT_PENALTY = 6.0
_LEAST_PENALTY = 0.02  # keeps the weights of close correlates finite
MANY_FEATURES = 30  # from here on, little is lost by ranking them within a sample
SIZES = (10, 15, 20, 30, 50, 75, 100)  # of a signature whose size follows the signal
_MOST, _NEARLY = 0.85, 0.03  # shares of that signal's variance
_LEAST_RANKED = 5
_CLEARLY = 0.8  # few features are ranked only if that leaves at most this share of a new study's variance
_SUREST = 0.01  # the search spends no feature on making a sample surer than this
_GENOTYPES = 5  # distinct values at most
PRIOR_STUDIES = 2  # the weight of all the genes' mean shift, in estimating one gene's
ASSUMED_SHIFT = 0.25  # where there is one study: the variance of a shift, over that of a typical gene
_ACROSS = 0.01  # the weight of differences between studies, in learning what the outcome explains


@dataclass(frozen=True, eq=False)
class SingleSampleModel:
    """`terms` weigh the normal scores of `profile`. Without one, they weigh the values themselves, after
    the steps of `substitutes.preparation`. `studies` is the number that it was trained on.

    references: stable genes, which an assay can measure against differences in loading.
    """

    terms: Submodel
    substitutes: Substitutes
    profile: Profile | None
    studies: int
    references: list[str] = field(default_factory=list)

    @property
    def unexplained(self) -> float:
        """The variance of a new study's latent variable about the score, over the score's own."""
        weights, size = self.terms.coefficients, len(self.terms.columns)
        signal = weights @ self.substitutes.covariance[:size, :size] @ weights
        return (self.terms.noise**2 + self.terms.group_sds @ self.terms.group_sds) / max(signal, 1e-300)


def fit_one_sample(
    trace: Trace, reference: Reference, size: int | None, raw: Table | Ranks | None
) -> SingleSampleModel:
    """With up to `size` features, or as many as the signal needs. They are ranked, unless they are genotypes,
    or few and better unranked."""
    ranks, rows = raw_values(trace, raw)
    fits = []
    p, several = ranks.table.shape[1], first_grouping(trace.design).shape[1] > 1
    genotypes = are_genotypes(ranks.table.to_numpy()[rows[:: 1 + len(rows) // 20]])
    if not genotypes and (p >= MANY_FEATURES or (several and p >= _LEAST_RANKED)):
        fits.append(_on_ranks(trace, reference, size, ranks, rows))
    if genotypes or p < MANY_FEATURES:
        del ranks
        fits.append(_on_values(trace, reference, size))
    best = fits[0] if fits[0].unexplained <= _CLEARLY * fits[-1].unexplained else fits[-1]
    return replace(best, terms=best.terms.as_probit())


def _on_ranks(
    trace: Trace, reference: Reference, size: int | None, ranks: Ranks, rows: np.ndarray
) -> SingleSampleModel:
    design, scores = trace.design, ranks.of(rows)
    studies, active = studies_of(design.groups(), len(rows)), design.scaling.active
    fill_gaps(scores, studies)
    if trace.settings.model.robust:
        LoneValues(study_numbers(first_labels(design.groups(), len(rows)), len(rows))).tame(scores.T)
    tied = often_tied(ranks.table.to_numpy(), {label: rows[own] for label, own in studies.items()})
    probes = trace.preparation.probes if trace.preparation else []
    profile = learn_profile(design.varying.tolist(), active, tied, scores, studies, probes)
    scores -= profile.means.astype(np.float32)
    fit = _project(trace, reference, size, scores, profile.means, alike=True)
    tied = profile.tied[np.searchsorted(active, fit.substitutes.columns)]
    references = choose_references(profile, scores, reference.signal, fit.substitutes.columns)
    return replace(
        fit, substitutes=replace(fit.substitutes, tied=tied), profile=profile, references=references
    )


def fill_gaps(scores: np.ndarray, studies: Studies) -> None:
    """In place, each gap gets its gene's mean in the study."""
    if np.isnan(scores.min()):
        gaps = np.isnan(scores)
        scores[gaps] = 0
        overall = scores.sum(axis=0) / np.maximum((~gaps).sum(axis=0), 1)
        for rows in studies.values():
            seen = (~gaps[rows]).sum(axis=0)
            scores[rows] += gaps[rows] * np.where(
                seen, scores[rows].sum(axis=0) / np.maximum(seen, 1), overall
            )


def are_genotypes(values: np.ndarray) -> bool:
    return len(np.unique(values[:: 1 + len(values) // 20, :: 1 + values.shape[1] // 500])) <= _GENOTYPES


def _on_values(trace: Trace, reference: Reference, size: int | None) -> SingleSampleModel:
    if trace.preparation and trace.preparation.recipe.standardize:
        values = unstandardised(trace)
        values -= (centre := values.mean(axis=0))
        values = values.astype(np.float32)  # which is all that the trace kept of them
    else:
        values, centre = trace.centred_values()
    fit = _project(trace, reference, size, values, centre, alike=False)
    preparation = trace.preparation and trace.preparation.restrict(fit.substitutes.features).for_one_sample()
    return replace(fit, substitutes=replace(fit.substitutes, preparation=preparation))


def _project(
    trace: Trace, reference: Reference, size: int | None, X: np.ndarray, centre: np.ndarray, alike: bool
) -> SingleSampleModel:
    """X is centred, and `alike` if its columns share a unit. The result is not yet on the probit scale."""
    design, target = trace.design, reference.clip(reference.target, _SUREST)
    studies = first_grouping(design).shape[1]
    variances = new_group_variances(reference.variances / reference.noise**2, np.diff(design.bounds))
    # The search looks within studies, even where the run, on standardised values, found them much alike.
    widened = variances.copy()
    if studies:
        widened[0] = max(widened[0], 1.0)
    nuisance = Nuisance.of(design, widened)
    plain = least_squares(X, target, nuisance)
    # Studies are compared class by class: the target would take a study's share of cases for a shift.
    shifts = shift_variances(design, X, design.y if reference.two_classes else target, plain.sd**2, alike)
    objective = _allowing_for_shifts(plain, shifts, reference.inclusion, alike)
    path = forward(objective, size) if size else _long_enough(objective, X, reference.signal, nuisance)
    size = size or len(path.order)

    taken, values = path.order, X[:, path.order].astype(float)
    slope, fitted, noise = fit_slope(values @ path.weights[-1], target, reference, nuisance)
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
    kept = taken if alike and X.shape[1] < MANY_FEATURES else path.with_runners_up(size)
    substitutes = replace(
        learn_substitutes(design, design.scaling.active[kept], X[:, kept], centre[kept], target, nuisance),
        penalties=as_stored(objective.penalties[kept]),
        balance=as_stored(objective.balance[kept]),
        shifts=as_stored(shifts[kept]),
    )
    return SingleSampleModel(terms, substitutes, None, max(studies, 1))


def _long_enough(objective: Objective, X: np.ndarray, signal: np.ndarray, nuisance: Nuisance) -> SearchPath:
    """The search, up to the first of `SIZES` whose score explains most of the model average's `signal`, or
    nearly as much as the last does."""
    signal = nuisance.residual(signal)

    def explained(path: SearchPath, size: int) -> float:
        size = min(size, len(path.order))
        score = nuisance.residual(X[:, path.order[:size]] @ path.weights[size])
        return float((score @ signal) ** 2 / max((score @ score) * (signal @ signal), 1e-300))

    path = forward(objective, SIZES[0])
    if explained(path, SIZES[0]) >= _MOST:
        return path
    path = forward(objective, SIZES[-1])
    wanted = min(_MOST, explained(path, SIZES[-1]) - _NEARLY)
    size = next(size for size in SIZES if explained(path, size) >= wanted)
    return SearchPath(path.order[:size], path.weights[: size + 1], path.runners_up[:size])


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
    if len(sizes) > 1 and design.outcome.cases() is not None:
        score = values @ terms.coefficients + design.covariates @ terms.covariate_effects
        intercept, variance = at_usual_prevalence(design, score, terms.noise**2 + sds[1:] @ sds[1:], shift)
        effects[: len(sizes)] += terms.intercept - intercept  # a known study's predictions stay as they were
    elif len(sizes) > 1:
        variance = new_study_variance(float(between(effects[: len(sizes)], sizes)), shift, len(sizes))
    sds[0] = np.sqrt(variance)
    return replace(terms, intercept=intercept, group_effects=effects, group_sds=sds)


def between(means: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The variance of each column of studies × columns."""
    weights = study_weights(sizes)
    return weights @ (means - weights @ means) ** 2 / (1 - weights @ weights)


def _levels(design: Design, X: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Studies × columns: each study's mean, less what its outcomes and covariates explain.

    The slopes are learned within studies. They come from across them only for what does not vary within one,
    as the outcome of a patient's samples.
    """
    studies = first_grouping(design)
    averaging = (studies / studies.sum(axis=0)).T.tocsr()
    explaining = np.column_stack([outcome, design.covariates])
    explaining -= explaining.mean(axis=0)
    explaining /= np.where(explaining.any(axis=0), explaining.std(axis=0), 1)
    contrasts = explaining - (1 - _ACROSS) * (studies @ (averaging @ explaining))
    slopes = np.linalg.pinv(contrasts.T @ explaining, 1e-8) @ (contrasts.T.astype(X.dtype) @ X)
    by_study = averaging.toarray() if averaging.shape[0] <= 256 else averaging  # dense is then the quicker
    return by_study.astype(X.dtype) @ X - averaging @ explaining @ slopes


def _beyond_chance(levels: np.ndarray, sizes: np.ndarray, within: np.ndarray | float) -> np.ndarray:
    return between(levels, sizes) - study_weights(sizes) @ (1 / sizes) * within


def shift_variances(
    design: Design, X: np.ndarray, outcome: np.ndarray, within: np.ndarray, alike: bool
) -> np.ndarray:
    """Of each feature's level between studies. `within` is its variance within them, or 0 to leave it out.

    A few studies say little of one feature, so each is shrunk towards the mean of all. Where the features are
    `alike`, that mean is in their common unit, which favours those with a wide range.
    """
    sizes, varies = first_grouping(design).sum(axis=0), within > 0
    unit = np.ones(len(within)) if alike else np.where(varies, within, 1)
    if len(sizes) < 2 or not varies.any():
        return ASSUMED_SHIFT * unit * (np.mean(within[varies] / unit[varies]) if varies.any() else 0)
    own = _beyond_chance(_levels(design, X, outcome), sizes, within)
    typical = max(0.0, np.mean(own[varies] / unit[varies])) * unit
    return ((len(sizes) - 1) * own.clip(0) + PRIOR_STUDIES * typical) / (len(sizes) - 1 + PRIOR_STUDIES)


def new_study_variance(seen: float, expected: float, studies: int) -> float:
    """Of a score's level: as `seen` in training, or as `expected` from its features' shifts, if that is more.

    The search has made the first too small. The factor allows for an intercept learned from few studies.
    """
    return max(seen, expected) * (1 + 1 / studies)


def at_usual_prevalence(
    design: Design, score: np.ndarray, noise: float, expected: float
) -> tuple[float, float]:
    """For two classes: a new study's intercept, and the variance of its level. `noise` is a variance too.

    Studies choose their shares of cases, so a study's effect tells of its design as much as of its lab. One
    of only controls would drag the mean effect far down. So the studies are compared class by class, and the
    intercept is the one that gives their average prevalence once they are brought to one level.
    """
    studies, y = first_grouping(design), design.y.astype(float)
    sizes = studies.sum(axis=0)
    weights, levels = study_weights(sizes), _levels(design, score[:, None], y)[:, 0]
    aligned, shares = score - studies @ (levels - weights @ levels), studies @ (weights / sizes)
    spread = np.sum((aligned - np.where(y, aligned[y == 1].mean(), aligned[y == 0].mean())) ** 2)
    seen = _beyond_chance(levels, sizes, spread / max(len(y) - len(sizes) - 1, 1))
    variance = new_study_variance(float(seen), expected, len(sizes))
    sd, prevalence = np.sqrt(noise + variance), shares @ y
    low, high = sd * ndtri(prevalence) - aligned.max(), sd * ndtri(prevalence) - aligned.min()
    for _ in range(50):  # bisection
        middle = (low + high) / 2
        if shares @ ndtr((aligned + middle) / sd) < prevalence:
            low = middle
        else:
            high = middle
    return float(low), variance


def unstandardised(trace: Trace) -> np.ndarray:
    """The training values of the features that vary, before they were standardised within study.

    Logarithms and library sizes, which take one sample at a time, stay.
    """
    centred, means = trace.centred_values()
    values, preparation = centred + means, trace.preparation
    if preparation is None or not preparation.recipe.standardize:
        return values
    preparation = preparation.restrict(trace.design.varying)
    scales = preparation.standardisation(trace.design.groups(), len(values))
    if scales is None:
        raise InputError(
            f"The values were standardised within {listing(preparation.groups)}, which are not the run's "
            "first groups, so that cannot be undone. Run again from the raw files, with that grouping first."
        )
    for block in blocks(values):
        values[:, block] = scales.undo(values[:, block], block)
    return values


def raw_values(trace: Trace, raw: Table | Ranks | None) -> tuple[Ranks, np.ndarray]:
    """A table of the features that vary, in an order within each sample that is that of its raw values; and
    the rows of the run's samples in it."""
    design, table = trace.design, raw.table if isinstance(raw, Ranks) else raw
    rows, features = np.arange(len(design.samples)), design.varying
    if table is None or (isinstance(table, pd.DataFrame) and table.attrs.get(PREPARED)):
        values = unstandardised(trace)
        # The trace keeps seven digits, and its rounding must not break ties, as among genes not detected.
        spread = np.median(values[:, :: 1 + values.shape[1] // 1000].std(axis=0))
        if spread:
            np.round(values, 4 - int(np.ceil(np.log10(spread))), out=values)
        return Ranks(pd.DataFrame(values, copy=False)), rows
    table = name_columns(table, trace.features)
    names = table.index.astype(str)
    unnamed = isinstance(table.index, pd.RangeIndex) or design.samples.str.isdecimal().all()
    if names.is_unique and design.samples.isin(names).all():  # the run may have left out copies
        rows = names.get_indexer(design.samples)
    elif not (unnamed or names.equals(design.samples)):
        raise InputError(f"`raw=` lacks the run's samples {listing(design.samples.difference(names))}.")
    elif len(table) != len(design.samples):
        raise InputError(
            f"`raw=` has {len(table)} rows, and the run {len(design.samples)} samples; give the same."
        )
    if isinstance(raw, Ranks) and table.columns.equals(features):
        return raw, rows
    values = look_up(table.take(rows), features.tolist())
    lacking = unmeasured(values)
    if lacking.any():
        raise InputError(
            f"`raw=` lacks the run's features {listing(features[lacking])}; give the training table."
        )
    return Ranks(pd.DataFrame(values, copy=False)), np.arange(len(rows))
