"""Allocate the records of `Adaptive`. What outlives an iteration is kept in the checkpoint, as its memory."""

from typing import Any

import numpy as np

from fastbvs.kernels.adaptive.exact.posterior import Frame
from fastbvs.kernels.adaptive.multiple_try import BYTE_UNIT, Candidates, Tuning
from fastbvs.kernels.adaptive.sampler import Parts
from fastbvs.kernels.adaptive.surrogate.posterior import Sketch
from fastbvs.kernels.simd.products import SMALL_PAD
from fastbvs.kernels.state import Problem, State, Work
from fastbvs.model.features import aligned_zeros, padded, pieces
from fastbvs.sampling.chain.buffers import capacity_of, new_work

MOST_SHARED = 24  # random effects that a move shears along with the features

Memory = dict[str, np.ndarray]


def byte_steps(columns: np.ndarray) -> np.ndarray:
    """What one unit of each column's 8-bit copy stands for."""
    steps = np.ones(len(columns), np.float32)
    for part in pieces(*columns.shape):
        largest = np.abs(columns[part]).max(axis=1)
        steps[part] = np.where(largest > 0, largest, 1) / BYTE_UNIT
    return steps


def to_bytes(columns: np.ndarray) -> np.ndarray:
    out = aligned_zeros(columns.shape, np.int8)
    for part in pieces(*columns.shape):
        out[part] = np.rint(columns[part] / byte_steps(columns[part])[:, None])
    return out


def _shared_effects(problem: Problem) -> int:
    effects = problem.effects
    return effects.owner.size if effects.owner.size - effects.fixed <= MOST_SHARED else effects.fixed


def _first_frame(problem: Problem) -> Memory:
    effects, n, shared = problem.effects, problem.data.sign.size, _shared_effects(problem)
    columns = np.zeros((shared + capacity_of(problem) + 1, n), np.float32)  # the survey uses one slot more
    for column in range(shared):
        entries = slice(*effects.starts[column : column + 2])
        columns[column, effects.samples[entries]] = effects.values[entries]
    side = padded(len(columns), SMALL_PAD)
    return {name: np.zeros((side, side)) for name in ("prior", "root", "prior_root")} | {
        "columns": columns,
        "base": np.zeros(n, np.float32),
        "theta": np.zeros(side),
        "shrink": np.zeros(1),
        "value": np.zeros(1),
    }


def _first_sketch(problem: Problem, frame_columns: np.ndarray) -> Memory:
    # A sketch holds only effects that are independent in the prior.
    shared = problem.effects.fixed if problem.prior.wishart_bounds.size else _shared_effects(problem)
    n, side = problem.data.sign.size, padded(shared + capacity_of(problem), 2 * SMALL_PAD)
    return {
        "pairs": np.zeros((side // 2, n), np.int16),
        "shared_columns": to_bytes(frame_columns[:shared]),
        "shared_steps": byte_steps(frame_columns[:shared]),
        "steps": byte_steps(problem.data.columns),
        "offset": np.zeros(n),
        "base": np.zeros(n, np.float32),
        "theta": np.zeros(side, np.float32),
        "penalty": np.zeros(side, np.float32),
        "metric": np.zeros((2, n), np.int16),
        "inverse": np.zeros((side, side), np.float32),
        "scales": np.zeros(3),
        "value": np.zeros(4),
    }


def first_records(problem: Problem) -> Memory:
    frame = _first_frame(problem)
    records = {"frame": frame, "sketch": _first_sketch(problem, frame["columns"])}
    return {f"{record}_{name}": array for record, arrays in records.items() for name, array in arrays.items()}


def _stored(memory: Memory, prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): array for name, array in memory.items() if name.startswith(prefix)}


def _frame(problem: Problem, memory: Memory) -> Frame:
    side = len(memory["frame_theta"])
    return Frame(
        **_stored(memory, "frame_"),
        shared=_shared_effects(problem),
        hessian=aligned_zeros((side, side)),
        weights=aligned_zeros(side, np.float32),
        short=aligned_zeros((12, side)),
    )


def _sketch(compact: np.ndarray, memory: Memory) -> Sketch:
    n, side = compact.shape[1], len(memory["sketch_theta"])
    return Sketch(
        **_stored(memory, "sketch_"),
        compact=compact,
        shared=len(memory["sketch_shared_steps"]),
        long=aligned_zeros((3, n), np.float32),
        whole=aligned_zeros((3, n), np.int16),
        short=aligned_zeros((7, side), np.float32),
        weights=aligned_zeros(side, np.int16),
    )


def new_candidates(compact: np.ndarray, heads: int, tails: tuple[int, int], shares: np.ndarray) -> Candidates:
    count = heads + tails[1]
    return Candidates(
        columns=compact,
        tails=np.zeros(tails, np.int32),
        features=np.zeros(count, np.int32),
        weights=aligned_zeros(padded(count), np.float32),
        traits=aligned_zeros((3, padded(count)), np.float32),
        direction=aligned_zeros(compact.shape[1], np.int16),
        shares=shares,
        ones=np.ones(padded(count)),
    )


def assemble(
    problem: Problem, state: State, memory: Memory, tuning: Tuning, candidates: Candidates
) -> tuple[Parts, Work]:
    """The kernel's records: views of `memory`, and fresh scratch space."""
    frame, sketch = _frame(problem, memory), _sketch(candidates.columns, memory)
    spare = State(*(array.copy() for array in state))
    return Parts(tuning, frame, sketch, candidates, spare), new_work(problem, len(frame.theta))
