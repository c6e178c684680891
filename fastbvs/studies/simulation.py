"""Simulated studies whose truth is known: the paper's own, and one that resembles merged microarrays.

They can be written as files that the commands read, with their truth beside them.
"""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fastbvs.data.output import check_output, create_output, write_table
from fastbvs.errors import InputError
from fastbvs.model.checks import whole_number

PAPER_COEFFICIENTS = (-1.0, -1.0, 1.0, 1.0, 2.0)
PAPER_EFFECTS = {
    "U1": (0.0, 0.0, 0.0, 0.0),
    "U2": (-3.0, -2.0, 2.0, 3.0),
    "U3": (-5.0, -3.0, 3.0, 5.0),
    "U4": (-10.0, -5.0, 5.0, 10.0),
    "U5": (-30.0, -10.0, 10.0, 30.0),
}
_PAPER_GROUP_SIZE = 50
_MEAN_BLOCK_SIZE = 25

FORMAT, FORMAT_VERSION = "fastbvs-truth", 1
FILES = ("train.tsv", "train_samples.tsv", "validation.tsv", "validation_samples.tsv", "truth.json")
DECIMALS = 4  # as in published expression tables, and far below the noise


@dataclass(frozen=True, eq=False)
class Simulation:
    """Data and their truth: P(y = 1) = Φ(intercept + X[true features] · coefficients + group effect).

    `X` is samples × features. `y` (0 or 1), `groups` and the boolean mask `training` share its index.
    `coefficients` holds the true features only, and `group_effects` is indexed by group label.
    """

    X: pd.DataFrame
    y: pd.Series
    groups: pd.Series
    training: pd.Series
    intercept: float
    coefficients: pd.Series
    group_effects: pd.Series


def simulate_paper(
    effects: str | Sequence[float] = "U1", *, features: int = 1000, seed: int | None = None
) -> Simulation:
    """The simulation of Baragatti's section 4.3.

    Features are uniform on [−5, 5], and five of them, placed at random, have the coefficients
    (−1, −1, 1, 1, 2). Each group has 50 samples, 25 of them for training. `effects` is one of "U1" to "U5",
    or one number per group. For a given seed, U1 to U5 share the features, the truth and the noise.
    """
    group_effects = _paper_effects(effects)
    whole_number("features", features, len(PAPER_COEFFICIENTS))
    rng = _generator(seed)
    group, place = np.divmod(np.arange(_PAPER_GROUP_SIZE * len(group_effects)), _PAPER_GROUP_SIZE)
    names = [f"x{j + 1:0{len(str(features))}d}" for j in range(features)]
    X = pd.DataFrame(rng.uniform(-5, 5, (len(group), features)), columns=names, copy=False)
    true = np.sort(rng.choice(features, len(PAPER_COEFFICIENTS), replace=False))
    coefficients = pd.Series(PAPER_COEFFICIENTS, index=X.columns[true])
    return _with_outcomes(X, group, place < _PAPER_GROUP_SIZE // 2, 0.0, coefficients, group_effects, rng)


def simulate_realistic(
    samples: int = 497,
    features: int = 19384,
    *,
    studies: int = 3,
    true_features: int = 5,
    validation: int = 0,
    effect: float = 1.0,
    batch_sd: float = 0.3,
    study_sd: float = 0.5,
    seed: int | None = None,
) -> Simulation:
    """Merged microarray studies of unequal size, on a log2-like scale.

    Genes come in correlated blocks, and a gene has one or more probesets, named like `g00012_2`. Each study
    shifts each probeset by N(0, `batch_sd`²) log2 units, and the probit by N(0, `study_sd`²). The true
    features are probesets of different genes; one standard deviation of each moves the probit by 0.75 to 1.25
    times `effect`, up or down. `validation` further samples from the same studies follow the training ones.
    """
    whole_number("studies", studies, 1)
    whole_number("samples", samples, studies)
    whole_number("true_features", true_features, 0)
    whole_number("features", features, max(true_features, 1))
    whole_number("validation", validation, 0)
    for name, value in {"effect": effect, "batch_sd": batch_sd, "study_sd": study_sd}.items():
        if not 0 <= value < np.inf:
            raise InputError(f"{name} is {value}; give a finite number that is not negative.")
    rng = _generator(seed)
    shares = rng.dirichlet(np.full(studies, 10.0))
    sizes = 1 + rng.multinomial(samples - studies, shares), rng.multinomial(validation, shares)
    study = np.concatenate([np.repeat(np.arange(studies), size) for size in sizes])

    gene, names = _probesets(features, true_features, rng)
    values = _correlated_rows(gene, len(study), rng)
    spread = 0.7 * rng.lognormal(0, 0.35, features)
    level = 4 + 9 * rng.beta(2, 3, features)
    shifts = rng.normal(0, batch_sd, (features, studies))
    values *= spread[:, None]
    for rows in _chunks(features):
        values[rows] += level[rows, None] + shifts[rows][:, study]
    X = pd.DataFrame(values.T, columns=names, copy=False)

    true = np.searchsorted(gene, np.sort(rng.choice(gene[-1] + 1, true_features, replace=False)))
    signs = rng.choice([-1, 1], true_features)
    beta = effect * signs * rng.uniform(0.75, 1.25, true_features) / spread[true]
    # A batch shift is an artefact and must not move the outcome, so the study's effect takes it out again.
    study_effects = rng.normal(0, study_sd, studies) - beta @ shifts[true]
    training = np.arange(len(study)) < samples
    coefficients = pd.Series(beta, index=X.columns[true])
    return _with_outcomes(X, study, training, -float(beta @ level[true]), coefficients, study_effects, rng)


def beside_truth(summary: pd.DataFrame, simulation: Simulation, top: int) -> pd.DataFrame:
    """The `top` features of a trace's summary, and any true ones below them, with the true coefficients."""
    table = summary[["pip", "coefficient"]].assign(truth=simulation.coefficients)
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table[(table["rank"] <= top) | table["truth"].notna()].fillna({"truth": 0.0})


def _probesets(features: int, fewest_genes: int, rng: np.random.Generator) -> tuple[np.ndarray, list[str]]:
    """Each probeset's gene, in rising order, and its name. A gene has 1.5 probesets on average."""
    starts_gene = np.zeros(features, dtype=bool)
    starts_gene[0] = True
    genes = max(fewest_genes, round(features / 1.5))
    starts_gene[1 + rng.choice(features - 1, genes - 1, replace=False)] = True
    gene = np.cumsum(starts_gene) - 1
    number = np.arange(features) - np.searchsorted(gene, gene) + 1
    return gene, [f"g{g + 1:05d}_{k}" for g, k in zip(gene.tolist(), number.tolist(), strict=True)]


def _correlated_rows(gene: np.ndarray, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal rows, one per probeset: a block's factor, a gene's own part, and measurement noise."""
    values = np.empty((len(gene), samples))
    genes = int(gene[-1]) + 1
    first = 0
    while first < genes:
        size = min(int(rng.geometric(1 / _MEAN_BLOCK_SIZE)), genes - first)
        loading = rng.uniform(0.3, 0.8, (size, 1)) * rng.choice([-1, 1], (size, 1), p=[0.2, 0.8])
        expression = loading * rng.standard_normal(samples)
        expression += np.sqrt(1 - loading**2) * rng.standard_normal((size, samples))
        rows = slice(*np.searchsorted(gene, [first, first + size]))
        block = values[rows]
        reliability = rng.uniform(0.6, 0.9, (len(block), 1))
        rng.standard_normal(out=block)
        block *= np.sqrt(1 - reliability)
        block += np.sqrt(reliability) * expression[gene[rows] - first]
        first += size
    return values


def _chunks(length: int, size: int = 512) -> list[slice]:
    """Slices small enough that no temporary array rivals the data in size."""
    return [slice(start, start + size) for start in range(0, length, size)]


def _with_outcomes(
    X: pd.DataFrame,
    group: np.ndarray,
    training: np.ndarray,
    intercept: float,
    coefficients: pd.Series,
    group_effects: np.ndarray,
    rng: np.random.Generator,
) -> Simulation:
    X.index = pd.Index([f"s{i + 1:0{len(str(len(X)))}d}" for i in range(len(X))], name="sample")
    labels = pd.Index([f"study{g + 1}" for g in range(len(group_effects))])
    probit = intercept + X[coefficients.index].to_numpy() @ coefficients.to_numpy() + group_effects[group]
    return Simulation(
        X=X,
        y=pd.Series((probit + rng.standard_normal(len(X)) > 0).astype(int), index=X.index, name="outcome"),
        groups=pd.Series(labels[group], index=X.index, name="study"),
        training=pd.Series(training, index=X.index, name="training"),
        intercept=intercept,
        coefficients=coefficients.rename("coefficient"),
        group_effects=pd.Series(group_effects, index=labels, name="effect"),
    )


def _paper_effects(effects: str | Sequence[float]) -> np.ndarray:
    try:
        values = np.array(PAPER_EFFECTS[effects] if isinstance(effects, str) else effects, dtype=float)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"effects is {effects!r}; give one of {', '.join(PAPER_EFFECTS)}, or one finite number per group."
        )
    return values


def _generator(seed: int | None) -> np.random.Generator:
    if seed is not None:
        whole_number("seed", seed, 0)
    return np.random.default_rng(seed)


def write_simulation(simulation: Simulation, folder: Path, force: bool = False) -> list[Path]:
    """Write `FILES`, less the validation part if it is empty, and return their paths."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder for the simulated files.")
    paths = [folder / name for name in FILES]
    for path in filter(Path.exists, paths):
        check_output(path, force)
    folder.mkdir(parents=True, exist_ok=True)
    sheet, tables = pd.concat([simulation.groups, simulation.y], axis=1), {}
    for (values, samples), rows in ((paths[:2], simulation.training), (paths[2:4], ~simulation.training)):
        if rows.any():
            tables[values] = simulation.X[rows].round(DECIMALS).T.rename_axis("feature")
            tables[samples] = sheet[rows]
        elif values.exists():
            raise InputError(
                f"{values} is left from an earlier simulation. Move it away, or name another folder."
            )
    truth = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "intercept": simulation.intercept,
        "coefficients": simulation.coefficients.to_dict(),
        "group_effects": simulation.group_effects.to_dict(),
    }
    # No file takes its name until all are written, so that data never sit beside another simulation's truth.
    with ExitStack() as stack:
        for path, table in tables.items():
            write_table(table, stack.enter_context(create_output(path, force)))
        json.dump(truth, stack.enter_context(create_output(paths[-1], force)), indent=1)
    return [*tables, paths[-1]]
