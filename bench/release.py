"""Compare this tree with the release 0.1.0: seeded draws, CPU time, and the time to compile.

python -m bench.release [--checkout FOLDER] [--rounds 5] [--compiles 1] [--draws-only]

Each version runs in a process of its own, and they take turns. Draws depend on the processor, so they are
compared here and not with stored ones. It exits with 1 if any differ that should not.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from bench.common import ROOT, markdown
from fastbvs.studies.simulation import simulate_realistic

RELEASE = "96f1392"
FIXTURES = ROOT / "tests" / "fixtures" / "0.1.0"
# Keywords of `sample`, as text, since each version has its own classes.
CASES = {
    "Adaptive": "draws=2000, burn_in=400",
    "Baragatti": "sampler=Baragatti(), draws=1000, burn_in=200",
    "Lee": "sampler=Lee(), model=Model(Bernoulli(0.002)), draws=30, burn_in=10",
    "Adaptive, variable size": "model=Model(BetaBinomial(), 50, HalfCauchy()), draws=2000, burn_in=400",
    "Adaptive, learned c": "model=Model(BetaBinomial(), HyperG()), draws=2000, burn_in=400",
    "Adaptive, 40 levels": "groups=np.arange(len(y)) % 40, draws=1000, burn_in=400",
}
# These have better moves than in the release, and so other draws.
REDESIGNED = "learned c|levels"
SAMPLERS = ("Adaptive", "Baragatti", "Lee")
SERVER = """
import json, sys, time, warnings
import numpy as np
import fastbvs, fastbvs.kernels
from fastbvs import *
warnings.simplefilter("ignore", FastbvsWarning)
X, y, groups = np.load("data.npz").values()
def run(**settings):
    usual = {"X": X, "y": y, "groups": groups, "chains": 1, "seed": 1, "progress": False}
    return sample(**usual | settings)
print(json.dumps(fastbvs.kernels.__file__), flush=True)
for line in sys.stdin:
    start = time.process_time()
    trace = eval(line)
    seconds = time.process_time() - start
    np.savez("draws.npz", **{name: trace.draws(name) for name in trace.variables})
    print(seconds, flush=True)
"""


class Version:
    """A process that has imported the fastbvs of `tree`."""

    def __init__(self, process: subprocess.Popen, tree: Path, folder: Path) -> None:
        self.process, self.folder = process, folder
        if not Path(imported := self._answer()).resolve().is_relative_to(tree.resolve()):
            raise SystemExit(f"{imported} was imported in place of {tree}.")

    def _answer(self) -> str | float:
        if not (line := self.process.stdout.readline()):
            raise SystemExit("A version failed; its message is above.")
        return json.loads(line)

    def evaluate(self, call: str) -> tuple[float, dict[str, np.ndarray]]:
        """The CPU seconds of a call that returns a trace, and its draws."""
        print(call, file=self.process.stdin, flush=True)
        seconds = float(self._answer())
        with np.load(self.folder / "draws.npz") as draws:
            return seconds, dict(draws)


@contextmanager
def started(tree: Path, folder: Path, cold: bool) -> Iterator[Version]:
    cache = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)} if cold else {}
    environment = os.environ | {"PYTHONPATH": str(tree.resolve())} | cache
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, env=environment, **pipes) as process:
        yield Version(process, tree, folder)


def check_out(folder: Path) -> Path:
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "-o", archive, RELEASE, "fastbvs", "kernels"], cwd=ROOT, check=True)
    (tree := folder / "release").mkdir()
    subprocess.run(["tar", "-xf", archive], cwd=tree, check=True)
    return tree


def difference(released: dict[str, np.ndarray], current: dict[str, np.ndarray]) -> str:
    """Where two runs part, or "identical"."""
    for name, values in released.items():
        if values.shape != current[name].shape:
            return f"{name} has another shape"
        if (unequal := np.argwhere(values != current[name])).size:
            return f"{name} differs from draw {unequal[:, 1].min()}"
    return "identical"


def compare_draws(versions: list[Version], folder: Path) -> pd.Series:
    found = {}
    for case, settings in CASES.items():
        found[case] = difference(*(version.evaluate(f"run({settings})")[1] for version in versions))
    for path in sorted(set(FIXTURES.glob("*.h5")) - {FIXTURES / "finished.h5"}):
        draws = []
        for version in versions:
            shutil.copy(path, folder / "run.h5")
            draws.append(version.evaluate("resume('run.h5', draws=200, workers=1, progress=False)")[1])
        found[f"resumed {path.name}"] = difference(*draws)
    return pd.Series(found, name="draws").rename_axis("run")


def time_turns(versions: list[Version], call: str, turn: int) -> list[float]:
    """Who goes first alternates, so that a drift in the machine's speed favours neither."""
    order = -1 if turn % 2 else 1
    return [version.evaluate(call)[0] for version in versions[::order]][::order]


def time_table(seconds: dict[str, list[list[float]]], title: str) -> str:
    rows = {
        case: [*np.median(pairs, axis=0), np.median([current / released for released, current in pairs])]
        for case, pairs in seconds.items()
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["0.1.0, CPU s", "this tree, CPU s", "ratio"])
    return markdown(table.rename_axis(title))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--checkout", type=Path, help=f"of {RELEASE}; by default it comes from git")
    parser.add_argument("--rounds", type=int, default=5, help="timed runs of each case")
    parser.add_argument("--compiles", type=int, default=1, help="cold compiles of each sampler")
    parser.add_argument("--draws-only", action="store_true", help="time nothing, and use the compile caches")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder, data = Path(name), simulate_realistic(400, 5000, seed=1)
        np.savez(folder / "data.npz", data.X, data.y, pd.factorize(data.groups)[0])
        trees, compiles = (
            [options.checkout or check_out(folder), ROOT],
            0 if options.draws_only else options.compiles,
        )
        compiling: dict[str, list[list[float]]] = {sampler: [] for sampler in SAMPLERS}
        for turn in range(max(compiles, 1)):
            stack.close()
            versions = [stack.enter_context(started(tree, folder, cold=compiles > 0)) for tree in trees]
            for sampler in SAMPLERS:
                call = f"run(**dict({CASES[sampler]}) | dict(draws=1, burn_in=0))"
                compiling[sampler].append(time_turns(versions, call, turn))
        draws = compare_draws(versions, folder)
        print(markdown(draws.to_frame()), end="\n\n", flush=True)
        if not options.draws_only:
            running = {
                case: [time_turns(versions, f"run({settings})", turn) for turn in range(options.rounds)]
                for case, settings in CASES.items()
            }
            print(time_table(running, "400 × 5000"), end="\n\n")
        if compiles:
            print(time_table(compiling, "first use, in this order"))
    sys.exit(int((draws[~draws.index.str.contains(REDESIGNED)] != "identical").any()))


if __name__ == "__main__":
    main()
