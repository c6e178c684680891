"""Choose who should fill a slot, from rough scores of many features at once.

The candidates are a fixed head of promising features and a fresh random sample of the rest, the tail. The
feature now in the slot counts as one of them, which makes this a multiple-try move: with `rate` the
expected number of times that a feature is listed, the choice is exact for any positive weights. So the
scores can come from an 8-bit copy of the data.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.decorators import inline, kernel
from ..distributions.normal_cdf import exp
from ..linalg.elementwise import copy
from ..simd.products import dot, dots, prefetch, shorten
from ..state import Array, Generator, Work

f32 = np.float32
u64 = np.uint64

BYTE_UNIT = 127.0  # a column's largest entry in the 8-bit copy
STAGES = 4
KNEE = f32(8)  # past this z²/2 the rough scores are less sure, and the log weight grows only as z


class Tuning(NamedTuple):
    """What burn-in learns. It is frozen afterwards."""

    curvature: Array  # (n,) w
    head: Array  # int32
    tail: Array  # int32 table to draw from uniformly; a feature may repeat
    traits: Array  # (p, 4) float32, by the column numbers below
    effort: Array  # (p,) float32: the chance that a feature is asked to leave, when its turn comes


# About (8-bit step)² / 2v; the log weight at a score of 0; the rate above; and the typical share of the prior
# precision that the other features leave, over the typical v.
SPREAD, BONUS, RATE, CREDIT = range(4)


class Candidates(NamedTuple):
    """Scratch space."""

    columns: Array  # (p, n) int8 copy of the data
    tails: Array  # (moves + 1, any) int32
    features: Array  # (count,) int32: the head, then the tail
    weights: Array  # (count,) float32, padded with zeros
    traits: Array  # (3, count) float32
    direction: Array  # (n,) int16
    shares: Array  # (p,) where burn-in adds up each feature's share of the weights; empty afterwards
    ones: Array  # like `weights`, in float64


@inline
def _mix(counter: u64) -> u64:
    """SplitMix64's output function. Hashing a counter vectorises, which calling the generator cannot."""
    counter = (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    counter = (counter ^ (counter >> u64(27))) * u64(0x94D049BB133111EB)
    return counter ^ (counter >> u64(31))


@kernel
def draw_tails(candidates: Candidates, tuning: Tuning, rng: Generator) -> None:
    """Draw the tails of a whole sweep, so that each can be fetched from memory a move ahead."""
    seed, table, width = u64(rng.random() * 2.0**53), tuning.tail, candidates.tails.shape[1]
    for turn in range(candidates.tails.shape[0]):
        drawn = candidates.tails[turn]
        for i in range(width):
            bits = _mix(seed + u64(turn * width + i) * u64(0x9E3779B97F4A7C15))
            drawn[i] = ((bits >> u64(26)) * u64(table.size)) >> u64(38)
    for turn in range(candidates.tails.shape[0]):
        drawn = candidates.tails[turn]
        for i in range(width):
            drawn[i] = table[np.uint32(drawn[i])]


@kernel
def list_candidates(candidates: Candidates, tuning: Tuning, turn: int, current: int) -> int:
    """Fill `candidates.features`, and return the place of `current` (−1 for none) among them."""
    features, heads, place = candidates.features, tuning.head.size, -1
    for i in range(heads):
        features[i] = tuning.head[i]
        place = max(place, i if tuning.head[i] == current else -1)
    copy(candidates.tails[turn], features[heads:], features.size - heads)
    if current >= 0 and place < 0:
        place, features[heads] = heads, current
    return place


@kernel
def fetch_tail(candidates: Candidates, tuning: Tuning, turn: int, stage: int) -> None:
    """Start loading a share of a tail. Spread over `STAGES` calls, the wait hides behind other work."""
    tail = candidates.tails[turn]
    for i in range(stage, tail.size, STAGES):
        prefetch(candidates.columns, tail[i], candidates.columns.shape[1])
        prefetch(tuning.traits, tail[i], 1)


@inline
def gradient_unit(n: int) -> f32:
    """What a gradient of 1 becomes in int16. Products with 8-bit columns stay far below 2³¹."""
    return f32(min(2048.0, 1e7 / n))


@kernel
def weigh_candidates(candidates: Candidates, tuning: Tuning, gradient: Array, work: Work) -> None:
    """Weigh each unselected candidate by about exp(z²/2), with z its standardised score along `gradient`."""
    features = candidates.features
    weights = candidates.weights
    count = candidates.features.size
    n = gradient.size
    shorten(gradient, gradient_unit(n), candidates.direction, n)
    step = f32(1) / gradient_unit(n)
    spread, bonus, free = candidates.traits[0], candidates.traits[1], candidates.traits[2]
    for i in range(count):
        feature = np.uint32(features[i])
        spread[i], bonus[i] = tuning.traits[feature, SPREAD], tuning.traits[feature, BONUS]
        free[i] = 1 - work.member[feature]
    dots(candidates.columns, features, count, candidates.direction, n, weights)
    for i in range(count):
        gain = (weights[i] * step) ** 2 * spread[i]
        gain = gain if gain < KNEE else f32(2) * np.sqrt(gain * KNEE) - KNEE
        weights[i] = free[i] * exp((gain if gain < f32(40) else f32(40)) + bonus[i])


@kernel
def add_shares(candidates: Candidates) -> None:
    """Credit each candidate with its chance to be chosen, which says more than who was chosen."""
    total = dot(candidates.weights, candidates.ones, candidates.weights.size)
    for i in range(candidates.features.size):
        candidates.shares[candidates.features[i]] += candidates.weights[i] / total


@kernel
def total_without(weights: Array, place: int, ones: Array) -> float:
    """The sum of all weights but one (none for −1), free of cancellation."""
    kept, weights[place] = weights[place], weights[place] if place < 0 else 0.0
    total = dot(weights, ones, weights.size)
    weights[place] = kept
    return total


@kernel
def pick(weights: Array, count: int, skip: int, mass: float) -> int:
    """The first place, other than `skip`, where the running sum of the weights passes `mass`; else −1."""
    for i in range(count):
        if i != skip:
            mass -= weights[i]
            if mass < 0.0:
                return i
    return -1
