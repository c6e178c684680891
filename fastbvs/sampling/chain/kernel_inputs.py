"""Translate a design and a model into the read-only arrays that the kernels take."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betaln

from fastbvs.kernels.likelihoods.interval import FAR, Interval
from fastbvs.kernels.likelihoods.probit import Probit
from fastbvs.kernels.state import Data, Effects, Likelihood, Prior, Problem, ScalePrior
from fastbvs.model.design import Design
from fastbvs.model.latent_scale import truncated_moments
from fastbvs.model.priors import (
    Bernoulli,
    BetaBinomial,
    HalfCauchy,
    HalfT,
    HyperG,
    InverseGamma,
    InverseWishart,
    Model,
    StudentT,
    ZellnerSiow,
)

# Of σ over the outcome's own sd, and of each gap between cutpoints.
PARAMETER_PRIOR = HalfT(3, 2.5)
FIXED_SD = 10.0  # of the prior on α and on the standardised δ
MOST_JOINT = 32  # random effects that are drawn as a dense block when D is diagonal
NOT_LEARNED = ScalePrior(0.0, 0.0, 0.0, learned=False)
# The curvature of a measured value grows as s², and that of two classes as s. Levels lie between.
MEASURED_POWER, ORDERED_POWER = 2.0, 1.3


def read_only(value: Any) -> Any:
    """Freeze the arrays of a record. Numba compiles writable and read-only arrays separately."""
    if isinstance(value, tuple):
        return type(value)(*map(read_only, value))
    if isinstance(value, np.ndarray):
        value = np.ascontiguousarray(value).view()
        value.flags.writeable = False
    return value


def build_problem(design: Design, columns: np.ndarray, model: Model) -> Problem:
    data = Data(columns, len(design.y), columns.shape[1])
    likelihood = build_likelihood(design, model.intercept, data.padded, scale_prior(PARAMETER_PRIOR, 0))
    return read_only(Problem(data, likelihood, _effects(design, model), _prior(design, model)))


def first_c(design: Design, model: Model) -> float:
    """A learned c starts at the unit-information value, n."""
    return model.c if isinstance(model.c, float) else float(len(design.y))


def _effects(design: Design, model: Model) -> Effects:
    centre, spread = design.covariate_scaling(model.intercept)
    always = np.hstack(
        [np.ones((len(design.y), int(model.intercept))), (design.covariates - centre) / spread]
    )
    matrix = sparse.hstack([sparse.csc_array(always), design.z], format="csc")
    matrix.sum_duplicates()
    fixed, sizes = always.shape[1], np.diff(design.bounds)
    owner = np.repeat(np.arange(-1, len(sizes)), [fixed, *sizes])
    order = np.argsort(sizes, kind="stable")
    too_many = order[np.cumsum(sizes[order]) > MOST_JOINT]
    is_wide = np.isin(owner, too_many) & (not isinstance(model.variance, InverseWishart))
    (joint,) = np.nonzero(~is_wide)
    sets = orthogonal_sets(matrix, np.flatnonzero(is_wide))
    return Effects(
        starts=matrix.indptr.astype(np.int64),
        samples=matrix.indices.astype(np.uint32),
        values=matrix.data,
        fixed=fixed,
        bounds=fixed + design.bounds,
        owner=owner,
        joint=joint,
        cross=(matrix.T @ matrix[:, joint]).toarray(),
        squares=np.asarray(matrix.power(2).sum(axis=0), dtype=float),
        wide=np.array([column for members in sets for column in members], dtype=np.int64),
        wide_starts=np.cumsum([0, *map(len, sets)]),
    )


def orthogonal_sets(matrix: sparse.csc_array, columns: np.ndarray) -> list[list[int]]:
    """Split the columns into runs that share no sample. A grouping's levels form one run."""
    sets: list[list[int]] = [[]]
    used = np.zeros(matrix.shape[0], bool)
    for column in columns:
        rows = matrix.indices[matrix.indptr[column] : matrix.indptr[column + 1]]
        if used[rows].any():
            sets.append([])
            used[:] = False
        sets[-1].append(column)
        used[rows] = True
    return sets


def _subset_prior(design: Design, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's log odds, with a maximum of 0, and the term for each size."""
    active, sizes, prior = design.scaling.active, np.arange(model.capacity + 1.0), model.size
    if isinstance(prior, BetaBinomial):
        return np.zeros(len(active)), betaln(prior.a + sizes, (prior.b or 0) + len(active) - sizes)
    if isinstance(prior, Bernoulli):
        odds = np.divide(prior.probability, np.subtract(1, prior.probability))
    else:
        odds = np.array(1.0 if model.weights is None else model.weights)
    if odds.ndim == 0:
        return np.zeros(len(active)), sizes * np.log(odds)
    with np.errstate(divide="ignore"):
        log_odds = np.log(odds[active])
    return log_odds - log_odds.max(), sizes * log_odds.max()


def scale_prior(prior: object, n: int) -> ScalePrior:
    match prior:
        case InverseGamma(shape, scale):
            return ScalePrior(shape, scale, 0.0)
        case HalfT(df, scale):
            return ScalePrior(df / 2, df * scale**2, 0.5)
        case HalfCauchy(scale):
            return scale_prior(HalfT(1, scale), n)
        case ZellnerSiow():
            return scale_prior(StudentT(1, 1), n)
        case StudentT(df, scale):
            return ScalePrior(df / 2, df * n * scale**2 / 2, 0.0)
        case HyperG(a):
            return ScalePrior(a / 2 - 1, 1.0, 1.0)
    return NOT_LEARNED


def _wishart(design: Design, prior: object) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not isinstance(prior, InverseWishart):
        return np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0))
    bounds = design.bounds if prior.structure == "block" else design.bounds[[0, -1]]
    df = np.diff(bounds) + 3.0 if prior.df is None else np.full(len(bounds) - 1, prior.df)
    return (
        bounds,
        df,
        np.array(prior.scale) if isinstance(prior.scale, tuple) else prior.scale * np.eye(bounds[-1]),
    )


def _prior(design: Design, model: Model) -> Prior:
    n, (log_odds, size) = len(design.y), _subset_prior(design, model)
    return Prior(
        log_odds,
        size,
        model.variable_size,
        bool(log_odds.any()),
        model.ridge / design.scaling.length**2 if model.ridge else np.zeros(len(log_odds)),
        model.ridge > 0,
        scale_prior(model.c, n),
        FIXED_SD**-2,
        scale_prior(model.variance, n),
        isinstance(model.variance, InverseWishart),
        *_wishart(design, model.variance),
    )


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
        return Interval(False, False, lower, upper, cutpoints, level, counts, prior, ORDERED_POWER)
    exact = np.equal(*limits)
    level, counts = np.zeros(0, np.int32), np.array([exact.sum()], np.int64)
    return Interval(True, bool(exact.all()), lower, upper, np.ones(1), level, counts, prior, MEASURED_POWER)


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
