"""Three or more classes: `python -m bench.classes`.

`accuracy` scores the six public sets one sample at a time, beside multinomial `cv.glmnet`. `planted` counts
false findings where genes are planted for single classes, `shuffled` where the labels are shuffled, and
`time` sets the whole job beside that for one class against the rest. They take about ten CPU minutes in all.
"""

import subprocess
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

import fastbvs
from bench.common import DATA, cpu_seconds, markdown, run_parts, sized
from bench.r_peers import installed
from fastbvs.data import DataOptions, Dataset
from fastbvs.data.dataset import load_raw
from fastbvs.data.preprocessing.groups import members
from fastbvs.outcomes import Forecast
from fastbvs.prediction.signature import fit_classes
from fastbvs.prediction.signature.ranks import normal_scores

SETS = sized(
    ("aml_subtypes", "tb_status", "ovarian_histology", "stemcells", "srbct", "sarcoma"), ("aml_subtypes",)
)
SEEDS, SHUFFLES = sized(8, 1), sized(5, 1)

_GLMNET = """
suppressMessages(library(glmnet))
read <- function(name, rows) matrix(readBin(name, "double", file.size(name) / 8), rows)
X <- read("x", {n}); y <- factor(read("y", {n})); set.seed(1)
folds <- integer({n}); folds[order(y, runif({n}))] <- rep_len(1:5, {n})
fit <- suppressWarnings(cv.glmnet(X, y, family = "multinomial", alpha = 0.5, foldid = folds, nlambda = 40))
used <- sum(rowSums(abs(do.call(cbind, coef(fit, s = "lambda.min"))))[-1] > 0)
cat(used, format(predict(fit, read("new", {m}), s = "lambda.min", type = "response"), digits = 15))
"""


def load(name: str) -> Dataset:
    sheet = DATA / f"multi_{name}" / "samples.tsv"
    groups = ["study"] * (pd.read_csv(sheet, sep="\t")["study"].nunique() > 1)
    options = DataOptions(sheets=sheet, outcomes="outcome", groups=groups)
    return load_raw([sheet.with_name("expression.tsv.gz")], options, training=True)


def ours(training: Dataset, test: Dataset) -> tuple[Forecast, int]:
    signature = fit_classes(training, None, np.arange(len(training.raw)))
    return signature.forecast(test.raw, refuse=False), signature.size


def elastic_net(training: Dataset, test: Dataset) -> tuple[Forecast, int]:
    """With α = 0.5 at `lambda.min`, on the normal scores of each sample's ranks."""
    tables = {"x": normal_scores(training.raw.to_numpy()), "new": normal_scores(test.raw.to_numpy())}
    with tempfile.TemporaryDirectory() as folder:
        for name, table in (tables | {"y": training.outcome.values}).items():
            np.asarray(table, dtype=float).T.tofile(Path(folder, name))  # R's matrices are stored by column
        Path(folder, "fit.R").write_text(_GLMNET.format(n=len(training.raw), m=len(test.raw)))
        done = subprocess.run(["Rscript", "fit.R"], cwd=folder, capture_output=True, text=True, check=True)
    size, *probabilities = map(float, done.stdout.split())
    return Forecast.of_classes(np.reshape(probabilities, (-1, len(test.raw))).T), int(size)


def accuracy() -> None:
    """Each study is left out in turn. A set of one study has five folds."""
    rows = []
    for name in SETS:
        dataset = load(name)
        everyone, outcome = np.arange(len(dataset.raw)), dataset.outcome
        folds = list(members(dataset.groups, len(everyone)).values())
        if len(folds) == 1:
            folds = [
                rows
                for _, rows in StratifiedKFold(5, shuffle=True, random_state=0).split(
                    everyone, outcome.values
                )
            ]
        for predictor in (ours, *[elastic_net] * installed("glmnet")):
            forecasts, sizes = zip(
                *(predictor(dataset.take(np.delete(everyone, each)), dataset.take(each)) for each in folds),
                strict=True,
            )
            seen, forecast = outcome.take(np.concatenate(folds)), Forecast.join(forecasts)
            figures = seen.accuracy(forecast)
            shares = (figures[count] / len(seen) for count in ("errors", "like_no_class"))
            rows.append((name, predictor.__name__, *shares, figures["log_loss"], np.mean(sizes)))
            if name == "stemcells" and predictor is ours:
                print(markdown(seen.confusion(forecast).rename_axis("stemcells")), "\n")
    table = pd.DataFrame(rows, columns=["set", "predictor", "errors", "like no class", "log loss", "genes"])
    print(markdown(table.set_index("set"), "{:.3f}"), "\n")
    print(markdown(table.drop(columns="set").groupby("predictor").mean(), "{:.3f}"))


def planted() -> None:
    """Some genes are raised in each of three classes, and a fourth class has none. A finding is false unless
    its gene was planted for that very class."""
    rows, n, p = [], sized(240, 80), sized(2000, 60)
    for (each, effect), seed in product(((3, 1.5), (sized(60, 6), 0.8)), range(SEEDS)):
        rng = np.random.default_rng(seed)
        classes, studies = rng.choice(4, n, p=[0.35, 0.25, 0.15, 0.25]), rng.integers(3, size=n)
        X = rng.standard_normal((n, p)) + rng.standard_normal((3, p))[studies] / 2 + rng.normal(8, 2, p)
        X += rng.standard_normal((n, 5)) @ rng.standard_normal((5, p)) / 4
        X[:, : 3 * each] += effect * (classes[:, None] == np.arange(3 * each) // each)
        found = fastbvs.discover(
            pd.DataFrame(X),
            classes,
            studies,
            validate=False,
            sampler=fastbvs.Adaptive(max_draws=1000),
            seed=seed,
            progress=False,
        ).findings
        for kind, lists in {
            "markers": {name: [[gene] for gene in found.leading(name).index] for name in found.classes},
            "independent predictors": found.needed,
        }.items():
            true = [
                any(int(gene) // each == int(name) < 3 for gene in group)
                for name, groups in lists.items()
                for group in groups
            ]
            rows.append((3 * each, kind, sum(true), len(true) - sum(true), 1 - np.mean(true) if true else 0))
    table = pd.DataFrame(rows, columns=["planted", "list", "true", "false", "false discovery rate"])
    print(markdown(table.groupby(["planted", "list"]).mean(), "{:.3f}"))


def shuffled() -> None:
    rows = []
    for name in SETS[:4]:
        dataset = load(name)
        for seed in range(SHUFFLES):
            rng, order = np.random.default_rng(seed), np.arange(len(dataset.raw))
            for study in members(dataset.groups, len(order)).values():
                order[study] = rng.permutation(study)
            found = fastbvs.discover(
                dataset.raw, dataset.outcome.take(order), dataset.groups, seed=seed, progress=False
            )
            lists = found.findings
            rows.append(
                {
                    "a gene that differs": (lists.overall["q_value"] <= 0.05).any(),
                    "a marker": any(len(lists.leading(each)) for each in lists.classes),
                    "an independent predictor": any(lists.needed.values()),
                    "better than chance": found.validation.against_chance("signature").better,
                }
            )
    print(f"Of {len(rows)} shuffles:\n\n{markdown(pd.DataFrame(rows).sum().to_frame('count'))}")


def time() -> None:
    """In memory. The time of two classes is the mean over the classes, each against the rest."""
    rows = {}
    for name in SETS:
        dataset = load(name)
        parts, seconds = dataset.outcome.parts(), []
        for outcome in (parts[0], dataset.outcome, *parts):  # the first warms up
            seconds.append(
                cpu_seconds(
                    lambda y=outcome, d=dataset: fastbvs.discover(d.raw, y, d.groups, seed=1, progress=False)
                )[1]
            )
        rows[name] = {"classes": len(parts), "CPU s": seconds[1], "of two": np.mean(seconds[2:])}
        rows[name]["ratio over K"] = seconds[1] / sum(seconds[2:])
    print(markdown(pd.DataFrame(rows).T.rename_axis("set"), "{:.2f}"))


if __name__ == "__main__":
    run_parts(__doc__, accuracy, planted, shuffled, time)
