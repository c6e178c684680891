"""Plant copies in the public data sets, and count those that are found: `python -m bench.repeats`.

Each set gets 20 copies of its own samples, with normal noise of a given share of each gene's standard
deviation within studies. It takes about two CPU minutes, half of them for reading.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bench.common import DATA, cpu_seconds, markdown, public_sets
from fastbvs.data.samples.repeats import find_repeats

COPIES = 20
NOISES = (0.25, 0.5, 0.75)

Change = Callable[[np.ndarray, np.ndarray, np.random.Generator], np.ndarray]


def by_sample(copies: np.ndarray, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return copies * rng.uniform(0.5, 2, (COPIES, 1)) + rng.normal(0, 2, (COPIES, 1))


def by_gene(copies: np.ndarray, sd: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    centre = copies.mean(axis=0)
    return centre + (copies - centre) * rng.uniform(0.5, 2, len(sd)) + rng.normal(0, 2 * sd)


# How the copies are changed, and whether they are then labelled as a study of their own.
PLANTINGS: dict[str, tuple[Change, bool]] = {
    "each sample shifted and scaled": (by_sample, False),
    "the same, as a new study": (by_sample, True),
    "each gene shifted and scaled, as a new study": (by_gene, True),
    "the same, under the old study's name": (by_gene, False),
}


def planted(X: pd.DataFrame, studies: pd.Series) -> Iterator[dict[str, object]]:
    """Copies come from the largest study, or from all where the groups are small."""
    rng, largest = np.random.default_rng(1), (studies == studies.mode()[0]).to_numpy()
    (source,) = np.nonzero(largest | (largest.sum() < 2 * COPIES and studies.nunique() > 10))
    values = X.to_numpy()
    sd = values[source].std(axis=0)
    for name, (change, apart) in PLANTINGS.items():
        for noise in NOISES:
            rows = rng.choice(source, COPIES, replace=False)
            copies = change(values[rows] + noise * sd * rng.standard_normal((COPIES, len(sd))), sd, rng)
            labels = [*studies, *(["copies"] * COPIES if apart else studies.iloc[rows])]
            units = find_repeats(np.vstack([values, copies]), labels).units
            yield {"copies": name, "noise": noise, "found": np.mean(units[rows] == units[len(X) :])}


def main() -> None:
    results, as_published, flagged = [], {}, {}
    for name in public_sets():
        path = DATA / name / "expression.tsv.gz"
        X = pd.read_csv(path, sep="\t", index_col=0).T
        sheet = pd.read_csv(path.with_name("samples.tsv"), sep="\t", dtype=str).set_index("sample")
        studies = sheet.get("study", pd.Series("", sheet.index))[X.index]
        repeats, seconds = cpu_seconds(find_repeats, X, studies)
        rows = pd.DataFrame(planted(X, studies))
        results.append(rows)
        flagged[name] = repeats.pairs
        as_published[name] = {
            "samples": len(X),
            "pairs as published": len(repeats),
            "CPU s": seconds,
            "planted copies found": rows["found"].mean(),
        }
    if not results:
        raise SystemExit(f"{DATA} holds no data set. Set FASTBVS_DATA to the folder of the public data.")
    found = pd.concat(results).pivot_table("found", "copies", "noise", sort=False)
    by_set = pd.DataFrame.from_dict(as_published, "index").rename_axis("set")
    pairs = pd.concat(flagged, names=["set", None]).droplevel(1)
    print("\n\n".join(markdown(table) for table in (found, by_set, pairs)))


if __name__ == "__main__":
    main()
