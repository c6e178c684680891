"""The part of `Trace` that predicts new samples, by averaging over the posterior."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.errors import InputError, warn
from fastbvs.model.checks import number
from fastbvs.model.design import Design
from fastbvs.model.features import pieces
from fastbvs.outcomes import Forecast, Outcome
from fastbvs.phrases import listing
from fastbvs.tables import Columns, Table
from fastbvs.trace import absent, averaging, new_samples
from fastbvs.trace.new_samples import NewSamples, Options, Request
from fastbvs.trace.population import Population, only_for_two_classes
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.slices import ChainSlice, count_selections
from fastbvs.trace.source import Source
from fastbvs.trace.stand_ins import fill_in

PREDICTION_DRAWS = 20_000  # a longer trace is thinned to about this many


class ModelAverage(Predictor):
    design: Design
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

    def predict_proba(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        random_design: Columns = None,
        unknown: str = "integrate",
        prepared: bool = False,
        prevalence: float | None = None,
        refuse: bool = True,
    ) -> np.ndarray:
        """P(y = 1) for each row of X, averaged over the posterior. Features are matched by name.

        `groups` is as in training, or one label for all rows. A known group uses its effect. That of an
        unknown one is integrated out, or with `unknown="zero"` set to zero, as in the paper. The stored
        preparation is applied, unless X is already `prepared`. `prevalence` is the share of class 1 in the
        population that the samples come from. Absent features get stand-ins; where too little is left, that
        is an error, or with `refuse=False` a warning.
        """
        only_for_two_classes(self.outcome, "`predict_proba`")
        new = self._match(X, Request(groups, covariates, random_design, unknown, prepared, refuse))
        p = averaging.average_probabilities(self._thinned(), new)
        return p if prevalence is None else Population.of(self.design).adjust(p, prevalence, new.z)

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
        the linear predictor as `probit`, `probit_lower` and `probit_upper`. `prevalence` leaves those
        alone."""
        only_for_two_classes(self.outcome, "`predict_intervals`")
        level = number("The level of a credible interval", level, below=1)
        new = self._match(X, Request(groups, covariates, random_design, unknown, prepared, refuse))
        table, population = (
            averaging.credible_intervals(self._thinned(), new, level),
            Population.of(self.design),
        )
        if prevalence is not None:
            for name in ("probability", "lower", "upper"):
                table[name] = population.adjust(table[name].to_numpy(), prevalence, new.z)
        return table

    def forecast(
        self, X: Table, groups: Columns = None, covariates: Columns = None, **options: Unpack[Options]
    ) -> Forecast:
        """Each sample's latent variable, as the normal distribution with its posterior mean and variance."""
        new = self._match(X, Request(groups, covariates, **options))
        return averaging.average_forecast(self._thinned(), new)

    def _thinned(self) -> list[ChainSlice]:
        if self.n_draws == 0:
            raise InputError(f"{self._source.name} has no draws yet; finish it with `fastbvs resume`.")
        step = max(1, self.n_chains * self.n_draws // PREDICTION_DRAWS)
        return [replace(strand, draws=strand.draws[::step]) for strand in self._strands]

    def _match(self, table: Table, request: Request) -> NewSamples:
        """The new samples, with the features that the draws need."""
        design, strands, preparation = (
            self.design,
            self._thinned(),
            None if request.prepared else self.preparation,
        )
        active, X = design.scaling.active, new_samples.as_samples(table, design.features)
        labels = new_samples.name_groupings(new_samples.group_levels(design), request.groups, X.index)
        new_samples.check_counts(X, preparation)
        if preparation is not None:
            X = absent.by_gene(X, preparation.probes, preparation.inputs)
        needed = active if design.background else np.flatnonzero(count_selections(strands))
        features = design.features[needed].tolist()
        gaps = self._gaps(X, features, np.searchsorted(active, needed), labels)
        new = new_samples.match_terms(design, X.index, labels, request)
        if gaps:
            new = self._with_stand_ins(new, X, labels, preparation, request.refuse)
        else:
            values = new_samples.prepare_samples(X, features, preparation, labels).to_numpy()
            new = replace(new, X=values, positions=needed)
        if preparation is None or preparation.extent is None:
            new_samples.check_against_design(new, design)
        Population.of(design).check_covariates(new.covariates, design.coding.names)
        return new_samples.with_scores(new, design)

    def _gaps(
        self, X: pd.DataFrame, features: list[str], among: np.ndarray, labels: pd.DataFrame | None
    ) -> absent.Gaps:
        def expected(columns: np.ndarray) -> np.ndarray:
            studies = new_samples.studies_of(self.design.groups(), len(self.design.samples))
            return absent.often_tied(self.centred_values(among[columns])[0], studies)

        values = absent.look_up(X, features)
        constant = absent.constant_features(values, new_samples.studies_of(labels, len(X)), expected)
        return absent.Gaps(absent.unmeasured(values), constant)

    def _with_stand_ins(
        self,
        new: NewSamples,
        X: pd.DataFrame,
        labels: pd.DataFrame | None,
        preparation: Preparation | None,
        refuse: bool,
    ) -> NewSamples:
        """The samples with every feature that varies, since any may serve as a stand-in."""
        active = self.design.scaling.active
        names = self.design.features[active]
        gaps = self._gaps(X, names.tolist(), np.arange(len(active)), labels)
        values, doubt = np.zeros((len(X), len(active))), np.zeros(len(X))
        if (present := ~gaps.everywhere).any():
            values[:, present] = new_samples.prepare_samples(X, names[present].tolist(), preparation, labels)
        (training, means), effects = self.centred_values(), self.mean_effects()
        inclusion = count_selections(self._strands)[active] / sum(len(each.draws) for each in self._strands)
        for label, columns in gaps.constant.items():
            absent.say_constant(_by_weight(names, columns, inclusion), label, "That counts as absent.")
        for rows, lacking in gaps.patterns(new_samples.studies_of(labels, len(X))):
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
            values[np.ix_(rows, lacking)], doubt[rows] = filling.values + means[lacking], filling.variance
        return replace(new, X=values, positions=active, doubt=doubt)


def _by_weight(names: pd.Index, columns: np.ndarray, inclusion: np.ndarray) -> Sequence[str]:
    return names[columns[np.argsort(-inclusion[columns], kind="stable")]].tolist()
