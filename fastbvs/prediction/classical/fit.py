"""The classical fit of a probit mixed model on a few features (Baragatti, section 3.4)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from fastbvs.errors import warn
from fastbvs.prediction.classical.marginal_likelihood import Likelihood
from fastbvs.prediction.classical.newton import Ascent
from fastbvs.prediction.classical.result import ProbitMixedFit, separation_message
from fastbvs.prediction.classical.training_data import MOST_POINTS, TrainingData
from fastbvs.tables import Columns, Labels, Table

DEFAULT_POINTS = 25
_QUADRATURE_TOLERANCE = 0.1  # in log likelihood


def fit_probit_mixed(
    X: Table,
    y: Labels,
    groups: Columns | None = None,
    *,
    positive: Hashable | None = None,
    points: int = DEFAULT_POINTS,
) -> ProbitMixedFit:
    """Fit P(y = 1) = Φ(intercept + Xβ + group effects) by maximum likelihood.

    X is samples × features, an array or a DataFrame. y has two classes, of which `positive` is modelled; by
    default it is the one that reads as a yes. `groups` is None for a plain probit, one label per sample for
    adaptive Gauss–Hermite quadrature on `points` points, or a DataFrame of several groupings, crossed or
    nested, for Laplace's approximation. If the classes are separated, the fit warns and adds a weak penalty.
    """
    training = TrainingData(X, y, groups, positive, points)
    model = range(len(training.names))
    training.require_full_rank(model)
    return fit_columns(training, model)


def fit_columns(training: TrainingData, model: Sequence[int]) -> ProbitMixedFit:
    """The full result for some linearly independent columns."""
    separation = training.separation(model)
    if separation:
        warn(separation_message(separation))
    ascent = training.maximize(model, penalized=separation is not None)
    converged = ascent.converged
    if not converged:
        warn(
            "The probit fit did not converge, so do not rely on its figures. Try fewer features or groupings."
        )
    ascent = _with_exact_zeros(ascent)
    _check_quadrature(training, ascent)

    # Undoes the standardisation of the columns.
    back = np.diag(np.concatenate([[1.0], 1 / training.scale[list(model)]]))
    back[0, 1:] = -(training.centre / training.scale)[list(model)]
    variances = np.diag(back @ _covariance(ascent) @ back.T)
    terms = pd.Index(["intercept", *(training.names[j] for j in model)])
    effects, owner = ascent.point.mode.effects + 0.0, training.likelihood.owner  # + 0.0 turns −0 into 0
    return ProbitMixedFit(
        coefficients=pd.Series(back @ ascent.beta, index=terms, name="coefficient"),
        standard_errors=pd.Series(np.sqrt(variances), index=terms, name="standard_error"),
        group_sds=pd.Series(np.abs(ascent.point.sd), index=list(training.levels), name="sd"),
        group_effects={
            name: pd.Series(effects[owner == k], index=levels, name="effect")
            for k, (name, levels) in enumerate(training.levels.items())
        },
        log_likelihood=ascent.point.value,
        samples=len(training.positive),
        classes=training.classes,
        columns=tuple(training.names),
        method=_method(training),
        separation=separation,
        converged=converged,
    )


def _with_exact_zeros(ascent: Ascent) -> Ascent:
    """Set to zero each standard deviation that does no better than zero, which Newton only approaches."""
    for k in range(len(ascent.point.sd)):
        sd = ascent.point.sd.copy()
        sd[k] = 0
        point = ascent.likelihood.at(ascent.point.eta, sd)
        zeroed = Ascent(ascent.likelihood, ascent.X, ascent.precision, ascent.beta, point)
        if zeroed.value > ascent.value - 1e-9:
            ascent = zeroed.finish()
    return ascent


def _covariance(ascent: Ascent) -> np.ndarray:
    """Of β, from the observed information, allowing for the uncertainty of each σ that is not zero."""
    d = len(ascent.beta)
    free = np.concatenate([np.ones(d, dtype=bool), ascent.point.sd != 0])
    curvatures, axes = np.linalg.eigh(ascent.exact_information()[np.ix_(free, free)])
    if curvatures[0] <= 0:
        warn("The likelihood is flat at its maximum, so there are no standard errors. Try fewer features.")
        return np.full((d, d), np.nan)
    return (axes[:d] / curvatures) @ axes[:d].T


def _check_quadrature(training: TrainingData, ascent: Ascent) -> None:
    """Groups of one class and a large σ make a lopsided integrand, which needs many points."""
    if len(training.codes) != 1 or training.points == 1:
        return
    finer = Likelihood(training.positive, training.codes, 2 * training.points)
    error = abs(finer.at(ascent.point.eta, ascent.point.sd, ascent.point).value - ascent.point.value)
    if error > _QUADRATURE_TOLERANCE:
        warn(
            f"Doubling the {training.points} quadrature points moves the log likelihood by {error:.2g}. "
            f"For more exact figures raise `points`, up to {MOST_POINTS}."
        )


def _method(training: TrainingData) -> str:
    if not training.codes:
        return "plain probit"
    if len(training.codes) > 1 or training.points == 1:
        return "Laplace approximation"
    return f"adaptive Gauss–Hermite quadrature on {training.points} points"
