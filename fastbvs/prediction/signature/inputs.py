"""From a table of new samples to a signature's inputs, and from those to a forecast."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.data.preprocessing.scale import few
from fastbvs.data.preprocessing.transforms import as_run
from fastbvs.errors import InputError, doubt, warn
from fastbvs.outcomes import Forecast
from fastbvs.phrases import counted, listing
from fastbvs.prediction.signature.ranks import LEAST_GENES, Profile, normal_scores, resemblance
from fastbvs.prediction.signature.submodel import Submodel, Substitutes
from fastbvs.tables import transposed
from fastbvs.threads import for_each
from fastbvs.trace import missing_values
from fastbvs.trace.missing_values import Studies
from fastbvs.trace.new_samples import NewSamples, prepare_samples

_ROWS = 32  # samples at a time
_FEW_CONSTANT = 0.05  # of a profile's genes; they hardly move the others' ranks
_FAR = 3.0  # sd from the training mean, as the root mean square over a signature's features and runners-up
_SELDOM = 4.0  # sd from the training mean
_LEAST_LEAP = 0.5  # in a normal score; near a sample's ends, a few ranks make nearly as much
# The correlation between two samples' normal scores, where genes have usual levels and where they have none.
_AGREEING, _NO_LEVELS = 0.3, 0.04
TOO_OLD = "This signature's file is too old for that. Make it anew with `fastbvs signature`."
_ABSENT = "That counts as absent."


class Inputs(NamedTuple):
    """Samples × `Substitutes.features`: their `values`, NaN where absent, and whether each is `wrong`."""

    values: np.ndarray
    wrong: np.ndarray


def prepared_values(
    X: pd.DataFrame,
    substitutes: Substitutes,
    size: int,
    preparation: Preparation | None,
    labels: pd.DataFrame | None,
    studies: Studies,
) -> np.ndarray:
    """Samples × `Substitutes.features`, prepared within the groups of `labels`, and NaN where absent."""
    if preparation is not None:
        X = missing_values.by_gene(X, preparation.probes, preparation.inputs)
    X = without_repeated(X, substitutes.features[:size])
    names = np.array(substitutes.features, dtype=object)
    inputs = np.full((len(X), len(names)), np.nan)
    raw = missing_values.look_up(X, substitutes.features)
    # A gap in one of the signature's own features is the preparation's to fill in, or to refuse.
    (usable,) = np.nonzero(
        np.r_[~missing_values.unmeasured(raw[:, :size]), np.isfinite(raw[:, size:]).all(axis=0)]
    )
    if len(usable):
        inputs[:, usable] = prepare_samples(X, names[usable].tolist(), preparation, labels)
    for label, columns in missing_values.constant_features(
        raw, studies, substitutes.tied.__getitem__
    ).items():
        inputs[np.ix_(studies[label], columns)] = np.nan
        own = columns[columns < size]
        if len(own):
            missing_values.say_constant(names[own], label, _ABSENT)
    return inputs


def as_inputs(values: np.ndarray, substitutes: Substitutes) -> Inputs:
    """Prepared values, of which those far beyond the training data's are wrong."""
    return Inputs(
        values, _wrong(values, missing_values.beyond(values, substitutes.extent) > missing_values.IMPOSSIBLE)
    )


def _wrong(values: np.ndarray, far: np.ndarray) -> np.ndarray:
    return missing_values.lone_cells(far, int((~np.isnan(values)).any(axis=0).sum()))


def without_repeated(X: pd.DataFrame, own: list[str]) -> pd.DataFrame:
    """A repeated name only matters among the signature's `own` genes."""
    if X.columns.is_unique:
        return X
    missing_values.look_up(X, own)
    return X.loc[:, ~X.columns.duplicated(keep=False)]


@dataclass(frozen=True, eq=False)
class Ranked:
    """resemblance: of each sample to the training data's mean profile.
    unlike: whether a sample is unlike the training data, by that or by its inputs."""

    inputs: Inputs
    resemblance: np.ndarray
    unlike: np.ndarray


def profile_values(X: pd.DataFrame, profile: Profile, own: list[str]) -> np.ndarray:
    """Samples × the profile's genes, NaN where absent."""
    X = without_repeated(missing_values.by_gene(X, profile.probes, profile.genes), own)
    return missing_values.look_up(X, profile.genes)


def rank_inputs(
    values: np.ndarray, profile: Profile, substitutes: Substitutes, size: int, studies: Studies, least: int
) -> Ranked:
    """A sample is ranked if it has the `least` number of genes."""
    own, landmarks = np.searchsorted(profile.columns, substitutes.columns), profile.landmarks
    constant = missing_values.constant_features(values, studies, profile.tied.__getitem__)
    wanted = np.r_[own, landmarks]
    scores = np.full((len(values), len(wanted)), np.nan)

    def rank(dead: np.ndarray, rows: np.ndarray) -> None:
        some = transposed(values[as_run(rows)].T)
        some[:, dead] = np.nan
        varies = np.fmin.reduce(some, axis=1) < np.fmax.reduce(some, axis=1)
        for place in np.flatnonzero(varies & (np.count_nonzero(~np.isnan(some), axis=1) >= least)):
            scores[rows[place]] = profile.scores(some[place], wanted)

    for label, rows in studies.items():
        dead = constant.get(label, own[:0])
        named = dead[np.isin(dead, own[:size])]
        if len(named) or len(dead) > _FEW_CONSTANT * len(profile.genes):
            missing_values.say_constant(
                [profile.genes[at] for at in dict.fromkeys([*named, *dead])], label, _ABSENT
            )
        else:  # leaving them in keeps a sample's score free of its companions
            dead = dead[:0]
        for_each(partial(rank, dead), np.array_split(rows, 1 + len(rows) // _ROWS))
    inputs, alike = scores[:, : len(own)], resemblance(scores[:, len(own) :], profile.means[landmarks])
    # A gene that was filled in with 0, or mistyped, is its sample's very lowest or highest.
    ends = np.fmin.reduce(values, axis=1, keepdims=True), np.fmax.reduce(values, axis=1, keepdims=True)
    at_an_end = ((values[:, own] == ends[0]) | (values[:, own] == ends[1])) & ~substitutes.tied
    deviates = (inputs - profile.means[own]) / np.maximum(profile.sds[own], 0.01)
    # Some gene has to be there, so it must also be one that seldom is, or stand apart from all the others.
    for at, column in np.argwhere(at_an_end & (np.abs(deviates) < _SELDOM)):
        others = np.delete(values[at], own[column])
        at_an_end[at, column] = np.nanmin(np.abs(others - values[at, own[column]])) > 1.5 * np.nanstd(others)
    far = missing_values.beyond(inputs, substitutes.extent) > np.where(
        at_an_end, 0, missing_values.IMPOSSIBLE
    )
    far &= np.abs(inputs - inputs.clip(*substitutes.extent)) > _LEAST_LEAP
    wrong = _wrong(inputs, far)
    squares = ~wrong * deviates**2
    counts = (~np.isnan(inputs)).sum(axis=1)
    # Fewer genes make the correlation less sure.
    judged = np.maximum((~np.isnan(scores[:, len(own) :])).sum(axis=1), 1)
    slack = 3 * (1 - alike**2) * np.sqrt(1 / judged - 1 / len(landmarks))
    unlike = (alike + slack < profile.least_resemblance) | (np.nansum(squares, axis=1) > _FAR**2 * counts)
    return Ranked(Inputs(inputs, wrong), alike, unlike & (counts > 0))


def check_centring(values: np.ndarray, profile: Profile, extent: np.ndarray | None) -> None:
    """Refuse genes that were centred on only one side: a gene's rank is mostly its usual level.

    Centred genes have no usual levels, so two samples do not agree on their ranks. `extent` is that of some
    raw training values.
    """
    some = values[few(np.arange(len(values)))][:, profile.landmarks]
    some = some[:, np.isfinite(some).all(axis=0)]
    if some.shape[1] < LEAST_GENES:
        return
    agreement = np.nan
    if len(some) > 1:
        scores = normal_scores(some).astype(float)
        agreement = (len(some) * scores.mean(axis=0).var() - scores.var()) / (len(some) - 1)
    if profile.least_resemblance > _AGREEING and len(some) >= MIN_GROUP and agreement < _NO_LEVELS:
        doubt(
            "scale",
            "The genes look centred or standardised, each over these samples, but those of the training data "
            "were not. Give the values as they were before that.",
        )
    centred = extent is not None and np.mean((extent[0] < 0) & (extent[1] > 0)) > 0.9
    levelled = agreement > _AGREEING if len(some) > 1 else some.min() >= 0
    if centred and profile.means.var() < _NO_LEVELS and levelled:
        doubt(
            "scale",
            "The signature was trained on centred genes, and these values are not centred. Train it on the "
            "values as they were before that, or centre each gene over a cohort like the training data.",
        )


def warn_of_unlike(ranked: Ranked, samples: pd.Index) -> None:
    if ranked.unlike.any():
        warn(
            f"{ranked.unlike.sum()} of {counted(len(samples), 'sample')} rank their genes unlike the "
            f"training data: {listing(samples[ranked.unlike])}. Another tissue does that, and so does "
            "another platform or kind of value. For another tissue the predictions mean nothing. For another "
            "platform, check them on some samples whose outcome is known."
        )


def forecast_from(
    given: Inputs, terms: Submodel, substitutes: Substitutes, new: NewSamples, refuse: bool
) -> Forecast:
    """Each sample is scored with the features that it has, and stand-ins for the others."""
    inputs, wrong = given
    size = len(terms.columns)
    measured = ~np.isnan(inputs)
    present = measured & ~wrong
    if present[:, :size].all():
        return terms.forecast(inputs[:, :size], new)
    names = np.array(substitutes.features, dtype=object)
    if substitutes.is_empty:
        raise InputError(
            f"X {_lacks(names, present.all(axis=0))}. The signature's file is too old to have stand-ins. "
            "Give all of its features, or make it anew with `fastbvs signature`."
        )
    present[present[:, :size].all(axis=1)] = True  # the runners-up are of no matter to these
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    mean, sd = np.empty(len(inputs)), np.empty(len(inputs))
    stand_ins, least = np.zeros(len(names), bool), 1.0
    for number, pattern in enumerate(patterns):
        rows = np.flatnonzero(which.ravel() == number)
        found = substitutes.refit(terms, pattern)
        who = "X" if len(rows) == len(inputs) else f"The sample {listing(new.samples[rows[:1]])}"
        if not measured[rows, :size].all():  # one sample's wrong cell is no reason to refuse the others
            missing_values.too_little(f"{who} {_lacks(names[:size], pattern[:size])}", found.share, refuse)
        some = found.terms.forecast(inputs[np.ix_(rows, found.taken)], new.take(rows))
        mean[rows], sd[rows] = some.mean, some.sd
        stand_ins[found.taken] = True
        least = min(least, found.share)
    if wrong[:, :size].any():
        warn(missing_values.name_cells(wrong[:, :size], new.samples, substitutes.features))
    forecast = Forecast(mean, sd, terms.cutpoints, terms.knots)
    affected = ~measured[:, :size].all(axis=1)
    if not affected.any():
        return forecast
    who = "X" if affected.all() else f"In {affected.sum()} of its {len(inputs)} samples, X"
    others = names[size:][stand_ins[size:]]
    remedy = f"Standing in: {listing(others, 20)}" if len(others) else "The others are weighed anew"
    warn(
        f"{who} {_lacks(names[:size], measured[:, :size].all(axis=0))}. {remedy}. That keeps {least:.0%} of "
        "what the signature predicts from, and its predictions are made less sure."
    )
    return forecast


def _lacks(names: np.ndarray, present: np.ndarray) -> str:
    lacking = names[~present]
    return f"lacks {len(lacking)} of the signature's {counted(len(names), 'feature')}: {listing(lacking, 20)}"
