"""A signature in a lab that it has not seen, before and after `calibrate`: `python -m bench.assay`.

Each study of 40 or more samples is left out. Some of its samples calibrate the signature, which then scores
the others. The parts are `classes`, `survival`, `levels` and `qpcr`, and take about five CPU minutes in all.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import fastbvs
from bench.common import markdown, public_set, run_parts, sized
from bench.one_sample import SETS
from bench.other_outcomes import SURVIVAL, load
from fastbvs.data import Dataset
from fastbvs.data.preprocessing.groups import members
from fastbvs.discovery.decisions import choose_recipe
from fastbvs.discovery.stages import FOLD_CHAINS, FOLD_DRAWS
from fastbvs.outcomes.hazards import kaplan_meier

REPEATS, SEED = sized(20, 1), 1


def fitted(training: Dataset) -> fastbvs.Signature:
    """As in a fold of `discover`."""
    prepared = replace(training, recipe=choose_recipe(training, standardize=True)[0]).prepared(robust=True)
    trace = fastbvs.sample(
        prepared.X,
        prepared.outcome,
        prepared.groups,
        chains=FOLD_CHAINS,
        draws=FOLD_DRAWS,
        seed=SEED,
        progress=False,
    )
    return fastbvs.fit_signature(trace, raw=training.raw)


def left_out(dataset: Dataset, least: int) -> Iterator[tuple[str, fastbvs.Signature, Dataset]]:
    dataset = dataset.unprepared()
    for name, rows in members(dataset.groups, len(dataset.raw)).items():
        if len(rows) >= least:
            yield name, fitted(dataset.take(np.delete(np.arange(len(dataset.raw)), rows))), dataset.take(rows)


def calibrated(signature: fastbvs.Signature, X: pd.DataFrame, study: Dataset, count: int) -> Iterator[tuple]:
    """The outcomes and the forecasts of the samples that were not calibrated on."""
    for seed in range(REPEATS):
        known, others = np.split(np.random.default_rng(seed).permutation(len(X)), [count])
        with fastbvs.checked("units"):  # as in a fold: the studies are known to share one
            local = signature.calibrate(X.iloc[known], study.outcome.take(known))
        yield study.outcome.take(others), local.forecast(X.iloc[others])


def calls(name: str, dataset: Dataset, counts: tuple[int, ...]) -> pd.DataFrame:
    """Means over the studies, by their sizes."""
    rows = []
    for _, signature, study in left_out(dataset, 40):
        tables = {
            "panel": study.raw[signature.features],
            "panel and references": study.raw[signature.features + signature.references],
            "whole profile": study.raw,
        }
        tried = {("whole profile", 0): [(study.outcome, signature.forecast(study.raw, refuse=False))]}
        for title, X in tables.items():
            for count in counts if title == "panel" else (20,):
                tried[title, count] = list(calibrated(signature, X, study, count))
        for (title, count), results in tried.items():
            for outcome, forecast in results:
                figures, size = outcome.accuracy(forecast), len(study.raw)
                rows.append(
                    (title, count, size, figures["errors"] / len(outcome) * size, figures["log_loss"] * size)
                )
    sums = pd.DataFrame(rows, columns=["measured", "calibrated on", "size", "errors", "log loss"])
    sums = sums.groupby(["measured", "calibrated on"]).sum()
    return sums[["errors", "log loss"]].div(sums["size"], axis=0).assign(set=name)


def classes() -> None:
    table = pd.concat(
        calls(name, public_set(name, standardized=False), (10, 20, 28)) for name in sized(SETS, SETS[:1])
    )
    print(markdown(table.xs(20, level=1).reset_index().set_index("set"), "{:.3f}"), "\n")
    print(markdown(table.drop(columns="set").groupby(level=[0, 1]).mean().reset_index(1), "{:.3f}"))


def levels() -> None:
    names = sized(("ord_breast_grade", "ord_prostate_progression"), ("ord_breast_grade",))
    print(
        markdown(
            pd.concat(calls(name, load(name), (20,)) for name in names).reset_index().set_index("set"),
            "{:.3f}",
        )
    )


def survival() -> None:
    """At each study's median time: the mean predicted survival, against Kaplan–Meier's."""
    rows = {}
    for name in sized(SURVIVAL[:5], SURVIVAL[:1]):
        for label, signature, study in left_out(load(name), 70):
            time = float(np.median(study.outcome.time))

            def seen(outcome: fastbvs.Survival, time: float = time) -> float:
                return float(kaplan_meier(outcome.time, outcome.event).at(np.array([time]))[0])

            before = signature.predict(study.raw, times=[time], refuse=False).filter(like="surviving").mean()
            row = dict(zip(("predicted", "lower", "upper"), before, strict=True)) | {
                "seen": seen(study.outcome)
            }
            row |= {
                "covered": row["lower"] <= row["seen"] <= row["upper"],
                "gap": abs(row["predicted"] - row["seen"]),
            }
            for title, X in {"panel": study.raw[signature.features], "whole profile": study.raw}.items():
                means = [
                    outcome.surviving(forecast, time).mean()
                    for outcome, forecast in calibrated(signature, X, study, 40)
                ]
                row[f"gap, {title} on 40"] = np.abs(np.array(means) - row["seen"]).mean()
            rows[f"{name} {label}"] = row
    table = pd.DataFrame(rows).T.astype(float)
    print(markdown(pd.concat([table, table.mean().to_frame("mean").T]).rename_axis("study"), "{:.3f}"))


def qpcr() -> None:
    signature = fitted(public_set("tb_active_vs_latent", standardized=False).unprepared())
    with fastbvs.checked("scale", "level"):
        study = public_set("panel_tb_qpcr", standardized=False)
    results = {
        "not calibrated": [(study.outcome, signature.forecast(study.raw, ct=True))],
        "calibrated on 20": [],
    }
    for seed in range(REPEATS):
        known, others = np.split(np.random.default_rng(seed).permutation(len(study.raw)), [20])
        local = signature.calibrate(study.raw.iloc[known], study.outcome.take(known), ct=True)
        results["calibrated on 20"].append(
            (study.outcome.take(others), local.forecast(study.raw.iloc[others]))
        )
    for title, pairs in results.items():
        auc, errors = np.mean(
            [
                (y.concordance(forecast.probability), y.accuracy(forecast)["errors"] / len(y))
                for y, forecast in pairs
            ],
            axis=0,
        )
        print(f"qPCR, {title}: AUC {auc:.3f}, errors {errors:.1%}")


if __name__ == "__main__":
    run_parts(__doc__, classes, survival, levels, qpcr)
