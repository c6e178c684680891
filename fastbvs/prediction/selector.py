"""The method as a scikit-learn estimator."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fastbvs.errors import InputError, warn
from fastbvs.model import priors
from fastbvs.model.priors import Background
from fastbvs.model.samplers import Adaptive, Sampler
from fastbvs.outcomes.binary import likely_positive, require_two_classes
from fastbvs.phrases import listing
from fastbvs.sampling.api import sample
from fastbvs.tables import Columns, Labels, Table, as_features
from fastbvs.trace import selection

COVARIATE_POINTS = 16  # quantiles of the covariates' effect, which stand for all training samples
_MODEL_PARTS = ("size", "c", "variance", "intercept", "ridge", "weights", "background")
_ROUTING = (
    "cross_validate and GridSearchCV pass groups on only after sklearn.set_config("
    "enable_metadata_routing=True), and cross_validate then takes them as params={'groups': ...}."
)


class ProbitSelector(ClassifierMixin, SelectorMixin, BaseEstimator):
    """Selects features by their inclusion probabilities, and classifies by the posterior's model average.

    size, c, variance, intercept, ridge, weights, background: as in `Model`. They change the recommended
        model, or the paper's if the size is fixed or the sampler is not `Adaptive`. `weights` has one for
        each column of X that is not a covariate.
    top, threshold, fdr: at most one rule for `transform`, as in `Trace.select`. Predictions ignore it.
    grouped: True makes a fit without `groups` an error, and None a warning. False says that there are none.
    sampler, draws, burn_in, chains, workers: as in `sample`.
    covariate_columns: names or positions of columns of X that are always in the model. Unlike the argument
        `covariates`, they reach every scorer.

    After `fit` it has `trace_`, `inclusion_probabilities_`, `support_` and `classes_`.
    """

    # Asked for by default, so that metadata routing needs no set_fit_request.
    __metadata_request__fit: ClassVar = {"groups": True, "covariates": True}
    __metadata_request__predict: ClassVar = {"groups": True, "covariates": True}
    __metadata_request__predict_proba: ClassVar = {"groups": True, "covariates": True}
    __metadata_request__score: ClassVar = {"groups": True, "covariates": True}

    def __init__(
        self,
        size: int | priors.Bernoulli | priors.BetaBinomial | None = None,
        c: float | priors.ScaleOfEffects | None = None,
        *,
        variance: priors.InverseGamma
        | priors.HalfT
        | priors.HalfCauchy
        | priors.InverseWishart
        | None = None,
        intercept: bool = True,
        ridge: float = 0.0,
        weights: Labels | None = None,
        background: Background | None = None,
        top: int | None = None,
        threshold: float | None = None,
        fdr: float | None = None,
        grouped: bool | None = None,
        sampler: Sampler | None = None,
        draws: int | None = None,
        burn_in: int | None = None,
        chains: int = 4,
        workers: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        covariate_columns: Sequence[str | int] | None = None,
    ) -> None:
        self.size, self.c, self.variance, self.intercept, self.ridge = size, c, variance, intercept, ridge
        self.weights, self.background = weights, background
        self.top, self.threshold, self.fdr, self.grouped = top, threshold, fdr, grouped
        self.sampler, self.draws, self.burn_in, self.chains = sampler, draws, burn_in, chains
        self.workers, self.random_state, self.covariate_columns = workers, random_state, covariate_columns

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(
        self, X: Table, y: Labels, groups: Columns | None = None, covariates: Columns | None = None
    ) -> "ProbitSelector":
        """Sample the posterior. `groups` and `covariates` are as in `sample`."""
        require_two_classes(y, "ProbitSelector")
        samples = X.index if isinstance(X := as_features(X), pd.DataFrame) else None
        X, y = validate_data(self, X, y, ensure_min_samples=2, ensure_min_features=2)
        check_classification_targets(y)
        classes = np.unique(y)
        if len(classes) != 2:
            found = "one class" if len(classes) == 1 else f"{len(classes)} classes"
            raise InputError(f"Only binary classification is supported. y has {found}; give two.")
        self._check_groups(groups)
        sampler = self.sampler or Adaptive()
        parts = {name: getattr(self, name) for name in _MODEL_PARTS if getattr(self, name) is not None}
        model = sampler.default_model(**parts)
        selection.check_rule(model, self.top, self.threshold, self.fdr)
        self._positive = classes.tolist().index(likely_positive(classes.tolist()))
        frame = pd.DataFrame(X, samples, self._names())
        self._forced = self._find_covariates(frame.columns)
        features, covariates = self._split(frame, covariates)
        self.trace_ = sample(
            features,
            y,
            groups,
            covariates,
            positive=classes.tolist()[self._positive],
            model=model,
            sampler=sampler,
            draws=self.draws,
            burn_in=self.burn_in,
            chains=self.chains,
            workers=self.workers,
            seed=self._seed(),
            progress=False,
        )
        self.classes_ = classes
        pip = self.trace_.inclusion_probabilities()
        self.inclusion_probabilities_ = np.ones(X.shape[1])
        self.inclusion_probabilities_[~self._forced] = pip
        chosen = self.trace_.select(top=self.top, threshold=self.threshold, fdr=self.fdr)
        self.support_ = self._forced.copy()
        self.support_[~self._forced] = pip.index.isin(chosen)
        return self

    def _names(self) -> Sequence[str]:
        return getattr(self, "feature_names_in_", [f"x{j}" for j in range(self.n_features_in_)])

    def _find_covariates(self, columns: pd.Index) -> np.ndarray:
        """Which columns of X are covariates."""
        given: Any = (
            [] if self.covariate_columns is None else np.array(self.covariate_columns, object).ravel()
        )
        positions = {key: j for j, name in enumerate(columns) for key in (name, j, j - len(columns))}
        if absent := [key for key in given if isinstance(key, bool) or key not in positions]:
            raise InputError(
                f"covariate_columns has {listing(absent)}, which X lacks. Give names or positions of its "
                "columns; a pipeline keeps names only after set_output(transform='pandas')."
            )
        return np.isin(np.arange(len(columns)), [positions[key] for key in given])

    def _split(self, frame: pd.DataFrame, covariates: Columns | None) -> tuple[pd.DataFrame, Any]:
        """The features, and the covariates from wherever they were given."""
        if not self._forced.any():
            return frame, covariates
        if covariates is not None:
            raise InputError("There are both `covariates` and `covariate_columns`; give them all in one way.")
        return frame.loc[:, ~self._forced], frame.loc[:, self._forced]

    def _check_groups(self, groups: Columns | None) -> None:
        """An estimator cannot see groups that a meta-estimator kept for its splitter, only their absence."""
        if self.grouped not in (None, True, False):
            raise InputError(f"grouped is {self.grouped!r}; give True, False or None.")
        if groups is not None:
            if self.grouped is not None and not self.grouped:
                raise InputError(
                    "fit got groups, but grouped is False. Leave one out; to route groups to the splitter "
                    "alone, call set_fit_request(groups=False)."
                )
        elif self.grouped:
            raise InputError(f"grouped is True, but fit got no groups. {_ROUTING}")
        elif self.grouped is None:
            warn(
                f"fit got no groups, so the model has no random effect. {_ROUTING} "
                "If the samples have no groups, say so with grouped=False."
            )

    def _seed(self) -> int:
        if isinstance(self.random_state, int | np.integer):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _get_support_mask(self) -> np.ndarray:
        check_is_fitted(self, "support_")
        return self.support_

    def predict_proba(
        self, X: Table, groups: Columns | None = None, covariates: Columns | None = None
    ) -> np.ndarray:
        """Samples × `classes_`. The effect of a group that `fit` did not see is integrated out."""
        check_is_fitted(self, "support_")
        samples = X.index if isinstance(X := as_features(X), pd.DataFrame) else None
        frame = pd.DataFrame(validate_data(self, X, reset=False), samples, self._names())
        frame, covariates = self._split(frame, covariates)
        if groups is None and self.trace_.design.groupings:
            warn(
                "The model was fitted with groups but predicts without, so every sample counts as from a new "
                "group. Pass groups, such as groups='new'. Of the scorers, only the default one passes them."
            )
        if covariates is None and self.trace_.design.coding.levels:
            warn(
                "The model was fitted with covariates but predicts without, so it averages over those of the "
                "training samples. Of the scorers, only the default one passes them; for the others, put "
                "them in X and name them in covariate_columns."
            )
            typical = self._typical_covariates(len(frame))
            p = np.mean([self.trace_.predict_proba(frame, groups, values) for values in typical], axis=0)
        else:
            p = self.trace_.predict_proba(frame, groups, covariates)
        return np.column_stack([1 - p, p] if self._positive else [p, 1 - p])

    def _typical_covariates(self, rows: int) -> Iterator[dict[str, list[Any]]]:
        """The covariates of training samples at even quantiles of their effect, each repeated for `rows`."""
        design = self.trace_.design
        order = np.argsort(design.covariates @ self.trace_.draws("covariate_effects").mean(axis=(0, 1)))
        for middle in (np.arange(COVARIATE_POINTS) + 0.5) / COVARIATE_POINTS:
            coded = dict(
                zip(design.coding.names, design.covariates[order[int(middle * len(order))]], strict=True)
            )
            values = {
                name: coded[name]
                if levels is None
                else max(levels, key=lambda it: coded.get(f"{name}[{it}]", 0.5))
                for name, levels in design.coding.levels.items()
            }
            yield {name: [value] * rows for name, value in values.items()}

    def predict(
        self, X: Table, groups: Columns | None = None, covariates: Columns | None = None
    ) -> np.ndarray:
        """The more probable class of each sample."""
        best = self.predict_proba(X, groups, covariates).argmax(axis=1)
        return self.classes_[best]

    def score(
        self,
        X: Table,
        y: Labels,
        sample_weight: Labels | None = None,
        groups: Columns | None = None,
        covariates: Columns | None = None,
    ) -> float:
        """The share of correct predictions."""
        return float(accuracy_score(y, self.predict(X, groups, covariates), sample_weight=sample_weight))
