"""Signatures that score one sample at a time, in studies that they never saw: `python -m bench.one_sample`.

It takes about three CPU minutes, and `--peers` adds about ten for the elastic net on ranks (in R) and
top-scoring pairs. Name sets to run only those. `external` trains on microarrays and calls RNA-seq tumours,
and `discover` runs the whole job on one set.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression

import fastbvs
from bench.common import markdown, public_set
from bench.predictors import SEED, elastic_net
from bench.r_peers import installed
from fastbvs.data import Dataset, Recipe
from fastbvs.data.dataset import prepare_dataset
from fastbvs.discovery.decisions import choose_recipe
from fastbvs.discovery.stages import FOLD_CHAINS, FOLD_DRAWS
from fastbvs.outcomes import Binary
from fastbvs.prediction.concordance import auc_within, log_losses
from fastbvs.prediction.signature.ranks import normal_scores

SETS = (
    *("breast_er_3studies", "tb_active_vs_latent", "prostate_tumour", "ovarian_grade"),
    *("immunotherapy_response", "crc_microbiome", "breast_er_affy_genefu", "sex_blood"),
)
PAIRS, CANDIDATES = 5, 100  # ten genes in all, from the hundred that rise most and the hundred that fall most

Predictor = Callable[[Dataset, Dataset], np.ndarray]


def signature(training: Dataset, test: Dataset, recipe: Recipe) -> np.ndarray:
    """As in a fold of `discover`. The held-out study is not even named."""
    prepared = prepare_dataset(replace(training, recipe=recipe), robust=True)
    trace = fastbvs.sample(
        *(prepared.X, prepared.y, prepared.groups),
        chains=FOLD_CHAINS,
        draws=FOLD_DRAWS,
        seed=SEED,
        workers=1,
        progress=False,
    )
    fitted = fastbvs.fit_signature(trace, raw=training.raw)
    return np.concatenate([fitted.predict_proba(test.raw.iloc[[row]]) for row in range(len(test.raw))])


def _ranked(dataset: Dataset, genes: pd.Index) -> Dataset:
    scores = normal_scores(dataset.raw[genes].to_numpy())
    return replace(dataset.prepared(), values=pd.DataFrame(scores, dataset.raw.index, genes))


def net_on_ranks(training: Dataset, test: Dataset) -> np.ndarray:
    """`cv.glmnet` with α = 0.5 at `lambda.min`, on the normal scores of the genes that both sets have."""
    genes = training.raw.columns.intersection(test.raw.columns)
    return np.array(elastic_net(_ranked(training, genes), _ranked(test, genes))["elastic net"].probabilities)


def top_scoring_pairs(training: Dataset, test: Dataset) -> np.ndarray:
    """The k-TSP classifier: disjoint pairs of genes whose order within a sample differs most between the
    classes, after a rank-sum filter. A logistic fit turns their votes into a probability."""
    genes = training.raw.columns.intersection(test.raw.columns)
    X, new = (_ranked(each, genes).X.to_numpy() for each in (training, test))
    y = np.asarray(training.y, bool)
    order = np.argsort(rankdata(X, axis=0)[y].mean(axis=0))
    rising, falling = order[-CANDIDATES:], order[:CANDIDATES]
    above = X[:, rising, None] > X[:, None, falling]
    scores, pairs = above[y].mean(axis=0) - above[~y].mean(axis=0), []
    for _ in range(PAIRS):
        up, down = np.unravel_index(scores.argmax(), scores.shape)
        scores[up], scores[:, down] = -1, -1
        pairs.append((rising[up], falling[down]))
    votes, new_votes = (sum(each[:, [up]] > each[:, [down]] for up, down in pairs) for each in (X, new))
    return LogisticRegression().fit(votes, y).predict_proba(new_votes)[:, 1]


def splits(name: str, dataset: Dataset) -> Iterator[tuple[Dataset, Dataset]]:
    if name == "external":
        yield dataset, public_set("breast_er_scanb", standardized=False)
        return
    studies = np.asarray(dataset.groups)[:, 0]
    for study in np.unique(studies):
        yield dataset.take(np.flatnonzero(studies != study)), dataset.take(np.flatnonzero(studies == study))


def figures(name: str, peers: bool) -> Iterator[dict[str, object]]:
    """The AUC is the mean over studies, weighted by their sizes. The others are over all the samples."""
    dataset = public_set(SETS[0] if name == "external" else name, standardized=False)
    recipe = choose_recipe(dataset, standardize=True)[0]
    predictors: dict[str, Predictor] = {"signature": lambda training, test: signature(training, test, recipe)}
    if peers:
        if installed("glmnet"):
            predictors["elastic net on ranks"] = net_on_ranks
        else:
            print("The elastic net is left out: install R and glmnet.", file=sys.stderr)
        predictors["top-scoring pairs"] = top_scoring_pairs
    for title, predict in predictors.items():
        folds = [(predict(training, test), test.y) for training, test in splits(name, dataset)]
        p, y = (np.concatenate(parts) for parts in zip(*folds, strict=True))
        strata = pd.DataFrame(np.repeat(range(len(folds)), [len(part) for part, _ in folds]))
        scores = {
            "errors": np.mean((p > 0.5) != y),
            "log loss": log_losses(p, y).mean(),
            "AUC": auc_within(p, Binary(np.asarray(y, np.int8)), strata),
        }
        print(name, title, *(f"{value:.3f}" for value in scores.values()), file=sys.stderr, flush=True)
        yield {"set": name, "predictor": title, **scores}


def whole_job(name: str = "breast_er_affy_genefu") -> None:
    """`discover`'s own validation, on a set in which one study has only one class."""
    dataset = public_set(name, standardized=False)
    found = fastbvs.discover(dataset.raw, dataset.y, dataset.groups, seed=SEED, workers=1, progress=False)
    assert found.validation is not None
    predictions = found.validation.predictions
    wrong = int(((predictions["signature"] > 0.5) != predictions["outcome"]).sum())
    print(
        f"\ndiscover on {name}: {wrong} errors in {len(predictions)} samples, {wrong / len(predictions):.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "sets", nargs="*", help="public sets with studies and two classes, external, discover"
    )
    parser.add_argument("--peers", action="store_true", help="also run the elastic net and top-scoring pairs")
    asked = parser.parse_args()
    warnings.simplefilter("ignore", fastbvs.FastbvsWarning)
    names = asked.sets or [*SETS, "external", "discover"]
    if rows := [row for name in names if name != "discover" for row in figures(name, asked.peers)]:
        report(pd.DataFrame(rows))
    if "discover" in names:
        whole_job()


def report(table: pd.DataFrame) -> None:
    print(markdown(table.set_index("set"), "{:.3f}"))
    if len(crossed := table[table["set"] != "external"]):
        means = crossed.drop(columns="set").groupby("predictor", sort=False).mean()
        print(f"\nMeans over {crossed['set'].nunique()} sets:\n\n{markdown(means, '{:.3f}')}")


if __name__ == "__main__":
    main()
