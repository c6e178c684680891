"""Stream a trace's draws into its `Diagnostics`: the PIPs, parameters, coefficients and rivals."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from fastbvs.diagnostics import rivals
from fastbvs.diagnostics.estimators import (
    Batches,
    cw_rel,
    effective_sizes,
    half_means,
    indicator_rhat,
    rank_rhat,
    standard_errors,
)
from fastbvs.diagnostics.verdict import MOST_RHAT, Diagnostics
from fastbvs.model.samplers import PRECISION, Adaptive
from fastbvs.trace.source import ChainSlice, count_selections, in_step

FEATURES_A_PASS, FEATURES_IN_CACHE = 2**15, 2**10
TOP = 10
UNDECIDED = 200
COLUMNS = ["mean", "mcse", "ess", "rhat"]
LEADING_COEFFICIENTS = 10
# Ranks need all draws at once and a sort. So R-hat sees draws thinned to about this many values of one
# variable, but to no fewer for each chain than keep its own noise near 0.003.
RANKED_VALUES, LEAST_RANKED = 2**17, 400
# A rival that a chain left during burn-in, and that none entered in this many times as many draws, is light.
PATIENCE = 30
ROWS = 2**14  # draws that are spread out at a time

Reader = Callable[[ChainSlice], Iterator[np.ndarray]]  # a chain's blocks of draws × quantities


def _batch_counts(slices: Sequence[ChainSlice], batches: Batches, features: np.ndarray) -> np.ndarray:
    """In how many draws of each batch each of `features` is selected."""
    width = len(features) + 1
    place = np.full(len(slices[0].source.design.features) + 1, width - 1)
    place[features] = np.arange(len(features))
    # Single precision halves the cost of the estimators, and holds any count of a batch exactly.
    sums = np.zeros((len(batches.size), width), np.float32)
    for chain, chain_slice in enumerate(slices):
        done = 0
        for block in filter(len, chain_slice.read("selected")):
            numbers, starts = np.unique(batches.numbers(chain, done, len(block)), return_index=True)
            for batch, part in zip(numbers, np.split(block, starts[1:]), strict=True):
                sums[batch] += np.bincount(place.take(part.ravel()), minlength=width).astype(np.float32)
            done += len(block)
    return sums[:, :-1]


def _indicators(
    slices: Sequence[ChainSlice], batches: Batches, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The error and R-hat of every feature's indicator, and each half chain's PIPs where R-hat is high."""
    error, rhat, halves = np.zeros(len(counts)), np.ones(len(counts)), dict[str, np.ndarray]()
    names = slices[0].source.design.features
    (varying,) = np.nonzero((counts > 0) & (counts < batches.size.sum()))
    for start in range(0, len(varying), FEATURES_A_PASS):
        features = varying[start : start + FEATURES_A_PASS]
        sums = _batch_counts(slices, batches, features)
        for first in range(0, len(features), FEATURES_IN_CACHE):
            part = slice(first, first + FEATURES_IN_CACHE)
            error[features[part]] = standard_errors(sums[:, part], batches)
            rhat[features[part]] = indicator_rhat(sums[:, part], batches)
        high = rhat[features] > MOST_RHAT
        halves |= zip(names[features[high]], half_means(sums[:, high], batches).T, strict=True)
    return error, rhat, pd.DataFrame(halves)


def error_of_the_undecided(slices: Sequence[ChainSlice]) -> float:
    """The largest error among the PIPs nearest to 1/2: a quick lower bound on `Diagnostics.largest_error`."""
    batches = Batches.cut([len(chain_slice.draws) for chain_slice in slices])
    features = np.argsort(np.abs(2 * count_selections(slices) - batches.size.sum()), kind="stable")
    return float(standard_errors(_batch_counts(slices, batches, features[:UNDECIDED]), batches).max())


def diagnose(slices: Sequence[ChainSlice]) -> Diagnostics:
    source, lengths = slices[0].source, [len(chain_slice.draws) for chain_slice in slices]
    sampler, active, draws = source.header.sampler, source.design.scaling.active, sum(lengths)
    counts = np.zeros(len(source.design.features), np.int64)
    lowest, highest, acceptance, leaders = np.ones(len(counts)), np.zeros(len(counts)), [], []
    for chain_slice, length in zip(slices, np.maximum(lengths, 1), strict=True):
        own = count_selections([chain_slice])
        counts += own
        lowest, highest = np.minimum(lowest, own / length), np.maximum(highest, own / length)
        leaders.append(np.argsort(-own, kind="stable")[:TOP])
        acceptance.append(float(sum(block.sum() for block in chain_slice.read("acceptance_rate")) / length))
    pip = counts / draws if draws else np.full(len(counts), np.nan)
    error = rhat = np.full(len(counts), np.nan)
    parameters = coefficients = pd.DataFrame(columns=COLUMNS, dtype=float)
    half_chains = pd.DataFrame()
    if min(lengths) >= 2:
        batches = Batches.cut(lengths)
        error, rhat, half_chains = _indicators(slices, batches, counts)
        parameters = describe_parameters(slices, batches)
        coefficients = describe_coefficients(slices, batches, counts)
        # A feature that never changed shows no error of its own. It is known no better than one in the
        # number of independent models that the run has seen.
        models = (pip * (1 - pip)).sum() / (error**2).sum() if error.any() else draws * (len(slices) > 1)
        error[active] = np.maximum(error[active], 1 / (2 + models))
    columns = {
        "count": counts,
        "pip": pip,
        "mcse": error,
        "ess": effective_sizes(pip * (1 - pip), error, draws),
    }
    top = max(1, min(TOP, len(active) // 2, round(counts.sum() / max(draws, 1))))
    comparable = len(slices) > 1 and draws > 0 and len(active) > 1
    return Diagnostics(
        features=pd.DataFrame(columns | {"rhat": rhat}, source.design.features.rename("feature")),
        parameters=parameters,
        acceptance=acceptance,
        cw_rel=cw_rel([own[:top] for own in leaders], len(counts)) if comparable else math.nan,
        top=top,
        disagreement=float((highest - lowest).max()),
        precision=sampler.stopping_rule[0] if sampler.stopping_rule else PRECISION,
        draws=min(lengths),
        adaptive=sampler.stopping_rule is not None,
        coefficients=coefficients,
        rivals=describe_rivals(slices, half_chains),
        fixed_size=not source.header.model.variable_size,
    )


def _describe(
    slices: Sequence[ChainSlice], batches: Batches, read: Reader, labels: list[str]
) -> pd.DataFrame:
    draws, shortest = batches.size.sum(), min(len(part.draws) for part in slices)
    step = max(1, min(math.ceil(draws * len(labels) / RANKED_VALUES), shortest // LEAST_RANKED))
    sums, squares, thinned = np.zeros((len(batches.size), len(labels))), np.zeros(len(labels)), []
    for chain, part in enumerate(slices):
        done, kept = 0, []
        for block in filter(len, read(part)):
            numbers, starts = np.unique(batches.numbers(chain, done, len(block)), return_index=True)
            sums[numbers] += np.add.reduceat(block, starts)
            squares += np.einsum("tj,tj->j", block, block)
            kept.append(block[-done % step : max(shortest - done, 0) : step].copy())
            done += len(block)
        thinned.append(np.concatenate(kept))
    mean, error = sums.sum(axis=0) / draws, standard_errors(sums, batches)
    ess = effective_sizes(squares / draws - mean**2, error, draws)
    values = np.column_stack([mean, error, ess, rank_rhat(np.stack(thinned))])
    return pd.DataFrame(values, pd.Index(labels, name="parameter"), COLUMNS)


def _stored(name: str, part: ChainSlice) -> Iterator[np.ndarray]:
    for block in part.read(name):
        values = np.log(block) if name in ("variance", "c", "sigma") else block.astype(float, copy=False)
        values = values[:, 1:] if name == "cutpoints" else values  # the first is always 0
        yield values if values.ndim > 1 else values[:, None]


def _describe_stored(
    slices: Sequence[ChainSlice], batches: Batches, labels: dict[str, list[str]]
) -> list[pd.DataFrame]:
    names = [name for name in labels if labels[name] and name in slices[0].source.variables]
    return [_describe(slices, batches, partial(_stored, name), labels[name]) for name in names]


def _by_feature(features: np.ndarray, part: ChainSlice) -> Iterator[np.ndarray]:
    """The coefficients of some features, which are 0 in the draws that leave them out."""
    place = np.full(len(part.source.design.features) + 1, -1, np.int16)
    place[features] = np.arange(len(features))
    for block in in_step(part, ("selected", "beta"), ROWS):
        places = place.take(block["selected"])
        (entries,) = np.nonzero(places.ravel() >= 0)
        values = np.zeros((len(places), len(features)))
        values[entries // places.shape[1], places.take(entries)] = block["beta"].take(entries)
        yield values


def describe_parameters(slices: Sequence[ChainSlice], batches: Batches) -> pd.DataFrame:
    """`Diagnostics.parameters`."""
    source = slices[0].source
    labels = {
        "total_log_likelihood": ["log likelihood"],
        "variance": [f"log variance of {grouping.name}" for grouping in source.design.groupings],
        "c": ["log c"],
        "model_size": ["model size"] if source.header.model.variable_size else [],
        "background_variance": ["background variance"],
        "sigma": ["log sigma"],
        "cutpoints": [f"cutpoint above {level}" for level in source.design.labels[1:-1]],
    }
    return pd.concat(_describe_stored(slices, batches, labels))


def describe_coefficients(slices: Sequence[ChainSlice], batches: Batches, counts: np.ndarray) -> pd.DataFrame:
    """`Diagnostics.coefficients`, where `counts` are the draws that select each feature."""
    design, leading = slices[0].source.design, np.argsort(-counts, kind="stable")[:LEADING_COEFFICIENTS]
    names = [f"coefficient of {name}" for name in design.features[leading]]
    labels = {
        "covariate_effects": [f"effect of {name}" for name in design.coding.names],
        "random_effects": [f"effect of {level}" for level in design.levels],
    }
    features = _describe(slices, batches, partial(_by_feature, leading), names)
    return pd.concat([features, *_describe_stored(slices, batches, labels)])


def describe_rivals(slices: Sequence[ChainSlice], half_chains: pd.DataFrame) -> pd.DataFrame:
    """`Diagnostics.rivals`: those that the search found, or else those that the half chains' PIPs show."""
    modes = max((part.source.header.modes for part in slices), key=len)
    sets = rivals.distinguishing([mode["features"] for mode in modes])
    table = _count_rivals(slices, sets, [mode["log_weight"] for mode in modes], _tried(slices))
    if table["stuck"].any():
        return table
    unforeseen = rivals.split_sets(half_chains)
    if unforeseen:
        seen = _count_rivals(slices, unforeseen, None, [])
        if seen["stuck"].any():
            return seen
    return table


def _tried(slices: Sequence[ChainSlice]) -> list[int]:
    """The modes in which chains began, once the run is long enough. `Adaptive` puts chain k in mode k."""
    headers = [part.source.header for part in slices]
    if sum(len(part.draws) for part in slices) < PATIENCE * max(header.burn_in for header in headers):
        return []
    started = (isinstance(header.sampler, Adaptive) and header.modes for header in headers)
    return [part.chain for part, in_mode in zip(slices, started, strict=True) if in_mode]


def _count_rivals(
    slices: Sequence[ChainSlice], sets: list[list[str]], log_weights: list[float] | None, tried: list[int]
) -> pd.DataFrame:
    names = sorted({name for members in sets for name in members})
    features = slices[0].source.design.features.get_indexer(names)
    members = np.array([[name in members for name in names] for members in sets])
    chains = (
        (rivals.label_draws(block != 0, members) for block in _by_feature(features, part))
        for part in (slices if sets else [])
    )
    held, entries = rivals.count_visits(chains, len(sets))
    draws = sum(len(part.draws) for part in slices)
    return rivals.rival_table(sets, held / max(draws, 1), entries, log_weights, tried)
