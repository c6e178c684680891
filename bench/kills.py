"""Kill runs at random moments, resume them, and compare each with an unbroken run, bit for bit.

python -m bench.kills [--kills 200]
"""

import argparse
import multiprocessing
import os
import signal
import tempfile
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import numpy as np

import fastbvs
from bench.common import sized
from fastbvs.sampling.run import driver
from fastbvs.studies.simulation import Simulation, simulate_realistic

RUNS: dict[str, dict[str, object]] = {
    "adaptive": {
        "model": fastbvs.Model(),
        "sampler": fastbvs.Adaptive(sized(0.015, 0.1)),
        "burn_in": sized(600, 100),
    },
    "baragatti": {
        "model": fastbvs.Model(),
        "sampler": fastbvs.Baragatti(2, 60),
        "draws": sized(2500, 100),
        "burn_in": sized(1500, 100),
    },
    "variable": {
        "model": fastbvs.Model(fastbvs.BetaBinomial(), fastbvs.HyperG()),
        "draws": sized(700, 100),
        "burn_in": sized(500, 100),
    },
}


def work(data: Simulation, run: str, path: Path) -> fastbvs.Trace:
    if path.exists():
        return fastbvs.resume(path, progress=False)
    return fastbvs.sample(
        data.X, data.y, data.groups, chains=3, seed=1, out=path, progress=False, **RUNS[run]
    )


def kill_after(seconds: float, number: int, data: Simulation, run: str, path: Path) -> bool:
    """Whether the signal found the run still going. Forking saves the second that a new Python needs."""

    def child() -> None:
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
            work(data, run, path)
            os._exit(0)
        except KeyboardInterrupt:
            os._exit(130)

    process = multiprocessing.get_context("fork").Process(target=child)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])  # until the child is ready for it
    process.start()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    process.join(seconds)
    if process.is_alive() and process.pid:
        os.kill(process.pid, number)
    process.join()
    if process.exitcode not in (0, 130, -number):
        raise RuntimeError(f"A run failed by itself, with the exit code {process.exitcode}.")
    return process.exitcode != 0


def check_start_of(whole: fastbvs.Trace, path: Path) -> fastbvs.Trace:
    trace = fastbvs.open_trace(path)
    for name in whole.variables:
        np.testing.assert_array_equal(trace.draws(name), whole.draws(name)[:, : trace.n_draws])
    return trace


# Commit all the time, so that many kills land in the middle of a write.
@patch.multiple(driver, BLOCK_SECONDS=0.005, COMMIT_SECONDS=0.0)
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    kills, rng, tally = parser.parse_args().kills, np.random.default_rng(0), Counter[str]()
    data = simulate_realistic(100, 400, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        references = {}
        for run in RUNS:
            work(data, run, Path(folder, f"{run}-compiled.h5"))
            start = time.monotonic()
            references[run] = work(data, run, Path(folder, f"{run}.h5")), time.monotonic() - start
        while tally["kill -9"] < kills:
            run, path = list(RUNS)[tally["runs"] % len(RUNS)], Path(folder, "killed.h5")
            whole, seconds = references[run]
            for _ in range(rng.integers(1, 4)):
                number = rng.choice([signal.SIGKILL, signal.SIGTERM, signal.SIGINT], p=[0.8, 0.1, 0.1])
                resuming = path.exists()
                if (
                    kill_after(rng.uniform(0.01, 0.9 * seconds), int(number), data, run, path)
                    and path.exists()
                ):
                    tally["kill -9" if number == signal.SIGKILL else signal.Signals(number).name] += 1
                    tally["during a resume"] += resuming
                    tally["during burn-in"] += check_start_of(whole, path).n_draws == 0
            work(data, run, path)
            final = check_start_of(whole, path)
            if not (final.finished and final.n_draws == whole.n_draws):
                raise RuntimeError(f"A resumed run has {final.n_draws} draws, not {whole.n_draws}.")
            path.unlink()
            tally["runs"] += 1
    print("Every run resumed to the identical trace:", ", ".join(f"{n} {what}" for what, n in tally.items()))


if __name__ == "__main__":
    main()
