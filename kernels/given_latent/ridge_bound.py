"""An upper bound on the change in log|G + cΛ| − log|G + κΛ|, which a ridge adds to the target.

Each determinant gains the squared residuals of the columns that enter, and loses those of the columns that
leave. Write v_c and v_κ for such a residual in the two matrices, and split x = a·e + s·w as in `swap_bound`.
If ρ² is the v_c of e on the columns that stay, the triangle inequality gives

    v_c ≤ u = (√(s² + cλ) + |a|ρ)².

For those that enter, `fit_bound` has bounded the product of the v_κ from below. For those that leave,
v_κ ≤ v_c − (c − κ)λ, and so v_κ / v_c ≤ 1 − (c − κ)λ / u.
"""

import math
from typing import NamedTuple

from ..compiler.decorators import inline, kernel
from ..g_prior import shrinkage
from ..linalg.inverse_factor import times
from ..linalg.qr_updates import QR
from ..state import Array, Prior, State
from .swap_bound import LEVEL, SPREAD, SwapScreen, lost_fit, regress_level
from .swap_score import Counts, Proposal

ROUNDING = 1e-4  # is more than float32 leaves in the columns' lengths


class RidgeScreen(NamedTuple):
    """The regression of e on X_γ, in G + cΛ. It is unused unless the `SwapScreen` is levelled."""

    level: Array  # as in `SwapScreen`
    covariance: Array  # (side, side) the inverse of that matrix
    coefficients: Array  # (side,)
    square: Array  # (1,) of the residual


@kernel
def load_prior_factor(ridge: RidgeScreen, qr: QR, size: int) -> None:
    ridge.square[0] = regress_level(qr, size, ridge.level, ridge.covariance[0], ridge.coefficients)
    for row in range(size):
        times(qr.inverse, size, qr.inverse[row], ridge.covariance[row])


@inline
def _longest(split: Array, penalty: float, rho: float) -> float:
    """u."""
    return (math.sqrt(split[SPREAD] ** 2 + penalty) + abs(split[LEVEL]) * rho) ** 2


@kernel
def determinant_bound(
    screen: SwapScreen, ridge: RidgeScreen, prior: Prior, state: State, proposal: Proposal, counts: Counts
) -> float:
    """Straight after `fit_bound`."""
    c, ratio, rho = state.c[0], 1.0, 0.0
    for a in range(counts.entering):
        ratio /= proposal.system[a, a] * screen.splits[proposal.enter[a], SPREAD] ** 2
    if screen.levelled:
        rho = math.sqrt(
            ridge.square[0] + lost_fit(ridge.covariance, ridge.coefficients, proposal, counts.leaving)
        )
    for feature in proposal.enter[: counts.entering]:
        ratio *= _longest(screen.splits[feature], c * prior.ridge[feature], rho)
    for position in proposal.leave[: counts.leaving]:
        feature = state.selected[position]
        penalty = prior.ridge[feature]
        ratio *= 1.0 - (c - shrinkage(c)) * penalty / _longest(screen.splits[feature], c * penalty, rho)
    return math.log(ratio) + ROUNDING if ratio > 0.0 else math.nan
