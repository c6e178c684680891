"""What a chain asks of a sampler. Its settings, `model.samplers.Sampler`, answer what a run asks."""

from typing import Protocol

import numpy as np

from fastbvs.kernels.state import Draws, Problem, State
from fastbvs.sampling.checkpoint import Checkpoint


class Method(Protocol):
    def compact(self, problem: Problem) -> np.ndarray:
        """X in fewer bits, for screening. All chains share it."""

    def first_records(self, problem: Problem) -> Checkpoint:
        """What the sampler adds to a chain's first checkpoint."""

    def fill(
        self,
        inputs: tuple[Problem, np.ndarray],
        chain: tuple[int, State, Checkpoint],
        draws: Draws,
        rng: np.random.Generator,
    ) -> None:
        """Fill `draws`, from inputs = (the problem, `compact`), changing the checkpoint in place.

        `chain` is the iterations done, and the state and the checkpoint that holds it.
        """
