"""From the best features of a run to a small classifier for new patients (Baragatti, section 3.4)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data import Preparation
from fastbvs.errors import InputError
from fastbvs.model.covariates import CovariateCoding
from fastbvs.outcomes import Forecast, Outcome, restore_outcome
from fastbvs.outcomes.binary import require_two_classes
from fastbvs.phrases import listing
from fastbvs.prediction.classical.result import ProbitMixedFit
from fastbvs.prediction.classifier import json_format
from fastbvs.prediction.model_files import CLASSIFIER
from fastbvs.prediction.stepwise import OPTIMISM, Stepwise, select_stepwise
from fastbvs.tables import Table
from fastbvs.trace.new_samples import Request, as_samples, name_groupings, new_studies, prepare_samples
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.trace import Trace

OVERCONFIDENCE = (
    "Its probabilities are overconfident, since nothing shrinks the coefficients. For probabilities to act "
    "on, use `fastbvs signature`."
)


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
        CLASSIFIER.write(path, json_format.encode(**vars(self)), force)

    def __repr__(self) -> str:
        head = (
            f"Stepwise selection by {self.criterion.upper()} kept {len(self.features)} of the "
            f"{len(self.candidates)} best features."
        )
        return "\n".join([head, self.fit.text(tests=False), OPTIMISM, OVERCONFIDENCE])


def fit_classifier(
    trace: Trace, *, top: int | None = None, threshold: float | None = None, search: Stepwise | None = None
) -> Classifier:
    """Choose stepwise among the best features of a run, with its groupings, and its covariates always in.

    The candidates are the `top` features or those with a PIP of at least `threshold`. By default there are
    as many as a draw holds on average, as in the paper. `search` is by default `Stepwise()`, which uses BIC.
    """
    design, search = trace.design, search or Stepwise()
    require_two_classes(design.outcome, "The stepwise fit")
    if direct := [grouping.name for grouping in design.groupings if grouping.direct]:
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
            f"No feature is selected: the highest PIP is {pip.max():.3g}. Lower the threshold, or use a "
            "prior that expects more features."
        )
    always = json_format.covariate_terms(design.coding, candidates)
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


def load_classifier(path: str | Path) -> Classifier:
    """Read what `Classifier.save` or `fastbvs fit` wrote."""
    return Classifier(**CLASSIFIER.read(Path(path), json_format.decode))
