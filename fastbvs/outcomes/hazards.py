"""Cox's regression, Kaplan and Meier's curve and the log-rank test, as R's `survival` gives them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from fastbvs.outcomes.association import centred, orthonormal

STEEPEST = 8.0  # a log hazard ratio; a feature that orders the events perfectly has no finite one
_STEPS, _SETTLED = 40, 5e-3  # Newton's method is then off by about the square of that
_RIDGE = 1e-3  # keeps the covariates' coefficients finite
_STRONG = 0.2  # a log hazard ratio, from which a feature changes what is known of the covariates


class Curve(NamedTuple):
    """The share without an event just after each distinct time, from 1 at time 0."""

    time: np.ndarray
    surviving: np.ndarray

    def at(self, times: np.ndarray | float) -> np.ndarray:
        return self.surviving[np.searchsorted(self.time, times, side="right") - 1]


class RiskSets:
    """For each event, the samples of its stratum that were still at risk.

    Of d tied events, the l-th counts those d for 1 − l/d each (Efron 1977).
    """

    def __init__(self, time: np.ndarray, event: np.ndarray, stratum: np.ndarray) -> None:
        # In this order, each risk set is a run of samples from the start of its stratum.
        order = np.lexsort((event, -time, stratum))
        time, stratum, (places,) = time[order], stratum[order], np.nonzero(event[order])
        count, n = len(places), len(order)
        new = np.r_[True, (np.diff(time[places]) != 0) | (np.diff(stratum[places]) != 0)][:count]
        tie, (firsts,) = np.cumsum(new) - 1, np.nonzero(new)
        # A sample joins the risk set at the next event. Tied events join by equal parts, at each of their d.
        sizes = np.bincount(tie)[tie]
        tied = sparse.csr_array((1 / sizes, (np.arange(count), tie)), shape=(count, len(firsts)))
        own = sparse.csr_array((np.ones(count), (tie, order[places])), shape=(len(firsts), n))
        censored = np.setdiff1d(np.arange(places[-1] if count else 0), places)
        following = np.searchsorted(places, censored)
        same = stratum[places[following]] == stratum[censored]
        entries = np.ones(same.sum()), (following[same], order[censored[same]])
        self._joining = (tied @ own + sparse.csr_array(entries, shape=(count, n))).astype(np.float32)
        self._joined = self._joining.T.tocsr()
        starts = np.flatnonzero(np.r_[True, np.diff(stratum[places]) != 0])
        self._strata = [slice(start, stop) for start, stop in zip(starts, [*starts[1:], count], strict=True)]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Events × columns: the sums of samples × columns over each risk set."""
        sums = self._joining @ values
        for events in self._strata:
            np.cumsum(sums[events], axis=0, out=sums[events])
        return sums

    def spread(self, amounts: np.ndarray) -> np.ndarray:
        """The transpose of `sums`: for each sample, the total over the risk sets that it is in."""
        totals = np.empty_like(amounts)
        for events in self._strata:
            np.cumsum(amounts[events][::-1], axis=0, out=totals[events][::-1])
        return self._joined @ totals


class Cox:
    """A regression for each of many features, with the same covariates and a baseline for each stratum."""

    def __init__(
        self, time: np.ndarray, event: np.ndarray, stratum: np.ndarray, covariates: np.ndarray
    ) -> None:
        self._sets, self._event = RiskSets(time, event, stratum), event.astype(np.float32)[:, None]
        self._z = (orthonormal(centred(covariates, stratum)) * len(time) ** 0.5).astype(np.float32)
        self._start = np.zeros((self._z.shape[1], 1), np.float32)
        for _ in range(_STEPS):
            weights = np.exp((self._z @ self._start).clip(-30, 30))
            expected = weights * self._sets.spread(1 / self._sets.sums(weights))
            self._inverse = np.linalg.inv(self._of_covariates(weights, expected))
            step = self._inverse @ (self._z.T @ (self._event - expected) - _RIDGE * self._start)
            self._start += step / max(1, np.abs(step).max(initial=0))
            if np.abs(step).max(initial=0) < _SETTLED:
                break

    def _of_covariates(self, weights: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Their information, for one column of the samples' relative hazards and expected events."""
        means = self._sets.sums(weights * self._z) / self._sets.sums(weights)
        return (
            self._z.T @ (expected * self._z) - means.T @ means + _RIDGE * np.eye(self._z.shape[1], dtype="f")
        )

    def fit(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log hazard ratio of each column of samples × features, and its standard error.

        The columns should be standardised. One that tells nothing gets NaN. Newton's method moves them all at
        once, and takes the covariates' own block of the information from the model without any feature.
        """
        x, z = np.ascontiguousarray(x, np.float32), self._z
        beta, gamma = np.zeros(x.shape[1], np.float32), np.repeat(self._start, x.shape[1], axis=1)
        error, moving = np.full(x.shape[1], np.nan), np.arange(x.shape[1])
        for _ in range(_STEPS if self._event.any() else 0):
            predictor = x * beta[moving]
            if z.size:
                predictor += z @ gamma[:, moving]
            weights = np.exp(predictor.clip(-30, 30, out=predictor), out=predictor)
            hazard = 1 / self._sets.sums(weights)
            means = self._sets.sums(weights * x) * hazard
            expected = weights * self._sets.spread(hazard)
            weighted = expected * x
            score = self._event[:, 0] @ x - weighted.sum(axis=0)
            squares = np.einsum("ij,ij->j", weighted, x)
            own = squares - np.einsum("ij,ij->j", means, means)
            shared = (
                z.T @ (weighted - weights * self._sets.spread(means * hazard)) if z.size else gamma[:, moving]
            )
            alone = self._inverse @ (z.T @ self._event - z.T @ expected - _RIDGE * gamma[:, moving])
            information = own - (shared * (self._inverse @ shared)).sum(axis=0)
            telling = information > 1e-4 * squares + 1e-6
            step = np.where(telling, score - (shared * alone).sum(axis=0), 0) / np.where(
                telling, information, 1
            )
            others = alone - self._inverse @ shared * step
            longest = np.maximum(np.abs(step), np.abs(others).max(axis=0, initial=0))
            beta[moving] += step / np.maximum(1, longest)
            gamma[:, moving] += others / np.maximum(1, longest)
            going = (longest > _SETTLED) & (np.abs(beta[moving]) < STEEPEST) & telling
            for at in np.flatnonzero(~going & telling & (np.abs(beta[moving]) > _STRONG)) if z.size else ():
                exact = self._of_covariates(weights[:, [at]], expected[:, [at]])
                information[at] = own[at] - shared[:, at] @ np.linalg.solve(exact, shared[:, at])
            error[moving[telling]] = information[telling].clip(1e-6) ** -0.5
            beta[moving[~telling]] = np.sign(beta[moving[~telling]]) * STEEPEST
            if not going.any():
                break
            x, moving = (x, moving) if going.all() else (np.ascontiguousarray(x[:, going]), moving[going])
        return np.where(np.isnan(error), np.nan, beta.clip(-STEEPEST, STEEPEST)), error


def kaplan_meier(time: np.ndarray, event: np.ndarray) -> Curve:
    times, at, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    surviving = np.cumprod(1 - np.bincount(at, event) / at_risk)
    return Curve(np.append(0.0, times), np.append(1.0, surviving))


def log_rank(time: np.ndarray, event: np.ndarray, group: np.ndarray, stratum: np.ndarray) -> float:
    """The p-value that the groups have one survival curve in each stratum."""
    members = group[:, None] == np.unique(group)
    excess, variance = members[event].sum(axis=0).astype(float), np.zeros((members.shape[1],) * 2)
    for own in (stratum == label for label in np.unique(stratum)):
        times, deaths = np.unique(time[own & event], return_counts=True)
        at_risk = (time[own] >= times[:, None]) @ members[own].astype(float)
        total = at_risk.sum(axis=1)
        shares, weights = at_risk / total[:, None], deaths * (total - deaths) / np.maximum(total - 1, 1)
        excess -= deaths @ shares
        variance += np.diag(weights @ shares) - shares.T * weights @ shares
    freedom = np.linalg.matrix_rank(variance, 1e-9)
    return float(chdtrc(freedom, excess @ np.linalg.pinv(variance, 1e-9) @ excess)) if freedom else np.nan
