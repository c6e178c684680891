"""The numbers of a probit mixed model on a few features."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Submodel:
    """On the input's scale. `columns` are positions among the input's features, in the order taken."""

    columns: np.ndarray
    coefficients: np.ndarray
    feature_sds: np.ndarray
    intercept: float
    covariate_effects: np.ndarray
    group_effects: np.ndarray
    group_sds: np.ndarray

    def probit(self, X: np.ndarray, covariates: np.ndarray, z: sparse.csr_array) -> np.ndarray:
        """X holds the features at `columns`."""
        fixed = self.intercept + X @ self.coefficients + covariates @ self.covariate_effects
        return fixed + z @ self.group_effects

    def total_sd(self, unknown: np.ndarray) -> np.ndarray:
        """Of each sample's noise and the effects that are `unknown`, which is samples × groupings."""
        return np.sqrt(1 + unknown @ self.group_sds**2)
