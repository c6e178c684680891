"""Do the PIPs mean what they say? `python -m bench.calibration`

Over data sets drawn from the prior, the features with a PIP near π must be true in a share π of cases. And
with outcomes shuffled within study, nothing should be selected.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

import fastbvs
from bench.common import breast, markdown, sized
from fastbvs.model.design import build_design, with_background

DATA_SETS, N, P, EXPECTED, C = sized(400, 2), 100, 300, 4.0, 50.0
SHUFFLES = sized(10, 1)
GROUPS = np.arange(N) % 4
Drawn = tuple[np.ndarray, np.ndarray, np.ndarray]  # X, y and γ
EDGES = (0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.9, 1)


def features(rng: np.random.Generator) -> np.ndarray:
    """In correlated blocks of five."""
    return 0.7 * rng.normal(size=(N, P)) + 0.7 * rng.normal(size=(N, P // 5)).repeat(5, axis=1)


def under_g_prior(columns: np.ndarray, c: float, rng: np.random.Generator) -> np.ndarray:
    """X_γβ, which is isotropic in the span of X_γ."""
    return np.linalg.qr(columns)[0] @ rng.normal(0, np.sqrt(c), columns.shape[1])


def from_plain_prior(rng: np.random.Generator) -> Drawn:
    X, true = features(rng), rng.random(P) < EXPECTED / P
    effects = rng.normal(0, np.sqrt(3 / rng.standard_gamma(2)), 4)
    return X, under_g_prior(X[:, true], C, rng) + effects[GROUPS] + rng.normal(size=N) > 0, true


def from_recommended_prior(rng: np.random.Generator) -> Drawn:
    X, model = features(rng), fastbvs.Model.recommended()
    true = rng.random(P) < rng.beta(model.size.a, model.size.a * P / model.size.expected)
    c = N * model.c.scale**2 * model.c.df / rng.chisquare(model.c.df)
    effects = rng.normal(0, abs(model.variance.scale * rng.standard_t(model.variance.df)), 4)
    design, columns = build_design(X, np.arange(N) % 2, GROUPS, None, None, True)
    scores = with_background(design, columns, model).background.scores  # they do not depend on y
    tau = abs(model.background.scale * rng.standard_t(3))
    rest = (tau * scores @ rng.normal(size=scores.shape[1]) + rng.normal(size=N)) / np.hypot(1, tau)
    eta = rng.normal(0, 10) + under_g_prior(X[:, true] - X[:, true].mean(axis=0), c, rng) + effects[GROUPS]
    return X, eta + rest > 0, true


def calibration(name: str, model: fastbvs.Model, draw: Callable[[np.random.Generator], Drawn]) -> None:
    rng, parts = np.random.default_rng(0), []
    while len(parts) < DATA_SETS:
        X, y, true = draw(rng)
        if 0.1 < y.mean() < 0.9:  # a choice that depends on y alone leaves each posterior as it is
            trace = fastbvs.sample(
                X, y, GROUPS, model=model, draws=1000, chains=2, seed=len(parts), progress=False
            )
            parts.append(
                pd.DataFrame({"set": len(parts), "pip": trace.inclusion_probabilities(), "true": true})
            )
    table = pd.concat(parts, ignore_index=True)
    table = table.assign(
        PIP=pd.cut(table["pip"], EDGES, include_lowest=True), excess=table["true"] - table["pip"]
    )
    bins = table.groupby("PIP", observed=True)
    result = bins.agg(features=("pip", "size"), mean_pip=("pip", "mean"), share_true=("true", "mean"))
    # Features of one data set are dependent, so the standard error is taken over data sets.
    sums = table.groupby(["PIP", "set"], observed=True)["excess"].sum()
    result["z"] = bins["excess"].sum() / np.sqrt((sums**2).groupby("PIP", observed=True).sum())
    print(f"{DATA_SETS} data sets from the {name} prior\n\n{markdown(result)}\n")
    if result["z"].abs().max() > 3.5:
        raise SystemExit("The PIPs are not calibrated.")


def shuffles() -> None:
    data, model = breast(), fastbvs.Model.recommended()

    def selected(y: pd.Series, seed: int) -> list[str]:
        return fastbvs.sample(data.X, y, data.groups, model=model, seed=seed, progress=False).select(fdr=0.1)

    rng, by_study = np.random.default_rng(0), data.y.groupby(data.groups["study"])
    empty = sum(not selected(by_study.transform(rng.permutation), seed) for seed in range(SHUFFLES))
    print(f"At a false discovery rate of 10%, {empty} of {SHUFFLES} shuffles select nothing.")
    print(f"The true outcomes select {', '.join(selected(data.y, 0)) or 'nothing'}.")


if __name__ == "__main__":
    calibration("plain", fastbvs.Model(fastbvs.Bernoulli(EXPECTED / P), C, intercept=False), from_plain_prior)
    calibration("recommended", fastbvs.Model.recommended(), from_recommended_prior)
    shuffles()
