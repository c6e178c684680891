"""Turn what burn-in has seen of each feature into the proposals of `Adaptive`."""

import numpy as np

from fastbvs.kernels.adaptive.multiple_try import BONUS, CREDIT, RATE, SPREAD, Tuning
from fastbvs.kernels.state import Problem
from fastbvs.sampling.methods.adaptive.buffers import Memory

HEAD, TAIL = 24, 32  # candidates in a move: the most promising features, and random others
LEARNED_SHARE = 0.75  # of the random ones, drawn by their promise; the rest are uniform
LEAST_EFFORT, SETTLED = 0.25, 0.04  # a feature that was out for less than this share gets fewer moves
LEAST_LOG_ODDS = -40
BOLDNESS = 1.1  # on z²: a feature that is weighed too low sticks once it is in, which is the worse error
ORDINARY = 50  # Bayes factors up to this many times the median set the scale of the others


def tail_size(features: int) -> int:
    return TAIL if features > HEAD + TAIL else 0


def _log_odds(problem: Problem) -> np.ndarray | float:
    return np.maximum(problem.prior.log_odds, LEAST_LOG_ODDS) if problem.prior.log_odds.size else 0.0


def surveyed_merit(problem: Problem, log_factors: np.ndarray, size: int) -> np.ndarray:
    """A guess at each feature's inclusion probability from its Bayes factor, high for every strong one."""
    logs = np.maximum(log_factors, LEAST_LOG_ODDS)
    factors, prior = np.exp(np.minimum(logs - np.median(logs), 40)), np.exp(_log_odds(problem))
    odds = max(size, 1) * prior * factors / (prior * np.minimum(factors, ORDINARY)).sum()
    return odds / (1 + odds)


def plan_proposals(problem: Problem, memory: Memory, merit: np.ndarray, frequency: np.ndarray) -> Memory:
    """`merit` is positive, and `frequency` is the share of draws that selected each feature."""
    p = len(merit)
    traits, head, copies = np.ones((p, 4), np.float32), np.arange(p), np.zeros(p, np.int32)
    if tail_size(p):
        head, merit = np.argsort(-merit, kind="stable")[:HEAD], merit.astype(float)
        merit[head] = 0
        copies[:] = 1 + np.rint(merit * (LEARNED_SHARE / (1 - LEARNED_SHARE) * p / merit.sum()))
        copies[head] = 0
        traits[:, RATE] = copies * (TAIL / copies.sum())
        traits[head, RATE] = 1
    effort = np.clip((1 - frequency) / SETTLED, LEAST_EFFORT, 1).astype(np.float32)
    traits[:, SPREAD] = memory["sketch_steps"] ** 2 * BOLDNESS / (2 * memory["typical_v"])
    traits[:, CREDIT] = memory["typical_residual"] / memory["typical_v"]
    traits[:, BONUS] = _log_odds(problem) + np.log(np.sqrt(traits[:, CREDIT]) * effort / traits[:, RATE])
    if problem.prior.ridge.size:
        traits[:, BONUS] += 0.5 * np.log(memory["frame_shrink"] + problem.prior.ridge)
    return {"head": head.astype(np.int32), "copies": copies, "traits": traits, "effort": effort}


def tuning_of(memory: Memory) -> Tuning:
    tail = np.repeat(np.arange(len(memory["copies"]), dtype=np.int32), memory["copies"])
    return Tuning(memory["curvature"], memory["head"], tail, memory["traits"], memory["effort"])
