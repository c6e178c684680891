"""Survival, continuous and ordered outcomes on twelve public sets: `python -m bench.other_outcomes`.

The parts are `ours` (about three CPU minutes), `shuffled` (about two) and `glmnet` (about ten), which runs
only when it is named. Use glmnet 5.0 or later, since older ones fit strata far more slowly. Results are kept
in bench/results/other-outcomes/, and the tables show all that are kept. `--sets` names some of the sets.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold

import fastbvs
from bench.common import DATA, RESULTS, cpu_seconds, markdown, other_outcome, sized
from bench.r_peers import installed
from fastbvs.data import DataOptions, Dataset, Recipe, load_dataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.discovery.stages import FOLD_CHAINS, FOLD_DRAWS
from fastbvs.prediction.validation import folds
from fastbvs.sampling.api import sample_dataset
from fastbvs.sampling.plan import Plan
from fastbvs.sampling.run.execute import Execution

SURVIVAL = (
    *("surv_breast_3studies", "surv_dlbcl_2cohorts", "surv_ovarian_3studies", "surv_immunotherapy"),
    *("surv_breast_dmfs_genefu", "surv_ovarian_mirna_sites"),
)
OTHERS = (
    *("cont_age_blood", "cont_mice_hdl", "cont_riboflavin", "cont_camptothecin"),
    *("ord_breast_grade", "ord_prostate_progression"),
)
SHUFFLED = sized(
    ("surv_ovarian_3studies", "surv_breast_dmfs_genefu", "cont_camptothecin", "ord_breast_grade"),
    ("ord_breast_grade",),
)
KEPT, SEED, SHUFFLES, MOST_LEFT_OUT = RESULTS / "other-outcomes", 1, sized(5, 1), 10
FEWEST_EVENTS = 10  # in a stratum
HALF_PATH = "nlambda = 50, lambda.min.ratio = 0.1"  # of glmnet's penalties

# As its users call it: ten folds, lambda.min, and for Cox a baseline for each group. The second half of a
# Cox path takes nearly all the time, so it is computed only if the best penalty is near the end of the first.
_GLMNET = """
suppressMessages({{library(glmnet); library(survival)}})
read <- function(name, rows, columns) matrix(readBin(name, "double", rows * columns), rows)
X <- read("x", {n}, {p}); y <- read("y", {n}, 3); new <- read("new", {m}, {p}); set.seed({seed})
cox <- {cox}; family <- if (cox) "cox" else "gaussian"
response <- if (!cox) y[, 1] else Surv(y[, 1], y[, 2])
if (cox && length(unique(y[, 3])) > 1) response <- stratifySurv(response, y[, 3])
time <- system.time({{
    if (cox) fit <- cv.glmnet(X, response, family = family, {half})
    if (!cox || which.min(fit$cvm) > 45) fit <- cv.glmnet(X, response, family = family)
}})
score <- predict(fit, new, s = "lambda.min") * if (cox) -1 else 1
cat(time[["user.self"]] + time[["sys.self"]], format(score, digits = 15))
"""


def load(name: str) -> Dataset:
    """With up to ten groups, the features are standardised within them."""
    if not (DATA / name).is_dir():
        raise SystemExit(f"{DATA / name} does not exist. Set FASTBVS_DATA to the folder of the public data.")
    sheet = DATA / name / "samples.tsv"
    groups = pd.read_csv(sheet, sep="\t").get("study", pd.Series()).nunique()
    recipe = Recipe(standardize="within-group" if 1 < groups <= MOST_LEFT_OUT else None)
    options = DataOptions(sheets=sheet, groups=["study"] * (groups > 1), recipe=recipe, **other_outcome(name))
    return load_dataset(DATA / name / "expression.tsv.gz", options)


def held_out(dataset: Dataset) -> list[np.ndarray]:
    """Each group in turn; over ten groups, dealt in sorted order into five folds; or five random folds."""
    groups = [rows for _, rows in sorted(members(dataset.groups, len(dataset.raw)).items())]
    if len(groups) == 1:
        return [rows for _, rows in KFold(5, shuffle=True, random_state=0).split(groups[0])]
    return groups if len(groups) <= MOST_LEFT_OUT else [np.concatenate(groups[k::5]) for k in range(5)]


def ours(training: Dataset, test: Dataset) -> tuple[dict[str, np.ndarray], float]:
    def scores() -> dict[str, np.ndarray]:
        plan = Plan(fastbvs.Model.recommended(), draws=FOLD_DRAWS, chains=FOLD_CHAINS, seed=SEED)
        trace = sample_dataset(training, plan, Execution(workers=1, progress=False))
        signature = fastbvs.fit_signature(trace, raw=training.raw)
        print(f"The signature has {signature.size} features.", file=sys.stderr)
        return {
            "model average": trace.predict_score(test.X, test.groups, prepared=True, refuse=False),
            "signature, as a panel": signature.predict_score(
                test.X, test.groups, prepared=True, refuse=False
            ),
            "signature, one sample": signature.predict_score(test.raw, test.groups, refuse=False),
            "its first ten": signature.shortened(10).predict_score(test.raw, test.groups, refuse=False),
        }

    return cpu_seconds(scores)


def baselines(dataset: Dataset) -> np.ndarray:
    """Cox's strata, from 0. glmnet fails on one without events, so those with few join the next smallest."""
    if dataset.groups is None:
        return np.zeros(len(dataset.X))
    groups = pd.factorize(dataset.groups.iloc[:, 0])[0]
    events = np.bincount(groups, dataset.outcome.event)
    host = np.argmin(np.where(events < FEWEST_EVENTS, np.inf, events))
    return pd.factorize(np.where(events[groups] < FEWEST_EVENTS, host, groups))[0]


def centred(dataset: Dataset) -> np.ndarray:
    """The outcome less its group's mean, where the features are standardised within groups too."""
    values, groups = dataset.outcome.values.astype(float), members(dataset.groups, len(dataset.X))
    if len(groups) <= MOST_LEFT_OUT:
        for rows in groups.values():
            values[rows] -= values[rows].mean()
    return values


def glmnet(training: Dataset, test: Dataset) -> tuple[dict[str, np.ndarray], float]:
    outcome, (n, p) = training.outcome, training.X.shape
    cox = isinstance(outcome, fastbvs.Survival)
    y = np.column_stack(
        [outcome.values, outcome.event, baselines(training) + 1] if cox else [centred(training)] * 3
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, table in {"x": training.X, "y": y, "new": test.X}.items():
            np.asarray(table, dtype=float).T.tofile(Path(folder, name))  # R's matrices are stored by column
        script = _GLMNET.format(n=n, p=p, m=len(test.X), seed=SEED, cox=str(cox).upper(), half=HALF_PATH)
        Path(folder, "fit.R").write_text(script)
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"glmnet failed:\n{done.stderr}")
    seconds, *scores = map(float, done.stdout.split())
    return {"lasso": np.array(scores)}, seconds


def predicted(part: str, dataset: Dataset) -> Iterator[dict[str, object]]:
    for rows in held_out(dataset):
        training, test = folds.split(dataset, rows, robust=part == "ours")
        scores, seconds = {"ours": ours, "glmnet": glmnet}[part](training, test)
        for predictor, score in scores.items():
            found = test.outcome.concordance(score)
            yield {"predictor": predictor, "concordance": found, "samples": len(rows), "CPU s": seconds}


def shuffled(dataset: Dataset) -> Iterator[dict[str, object]]:
    """The whole of `discover`, on outcomes that are shuffled within each group."""
    for seed in range(SHUFFLES):
        rng, order = np.random.default_rng(seed), np.arange(len(dataset.raw))
        for rows in members(dataset.groups, len(order)).values():
            order[rows] = rng.permutation(rows)
        outcome = dataset.outcome.take(order)
        found = fastbvs.discover(dataset.raw, outcome, dataset.groups, seed=seed, workers=1, progress=False)
        tests = [found.validation.against_chance(method) for method in found.validation.methods]
        yield {
            "shuffles": 1,
            "select a gene or group": len(fastbvs.analysis.selected_groups(found.trace)) > 0,
            "have a marker": bool(fastbvs.analysis.markers(found.trace)["marker"].any()),
            "beat chance": any(test.better for test in tests),
            "contradict a sample": "outcome contradicted" in set(found.validation.sample_checks()["finding"]),
        }


def kept(*parts: str) -> pd.DataFrame:
    paths = {(part, name): KEPT / f"{part}-{name}.json" for part in parts for name in (*SURVIVAL, *OTHERS)}
    tables = [pd.read_json(path).assign(set=name) for (_, name), path in paths.items() if path.exists()]
    return pd.concat(tables) if tables else pd.DataFrame()


def report() -> None:
    """A set's concordance is the mean over its folds, by their sizes. A mean over sets needs all six."""
    if len(table := kept("ours", "glmnet")):
        seconds = table.pivot_table("CPU s", "set", "predictor", aggfunc="sum", sort=False)
        table = table.dropna().assign(weighted=lambda rows: rows["concordance"] * rows["samples"])
        sums = table.groupby(["set", "predictor"])[["weighted", "samples"]].sum()
        # Not `unstack(sort=False)`, which in pandas 2.3 puts values under the wrong labels.
        found = (sums["weighted"] / sums["samples"]).unstack()[table["predictor"].unique()]
        for title, names in {"survival": SURVIVAL, "the others": OTHERS}.items():
            part = found.reindex(names)
            part.loc["mean"] = part.mean(skipna=False)
            print(markdown(part.rename_axis(title), "{:.3f}"), end="\n\n")
        print(markdown(seconds.filter(["model average", "lasso"]).rename_axis("CPU s"), "{:.0f}"), end="\n\n")
    if len(table := kept("shuffled")):
        print(markdown(table.groupby("set", sort=False).sum()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="any of ours, shuffled, glmnet and table")
    parser.add_argument("--sets", nargs="+", choices=(*SURVIVAL, *OTHERS), metavar="SET")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - {"ours", "shuffled", "glmnet", "table"}:
        parser.error(f"there is no part {', '.join(unknown)}")
    warnings.simplefilter("ignore", fastbvs.FastbvsWarning)
    KEPT.mkdir(parents=True, exist_ok=True)
    for part in [part for part in asked.parts or ("ours", "shuffled") if part != "table"]:
        if part == "glmnet" and not installed("glmnet"):
            print("The lasso is left out: install R and glmnet.", file=sys.stderr)
            continue
        for name in asked.sets or (SHUFFLED if part == "shuffled" else (*SURVIVAL, *OTHERS)):
            rows = shuffled(load(name)) if part == "shuffled" else predicted(part, load(name))
            (KEPT / f"{part}-{name}.json").write_text(json.dumps(list(rows)))
            print(f"{name}: {part}", file=sys.stderr, flush=True)
    report()


if __name__ == "__main__":
    main()
