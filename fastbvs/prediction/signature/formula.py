"""A signature as a formula that a reader can apply."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.outcomes import Binary, Ordered, Outcome, Survival
from fastbvs.prediction.signature.ranks import Profile


@dataclass(frozen=True, eq=False)
class Formula:
    """score = intercept + Σ weight · x, over the `features` and the `covariates`, in a new study.

    sd: of the latent variable about the score.
    cutpoints, knots: as in `Forecast`.
    inputs, result: in words, what each x is, and how the score gives the prediction.
    """

    intercept: float
    features: pd.Series
    covariates: pd.Series
    sd: float
    cutpoints: np.ndarray
    knots: np.ndarray
    inputs: str
    result: str

    def __str__(self) -> str:
        terms = [*self.features.items(), *self.covariates.items()]
        lines = [f"      {'-' if weight < 0 else '+'} {abs(weight):.4g} × {name}" for name, weight in terms]
        return "\n".join([f"score = {self.intercept:.4g}", *lines, self.inputs, self.result])


def describe_inputs(profile: Profile | None, preparation: Preparation | None, covariates: pd.Series) -> str:
    if profile is not None:
        count = len(profile.genes)
        text = (
            f"Each gene's name stands for its normal score, Φ⁻¹((r − 0.5) / {count}), where r is its rank, "
            f"from the lowest, among the sample's own values of the {count} training genes. Ties share their "
            "mean rank."
        )
    else:
        recipe = preparation.recipe if preparation else None
        steps = {
            "log2 counts per million are taken": recipe and recipe.counts,
            f"log2(x + {recipe.log_offset if recipe else 1:g}) is taken": recipe and recipe.log2,
            "the sample is quantile-normalised": recipe and recipe.quantile,
            "it is standardised within the sample's study": recipe and recipe.standardize,
        }
        done = " and ".join(step for step, taken in steps.items() if taken)
        scale = f"after {done}" if done else "on the training scale"
        text = f"Each feature's name stands for its value {scale}."
    if len(covariates):
        text += " Covariates are in their training units"
        text += (
            ", and a level in brackets counts 1 where it holds." if "[" in "".join(covariates.index) else "."
        )
    return text


def describe_result(outcome: Outcome, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
    divided = "" if f"{sd:.4g}" == "1" else f" / {sd:.4g}"
    normal = "where Φ is the standard normal distribution function"
    if isinstance(outcome, Binary):
        return f"The probability of {outcome.labels[1]!r} is Φ(score{divided}), {normal}."
    if isinstance(outcome, Ordered):
        limits = ", ".join(
            f"{limit:.4g} for {level!r}" for limit, level in zip(cutpoints, outcome.labels[1:], strict=True)
        )
        return (
            f"The probability of a level or a higher one is Φ((score − k) / {sd:.4g}), {normal}, and k is "
            f"{limits}."
        )
    survival = isinstance(outcome, Survival)
    if np.array_equal(*knots):
        scale = "g(t) is ln t" if survival else "g(y) is y"
    else:
        values = np.exp(knots[0]) if survival else knots[0]
        points = ", ".join(
            f"g({value:.5g}) = {score:.5g}" for value, score in zip(values, knots[1], strict=True)
        )
        scale = f"{points}, and g is a straight line{' in ln t' * survival} between and beyond these points"
    if survival:
        return (
            f"The probability of surviving to the time t is Φ((score − g(t)) / {sd:.4g}), {normal}. The "
            f"median time is that at which g(t) is the score. With t in the training unit, {scale}."
        )
    return (
        f"For the outcome y, g(y) is normal about the score, with a standard deviation of {sd:.4g}. The "
        f"prediction is the mean of y. Here {scale}."
    )
