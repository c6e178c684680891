"""One chain, as a pure function: `advance(engine, checkpoint, count) -> checkpoint, draws`.

A checkpoint holds everything that the next draw depends on. So the draws are the same however a run is cut
into blocks, and whichever thread, process or machine computes each block.
"""

from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.model.design import Design
from fastbvs.model.features import aligned_zeros
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Sampler
from fastbvs.sampling.chain.buffers import first_state, new_draws
from fastbvs.sampling.chain.kernel_inputs import build_problem, read_only
from fastbvs.sampling.methods.adaptive.warmup import Adaptation
from fastbvs.sampling.methods.given_latent import GivenLatent

Checkpoint = dict[
    str, np.ndarray
]  # "iteration", "generator", the fields of `State`, and the sampler's memory


@dataclass(frozen=True, eq=False)
class Engine:
    """What all chains share, and a cluster's worker receives once."""

    problem: Problem
    compact: np.ndarray  # X in fewer bits, for screening
    method: Adaptation | GivenLatent
    first_c: float


def build_engine(design: Design, columns: np.ndarray, model: Model, sampler: Sampler, burn_in: int) -> Engine:
    problem = build_problem(design, columns, model)
    method = Adaptation(burn_in) if isinstance(sampler, Adaptive) else GivenLatent(sampler)
    first_c = model.c if isinstance(model.c, float) else float(len(design.y))
    return Engine(problem, method.compact(problem), method, first_c)


def first_checkpoint(engine: Engine, seed: int, chain: int) -> Checkpoint:
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(chain,))))
    state = first_state(engine.problem, engine.first_c, rng)
    memory = engine.method.first_memory(engine.problem)
    return {"iteration": np.zeros(1, np.int64), "generator": _words(rng), **state._asdict(), **memory}


def restore(checkpoint: Checkpoint) -> tuple[Checkpoint, State, np.random.Generator]:
    """An aligned copy of the checkpoint, the state within that copy, and the generator."""
    arrays = {name: aligned_zeros(array.shape, array.dtype) for name, array in checkpoint.items()}
    for name, array in checkpoint.items():
        arrays[name][...] = array
    bits = np.random.SFC64(0)
    bits.state = {**bits.state, "state": {"state": arrays["generator"]}}
    return arrays, State(*(arrays[name] for name in State._fields)), np.random.Generator(bits)


def advance(engine: Engine, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws]:
    """Run `count` iterations. The checkpoint passed in is not changed."""
    arrays, state, rng = restore(checkpoint)
    draws, inputs = new_draws(state, count), (read_only(engine.problem), read_only(engine.compact))
    engine.method.fill(inputs, (int(arrays["iteration"][0]), state, arrays), draws, rng)
    if not all(np.isfinite(array).all() for array in draws):
        raise FloatingPointError("A chain reached numbers that are not finite.")
    return arrays | {"iteration": arrays["iteration"] + count, "generator": _words(rng)}, draws


def _words(rng: np.random.Generator) -> np.ndarray:
    # The kernels draw only 64-bit words, so the generator's buffered half word never matters.
    return np.array(rng.bit_generator.state["state"]["state"], np.uint64)
