"""The paper's sampler in plain NumPy and SciPy, as a careful user would write it.

Features are contiguous rows, random numbers are drawn in bulk, and SciPy's input checks are off. A proposal
forms X_γ'X_γ, takes its Cholesky factor and solves.
"""

import time
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from bench.common import sized

SIZE, SWAPS, STEPS, C = 30, 5, 500, 50.0


class Baseline:
    def __init__(self, data: Any) -> None:
        X = data.X.to_numpy()
        X = X[:, np.ptp(X, axis=0) > 0]
        self.rows, self.sign = np.ascontiguousarray((X - X.mean(axis=0)).T), 2.0 * data.y.to_numpy() - 1
        labels = np.zeros(len(X)) if data.groups is None else pd.DataFrame(data.groups).iloc[:, 0]
        self.F = np.column_stack([np.ones(len(X)), pd.get_dummies(labels).to_numpy(float)])
        self.rng = np.random.default_rng(0)
        self.selected = self.rng.choice(len(self.rows), SIZE, replace=False)
        while np.linalg.matrix_rank(self.rows[self.selected]) < SIZE:
            self.selected = self.rng.choice(len(self.rows), SIZE, replace=False)
        self.fit, self.effects, self.variance = np.zeros(len(X)), np.zeros(self.F.shape[1]), 1.0
        self.draw_latent()

    def project(self, selected: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = self.rows[selected]
        factor = linalg.cholesky(rows @ rows.T, lower=True, check_finite=False)
        return factor, linalg.solve_triangular(factor, rows @ target, lower=True, check_finite=False)

    def draw_subset(self) -> None:
        rng, target = self.rng, self.latent - self.F @ self.effects
        leaving = rng.random((STEPS, SIZE)).argsort(axis=1)[:, :SWAPS]
        entering = rng.integers(len(self.rows), size=(STEPS, SWAPS))
        thresholds = -rng.standard_exponential(STEPS) * 2 * (1 + C) / C
        _, z = self.project(self.selected, target)
        fit = z @ z
        for leave, enter, threshold in zip(leaving, entering, thresholds, strict=True):
            proposal = self.selected.copy()
            proposal[leave] = enter
            if len(set(enter.tolist()).difference(self.selected.tolist())) == SWAPS:
                try:
                    _, z = self.project(proposal, target)
                except linalg.LinAlgError:  # singular
                    continue
                if z @ z - fit > threshold:
                    self.selected, fit = proposal, z @ z

    def draw_coefficients(self) -> None:
        (factor, z), kappa = self.project(self.selected, self.latent - self.F @ self.effects), C / (1 + C)
        noisy = kappa * z + np.sqrt(kappa) * self.rng.standard_normal(SIZE)
        self.fit = linalg.solve_triangular(factor.T, noisy, check_finite=False) @ self.rows[self.selected]

    def draw_variances(self) -> None:
        u = self.effects[1:]
        self.variance = (3 + u @ u / 2) / self.rng.standard_gamma(2 + len(u) / 2)

    def draw_latent(self) -> None:
        eta = self.fit + self.F @ self.effects
        log_uniform = special.log_ndtr(self.sign * eta) - self.rng.standard_exponential(len(eta))
        self.latent = eta - self.sign * special.ndtri_exp(log_uniform)

    def draw_effects(self) -> None:
        prior = np.diag([0.01] + [1 / self.variance] * (len(self.effects) - 1))
        factor = linalg.cholesky(self.F.T @ self.F + prior, lower=True, check_finite=False)
        z = linalg.solve_triangular(
            factor, self.F.T @ (self.latent - self.fit), lower=True, check_finite=False
        )
        self.effects = linalg.solve_triangular(
            factor.T, z + self.rng.standard_normal(len(z)), check_finite=False
        )

    def iterate(self) -> None:
        self.draw_subset()
        self.draw_coefficients()
        self.draw_variances()
        self.draw_latent()
        self.draw_effects()

    def proposal_seconds(self) -> float:
        iterations = sized(20, 1)
        start = time.process_time()
        for _ in range(iterations):
            self.iterate()
        return (time.process_time() - start) / (iterations * STEPS)
