"""The second selection (Baragatti, section 3.4): add or drop one feature at a time, by AIC or BIC."""

import heapq
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fastbvs.errors import InputError, note, warn
from fastbvs.phrases import listing
from fastbvs.prediction.classical.fit import DEFAULT_POINTS, ProbitMixedFit, fit_columns
from fastbvs.prediction.classical.marginal_likelihood import Ascent
from fastbvs.prediction.classical.training_data import PENALTY, TrainingData
from fastbvs.tables import Columns, Labels, Table

_TIE = 1e-6  # criteria closer than this are equal, and the earlier column wins
_LEAST_STARTING_SD = 0.1  # the slope in σ vanishes at zero, so a start there would hide what σ can gain


@dataclass(frozen=True)
class Stepwise:
    """How to search. Every step may add or drop a candidate, whether the `start` has none of them or all."""

    criterion: Literal["aic", "bic"] = "bic"
    start: Literal["empty", "full"] = "empty"
    max_features: int | None = None  # candidates only

    def __post_init__(self) -> None:
        if self.criterion not in ("aic", "bic"):
            raise InputError(f"criterion is {self.criterion!r}; give 'aic' or 'bic'.")
        if self.start not in ("empty", "full"):
            raise InputError(f"start is {self.start!r}; give 'empty' or 'full'.")
        if self.max_features is None:
            return
        if not isinstance(self.max_features, int | np.integer) or self.max_features < 0:
            raise InputError(f"max_features is {self.max_features!r}; give a whole number from 0, or None.")
        if self.start == "full":
            raise InputError("`max_features=` cannot limit a search that starts full; start it empty.")


@dataclass(frozen=True, eq=False, repr=False)
class StepwiseResult:
    fit: ProbitMixedFit  # the chosen model, as `fit_probit_mixed` fits it
    selected: list[str]  # the chosen candidates, in input order
    path: pd.DataFrame  # one row per step: action, feature, and the criterion under its own name
    penalized: bool  # whether the criteria in `path` include the weak penalty

    def __repr__(self) -> str:
        from fastbvs.report.words import classical

        return classical.of_stepwise(self)


def select_stepwise(
    X: Table,
    y: Labels,
    groups: Columns | None = None,
    *,
    always: Sequence[str | int] = (),
    search: Stepwise | None = None,
    positive: Hashable | None = None,
    points: int = DEFAULT_POINTS,
) -> StepwiseResult:
    """Choose among the columns of X, keeping those in `always` (names, or for an array positions).

    Each step makes the one change that lowers the criterion most. A candidate that is constant, or collinear
    with the model so far, is passed over. The other arguments are those of `fit_probit_mixed`.

    A model can be separated only if the model with every column is. In that case all models are compared
    under the same weak penalty, so that no step sets a penalised likelihood against a plain one.
    """
    search = search or Stepwise()
    training = TrainingData(X, y, groups, positive, points)
    kept = _positions(always, training.names)
    training.require_full_rank(kept)
    candidates = [j for j in range(len(training.names)) if j not in kept]
    usable = training.adds_direction(kept, candidates)
    if not usable.all():
        names = listing(training.names[j] for j in np.array(candidates)[~usable])
        note(f"Passing over {names}: constant, or collinear with the columns that are always in.")
    widest = list(kept)
    for j in candidates:
        if len(widest) + 1 < len(training.positive) and training.adds_direction(widest, [j])[0]:
            widest.append(j)
    penalized = training.separation(widest) is not None
    if penalized:
        note(f"Together the candidates separate the classes, so every model is compared under {PENALTY}.")

    walk = _Walk(training, search, penalized, candidates, widest if search.start == "full" else kept)
    steps = [("start", "", walk.criterion)]
    while (moved := walk.step()) is not None:
        steps.append(("add" if moved in walk.model else "drop", training.names[moved], walk.criterion))
    if walk.failures:
        warn(f"{walk.failures} of the models compared did not converge, so the search may have missed one.")
    return StepwiseResult(
        fit=fit_columns(training, sorted(walk.model)),
        selected=[training.names[j] for j in candidates if j in walk.model],
        path=pd.DataFrame(steps, columns=["action", "feature", search.criterion]),
        penalized=penalized,
    )


class _Walk:
    """The current model of a search, and the way to its best neighbour."""

    def __init__(
        self,
        training: TrainingData,
        search: Stepwise,
        penalized: bool,
        candidates: list[int],
        model: list[int],
    ) -> None:
        self.training, self.penalized, self.candidates, self.model = training, penalized, candidates, model
        self.price = 2.0 if search.criterion == "aic" else float(np.log(len(training.positive)))
        self.most = len(candidates) if search.max_features is None else search.max_features
        self.ascent = training.maximize(model, penalized)
        self.failures = int(not self.ascent.converged)
        self.visited = {frozenset(model)}

    @property
    def criterion(self) -> float:
        return self._floor(self.ascent)

    def step(self) -> int | None:
        """Move to the best neighbour and return the column that changed, or None if none is better.

        The neighbours race: only the one that could still reach the lowest criterion takes a Newton step.
        Most are out before their first, and only the close ones are fitted to the end.
        """
        queue = [(self._floor(ascent), j, model, ascent) for j, model, ascent in self._neighbours()]
        heapq.heapify(queue)
        bar = self.criterion - _TIE
        winners = {}
        while queue and queue[0][0] < bar:
            floor, j, model, ascent = heapq.heappop(queue)
            if ascent.finished:
                winners[j] = model, ascent
                bar = min(bar, floor + _TIE)
            else:
                ascent.advance()
                self.failures += ascent.finished and not ascent.converged
                heapq.heappush(queue, (self._floor(ascent), j, model, ascent))
        if not winners:
            return None
        j = min(j for j, (_, ascent) in winners.items() if self._floor(ascent) <= bar)
        self.model, self.ascent = winners[j]
        self.visited.add(frozenset(self.model))
        return j

    def _floor(self, ascent: Ascent) -> float:
        """The lowest criterion that an ascent can reach; once it has finished, its criterion."""
        return -2 * ascent.ceiling() + self.price * len(ascent.theta)

    def _neighbours(self) -> Iterator[tuple[int, list[int], Ascent]]:
        """The models one change away, each started from the current fit."""
        training, now = self.training, self.ascent
        sd = np.maximum(np.abs(now.point.sd), _LEAST_STARTING_SD)
        fresh = [j for j in self.candidates if frozenset(self.model) ^ {j} not in self.visited]

        if len(set(self.model).intersection(self.candidates)) < self.most:
            point = training.likelihood.at(now.point.eta, sd, now.point)
            outside = np.array([j for j in fresh if j not in self.model], dtype=int)
            for j in outside[training.adds_direction(self.model, outside.tolist())].tolist():
                model = [*self.model, j]
                yield j, model, training.ascent(model, self.penalized, np.append(now.beta, 0), point)

        d = len(now.beta)
        covariance = np.linalg.pinv(now.information[:d, :d], hermitian=True)
        for k, j in enumerate(self.model, start=1):
            if j in fresh:
                # The other coefficients take over what they can of the dropped one's part.
                beta = np.delete(now.beta - covariance[k] * now.beta[k] / covariance[k, k], k)
                model = [other for other in self.model if other != j]
                point = training.likelihood.at(training.design(model) @ beta, sd, now.point)
                yield j, model, training.ascent(model, self.penalized, beta, point)


def _positions(always: Sequence[str | int], names: list[str]) -> list[int]:
    places = {name: j for j, name in enumerate(names)}
    found = set()
    for item in [always] if isinstance(always, str | int) else always:
        name = f"x{item}" if isinstance(item, int | np.integer) and str(item) not in places else str(item)
        if name not in places:
            raise InputError(
                f"always names {item!r}, which is not a column of X; give one of {listing(names)}."
            )
        found.add(places[name])
    return sorted(found)
