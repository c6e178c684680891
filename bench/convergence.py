"""Error against CPU time for both samplers, and the default run: `python -m bench.convergence`.

A run's cost is its CPU seconds, burn-in and all, times its summed squared PIP error. It writes the plot to
bench/results/convergence.png.
"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

import fastbvs
from bench.baseline import Baseline
from bench.common import DATA, RESULTS, breast, cpu_seconds, markdown, paper_sized, sized, spread_over_stated

SEEDS = range(1, sized(4, 2))
DEFAULT_RUNS = sized(20, 2)
# One chain each. The last length of each sampler gives its cost: for Baragatti, that is the paper's run.
LENGTHS = dict.fromkeys(("Baragatti", "Adaptive"), sized((500, 4000, 30000), (10, 20)))
COLOURS = {"Baragatti": "#c2571a", "Adaptive": "#1f6fb2"}


def run(data: Any, model: fastbvs.Model, **settings: Any) -> tuple[fastbvs.Trace, float]:
    return cpu_seconds(fastbvs.sample, data.X, data.y, data.groups, model=model, progress=False, **settings)


def default_runs(model: fastbvs.Model, reference: pd.Series) -> None:
    data, rows, tables = breast(), {}, []
    baseline = Baseline(data)
    for seed in range(1, DEFAULT_RUNS + 1):
        trace, seconds = run(data, model, seed=seed)
        tables.append(trace.diagnostics().features)
        rows[seed] = {
            "draws a chain": trace.n_draws,
            "CPU s": seconds,
            "baseline proposals": round(seconds / baseline.proposal_seconds(), -3),
            "largest error": (tables[-1]["pip"] - reference).abs().max(),
            "converged": float(trace.diagnostics().converged),
        }
    table = pd.DataFrame(rows).T.rename_axis("seed")
    print("The default run on breast_er_3studies\n")
    print(markdown(pd.concat([table[:5], table.agg(["min", "median", "max"])]).rename_axis("seed"), "{:.6g}"))
    ratios = spread_over_stated(tables, reference.nlargest(20).index)
    for count in (10, 20):
        part = ratios[:count]
        print(
            f"\nSpread over {DEFAULT_RUNS} seeds / stated error, top {count}: "
            f"{part.min():.2f} to {part.max():.2f}, mean {part.mean():.2f}"
        )
    tops = [table["pip"].nlargest(10).index for table in tables]
    print(f"CW_rel of the top 10 over {DEFAULT_RUNS} seeds: {fastbvs.cw_rel(tops, len(reference)):.2f}")


def error_curves(data: Any, model: fastbvs.Model, reference: pd.Series) -> pd.DataFrame:
    rows = []
    for seed in SEEDS:
        for name, lengths in LENGTHS.items():
            for draws in lengths:
                trace, seconds = run(
                    data, model, sampler=getattr(fastbvs, name)(), draws=draws, chains=1, seed=seed
                )
                errors = trace.inclusion_probabilities() - reference
                squared = float((errors**2).sum())
                rows.append((name, draws, seconds, errors.abs().max(), squared, seconds * squared))
    return pd.DataFrame(rows, columns=["sampler", "draws", "CPU s", "largest error", "Σ error²", "cost"])


def plot(curves: dict[str, pd.DataFrame]) -> None:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, (title, table) in zip(figure.subplots(1, 2, sharey=True), curves.items(), strict=True):
        for name, runs in table.groupby("sampler", sort=False):
            means = runs.groupby("draws")[["CPU s", "Σ error²"]].mean()
            axes.loglog(runs["CPU s"], runs["Σ error²"], ".", color=COLOURS[name], alpha=0.5)
            axes.loglog(means["CPU s"], means["Σ error²"], color=COLOURS[name], label=name)
        axes.set(title=title, xlabel="CPU seconds, burn-in included")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Summed squared PIP error")
    figure.axes[0].legend(frameon=False)
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / "convergence.png", dpi=110)


def main() -> None:
    real, model, paper_model = breast(), fastbvs.Model(30), fastbvs.Model(30, intercept=False)
    for sampler in (fastbvs.Adaptive(), fastbvs.Baragatti()):
        run(real, model, sampler=sampler, draws=1, burn_in=8)  # compile
    published = pd.read_csv(DATA / "breast_er_3studies" / "reference_pip.tsv", sep="\t", index_col=0)["pip"]
    default_runs(paper_model, published)
    # The simulated data have no outside reference, so a run 12 times as long, with another seed, stands in.
    own = run(paper_sized(), model, draws=sized(90_000, 50), seed=1000)[0].inclusion_probabilities()
    curves = {
        "breast_er_3studies (393 × 7106)": error_curves(real, paper_model, published),
        "Simulated (497 × 19384)": error_curves(paper_sized(), model, own),
    }
    for title, table in curves.items():
        longest = (
            table.groupby(["sampler", "draws"], sort=False).mean().groupby("sampler", sort=False).tail(1)
        )
        print(f"\n{title}, mean of {len(SEEDS)} seeds\n\n{markdown(longest)}")
        print(f"\nThe cost of Adaptive is {longest['cost'].iloc[0] / longest['cost'].iloc[1]:.0f}× lower.")
    plot(curves)


if __name__ == "__main__":
    main()
