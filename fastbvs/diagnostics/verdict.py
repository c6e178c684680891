"""What the diagnostics say, in plain words. docs/diagnostics.md defines each of them."""

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.diagnostics.rivals import describe_stuck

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
    def _parts(self) -> str:
        return "the chains" if len(self.acceptance) > 1 else "the halves of the only chain"

    @property
    def faults(self) -> list[str]:
        """The signs that the chains have not converged."""
        if self.draws < LEAST_DRAWS:
            return [f"a chain has only {self.draws} draws"]
        rhat, ess, faults = self.rhat, self.parameters["ess"].fillna(math.inf), []
        if self.rivals["stuck"].any():
            faults.append(describe_stuck(self.rivals))
        if rhat.max() > MOST_RHAT:
            # A report shows the verdict, and a level may be a patient.
            worst = re.sub(r"^effect of (.*?)\[.*\]$", r"an effect of \1", str(rhat.idxmax()), flags=re.S)
            faults.append(
                f"{self._parts} disagree (R-hat is {rhat.max():.2f} for {worst}, above {MOST_RHAT})"
            )
        if ess.min() < LEAST_ESS:
            faults.append(f"{ess.idxmin()} has only {ess.min():.0f} effective draws, below {LEAST_ESS}")
        if len(self.acceptance) == 1 and not self.features["pip"].between(0, 1, inclusive="neither").any():
            faults.append("the only chain never changed its genes")
        return faults

    @property
    def is_precise(self) -> bool:
        """Whether the run has done what was asked of it, and may stop."""
        return not self.faults and self.largest_error <= self.precision

    @property
    def _ranking_is_open(self) -> bool:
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
        return "converged" if self.is_precise and not self._ranking_is_open else "imprecise"

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def verdict(self) -> str:
        """The status, its reasons, and what to do."""
        error, status = self.largest_error, self.status
        switch = (
            ""
            if self.adaptive
            else " The default sampler, `--sampler adaptive`, usually needs far less time."
        )
        if status == "not converged":
            rivals = "Any of those sets may be the right one. " * bool(self.rivals["stuck"].any())
            return (
                f"Not converged: {'; '.join(self.faults)}. Do not rely on this gene list. {rivals}"
                f"Run longer with `fastbvs resume FILE --draws {max(4 * self.draws, 1000)}`.{switch}"
            )
        differ = f"the chains rank different features first (CW_rel {self.cw_rel:.2f})"
        if self._ranking_is_open:
            return (
                f"Imprecise: {differ}, and no feature stands clear of the rest. Do not rely on this ranking. "
                f"Run longer with `fastbvs resume FILE --draws {4 * self.draws}`.{switch}"
            )
        if self.cw_rel < LEAST_CW_REL:
            mixing = "R-hat shows no fault"
            caution = f" Among features with like PIPs, {differ}, so their order means little."
        else:
            mixing = f"{self._parts} agree"
            caution = "" if len(self.acceptance) > 1 else " One chain can miss a mode; use four to be sure."
        if status == "imprecise":
            needed = 100 * math.ceil(self.draws * 1.1 * (error / self.precision) ** 2 / 100)
            return (
                f"Imprecise: {mixing}, but a PIP's Monte Carlo error reaches {error:.2g}, above "
                f"{self.precision:g}. Run longer with `fastbvs resume FILE --draws {needed}`.{switch}"
            )
        return f"Converged: {mixing}, and every PIP's Monte Carlo error is at most {error:.2g}.{caution}"
