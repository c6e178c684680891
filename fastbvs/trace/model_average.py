"""The model average: new samples are matched to a run, and predicted by the mean over its draws."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastbvs.errors import note, warn
from fastbvs.model.features import pieces
from fastbvs.outcomes import Forecast
from fastbvs.phrases import listing
from fastbvs.tables import Table
from fastbvs.trace import averaging, missing_values, new_samples
from fastbvs.trace.new_samples import NewSamples, Request
from fastbvs.trace.population import Population, class_contrasts
from fastbvs.trace.source import ChainSlice, count_selections
from fastbvs.trace.stand_ins import fill_in

if TYPE_CHECKING:
    from fastbvs.trace.trace import Trace

PREDICTION_DRAWS = 20_000  # a longer trace is thinned to about this many
_LEAST_DEVIATION = 4.0  # standard deviations, within which a value is not looked at
_WEIGHTY = 0.1  # of the latent variable's unit, for one standard deviation of a feature


class ModelAverage:
    """`slices` are those of the trace, thinned."""

    def __init__(self, trace: "Trace", slices: Sequence[ChainSlice]) -> None:
        self.trace, self.design, self.population = trace, trace.design, Population.of(trace.design)
        step = max(1, trace.n_chains * trace.n_draws // PREDICTION_DRAWS)
        self.slices = [replace(each, draws=each.draws[::step]) for each in slices]

    def forecast(self, X: Table, request: Request) -> Forecast:
        new = self._match(X, request)
        forecast = averaging.average_forecast(self.slices, new)
        return self.population.at_prevalence(forecast, request.prevalence, new.z)

    def intervals(self, X: Table, request: Request, level: float) -> pd.DataFrame:
        new = self._match(X, request)
        table = averaging.credible_intervals(self.slices, new, level)
        if request.prevalence is not None:
            for name in ("probability", "lower", "upper"):
                table[name] = self.population.adjust(table[name].to_numpy(), request.prevalence, new.z)
        return table

    def _match(self, table: Table, request: Request) -> NewSamples:
        """The new samples, with the features that the draws need."""
        design, preparation = self.design, None if request.prepared else self.trace.preparation
        active, X = design.scaling.active, new_samples.as_samples(table, design.features)
        labels = new_samples.name_groupings(new_samples.group_levels(design), request.groups, X.index)
        new_samples.check_counts(X, preparation)
        if preparation is not None:
            X = missing_values.by_gene(X, preparation.probes, preparation.inputs)
        among = np.arange(len(active))
        if not design.background:
            among = np.flatnonzero(count_selections(self.slices)[active])
        gaps = self._gaps(X, among, labels)
        if gaps and len(among) < len(active):  # any feature may serve as a stand-in
            among = np.arange(len(active))
            gaps = self._gaps(X, among, labels)
        names, present = design.features[active[among]], ~gaps.everywhere
        values = np.zeros((len(X), 0))
        if present.any():
            prepared = new_samples.prepare_samples(X, names[present].tolist(), preparation, labels)
            values = prepared.to_numpy(float)
        studies = new_samples.new_studies(X, preparation, labels, request)
        if gaps or studies:  # they change the values, which may be the caller's
            found, values = values, np.zeros((len(X), len(among)), order="F")
            values[:, present] = found
        if studies:
            contrasts = class_contrasts(design, self.trace.centred_values(among)[0])
            self.population.recentre(values, studies, contrasts, request.prevalence or 0.0)
        new = new_samples.match_terms(design, X.index, labels, request)
        new = replace(new, X=values, positions=active[among])
        if gaps:
            self._fill_gaps(new, gaps, labels, request.refuse)
        if preparation is None or preparation.extent is None:
            new_samples.check_against_design(new, design)
        new = self._without_impossible(new, among, warn if request.refuse else note)
        self.population.check_covariates(new.covariates, design.coding.names, request.refuse)
        return new_samples.with_scores(new, design)

    def _gaps(self, X: pd.DataFrame, among: np.ndarray, labels: pd.DataFrame | None) -> missing_values.Gaps:
        tied, known = np.zeros((2, len(among)), bool)

        def expected(columns: np.ndarray) -> np.ndarray:
            if len(new := columns[~known[columns]]):
                studies = new_samples.studies_of(self.design.groups(), len(self.design.samples))
                tied[new] = missing_values.often_tied(self.trace.centred_values(among[new])[0], studies)
                known[new] = True
            return tied[columns]

        values = missing_values.look_up(X, self.design.features[self.design.scaling.active[among]].tolist())
        constant = missing_values.constant_features(values, new_samples.studies_of(labels, len(X)), expected)
        return missing_values.Gaps(missing_values.unmeasured(values), constant)

    def _inclusion(self) -> np.ndarray:
        """Of the features that vary."""
        return self.trace.inclusion_probabilities().to_numpy()[self.design.scaling.active]

    def _fill_gaps(
        self, new: NewSamples, gaps: missing_values.Gaps, labels: pd.DataFrame | None, refuse: bool
    ) -> None:
        """In place. `new` has every feature that varies."""
        names, values = self.design.features[new.positions], new.X
        (training, means), effects, inclusion = (
            self.trace.centred_values(),
            averaging.mean_effects(self.slices),
            self._inclusion(),
        )
        for label, columns in gaps.constant.items():
            missing_values.say_constant(
                _by_weight(names, columns, inclusion), label, "That counts as absent."
            )
        for rows, lacking in gaps.patterns(new_samples.studies_of(labels, len(values))):
            filling = fill_in(training, values[rows] - means, lacking, effects, inclusion)
            missing = _by_weight(names, np.flatnonzero(lacking), inclusion)
            lack = f"X lacks {len(missing)} of the model's {len(names)} features: {listing(missing, 10)}"
            missing_values.too_little(lack, filling.share, refuse)
            pairs = [f"{names[other]!r} for {names[own]!r}" for own, other in filling.stand_ins.items()][:3]
            chiefly = f", chiefly {', '.join(pairs)}" if pairs else ""
            warn(
                f"{lack}. They are predicted from the others{chiefly}. "
                f"That keeps {filling.share:.0%} of what the model predicts from, and the rest is added to "
                "the uncertainty."
            )
            values[np.ix_(rows, lacking)] = filling.values + means[lacking]
            new.doubt[rows] = filling.variance

    def _without_impossible(
        self, new: NewSamples, among: np.ndarray, say: Callable[[str], None]
    ) -> NewSamples:
        """Such values are filled in as if they were absent. A feature that weighs little simply gets its
        mean."""
        scaling, n = self.design.scaling, len(self.design.samples)
        centre, sd = scaling.centre[among], scaling.length[among] / np.sqrt(n)
        ends = np.array([new.X.min(axis=0), new.X.max(axis=0)])
        farthest = np.abs(ends - centre).max(axis=0)
        (suspects,) = np.nonzero(farthest > _LEAST_DEVIATION * sd * self.trace.settings.model.intercept)
        extent = np.empty((2, len(suspects)))
        for part in pieces(len(suspects), n // 16):
            training, means = self.trace.centred_values(among[suspects[part]])
            extent[:, part] = np.array([training.min(axis=0), training.max(axis=0)]) + means
        far = (missing_values.beyond(ends[:, suspects], extent) > missing_values.IMPOSSIBLE).any(axis=0)
        suspects, extent = suspects[far], extent[:, far]
        wrong = missing_values.lone_cells(
            missing_values.beyond(new.X[:, suspects], extent) > missing_values.IMPOSSIBLE, len(among)
        )
        if not wrong.any():
            return new
        new = replace(new, X=new.X.copy("F"))
        training, means = self.trace.centred_values(among[suspects])
        effects = averaging.mean_effects(self.slices)[among]
        names = self.design.features[new.positions[suspects]]
        swings = np.abs(effects[suspects]) * training.std(axis=0)
        weighty = wrong & (swings > _WEIGHTY * self.design.outcome_scaling(intercept=True).spread)
        new.X[:, suspects] = np.where(wrong, means, new.X[:, suspects])
        new.doubt[:] += (wrong & ~weighty) @ swings**2
        if not weighty.any():
            note(missing_values.name_cells(wrong, new.samples, names))
            return new
        say(missing_values.name_cells(weighty, new.samples, names))
        (training, means), inclusion = self.trace.centred_values(among), self._inclusion()[among]
        for pattern in np.unique(weighty[weighty.any(axis=1)], axis=0):
            (rows,) = np.nonzero((weighty == pattern).all(axis=1))
            lacking = np.isin(np.arange(len(among)), suspects[pattern])
            filling = fill_in(training, new.X[rows] - means, lacking, effects, inclusion)
            new.X[np.ix_(rows, lacking)] = filling.values + means[lacking]
            new.doubt[rows] += filling.variance
        return new


def _by_weight(names: pd.Index, columns: np.ndarray, inclusion: np.ndarray) -> Sequence[str]:
    return names[columns[np.argsort(-inclusion[columns], kind="stable")]].tolist()
