"""Answers obtained without any sampler: draws from the priors as the manual defines them, and enumeration."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special, stats

import fastbvs


@dataclass(frozen=True, eq=False)
class Tiny:
    X: np.ndarray
    y: np.ndarray
    groups: np.ndarray | pd.DataFrame | None = None
    covariates: np.ndarray | None = None
    random_design: np.ndarray | None = None

    @property
    def blocks(self):
        """The blocks of Z."""
        labels = [] if self.groups is None else [column for _, column in pd.DataFrame(self.groups).items()]
        direct = [] if self.random_design is None else [self.random_design]
        return [pd.get_dummies(column.astype(str)).to_numpy(float) for column in labels] + direct

    def sample(self, **settings):
        settings = {"seed": 1, "progress": False, "workers": 1} | settings
        return fastbvs.sample(
            self.X, self.y, self.groups, self.covariates, random_design=self.random_design, **settings
        )


def tiny(n=14, p=5, seed=1, **changes):
    """Correlated features on different scales, two of which matter, in two groups."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    groups = np.arange(n) % 2
    y = 1.2 * X[:, 0] - 0.8 * X[:, 1] + 0.6 * groups - 0.3 + 0.7 * rng.normal(size=n) > 0
    return Tiny(**{"X": X * np.geomspace(0.5, 3, p) + 0.4, "y": y.astype(int), "groups": groups} | changes)


def subsets(model, p):
    """Every subset that the model allows, and its prior probability."""
    size = model.size
    sizes = [size] if isinstance(size, int) else range((size.max_size or p) + 1)
    every = [list(subset) for d in sizes for subset in combinations(range(p), d)]
    if isinstance(size, fastbvs.Bernoulli):
        weights = [
            stats.bernoulli.pmf(np.isin(range(p), subset), size.probability).prod() for subset in every
        ]
    elif isinstance(size, fastbvs.BetaBinomial):
        b = size.b or p * size.a / (size.expected or size.a)
        weights = [stats.betabinom.pmf(len(s), p, size.a, b) / special.comb(p, len(s)) for s in every]
    else:
        weights = [np.array(model.weights or np.ones(p))[subset].prod() for subset in every]
    return every, np.array(weights) / sum(weights)


def c_quantile(prior, n, u):
    if isinstance(prior, fastbvs.ZellnerSiow):
        return stats.invgamma.ppf(u, 0.5, scale=n / 2)
    if isinstance(prior, fastbvs.StudentT):
        return stats.invgamma.ppf(u, prior.df / 2, scale=prior.df * n * prior.scale**2 / 2)
    if isinstance(prior, fastbvs.HyperG):
        return (1 - u) ** (-2 / (prior.a - 2)) - 1
    return np.full(np.shape(u), prior)


def variance_quantile(prior, u):
    if isinstance(prior, fastbvs.InverseGamma):
        return stats.invgamma.ppf(u, prior.shape, scale=prior.scale)
    return (prior.scale * stats.t.ppf((1 + u) / 2, getattr(prior, "df", 1))) ** 2


def beta_covariance(columns, c, ridge):
    """(X'X / c + ridge · I)⁻¹, for each c."""
    return np.linalg.inv(columns.T @ columns / c[:, None, None] + ridge * np.eye(columns.shape[1]))


def background_scores(X, rank):
    """A root of K = XX'/p on standardised features, cut to its leading eigenvectors and scaled to a mean
    diagonal of 1. For data whose groups differ by no more than chance."""
    left, values, _ = np.linalg.svd(stats.zscore(X), full_matrices=False)
    return left[:, :rank] * values[:rank] * np.sqrt(len(X) / (values[:rank] ** 2).sum())


def integrate_probit(signed, covariance, standard):
    """Importance sampling about the mode, for P(y) = E ∏ Φ(signed · θ) with θ ~ N(0, covariance).

    For each covariance, `standard` holds independent Student's t variates. Returns weights and draws of θ.
    """
    root = np.linalg.cholesky(covariance)
    design, mode = signed @ root, np.zeros(covariance.shape[:2])
    for _ in range(25):
        eta = np.einsum("hik,hk->hi", design, mode)
        slope = np.sqrt(2 / np.pi) / special.erfcx(-eta / np.sqrt(2))
        hessian = design.mT @ ((slope * (slope + eta))[..., None] * design) + np.eye(mode.shape[1])
        mode += np.linalg.solve(hessian, (np.einsum("hik,hi->hk", design, slope) - mode)[..., None])[..., 0]
    spread, (variates, log_density) = np.linalg.cholesky(np.linalg.inv(hessian)), standard
    white = mode[:, None] + variates[..., : mode.shape[1]] @ spread.mT
    log_ratio = (-0.5 * (white**2 + np.log(2 * np.pi)) - log_density[..., : mode.shape[1]]).sum(axis=2)
    weight = special.ndtr(white @ design.mT).prod(axis=2) * np.exp(log_ratio) * np.linalg.det(spread)[:, None]
    return weight.ravel(), (white @ root.mT).reshape(weight.size, -1)


def integrate_orthant(signed, covariance, uniforms):
    """The same by the GHK simulator, which draws the signed latent variables one after another, and then θ.

    Its weights stay bounded where a small noise makes the likelihood a wall.
    """
    n, k = signed.shape[1:]
    cross = covariance @ signed.mT
    root, white = np.linalg.cholesky(signed @ cross + np.eye(n)), np.zeros((*uniforms.shape[:2], n))
    weight = np.ones(uniforms.shape[:2])
    for i in range(n):
        mass = special.ndtr(np.einsum("hdj,hj->hd", white, root[:, i]) / root[:, i, i, None])
        weight, white[..., i] = weight * mass, -special.ndtri(np.maximum(uniforms[..., i] * mass, 1e-300))
    gain = np.linalg.solve(root, cross.mT)
    spread = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(covariance) + signed.mT @ signed))
    return weight.ravel(), (white @ gain + special.ndtri(uniforms[..., n : n + k]) @ spread.mT).reshape(-1, k)


def enumerate_posterior(data, model, points=2**16, fixed_sd=10):
    """PIPs and posterior means, with each subset's evidence integrated by quasi-Monte Carlo."""
    (n, p), blocks, alpha = data.X.shape, data.blocks, int(model.intercept)
    W = np.zeros((n, 0)) if data.covariates is None else data.covariates
    centre, w_centre = data.X.mean(axis=0) * alpha, W.mean(axis=0) * alpha
    F = np.hstack([np.ones((n, alpha)), (W - w_centre) / W.std(axis=0), *blocks])
    fixed, levels, rank = alpha + W.shape[1], F.shape[1], model.background.rank if model.background else 0
    outer, ratio = stats.qmc.Sobol(1 + len(blocks) + (rank > 0), seed=0).random(512), np.zeros(512)
    if rank:
        F, ratio = (
            np.hstack([F, background_scores(data.X, rank)]),
            variance_quantile(model.background.prior, outer[:, -1]),
        )
    m, share = F.shape[1], ratio / (1 + ratio)
    # The data favour the far tail of a hyper-g prior, so more points go there, with less weight each.
    power = 3 if isinstance(model.c, fastbvs.HyperG) else 1
    outer[:, 0], outer_weight = 1 - (1 - outer[:, 0]) ** power, power * (1 - outer[:, 0]) ** (power - 1)
    c, variance = (
        c_quantile(model.c, n, outer[:, 0]),
        variance_quantile(model.variance, outer[:, 1 : 1 + len(blocks)]),
    )
    uniforms = (
        stats.qmc.Sobol(m + p + n * (rank > 0), seed=1).random(points).reshape(len(c), points // len(c), -1)
    )
    variates, each = stats.t.ppf(uniforms[..., : 0 if rank else None], 6, scale=1.1), uniforms.shape[1]
    standard = uniforms if rank else (variates, stats.t.logpdf(variates, 6, scale=1.1))
    diagonal = np.hstack(
        [np.full((len(c), fixed), fixed_sd**2), np.repeat(variance, [z.shape[1] for z in blocks], axis=1)]
    )
    diagonal = np.hstack([diagonal, share[:, None].repeat(rank, axis=1)])
    signs = (2 * data.y - 1)[:, None] / np.sqrt(1 - share)[:, None, None]
    sums, evidence = {}, 0.0
    for subset, probability in zip(*subsets(model, p), strict=True):
        columns, beta = (data.X - centre)[:, subset], np.zeros((points, p))
        if not probability or (
            subset and not model.ridge and np.linalg.matrix_rank(columns, 1e-9) < len(subset)
        ):
            continue
        covariance = np.zeros((len(c), m + len(subset), m + len(subset)))
        covariance[:, range(m), range(m)] = diagonal
        covariance[:, m:, m:] = beta_covariance(columns, c, model.ridge)
        mass, theta = (integrate_orthant if rank else integrate_probit)(
            signs * np.hstack([F, columns]), covariance, standard
        )
        mass = probability * mass * outer_weight.repeat(each)
        beta[:, subset] = theta[:, m:]
        delta = theta[:, alpha:fixed] / W.std(axis=0)
        values = {
            "beta": beta,
            "random_effects": theta[:, fixed:levels],
            "variance": variance.repeat(each, 0),
            "c": c.repeat(each),
            "background_variance": share.repeat(each),
            "background": theta[:, levels:m] @ F[:4, levels:].T,
        }
        values |= {"covariate_effects": delta, "intercept": theta[:, 0] - beta @ centre - delta @ w_centre}
        for name, value in values.items():
            sums[name] = sums.get(name, 0) + mass @ bounded(name, value)
        sums["pip"] = sums.get("pip", 0) + mass.sum() * np.isin(range(p), subset)
        evidence += mass.sum()
    return {name: total / evidence for name, total in sums.items()}


def bounded(name, values):
    """Map into (−1, 1), so that heavy tails do not spoil a mean."""
    return np.tanh((np.log(values) if name in ("c", "variance") else values) / 3)


def sampled_means(trace):
    """What `enumerate_posterior` returns, from a trace, each with its standard error."""
    selected = trace.draws("selected")
    beta = np.zeros((*selected.shape[:2], len(trace.features) + 1))
    np.put_along_axis(beta, selected, trace.draws("beta"), axis=2)
    names = {
        "random_effects",
        "variance",
        "c",
        "covariate_effects",
        "intercept",
        "background_variance",
    } & set(trace.variables)
    values = {"beta": beta[..., :-1]} | {name: trace.draws(name) for name in names}
    if trace.design.background:
        values["background"] = trace.draws("background_effects") @ trace.design.background.scores[:4].T
    values = {name: bounded(name, value) for name, value in values.items()} | {"pip": beta[..., :-1] != 0}
    batches = {name: value.reshape(100, -1, *value.shape[2:]).mean(axis=1) for name, value in values.items()}
    return {name: (means.mean(axis=0), stats.sem(means)) for name, means in batches.items()}
