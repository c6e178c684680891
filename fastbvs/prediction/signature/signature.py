"""`Signature`: a model on a few features, which predicts new samples without the trace."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from fastbvs.data import Preparation, Recipe
from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.errors import InputError, warn
from fastbvs.model.covariates import CovariateCoding
from fastbvs.model.groupings import Grouping
from fastbvs.outcomes import Forecast, Outcome, outcome_like, restore_outcome
from fastbvs.prediction.model_files import SIGNATURE
from fastbvs.prediction.signature import assay, inputs, json_format
from fastbvs.prediction.signature.base import GeneSignature
from fastbvs.prediction.signature.calibration import learn_lab
from fastbvs.prediction.signature.formula import Formula
from fastbvs.prediction.signature.inputs import TOO_OLD, Inputs
from fastbvs.prediction.signature.lab import Lab, score_samples
from fastbvs.prediction.signature.one_sample import SingleSampleModel
from fastbvs.prediction.signature.ranks import Profile
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.prediction.signature.submodel import Submodel, Substitutes
from fastbvs.tables import Columns, Labels, Table
from fastbvs.trace import missing_values, new_samples
from fastbvs.trace.new_samples import NewSamples, Options, Request
from fastbvs.trace.population import Population
from fastbvs.trace.predictor import check_terms

_LEAST_LEVEL = 0.4  # of a forecast's sd; a few training studies often differ less than labs do


@dataclass(frozen=True, eq=False, repr=False)
class Signature(GeneSignature):
    """A latent variable of intercept + features + covariates + group effects. Made by `fit_signature`.

    Every signature has a panel model, which weighs its features after the training preparation. One that was
    fitted with `one_sample` also has a model that scores each sample by itself, and uses that where it can.

    features: the signature's own, in the order in which the search took them.
    terms: the panel model, as arrays. `table()`, `covariate_effects` and `group_effects` label them.
    substitutes: what stands in for the panel model's absent features.
    single_sample: the model that scores each sample by itself.
    curve: how each size of panel model did on held-out samples, if that was asked for.
    width: the number of columns in the run's X, which an array of new samples must have too.
    preparation: what turns raw samples into the likes of the training data, if the run began from files.
    fingerprint: of the run's data as a whole, to know the run again.
    population: the training samples' prevalence, and the limits of their covariates.
    lab: what `calibrate` has learned of the one lab whose samples it then scores.
    calls_hold: False if, in held-out studies, its calls were no better than a guess.
    """

    features: list[str]
    terms: Submodel
    substitutes: Substitutes
    single_sample: SingleSampleModel | None
    outcome_description: dict[str, Any]
    curve: SizeCurve | None
    width: int
    groupings: list[Grouping]
    coding: CovariateCoding
    preparation: Preparation | None
    fingerprint: str
    population: Population
    lab: Lab | None = None
    calls_hold: bool = True

    @property
    def outcome(self) -> Outcome:
        """An outcome of its kind and with its classes, but with no samples."""
        return restore_outcome(self.outcome_description)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the outcome's classes, lowest first."""
        return self.outcome.labels

    @property
    def one_sample(self) -> bool:
        """Whether it scores each sample by itself."""
        return self.single_sample is not None

    @property
    def profile(self) -> Profile | None:
        return self.single_sample.profile if self.single_sample else None

    @property
    def references(self) -> list[str]:
        """Stable genes for an assay to measure beside the `features`, against differences in loading."""
        return self.single_sample.references if self.single_sample else []

    @property
    def typical(self) -> float:
        """The score of a patient in the middle of the training data, or of the calibrated lab."""
        if self.lab:
            return self.lab.typical
        return self.substitutes.typical_score(self.terms, self.population.middle)

    @property
    def intercept(self) -> float:
        return self.terms.intercept

    @property
    def coefficients(self) -> pd.Series:
        """In the panel model, the effect on the latent variable of one unit of each prepared feature."""
        index = pd.Index(self.features, dtype=object, name="feature")
        return pd.Series(self.terms.coefficients, index, name="coefficient")

    @property
    def covariate_effects(self) -> pd.Series:
        return pd.Series(self.terms.covariate_effects, self.coding.names, name="effect")

    @property
    def group_effects(self) -> dict[str, pd.Series]:
        """For each grouping, the effects of its known levels."""
        effects = iter(self.terms.group_effects)
        return {
            item.name: pd.Series([next(effects) for _ in item.levels], item.levels, float, "effect")
            for item in self.groupings
        }

    @property
    def group_sds(self) -> pd.Series:
        """For each grouping, the standard deviation of a new level's effect."""
        return pd.Series(self.terms.group_sds, [item.name for item in self.groupings], name="sd")

    @property
    def levels(self) -> dict[str, list[str]]:
        """The known groups of each grouping that was given as labels."""
        return new_samples.group_levels(self)

    def table(self) -> pd.DataFrame:
        """Each feature's `coefficient` in the panel model, and `per_sd`: the effect of one standard deviation
        of it. A one-sample signature adds its `weight` in `formula()`."""
        table = self.coefficients.to_frame().assign(per_sd=self.terms.coefficients * self.terms.feature_sds)
        if self.single_sample:
            table["weight"] = self.single_sample.terms.coefficients
        return table

    def formula(self) -> Formula:
        """The score of a sample from a new study: by the one-sample model, if there is one. A calibrated
        signature gives that of its lab's panel."""
        model = self.single_sample or self
        terms, preparation = model.terms, model.substitutes.preparation
        labelled = [not (grouping.direct and grouping.levels) for grouping in self.groupings]
        formula = Formula(
            intercept=terms.intercept,
            features=pd.Series(terms.coefficients, self.coefficients.index, name="weight"),
            covariates=pd.Series(terms.covariate_effects, self.coding.names, name="weight"),
            sd=float(np.sqrt(terms.noise**2 + terms.group_sds**2 @ np.array(labelled, float))),
            cutpoints=terms.cutpoints,
            knots=terms.knots,
            outcome=self.outcome,
            ranked_genes=len(self.profile.genes) if self.profile else 0,
            recipe=preparation.recipe if preparation else Recipe(),
        )
        return formula.in_lab(self.lab) if self.lab else formula

    def resemblance(self, X: Table) -> pd.DataFrame:
        """For each sample, the `correlation` of its normal scores with the training data's means, and whether
        it is `unlike` the training data, as one of another tissue is."""
        if self.single_sample is None or self.profile is None:
            raise InputError("Only a signature that ranks each sample's genes knows the training profile.")
        table = self._as_samples(X)
        values = inputs.profile_values(table, self.profile, self.features)
        studies = new_samples.studies_of(None, len(table))
        ranked = inputs.rank_inputs(
            values, self.profile, self.single_sample.substitutes, self.size, studies, self.profile.least_genes
        )
        return pd.DataFrame({"correlation": ranked.resemblance, "unlike": ranked.unlike}, table.index)

    def shortened(self, size: int) -> "Signature":
        """With only its first `size` features, weighed anew. The others become stand-ins."""
        first = np.arange(len(self.substitutes.features)) < min(size, self.size)
        model = self.single_sample
        if model is not None:
            model = replace(model, terms=model.substitutes.refit(model.terms, first).terms)
        terms, features = self.substitutes.refit(self.terms, first).terms, self.features[:size]
        preparation = self.preparation and self.preparation.restrict(features)
        return replace(
            self, features=features, terms=terms, single_sample=model, preparation=preparation, lab=None
        )

    def calibrate(
        self,
        X: Table,
        y: Outcome | Labels,
        covariates: Columns = None,
        *,
        ct: bool = False,
        positive: Hashable | None = None,
    ) -> "Signature":
        """A signature for one lab, learned from some of its samples with known outcomes `y`.

        About 20 will do. X holds whole profiles, or only the `features`, and then best the `references` too.
        With `ct` it holds cycle thresholds. `positive` names the positive class, if `y` spells it otherwise
        than in training. The result scores each sample of that lab by itself, and needs no `groups`.
        """
        table = assay.oriented(self, self._as_samples(X), ct)
        outcome = outcome_like(self.outcome, y, table.index, positive)
        new = self._terms_in_lab(table, Request(covariates=covariates))
        return replace(self, lab=learn_lab(self, assay.measure(self, table, ct), outcome, new.covariates, ct))

    def predict_intervals(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        level: float = 0.95,
        **options: Unpack[Options],
    ) -> pd.DataFrame:
        """`predict`, and for classes the `lower` and `upper` limits of each probability, over the levels that
        the lab may have. A training study has none."""
        check_terms(self.outcome, level, ())
        table = self._as_samples(X)
        forecast, outcome = self.forecast(table, groups, covariates, **options), self.outcome
        return (
            outcome.predictions(forecast, level).join(outcome.limits(forecast, level)).set_axis(table.index)
        )

    def _forecast(self, X: Table, request: Request) -> Forecast:
        if self.lab:
            return self._forecast_in_lab(self.lab, self._as_samples(X), request)
        table = self._as_samples(X)
        if not request.prepared and not table.attrs.get(PREPARED):
            table = assay.oriented(self, table, request.ct)
        labels = new_samples.name_groupings(self.levels, request.groups, table.index)
        new = new_samples.match_terms(self, table.index, labels, request)
        if request.ct:
            new = replace(new, z=0 * new.z, unknown=np.ones_like(new.unknown))  # no training study gave these
        self.population.check_covariates(new.covariates, self.coding.names, request.refuse)
        if not request.prepared and not request.ct and self.size:
            new_samples.check_counts(table, self.preparation)
        model, given = self._choose_model(table, labels, new, request)
        forecast = inputs.forecast_from(given, model.terms, model.substitutes, new, request.refuse)
        if request.prevalence is not None and self.population.prevalence is None:
            raise InputError(TOO_OLD)
        forecast = replace(forecast, level=_lab_level(forecast, model.terms, new), typical=self.typical)
        return self.population.at_prevalence(forecast, request.prevalence, new.z)

    def _forecast_in_lab(self, lab: Lab, X: pd.DataFrame, request: Request) -> Forecast:
        measured = assay.in_lab(self, X, lab.ct, lab.unlogged, request.ct)
        new = self._terms_in_lab(X, request)
        mean, variance, unsure = score_samples(
            lab.models, measured, new.covariates, self.substitutes, X.index, request.refuse
        )
        forecast = Forecast(
            mean, variance**0.5, self.terms.cutpoints, self.terms.knots, None, unsure**0.5, lab.typical
        )
        here = replace(self.population, prevalence=lab.prevalence, study_prevalences=np.zeros(0))
        return here.at_prevalence(forecast, request.prevalence, new.z)

    def _terms_in_lab(self, X: pd.DataFrame, request: Request) -> NewSamples:
        new = new_samples.match_terms(replace(self, groupings=[]), X.index, None, request)
        self.population.check_covariates(new.covariates, self.coding.names, request.refuse)
        return new

    def _choose_model(
        self, X: pd.DataFrame, labels: pd.DataFrame | None, new: NewSamples, request: Request
    ) -> tuple["SingleSampleModel | Signature", Inputs]:
        """The one-sample model if it can score X, or else the panel model, with what it weighs."""
        model = self.single_sample
        if model and not request.prepared and not X.attrs.get(PREPARED) and (model.profile or not request.ct):
            given = self._single_sample_inputs(model, X, labels, request.ct)
            if given is not None:
                return model, given
        if request.ct:
            return self, assay.batch_inputs(self, X, labels, new, request)
        return self, self._panel_inputs(X, labels, request)

    def _single_sample_inputs(
        self, model: SingleSampleModel, X: pd.DataFrame, labels: pd.DataFrame | None, ct: bool
    ) -> Inputs | None:
        """None for a panel, which has too few genes to rank."""
        substitutes, profile = model.substitutes, model.profile
        studies = new_samples.studies_of(labels, len(X))
        if profile is None:
            values = inputs.prepared_values(X, substitutes, self.size, substitutes.preparation, None, studies)
            return inputs.as_inputs(values, substitutes)
        values = inputs.profile_values(X, profile, self.features)
        present = ~missing_values.unmeasured(values)
        if present.all() or present.sum() >= assay.least_to_rank(self, ct):
            least = min(profile.least_genes, assay.least_to_rank(self, ct))
            if ct:  # another technique, whose ranks are bound to differ
                return inputs.rank_inputs(values, profile, substitutes, self.size, studies, least).inputs
            inputs.check_centring(values, profile, self.preparation.extent if self.preparation else None)
            ranked = inputs.rank_inputs(values, profile, substitutes, self.size, studies, least)
            inputs.warn_of_unlike(ranked, X.index)
            return ranked.inputs
        if not ct and present[np.isin(profile.columns, self.terms.columns)].any():
            standardised = self.preparation is not None and self.preparation.recipe.standardize
            assumption = "" if standardised else " That assumes values on the training scale."
            warn(
                f"The table has only {present.sum()} of the {len(profile.genes)} training genes, too few to "
                f"rank, so it is scored as a panel.{assumption} To score each sample by itself, give its "
                "whole profile."
            )
        return None

    def _panel_inputs(self, X: pd.DataFrame, labels: pd.DataFrame | None, request: Request) -> Inputs:
        substitutes = self.substitutes
        preparation = None if request.prepared or not self.size else substitutes.preparation
        studies = new_samples.studies_of(labels, len(X))
        values = inputs.prepared_values(X, substitutes, self.size, preparation, labels, studies)
        if np.isnan(values).all():  # the ids are wrong, which matters more than a new study does
            return inputs.as_inputs(values, substitutes)
        new_studies = new_samples.new_studies(X, preparation, labels, request)
        if new_studies:
            if substitutes.contrasts is None:
                raise InputError(TOO_OLD)
            self.population.recentre(values, new_studies, substitutes.contrasts, request.prevalence or 0.0)
        return inputs.as_inputs(values, substitutes)

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the signature as JSON. An existing file is not overwritten without `force`."""
        SIGNATURE.write(path, json_format.encode(self), force)

    @property
    def caveats(self) -> list[str]:
        """What a reader should know of how far the one-sample model can be trusted."""
        from fastbvs.report.words import signature

        return signature.caveats(self)

    def __repr__(self) -> str:
        from fastbvs.report.words import signature

        return signature.of_signature(self)


def _lab_level(forecast: Forecast, terms: Submodel, new: NewSamples) -> np.ndarray:
    """The sd of the level of each sample's lab. A signature of one ungrouped study knows no lab."""
    if not len(terms.group_sds):
        return _LEAST_LEVEL * forecast.sd
    return new.unknown[:, 0] * np.maximum(terms.group_sds[0], _LEAST_LEVEL * forecast.sd)
