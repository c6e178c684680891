"""Compare the samplers with those of a release, by default 0.3.0: their cost, and the time to compile.

python -m bench.release [--release COMMIT | --checkout FOLDER] [--rounds 5] [--compiles 1]

A run's cost is its CPU time × the summed squared Monte Carlo errors of its inclusion probabilities. Each
version runs in a process of its own, and they take turns. It takes about six CPU minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.common import ROOT, TINY, markdown, sized
from fastbvs.studies.simulation import simulate_realistic

RELEASE = "5482d22"
# Keywords of `sample`, as text, since each version has its own classes.
CASES = {
    "Adaptive": "draws=2000, burn_in=400",
    "Baragatti": "sampler=Baragatti(), draws=1000, burn_in=200",
    "Lee": "sampler=Lee(), model=Model(Bernoulli(0.002)), draws=30, burn_in=10",
    "Adaptive, variable size": "model=Model(BetaBinomial(), 50, HalfCauchy()), draws=2000, burn_in=400",
    "Adaptive, learned c": "model=Model(BetaBinomial(), HyperG()), draws=2000, burn_in=400",
    "Adaptive, 40 levels": "groups=np.arange(len(y)) % 40, draws=1000, burn_in=400",
    "Adaptive, background": "model=Model(BetaBinomial(), 50, HalfT(), background=Background()), draws=2000",
}
SHORTER = sized({}, {"draws": 20, "burn_in": 10})
SAMPLERS = ("Adaptive", "Baragatti", "Lee", "Adaptive, background")
SERVER = """
import json, sys, time, warnings
import numpy as np
import fastbvs, fastbvs.kernels
from fastbvs import *
warnings.simplefilter("ignore", FastbvsWarning)
X, y, groups = np.load("data.npz").values()
def run(**settings):
    usual = {"X": X, "y": y, "groups": groups, "chains": 2, "workers": 1, "progress": False}
    return sample(**usual | {"model": Model()} | settings)
print(json.dumps(fastbvs.kernels.__file__), flush=True)
for line in sys.stdin:
    start = time.process_time()
    trace = eval(line)
    seconds = time.process_time() - start
    error = (trace.summary()["mcse"] ** 2).sum()
    print(json.dumps({"CPU s": seconds, "cost": seconds * error}), flush=True)
"""


class Version:
    """A process that has imported the fastbvs of `tree`."""

    def __init__(self, process: subprocess.Popen, tree: Path) -> None:
        self.process = process
        if not Path(imported := self._answer()).resolve().is_relative_to(tree.resolve()):
            raise SystemExit(f"{imported} was imported in place of {tree}.")

    def _answer(self) -> Any:
        if not (line := self.process.stdout.readline()):
            raise SystemExit("A version failed; its message is above.")
        return json.loads(line)

    def evaluate(self, call: str) -> dict[str, float]:
        """The CPU seconds and the cost of a call that returns a trace."""
        print(call, file=self.process.stdin, flush=True)
        return self._answer()


@contextmanager
def started(tree: Path, folder: Path, cold: bool) -> Iterator[Version]:
    cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if cold and not TINY else {}
    environment = os.environ | {"PYTHONPATH": str(tree.resolve())} | cache
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, env=environment, **pipes) as process:
        yield Version(process, tree)


def check_out(folder: Path, commit: str = RELEASE) -> Path:
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "-o", archive, commit, "fastbvs", "kernels"], cwd=ROOT, check=True)
    (tree := folder / "release").mkdir()
    subprocess.run(["tar", "-xf", archive], cwd=tree, check=True)
    return tree


def take_turns(versions: list[Version], call: str, turn: int) -> pd.Series:
    """Who goes first alternates, so that a drift in the machine's speed favours neither."""
    order = -1 if turn % 2 else 1
    released, current = [version.evaluate(call) for version in versions[::order]][::order]
    return pd.concat({"release": pd.Series(released), "this tree": pd.Series(current)})


def table(turns: dict[str, list[pd.Series]], figures: list[str], title: str) -> str:
    means = pd.DataFrame({case: sum(found) / len(found) for case, found in turns.items()}).T
    columns = {f"{version}, CPU s": means[version, "CPU s"] for version in ("release", "this tree")}
    ratios = {f"ratio of {name}": means["this tree", name] / means["release", name] for name in figures}
    return markdown(pd.DataFrame(columns | ratios).rename_axis(title))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=RELEASE, help="its commit; 0.3.0 or later")
    parser.add_argument("--checkout", type=Path, help="of the release; by default it comes from git")
    parser.add_argument("--rounds", type=int, default=5, help="timed runs of each case")
    parser.add_argument("--compiles", type=int, default=1, help="cold compiles of each sampler")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, data = Path(name), simulate_realistic(*sized((400, 5000), (80, 100)), seed=1)
        np.savez(folder / "data.npz", data.X, data.y, pd.factorize(data.groups)[0])
        trees = [options.checkout or check_out(folder, options.release), ROOT]
        compiling: dict[str, list[pd.Series]] = {sampler: [] for sampler in SAMPLERS}
        for turn in range(max(options.compiles, 1)):
            stack.close()
            versions = [stack.enter_context(started(tree, folder, options.compiles > 0)) for tree in trees]
            for sampler in SAMPLERS:
                call = f"run(**dict({CASES[sampler]}) | dict(draws=4, burn_in=0))"
                compiling[sampler].append(take_turns(versions, call, turn))
        if options.compiles:
            print(table(compiling, ["CPU s"], "first use, in this order"), end="\n\n", flush=True)
        running = {
            case: [
                take_turns(versions, f"run(**dict({settings}) | {SHORTER}, seed={turn})", turn)
                for turn in range(options.rounds)
            ]
            for case, settings in CASES.items()
        }
        print(table(running, ["CPU s", "cost"], "400 × 5000"))


if __name__ == "__main__":
    main()
