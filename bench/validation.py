"""The ten-set prediction benchmark, beside glmnet, ridge and a random forest: `python -m bench.validation`.

Each part's predictions are kept in bench/results/prediction/. Name parts to run only those, such as
`python -m bench.validation recommended`: the tables also show what is kept of the others.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

import fastbvs
from bench.common import DATA, RESULTS, markdown, sized
from bench.predictors import IN_R, OURS, PEERS
from bench.r_peers import installed
from fastbvs.data import DataOptions, Dataset, Recipe, load_dataset
from fastbvs.outcomes import Binary
from fastbvs.prediction.concordance import auc_within, log_losses
from fastbvs.prediction.metrics import evaluate
from fastbvs.prediction.validation import folds

WITH_STUDIES = (
    *("breast_er_3studies", "tb_active_vs_latent", "prostate_tumour", "ovarian_grade"),
    *("immunotherapy_response", "crc_microbiome", "autism_batches"),
)
SETS = sized((*WITH_STUDIES, "golub_leukemia", "alon_colon", "singh_prostate"), WITH_STUDIES[:1])
EXTERNAL = "breast_er_scanb"
PARTS, KEPT = OURS | PEERS, RESULTS / "prediction"


@lru_cache(1)
def load(name: str, shared_with: str | None = None) -> Dataset:
    """Standardised within study, and cut to the features that it has in common with another set."""
    if not (DATA / name).is_dir():
        raise SystemExit(f"{DATA / name} does not exist. Set FASTBVS_DATA to the folder of the public data.")
    options = DataOptions(
        sheets=DATA / name / "samples.tsv",
        outcomes="outcome",
        groups=["study"] * (name in (*WITH_STUDIES, EXTERNAL)),
        features=shared_with and DATA / shared_with / "expression.tsv.gz",
        recipe=Recipe(standardize="within-group"),
    )
    return load_dataset(DATA / name / "expression.tsv.gz", options)


def splits(name: str) -> Iterator[tuple[Dataset, Dataset]]:
    """Each study is left out in turn. A set without studies has five stratified folds."""
    dataset = load(name)
    if name in WITH_STUDIES:
        held_out = list(folds.by_study(dataset).values())
    else:
        held_out = [
            rows for _, rows in StratifiedKFold(5, shuffle=True, random_state=0).split(dataset.X, dataset.y)
        ]
    return (folds.split(dataset, rows) for rows in held_out)


def run(part: str, name: str) -> None:
    results = [{"y": test.y.tolist(), "by": PARTS[part](training, test)} for training, test in splits(name)]
    KEPT.mkdir(parents=True, exist_ok=True)
    (KEPT / f"{part}-{name}.json").write_text(json.dumps(results))
    print(f"{name}: {part}", file=sys.stderr, flush=True)


def figures(part: str, name: str) -> Iterator[dict[str, object]]:
    """The AUC is the mean over folds, weighted by their sizes. The losses are over all the samples."""
    results = json.loads((KEPT / f"{part}-{name}.json").read_text())
    y = np.concatenate([fold["y"] for fold in results])
    strata = pd.DataFrame(np.repeat(range(len(results)), [len(fold["y"]) for fold in results]))
    for predictor in results[0]["by"]:
        probabilities, features, seconds = zip(*(fold["by"][predictor] for fold in results), strict=True)
        p = np.concatenate(probabilities)
        scores = {
            "AUC": auc_within(p, Binary(np.asarray(y, np.int8)), strata),
            "Brier": np.mean((p - y) ** 2),
            "log loss": log_losses(p, y).mean(),
        }
        yield {
            "predictor": predictor,
            "set": name,
            **scores,
            "features": np.mean(features),
            "CPU s": sum(seconds),
        }


def report() -> None:
    whole = [part for part in PARTS if all((KEPT / f"{part}-{name}.json").exists() for name in SETS)]
    table = pd.DataFrame([row for part in whole for name in SETS for row in figures(part, name)])
    if table.empty:
        return
    means = table.drop(columns="set").groupby("predictor", sort=False).mean()
    means["CPU s"] *= len(SETS)  # a total
    print(
        markdown(means.round({"features": 0, "CPU s": 0}).astype({"features": int, "CPU s": int}), "{:.3f}")
    )
    by_set = table.pivot(index="predictor", columns="set", values="AUC").loc[means.index, list(SETS)]
    print(f"\n{markdown(by_set, '{:.3f}')}")
    if peers := [name for name in ("elastic net", "lasso", "ridge", "random forest") if name in means.index]:
        best = by_set.loc[peers].max().mean()
        print(f"\nThe best of {', '.join(peers)} for each set, with hindsight: {best:.3f}")


def external() -> None:
    """Microarrays predict RNA-seq."""
    training, test = load(SETS[0], EXTERNAL), load(EXTERNAL, SETS[0])
    rows = {}
    for part in OURS.values():
        for name, outcome in part(training, test).items():
            judged = evaluate(outcome.probabilities, test.y.to_numpy())
            rows[name] = {"AUC": judged.auc, "errors": judged.errors, "features": outcome.features}
    print(f"\n{markdown(pd.DataFrame.from_dict(rows, 'index').rename_axis(EXTERNAL), '{:.3f}')}")


def main() -> None:
    choices = [*PARTS, "external", "table"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(choices)}; by default all")
    asked = parser.parse_args().parts or choices
    if unknown := set(asked) - set(choices):
        parser.error(f"there is no part {', '.join(unknown)}")
    if set(asked) & set(IN_R) and not installed("glmnet"):
        print(
            "R has no glmnet (Debian: r-cran-glmnet), so the lasso and elastic net are not run.",
            file=sys.stderr,
        )
        asked = [part for part in asked if part not in IN_R]
    warnings.simplefilter("ignore", fastbvs.FastbvsWarning)
    for part in OURS.keys() & asked:  # compile before any clock starts
        OURS[part](*next(splits("alon_colon")))
    for name in SETS:
        for part in filter(PARTS.__contains__, asked):
            run(part, name)
    report()
    if "external" in asked:
        external()


if __name__ == "__main__":
    main()
