"""One chain, as a pure function: `advance(engine, checkpoint, count) -> checkpoint, draws`.

A checkpoint holds everything that the next draw depends on. So the draws are the same however a run is cut
into blocks, and whichever thread, process or machine computes each block.
"""

from dataclasses import dataclass

import numpy as np

from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.model.design import Design
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Baragatti, Lee, Sampler
from fastbvs.sampling.chain.buffers import first_state, new_draws
from fastbvs.sampling.chain.kernel_inputs import NOT_LEARNED, build_problem, read_only, scale_prior
from fastbvs.sampling.checkpoint import Checkpoint, generator_words, keyed, restore
from fastbvs.sampling.methods.adaptive.extended_buffers import slotted_effects
from fastbvs.sampling.methods.adaptive.few_effects import FewEffects
from fastbvs.sampling.methods.adaptive.many_effects import ManyEffects
from fastbvs.sampling.methods.base import Method
from fastbvs.sampling.methods.given_latent import ComponentGibbs, SwapMetropolis


@dataclass(frozen=True, eq=False)
class Engine:
    """What all chains share, and a cluster's worker receives once."""

    problem: Problem
    compact: np.ndarray  # X in fewer bits, for screening
    method: Method
    first_c: float
    rank: int  # of the background


def _method(problem: Problem, design: Design, model: Model, sampler: Sampler, burn_in: int) -> Method:
    match sampler:
        case Baragatti(swaps, steps):
            return SwapMetropolis(swaps, steps)
        case Lee():
            return ComponentGibbs()
    if design.background and model.background:
        return ManyEffects(burn_in, design.background.scores, scale_prior(model.background.prior, 0))
    if slotted_effects(problem) < problem.effects.owner.size:
        return ManyEffects(burn_in, np.zeros((len(design.y), 0)), NOT_LEARNED)
    return FewEffects(burn_in)


def build_engine(design: Design, columns: np.ndarray, model: Model, sampler: Sampler, burn_in: int) -> Engine:
    problem = build_problem(design, columns, model)
    method = _method(problem, design, model, sampler, burn_in)
    first_c = model.c if isinstance(model.c, float) else float(len(design.y))
    return Engine(problem, method.compact(problem), method, first_c, design.rank)


def first_checkpoint(engine: Engine, seed: int, chain: int) -> Checkpoint:
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(chain,))))
    state = first_state(engine.problem, engine.first_c, rng)
    start = {"iteration": np.zeros(1, np.int64), "generator": generator_words(rng)}
    return start | keyed(State, **state._asdict()) | engine.method.first_records(engine.problem)


def advance(engine: Engine, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws]:
    """Run `count` iterations. The checkpoint passed in is not changed."""
    arrays, state, rng = restore(checkpoint)
    draws, inputs = (
        new_draws(state, count, engine.rank),
        (read_only(engine.problem), read_only(engine.compact)),
    )
    engine.method.fill(inputs, (int(arrays["iteration"][0]), state, arrays), draws, rng)
    if not all(np.isfinite(array).all() for array in draws):
        raise FloatingPointError("A chain reached numbers that are not finite.")
    return arrays | {"iteration": arrays["iteration"] + count, "generator": generator_words(rng)}, draws
