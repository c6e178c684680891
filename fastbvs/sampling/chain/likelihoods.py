"""An outcome as the kernels' likelihood, and what a chain knows of that before it starts."""

from typing import NamedTuple

import numpy as np

from fastbvs.kernels.likelihoods.interval import FAR, Interval
from fastbvs.kernels.likelihoods.probit import Probit
from fastbvs.kernels.state import Likelihood, Problem, ScalePrior
from fastbvs.model.design import Design
from fastbvs.model.latent_scale import truncated_moments

# The curvature of a measured value grows as s², and that of two classes as s. Levels lie between.
MEASURED_POWER, ORDERED_POWER = 2.0, 1.3


class Derivatives(NamedTuple):
    """Of each sample's log likelihood in η, without padding."""

    slope: np.ndarray
    curvature: np.ndarray


def build_likelihood(design: Design, intercept: bool, padded: int, prior: ScalePrior) -> Likelihood:
    """`prior` is that of the likelihood's own parameters, if it has any."""
    outcome, padding = design.outcome, (0, padded - len(design.y))
    if outcome.likelihood == "probit":
        return Probit(np.pad(2 * outcome.values.astype(np.float32) - 1, padding))
    (centre, spread), cutpoints = design.outcome_scaling(intercept), outcome.first_cutpoints()
    limits = design.interval(cutpoints)
    lower, upper = (
        np.pad(np.clip((end - centre) / spread, -FAR, FAR), padding).astype("f4") for end in limits
    )
    if outcome.likelihood == "cutpoints":
        counts = np.bincount(outcome.values, minlength=len(outcome.labels)).astype(np.int64)
        level = outcome.values.astype(np.int32)
        return Interval(False, lower, upper, cutpoints, level, counts, prior, ORDERED_POWER)
    points = np.array([np.sum(np.equal(*limits))], np.int64)
    return Interval(True, lower, upper, np.ones(1), np.zeros(0, np.int32), points, prior, MEASURED_POWER)


def first_parameters(problem: Problem) -> np.ndarray:
    return problem.likelihood.first.copy() if isinstance(problem.likelihood, Interval) else np.zeros(0)


def has_sigma(problem: Problem) -> bool:
    return isinstance(problem.likelihood, Interval) and problem.likelihood.measured


def first_derivatives(problem: Problem) -> Derivatives:
    """At η = 0 and the first parameters. They are the mean of L there, and one less its variance."""
    likelihood, n = problem.likelihood, problem.data.n
    if isinstance(likelihood, Probit):
        return Derivatives(np.sqrt(2 / np.pi) * likelihood.sign[:n], np.full(n, 2 / np.pi))
    mean, variance = truncated_moments(likelihood.lower[:n].astype(float), likelihood.upper[:n].astype(float))
    return Derivatives(mean, 1 - variance)
