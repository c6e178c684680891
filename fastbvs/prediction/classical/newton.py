"""Newton's method on the marginal likelihood, a step at a time, so that a search can drop a poor model."""

from functools import lru_cache

import numpy as np

from fastbvs.prediction.classical.marginal_likelihood import Likelihood, Point

_TOLERANCE = 1e-10  # on the gain in log likelihood that one more step promises
_MOST_STEPS = 200
_DIFFERENCE = 1e-5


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
