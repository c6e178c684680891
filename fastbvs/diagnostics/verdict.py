"""Whether a run has converged. docs/diagnostics.md defines each diagnostic."""

import math
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import pandas as pd

LEADING = 20  # features whose R-hat counts
MOST_RHAT = 1.05
LEAST_ESS = 100
LEAST_DRAWS = 20  # for each chain
LEAST_CW_REL = 0.5  # below it, the chains' lists of their best features have little in common
CLEAR_GAP = 3.0  # Monte Carlo errors of a difference; the widest of many gaps passes two by chance
WIDE_GAP = 0.25  # in PIP; it stands also in a run that is too short to know its errors


def above_gap(ranked: np.ndarray, errors: np.ndarray | None = None) -> int:
    """How many of the falling PIPs stand above the widest gap: what the paper reads off its boxplot.

    Of equal gaps the lowest is taken. If their Monte Carlo `errors` could close it, none stands above.
    """
    gaps = -np.diff(ranked)
    if not gaps.any():
        return int(np.count_nonzero(ranked))
    count = len(gaps) - int(np.argmax(gaps[::-1]))
    if errors is None or gaps[count - 1] >= WIDE_GAP:
        return count
    return 0 if gaps[count - 1] < CLEAR_GAP * np.hypot(errors[count - 1], errors[count]) else count


class Fault(Enum):
    """A sign that the chains have not converged."""

    FEW_DRAWS = auto()
    STUCK_RIVALS = auto()
    HIGH_RHAT = auto()
    LOW_ESS = auto()
    NEVER_MOVED = auto()


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """How far a trace can be trusted.

    features: count, pip, mcse, ess and rhat for every feature, in input order.
    parameters: mean, mcse, ess and rhat of the log likelihood, the log variances, and log c, the size and
        the background's variance if they are learned.
    coefficients: the same for the leading features' coefficients, which are 0 while a feature is out, and
        for the covariates' and the random effects.
    rivals: a row for each rival explanation: its `features`, the `share` of the draws that hold it, the
        `entries` into it from another, the share that the search `expected`, and whether it is `stuck`.
    acceptance: the share of proposals for γ that each chain accepted.
    cw_rel: the consistency of the chains' own lists of their `top` features; NaN for one chain.
    disagreement: the largest difference between two chains' PIPs for one feature.
    precision: the Monte Carlo error that was asked for.
    draws: in the shortest chain.
    adaptive: whether the sampler was `Adaptive`.
    fixed_size: whether the model's size was fixed, so that the result is a ranking.
    """

    features: pd.DataFrame
    parameters: pd.DataFrame
    acceptance: list[float]
    cw_rel: float
    top: int
    disagreement: float
    precision: float
    draws: int
    adaptive: bool
    coefficients: pd.DataFrame
    rivals: pd.DataFrame
    fixed_size: bool = False

    @property
    def largest_error(self) -> float:
        return float(self.features["mcse"].max())

    @property
    def rhat(self) -> pd.Series:
        """R-hat of everything that the verdict watches."""
        tables = self.features.nlargest(LEADING, "count"), self.parameters, self.coefficients
        return pd.concat([table["rhat"] for table in tables])

    @property
    def chains(self) -> int:
        return len(self.acceptance)

    @property
    def faults(self) -> list[Fault]:
        if self.draws < LEAST_DRAWS:
            return [Fault.FEW_DRAWS]
        moved = self.features["pip"].between(0, 1, inclusive="neither").any()
        signs = {
            Fault.STUCK_RIVALS: self.rivals["stuck"].any(),
            Fault.HIGH_RHAT: self.rhat.max() > MOST_RHAT,
            Fault.LOW_ESS: self.parameters["ess"].min() < LEAST_ESS,
            Fault.NEVER_MOVED: self.chains == 1 and not moved,
        }
        return [fault for fault, present in signs.items() if present]

    @property
    def is_precise(self) -> bool:
        """Whether the run has done what was asked of it, and may stop."""
        return not self.faults and self.largest_error <= self.precision

    @property
    def ranking_is_open(self) -> bool:
        """Whether the result is a ranking, and the chains share neither its order nor a head of it."""
        if not (self.fixed_size and self.cw_rel < LEAST_CW_REL):
            return False
        ranked = self.features.sort_values("pip", ascending=False, kind="stable")
        return above_gap(ranked["pip"].to_numpy(), ranked["mcse"].to_numpy()) == 0

    @property
    def status(self) -> str:
        """One of "converged", "imprecise" and "not converged"."""
        if self.faults:
            return "not converged"
        return "converged" if self.is_precise and not self.ranking_is_open else "imprecise"

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def advised_draws(self) -> int:
        """For each chain of a run that has not converged, or is imprecise."""
        if self.faults:
            return max(4 * self.draws, 1000)
        if self.ranking_is_open:
            return 4 * self.draws
        return 100 * math.ceil(self.draws * 1.1 * (self.largest_error / self.precision) ** 2 / 100)

    @property
    def verdict(self) -> str:
        """The status, its reasons, and what to do."""
        from fastbvs.report.words import verdict

        return verdict.of_diagnostics(self)
