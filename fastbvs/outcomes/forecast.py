"""`Forecast`, which is what every predictor says of new samples, and the calls that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from numbers import Real

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtr, ndtri

from fastbvs.errors import InputError

IDENTITY = np.array([[0.0, 1.0], [0.0, 1.0]])  # as knots
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


@dataclass(frozen=True, eq=False)
class Forecast:
    """A normal distribution for each sample's latent variable, and how that variable gives the outcome.

    cutpoints: between the classes, if the outcome has any.
    knots: for a measured outcome, a row of values (for survival, log times) over a row of the latent values
        that go with them. The map is linear between the knots, and goes straight on beyond them.
    exact: for two classes, each sample's probability of class 1, where the normal distribution only comes
        close to it. That is so for a model average, and after a change of prevalence.
    level: the part of `sd` that is doubt about the level of the sample's lab, if that is known.
    strange: for unordered classes, the probability that a sample is like none of them. `exact` is then
        samples × classes, and there is no latent variable.
    typical: the `mean` of a typical patient, if that is known.

    Where the samples were predicted by different fits, `cutpoints` and `knots` have a last axis for the
    samples.
    """

    mean: np.ndarray
    sd: np.ndarray
    cutpoints: np.ndarray = field(default_factory=lambda: np.zeros(0))
    knots: np.ndarray = field(default_factory=IDENTITY.copy)
    exact: np.ndarray | None = None
    level: np.ndarray | None = None
    typical: float | None = None
    strange: np.ndarray | None = None

    @classmethod
    def of_probabilities(cls, probabilities: np.ndarray) -> "Forecast":
        """Of two classes."""
        mean = ndtri(probabilities).clip(-40, 40)
        return cls(mean, np.ones(len(mean)), np.zeros(1), exact=probabilities)

    @classmethod
    def of_classes(cls, probabilities: np.ndarray, strange: np.ndarray | None = None) -> "Forecast":
        count = len(probabilities)
        return cls(np.zeros(count), np.ones(count), exact=probabilities, strange=strange)

    @classmethod
    def join(cls, parts: Sequence["Forecast"]) -> "Forecast":
        """The samples of several fits, one after another."""
        sizes, count = [len(part.mean) for part in parts], max(part.knots.shape[1] for part in parts)
        knots = np.stack([_with_more_knots(part.knots, count) for part in parts], axis=-1)
        strange = [part.strange for part in parts if part.strange is not None]
        return cls(
            np.concatenate([part.mean for part in parts]),
            np.concatenate([part.sd for part in parts]),
            np.repeat(np.column_stack([part.cutpoints for part in parts]), sizes, axis=-1),
            np.repeat(knots, sizes, axis=-1),
            None if parts[0].exact is None else np.concatenate([part.probability for part in parts]),
            strange=np.concatenate(strange) if strange else None,
        )

    def take(self, rows: np.ndarray) -> "Forecast":
        """The forecast of some of the samples."""
        cutpoints = self.cutpoints if self.cutpoints.ndim == 1 else self.cutpoints[:, rows]
        knots = self.knots if self.knots.ndim == 2 else self.knots[:, :, rows]
        exact, level, strange = (
            None if each is None else each[rows] for each in (self.exact, self.level, self.strange)
        )
        return Forecast(self.mean[rows], self.sd[rows], cutpoints, knots, exact, level, self.typical, strange)

    def in_labs(self, coverage: float) -> list["Forecast"]:
        """As it would be in labs of low to high level, which span this share of all labs. There are none if
        no level is in doubt."""
        if self.level is None or not self.level.any():
            return []
        labs, sd = [], np.sqrt(self.sd**2 - self.level**2)
        for deviate in np.linspace(-1, 1, 9) * ndtri((1 + coverage) / 2):
            lab = replace(self, mean=self.mean + deviate * self.level, sd=sd, exact=None, level=None)
            if self.exact is not None:  # the odds change by the same factor
                shares = np.array([lab.probability, self.exact, self.above(0.0)])
                moved, adjusted, plain = logit(shares.clip(1e-15, 1 - 1e-15))
                lab = replace(lab, exact=expit(moved + adjusted - plain))
            labs.append(lab)
        return labs

    @property
    def probability(self) -> np.ndarray:
        """Of class 1, for two classes."""
        return self.above(0.0) if self.exact is None else self.exact

    def above(self, threshold: float | np.ndarray) -> np.ndarray:
        """The probability that the latent variable exceeds `threshold`."""
        return ndtr((self.mean - threshold) / self.sd)

    def log_probability(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """That the latent variable lies between the limits. Where they are equal, its log density there."""
        lower, upper = (lower - self.mean) / self.sd, (upper - self.mean) / self.sd
        flip = lower > -upper  # work in the lower tail, where Φ keeps its digits
        lower, upper = np.where(flip, -upper, lower), np.where(flip, -lower, upper)
        with np.errstate(divide="ignore"):
            between = log_ndtr(upper) + np.log(-np.expm1(log_ndtr(lower) - log_ndtr(upper)))
        return np.where(lower == upper, -0.5 * upper**2 - np.log(self.sd * np.sqrt(2 * np.pi)), between)

    def to_latent(self, values: np.ndarray | float) -> np.ndarray:
        return _along(np.broadcast_to(values, self.mean.shape), *self.knots)[0]

    def latent_slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative of `to_latent`."""
        return _along(values, *self.knots)[1]

    def quantile(self, share: float) -> np.ndarray:
        """Of a measured outcome."""
        return self._value_at(ndtri(share))

    def expected_value(self) -> np.ndarray:
        """Of a measured outcome, by Gauss–Hermite quadrature."""
        return np.average([self._value_at(node) for node in _NODES], axis=0, weights=_WEIGHTS)

    def _value_at(self, deviate: float) -> np.ndarray:
        values, latent = self.knots
        return _along(self.mean + deviate * self.sd, latent, values)[0]


def _along(x: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and the slope at each x of the broken line through the points (xs, ys)."""
    xs, ys = (np.broadcast_to(axis.reshape(len(axis), -1), (len(axis), len(x))) for axis in (xs, ys))
    left, samples = (x >= xs[1:-1]).sum(axis=0), np.arange(len(x))
    slope = (ys[left + 1, samples] - ys[left, samples]) / (xs[left + 1, samples] - xs[left, samples])
    return ys[left, samples] + slope * (x - xs[left, samples]), slope


def _with_more_knots(knots: np.ndarray, count: int) -> np.ndarray:
    """The same map, with further knots along its last stretch."""
    steps = np.arange(1, count - knots.shape[1] + 1)
    return np.hstack([knots, knots[:, -1:] + steps * (knots[:, -1:] - knots[:, -2:-1])])


@dataclass(frozen=True)
class Zone:
    """The probabilities, both ends included, at which no call is made."""

    lower: float = 0.1
    upper: float = 0.9

    def __post_init__(self) -> None:
        numeric = isinstance(self.lower, Real) and isinstance(self.upper, Real)
        if not (numeric and 0 <= self.lower <= self.upper <= 1):
            raise InputError(
                f"The undetermined zone is {self.lower!r} to {self.upper!r}; "
                "give two probabilities, the lower first, such as 0.1 and 0.9."
            )


def call_classes(probabilities: np.ndarray, zone: Zone | None = None) -> np.ndarray:
    if zone is None:
        return np.where(probabilities > 0.5, "positive", "negative")
    sure = [probabilities > zone.upper, probabilities < zone.lower]
    return np.select(sure, ["positive", "negative"], "undetermined")
