"""Stream a trace's draws into its `Diagnostics`."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fastbvs.diagnostics.consistency import cw_rel
from fastbvs.diagnostics.estimators import (
    Batches,
    effective_sizes,
    half_means,
    indicator_rhat,
    standard_errors,
)
from fastbvs.diagnostics.verdict import MOST_RHAT, Diagnostics
from fastbvs.model.samplers import PRECISION
from fastbvs.trace.monitored import COLUMNS, describe_coefficients, describe_parameters, describe_rivals
from fastbvs.trace.slices import ChainSlice, count_selections

FEATURES_A_PASS, FEATURES_IN_CACHE = 2**15, 2**10
TOP = 10
UNDECIDED = 200


def _batch_counts(strands: Sequence[ChainSlice], batches: Batches, features: np.ndarray) -> np.ndarray:
    """In how many draws of each batch each of `features` is selected."""
    width = len(features) + 1
    place = np.full(len(strands[0].source.design.features) + 1, width - 1)
    place[features] = np.arange(len(features))
    # Single precision halves the cost of the estimators, and holds any count of a batch exactly.
    sums = np.zeros((len(batches.size), width), np.float32)
    for chain, strand in enumerate(strands):
        done = 0
        for block in filter(len, strand.read("selected")):
            numbers, starts = np.unique(batches.numbers(chain, done, len(block)), return_index=True)
            for batch, part in zip(numbers, np.split(block, starts[1:]), strict=True):
                sums[batch] += np.bincount(place.take(part.ravel()), minlength=width).astype(np.float32)
            done += len(block)
    return sums[:, :-1]


def _indicators(
    strands: Sequence[ChainSlice], batches: Batches, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The error and R-hat of every feature's indicator, and each half chain's PIPs where R-hat is high."""
    error, rhat, halves = np.zeros(len(counts)), np.ones(len(counts)), dict[str, np.ndarray]()
    names = strands[0].source.design.features
    (varying,) = np.nonzero((counts > 0) & (counts < batches.size.sum()))
    for start in range(0, len(varying), FEATURES_A_PASS):
        features = varying[start : start + FEATURES_A_PASS]
        sums = _batch_counts(strands, batches, features)
        for first in range(0, len(features), FEATURES_IN_CACHE):
            part = slice(first, first + FEATURES_IN_CACHE)
            error[features[part]] = standard_errors(sums[:, part], batches)
            rhat[features[part]] = indicator_rhat(sums[:, part], batches)
        high = rhat[features] > MOST_RHAT
        halves |= zip(names[features[high]], half_means(sums[:, high], batches).T, strict=True)
    return error, rhat, pd.DataFrame(halves)


def error_of_the_undecided(strands: Sequence[ChainSlice]) -> float:
    """The largest error among the PIPs nearest to 1/2: a quick lower bound on `Diagnostics.largest_error`."""
    batches = Batches.cut([len(strand.draws) for strand in strands])
    features = np.argsort(np.abs(2 * count_selections(strands) - batches.size.sum()), kind="stable")
    return float(standard_errors(_batch_counts(strands, batches, features[:UNDECIDED]), batches).max())


def diagnose(strands: Sequence[ChainSlice]) -> Diagnostics:
    source, lengths = strands[0].source, [len(strand.draws) for strand in strands]
    sampler, active, draws = source.header.sampler, source.design.scaling.active, sum(lengths)
    counts = np.zeros(len(source.design.features), np.int64)
    lowest, highest, acceptance, leaders = np.ones(len(counts)), np.zeros(len(counts)), [], []
    for strand, length in zip(strands, np.maximum(lengths, 1), strict=True):
        own = count_selections([strand])
        counts += own
        lowest, highest = np.minimum(lowest, own / length), np.maximum(highest, own / length)
        leaders.append(np.argsort(-own, kind="stable")[:TOP])
        acceptance.append(float(sum(block.sum() for block in strand.read("acceptance_rate")) / length))
    pip = counts / draws if draws else np.full(len(counts), np.nan)
    error = rhat = np.full(len(counts), np.nan)
    parameters = coefficients = pd.DataFrame(columns=COLUMNS, dtype=float)
    half_chains = pd.DataFrame()
    if min(lengths) >= 2:
        batches = Batches.cut(lengths)
        error, rhat, half_chains = _indicators(strands, batches, counts)
        parameters = describe_parameters(strands, batches)
        coefficients = describe_coefficients(strands, batches, counts)
        # A feature that never changed shows no error of its own. It is known no better than one in the
        # number of independent models that the run has seen.
        models = (pip * (1 - pip)).sum() / (error**2).sum() if error.any() else draws * (len(strands) > 1)
        error[active] = np.maximum(error[active], 1 / (2 + models))
    columns = {
        "count": counts,
        "pip": pip,
        "mcse": error,
        "ess": effective_sizes(pip * (1 - pip), error, draws),
    }
    top = max(1, min(TOP, len(active) // 2, round(counts.sum() / max(draws, 1))))
    comparable = len(strands) > 1 and draws > 0 and len(active) > 1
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
        rivals=describe_rivals(strands, half_chains),
        fixed_size=not source.header.model.variable_size,
    )
