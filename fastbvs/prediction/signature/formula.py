"""`Formula`: a signature written out, to be printed or worked by hand."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastbvs.data import Recipe
from fastbvs.outcomes import Outcome
from fastbvs.prediction.signature.lab import Lab


@dataclass(frozen=True, eq=False)
class Formula:
    """score = intercept + Σ weight · x, over the `features` and the `covariates`, in a new study.

    sd: of the latent variable about the score.
    cutpoints, knots: as in `Forecast`.
    ranked_genes: the number over which a feature's normal score is taken. If it is 0, x is the feature's
        value after the `recipe`.
    lab: if it is calibrated, x is the value as that lab gives it, less the mean of any `references`.
    """

    intercept: float
    features: pd.Series
    covariates: pd.Series
    sd: float
    cutpoints: np.ndarray
    knots: np.ndarray
    outcome: Outcome
    ranked_genes: int
    recipe: Recipe
    lab: Lab | None = None
    references: Sequence[str] = ()

    def in_lab(self, lab: Lab) -> "Formula":
        """That of the lab's panel. The sd is that of a typical sample."""
        model = next((model for model in lab.models if not model.ranked), lab.models[0])
        weights = model.weights / model.scale
        return replace(
            self,
            intercept=float(model.intercept - weights @ model.centre),
            features=pd.Series(weights, pd.Index(model.features, object, name="feature"), name="weight"),
            covariates=pd.Series(model.covariate_effects, self.covariates.index, name="weight"),
            sd=float(np.sqrt(model.noise**2 + model.doubt[-1])),
            ranked_genes=self.ranked_genes * model.ranked,
            lab=lab,
            references=model.references,
        )

    @property
    def inputs(self) -> str:
        """In words, what each x is."""
        from fastbvs.report.words import signature

        return signature.formula_inputs(self)

    @property
    def result(self) -> str:
        """In words, how the score gives the prediction."""
        from fastbvs.report.words import signature

        return signature.formula_result(self)

    def __str__(self) -> str:
        from fastbvs.report.words import signature

        return signature.of_formula(self)
