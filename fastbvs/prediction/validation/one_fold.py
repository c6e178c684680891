"""One fold of a cross-validation, which prepares, samples, selects and tunes for itself."""

import hashlib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fastbvs.blas import one_thread
from fastbvs.data.dataset import Dataset, PreparedDataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.data.samples.units import independent_units
from fastbvs.errors import InputError, checked, collected_warnings, within_fold
from fastbvs.model.encoding import spell
from fastbvs.model.priors import Model
from fastbvs.outcomes import Forecast
from fastbvs.prediction.classifier import Classifier, fit_classifier
from fastbvs.prediction.signature import AnySignature, Signature, fit_classes, fit_signature
from fastbvs.prediction.signature.fit import USUAL_SIZE
from fastbvs.prediction.signature.ranks import Ranks
from fastbvs.prediction.validation import folds
from fastbvs.prediction.validation.folds import (
    CALIBRATED_ON,
    FEATURES_OF,
    LEAST_CALIBRATED,
    MAIN_METHODS,
    SCORES,
    Scheme,
)
from fastbvs.sampling.api import Given, sample_dataset, set_up, start
from fastbvs.sampling.plan import Plan
from fastbvs.sampling.run.execute import Execution
from fastbvs.threads import sharing
from fastbvs.trace.predictor import Predictor
from fastbvs.trace.trace import Trace

# A fold's result in plain JSON types, to be stored or sent: each method's forecast, and `choices`,
# `warnings`, the digest of its `rows`, and perhaps `scores`. "panel" has a forecast for each study, with
# the rows that it `scored`.
Record: TypeAlias = dict[str, Any]


def encode(forecast: Forecast) -> dict[str, list[Any]]:
    parts = {
        name: getattr(forecast, name) for name in ("mean", "sd", "cutpoints", "knots", "exact", "strange")
    }
    return {name: values.tolist() for name, values in parts.items() if values is not None}


def decode(stored: dict[str, list[Any]]) -> Forecast:
    parts: dict[str, Any] = {name: np.array(values) for name, values in stored.items()}
    return Forecast(**parts)


class Fold(NamedTuple):
    name: str
    held_out: np.ndarray
    training: np.ndarray

    @property
    def digest(self) -> str:
        """By which a stored result is known to be this fold's."""
        rows = repr((self.held_out.tolist(), self.training.tolist()))
        return hashlib.sha256(rows.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class FoldInputs:
    """What all folds share. The `dataset` is raw. A fold chooses among the `plans`, if there are several.

    `copies` has a number for each sample, which its copies share.
    """

    dataset: Dataset
    copies: np.ndarray
    ranks: Ranks
    plans: list[Plan]
    scheme: Scheme
    how: Execution


def run_fold(inputs: FoldInputs, fold: Fold) -> Record | InputError:
    """One BLAS thread leaves the cores to the other folds, and makes the digits the same on any worker."""
    try:
        with within_fold(fold.name, heard := Counter[str]()), one_thread(), sharing(inputs.how.workers or 1):
            record = _predict_fold(inputs, fold)
            if "genes" in inputs.scheme.methods:
                scheme = replace(inputs.scheme, methods=["signature"])
                dataset = replace(inputs.dataset, covariates=None)
                with collected_warnings():  # they would be the same
                    record["genes"] = _predict_fold(replace(inputs, dataset=dataset, scheme=scheme), fold)[
                        "signature"
                    ]
    except InputError as mistake:
        return mistake
    return record | {"warnings": list(heard), "rows": fold.digest}


def _predict_fold(inputs: FoldInputs, fold: Fold) -> Record:
    """Each method's predictions, the fold's `choices`, and the inner `scores` if there was a choice.

    Copies of the values decide the peak of memory, so each is made when it is needed and dropped at once.
    """
    inputs = replace(inputs, dataset=folds.with_known_covariates(inputs.dataset, fold.training))
    dataset, scheme, plan, record = inputs.dataset, inputs.scheme, inputs.plans[0], dict[str, Any]()
    if dataset.require_outcome().unordered:
        return _predict_classes(inputs, fold)
    if len(inputs.plans) > 1:
        inner = replace(inputs, dataset=dataset.take(fold.training), copies=inputs.copies[fold.training])
        scores = _inner_scores(inner)
        plan = inputs.plans[best_candidate(scores, scheme.score)]
        record["scores"] = scores.to_numpy().tolist()
    with collected_warnings():  # what these samples give cause to say is not about the fold
        preparation, values, _ = dataset.prepare_rows(fold.training, plan.model.robust)
        part = replace(dataset, raw=dataset.raw.iloc[:, :0]).take(fold.training)  # all but the values
        training = Given(
            values, part.require_outcome(), part.groups, part.covariates, preparation=preparation
        )
        run = set_up(training, plan, inputs.copies[fold.training], kept=False)
    del training, values
    trace = start(run, inputs.how)
    models = {method: _fit(method, trace, inputs) for method in scheme.methods if method in MAIN_METHODS}
    signature = models.get("signature")
    if isinstance(signature, Signature) and "panel" in scheme.methods:
        record["panel"] = _as_panel(signature, inputs, fold)
    if isinstance(signature, Signature) and "ten" in scheme.methods and signature.size > USUAL_SIZE:
        models["ten"] = signature.shortened(USUAL_SIZE)
    test = dataset.take(fold.held_out)
    from_raw = [method for method in ("signature", "ten") if scheme.one_sample and method in models]
    record |= {method: encode(_predict(models[method], test)) for method in from_raw}
    test = test.prepared_like(preparation, borrow=True)
    test = replace(test, raw=test.X)
    record |= {method: encode(_predict(models[method], test)) for method in models if method not in from_raw}
    if "ten" in scheme.methods and isinstance(signature, Signature):
        record.setdefault("ten", record["signature"])
    choices = {"c": spell(trace.settings.model.c), "size": spell(trace.settings.model.size)}
    chosen = {key: list(models[method].features) for method, key in FEATURES_OF.items() if method in models}
    return record | {"choices": choices | chosen}


def _predict_classes(inputs: FoldInputs, fold: Fold) -> Record:
    """Their signature needs no run."""
    dataset, scheme = inputs.dataset, inputs.scheme
    signature = fit_classes(dataset.take(fold.training), scheme.signature_size, inputs.copies[fold.training])
    forecast = signature.forecast(dataset.take(fold.held_out).raw, refuse=False)
    panel = {"panel": _as_panel(signature, inputs, fold)} if "panel" in scheme.methods else {}
    return {"signature": encode(forecast), "choices": {"signature": signature.features}} | panel


def _as_panel(signature: AnySignature, inputs: FoldInputs, fold: Fold) -> dict[str, Any]:
    """Each held-out study that is large enough gives whole patients to calibrate on, and the rest to
    score."""
    genes = inputs.dataset.raw[[*signature.features, *signature.references]]
    held_out = replace(inputs.dataset, raw=genes).take(fold.held_out)
    outcome, rng = held_out.require_outcome(), np.random.default_rng(inputs.plans[0].seed)
    units = independent_units(held_out.groups, pd.factorize(inputs.copies[fold.held_out])[0], outcome.codes())
    X, covariates = held_out.raw, held_out.covariates
    studies = {}
    for name, rows in members(held_out.groups, len(X)).items():
        rows = rows[np.argsort(rng.permutation(units.max() + 1)[units[rows]], kind="stable")]
        known, others = rows[:CALIBRATED_ON], rows[~np.isin(units[rows], units[rows[:CALIBRATED_ON]])]
        if len(others) >= LEAST_CALIBRATED - CALIBRATED_ON:
            given = [None if covariates is None else covariates.iloc[part] for part in (known, others)]
            # A study on which the panel fails is a result, and one on which it cannot be tried is left out.
            with suppress(InputError), collected_warnings(), checked("scale", "units"):
                local = signature.calibrate(X.iloc[known], outcome.take(known), given[0])
                forecast = local.forecast(X.iloc[others], covariates=given[1], refuse=False)
                studies[name] = {"scored": fold.held_out[others].tolist(), "forecast": encode(forecast)}
    return studies


def _fit(method: str, trace: Trace, inputs: FoldInputs) -> Trace | Classifier | Signature:
    scheme = inputs.scheme
    if method == "stepwise":
        return fit_classifier(trace, top=scheme.top, search=scheme.search)
    if method == "signature":
        raw = inputs.ranks if scheme.one_sample else None
        return fit_signature(trace, scheme.signature_size, one_sample=scheme.one_sample, raw=raw)
    return fit_signature(trace, 0) if method == "covariates" else trace


def best_candidate(scores: pd.DataFrame, score: str) -> int:
    """The position of the best row. The log loss breaks a tie in the AUC, as when several reach 1."""
    loss = scores["log-loss"].to_numpy()
    return int(np.lexsort([loss, -scores["auc"].to_numpy()])[0] if score == "auc" else loss.argmin())


def _inner_scores(inputs: FoldInputs) -> pd.DataFrame:
    """Plans × `SCORES`, averaged over stratified folds."""
    dataset, plans, scheme = inputs.dataset, inputs.plans, inputs.scheme
    total, inner = np.zeros((len(plans), len(SCORES))), Scheme(scheme.inner_folds)
    copies = pd.factorize(inputs.copies)[0]
    for rows in folds.plan_folds(dataset, inner, plans[0].seed or 0, copies).held_out.values():
        training, test = folds.split(dataset, rows, plans[0].model.robust)
        outcome = test.require_outcome()
        for at, plan in enumerate(plans):
            forecast = _predict(sample_dataset(training, plan, inputs.how), test)
            total[at] += outcome.accuracy(forecast)["log_loss"], outcome.concordance(outcome.score(forecast))
    return pd.DataFrame(total / scheme.inner_folds, [describe(plan.model) for plan in plans], list(SCORES))


def _predict(model: Predictor, test: Dataset) -> Forecast:
    """Samples that are not prepared are for a signature that scores each raw profile by itself.

    A study that lacks what the model needs is a result of the validation, and no reason to stop it.
    """
    X = test.X if isinstance(test, PreparedDataset) else test.raw
    return model.forecast(
        X, test.groups, test.covariates, prepared=isinstance(test, PreparedDataset), refuse=False
    )


def describe(model: Model) -> str:
    return f"c {spell(model.c)}" + ("" if model.size is None else f", size {spell(model.size)}")
