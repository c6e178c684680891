"""The predictors of `bench.validation`. Each learns from a fold's training samples and predicts the rest."""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegressionCV

import fastbvs
from bench.common import cpu_seconds, sized
from fastbvs.data import Dataset
from fastbvs.prediction.classifier import fit_classifier
from fastbvs.prediction.validation import DRAWS

SEED = 1
ONE_AT_A_TIME = "the default signature, one sample at a time"

_GLMNET = """
suppressMessages(library(glmnet))
read <- function(name, rows, columns) matrix(readBin(name, "double", rows * columns), rows)
X <- read("x", {n}, {p}); y <- read("y", {n}, 1); new <- read("new", {m}, {p}); set.seed({seed})
time <- system.time(fit <- cv.glmnet(X, y, family = "binomial", alpha = {alpha}))
short <- fit$lambda[max(which(fit$nzero <= 10))]
for (s in c(fit$lambda.min, short))
    cat(time[["user.self"]] + time[["sys.self"]], sum(coef(fit, s = s)[-1] != 0),
        format(predict(fit, new, s = s, type = "response"), digits = 15), "\\n")
"""


class Outcome(NamedTuple):
    """One predictor in one fold. `seconds` is the CPU time of all that it needed, shared parts included."""

    probabilities: list[float]
    features: int
    seconds: float


Part = Callable[[Dataset, Dataset], dict[str, Outcome]]


def _run(training: Dataset, model: fastbvs.Model) -> tuple[fastbvs.Trace, float]:
    """As long as a fold of `fastbvs validate`."""
    data = {"X": training.X, "y": training.y, "groups": training.groups, "model": model}
    return cpu_seconds(fastbvs.sample, **data, draws=DRAWS, chains=2, seed=SEED, workers=1, progress=False)


def _ours(
    training: Dataset, test: Dataset, model: fastbvs.Model, fits: dict[str, Callable]
) -> dict[str, Outcome]:
    (trace, sampling), outcomes = _run(training, model), {}
    for name, fit in fits.items():
        predictor, fitting = cpu_seconds(fit, trace)
        values = test.raw if name == ONE_AT_A_TIME else test.X
        p, predicting = cpu_seconds(predictor.predict_proba, values, test.groups)
        outcomes[name] = Outcome(p.tolist(), len(predictor.features), sampling + fitting + predicting)
    return outcomes


def recommended(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    def default(trace: fastbvs.Trace) -> fastbvs.Signature:
        return fastbvs.fit_signature(trace, one_sample=True, raw=training.raw)

    fits = {
        "recommended model, average": lambda trace: trace,
        ONE_AT_A_TIME: default,
        "the default signature, as a panel": default,
        "panel signature of ten": lambda trace: fastbvs.fit_signature(trace, 10, one_sample=False),
        "panel signature of five": lambda trace: fastbvs.fit_signature(trace, 5, one_sample=False),
    }
    return _ours(training, test, fastbvs.Model.recommended(), fits)


def size_curve(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    fits = {
        "panel signature, size by its curve": lambda trace: fastbvs.fit_signature(trace, one_sample=False)
    }
    return _ours(training, test, fastbvs.Model.recommended(), fits)


def paper(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    fits = {"paper's model, average": lambda trace: trace, "its stepwise fit": fit_classifier}
    return _ours(training, test, fastbvs.Model(), fits)


def _glmnet(training: Dataset, test: Dataset, alpha: float) -> list[Outcome]:
    """Ten-fold `cv.glmnet`, at `lambda.min` and where the path last holds ten features or fewer."""
    (n, p), m = training.X.shape, len(test.X)
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {"x": training.X, "y": training.y, "new": test.X}.items():
            table.to_numpy(float).T.tofile(Path(folder, name))  # R's matrices are stored by column
        Path(folder, "fit.R").write_text(_GLMNET.format(n=n, p=p, m=m, alpha=alpha, seed=SEED))
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"glmnet failed:\n{done.stderr}")
    lines = ([float(word) for word in line.split()] for line in done.stdout.splitlines())
    return [Outcome(probabilities, int(features), seconds) for seconds, features, *probabilities in lines]


def lasso(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    return dict(zip(("lasso", "lasso, stopped at ten"), _glmnet(training, test, 1.0), strict=True))


def elastic_net(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    return {"elastic net": _glmnet(training, test, 0.5)[0]}


def _scikit_learn(
    estimator: RandomForestClassifier | LogisticRegressionCV, training: Dataset, test: Dataset
) -> Outcome:
    def predict() -> np.ndarray:
        return estimator.fit(training.X.to_numpy(), training.y).predict_proba(test.X.to_numpy())[:, 1]

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        p, seconds = cpu_seconds(predict)
    return Outcome(p.tolist(), training.X.shape[1], seconds)


def ridge(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    estimator = LogisticRegressionCV(cv=10, scoring="neg_log_loss", max_iter=1000)
    return {"ridge": _scikit_learn(estimator, training, test)}


def forest(training: Dataset, test: Dataset) -> dict[str, Outcome]:
    return {
        "random forest": _scikit_learn(
            RandomForestClassifier(sized(500, 5), random_state=SEED), training, test
        )
    }


OURS: dict[str, Part] = {"recommended": recommended, "curve": size_curve, "paper": paper}
IN_R: dict[str, Part] = {"elastic-net": elastic_net, "lasso": lasso}
PEERS: dict[str, Part] = IN_R | {"ridge": ridge, "forest": forest}
