"""The report's one table of the kinds of outcome: what is said of each, and which picture shows it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from fastbvs.outcomes import Binary, Classes, Continuous, Ordered, Outcome, Survival

Figures = Mapping[str, float]  # of `Outcome.accuracy`

_NORMAL = "where Φ is the standard normal distribution function"
_HEDGES = "in standard deviations of the gene (Hedges' g)"


class Wording(ABC):
    """model: for a methods section, with a place for "model" or "mixed model".
    scale: what the coefficients act on.
    average: what a prediction must beat, after "Its".
    picture: of held-out predictions.
    effect_name: heads a column or an axis of the markers' effects.
    effect_meaning: completes "The effect is".
    marker_model: that of the markers' score test.
    markers: what the field calls them.
    fold_change: heads the column or the axis of `log_fold_change`.
    """

    model: ClassVar[str]
    scale: ClassVar[str] = "the probit"
    average: ClassVar[str]
    picture: ClassVar[Literal["calibration", "levels", "values", "curves", "confusion"]]
    effect_name: str = "difference (sd)"
    effect_meaning: str = f"the difference between the two classes, {_HEDGES}"
    marker_model: str = "logistic regression"
    markers: str = "Differentially expressed genes"
    fold_change: str = "log fold change"

    def __init__(self, outcome: Any) -> None:
        self.outcome = outcome

    @abstractmethod
    def subject(self) -> str:
        """Completes "a signature for ..."."""

    def title(self, name: str) -> str:
        """Of a report on the outcome that has this heading."""
        return f"Gene expression and {name}: {self.subject()}"

    @abstractmethod
    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        """How a signature's score gives the prediction. The arguments are as in `Forecast`."""

    @abstractmethod
    def columns_mean(self, level: float, prevalence: float | None) -> str:
        """What a table of predictions holds."""

    @abstractmethod
    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]: ...

    def accuracy(self, figures: Figures, title: str | None = None) -> list[str]:
        """The figures in sentences, of which the first names the predictor if it has a `title`."""
        lines = self._accuracy(
            figures, *(("It", "Its") if title is None else (f"The {title}", f"The {title}'s"))
        )
        if not self.outcome.beats_the_average(figures):
            lines.append(f"Its {self.average}, so trust only its ranking.")
        return lines

    def effect_direction(self) -> str:
        """How to read a marker's effect, as its table shows it."""
        return f"Above zero, the gene is higher {self.outcome.words.higher}."

    def observed(self) -> dict[str, str]:
        """The cells of a study's row, by their headings. A median or an extreme would be one sample's
        value."""
        counts = np.bincount(self.outcome.values, minlength=len(self.outcome.labels))
        return {f"“{label}”": str(count) for label, count in zip(self.outcome.labels, counts, strict=True)}


class _TwoClasses(Wording):
    model = "a probit {} (after Baragatti)"
    average = "probabilities did no better than the prevalence alone"
    picture = "calibration"

    def subject(self) -> str:
        negative, positive = self.outcome.labels
        return f"{positive!r} against {negative!r}"

    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        divided = "" if f"{sd:.4g}" == "1" else f" / {sd:.4g}"
        return f"The probability of {self.outcome.labels[1]!r} is Φ(score{divided}), {_NORMAL}."

    def columns_mean(self, level: float, prevalence: float | None) -> str:
        shift = "" if prevalence is None else f", where {prevalence:g} of all are positive"
        negative, positive = self.outcome.labels
        return f"The probability is that of {positive!r} (positive), against {negative!r} (negative){shift}."

    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]:
        known = [name for name in ("sensitivity", "specificity") if not np.isnan(figures[name])]
        totals = {
            "sensitivity": figures["positives"],
            "specificity": len(self.outcome) - figures["positives"],
        }
        shares = " and ".join(f"a {name} of {_share(figures[name], totals[name])}" for name in known)
        return [f"{it} calls {figures['errors']:.0f} of {len(self.outcome)} samples wrongly, with {shares}."]

    def observed(self) -> dict[str, str]:
        return dict(reversed(super().observed().items()))


class _Levels(Wording):
    model = "an ordinal probit {} (after Baragatti, and Albert and Chib 1993)"
    average = "probabilities did no better than the levels' shares alone"
    picture = "levels"

    def __init__(self, outcome: Ordered) -> None:
        super().__init__(outcome)
        if len(outcome.labels) > 2:
            self.effect_name = "difference per level (sd)"
            self.fold_change = "log fold change per level"
            self.effect_meaning = f"the difference between one level and the next, {_HEDGES}"
            self.marker_model = "logistic regression for each step between levels"

    def subject(self) -> str:
        return f"the levels {self.outcome.labels[0]!r} to {self.outcome.labels[-1]!r}"

    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        levels = zip(cutpoints, self.outcome.labels[1:], strict=True)
        limits = ", ".join(f"{limit:.4g} for {level!r}" for limit, level in levels)
        return (
            f"The probability of a level or a higher one is Φ((score − k) / {sd:.4g}), {_NORMAL}, and k is "
            f"{limits}."
        )

    def columns_mean(self, level: float, prevalence: float | None) -> str:
        return "The call is the likeliest level."

    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]:
        return [
            f"{its} most probable level is wrong for {figures['errors']:.0f} of {len(self.outcome)} samples, "
            f"and wrong by more than one level for {figures['far_errors']:.0f}."
        ]


class _Classes(Wording):
    average = "probabilities did no better than the classes' shares alone"
    picture = "confusion"

    def subject(self) -> str:
        return f"{len(self.outcome.labels)} classes"

    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        return "A class is the likelier, the nearer a sample's scores are to its own."

    def columns_mean(self, level: float, prevalence: float | None) -> str:
        return "The call is the likeliest class, or none if the sample is far from them all."

    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]:
        each = [
            f"{figures[f'sensitivity[{name}]'] * size:.0f} of {size} {name!r}"
            for name, size in zip(self.outcome.labels, self.outcome.counts, strict=True)
            if size
        ]
        strange = (
            f" It finds {figures['like_no_class']:.0f} like no class." if figures["like_no_class"] else ""
        )
        return [
            f"{its} likeliest class is wrong for {figures['errors']:.0f} of {len(self.outcome)} samples, and "
            f"its balanced accuracy is {figures['balanced_accuracy']:.2f}.{strange}",
            f"It is right for {', '.join(each)}.",
        ]


class _Values(Wording):
    model = "a linear {} with normal noise (after Baragatti)"
    scale = "the outcome"
    average = "predictions did no better than the overall mean"
    picture = "values"
    effect_name = "correlation"
    effect_meaning = "the gene's correlation with the outcome"
    marker_model = "linear regression"
    markers = "Correlated genes"
    fold_change = "log fold change per unit of the outcome"

    def title(self, name: str) -> str:
        return f"Gene expression and {self.subject() if name == 'outcome' else name}"

    def subject(self) -> str:
        return "a measured outcome"

    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        scale = "g(y) is y" if np.array_equal(*knots) else _broken_line(knots[0], knots[1], "y")
        return (
            f"For the outcome y, g(y) is normal about the score, with a standard deviation of {sd:.4g}. The "
            f"prediction is the mean of y. Here {scale}."
        )

    def columns_mean(self, level: float, prevalence: float | None) -> str:
        return f"The prediction is the expected value, and {_interval(level)}."

    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]:
        whole, within = (f"{figures[name]:.2f}".replace("-", "−") for name in ("r2", "r2_within"))
        groups = "" if within in (whole, "nan") else f", and of {within} within groups"
        return [
            f"{it} has an R² of {whole}{groups}, and a root mean square error of {figures['rmse']:.3g}.",
            f"Its 95% prediction intervals hold {_share(figures['coverage'], len(self.outcome))} of the "
            "values.",
        ]

    def observed(self) -> dict[str, str]:
        values = self.outcome.values
        return {"Mean": f"{values.mean():.3g}", "Standard deviation": f"{values.std(ddof=1):.3g}"}


class _Times(Wording):
    model = (
        "a log-normal accelerated failure time {} for right-censored times (after Baragatti, and Sha, "
        "Tadesse and Vannucci 2006)"
    )
    scale = "the log of the time"
    average = "times did no better than one survival curve for everyone"
    picture = "curves"
    effect_name = "hazard ratio"
    effect_meaning = "the hazard ratio for one standard deviation of the gene"
    marker_model = "Cox regression"
    markers = "Prognostic genes"

    def title(self, name: str) -> str:
        return "Gene expression and survival" + ("" if name in ("outcome", "time") else f" ({name})")

    def effect_direction(self) -> str:
        return "Above 1, higher values go with shorter survival."

    def subject(self) -> str:
        return "survival"

    def from_score(self, sd: float, cutpoints: np.ndarray, knots: np.ndarray) -> str:
        scale = "g(t) is ln t" if np.array_equal(*knots) else _broken_line(np.exp(knots[0]), knots[1], "ln t")
        return (
            f"The probability of surviving to the time t is Φ((score − g(t)) / {sd:.4g}), {_NORMAL}. The "
            f"median time is that at which g(t) is the score. With t in the training unit, {scale}."
        )

    def columns_mean(self, level: float, prevalence: float | None) -> str:
        return (
            "A relative risk compares the hazard with a typical patient's; in a lab that the model has not "
            "seen, only its ratios between patients are known. "
            f"Times are in the training data's unit, and {_interval(level)}. Beyond the training follow-up "
            "they are extrapolated."
        )

    def _accuracy(self, figures: Figures, it: str, its: str) -> list[str]:
        events = f"expected {figures['expected_events']:.0f} events, and there were {figures['events']:.0f}."
        ratio, lower, upper = (figures[f"hazard_ratio{end}"] for end in ("", "_lower", "_upper"))
        if np.isnan(ratio):
            return [f"{it} {events}"]
        return [
            f"{its} hazard ratio is {ratio:.2f} ({lower:.2f} to {upper:.2f}) per standard deviation of risk. "
            f"It {events}"
        ]

    def observed(self) -> dict[str, str]:
        return {
            "Events": str(self.outcome.event.sum()),
            "Mean time observed": f"{self.outcome.time.mean():.3g}",
        }


_WORDINGS: dict[type[Outcome], type[Wording]] = {
    Binary: _TwoClasses,
    Ordered: _Levels,
    Classes: _Classes,
    Continuous: _Values,
    Survival: _Times,
}


def wording(outcome: Outcome) -> Wording:
    return _WORDINGS[type(outcome)](outcome)


def _share(share: float, total: float) -> str:
    return f"{share:.0%} ({share * total:.0f} of {total:.0f})"


def _interval(level: float) -> str:
    return f"`lower` and `upper` bound a {level:.4g} prediction interval"


def _broken_line(values: np.ndarray, scores: np.ndarray, axis: str) -> str:
    points = ", ".join(f"g({value:.5g}) = {score:.5g}" for value, score in zip(values, scores, strict=True))
    return f"{points}, and g is a straight line in {axis} between and beyond these points"
