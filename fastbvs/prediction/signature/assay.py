"""What an assay such as qPCR needs: cycle thresholds, and values that run the right way."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.groups import MIN_GROUP
from fastbvs.errors import InputError, doubt
from fastbvs.io.text.numbers import LAST_CYCLE, UNDETERMINED, to_number
from fastbvs.prediction.signature.inputs import TOO_OLD, Inputs, profile_values, without_repeated
from fastbvs.prediction.signature.lab import FARTHEST, Measured, standardisation
from fastbvs.prediction.signature.one_sample import MANY_FEATURES
from fastbvs.trace.missing_values import by_gene, look_up
from fastbvs.trace.new_samples import NewSamples, Request, studies_of

if TYPE_CHECKING:
    from fastbvs.prediction.signature.loading import AnySignature
    from fastbvs.prediction.signature.signature import Signature

_CYCLES = 17, 38  # where the median of cycle thresholds lies
_MANY = 2000  # genes, of which some will do to judge by
_CLEAR, _LIKELY = 3.0, 2.0  # standard errors


def from_cycles(X: pd.DataFrame) -> pd.DataFrame:
    """Cycle thresholds as log2 abundances: each cycle doubles the product. A gene that was never detected
    gets 0."""
    if (X.dtypes != np.float64).any():
        X = X.map(_cycle).infer_objects()
    turned = (LAST_CYCLE - X.select_dtypes("number")).clip(lower=0)
    return pd.concat([turned, X.select_dtypes(exclude="number")], axis=1)


def _cycle(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    with suppress(ValueError):
        return LAST_CYCLE if UNDETERMINED.fullmatch(cell.strip()) else to_number(cell, ".")
    return cell


def oriented(signature: "AnySignature", X: pd.DataFrame, ct: bool) -> pd.DataFrame:
    """X as values that rise with expression. It is refused if it runs otherwise than `ct` says."""
    X, profile, raw = from_cycles(X) if ct else X, signature.profile, signature.substitutes.preparation
    extent = signature.substitutes.extent if raw is None else raw.extent
    top = np.inf if extent is None or not extent.size else np.median(extent[1])
    if profile is not None:
        some = profile.landmarks if X.shape[1] > _MANY else np.arange(len(profile.genes))
        genes, usual, sds = [profile.genes[at] for at in some], profile.means[some], profile.sds[some]
    elif extent is not None and np.isfinite(top):
        genes, usual, sds = signature.substitutes.features, extent.mean(axis=0), np.ptp(extent, axis=0) / 5
    else:
        return X
    has_levels = usual.std() > sds.mean()  # which centred genes have not
    _check_direction(X, genes, usual * has_levels, ct, float(top))
    return X


def _check_direction(X: pd.DataFrame, genes: list[str], usual: np.ndarray, ct: bool, top: float) -> None:
    """The `usual` levels of the `genes` show which way the values run. `top` is a typical gene's
    highest training value, if that is known."""
    values = look_up(X.iloc[:: 1 + len(X) // 20].loc[:, ~X.columns.duplicated()], genes)
    seen = ~np.isnan(values).all(axis=0)
    if seen.sum() < 3:
        return
    levels = np.nanmean(values[:, seen], axis=0)
    agreement = 0.0
    if levels.std() > np.nanstd(values[:, seen], axis=0).mean() and np.ptp(usual[seen]):
        agreement = pd.Series(levels).rank().corr(pd.Series(usual[seen]).rank())
    z = agreement * np.sqrt(seen.sum() - 1)
    backwards = z < -_CLEAR and agreement < -0.2
    if ct and backwards:
        doubt(
            "scale",
            "These values rise with expression, so they are no cycle thresholds. Leave out `ct=True`.",
        )
    like_cycles = _CYCLES[0] < np.median(levels) < _CYCLES[1] and 0 < levels.min() < levels.max() <= 45
    alike = np.isinf(top) or np.median(levels) <= top < 2 * LAST_CYCLE  # as logged proteins can be
    if not ct and (backwards or (like_cycles and not alike and z < _LIKELY)):
        doubt(
            "scale",
            "These values seem to fall as expression rises, which would reverse every prediction. If they "
            "are the cycle thresholds of qPCR, give `ct=True`.",
        )


def least_to_rank(signature: "AnySignature", ct: bool) -> int:
    """Cycle thresholds have no scale in common with the training data, so fewer of them are ranked."""
    least = signature.least_inputs
    return min(least, max(MANY_FEATURES, signature.size + 1)) if ct else least


def measure(signature: "AnySignature", X: pd.DataFrame, ct: bool) -> Measured:
    """Of values that are `oriented`."""
    features, profile, reading = signature.substitutes.features, signature.profile, signature.reading
    X, least = by_gene(X, reading.probes, reading.inputs) if reading else X, least_to_rank(signature, ct)
    scores = np.full((len(X), len(features)), np.nan)
    if profile is not None and X.shape[1] >= least:
        whole = profile_values(X, profile, signature.features)
        among = np.searchsorted(profile.columns, signature.substitutes.columns)
        for at in np.flatnonzero((~np.isnan(whole)).sum(axis=1) >= least):
            scores[at] = profile.scores(whole[at], among)
    X = without_repeated(X, [*signature.features, *signature.references])
    return Measured(look_up(X, features), scores, look_up(X, signature.references))


def in_lab(signature: "AnySignature", X: pd.DataFrame, ct: bool, unlogged: bool, told_ct: bool) -> Measured:
    """Of a calibrated lab's samples, which are `ct` or `unlogged` as those of its calibration were."""
    if told_ct and not ct:
        raise InputError("This lab was calibrated without `ct=True`. Leave it out, or calibrate again.")
    measured = measure(signature, from_cycles(X) if ct else X, ct)
    return measured.logged() if unlogged else measured


def batch_inputs(
    signature: "Signature", X: pd.DataFrame, labels: pd.DataFrame | None, new: NewSamples, request: Request
) -> Inputs:
    """A panel of cycle thresholds from a lab that is not calibrated, standardised on its own batch."""
    measured = measure(signature, X, True)
    substitutes = signature.substitutes
    studies = studies_of(labels, len(X))
    if min(map(len, studies.values())) < MIN_GROUP or not (request.scores_only or request.prevalence):
        raise InputError(
            "These are too few genes to rank within a sample, and this lab's level of each is not known. "
            "Learn it from some samples with known outcomes, with `fastbvs calibrate`. A batch of at least "
            f"{MIN_GROUP} can also be ranked with `predict_score()`, or for two classes be called if its "
            "share of positives is stated with `prevalence=`."
        )
    if substitutes.is_empty or (request.prevalence and substitutes.contrasts is None):
        raise InputError(TOO_OLD)
    values = measured.inputs(ranked=False, by_references=bool(np.all(measured.references > 0))).copy()
    for rows in studies.values():
        centre, scale = standardisation(values[rows], substitutes, signature.population, request.prevalence)
        scores = ((values[rows] - centre) / np.where(scale > 0, scale, np.nan)).clip(-FARTHEST, FARTHEST)
        values[rows] = substitutes.means(new.covariates[rows].mean(axis=0)) + scores * substitutes.sds
    return Inputs(values, np.zeros(values.shape, bool))
