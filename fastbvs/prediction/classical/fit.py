"""The classical fit of a probit mixed model on a few features (Baragatti, section 3.4)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fastbvs.errors import InputError, note, warn
from fastbvs.model.inputs import match_features, read_groupings
from fastbvs.phrases import listing
from fastbvs.prediction.classical.marginal_likelihood import Ascent, Likelihood
from fastbvs.prediction.classical.training_data import MOST_POINTS, PENALTY, Separation, TrainingData
from fastbvs.tables import Columns, Labels, Table

DEFAULT_POINTS = 25
_QUADRATURE_TOLERANCE = 0.1  # in log likelihood


@dataclass(frozen=True, eq=False, repr=False)
class ProbitMixedFit:
    """Plain data, on the scale of the input. Features, groupings and groups are named by text."""

    coefficients: pd.Series  # "intercept", then the features
    standard_errors: pd.Series
    group_sds: pd.Series  # by grouping
    group_effects: dict[str, pd.Series]  # grouping -> the most probable effect of each group
    log_likelihood: float  # without the penalty
    samples: int
    classes: tuple[Any, Any]  # negative, positive
    columns: tuple[str, ...]  # of the training X, chosen or not; they name the columns of an array
    method: str
    separation: Separation | None = None
    converged: bool = True

    @property
    def features(self) -> list[str]:
        return self.coefficients.index[1:].tolist()

    @property
    def group_sd(self) -> float:
        """The standard deviation of a sample's whole group effect: with one grouping, that grouping's."""
        return float(np.linalg.norm(self.group_sds.to_numpy()))

    @property
    def p_values(self) -> pd.Series:
        """Two-sided Wald tests."""
        return (2 * ndtr(-(self.coefficients / self.standard_errors).abs())).rename("p_value")

    @property
    def parameters(self) -> int:
        return len(self.coefficients) + len(self.group_sds)

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.parameters

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + float(np.log(self.samples)) * self.parameters

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "coefficient": self.coefficients,
                "standard_error": self.standard_errors,
                "p_value": self.p_values,
            }
        )

    def predict_proba(
        self, X: Table, groups: Columns | None = None, unknown: Literal["integrate", "zero"] = "integrate"
    ) -> np.ndarray:
        """The probability of the positive class, one per row of X.

        `groups` is as in the fit, or one label for all rows. A group seen in training uses its effect. The
        effect of any other, or of a missing label, is integrated out, Φ(η / √(1 + σ²)), or set to zero.
        """
        if unknown not in ("integrate", "zero"):
            raise InputError(f"unknown is {unknown!r}; give 'integrate' or 'zero'.")
        eta, variance = self.latent_moments(X, groups, unknown)
        return ndtr(eta / np.sqrt(variance))

    def latent_moments(self, X: Table, groups: Columns | None, unknown: str) -> tuple[np.ndarray, np.ndarray]:
        """η, and the variance of the noise and of the effects that are integrated out."""
        frame = match_features(X, self.features, self.columns)
        beta = self.coefficients.to_numpy()
        eta = beta[0] + frame.to_numpy() @ beta[1:]
        variance = np.ones(len(eta))
        labels = self._labels(groups, frame.index)
        for name, sd in self.group_sds.items():
            effects = np.full(len(eta), np.nan)
            if name in labels:
                effects = labels[name].map(self.group_effects[name]).to_numpy(dtype=float)
                new = labels[name][np.isnan(effects)].dropna().unique()
                if len(new):
                    treatment = "integrated out" if unknown == "integrate" else "set to zero"
                    note(f"The model has not seen {name} {listing(new)}; the effect is {treatment}.")
            eta += np.nan_to_num(effects)
            if unknown == "integrate":
                variance += np.isnan(effects) * sd**2
        return eta, variance

    def _labels(self, groups: Columns | None, samples: pd.Index) -> dict[str, pd.Series]:
        """The new samples' labels, under the names of the model's groupings."""
        names = list(self.group_effects)
        if groups is None or not names:
            return {}
        labels = read_groupings([groups] * len(samples) if np.isscalar(groups) else groups, samples)
        if len(names) == len(labels) == 1:
            return dict(zip(names, labels.values(), strict=True))
        strangers = [name for name in labels if name not in names]
        if strangers:
            raise InputError(
                f"The model has no grouping {listing(strangers)}; "
                f"give groups as a DataFrame with columns among {listing(names)}."
            )
        return labels

    def __repr__(self) -> str:
        return self.text()

    def text(self, tests: bool = True) -> str:
        """`tests` are the standard errors and p-values, which a selection of features makes invalid."""
        from fastbvs.report.words import classical

        return classical.of_fit(self, tests)


def separation_message(separation: Separation) -> str:
    return (
        f"The data show {separation} separation of the classes, so the fit uses {PENALTY}. "
        "The sizes of the coefficients and of their errors depend on that penalty."
    )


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
            f"For more exact figures raise `points=`, up to {MOST_POINTS}."
        )


def _method(training: TrainingData) -> str:
    if not training.codes:
        return "plain probit"
    if len(training.codes) > 1 or training.points == 1:
        return "Laplace approximation"
    return f"adaptive Gauss–Hermite quadrature on {training.points} points"
