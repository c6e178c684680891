"""The part of `Trace` that predicts new samples, by averaging over the posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.errors import InputError, note, warn
from fastbvs.model.checks import number
from fastbvs.model.design import Design
from fastbvs.model.features import pieces
from fastbvs.outcomes import Forecast, Outcome, require_prevalence
from fastbvs.phrases import listing
from fastbvs.tables import Columns, Table
from fastbvs.trace import absent, averaging, new_samples
from fastbvs.trace.new_samples import NewSamples, Request
from fastbvs.trace.population import Population, class_contrasts
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.slices import ChainSlice, count_selections
from fastbvs.trace.source import Header, Source
from fastbvs.trace.stand_ins import fill_in

PREDICTION_DRAWS = 20_000  # a longer trace is thinned to about this many
_LEAST_DEVIATION = 4.0  # standard deviations, within which a value is not looked at
_WEIGHTY = 0.1  # of the latent variable's unit, for one standard deviation of a feature


class ModelAverage(Predictor):
    design: Design
    settings: Header
    n_chains: int
    n_draws: int
    _source: Source
    _strands: list[ChainSlice]

    @property
    def outcome(self) -> Outcome:
        """The training samples' outcomes."""
        return self.design.outcome

    @cached_property
    def preparation(self) -> Preparation | None:
        """What turns raw samples into the likes of the training data, if the run began from files."""
        stored = self._source.preparation
        return None if stored is None else Preparation.from_dict(stored)

    def centred_values(self, among: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The training values of the features that vary, less their means and in single precision; and those
        means. `among` chooses some of these features by their place."""
        scaling, n = self.design.scaling, len(self.design.samples)
        among = np.arange(len(scaling.active)) if among is None else among
        X, means = np.empty((n, len(among)), np.float32, order="F"), scaling.centre[among]
        for part in pieces(len(among), n // 16):
            distinct, order = np.unique(among[part], return_inverse=True)
            rows, length = self._source.columns(distinct)[order], scaling.length[among[part]]
            mean = rows.mean(axis=1, dtype=float)
            rows -= mean.astype(np.float32)[:, None]
            X[:, part] = rows.T * length.astype(np.float32)
            means[part] += mean * length
        return X, means

    def mean_effects(self) -> np.ndarray:
        """The posterior mean coefficient of each feature that varies, with its part in the background."""
        return averaging.mean_effects(self._thinned())

    def predict_intervals(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        level: float = 0.95,
        random_design: Columns = None,
        unknown: str = "integrate",
        prepared: bool = False,
        prevalence: float | None = None,
        refuse: bool = True,
    ) -> pd.DataFrame:
        """`predict_proba` as `probability`, with the `lower` and `upper` limits of its credible interval; and
        the linear predictor as `probit`, `probit_lower` and `probit_upper`. Bayes' rule for a
        `prevalence` leaves those alone."""
        require_prevalence(self.outcome, "`predict_intervals`")
        level = number("The level of a credible interval", level, below=1)
        new = self._match(
            X, Request(groups, covariates, random_design, unknown, prepared, prevalence, refuse)
        )
        table, population = (
            averaging.credible_intervals(self._thinned(), new, level),
            Population.of(self.design),
        )
        if prevalence is not None:
            for name in ("probability", "lower", "upper"):
                table[name] = population.adjust(table[name].to_numpy(), prevalence, new.z)
        return table

    def _forecast(self, X: Table, request: Request) -> Forecast:
        new = self._match(X, request)
        forecast = averaging.average_forecast(self._thinned(), new)
        return Population.of(self.design).at_prevalence(forecast, request.prevalence, new.z)

    def _thinned(self) -> list[ChainSlice]:
        if self.n_draws == 0:
            raise InputError(f"{self._source.name} has no draws yet; finish it with `fastbvs resume`.")
        step = max(1, self.n_chains * self.n_draws // PREDICTION_DRAWS)
        return [replace(strand, draws=strand.draws[::step]) for strand in self._strands]

    def _match(self, table: Table, request: Request) -> NewSamples:
        """The new samples, with the features that the draws need."""
        design, preparation = self.design, None if request.prepared else self.preparation
        active, X = design.scaling.active, new_samples.as_samples(table, design.features)
        labels = new_samples.name_groupings(new_samples.group_levels(design), request.groups, X.index)
        new_samples.check_counts(X, preparation)
        if preparation is not None:
            X = absent.by_gene(X, preparation.probes, preparation.inputs)
        among = np.arange(len(active))
        if not design.background:
            among = np.flatnonzero(count_selections(self._thinned())[active])
        gaps = self._gaps(X, among, labels)
        if gaps and len(among) < len(active):  # any feature may serve as a stand-in
            among = np.arange(len(active))
            gaps = self._gaps(X, among, labels)
        names, present = design.features[active[among]], ~gaps.everywhere
        values = np.zeros((len(X), len(among)), order="F")
        if present.any():
            values[:, present] = new_samples.prepare_samples(X, names[present].tolist(), preparation, labels)
        population = Population.of(design)
        if studies := new_samples.new_studies(X, preparation, labels, request):
            contrasts = class_contrasts(design, self.centred_values(among)[0])
            population.recentre(values, studies, contrasts, request.prevalence or 0.0)
        new = new_samples.match_terms(design, X.index, labels, request)
        new = replace(new, X=values, positions=active[among])
        if gaps:
            self._fill_gaps(new, gaps, labels, request.refuse)
        if preparation is None or preparation.extent is None:
            new_samples.check_against_design(new, design)
        self._fill_impossible(new, among)
        population.check_covariates(new.covariates, design.coding.names, request.refuse)
        return new_samples.with_scores(new, design)

    def _gaps(self, X: pd.DataFrame, among: np.ndarray, labels: pd.DataFrame | None) -> absent.Gaps:
        def expected(columns: np.ndarray) -> np.ndarray:
            studies = new_samples.studies_of(self.design.groups(), len(self.design.samples))
            return absent.often_tied(self.centred_values(among[columns])[0], studies)

        values = absent.look_up(X, self.design.features[self.design.scaling.active[among]].tolist())
        constant = absent.constant_features(values, new_samples.studies_of(labels, len(X)), expected)
        return absent.Gaps(absent.unmeasured(values), constant)

    def _inclusion(self) -> np.ndarray:
        """Of the features that vary."""
        draws = sum(len(strand.draws) for strand in self._strands)
        return count_selections(self._strands)[self.design.scaling.active] / draws

    def _fill_gaps(
        self, new: NewSamples, gaps: absent.Gaps, labels: pd.DataFrame | None, refuse: bool
    ) -> None:
        """In place. `new` has every feature that varies."""
        names, values = self.design.features[new.positions], new.X
        (training, means), effects, inclusion = self.centred_values(), self.mean_effects(), self._inclusion()
        for label, columns in gaps.constant.items():
            absent.say_constant(_by_weight(names, columns, inclusion), label, "That counts as absent.")
        for rows, lacking in gaps.patterns(new_samples.studies_of(labels, len(values))):
            filling = fill_in(training, values[rows] - means, lacking, effects, inclusion)
            missing = _by_weight(names, np.flatnonzero(lacking), inclusion)
            lack = f"X lacks {len(missing)} of the model's {len(names)} features: {listing(missing, 10)}"
            absent.too_little(lack, filling.share, refuse)
            pairs = [f"{names[other]!r} for {names[own]!r}" for own, other in filling.stand_ins.items()][:3]
            warn(
                f"{lack}. They are predicted from the others{', chiefly ' * bool(pairs)}{', '.join(pairs)}. "
                f"That keeps {filling.share:.0%} of what the model predicts from, and the rest is added to "
                "the uncertainty."
            )
            values[np.ix_(rows, lacking)] = filling.values + means[lacking]
            new.doubt[rows] = filling.variance

    def _fill_impossible(self, new: NewSamples, among: np.ndarray) -> None:
        """In place, as if they were absent. A feature that weighs little simply gets its mean."""
        scaling, n = self.design.scaling, len(self.design.samples)
        centre, sd = scaling.centre[among], scaling.length[among] / np.sqrt(n)
        farthest = np.maximum(new.X.max(axis=0) - centre, centre - new.X.min(axis=0))
        (suspects,) = np.nonzero(farthest > _LEAST_DEVIATION * sd * self.settings.model.intercept)
        if not len(suspects):
            return
        training, means = self.centred_values(among[suspects])
        extent = np.array([training.min(axis=0), training.max(axis=0)]) + means
        wrong = absent.lone_cells(absent.beyond(new.X[:, suspects], extent) > absent.IMPOSSIBLE, len(among))
        if not wrong.any():
            return
        effects, names = self.mean_effects()[among], self.design.features[new.positions[suspects]]
        swings = np.abs(effects[suspects]) * training.std(axis=0)
        weighty = wrong & (swings > _WEIGHTY * self.design.outcome_scaling(intercept=True).spread)
        new.X[:, suspects] = np.where(wrong, means, new.X[:, suspects])
        new.doubt[:] += (wrong & ~weighty) @ swings**2
        if not weighty.any():
            note(absent.name_cells(wrong, new.samples, names))
            return
        warn(absent.name_cells(weighty, new.samples, names))
        (training, means), inclusion = self.centred_values(among), self._inclusion()[among]
        for pattern in np.unique(weighty[weighty.any(axis=1)], axis=0):
            (rows,) = np.nonzero((weighty == pattern).all(axis=1))
            lacking = np.isin(np.arange(len(among)), suspects[pattern])
            filling = fill_in(training, new.X[rows] - means, lacking, effects, inclusion)
            new.X[np.ix_(rows, lacking)] = filling.values + means[lacking]
            new.doubt[rows] += filling.variance


def _by_weight(names: pd.Index, columns: np.ndarray, inclusion: np.ndarray) -> Sequence[str]:
    return names[columns[np.argsort(-inclusion[columns], kind="stable")]].tolist()
