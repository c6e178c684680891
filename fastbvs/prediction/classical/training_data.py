"""Checked and standardised training data, from which a model on any of the columns can be fitted.

Its classes are separated if they can be told apart without error. Maximum likelihood then runs off to
infinity, so the fit adds a penalty.
"""

from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import ndtri

from fastbvs.errors import InputError, warn
from fastbvs.model.inputs import read_features, read_groupings
from fastbvs.outcomes.binary import read_outcomes, require_two_classes
from fastbvs.phrases import listing
from fastbvs.prediction.classical.marginal_likelihood import Ascent, Likelihood, Point
from fastbvs.tables import Columns, Labels, Table, require_complete

MOST_POINTS = 150
_COLLINEAR = 1e-5  # the share of a column's standard deviation that other columns must leave unexplained
Separation = Literal["complete", "quasi-complete", "within-group"]

# The weak penalty is the log density of centred normals with these standard deviations.
SLOPE_PRIOR_SD = 2.5  # for a coefficient times its feature's standard deviation
GROUP_PRIOR_SD = 10.0  # for a grouping's standard deviation
PENALTY = (
    f"a weak penalty, N(0, {SLOPE_PRIOR_SD:g}²) on each coefficient per standard deviation of its feature "
    f"and N(0, {GROUP_PRIOR_SD:g}²) on each group standard deviation"
)


class TrainingData:
    """A model is a sequence of column numbers. Its design is a column of ones, then those, standardised."""

    def __init__(
        self, X: Table, y: Labels, groups: Columns | None, positive: Hashable | None, points: int
    ) -> None:
        if not isinstance(points, int | np.integer) or not 1 <= points <= MOST_POINTS:
            raise InputError(f"points is {points!r}; give a whole number from 1 to {MOST_POINTS}.")
        require_two_classes(y, "The classical and stepwise fit")
        frame = read_features(X)
        if "intercept" in frame.columns:
            raise InputError(
                "X has a column called 'intercept', the name of the model's own constant; drop or rename it."
            )
        self.names: list[str] = frame.columns.tolist()
        self.positive, self.classes = read_outcomes(y, frame.index, positive)
        self.levels, self.codes = _number_groups(read_groupings(groups, frame.index))
        self.points = int(points)
        self.likelihood = Likelihood(self.positive, self.codes, self.points)

        values = frame.to_numpy()
        self.centre, spread = values.mean(axis=0), values.std(axis=0)
        constant = spread <= 1e-12 * np.abs(self.centre)
        self.scale = np.where(constant, 1.0, spread)
        self.standardized = np.where(constant, 0.0, (values - self.centre) / self.scale)

    def design(self, model: Sequence[int]) -> np.ndarray:
        return np.column_stack([np.ones(len(self.positive)), self.standardized[:, list(model)]])

    def adds_direction(self, model: Sequence[int], columns: Sequence[int]) -> np.ndarray:
        """For each of `columns`, whether it lies outside the span of the model's design."""
        Q = np.linalg.qr(self.design(model)).Q
        new = self.standardized[:, list(columns)]
        return (new - Q @ (Q.T @ new)).std(axis=0) > _COLLINEAR

    def require_full_rank(self, model: Sequence[int]) -> None:
        n = len(self.positive)
        if len(model) >= n:
            raise InputError(f"X has {len(model)} features for {n} samples; select fewer features first.")
        constant = [self.names[j] for j in model if not self.standardized[:, j].any()]
        if constant:
            raise InputError(f"X is constant in {listing(constant)}, which the intercept covers; drop that.")
        R = np.linalg.qr(self.design(model)).R
        collinear = np.flatnonzero(np.abs(np.diag(R)) <= _COLLINEAR * np.sqrt(n))
        if len(collinear):
            k = int(collinear[0])
            weights = np.linalg.solve(R[:k, :k], R[:k, k])[1:]
            others = [
                self.names[j] for j, w in zip(model, weights, strict=False) if abs(w) > 100 * _COLLINEAR
            ]
            raise InputError(
                f"In X, {self.names[model[k - 1]]!r} is collinear with {listing(others)}; drop one of them."
            )

    def separation(self, model: Sequence[int]) -> Separation | None:
        return find_separation(self.design(model), self.likelihood.sign, self.likelihood.Zt.T)

    def ascent(self, model: Sequence[int], penalized: bool, beta: np.ndarray, point: Point) -> Ascent:
        """An ascent from the coefficients `beta`, at which the likelihood is `point`."""
        prior_sd = np.repeat([np.inf, SLOPE_PRIOR_SD, GROUP_PRIOR_SD], [1, len(model), len(self.codes)])
        return Ascent(self.likelihood, self.design(model), penalized / prior_sd**2, beta, point)

    def maximize(self, model: Sequence[int], penalized: bool) -> Ascent:
        """Fit a model from scratch."""
        beta = np.zeros(len(model) + 1)
        beta[0] = ndtri(self.positive.mean())
        point = self.likelihood.at(np.full(len(self.positive), beta[0]), np.full(len(self.codes), 0.5))
        return self.ascent(model, penalized, beta, point).finish()


def _number_groups(groupings: dict[str, pd.Series]) -> tuple[dict[str, pd.Index], list[np.ndarray]]:
    """Each grouping's distinct labels in order of appearance, and each sample's place among them."""
    levels: dict[str, pd.Index] = {}
    codes: list[np.ndarray] = []
    for name, labels in groupings.items():
        require_complete(labels, f"The grouping {name!r}")
        code, distinct = pd.factorize(labels)
        if len(distinct) == len(labels):
            raise InputError(
                f"The grouping {name!r} puts every sample in a group of its own, so its variance cannot be "
                "told from the probit's noise; group by study or batch, or leave it out."
            )
        for other, other_code in zip(levels, codes, strict=True):
            if np.array_equal(code, other_code):
                raise InputError(f"The groupings {other!r} and {name!r} make the same groups; drop one.")
        if len(distinct) == 1:
            warn(f"The grouping {name!r} has one group only. The intercept takes its effect, so its sd is 0.")
        levels[name] = pd.Index(distinct, name=name)
        codes.append(code)
    return levels, codes


def find_separation(X: np.ndarray, sign: np.ndarray, Z: sparse.sparray) -> Separation | None:
    """Decide by linear programming on the margins s_i x_i'β (Albert and Anderson, 1984).

    - complete: some β makes every margin positive;
    - quasi-complete: some β makes none negative and at least one positive;
    - within-group: every margin can be positive once each group (a column of Z) has its own intercept.

    A group that holds one class only is not separation: the distribution of the effects keeps its own finite.
    """
    margins = sparse.csr_array(sign[:, None] * X)
    # With margins held in [0, 1], their largest sum is either 0 or at least 1: no fine tolerance is needed.
    widest = milp(-margins.sum(axis=0), constraints=LinearConstraint(margins, 0, 1), bounds=Bounds())
    if widest.success and -widest.fun > 0.5:
        return "complete" if _can_all_be_positive(margins) else "quasi-complete"
    if Z.shape[1] and _can_all_be_positive(sparse.hstack([margins, Z.multiply(sign[:, None])])):
        return "within-group"
    return None


def _can_all_be_positive(margins: sparse.sparray) -> bool:
    nothing = np.zeros(margins.shape[1])
    return bool(milp(nothing, constraints=LinearConstraint(margins, 1, np.inf), bounds=Bounds()).success)
