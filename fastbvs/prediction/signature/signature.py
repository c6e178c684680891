"""`Signature`: a model on a few features, which predicts new samples without the trace."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.preprocessing.preparation import PREPARED
from fastbvs.errors import InputError, note, warn
from fastbvs.outcomes import Forecast
from fastbvs.prediction.model_files import SIGNATURE, Document
from fastbvs.prediction.signature import json_format, scoring, text
from fastbvs.prediction.signature.contents import Contents
from fastbvs.prediction.signature.formula import Formula, describe_inputs, describe_result
from fastbvs.prediction.signature.one_sample import OneSample
from fastbvs.prediction.signature.size_curve import SizeCurve
from fastbvs.prediction.signature.submodel import Submodel
from fastbvs.tables import Columns, Table, as_features
from fastbvs.trace import absent, new_samples
from fastbvs.trace.new_samples import NewSamples, Request
from fastbvs.trace.population import Population
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.trace import Trace

_NO_PREVALENCE = (
    "This signature's file is too old to be adjusted to a prevalence. Make it anew with `fastbvs signature`."
)


@dataclass(frozen=True, eq=False, repr=False)
class Signature(Contents, Predictor):
    """A latent variable of intercept + features + covariates + group effects. Made by `fit_signature`.

    Every signature has a panel model, which weighs its features after the training preparation. One that was
    fitted with `one_sample` also has a model that scores each sample by itself, and uses that where it can.
    `Contents` lists the fields.
    """

    def formula(self) -> Formula:
        """The score of a sample from a new study: by the one-sample model, if there is one."""
        terms = self.alone.terms if self.alone else self.terms
        preparation = self.alone.reserve.preparation if self.alone else self.preparation
        covariates = pd.Series(terms.covariate_effects, self.coding.names, name="weight")
        labelled = [not (grouping.direct and grouping.levels) for grouping in self.groupings]
        sd = float(np.sqrt(terms.noise**2 + terms.group_sds**2 @ np.array(labelled, float)))
        return Formula(
            intercept=terms.intercept,
            features=pd.Series(terms.coefficients, self.coefficients.index, name="weight"),
            covariates=covariates,
            sd=sd,
            cutpoints=terms.cutpoints,
            knots=terms.knots,
            inputs=describe_inputs(self.profile, preparation, covariates),
            result=describe_result(self.outcome, sd, terms.cutpoints, terms.knots),
        )

    def _forecast(self, X: Table, request: Request) -> Forecast:
        forecast, new = self._scored(self._as_samples(X), request)
        if request.prevalence is None:
            return forecast
        if self.population is None:
            raise InputError(_NO_PREVALENCE)
        return self.population.at_prevalence(forecast, request.prevalence, new.z)

    def resemblance(self, X: Table) -> pd.DataFrame:
        """For each sample, the `correlation` of its normal scores with the training data's means, and whether
        it is `unlike` the training data, as one of another tissue is."""
        if self.alone is None or (profile := self.alone.profile) is None:
            raise InputError("Only a signature that ranks each sample's genes knows the training profile.")
        table = self._as_samples(X)
        values, each = (
            scoring.profile_values(table, profile, self.features),
            new_samples.studies_of(None, len(table)),
        )
        ranked = scoring.rank_inputs(values, profile, self.alone.reserve, self.size, each)
        return pd.DataFrame({"correlation": ranked.resemblance, "unlike": ranked.unlike}, table.index)

    def match(
        self,
        X: Table,
        groups: Columns = None,
        covariates: Columns = None,
        *,
        random_design: Columns = None,
        unknown: str = "integrate",
        prepared: bool = False,
    ) -> NewSamples:
        """New samples with all the features, prepared and coded as the training samples were."""
        table, request = self._as_samples(X), Request(groups, covariates, random_design, unknown, prepared)
        labels = new_samples.name_groupings(self.levels, groups, table.index)
        values = new_samples.prepare_samples(
            table, self.features, None if request.prepared else self.preparation, labels
        )
        new = new_samples.match_terms(self, table.index, labels, request)
        return replace(new, X=values.to_numpy(), positions=self.terms.columns)

    def _as_samples(self, X: Table) -> pd.DataFrame:
        if isinstance(X := as_features(X), pd.DataFrame | pd.Series):
            return new_samples.as_samples(X, [])
        names = np.full(self.width, "", dtype=object)
        names[self.input_columns] = self.inputs
        return new_samples.as_samples(X, names.tolist())

    def _scored(self, X: pd.DataFrame, request: Request) -> tuple[Forecast, NewSamples]:
        labels = new_samples.name_groupings(self.levels, request.groups, X.index)
        new = new_samples.match_terms(self, X.index, labels, request)
        if self.population is not None:
            self.population.check_covariates(new.covariates, self.coding.names, request.refuse)
        if not request.prepared and self.size:
            new_samples.check_counts(X, self.preparation)
        alone = None if request.prepared or X.attrs.get(PREPARED) else self.alone
        if alone and (inputs := self._inputs_alone(alone, X, labels)) is not None:
            return scoring.forecast_from(inputs, alone.terms, alone.reserve, new, request.refuse), new
        preparation = None if request.prepared or not self.size else (self.reserve or self).preparation
        if self.reserve is None:
            values = new_samples.prepare_samples(X, self.features, preparation, labels).to_numpy()
            self._recentre(values, new_samples.new_studies(X, preparation, labels, request), request)
            scoring.warn_of_constant(X, self.features, labels)
            return self.terms.forecast(values, new), new
        studies = new_samples.studies_of(labels, len(X))
        values = scoring.prepared_values(X, self.reserve, self.size, preparation, labels, studies)
        if not np.isnan(values).all():  # or else the ids are wrong, which matters more
            self._recentre(values, new_samples.new_studies(X, preparation, labels, request), request)
        inputs = scoring.as_inputs(values, self.reserve)
        return scoring.forecast_from(inputs, self.terms, self.reserve, new, request.refuse), new

    def _recentre(self, values: np.ndarray, studies: absent.Studies, request: Request) -> None:
        if not studies:
            return
        if self.population is None or self.reserve is None or self.reserve.contrasts is None:
            raise InputError(_NO_PREVALENCE)
        self.population.recentre(values, studies, self.reserve.contrasts, request.prevalence or 0.0)

    def _inputs_alone(
        self, alone: OneSample, X: pd.DataFrame, labels: pd.DataFrame | None
    ) -> scoring.Inputs | None:
        """What the one-sample model weighs, or None for a panel, which has too few genes to rank."""
        reserve, profile, studies = alone.reserve, alone.profile, new_samples.studies_of(labels, len(X))
        if profile is None:
            values = scoring.prepared_values(X, reserve, self.size, reserve.preparation, None, studies)
            return scoring.as_inputs(values, reserve)
        values = scoring.profile_values(X, profile, self.features)
        present, own = ~absent.unmeasured(values), np.isin(profile.columns, self.terms.columns)
        if present.all() or present.sum() >= self.least_inputs:
            ranked = scoring.rank_inputs(values, profile, reserve, self.size, studies)
            scoring.warn_of_unlike(ranked, X.index)
            return ranked.inputs
        if present[own].any():
            warn(text.on_panel(int(present.sum()), profile, self.preparation))
        return None

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the signature as JSON. An existing file is not overwritten without `force`."""
        SIGNATURE.write(path, json_format.encode(self), force)

    def __repr__(self) -> str:
        return text.describe(self, self.formula())


def as_signature(terms: Submodel, trace: Trace, curve: SizeCurve | None = None) -> Signature:
    """A projection of this trace, with the names and the preparation that go with it."""
    design, features = trace.design, trace.features[terms.columns].tolist()
    return Signature(
        features=features,
        terms=terms,
        labels=design.labels,
        kind=design.outcome.kind,
        curve=curve,
        width=len(trace.features),
        groupings=design.groupings,
        coding=design.coding,
        preparation=trace.preparation and trace.preparation.restrict(features),
        fingerprint=trace.settings.fingerprint,
        population=Population.of(design),
    )


def load_signature(path: str | Path) -> Signature:
    """Read what `Signature.save`, `fastbvs signature` or `fastbvs discover` wrote."""
    return Signature(**SIGNATURE.read(Path(path), partial(_decode, path)))


def _decode(path: str | Path, document: Document) -> Document:
    fields = json_format.decode(document)
    if document["format_version"] < 3:
        note(
            f"{path} is of an earlier version, and holds data of single samples. Before you share it, make "
            "it anew from its run with `fastbvs signature`."
        )
    return fields
