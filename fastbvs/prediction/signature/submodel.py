"""The numbers of a mixed model on a few features."""

from dataclasses import dataclass, field, replace

import numpy as np

from fastbvs.outcomes import Forecast
from fastbvs.outcomes.forecast import IDENTITY
from fastbvs.trace.new_samples import NewSamples


@dataclass(frozen=True, eq=False)
class Submodel:
    """On the input's scale. `columns` are positions among the input's features, in the order taken.

    noise: the sd of the latent variable about its prediction, where a sample's groups are known.
    cutpoints, knots: as in `Forecast`.
    """

    columns: np.ndarray
    coefficients: np.ndarray
    feature_sds: np.ndarray
    intercept: float
    covariate_effects: np.ndarray
    group_effects: np.ndarray
    group_sds: np.ndarray
    noise: float = 1.0
    cutpoints: np.ndarray = field(default_factory=lambda: np.zeros(1))
    knots: np.ndarray = field(default_factory=IDENTITY.copy)

    def forecast(self, X: np.ndarray, new: NewSamples) -> Forecast:
        """X holds the features at `columns`, and `new` the groups and covariates."""
        fixed = self.intercept + X @ self.coefficients + new.covariates @ self.covariate_effects
        sd = np.sqrt(self.noise**2 + new.unknown @ self.group_sds**2)
        return Forecast(fixed + new.z @ self.group_effects, sd, self.cutpoints, self.knots)

    def as_probit(self) -> "Submodel":
        """The same model with a noise of 1, if the outcome has classes, and so no unit of its own."""
        if not len(self.cutpoints):
            return self
        scaled = ("coefficients", "intercept", "covariate_effects", "group_effects", "group_sds", "cutpoints")
        return replace(self, noise=1.0, **{name: getattr(self, name) / self.noise for name in scaled})
