"""Right-censored times: the latent variable follows the log time (Sha, Tadesse and Vannucci 2006)."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from fastbvs.errors import InputError
from fastbvs.outcomes.association import Z_95, EffectMeasure, Estimate, NullFit, maximise
from fastbvs.outcomes.base import Outcome, Sampled, Words, check_order, read_column, read_numbers
from fastbvs.outcomes.events import OTHER_UNIT, check_against_sheet, check_follow_up, read_events, read_times
from fastbvs.outcomes.forecast import Forecast
from fastbvs.outcomes.hazards import STEEPEST, Cox
from fastbvs.phrases import counted

# The slope of the log cumulative hazard in the standardised latent variable, at the median time.
_TO_HAZARD = np.sqrt(2 / np.pi) / np.log(2)


class HazardRatio(EffectMeasure):
    """Cox's, for one standard deviation. The effect is minus its logarithm, and so positive for a longer
    life."""

    ratio = "hazard_ratio"

    def __init__(self, outcome: "Survival", stratum: np.ndarray, covariates: np.ndarray) -> None:
        self._cox = Cox(outcome.time, outcome.event, stratum, covariates)

    def estimate(self, x: np.ndarray) -> Estimate:
        log_ratio, error = self._cox.fit(x)
        return Estimate.around(-log_ratio, error)


class Survival(Outcome):
    """Times in any one unit. `event` says whether a time ended in the event, or was censored."""

    kind: ClassVar[str] = "survival"
    likelihood = "measured"
    keyword = "times"
    effect = HazardRatio
    labels = ()

    def __init__(self, time: ArrayLike, event: ArrayLike) -> None:
        times, events = read_column(time, "The time"), read_column(event, "The event")
        if len(times) != len(events):
            raise InputError(
                f"There are {len(times)} times and {len(events)} events; give one each per sample."
            )
        check_order(events.index, times.index)
        self.values = read_times(pd.Series(read_numbers(times, "The time"), times.index))
        self.event, self._rows = read_events(events), times.index

    @property
    def time(self) -> np.ndarray:
        return self.values

    def take(self, rows: np.ndarray | slice) -> "Survival":
        taken = copy(self)
        taken.values, taken.event = self.values[rows], self.event[rows]
        taken._rows = pd.RangeIndex(len(taken))
        return taken

    def check(self, samples: pd.Index) -> None:
        check_order(self._rows, samples)
        if len(np.unique(self.time[self.event])) < 2:
            raise InputError(
                f"The {len(self)} samples have {counted(int(self.event.sum()), 'event')}, at fewer than two "
                "different times, so nothing can be learned. Check the columns of the time and the event."
            )

    def check_recording(self, studies: dict[str, np.ndarray], name: str) -> None:
        check_follow_up(self.time, self.event, studies, name)

    def check_against(self, sheet: pd.DataFrame, studies: dict[str, np.ndarray]) -> None:
        check_against_sheet(self.event, sheet, studies)

    def in_other_unit(self, forecast: Forecast) -> bool:
        """By the factor on the times that makes them likeliest."""
        if self.informative() < 3:
            return False

        def loss(log_factor: float) -> float:
            rescaled = self.take(slice(None))
            rescaled.values = self.values * np.exp(log_factor)
            return float(-rescaled.log_density(forecast).sum())

        factors = np.linspace(-7, 7, 141)
        best = min(factors, key=loss)
        return bool(abs(best) > np.log(OTHER_UNIT) and loss(np.sign(best) * np.log(2)) - loss(best) > 3)

    def sheet_columns(self) -> dict[str, np.ndarray]:
        return {"time": self.time, "event": self.event.astype(int)}

    def sheet_options(self) -> dict[str, Any]:
        return {"outcomes": (), "times": "time", "events": "event"}

    def strata(self) -> np.ndarray:
        return self.event.astype(np.intp)

    def stratum_names(self) -> np.ndarray:
        return np.where(self.event, "events", "censored").astype(object)

    def interval(self, cutpoints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.time), np.where(self.event, np.log(self.time), np.inf)

    def outranks(self, rows: slice) -> np.ndarray:
        """Only an event can be outlived. A sample that is censored at the same time has outlived it."""
        own = self.time[rows, None]
        return self.event[rows, None] & ((self.time > own) | ((self.time == own) & ~self.event))

    def predictions(
        self, forecast: Forecast, level: float = 0.95, times: Sequence[float] = ()
    ) -> pd.DataFrame:
        table = self._predictions(forecast, level)
        if forecast.typical is not None:
            within = np.sqrt(forecast.sd**2 - (0 if forecast.level is None else forecast.level**2))
            table.insert(0, "relative_risk", np.exp(_TO_HAZARD * (forecast.typical - forecast.mean) / within))
        for time in times:
            shares = [self.surviving(each, time) for each in (forecast, *forecast.in_labs(level))]
            table[f"surviving[{time:g}]"] = shares[0]
            if len(shares) > 1:
                table[f"surviving_lower[{time:g}]"] = np.min(shares, axis=0)
                table[f"surviving_upper[{time:g}]"] = np.max(shares, axis=0)
        return table

    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame:
        """The median time, and the limits of its prediction interval."""
        shares = {"median_time": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2}
        log_times = pd.DataFrame({name: forecast.quantile(share) for name, share in shares.items()})
        with np.errstate(over="ignore"):  # where most are cured, a limit is infinite
            return np.exp(log_times)

    def surviving(self, forecast: Forecast, time: float) -> np.ndarray:
        """The probability of no event until `time`."""
        return forecast.above(forecast.to_latent(np.log(time)))

    @property
    def words(self) -> Words:
        counts = f"{counted(int(self.event.sum()), 'event')} and {int((~self.event).sum())} censored"
        return Words(counts, "with longer survival", "with shorter survival", "concordance", "events")

    def informative(self) -> int:
        return int(self.event.sum())

    def columns(self) -> dict[str, np.ndarray]:
        return {"outcome": self.time, "event": self.event.astype(int)}

    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NullFit:
        """Cox's regression."""
        return maximise(partial(self._martingale_residuals, stratum), stratum, covariates)

    def _martingale_residuals(self, stratum: np.ndarray, predictor: np.ndarray) -> NullFit:
        """With Breslow's baseline hazard. They are negated: a long life is high."""
        risk = np.exp(-predictor)
        rows = pd.DataFrame({"risk": risk, "events": self.event.astype(float)}).groupby([stratum, self.time])
        times = rows.sum()
        at_risk = times["risk"][::-1].groupby(level=0).cumsum()[::-1]
        hazard = (times["events"] / at_risk).groupby(level=0).cumsum().to_numpy()
        expected = risk * hazard[rows.ngroup().to_numpy()]
        return NullFit(expected - self.event, expected, predictor)

    def heat_map_classes(self, study: np.ndarray) -> pd.Categorical:
        """Each study is cut at the median of its events. A sample censored before that has no class."""
        middle = pd.Series(self.time).where(self.event).groupby(study).transform("median")
        codes = np.select([self.time > middle, self.event], [1, 0], -1)
        return pd.Categorical.from_codes(codes, ["early event", "longer survival"])

    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """The hazard ratio is for one standard deviation of risk, which is the reverse of the score.

        A sample's expected events are its predicted cumulative hazard at the end of its follow-up.
        """
        sampled = sampled or Sampled.independently(len(self))
        risk = -sampled.centred(forecast.mean)
        varies = risk.std() > 1e-9 * np.abs(forecast.mean).max()
        cox = Cox(self.time, self.event, sampled.strata, np.zeros((len(self), 0)))
        (log_ratio,), (error,) = cox.fit((risk / risk.std() if varies else 0 * risk)[:, None])
        log_ratio = log_ratio if abs(log_ratio) < STEEPEST else np.nan
        reach = Z_95 * error * np.sqrt(sampled.design_effect * (1 + sampled.crossed))
        ahead = (forecast.mean - forecast.to_latent(np.log(self.time))) / forecast.sd
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp(log_ratio + np.array([0, -reach, reach])).tolist()
        return {
            "events": self.informative(),
            "expected_events": float(-log_ndtr(ahead).sum()),
            "hazard_ratio": ratio,
            "hazard_ratio_lower": lower,
            "hazard_ratio_upper": upper,
            "log_loss": float(-self.log_density(forecast).mean()),
        }

    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        return figures["log_loss"] < self._loss_of_one_curve()

    def _loss_of_one_curve(self) -> float:
        """The log loss of the log-normal distribution that fits these times best."""
        from scipy.optimize import minimize  # a tenth of a second, in every process that reads an outcome

        def loss(at: np.ndarray) -> float:
            alike = Forecast(np.full(len(self), at[0]), np.full(len(self), np.exp(at[1])))
            return float(-self.log_density(alike).mean())

        centre = np.log(self.time).mean()
        bounds = [(centre - 20, centre + 20), (-7, 3)]  # with hardly an event, the best fit runs away
        return float(minimize(loss, [centre, 0.0], bounds=bounds).fun)

    def arrays(self) -> dict[str, np.ndarray]:
        return {"y": self.time, "event": self.event.astype(np.int8)}

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Survival":
        return cls(arrays.get("y", np.zeros(0)), arrays.get("event", np.zeros(0)).astype(bool))
