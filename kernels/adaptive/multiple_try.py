"""Choose who should fill a slot, from approximate scores of many features at once.

The candidates are a fixed set of promising features and a fresh random sample of the rest. The feature now in
the slot counts as one of them, which makes this a multiple-try move (Liu, Liang and Wong 2000). The choice is
exact for any positive weights, so the scores can come from an 8-bit copy of the data.
"""

from typing import NamedTuple

import numpy as np

from ..compiler.decorators import inline, kernel
from ..distributions.normal_cdf import exp
from ..linalg.elementwise import copy
from ..simd.products import dot, dots, prefetch, reinterpret, shorten
from ..state import Array, Generator

f32 = np.float32
u64 = np.uint64

BYTE_UNIT = 127.0  # a column's largest entry in the 8-bit copy
STAGES = 4  # the places in a move where it waits for arithmetic, and memory is free
HUBER_THRESHOLD = f32(8)  # past this z²/2 the scores are less sure, and the log weight grows only as z
LARGEST_GAIN = f32(40)  # of a log weight: with its offset, it must stay within the range of `exp`
# Past this z²/2 a feature nearly separates the classes. Its score is then taken far from where it would
# settle, and overstates its coefficient and its lead over similar features many times.
STRONG_GAIN = f32(20)


class Tuning(NamedTuple):
    """What burn-in learns. It is frozen afterwards."""

    fixed: Array  # int32: the features that are candidates in every move
    pool: Array  # int32 table from which the others are drawn uniformly; a feature may repeat
    constants: Array  # (p, 4) float32, by the column numbers below
    visit: Array  # (p,) float32: the probability that a selected feature is updated when its turn comes
    spread: Array  # (1,) by which each v is smaller than typical at the present c; see `curvature`


# About (8-bit step)² / 2v; the log weight at a score of 0; the expected number of times that the feature is
# a candidate; and the typical share of its prior precision that the other features leave, over its typical v.
SCORE_SCALE, LOG_OFFSET, MULTIPLICITY, DETERMINANT_RATIO = range(4)
SCALE, OFFSET, FREE = range(3)  # the rows of `Candidates.gathered`


class Candidates(NamedTuple):
    """Scratch space."""

    columns: Array  # (p, n) int8 copy of the data
    drawn: Array  # (moves + 1, any) int32: the random candidates of each move
    features: Array  # (count,) int32: the fixed candidates, then the random ones
    weights: Array  # (count,) float32, padded with zeros
    gathered: Array  # (3, count) float32, likewise
    direction: Array  # (n,) float32, along which candidates are scored
    rounded: Array  # (n,) the same in int16
    shares: Array  # (p,) where burn-in adds up each feature's share of the weights
    learning: bool  # whether it does
    ones: Array  # like `weights`, in float64


@inline
def _mix(counter: u64) -> u64:
    """SplitMix64's output function. Hashing a counter vectorises, which calling the generator cannot."""
    counter = (counter ^ (counter >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    counter = (counter ^ (counter >> u64(27))) * u64(0x94D049BB133111EB)
    return counter ^ (counter >> u64(31))


@kernel
def draw_candidates(candidates: Candidates, tuning: Tuning, rng: Generator) -> None:
    """Draw the random candidates of a whole sweep, so that each can be fetched from memory a move ahead."""
    seed, pool, width = u64(rng.random() * 2.0**53), tuning.pool, candidates.drawn.shape[1]
    for turn in range(candidates.drawn.shape[0]):
        drawn = candidates.drawn[turn]
        for i in range(width):
            bits = _mix(seed + u64(turn * width + i) * u64(0x9E3779B97F4A7C15))
            drawn[i] = ((bits >> u64(26)) * u64(pool.size)) >> u64(38)
    for turn in range(candidates.drawn.shape[0]):
        drawn = candidates.drawn[turn]
        for i in range(width):
            drawn[i] = pool[np.uint32(drawn[i])]


@kernel
def list_candidates(candidates: Candidates, tuning: Tuning, turn: int, current: int) -> int:
    """Fill `candidates.features`, and return the place of `current` (−1 for none) among them."""
    features, fixed, place = candidates.features, tuning.fixed.size, -1
    for i in range(fixed):
        features[i] = tuning.fixed[i]
        place = max(place, i if tuning.fixed[i] == current else -1)
    copy(candidates.drawn[turn], features[fixed:], features.size - fixed)
    if current >= 0 and place < 0:
        place, features[fixed] = fixed, current
    return place


@kernel
def fetch_ahead(candidates: Candidates, tuning: Tuning, turn: int, stage: int) -> None:
    """Start loading a share of a move's candidates. Over `STAGES` calls, the wait hides behind other work."""
    drawn = candidates.drawn[turn]
    for i in range(stage, drawn.size, STAGES):
        prefetch(candidates.columns, drawn[i], candidates.columns.shape[1])
        prefetch(tuning.constants, drawn[i], 1)


@inline
def gradient_unit(n: int) -> f32:
    """What a gradient of 1 becomes in int16.

    2048 leaves room for gradients up to 16, and 1e7 / n keeps a product with an 8-bit column below 2³¹.
    """
    return f32(min(2048.0, 1e7 / n))


@kernel
def score_candidates(candidates: Candidates, tuning: Tuning, member: Array, current: int) -> f32:
    """Set `weights` to each candidate's gain z²/2, with z its standardised score.

    Returns the largest gain of those that are free to fill the slot.
    """
    features, gains, n = candidates.features, candidates.weights, candidates.direction.size
    shorten(candidates.direction, gradient_unit(n), candidates.rounded, n)
    step = f32(np.sqrt(tuning.spread[0])) / gradient_unit(n)
    scale, offset, free = candidates.gathered[SCALE], candidates.gathered[OFFSET], candidates.gathered[FREE]
    for i in range(features.size):
        feature = np.uint32(features[i])
        scale[i], offset[i] = tuning.constants[feature, SCORE_SCALE], tuning.constants[feature, LOG_OFFSET]
        free[i] = member[feature] == (features[i] == current)
    dots(candidates.columns, features, features.size, candidates.rounded, n, gains)
    largest = np.int32(0)  # floats of one sign are ordered as their bits, whose maximum vectorises
    for i in range(gains.size):
        gains[i] = (gains[i] * step) ** 2 * scale[i] * free[i]
        largest = max(largest, reinterpret(gains[i], np.int32))
    return reinterpret(largest, f32)


@inline
def _huber(gain: f32) -> f32:
    return gain if gain < HUBER_THRESHOLD else f32(2) * np.sqrt(gain * HUBER_THRESHOLD) - HUBER_THRESHOLD


@kernel
def weigh_by_gain(candidates: Candidates, largest: f32) -> None:
    """Turn the gains into weights of about exp(z²/2), or 0 for a feature that is in already."""
    weights, offset, free = candidates.weights, candidates.gathered[OFFSET], candidates.gathered[FREE]
    # A gain past the limit shifts all down, which keeps strong features apart.
    shift = max(_huber(largest) - LARGEST_GAIN, f32(0))
    for i in range(weights.size):
        gain = _huber(weights[i]) - shift
        weights[i] = free[i] * exp((gain if gain < LARGEST_GAIN else LARGEST_GAIN) + offset[i])


@kernel
def weigh_by_likeness(candidates: Candidates, tuning: Tuning, largest: f32) -> None:
    """Weigh the candidates as if the largest gain were `STRONG_GAIN`, and the others in proportion."""
    weights, free = candidates.weights, candidates.gathered[FREE]
    for i in range(candidates.features.size):
        feature = np.uint32(candidates.features[i])
        listing = tuning.visit[feature] / tuning.constants[feature, MULTIPLICITY]
        weights[i] = free[i] * listing * exp(STRONG_GAIN * (weights[i] / largest - f32(1)))


@inline
def weigh_alike(candidates: Candidates) -> None:
    copy(candidates.gathered[FREE], candidates.weights, candidates.weights.size)


@kernel
def total_without(candidates: Candidates, place: int) -> float:
    """The sum of all weights but one (none for −1), free of cancellation."""
    weights = candidates.weights
    kept, weights[place] = weights[place], weights[place] if place < 0 else 0.0
    total = dot(weights, candidates.ones, weights.size)
    weights[place] = kept
    return total


@kernel
def add_shares(candidates: Candidates) -> None:
    """Credit each candidate with its chance to be chosen, which says more than who was chosen."""
    total = dot(candidates.weights, candidates.ones, candidates.weights.size)
    for i in range(candidates.features.size):
        candidates.shares[candidates.features[i]] += candidates.weights[i] / total


@kernel
def pick(candidates: Candidates, skip: int, uniform: float) -> int:
    """A place other than `skip`, with a probability in proportion to its weight; −1 if there is none."""
    mass = total_without(candidates, skip) * uniform
    for i in range(candidates.features.size):
        if i != skip:
            mass -= candidates.weights[i]
            if mass < 0.0:
                return i
    return -1
