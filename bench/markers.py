"""Do markers hold in a new study, and do shuffled outcomes have none? `python -m bench.markers`.

First, each study of six public sets is left out in turn, the genes are ranked on the others, and the best 20
are measured in it: their mean Hedges' g, in the direction that the others gave. Both kinds of meta-analysis
of Hedges' g stand beside the markers. Then real features meet outcomes that have nothing to do with them, in
designs that mislead a plain test. It takes about two CPU minutes.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from bench.common import markdown, public_set, sized
from fastbvs.analysis.association.effects import Measurements
from fastbvs.analysis.association.markers import FDR, LEADING, associate
from fastbvs.model.design import build_design
from fastbvs.outcomes import Continuous, Ordered, Outcome, Survival

SETS = (
    *("breast_er_3studies", "tb_active_vs_latent", "prostate_tumour"),
    *("ovarian_grade", "immunotherapy_response", "crc_microbiome"),
)
NULL_FEATURES = 2000


@dataclass(frozen=True, eq=False)
class Case:
    X: pd.DataFrame
    y: np.ndarray | Outcome
    groups: pd.DataFrame
    covariates: pd.DataFrame | None = None

    def markers(self) -> pd.DataFrame:
        design, _ = build_design(self.X, self.y, self.groups, self.covariates, None, True)
        return associate(design, Measurements(design, lambda names: self.X[names], None)).table(FDR)


@cache
def load(name: str) -> Case:
    data = public_set(name)
    return Case(data.X.reset_index(drop=True), np.asarray(data.y), data.groups.reset_index(drop=True))


def hedges(X: pd.DataFrame, y: np.ndarray) -> pd.DataFrame:
    """Each feature's `g` and its `variance`."""
    zeros, ones, n = X[y == 0], X[y == 1], len(y)
    sd = np.sqrt((len(zeros) * zeros.var(ddof=0) + len(ones) * ones.var(ddof=0)) / (n - 2))
    g = (1 - 3 / (4 * n - 9)) * (ones.mean() - zeros.mean()) / sd.where(sd > 0)
    return pd.DataFrame({"g": g, "variance": 1 / len(zeros) + 1 / len(ones) + g**2 / (2 * n)})


def meta_analysis(studies: list[pd.DataFrame], random: bool) -> pd.Series:
    """Each feature's z, with fixed effects or with DerSimonian and Laird's random ones."""
    g, variance = (
        pd.concat([study[name] for study in studies], axis=1, ignore_index=True).T
        for name in ("g", "variance")
    )
    weights = 1 / variance
    if random:
        cochran = (weights * (g - (weights * g).sum() / weights.sum()) ** 2).sum()
        between = (cochran - g.count() + 1) / (weights.sum() - (weights**2).sum() / weights.sum())
        weights = 1 / (variance + between.where(g.count() > 1, 0).clip(lower=0))
    return ((weights * g).sum() / np.sqrt(weights.sum())).fillna(0)


def in_new_studies(case: Case) -> pd.Series:
    """For each ranking, the mean over the studies by their sizes."""
    study, y = case.groups.iloc[:, 0].to_numpy(), np.asarray(case.y)
    effects = {name: hedges(case.X[study == name], y[study == name]) for name in np.unique(study)}
    total = pd.Series(0.0, ["markers", "fixed effects", "random effects"])
    for name, own in effects.items():
        rest, others = study != name, [table for other, table in effects.items() if other != name]
        ours = Case(case.X[rest], y[rest], case.groups[rest]).markers()["score"]
        scores = (ours, meta_analysis(others, False), meta_analysis(others, True))
        for ranking, score in zip(total.index, scores, strict=True):
            best = score.abs().nlargest(LEADING).index
            total[ranking] += (own["g"][best].fillna(0) * np.sign(score[best])).mean() * np.mean(~rest)
    return total


def by_study(case: Case, values: list[float]) -> np.ndarray:
    return np.resize(values, len(case.X))[pd.factorize(case.groups.iloc[:, 0])[0]]


def drawn(case: Case, rng: np.random.Generator, prevalence: list[float]) -> Case:
    """Each study has its own prevalence, and shifts every feature with it."""
    share = by_study(case, prevalence)
    return replace(case, X=case.X.add(3 * share, axis=0), y=rng.random(len(share)) < share)


def with_covariate(case: Case, rng: np.random.Generator) -> Case:
    """Age drives the outcome and half the features, and sex changes the features' spread."""
    age, sex = rng.gamma(4, 0.5, len(case.X)), rng.random(len(case.X)) < 0.3
    X = case.X.mul(1 + 2 * sex, axis=0) + np.outer(age, np.arange(case.X.shape[1]) % 2)
    y = age + 2 * sex + rng.normal(size=len(age)) > 4
    return replace(case, X=X, y=y, covariates=pd.DataFrame({"age": age, "sex": sex}))


def repeated(case: Case, rng: np.random.Generator, named: bool) -> Case:
    """Every patient has up to three samples, which a grouping names or which must be found as copies."""
    patient = np.repeat(np.arange(len(case.X))[::2], rng.integers(1, 4, len(case.X[::2])))
    X = case.X.iloc[patient].reset_index(drop=True)
    groups = case.groups.iloc[patient].reset_index(drop=True)
    y = (rng.random(len(case.X)) < 0.4)[patient]
    return Case(X + 0.3 * rng.normal(size=X.shape), y, groups.assign(patient=patient) if named else groups)


def regrouped(case: Case, rng: np.random.Generator, size: int) -> Case:
    groups = pd.DataFrame({"site": np.arange(len(case.X)) // size})
    return drawn(replace(case, groups=groups), rng, list(rng.uniform(0.1, 0.9, len(groups))))


def few(case: Case, rng: np.random.Generator, ones: int, zeros: int) -> Case:
    """Some samples of the first study."""
    study = case.groups.iloc[:, 0]
    rows = rng.choice(np.flatnonzero(study == study.iloc[0]), ones + zeros, replace=False)
    return Case(case.X.iloc[rows], np.arange(len(rows)) < ones, case.groups.iloc[rows])


def timed(case: Case, rng: np.random.Generator) -> Case:
    time = rng.weibull(1.5, len(case.X)) * by_study(case, [1, 3, 10])
    end = rng.uniform(0, 2, len(time))
    return replace(case, y=Survival(np.minimum(time, end), time < end))


def null_designs() -> dict[str, Callable[[np.random.Generator], Case]]:
    breast, stool = load("breast_er_3studies"), load("crc_microbiome")
    genes = replace(breast, X=breast.X.iloc[:, :NULL_FEATURES])
    small, n = Case(genes.X[::12], np.zeros(0), genes.groups[::12]), len(genes.X)
    return {
        "shuffled": lambda rng: replace(genes, y=rng.permutation(np.asarray(genes.y))),
        "unequal prevalence, a study of one class": lambda rng: drawn(genes, rng, [0.1, 0.7, 0]),
        "small studies": lambda rng: drawn(small, rng, [0.3, 0.5, 0.7]),
        "skewed features, a rare class": lambda rng: drawn(
            replace(genes, X=np.exp(2 * genes.X)), rng, [0.08]
        ),
        "sparse features, rare classes": lambda rng: drawn(stool, rng, [0.05, 0.1, 0.95]),
        "six samples of each class": lambda rng: few(genes, rng, 6, 6),
        "sparse features, four of each class": lambda rng: few(stool, rng, 4, 4),
        "skewed features, 3 against 12": lambda rng: few(replace(genes, X=np.exp(2 * genes.X)), rng, 3, 12),
        "groups of four": lambda rng: regrouped(genes, rng, 4),
        "covariates": lambda rng: with_covariate(genes, rng),
        "repeated patients": lambda rng: repeated(genes, rng, True),
        "copied samples": lambda rng: repeated(genes, rng, False),
        "survival, sparse features": lambda rng: timed(stool, rng),
        "skewed values, sparse features": lambda rng: replace(
            stool, y=Continuous(rng.lognormal(size=len(stool.X)))
        ),
        "ordered levels": lambda rng: replace(genes, y=Ordered(rng.choice(3, n, p=[0.8, 0.15, 0.05]))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shuffles", type=int, default=40, help="for each design")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    table = pd.DataFrame({name: in_new_studies(load(name)) for name in sized(SETS, SETS[:1])}).T.rename_axis(
        "set"
    )
    table.loc["mean"] = table.mean()
    print(markdown(table, "{:.3f}"), end="\n\n", flush=True)
    rows = {}
    for number, (name, make) in enumerate(null_designs().items()):
        rng = np.random.default_rng([arguments.seed, number])
        tables = [make(rng).markers() for _ in range(arguments.shuffles)]
        rows[name] = {
            "shuffles": len(tables),
            "with any marker": sum(table["marker"].any() for table in tables),
            "share of p < 0.001": np.mean([(table["p_value"] < 1e-3).mean() for table in tables]),
        }
    print(markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")))


if __name__ == "__main__":
    main()
