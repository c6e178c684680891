"""Move all coefficients of the frame at once, with L integrated out."""

import math

from ..compiler.decorators import kernel
from ..linalg.elementwise import add_scaled, copy
from ..linalg.inverse_factor import times, transposed_times
from ..state import Array, Generator, Work
from .exact.posterior import Frame, log_value, set_gradient


@kernel
def _whitened_gradient(frame: Frame, count: int, theta: Array, sign: Array, work: Work, out: Array) -> float:
    value = log_value(frame, count, theta, sign, work, frame.short[0])
    set_gradient(frame, count, sign, frame.short[0], work, frame.short[1])
    transposed_times(frame.root, count, frame.short[1], out)
    return value


@kernel
def langevin_step(frame: Frame, count: int, sign: Array, work: Work, rng: Generator) -> None:
    """A Crank–Nicolson Langevin step in the metric A: always accepted if the target is N(·, A⁻¹).

    The step length is drawn afresh over a wide range, so that it needs no tuning.
    """
    here = frame.short[2]
    there = frame.short[3]
    step = frame.short[4]
    shift = frame.short[5]
    proposed = frame.short[6]
    pull = rng.random() ** 2
    variance = pull * (2.0 - pull)
    _whitened_gradient(frame, count, frame.theta, sign, work, here)
    for i in range(count):
        step[i] = pull * here[i] + math.sqrt(variance) * rng.standard_normal()
    times(frame.root, count, step, shift)
    copy(frame.theta, proposed, proposed.size)
    add_scaled(proposed, 1.0, shift, count)
    value = _whitened_gradient(frame, count, proposed, sign, work, there)
    squares = 0.0
    for i in range(count):
        squares += (step[i] - pull * here[i]) ** 2 - (step[i] + pull * there[i]) ** 2
    if value - frame.value[0] + 0.5 * squares / variance > -rng.standard_exponential():
        copy(proposed, frame.theta, count)
        frame.value[0] = value
