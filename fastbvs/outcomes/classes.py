"""Three or more classes in no order, such as subtypes. Each is modelled against the rest."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastbvs.errors import InputError
from fastbvs.outcomes.association import HedgesG
from fastbvs.outcomes.base import Outcome, Sampled, Words, check_order, read_column
from fastbvs.outcomes.binary import LEAST_PROBABILITY, Binary
from fastbvs.outcomes.forecast import Forecast, Zone
from fastbvs.phrases import listing
from fastbvs.tables import as_text, read_labels

LEAST_CLASS, MOST_CLASSES = 5, 20  # samples in one, and classes
MOST_CODES = 6  # more different numbers than this are a measurement
NO_CLASS = "none"


class Classes(Outcome):
    """A class for each sample. `names` lists the classes; by default they are sorted."""

    kind: ClassVar[str] = "classes"
    likelihood = "probit"
    keyword = "outcomes"
    effect = HedgesG
    unordered = True

    def __init__(self, labels: ArrayLike, names: Sequence[str] | None = None) -> None:
        column = read_column(labels, "The outcome")
        texts = column.astype(object).map(as_text)
        self.labels = tuple(sorted(texts.unique(), key=str.casefold) if names is None else names)
        self.values, self._rows = pd.Index(self.labels).get_indexer(texts).astype(np.int32), column.index
        if (strange := texts[self.values < 0]).size:
            raise InputError(
                f"The outcome is {listing(strange.unique())} for the samples {listing(strange.index)}, and "
                f"the classes are {listing(self.labels, 12)}. Spell it as one of them, or drop those samples."
            )

    @property
    def counts(self) -> np.ndarray:
        return np.bincount(self.values, minlength=len(self.labels))

    def take(self, rows: np.ndarray | slice) -> "Classes":
        taken = copy(self)
        taken.values, taken._rows = self.values[rows], pd.RangeIndex(len(self.values[rows]))
        return taken

    def parts(self) -> list[Outcome]:
        return [
            Binary((self.values == at).astype(np.int8), (f"not {name}", name))
            for at, name in enumerate(self.labels)
        ]

    def read_like(self, y: Any, samples: pd.Index, positive: Any = None) -> "Classes":
        return Classes(read_labels(y, "y", samples), self.labels)

    def check(self, samples: pd.Index) -> None:
        check_order(self._rows, samples)

    def check_recording(self, studies: dict[str, np.ndarray], name: str) -> None:
        count, numbers = len(self.labels), pd.to_numeric(pd.Series(self.labels), errors="coerce")
        if numbers.notna().mean() >= 0.9 and (count > MOST_CODES or (numbers % 1 > 0).any()):
            raise InputError(
                f"The outcome has {count} different numbers, such as {listing(self.labels[:3])}. Give "
                "`continuous=True` if it is a measurement, `times=` and `events=` if it is a survival time, "
                "or "
                '`ordered="auto"` if it is a grade. In a program, these are fastbvs.Continuous(y), '
                "fastbvs.Survival(time, event) and fastbvs.Ordered(y)."
            )
        if count > MOST_CLASSES or (count > MOST_CODES and np.median(self.counts) < 3):
            raise InputError(
                f"The outcome has {count} labels for {len(self)} samples, such as "
                f"{listing(self.labels[:3])}. That looks like a column of ids. Name the column of the "
                f"classes; there can be {MOST_CLASSES}."
            )
        if self.rarest() < LEAST_CLASS:
            small = [name for name, size in zip(self.labels, self.counts, strict=True) if size < LEAST_CLASS]
            raise InputError(
                f"The outcome has {self.words.counts}, and {listing(small)} cannot be learned from under "
                f'{LEAST_CLASS} samples. Merge labels with `rename="OLD=NEW"`, leave one out with '
                '`rename="OLD="`, or choose one class against the rest with `positive=`.'
            )

    def rarest(self) -> int:
        return int(self.counts.min())

    def strata(self) -> np.ndarray:
        return np.unique(self.values, return_inverse=True)[1]

    def interval(self, cutpoints: np.ndarray) -> NoReturn:
        raise InputError(
            f"The outcome has {len(self.labels)} classes: {self.words.counts}. Only `fastbvs discover` takes "
            "them all. Here, choose one against the rest with `positive=`, and narrow the rest with "
            "`negative=`. If the labels have an order, list them after `ordered=`, lowest first."
        )

    def null_fit(self, stratum: np.ndarray, covariates: np.ndarray) -> NoReturn:
        self.interval(np.zeros(0))

    def score(self, forecast: Forecast) -> np.ndarray:
        """Samples × classes."""
        return np.zeros((len(forecast.mean), len(self.labels))) if forecast.exact is None else forecast.exact

    def _predictions(self, forecast: Forecast, level: float) -> pd.DataFrame:
        table = pd.DataFrame(self.score(forecast), columns=[f"probability[{name}]" for name in self.labels])
        return table.assign(call=self.calls(forecast))

    def calls(self, forecast: Forecast, zone: Zone | None = None) -> np.ndarray:
        super().calls(forecast, zone)
        calls = np.array(self.labels, dtype=object)[self.score(forecast).argmax(axis=1)]
        nowhere = NO_CLASS if NO_CLASS not in self.labels else f"({NO_CLASS} of these)"
        return calls if forecast.strange is None else np.where(forecast.strange > 0.5, nowhere, calls)

    def tail_probabilities(self, forecast: Forecast) -> np.ndarray:
        return self.score(forecast)[np.arange(len(self)), self.values]

    def log_density(self, forecast: Forecast) -> np.ndarray:
        return np.log(self.tail_probabilities(forecast).clip(LEAST_PROBABILITY))

    def concordance(self, score: np.ndarray) -> float:
        """The mean AUC of each class against the rest."""
        return float(pd.Series([part.concordance(score[:, k]) for k, part in enumerate(self.parts())]).mean())

    def confusion(self, forecast: Forecast) -> pd.DataFrame:
        """The samples of each class, in the rows, by their most probable one."""
        count = len(self.labels)
        cells = np.bincount(self.values * count + self.score(forecast).argmax(axis=1), minlength=count**2)
        return pd.DataFrame(cells.reshape(count, count), list(self.labels), list(self.labels))

    def accuracy(self, forecast: Forecast, sampled: Sampled | None = None) -> dict[str, float]:
        """Errors are those of the most probable class, also where a sample is `like_no_class`."""
        strata = (sampled or Sampled.independently(len(self))).strata
        right = np.diag(self.confusion(forecast))
        sensitivities = right / np.where(self.counts > 0, self.counts, np.nan)
        figures = {
            "errors": int(len(self) - right.sum()),
            "like_no_class": 0 if forecast.strange is None else int((forecast.strange > 0.5).sum()),
            "balanced_accuracy": float(np.nanmean(sensitivities)),
            "log_loss": float(-self.log_density(forecast).mean()),
        }
        members, sizes = [np.flatnonzero(strata == each) for each in np.unique(strata)], np.bincount(strata)
        for k, (name, part) in enumerate(zip(self.labels, self.parts(), strict=True)):
            aucs = np.array([part.take(rows).concordance(self.score(forecast)[rows, k]) for rows in members])
            weights = sizes[sizes > 0] * np.isfinite(aucs)
            figures[f"sensitivity[{name}]"] = float(sensitivities[k])
            figures[f"auc[{name}]"] = np.nansum(aucs * weights) / weights.sum() if weights.any() else np.nan
        return figures

    def beats_the_average(self, figures: Mapping[str, float]) -> bool:
        shares = self.counts[self.counts > 0] / len(self)
        return bool(figures["log_loss"] < -shares @ np.log(shares))

    @property
    def words(self) -> Words:
        counts = ", ".join(f"{size} {name!r}" for size, name in zip(self.counts, self.labels, strict=True))
        return Words(
            counts, "in its class", "in the others", "AUC", "samples in the smallest class", "two classes"
        )

    def columns(self) -> dict[str, np.ndarray]:
        return {"outcome": np.array(self.labels, dtype=object)[self.values]}

    def description(self) -> dict[str, Any]:
        return {"kind": self.kind, "labels": list(self.labels)}

    @classmethod
    def restore(cls, description: dict[str, Any], arrays: dict[str, np.ndarray]) -> "Classes":
        names = description["labels"]
        return cls(np.array(names, dtype=object)[arrays.get("y", np.zeros(0, np.intp))], names)
