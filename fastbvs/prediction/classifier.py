"""From the best features of a run to a small classifier for new patients (Baragatti, section 3.4)."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from msgspec import Struct, structs

from fastbvs.data import Preparation
from fastbvs.data.preprocessing.storage import Finite, convert
from fastbvs.errors import InputError
from fastbvs.model.covariates import CovariateCoding
from fastbvs.outcomes import Forecast, Outcome, restore_outcome
from fastbvs.outcomes.binary import require_two_classes
from fastbvs.phrases import listing
from fastbvs.prediction import model_files
from fastbvs.prediction.classical.fit import ProbitMixedFit
from fastbvs.prediction.classical.training_data import Separation
from fastbvs.prediction.model_files import CLASSIFIER, Classes, Covariate, Document, Named, Width
from fastbvs.prediction.stepwise import Stepwise, select_stepwise
from fastbvs.tables import Table
from fastbvs.trace.new_samples import Request, as_samples, name_groupings, new_studies, prepare_samples
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.trace import Trace


@dataclass(frozen=True, eq=False, repr=False)
class Classifier(Predictor):
    """Made by `fit_classifier` and `load_classifier`.

    fit: the probit mixed model. Its terms are the intercept, the covariates' columns, then `features`.
    candidates: the features that the search could choose, best first, each with its column in the run's X.
    width: the number of columns in the run's X, which an array of new samples must have too.
    preparation: what turns raw samples into the likes of the training data, if the run began from files.
    """

    fit: ProbitMixedFit
    candidates: dict[str, int]
    width: int
    criterion: str
    coding: CovariateCoding
    preparation: Preparation | None

    @property
    def features(self) -> list[str]:
        """The features that new samples need."""
        return self.fit.features[len(self.coding.names) :]

    @property
    def labels(self) -> tuple[str, str]:
        """The names of class 0 and of class 1."""
        return self.fit.classes

    @property
    def levels(self) -> dict[str, list[str]]:
        """The known groups of each grouping."""
        return {name: effects.index.tolist() for name, effects in self.fit.group_effects.items()}

    @property
    def outcome(self) -> Outcome:
        """Its two classes, with no samples."""
        return restore_outcome({"labels": self.labels})

    def _forecast(self, X: Table, request: Request) -> Forecast:
        if request.prevalence is not None:
            raise InputError("`prevalence=` needs a signature or a trace, and not a stepwise model.")
        if request.random_design is not None:
            raise InputError("The model has no random design. Leave out `random_design=`.")
        eta, variance = self.fit.latent_moments(*self._match(X, request), request.unknown)
        return Forecast(eta, np.sqrt(variance), np.zeros(1))

    def _match(self, X: Table, request: Request) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        names = {column: name for name, column in self.candidates.items()}
        raw = as_samples(X, [names.get(column, "") for column in range(self.width)])
        labels = name_groupings(self.levels, request.groups, raw.index)
        preparation = self.preparation if self.features and not request.prepared else None
        X = prepare_samples(raw, self.features, preparation, labels)
        new_studies(raw, preparation, labels, request)
        values = np.hstack([self.coding.encode(request.covariates, X.index), X])
        return pd.DataFrame(values, X.index, self.fit.features), labels

    def save(self, path: str | Path, force: bool = False) -> None:
        """Write the model as JSON. An existing file is not overwritten without `force`."""
        CLASSIFIER.write(path, _encode(self), force)

    def __repr__(self) -> str:
        from fastbvs.report.words import classical

        return classical.of_classifier(self)


def fit_classifier(
    trace: Trace, *, top: int | None = None, threshold: float | None = None, search: Stepwise | None = None
) -> Classifier:
    """Choose stepwise among the best features of a run, with its groupings, and its covariates always in.

    The candidates are the `top` features or those with a PIP of at least `threshold`. By default there are
    as many as a draw holds on average, as in the paper. `search` is by default `Stepwise()`, which uses BIC.
    """
    design, search = trace.design, search or Stepwise()
    require_two_classes(design.outcome, "The stepwise fit")
    direct = [grouping.name for grouping in design.groupings if grouping.direct]
    if direct:
        raise InputError(
            f"The run has the random design {listing(direct)}, and the classical fit takes groupings only. "
            "Predict from the trace itself."
        )
    if trace.n_draws == 0:
        raise InputError("The run has no draws yet; finish it with `fastbvs resume`.")
    pip = trace.inclusion_probabilities()
    if top is None and threshold is None:
        top = max(1, round(pip.sum()))
    candidates = trace.select(top=top, threshold=threshold)
    if not candidates:
        raise InputError(
            f"No feature is selected: the highest PIP is {pip.max():.3g}. Lower `threshold=`, or use a "
            "prior that expects more features."
        )
    always = _covariate_terms(design.coding, candidates)
    values = np.hstack([design.covariates, trace.training_values(candidates)])
    fit = select_stepwise(
        pd.DataFrame(values, design.samples, [*always, *candidates]),
        np.array(design.labels, dtype=object)[design.y.astype(int)],
        design.groups(),
        always=always,
        search=search,
        positive=design.labels[1],
    ).fit
    return Classifier(
        fit=fit,
        candidates=dict(zip(candidates, trace.features.get_indexer(candidates).tolist(), strict=True)),
        width=len(trace.features),
        criterion=search.criterion,
        coding=design.coding,
        preparation=trace.preparation and trace.preparation.restrict(fit.features[len(always) :]),
    )


def _covariate_terms(coding: CovariateCoding, candidates: Collection[str]) -> list[str]:
    """The covariates' names in a fit. A gene and a clinical column may share a name, as PGR does."""
    return [f"{name} (covariate)" if name in candidates else name for name in coding.names]


def load_classifier(path: str | Path) -> Classifier:
    """Read what `Classifier.save` or `fastbvs fit` wrote."""
    return CLASSIFIER.read(Path(path), _decode)


class _Term(Named):
    coefficient: Finite
    standard_error: Finite | None


class _Grouping(Named):
    sd: Finite
    effects: dict[str, Finite]


class _Fit(Struct):
    samples: int
    log_likelihood: float
    method: str
    separation: Separation | None
    converged: bool


class _Candidate(Named):
    column: int


class _Selection(Struct):
    criterion: str
    columns: Width
    candidates: list[_Candidate]


class _File(Struct):
    """The JSON file, in which whatever has an order is a list."""

    classes: Classes
    terms: list[_Term]
    covariates: list[Covariate]
    groupings: list[_Grouping]
    fit: _Fit
    selection: _Selection
    preparation: Document | None


def _encode(model: Classifier) -> _File:
    fit = model.fit
    terms = zip(fit.coefficients.items(), fit.standard_errors, strict=True)
    candidates = [_Candidate(name, column) for name, column in model.candidates.items()]
    return _File(
        classes=Classes(*fit.classes),
        terms=[_Term(name, value, error if np.isfinite(error) else None) for (name, value), error in terms],
        covariates=model_files.encode_coding(model.coding),
        groupings=[
            _Grouping(name, fit.group_sds[name], effects.to_dict())
            for name, effects in fit.group_effects.items()
        ],
        fit=_Fit(fit.samples, fit.log_likelihood, fit.method, fit.separation, fit.converged),
        selection=_Selection(model.criterion, model.width, candidates),
        preparation=model.preparation.to_dict() if model.preparation else None,
    )


def _decode(document: Document) -> Classifier:
    stored = convert(document, _File)
    selection = stored.selection
    columns = [candidate.column for candidate in selection.candidates]
    if not columns or not all(0 <= column < selection.columns for column in columns):
        raise ValueError("the candidates do not lie among the columns")
    candidates = dict(zip(model_files.names(selection.candidates, "candidates"), columns, strict=True))
    coding, fit = model_files.decode_coding(stored.covariates), _decode_fit(stored)
    always, features = fit.features[: len(coding.names)], fit.features[len(coding.names) :]
    if always != _covariate_terms(coding, candidates) or not candidates.keys() >= set(features):
        raise ValueError("the terms do not match the covariates and the candidates")
    preparation = model_files.decode_preparation(stored.preparation, features)
    return Classifier(fit, candidates, selection.columns, selection.criterion, coding, preparation)


def _decode_fit(stored: _File) -> ProbitMixedFit:
    terms = model_files.names(stored.terms, "terms")
    if terms[:1] != ["intercept"]:
        raise ValueError("the first term is not the intercept")
    groupings = model_files.names(stored.groupings, "groupings")
    return ProbitMixedFit(
        coefficients=pd.Series([term.coefficient for term in stored.terms], terms, float, "coefficient"),
        standard_errors=pd.Series(
            [term.standard_error for term in stored.terms], terms, float, "standard_error"
        ),
        group_sds=pd.Series([item.sd for item in stored.groupings], groupings, float, "sd"),
        group_effects={
            item.name: pd.Series(item.effects, dtype=float, name="effect") for item in stored.groupings
        },
        classes=(stored.classes.negative, stored.classes.positive),
        columns=tuple(terms[1:]),
        **structs.asdict(stored.fit),
    )
