"""One chain, as a pure function: `advance(engine, checkpoint, count) -> checkpoint, draws`.

A checkpoint holds everything that the next draw depends on. So the draws are the same however a run is cut
into blocks, and whichever thread, process or machine computes each block.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from fastbvs.diagnostics.rivals import Mode
from fastbvs.kernels.likelihoods.probit import Probit
from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.model.design import Design
from fastbvs.model.priors import Model
from fastbvs.model.samplers import Adaptive, Baragatti, Sampler
from fastbvs.sampling.chain.buffers import first_state, new_draws
from fastbvs.sampling.chain.kernel_inputs import NOT_LEARNED, build_problem, first_c, read_only, scale_prior
from fastbvs.sampling.checkpoint import Checkpoint, generator_words, keyed, restore
from fastbvs.sampling.methods.base import Chain, Method
from fastbvs.sampling.methods.buffers import slotted_effects
from fastbvs.sampling.methods.few_effects import FewEffects
from fastbvs.sampling.methods.given_latent import ComponentGibbs, SwapMetropolis, split_columns
from fastbvs.sampling.methods.many_effects import ManyEffects
from fastbvs.sampling.methods.slow_features import Rivals, find_sparse
from fastbvs.sampling.methods.tuning import uninterrupted
from fastbvs.sampling.rivals.jumps import link_modes, with_jumps
from fastbvs.sampling.rivals.modes import LIGHTEST_START, mode_members


@dataclass(frozen=True, eq=False)
class Engine:
    """What all chains share, and a cluster's worker receives once."""

    problem: Problem
    compact: np.ndarray  # X in fewer bits, for screening
    method: Method
    first_c: float
    rank: int  # of the background
    starts: Sequence[Sequence[int]] = ((),)  # features that the chains begin with, taken in turn

    @cached_property
    def first_records(self) -> Checkpoint:
        """They are the same for every chain, and take a pass over X."""
        return self.method.first_records(self.problem)


def _adaptive(problem: Problem, design: Design, model: Model, burn_in: int, modes: list[list[int]]) -> Method:
    pieces = partial(with_jumps, link_modes(problem, modes), burn_in) if len(modes) > 1 else uninterrupted
    scores, prior = np.zeros((len(design.y), 0)), NOT_LEARNED
    if design.background and model.background:
        scores, prior = design.background.scores, scale_prior(model.background.prior, 0)
    elif slotted_effects(problem) == problem.effects.owner.size and isinstance(problem.likelihood, Probit):
        return FewEffects(burn_in, pieces)
    rivals = Rivals.of(problem, modes)
    return ManyEffects(burn_in, pieces, model.intercept, scores, prior, find_sparse(problem), rivals)


def build_engine(
    design: Design,
    columns: np.ndarray,
    model: Model,
    sampler: Sampler,
    burn_in: int,
    modes: Sequence[Mode] = (),
) -> Engine:
    """`Adaptive` starts its chains in the `modes`, and jumps between them. The others stay as published."""
    problem = build_problem(design, columns, model)
    method: Method
    starts: list[list[int]] = [[]]
    if isinstance(sampler, Adaptive):
        method = _adaptive(problem, design, model, burn_in, mode_members(design, modes))
        starts = mode_members(design, modes, LIGHTEST_START) or starts
    elif isinstance(sampler, Baragatti):
        method = SwapMetropolis(split_columns(problem.data), sampler.swaps, sampler.steps)
    else:
        method = ComponentGibbs(split_columns(problem.data))
    return Engine(problem, method.compact(problem), method, first_c(design, model), design.rank, starts)


def first_checkpoint(engine: Engine, seed: int, chain: int) -> Checkpoint:
    rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(chain,))))
    state = first_state(
        engine.problem, engine.first_c, rng, engine.starts[chain % len(engine.starts)], engine.rank
    )
    start = {"iteration": np.zeros(1, np.int64), "generator": generator_words(rng)}
    return start | keyed(State, **state._asdict()) | deepcopy(engine.first_records)


def advance(engine: Engine, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws]:
    """Run `count` iterations. The checkpoint passed in is not changed."""
    arrays, state, rng = restore(checkpoint)
    draws, problem = new_draws(state, count, engine.rank), read_only(engine.problem)
    chain = Chain(problem, read_only(engine.compact), int(arrays["iteration"][0]), state, arrays, rng)
    engine.method.fill(chain, draws)
    if not all(np.isfinite(array).all() for array in draws):
        raise FloatingPointError("A chain reached numbers that are not finite.")
    return arrays | {"iteration": arrays["iteration"] + count, "generator": generator_words(rng)}, draws
