"""Default runs on rival explanations with known answers: `python -m bench.rivals`, in about ten minutes.

The first table is the cost on rival pairs among 5000 features. The second is 200 runs on smaller problems,
each on fresh data, of which none may be "converged" with a PIP that is off by more than 0.1.
"""

import warnings
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np
import pandas as pd

import fastbvs
from bench.baseline import Baseline
from bench.common import cpu_seconds, markdown, sized
from bench.rival_problems import cancelling, rival_data

SEEDS = range(sized(20, 1))


@dataclass(frozen=True)
class Rivals:
    """Rivals of `members` features each. `size` is fixed, or None for a variable one."""

    members: int
    share: float  # of a feature's variance that is signal
    size: int | None
    weights: tuple[float, ...] = (1, 1)  # of each rival in the prior
    samples: int = 300
    noise: int = sized(1200, 30)
    repeat: bool = False
    settings: dict = field(default_factory=dict)

    def data(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        blocks = [cancelling(self.members, self.share)] * len(self.weights)
        return rival_data(blocks, seed, self.samples, self.noise, repeat=self.repeat)

    @property
    def answer(self) -> np.ndarray:
        """The rivals' PIPs, but for the few draws that hold a feature of a second rival."""
        return np.repeat(self.weights, self.members) / sum(self.weights)

    def model(self) -> fastbvs.Model:
        weights = np.ones(len(self.answer) + self.noise)
        weights[: len(self.answer) : self.members] = self.weights
        if self.size is not None:
            return fastbvs.Model(self.size, weights=weights, **self.settings)
        even = len(set(self.weights)) == 1
        odds = 0.5 * weights / len(weights)
        size = fastbvs.BetaBinomial() if even else fastbvs.Bernoulli(odds / (1 + odds))
        return fastbvs.Model(size, **self.settings)

    def run(self, seed: int) -> tuple[fastbvs.Trace, dict[str, float]]:
        X, y = self.data(seed)
        settings = {
            "model": self.model(),
            "draws": sized(None, 50),
            "seed": seed,
            "workers": 1,
            "progress": False,
        }
        trace, seconds = cpu_seconds(fastbvs.sample, X, y, **settings)
        error = np.abs(trace.inclusion_probabilities()[: len(self.answer)] - self.answer).max()
        return trace, {"converged": trace.diagnostics().converged, "error": error, "CPU s": seconds}


PROBLEMS = {
    "pairs, size 2": Rivals(2, 0.05, 2),
    "pairs, size 4": Rivals(2, 0.05, 4),
    "pairs with no effect alone, size 3": Rivals(2, 0.002, 3),
    "uncorrelated pairs, size 2": Rivals(2, 0.5, 2),
    "triples, size 4": Rivals(3, 0.05, 4),
    "pairs, 4 : 1, size 3": Rivals(2, 0.05, 3, (4, 1)),
    "three pairs, 3 : 2 : 1, size 3": Rivals(2, 0.05, 3, (3, 2, 1)),
    "pairs, beta-binomial": Rivals(2, 0.05, None),
    "triples, 3 : 1, Bernoulli": Rivals(3, 0.01, None, (3, 1)),
    "pairs, background": Rivals(2, 0.05, 3, settings={"background": fastbvs.Background()}),
}


def cost_on_pairs() -> pd.DataFrame:
    pairs, rows = Rivals(2, 0.05, 10, samples=500, noise=sized(5000, 30), repeat=True), {}
    for seed in SEEDS[:3]:
        trace, rows[seed] = pairs.run(seed)
        X, y = pairs.data(seed)
        baseline = Baseline(SimpleNamespace(X=pd.DataFrame(X), y=pd.Series(y), groups=np.zeros(len(y))))
        rows[seed] |= {
            "draws a chain": trace.n_draws,
            "baseline proposals": round(rows[seed]["CPU s"] / baseline.proposal_seconds()),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("seed")


def main() -> None:
    warnings.simplefilter("ignore")  # a run that stops at its cap is counted below
    for name in ("pairs, size 2", "pairs, background"):
        PROBLEMS[name].run(0)  # compile
    print(f"Rival pairs, 500 × 5004, size 10\n\n{markdown(cost_on_pairs())}\n", flush=True)
    runs = pd.DataFrame(
        {"problem": name} | problem.run(seed)[1] for name, problem in PROBLEMS.items() for seed in SEEDS
    )
    runs["wrong"] = runs["converged"] & (runs["error"] > 0.1)
    columns = {
        "runs": ("error", "size"),
        "converged": ("converged", "sum"),
        "converged, but off by over 0.1": ("wrong", "sum"),
        "largest error": ("error", "max"),
        "mean CPU s": ("CPU s", "mean"),
    }
    print(markdown(runs.groupby("problem", sort=False).agg(**columns)))


if __name__ == "__main__":
    main()
