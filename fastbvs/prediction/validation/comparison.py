"""Does it add to the clinic? The clinical model, the genes, both, and published lists, on held-out
samples."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastbvs.model.covariates import CovariateCoding
from fastbvs.prediction.concordance import combinations
from fastbvs.tables import impute

if TYPE_CHECKING:
    from fastbvs.prediction.validation.result import Validation

CLINICAL, GENES, BOTH, SIGNATURE = "clinical model", "genes alone", "both", "signature"


def compare_predictors(result: "Validation") -> pd.DataFrame:
    """As `Validation.comparison` describes it."""
    clinical = {"covariates", "signature"} <= set(result.methods)
    names = {"covariates": CLINICAL, "genes": GENES, "signature": BOTH if clinical else SIGNATURE}
    scores = {
        title: result.outcome.score(result.forecasts[method])
        for method, title in names.items()
        if method in result.methods
    }
    of_genes = GENES if clinical else SIGNATURE
    lists = {f"{name} (published)": published for name, published in result.published.items()}
    scores |= {name: published.scores for name, published in lists.items()}
    rankings = {name: result.comparisons.ranking(score) for name, score in scores.items()}
    rows = {}
    for name, ranking in rankings.items():
        test, measure = ranking.test(), result.measure
        rows[name] = row = {measure: test.auc, f"{measure}_lower": test.lower, f"{measure}_upper": test.upper}
        for column, other in (("over_clinical", CLINICAL), ("over_signature", of_genes)):
            if other in rankings and name != other and (other == CLINICAL or name in lists):
                gain = ranking.gain_over(rankings[other])
                row |= {column: gain.estimate, f"{column}_lower": gain.lower, f"{column}_upper": gain.upper}
                row[f"{column}_p_value"] = gain.p_value
        if (
            name == of_genes and not result.outcome.unordered
        ):  # on the scale of the latent variable, as a probability would bunch up
            row |= _effect(result, result.forecasts["genes" if clinical else "signature"].mean)
        elif name in lists:
            row |= _effect(result, scores[name]) | {
                "measured": lists[name].measured,
                "listed": lists[name].listed,
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("predictor")


def _effect(result: "Validation", score: np.ndarray) -> dict[str, float]:
    """As a marker's, for one standard deviation of the score within folds and studies, given the covariates.
    A hazard ratio is for the risk, which is the score reversed."""
    outcome, samples = result.outcome, result.fold_of.index
    strata = combinations(result.comparisons.strata)
    sampled = result.comparisons.sampled(result.comparisons.units)
    covariates = np.zeros((len(samples), 0))
    if result.covariates is not None:
        filled = impute(result.covariates)
        covariates = CovariateCoding.learn(filled, samples).encode(filled, samples).to_numpy()
        covariates = np.column_stack([sampled.centred(column) for column in covariates.T])
        covariates = covariates[:, covariates.std(axis=0) > 1e-9]
        covariates /= covariates.std(axis=0)
    x = sampled.centred(score)
    sds = np.sqrt(np.bincount(strata, x**2) / np.bincount(strata))[strata]
    x = np.divide(x, sds, out=np.zeros(len(x)), where=sds > 1e-12) * (-1 if outcome.effect.ratio else 1)
    with np.errstate(all="ignore"):
        found, lower, upper = np.ravel(outcome.effect(outcome, strata, covariates).estimate(x[:, None]))
    wider = np.sqrt(sampled.design_effect * (1 + sampled.crossed))
    shown = outcome.effect.shown(found + wider * (np.array([found, lower, upper]) - found))
    return {"effect": shown[0], "effect_lower": shown[1:].min(), "effect_upper": shown[1:].max()}
