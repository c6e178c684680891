"""How well new studies are predicted, beside a lasso: `python -m bench.validation`.

It reads the public data from $FASTBVS_DATA, or from shared/data beside the checkout, and prints Markdown.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from bench.common import DATA, breast
from fastbvs.data import Dataset
from fastbvs.prediction.metrics import evaluate
from fastbvs.prediction.validation import (
    DEFAULT_FOLDS,
    DRAWS,
    METHODS,
    SCORES,
    Scheme,
    best_candidate,
    folds,
    validate,
)
from fastbvs.sampling.plan import Plan

TRAINING, EXTERNAL = DATA / "breast_er_3studies", DATA / "breast_er_scanb"

# A priori the features explain c·d / (c·d + n) of the latent variance: here about 0.15, 0.5 and 0.85.
GRID = (2.0, 10.0, 50.0)
LASSO_GRID = np.logspace(-2, 1, 13)  # from an empty model to a saturated one
LASSO_SCORES = {"log-loss": "neg_log_loss", "auc": "roc_auc"}


def lasso(seed: int, strength: float = 1.0) -> LogisticRegression:
    modern = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 8)
    penalty = {"l1_ratio": 1.0} if modern else {"penalty": "l1"}
    # liblinear penalises the intercept too, unless its column is made large.
    return LogisticRegression(
        C=strength, solver="liblinear", intercept_scaling=10, random_state=seed, **penalty
    )


def lasso_predictions(dataset: Dataset, seed: int) -> dict[str, np.ndarray]:
    """On the same outer folds, inner folds and prepared values as `validate`, tuned by either score."""
    predictions = {name: np.empty(len(dataset.X)) for name in LASSO_SCORES}
    for rows in folds.by_study(dataset).values():
        training, test = folds.split(dataset, rows)
        X, y = training.X.to_numpy(), training.y.to_numpy()
        inner = folds.stratified(training, DEFAULT_FOLDS, seed).values()
        splits = [(np.setdiff1d(np.arange(len(y)), held), held) for held in inner]
        search = GridSearchCV(lasso(seed), {"C": LASSO_GRID}, scoring=LASSO_SCORES, cv=splits, refit=False)
        scores = search.fit(X, y).cv_results_
        for name, p in predictions.items():
            best = lasso(seed, LASSO_GRID[np.argmax(scores[f"mean_test_{name}"])])
            p[rows] = best.fit(X, y).predict_proba(test.X.to_numpy())[:, 1]
    return {f"lasso, tuned by {name}": p for name, p in predictions.items()}


def row(*cells: object) -> None:
    print("|", " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells), "|")


def header(*names: str) -> None:
    row(*names)
    row(*["---"] * len(names))


def our_predictions(dataset: Dataset, seed: int, workers: int | None) -> dict[str, np.ndarray]:
    """One pass through the inner folds serves both scores: a fold's last run is its run at the c chosen."""
    plan = Plan(draws=DRAWS, chains=2, seed=seed)
    scores = validate(dataset, plan, Scheme(c=GRID), workers=workers).scores
    fixed = [validate(dataset, plan, Scheme(c=[c]), workers=workers).predictions for c in GRID]
    predictions = {}
    for method in METHODS:
        for score in SCORES:
            p = predictions[f"{method}, tuned by {score}"] = np.empty(len(dataset.X))
            for study, rows in folds.by_study(dataset).items():
                p[rows] = fixed[best_candidate(scores.loc[study], score)][method].iloc[rows]
        predictions |= {
            f"{method}, c = {c:g}": run[method].to_numpy() for c, run in zip(GRID, fixed, strict=True)
        }
    print(f"Seed {seed}, inner folds:\n{scores.round(3)}", file=sys.stderr)
    return predictions


def leave_one_study_out(seeds: int, workers: int | None) -> None:
    """The seed deals the inner folds, and so moves every tuned method. One seed alone would mislead."""
    dataset = breast()
    runs = [
        our_predictions(dataset, seed, workers) | lasso_predictions(dataset, seed)
        for seed in range(1, seeds + 1)
    ]
    studies, y = dict(sorted(folds.by_study(dataset).items())), dataset.y.to_numpy()
    header("predictor", *studies, "mean AUC", "mean AUC by seed", "Brier score")
    for name in runs[0]:
        judged = [[evaluate(run[name][rows], y[rows]) for rows in studies.values()] for run in runs]
        auc = np.array([[each.auc for each in run] for run in judged])
        by_seed = ", ".join(f"{value:.3f}" for value in auc.mean(axis=1))
        row(
            name,
            *auc.mean(axis=0),
            auc.mean(),
            by_seed,
            np.mean([[each.brier for each in run] for run in judged]),
        )


def command(*arguments: object) -> None:
    done = subprocess.run(
        [sys.executable, "-m", "fastbvs", *map(str, arguments)], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)


def external(workers: int | None) -> None:
    """Microarrays predict RNA-seq, through the command line and with its defaults."""
    new = EXTERNAL / "expression.tsv.gz"
    with tempfile.TemporaryDirectory() as folder:
        trace, model, table = (Path(folder, name) for name in ("run.h5", "model.json", "calls.tsv"))
        command(
            *("run", TRAINING / "expression.tsv.gz", "--samples", TRAINING / "samples.tsv"),
            *("--outcome", "outcome", "--group", "study", "--standardize", "within-group", "--features", new),
            *("--seed", 1, *(("--workers", workers) if workers else ()), "-o", trace),
        )
        command("fit", trace, "-o", model)
        header(EXTERNAL.name, "AUC", "errors", "sensitivity", "specificity", "Brier score")
        for name, path in (("model average", trace), ("stepwise model", model)):
            sheet = ("--samples", EXTERNAL / "samples.tsv", "--outcome", "outcome")
            command("predict", path, new, *sheet, "-o", table, "--force")
            calls = pd.read_csv(table, sep="\t")
            judged = evaluate(calls["probability"], calls["outcome"], positive="positive")
            errors = f"{judged.errors} of {judged.samples}"
            row(name, judged.auc, errors, judged.sensitivity, judged.specificity, judged.brier)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="repeats of leaving each study out")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    leave_one_study_out(arguments.seeds, arguments.workers)
    print()
    external(arguments.workers)


if __name__ == "__main__":
    main()
