"""Are the selected genes real? Outcomes planted on the real breast data: `python -m bench.planted`.

X is that of breast_er_3studies, standardised within study. The outcomes are probit, with study effects of sd
0.3 and, by scenario: nothing more; five true genes; small effects of all genes; or one correlated module.
Only the five count as true. SuSiE stands beside fastbvs where susieR is installed. `--outcome` draws another
kind of outcome from the same linear predictor.
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

import fastbvs
from bench import r_peers
from bench.common import breast, cpu_seconds, markdown
from bench.r_peers import Selection
from fastbvs.analysis import findings
from fastbvs.data import Dataset
from fastbvs.outcomes import Outcome
from fastbvs.trace.selection import select

SCENARIOS = ("null", "sparse", "diffuse", "sparse + diffuse", "sparse + module")
STUDY_SD, TRUE_GENES, EFFECTS, SPREAD_SD, MODULE = 0.3, 5, (0.5, 0.9), 1.5, 100
FDR = 0.1
OUTCOMES = ("binary", "survival", "weibull", "continuous", "ordered")
MODELS: dict[str, Callable[[], fastbvs.Model]] = {
    "paper": fastbvs.Model,
    "beta-binomial": lambda: fastbvs.Model(fastbvs.BetaBinomial()),
    "recommended": fastbvs.Model.recommended,
}
METHODS = (*MODELS, "susie")


@dataclass(frozen=True, eq=False)
class Planted:
    scenario: str
    number: int
    y: pd.Series | Outcome
    true: list[str]


def draw_outcome(kind: str, eta: pd.Series, rng: np.random.Generator) -> pd.Series | Outcome:
    """The noise has unit variance. About half of the times are censored, independently of everything."""
    noise = rng.normal(size=len(eta))
    if kind == "weibull":  # its logarithm follows the law of smallest extreme values
        noise = (np.log(rng.standard_exponential(len(eta))) + np.euler_gamma) * np.sqrt(6) / np.pi
    latent = eta + noise
    if kind == "binary":
        return (latent > 0).astype(int)
    if kind == "continuous":
        return fastbvs.Continuous(latent)
    if kind == "ordered":
        return fastbvs.Ordered(np.digitize(latent, latent.quantile([0.3, 0.7])))
    end = rng.normal(latent.median(), latent.std(), len(eta))
    return fastbvs.Survival(np.exp(np.minimum(latent, end)), latent <= end)


def plant(data: Dataset, scenario: str, number: int, seed: int = 0, kind: str = "binary") -> Planted:
    """One outcome for `data`, whose features have unit variance. It depends on its arguments alone."""
    rng, X = np.random.default_rng([seed, SCENARIOS.index(scenario), number]), data.X.to_numpy()
    studies, levels = pd.factorize(data.groups.iloc[:, 0])
    eta, true = rng.normal(0, STUDY_SD, len(levels))[studies], np.zeros(0, int)
    if "sparse" in scenario:
        true = rng.choice(X.shape[1], TRUE_GENES, replace=False)
        eta += X[:, true] @ (rng.choice([-1, 1], TRUE_GENES) * rng.uniform(*EFFECTS, TRUE_GENES))
    if "diffuse" in scenario:
        spread = X @ rng.normal(size=X.shape[1])
        eta += SPREAD_SD * spread / spread.std()
    if "module" in scenario:
        closest = np.argsort(-(X[:, rng.integers(X.shape[1])] @ X))[:MODULE]
        spread = X[:, closest].mean(axis=1)
        eta += SPREAD_SD * spread / spread.std()
    y = draw_outcome(kind, pd.Series(eta, data.X.index), rng)
    return Planted(scenario, number, y, data.X.columns[true].tolist())


def outcomes(
    data: Dataset, sets: int = 10, seed: int = 0, scenarios: Sequence[str] = SCENARIOS, kind: str = "binary"
) -> list[Planted]:
    """`sets` outcomes for each scenario. Fewer sets or scenarios give a part of the same outcomes."""
    return [plant(data, scenario, number, seed, kind) for scenario in scenarios for number in range(sets)]


def score(planted: Planted, answer: Selection) -> dict[str, float]:
    likely, chosen = answer.pip.index[answer.pip > 0.5], select(answer.pip, None, None, FDR)
    found, false = likely.isin(planted.true).sum(), len(set(chosen) - set(planted.true))
    return {
        "planted": len(planted.true),
        "true": found,
        "others": len(likely) - found,
        "selected": len(chosen),
        "false": false,
        "FDR": false / max(len(chosen), 1),
        "sets": len(answer.sets),
        "covering": sum(not set(each).isdisjoint(planted.true) for each in answer.sets),
        "CPU s": answer.seconds,
    }


def run_model(
    data: Dataset, model: fastbvs.Model, cases: list[Planted], workers: int | None = 1
) -> pd.DataFrame:
    """The scores of default runs of `model`, one row for each outcome."""
    settings = {"model": model, "workers": workers, "progress": False}
    fastbvs.sample(data.X, cases[0].y, data.groups, **settings, draws=1, chains=1)  # compile
    rows = []
    for case in cases:
        trace, seconds = cpu_seconds(
            fastbvs.sample, data.X, case.y, data.groups, **settings, seed=case.number
        )
        said = findings(trace)
        sets = [] if said.sets is None else said.sets["features"].tolist()
        row = score(case, Selection(trace.inclusion_probabilities(), sets, seconds))
        groups = [] if said.groups is None else said.groups["features"].tolist()
        row |= {"groups": len(groups), "right": sum(not set(each).isdisjoint(case.true) for each in groups)}
        rows.append(
            row | {"background": int(said.diffuse), "not converged": int(not trace.diagnostics().converged)}
        )
        found = f"{row['true']} true, {row['others']} others"
        print(f"{case.scenario} {case.number}: {found}, {seconds:.1f} s", file=sys.stderr)
    return pd.DataFrame(rows, pd.Index([case.scenario for case in cases], name="scenario"))


def run_susie(data: Dataset, cases: list[Planted]) -> pd.DataFrame:
    answers = r_peers.susie(data.X, [case.y for case in cases], data.groups.iloc[:, 0])
    rows = [score(case, answer) for case, answer in zip(cases, answers, strict=True)]
    return pd.DataFrame(rows, pd.Index([case.scenario for case in cases], name="scenario"))


def by_scenario(scores: pd.DataFrame) -> pd.DataFrame:
    """Counts are summed. The realised false discovery rate and the time are means over the data sets."""
    how = {name: "mean" if name in ("FDR", "CPU s") else "sum" for name in scores}
    both = pd.concat([scores, scores.rename(index=lambda _: "all")])
    table = both.groupby("scenario", sort=False).agg(how)
    table.insert(table.columns.get_loc("covering") + 1, "coverage", table["covering"] / table["sets"])
    return table


def main() -> None:
    warnings.filterwarnings("ignore", ".* like the same sample")  # the breast data hold one copy
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the outcomes")
    parser.add_argument("--sets", type=int, default=10, help="data sets for each scenario")
    parser.add_argument("--models", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--outcome", choices=OUTCOMES, default="binary")
    parser.add_argument("--workers", type=int)
    arguments, data = parser.parse_args(), breast()
    cases = outcomes(data, arguments.sets, arguments.seed, arguments.scenarios, arguments.outcome)
    for name in arguments.models if arguments.outcome == "binary" else ["recommended"]:
        if name in MODELS:
            scores = run_model(data, MODELS[name](), cases, arguments.workers)
        elif r_peers.installed("susieR"):
            scores = run_susie(data, cases)
        else:
            print("susieR is not installed. Debian's package is `r-cran-susier`.\n")
            continue
        print(f"{name}\n\n{markdown(by_scenario(scores))}\n", flush=True)
    print(
        "true, others: genes with a PIP above 0.5. selected, false: genes at a Bayesian false discovery rate "
        f"of {FDR:.0%}.\nFDR: the realised one. sets, covering: 95% credible sets; those with a true gene."
        "\ngroups, right: selected groups; those with a true gene."
        "\nbackground: runs whose summary finds a signal in the background."
    )


if __name__ == "__main__":
    main()
