"""Whether the classes can be told apart without error, so that maximum likelihood runs off to infinity."""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

Separation = Literal["complete", "quasi-complete", "within-group"]

# The weak penalty is the log density of centred normals with these standard deviations.
SLOPE_PRIOR_SD = 2.5  # for a coefficient times its feature's standard deviation
GROUP_PRIOR_SD = 10.0  # for a grouping's standard deviation
PENALTY = (
    f"a weak penalty, N(0, {SLOPE_PRIOR_SD:g}²) on each coefficient per standard deviation of its feature "
    f"and N(0, {GROUP_PRIOR_SD:g}²) on each group standard deviation"
)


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
