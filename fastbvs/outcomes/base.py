"""What every kind of outcome provides.

An outcome says in which interval each sample's latent variable lies (Albert and Chib 1993). The likelihood,
the predictions and the measures of accuracy all follow from that, so nothing outside this package
asks for the kind, but for the report's table of words.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fastbvs.errors import InputError
from fastbvs.outcomes.association import Z_95, EffectMeasure, NullFit
from fastbvs.outcomes.forecast import Forecast, Zone
from fastbvs.phrases import listing
from fastbvs.tables import as_text, read_labels, require_complete


class Pairs(NamedTuple):
    """For each sample, counts of the others with which it can be compared."""

    above: np.ndarray  # whose outcome is known to be higher
    below: np.ndarray  # and lower
    right: np.ndarray  # of both, those that a score puts in the right order


class Sampled(NamedTuple):
    """How the samples that judge a forecast depend on each other."""

    strata: np.ndarray  # numbers from 0; samples are compared only within one, such as a study
    design_effect: float = 1.0  # by which repeated samples multiply a variance
    crossed: bool = False  # whether each also helped to predict the others, which doubles a variance

    @classmethod
    def independently(cls, count: int) -> "Sampled":
        return cls(np.zeros(count, dtype=np.intp))

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Less the mean of each stratum."""
        return values - (np.bincount(self.strata, values) / np.bincount(self.strata).clip(1))[self.strata]


class Words(NamedTuple):
    """How a summary speaks of an outcome."""

    counts: str  # what was observed, such as "123 events in 397 samples"
    higher: str  # completes "the gene is higher ..." for a positive effect
    lower: str  # and for a negative one
    measure: str  # the name of `Outcome.concordance`
    informative: str = "samples outside the commonest outcome"  # what `Outcome.informative` counts
    comparable: str = "two outcomes that can be ordered"  # what a group needs, to have a concordance


class Outcome(ABC):
    """The outcomes of some samples. One with no samples still knows its classes, and so can predict.

    kind: its name in files.
    likelihood: the form in which the kernels take it. "probit" is a sign, "cutpoints" an interval between
        limits that are learned, and "measured" a value or a limit in a unit of its own.
    keyword: the field of `DataOptions` that asks for it.
    effect: the measure of a marker's effect.
    unordered: whether it has several classes that no one latent variable could order.
    """

    kind: ClassVar[str]
    likelihood: ClassVar[Literal["probit", "cutpoints", "measured"]]
    keyword: ClassVar[str]
    effect: ClassVar[type[EffectMeasure]]
    unordered: ClassVar[bool] = False
    values: np.ndarray  # one number for each sample, which rises with the latent variable
    labels: tuple[str, ...]  # of the classes, lowest first; a measured outcome has none

    def __len__(self) -> int:
        return len(self.values)

    @property
    def measured(self) -> bool:
        """Whether the latent variable is itself observed, and so has a unit, a scale and a noise to learn."""
        return self.likelihood == "measured"

    def classes(self) -> np.ndarray:
        """Each sample's class, from 0. A measured outcome has only one."""
        return np.zeros(len(self), np.intp) if self.measured else self.values.astype(np.intp)

    def cases(self) -> np.ndarray | None:
        """1 for each case and 0 for each control, if the outcome has a prevalence."""
        return None

    def parts(self) -> list["Outcome"]:
        """The outcomes of the runs that it needs, each with one latent variable."""
        return [self]

    @abstractmethod
    def take(self, rows: np.ndarray | slice) -> Self:
        """The outcomes of some of the samples."""

    @abstractmethod
    def strata(self) -> np.ndarray:
        """Classes, numbered from 0, that the folds of a cross-validation should share out evenly."""

    def stratum_names(self) -> np.ndarray:
        """Each sample's stratum, in words."""
        return np.array(self.labels, dtype=object)[self.values]

    def first_cutpoints(self) -> np.ndarray:
        """The cutpoints from which a fit starts. The first is always 0; a measured outcome has none."""
        return np.zeros(0)

    @abstractmethod
    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of each latent variable, before any scale is learned. They are equal
        where it is observed."""

    def predictions(
        self, forecast: Forecast, level: float = 0.95, times: Sequence[float] = ()
    ) -> pd.DataFrame:
        """A forecast in the outcome's own terms, with one row for each sample.

        `level` is that of any prediction intervals, and `times` are those to which a sample may survive.
        """
        if len(times):
            raise InputError(
                f"Times are for survival, and this model's outcome is {self.kind}. Leave them out."
            )
        return self._predictions(forecast, level)

    @abstractmethod
    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame: ...

    def limits(self, forecast: Forecast, level: float) -> pd.DataFrame:
        """Of the classes' probabilities, over the levels that the samples' lab may have. There are no columns
        if that is not in doubt, or for a measured outcome, whose `predictions` have their own."""
        labs = [] if self.measured else forecast.in_labs(level)
        if not labs:
            return pd.DataFrame(index=range(len(forecast.mean)))
        tables = [self.predictions(each) for each in (forecast, *labs)]
        ends = {"lower": np.min(tables, axis=0), "upper": np.max(tables, axis=0)}
        return pd.DataFrame(
            {
                name.replace("probability", end): values[:, at]
                for at, name in enumerate(tables[0])
                for end, values in ends.items()
            }
        )

    def score(self, forecast: Forecast) -> np.ndarray:
        """What the samples are ranked by."""
        return forecast.mean

    def calls(self, forecast: Forecast, zone: Zone | None = None) -> np.ndarray | None:
        """Each sample's most probable class, as `shown` names it, if the outcome has classes."""
        if zone is not None:
            require_prevalence(self, "`undetermined=`")
        return None

    @property
    @abstractmethod
    def words(self) -> Words: ...

    def description(self) -> dict[str, Any]:
        """All but the samples' values, for JSON."""
        return {"kind": self.kind}

    def arrays(self) -> dict[str, np.ndarray]:
        """The samples' values, by the names that they have in a trace."""
        return {"y": self.values}

    @classmethod
    @abstractmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> Self:
        """The reverse of `description` and `arrays`. With no arrays, there are no samples."""

    def read_like(self, y: Any, samples: pd.Index, positive: Any = None) -> Self:
        """New samples' outcomes from plain values, with this one's classes."""
        raise InputError(f"The model's outcome is {self.kind}. Give y as fastbvs.{type(self).__name__}(...).")

    def check(self, samples: pd.Index) -> None:
        """Refuse outcomes that do not belong to these samples, or from which nothing can be learned."""
        return

    def log_density(self, forecast: Forecast) -> np.ndarray:
        """The log probability of each sample's interval, or the log density of an observed value."""
        lower, upper = self.interval(forecast.cutpoints)
        stretch = np.where(lower == upper, forecast.latent_slope(lower), 1.0)
        return forecast.log_probability(forecast.to_latent(lower), forecast.to_latent(upper)) + np.log(
            stretch
        )

    def outranks(self, rows: slice) -> np.ndarray:
        """`rows` × all samples: whether the column's outcome is known to be higher than the row's."""
        return self.values > self.values[rows, None]

    def pairs(self, score: np.ndarray) -> Pairs:
        """Compare every two samples, a block at a time."""
        found = Pairs(*np.zeros((3, len(self))))
        for start in range(0, len(self), 512):
            rows = slice(start, start + 512)
            comparable = self.outranks(rows)
            right = comparable * (np.sign(score - score[rows, None]) + 1) / 2
            found.right[rows] += right.sum(axis=1)
            found.right[:] += right.sum(axis=0)
            found.above[rows] += comparable.sum(axis=1)
            found.below[:] += comparable.sum(axis=0)
        return found

    def concordance(self, score: np.ndarray) -> float:
        """Harrell's C: the share of comparable pairs that `score` puts in the right order, or NaN if there is
        no such pair. A tie in the score counts a half. For two classes this is the AUC."""
        pairs = self.pairs(score)
        return float(pairs.right.sum() / (2 * pairs.above.sum())) if pairs.above.any() else np.nan

    def codes(self) -> np.ndarray:
        """A number for each sample, which is equal exactly where the outcomes are."""
        records = np.column_stack(list(self.arrays().values()))
        return np.unique(records, axis=0, return_inverse=True)[1].ravel()

    def informative(self) -> int:
        """The number of samples that limits what can be learned: those outside the commonest outcome."""
        return len(self) - int(np.bincount(self.codes(), minlength=1).max())

    def rarest(self) -> int:
        """Of those, the number that limits a fold: for unordered classes, the samples of the smallest."""
        return self.informative()

    def columns(self) -> dict[str, np.ndarray]:
        """The outcomes as a table shows them."""
        return {"outcome": self.values}

    def shown(self) -> dict[str, np.ndarray]:
        """The outcomes as they stand beside new samples' predictions."""
        return self.sheet_columns()

    def sheet_columns(self) -> dict[str, np.ndarray]:
        """The outcomes as a prepared folder's sheet holds them."""
        return self.columns()

    def sheet_options(self) -> dict[str, Any]:
        """The fields of `DataOptions` that read `sheet_columns` back."""
        return {"outcomes": "outcome"}

    def check_recording(self, studies: dict[str, np.ndarray], name: str) -> None:
        """Point out what the model would misread. `studies` are the rows of each level of the grouping
        `name`."""
        return

    def check_against(self, sheet: pd.DataFrame, studies: dict[str, np.ndarray]) -> None:
        """Refuse what the other columns of the samples' `sheet`, which holds text, contradict."""
        return

    def unrecorded(self) -> np.ndarray:
        """Whether each sample's value only says that it has none, as −999 does."""
        return np.zeros(len(self), bool)

    def in_other_unit(self, forecast: Forecast) -> bool:
        """Whether these outcomes seem to be in another unit than their forecast."""
        return False

    @abstractmethod
    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
        """The model against which markers are tested: a baseline for each stratum, and the covariates."""

    def averaged(self, patient: np.ndarray) -> Self:
        """With each patient's mean in place of their samples' outcomes, if such a mean is an outcome."""
        return self

    def heat_map_classes(self, study: np.ndarray) -> pd.Categorical:
        """The classes whose means a heat map shows, lowest first. A sample may have none."""
        return pd.Categorical.from_codes(self.values, list(self.labels))

    def tail_probabilities(self, forecast: Forecast) -> np.ndarray:
        """The probability that `forecast` gave to each outcome, or to one further from what it expected."""
        lower, upper = map(forecast.to_latent, self.interval(forecast.cutpoints))
        return ndtr(np.minimum(upper - forecast.mean, forecast.mean - lower) / forecast.sd)

    @abstractmethod
    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """The figures by which this field judges a forecast, beside the concordance. NaN is undefined."""

    def calls_beat_a_guess(self, figures: Mapping[str, float]) -> bool:
        """Whether they have fewer errors than always calling the commonest class. True if there are none."""
        return figures.get("errors", -1) < self.informative()

    @abstractmethod
    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        """Whether the figures of `accuracy` are better than those of one forecast for every sample."""


def require_prevalence(outcome: Outcome, what: str) -> None:
    """Refuse what only makes sense for cases and controls."""
    if outcome.cases() is None:
        raise InputError(
            f"{what} is for two classes, and this model's outcome is {outcome.kind}. Leave it out, and take "
            "the outcome's own terms from `predict`."
        )


def missing_codes(labels: Collection[str], heading: str = "") -> list[str]:
    """The numbers that stand for a missing value: −9 or the like among others that are never negative, and
    0 beside PLINK's 1 and 2."""
    codes = sorted(label for label in labels if re.fullmatch(r"-9+([.,]0+)?", label))
    others = set(labels) - {"", *codes}
    if len(others) < 2 or any(label.startswith("-") for label in others):
        return []
    if others == {"0", "1", "2"} and heading in ("PHENOTYPE", "PHENO1"):
        codes.append("0")
    return codes


def coded_as_missing(values: pd.Series | np.ndarray) -> np.ndarray:
    """Which of some values in memory a sheet would take for missing."""
    texts = pd.Series(values, dtype=object).map(as_text).fillna("")
    return texts.isin(missing_codes(set(texts))).to_numpy()


def read_column(values: Any, name: str) -> pd.Series:
    """One complete column, under the row names that it came with."""
    if not hasattr(values, "__len__") or isinstance(values, str):
        raise InputError(f"{name} is {values!r}; give one value for each sample.")
    rows = values.index if isinstance(values, pd.Series | pd.DataFrame) else pd.RangeIndex(len(values))
    column = read_labels(values, name, rows)
    require_complete(column, name)
    return column


def read_numbers(column: pd.Series, name: str) -> np.ndarray:
    """Durations become days."""
    if column.dtype.kind == "M":
        raise InputError(f"{name} holds dates; subtract the date of each sample's start from them.")
    if column.dtype.kind == "m":
        column = column / pd.Timedelta(days=1)
    numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float)
    wrong = column[~np.isfinite(numbers)]
    if wrong.size:
        raise InputError(
            f"{name} is {listing(wrong, 3)} for the samples {listing(wrong.index, 3)}; give finite numbers."
        )
    return numbers


def check_order(rows: pd.Index, samples: pd.Index) -> None:
    """Refuse outcomes whose row names are those of the samples in another order."""
    read_labels(pd.Series(0, rows), "y", samples)


def share_with_limits(name: str, hits: np.ndarray, design_effect: float = 1.0) -> dict[str, float]:
    """The share of `hits` that are true, and the limits of Wilson's score interval. With no samples, NaN."""
    if not len(hits):
        return dict.fromkeys((name, f"{name}_lower", f"{name}_upper"), np.nan)
    share, pull = float(hits.mean()), float(Z_95**2 * design_effect / len(hits))
    centre = (share + pull / 2) / (1 + pull)
    reach = (pull * share * (1 - share) + pull**2 / 4) ** 0.5 / (1 + pull)
    lower, upper = min(share, max(0.0, centre - reach)), max(share, min(1.0, centre + reach))
    return {name: share, f"{name}_lower": lower, f"{name}_upper": upper}
