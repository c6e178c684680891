"""The classical fit, the stepwise search and its classifier, in words."""

import pandas as pd

from fastbvs.prediction.classical.fit import ProbitMixedFit, separation_message
from fastbvs.prediction.classifier import Classifier
from fastbvs.prediction.stepwise import StepwiseResult

OPTIMISM = (
    "The features were chosen on these same data, which inflates their coefficients and leaves them no valid "
    "p-values. Being here is no evidence for a feature."
)
_OVERCONFIDENCE = (
    "Its probabilities are overconfident, since nothing shrinks the coefficients. For probabilities to act "
    "on, use `fastbvs signature`."
)
_MOST_EFFECTS_SHOWN = 12


def of_fit(fit: ProbitMixedFit, tests: bool) -> str:
    table = fit.table() if tests else fit.table()[["coefficient"]]
    formats = {"coefficient": "{:.5g}", "standard_error": "{:.4g}", "p_value": "{:.3g}"}
    lines = [
        f"Probability of {fit.classes[1]!r} against {fit.classes[0]!r}: {fit.samples} samples, {fit.method}",
        "",
        table.to_string(formatters={name: formats[name].format for name in table}),
        "",
    ]
    for name, effects in fit.group_effects.items():
        lines.append(f"{name}: {len(effects)} groups, standard deviation {fit.group_sds[name]:.4g}")
        lines += effect_lines(effects)
    lines.append(f"log likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}, BIC {fit.bic:.2f}")
    if fit.separation:
        lines.append(separation_message(fit.separation))
    if not fit.converged:
        lines.append("The fit did not converge.")
    return "\n".join(lines)


def effect_lines(effects: pd.Series) -> list[str]:
    """A line for each group's effect, unless there are many."""
    if len(effects) > _MOST_EFFECTS_SHOWN:
        return []
    width = max(map(len, effects.index), default=0)
    return [f"  {label:<{width}}  {effect:7.3f}" for label, effect in effects.items()]


def of_stepwise(result: StepwiseResult) -> str:
    lines = [result.path.to_string(index=False, float_format="{:.2f}".format)]
    if result.penalized:
        lines.append("Together the candidates separate the classes, so these include a weak penalty.")
    return "\n".join([*lines, "", of_fit(result.fit, tests=False), OPTIMISM])


def of_classifier(model: Classifier) -> str:
    head = (
        f"Stepwise selection by {model.criterion.upper()} kept {len(model.features)} of the "
        f"{len(model.candidates)} best features."
    )
    return "\n".join([head, of_fit(model.fit, tests=False), OPTIMISM, _OVERCONFIDENCE])
