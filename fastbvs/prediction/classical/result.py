"""A fitted probit mixed model: its figures, its table and its predictions."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fastbvs.errors import InputError, note
from fastbvs.model.inputs import match_features, read_groupings
from fastbvs.phrases import listing
from fastbvs.prediction.classical.separation import PENALTY, Separation
from fastbvs.tables import Columns, Table

_MOST_EFFECTS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class ProbitMixedFit:
    """Plain data, on the scale of the input. Features, groupings and groups are named by text."""

    coefficients: pd.Series  # "intercept", then the features
    standard_errors: pd.Series
    group_sds: pd.Series  # by grouping
    group_effects: dict[str, pd.Series]  # grouping -> the most probable effect of each group
    log_likelihood: float  # without the penalty
    samples: int
    classes: tuple[Any, Any]  # negative, positive
    columns: tuple[str, ...]  # of the training X, chosen or not; they name the columns of an array
    method: str
    separation: Separation | None = None
    converged: bool = True

    @property
    def features(self) -> list[str]:
        return self.coefficients.index[1:].tolist()

    @property
    def group_sd(self) -> float:
        """The standard deviation of a sample's whole group effect: with one grouping, that grouping's."""
        return float(np.linalg.norm(self.group_sds.to_numpy()))

    @property
    def p_values(self) -> pd.Series:
        """Two-sided Wald tests."""
        return (2 * ndtr(-(self.coefficients / self.standard_errors).abs())).rename("p_value")

    @property
    def parameters(self) -> int:
        return len(self.coefficients) + len(self.group_sds)

    @property
    def aic(self) -> float:
        return -2 * self.log_likelihood + 2 * self.parameters

    @property
    def bic(self) -> float:
        return -2 * self.log_likelihood + float(np.log(self.samples)) * self.parameters

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "coefficient": self.coefficients,
                "standard_error": self.standard_errors,
                "p_value": self.p_values,
            }
        )

    def predict_proba(
        self, X: Table, groups: Columns | None = None, unknown: Literal["integrate", "zero"] = "integrate"
    ) -> np.ndarray:
        """The probability of the positive class, one per row of X.

        `groups` is as in the fit, or one label for all rows. A group seen in training uses its effect. The
        effect of any other, or of a missing label, is integrated out, Φ(η / √(1 + σ²)), or set to zero.
        """
        if unknown not in ("integrate", "zero"):
            raise InputError(f"unknown is {unknown!r}; give 'integrate' or 'zero'.")
        eta, variance = self.latent_moments(X, groups, unknown)
        return ndtr(eta / np.sqrt(variance))

    def predict_probit(self, X: Table, groups: Columns | None = None) -> np.ndarray:
        """The linear predictor η, with the effect of an unknown group at zero."""
        return self.latent_moments(X, groups, "zero")[0]

    def latent_moments(self, X: Table, groups: Columns | None, unknown: str) -> tuple[np.ndarray, np.ndarray]:
        """η, and the variance of the noise and of the effects that are integrated out."""
        frame = match_features(X, self.features, self.columns)
        beta = self.coefficients.to_numpy()
        eta = beta[0] + frame.to_numpy() @ beta[1:]
        variance = np.ones(len(eta))
        labels = self._labels(groups, frame.index)
        for name, sd in self.group_sds.items():
            effects = np.full(len(eta), np.nan)
            if name in labels:
                effects = labels[name].map(self.group_effects[name]).to_numpy(dtype=float)
                if len(new := labels[name][np.isnan(effects)].dropna().unique()):
                    treatment = "integrated out" if unknown == "integrate" else "set to zero"
                    note(f"The model has not seen {name} {listing(new)}; the effect is {treatment}.")
            eta += np.nan_to_num(effects)
            if unknown == "integrate":
                variance += np.isnan(effects) * sd**2
        return eta, variance

    def _labels(self, groups: Columns | None, samples: pd.Index) -> dict[str, pd.Series]:
        """The new samples' labels, under the names of the model's groupings."""
        names = list(self.group_effects)
        if groups is None or not names:
            return {}
        labels = read_groupings([groups] * len(samples) if np.isscalar(groups) else groups, samples)
        if len(names) == len(labels) == 1:
            return dict(zip(names, labels.values(), strict=True))
        if strangers := [name for name in labels if name not in names]:
            raise InputError(
                f"The model has no grouping {listing(strangers)}; "
                f"give groups as a DataFrame with columns among {listing(names)}."
            )
        return labels

    def __repr__(self) -> str:
        return self.text()

    def text(self, tests: bool = True) -> str:
        """`tests` are the standard errors and p-values, which a selection of features makes invalid."""
        table = self.table() if tests else self.table()[["coefficient"]]
        formats = {"coefficient": "{:.5g}", "standard_error": "{:.4g}", "p_value": "{:.3g}"}
        lines = [
            f"Probability of {self.classes[1]!r} against {self.classes[0]!r}: "
            f"{self.samples} samples, {self.method}",
            "",
            table.to_string(formatters={name: formats[name].format for name in table}),
            "",
        ]
        for name, effects in self.group_effects.items():
            lines.append(f"{name}: {len(effects)} groups, standard deviation {self.group_sds[name]:.4g}")
            if len(effects) <= _MOST_EFFECTS_SHOWN:
                width = max(map(len, effects.index))
                lines += [f"  {label:<{width}}  {effect:7.3f}" for label, effect in effects.items()]
        lines.append(f"log likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}")
        if self.separation:
            lines.append(separation_message(self.separation))
        if not self.converged:
            lines.append("The fit did not converge.")
        return "\n".join(lines)


def separation_message(separation: Separation) -> str:
    return (
        f"The data show {separation} separation of the classes, so the fit uses {PENALTY}. "
        "The sizes of the coefficients and of their errors depend on that penalty."
    )
