"""What the samplers lose without each of their shortcuts: `python -m bench.shortcuts [PART ...]`.

| part | what |
| --- | --- |
| bound | a proposal of `Baragatti`, with its 16-bit bound and without |
| surrogate | an iteration of `Adaptive`, with and without surrogate transitions |
| compiler | compiling and sampling, with and without Numba's internals |

All use the simulated data.
"""

import json
import os
import subprocess
import sys
import tempfile
from unittest import mock

import numpy as np
import pandas as pd

from bench.chains import settled
from bench.common import cpu_seconds, markdown, paper_sized, sized
from fastbvs import Adaptive, Baragatti, Model
from fastbvs.sampling.checkpoint import Adaptation, Checkpoint, keyed, view
from fastbvs.sampling.engine import Engine, advance
from fastbvs.sampling.methods import given_latent

SEEDS = sized((1, 2, 3), (1,))
BURN_IN, ITERATIONS = sized((400, 960), (20, 20))
SAMPLERS = {
    "Adaptive": (Model(), Adaptive()),
    "Baragatti": (Model(), Baragatti()),
    "recommended": (Model.recommended(), Adaptive()),
}


def iteration_microseconds(engine: Engine, checkpoint: Checkpoint) -> float:
    return 1e6 * cpu_seconds(advance, engine, checkpoint, ITERATIONS)[1] / ITERATIONS


def bound() -> pd.DataFrame:
    rows, sampler, usual = {}, Baragatti(), given_latent._new_level
    for name, model in {
        "the paper's": Model(intercept=False),
        "a ridge": Model(intercept=False, ridge=1.0),
    }.items():
        chain = settled(paper_sized(), model, sampler, BURN_IN)
        fast = iteration_microseconds(*chain)
        with mock.patch.object(given_latent, "_new_level", lambda problem: usual(problem) * np.nan):
            slow = iteration_microseconds(*chain)  # the bound is then NaN, and rejects nothing
        rows[name] = {"µs a proposal": fast / sampler.steps, "ratio without the bound": slow / fast}
    return pd.DataFrame(rows).T


def surrogate() -> pd.DataFrame:
    rows = {}
    for seed in SEEDS:
        engine, usual = settled(paper_sized(), Model(), Adaptive(), BURN_IN, seed)
        learned = view(Adaptation, usual)._replace(use_surrogate=np.array([False]))
        exact = usual | keyed(Adaptation, **learned._asdict())
        fast, slow = (iteration_microseconds(engine, start) for start in (usual, exact))
        # A rejected transition counts as a sweep that accepted no move, which is otherwise very rare.
        rejected = np.mean(advance(engine, usual, ITERATIONS)[1].acceptance == 0)
        rows[seed] = {"µs an iteration": fast, "all exact": slow, "ratio": slow / fast, "rejected": rejected}
    return pd.DataFrame(rows).T


def first_and_later_use(name: str) -> dict[str, float]:
    """To be called in a process that has compiled nothing."""
    arguments = paper_sized(), *SAMPLERS[name], BURN_IN
    (_, cold), (chain, warm) = (cpu_seconds(settled, *arguments) for _ in range(2))
    return {"CPU s of compiling": cold - warm, "µs an iteration": iteration_microseconds(*chain)}


def compiler() -> pd.DataFrame:
    def measure(name: str, plain: str) -> pd.Series:
        with tempfile.TemporaryDirectory() as cache:
            # Compiling cannot be made small, so a tiny run keeps the usual cache and compiler.
            environment = os.environ | sized({"NUMBA_CACHE_DIR": cache, "FASTBVS_PLAIN_NUMBA": plain}, {})
            command = [sys.executable, "-m", "bench.shortcuts", "--cold", name]
            return pd.Series(json.loads(subprocess.check_output(command, env=environment)))

    rows = {}
    for name in sized(list(SAMPLERS), ["Baragatti"]):
        usual, plain = measure(name, ""), measure(name, "1")
        rows[name] = pd.concat([usual, (plain / usual).add_suffix(": plain / usual")])
    return pd.DataFrame(rows).T


def main() -> None:
    if sys.argv[1:2] == ["--cold"]:
        print(json.dumps(first_and_later_use(sys.argv[2])))
        return
    parts = {part.__name__: part for part in (bound, surrogate, compiler)}
    if set(sys.argv[1:]) - set(parts):
        raise SystemExit(__doc__)
    for name in sys.argv[1:] or parts:
        print(markdown(parts[name]().rename_axis(name)), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
