"""The marginal likelihood of a probit model with random intercepts, its exact gradient, and its maximum.

With signs s = 2y − 1, a fixed part η, group indicators Z and Λ = diag(each group's standard deviation σ),

    L(η, σ) = ∫ Π Φ(s_i t_i) N(b; 0, I) db,    t = η + ZΛb.

L is smooth and even in each σ, so a variance of zero is an interior point and needs no constraint. Nothing
here knows the features: one likelihood serves every model of a stepwise search.

The gradients are those of the approximation itself. They include the movement of the mode b̂ and of the
curvature H = I + ΛZ'WZΛ at it, so they agree with the values however few the quadrature points.

Newton's method climbs it a step at a time, so that a search can drop a poor model.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.special import log_ndtr, roots_hermitenorm

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_TOLERANCE = 1e-10  # on the gain in log likelihood that one more step promises
_MOST_STEPS = 200
_DIFFERENCE = 1e-5


class Peak(NamedTuple):
    """The integrand at its peak. Per sample, the derivatives are those of log Φ(s t) in t."""

    b: np.ndarray
    value: float  # Σ log Φ(s t) − ‖b‖²/2
    t: np.ndarray
    slope: np.ndarray
    weight: np.ndarray  # minus the second derivative: the diagonal of W
    scale: np.ndarray  # the diagonal of Λ
    solve: Callable[[np.ndarray], np.ndarray]  # applies H⁻¹

    @property
    def effects(self) -> np.ndarray:
        return self.scale * self.b

    @property
    def weight_slope(self) -> np.ndarray:
        """dW/dt."""
        return self.slope * (1 - self.weight) - self.weight * (self.slope + self.t)


@dataclass(frozen=True, eq=False)
class Point:
    """log L at (η, σ), with its gradient in each."""

    eta: np.ndarray
    sd: np.ndarray
    value: float
    eta_score: np.ndarray
    sd_score: np.ndarray
    mode: Peak


class Likelihood:
    """Adaptive Gauss–Hermite quadrature for one grouping, Laplace's approximation for several.

    `codes` numbers the groups of each grouping from zero. With none, the model is a plain probit.
    """

    def __init__(self, positive: np.ndarray, codes: Sequence[np.ndarray], points: int) -> None:
        n = len(positive)
        sizes = [int(code.max()) + 1 for code in codes]
        self.sign = np.where(positive, 1.0, -1.0)
        self.groupings = len(codes)
        # The groups of all groupings are numbered in one run; `owner` is each one's grouping.
        self.owner = np.repeat(np.arange(len(codes)), sizes)
        self.codes = np.array([code + sum(sizes[:k]) for k, code in enumerate(codes)], int).reshape(-1, n)
        self.Zt = sparse.csr_array(
            (np.ones(self.codes.size), (self.codes.ravel(), np.tile(np.arange(n), len(codes)))),
            shape=(sum(sizes), n),
        )
        self._nodes, weights = roots_hermitenorm(points)
        self._log_weights = np.log(weights) - _LOG_ROOT_TWO_PI + self._nodes**2 / 2

    def at(self, eta: np.ndarray, sd: np.ndarray, near: Point | None = None) -> Point:
        """Evaluate. A point `near` by only shortens the search for the mode."""
        scale = sd[self.owner]
        start = np.zeros(len(scale))
        if near is not None:
            # The data pin down a group's effect σb, so it is the effect that carries over to another σ.
            np.divide(near.mode.effects, scale, out=start, where=np.abs(scale) > 1e-3)
        mode = self._mode(eta, scale, start)
        if self.groupings == 0:
            return Point(eta, sd, mode.value, mode.slope, np.empty(0), mode)
        integrate = self._quadrature if self.groupings == 1 else self._laplace
        return Point(eta, sd, *integrate(mode), mode)

    def unabsorbed(self, mode: Peak, changes: np.ndarray) -> np.ndarray:
        """What is left of changes in η (one per column) once the groups' effects have adjusted to them."""
        if self.groupings == 0:
            return changes
        scale = mode.scale[:, None]
        pull = scale * (self.Zt @ (mode.weight[:, None] * changes))
        return changes - self._per_sample(scale * mode.solve(pull))

    def _per_sample(self, per_group: np.ndarray) -> np.ndarray:
        """Z times a vector or a matrix."""
        return per_group[self.codes[0]] if self.groupings == 1 else per_group[self.codes].sum(axis=0)

    def _mode(self, eta: np.ndarray, scale: np.ndarray, b: np.ndarray) -> Peak:
        """Newton's method with step halving, which cannot fail: the log integrand is strictly concave."""
        step, best = np.zeros_like(b), -np.inf
        for _ in range(500):
            t = eta + self._per_sample(scale * b)
            log_p, slope = _log_probit(t, self.sign)
            value = float(log_p.sum() - b @ b / 2)
            if value < best - 1e-10 * (1 - best):
                step = step / 2
                b = b - step
                continue
            weight = np.clip(slope * (slope + t), 0, 1)
            mode = Peak(b, value, t, slope, weight, scale, self._solver(scale, weight))
            gradient = scale * (self.Zt @ slope) - b
            step, best = mode.solve(gradient), value
            if gradient @ step < 1e-18:
                break
            b = b + step
        return mode

    def _solver(self, scale: np.ndarray, weight: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        if self.groupings <= 1:
            diagonal = 1 + scale**2 * (self.Zt @ weight)
            return lambda right: (right.T / diagonal).T
        q = len(scale)
        pairs = (self.codes[:, None] * q + self.codes).ravel()
        H = np.bincount(pairs, np.tile(weight, self.groupings**2), q * q).reshape(q, q)
        factor = linalg.cho_factor(H * np.outer(scale, scale) + np.eye(q), check_finite=False)
        return partial(linalg.cho_solve, factor, check_finite=False)

    def _quadrature(self, mode: Peak) -> tuple[float, np.ndarray, np.ndarray]:
        """Per group, L = Σ_k ω_k exp(h(b̂ + z_k/√c) + z_k²/2) / √c, with h the log integrand and c = −h''(b̂).

        Here and in `_laplace`, `by_x` is the derivative of log L through x; `by_mode` is already times H⁻¹.
        """
        group, sd, total = self.codes[0], mode.scale[0], self.Zt
        weight_sum = total @ mode.weight
        c = 1 + sd**2 * weight_sum
        offset = self._nodes / np.sqrt(c)[:, None]
        b = mode.b[:, None] + offset
        log_p, slope = _log_probit(mode.t[:, None] + (sd * offset)[group], self.sign[:, None])
        log_terms = total @ log_p - b**2 / 2 + self._log_weights
        peak = log_terms.max(axis=1)
        share = np.exp(log_terms - peak[:, None])
        mass = share.sum(axis=1)
        share /= mass[:, None]
        value = np.sum(peak + np.log(mass) - np.log(c) / 2)

        slope_sum = total @ slope
        drift = share * (sd * slope_sum - b)
        by_c = -(1 + (drift * offset).sum(axis=1)) / (2 * c)
        by_t = by_c[group] * sd**2 * mode.weight_slope
        by_mode = (drift.sum(axis=1) + sd * (total @ by_t)) / c
        moved = by_t - sd * mode.weight * by_mode[group]
        eta_score = np.einsum("ik,ik->i", share[group], slope) + moved
        sd_score = np.sum(share * b * slope_sum) + 2 * sd * by_c @ weight_sum
        sd_score += mode.b[group] @ moved + by_mode[group] @ mode.slope
        return float(value), eta_score, np.array([sd_score])

    def _laplace(self, mode: Peak) -> tuple[float, np.ndarray, np.ndarray]:
        """log L = h(b̂) − ½ log|H|."""
        codes, scale = self.codes, mode.scale
        inverse = mode.solve(np.eye(len(scale)))
        value = mode.value + np.linalg.slogdet(inverse)[1] / 2

        # reach[k, i] is the entry of ZΛH⁻¹ for sample i and its group in grouping k.
        reach = (scale[codes][:, None] * inverse[codes[:, None], codes]).sum(axis=0)
        by_t = -(scale[codes] * reach).sum(axis=0) * mode.weight_slope / 2
        by_mode = inverse @ (scale * (self.Zt @ by_t))
        eta_score = mode.slope + by_t - mode.weight * self._per_sample(scale * by_mode)
        sd_score = mode.b[codes] @ eta_score + by_mode[codes] @ mode.slope - reach @ mode.weight
        return float(value), eta_score, sd_score


def _log_probit(t: np.ndarray, sign: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Φ(s t) and its derivative in t."""
    log_p = log_ndtr(sign * t)
    return log_p, sign * np.exp(-0.5 * t * t - _LOG_ROOT_TWO_PI - log_p)


class Ascent:
    """Maximises log L(Xβ, σ) − ½ Σ precision · θ² over θ = (β, σ), from `beta` and its `point`."""

    def __init__(
        self, likelihood: Likelihood, X: np.ndarray, precision: np.ndarray, beta: np.ndarray, point: Point
    ) -> None:
        self.likelihood, self.X, self.precision = likelihood, X, precision
        self.theta, self.point = np.concatenate([beta, point.sd]), point
        self.value = self._objective(self.theta, point)
        self.converged = self.finished = self._exact = False
        self._steps = 0
        self._plan()

    @property
    def beta(self) -> np.ndarray:
        return self.theta[: self.X.shape[1]]

    def finish(self) -> "Ascent":
        while not self.finished:
            self.advance()
        return self

    def advance(self) -> None:
        """Take one step."""
        promised, moved = self._gain, self._line_search()
        self._steps += 1
        if (self._exact and not moved) or self._steps == _MOST_STEPS:
            # A flat ridge, or rounding, can stop the ascent just short of the tolerance.
            self.finished, self.converged = True, promised < 1e-6
            return
        self._plan()
        if not (self._exact or self.finished) and (
            not moved or (self._steps > 8 and self._gain > promised / 5)
        ):
            self._exact = True
            self._plan()

    def ceiling(self) -> float:
        """A generous estimate of the highest value within reach; infinite where none can be trusted.

        Along the tail of log Φ the true gain is about twice what Newton's quadratic promises, and four times
        is allowed. The quadratic says nothing where its curvature comes from samples whose pull the step
        would use up, as with an outlier: beyond them the likelihood may climb much further.
        """
        if self.finished:
            return self.value
        mode = self.point.mode
        change = self._unabsorbed @ self._step[: self.X.shape[1]]
        curvature = mode.weight * change**2
        used_up = 2 * mode.weight * change * self.likelihood.sign > np.abs(mode.slope)
        if not self._concave or curvature[used_up].sum() > curvature.sum() / 2:
            return np.inf
        return self.value + 4 * self._gain + 0.25

    def exact_information(self) -> np.ndarray:
        """Minus the Hessian in θ, by central differences of the analytic gradient."""
        # Differences along orthogonal directions keep their accuracy when columns are nearly collinear.
        Q, R = np.linalg.qr(self.X)
        point, h = self.point, _DIFFERENCE * np.sqrt(len(Q))
        changes = [
            self.likelihood.at(point.eta - h * q, point.sd, point).eta_score
            - self.likelihood.at(point.eta + h * q, point.sd, point).eta_score
            for q in Q.T
        ]
        return self._bordered(R.T @ (np.array(changes) @ Q / (2 * h)) @ R)

    def _bordered(self, fixed: np.ndarray) -> np.ndarray:
        """The whole information matrix, from its block for β."""
        d = len(fixed)
        by_eta, by_sd = _sd_information(self.likelihood, self.point)
        whole = np.diag(self.precision)
        whole[:d, :d] += fixed
        whole[d:, :d] = by_eta @ self.X
        whole[:d, d:] = whole[d:, :d].T
        whole[d:, d:] += by_sd
        return (whole + whole.T) / 2

    def _plan(self) -> None:
        """Find the next step.

        The curvature in β is taken at the groups' modes, which is cheap and nearly exact for large groups.
        `advance` changes to the exact curvature if that converges slowly.
        """
        point = self.point
        self._unabsorbed = self.likelihood.unabsorbed(point.mode, self.X)
        if self._exact:
            self.information = self.exact_information()
        else:
            self.information = self._bordered((self.X.T * point.mode.weight) @ self._unabsorbed)
        gradient = np.concatenate([point.eta_score @ self.X, point.sd_score]) - self.precision * self.theta
        curvatures, axes = np.linalg.eigh(self.information)
        slopes = gradient @ axes
        lengths = slopes / np.maximum(np.abs(curvatures), 1e-14 * np.abs(curvatures).max())
        self._gain = float(slopes @ lengths / 2)
        self._concave = bool(curvatures[0] > 0)
        if not self._concave:
            # σ = 0 has no slope even where it is a minimum, so the way out must be taken on purpose.
            lengths[0] = np.copysign(max(abs(lengths[0]), 0.1), slopes[0])
        self._step = axes @ lengths
        self.converged = self.finished = self._concave and self._gain < _TOLERANCE

    def _line_search(self) -> bool:
        d = self.X.shape[1]
        # The likelihood is far from quadratic in σ, so one step may not much more than double it.
        reach = np.abs(self._step[d:]) / (0.5 + np.abs(self.theta[d:]))
        step = self._step / reach.max(initial=1.0)
        for _ in range(25):
            theta = self.theta + step
            point = self.likelihood.at(self.X @ theta[:d], theta[d:], self.point)
            value = self._objective(theta, point)
            if value > self.value:
                self.theta, self.point, self.value = theta, point, value
                return True
            step = step / 2
        return False

    def _objective(self, theta: np.ndarray, point: Point) -> float:
        return point.value - float(self.precision @ theta**2) / 2


@lru_cache(maxsize=1)
def _sd_information(likelihood: Likelihood, point: Point) -> tuple[np.ndarray, np.ndarray]:
    """Minus the derivatives in σ of both scores. Cached, as all additions to a model start from one point."""
    k = len(point.sd)
    by_eta, by_sd = np.empty((k, len(point.eta))), np.empty((k, k))
    for row, change in enumerate(_DIFFERENCE * np.eye(k)):
        moved = likelihood.at(point.eta, point.sd + change, point)
        by_eta[row] = (point.eta_score - moved.eta_score) / _DIFFERENCE
        by_sd[row] = (point.sd_score - moved.sd_score) / _DIFFERENCE
    return by_eta, by_sd
