"""Time and peak memory as n and p grow: `python -m bench.scaling`. It needs about 9 GB.

Each size runs in its own process, which holds X in float64 throughout and writes four chains to a file.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import fastbvs
from bench.common import markdown, peak_megabytes, sized
from fastbvs.sampling.run import execute as execution
from fastbvs.studies.simulation import simulate_realistic

SIZES = sized([(500, 20_000), (5_000, 20_000), (500, 200_000), (500, 1_000_000)], [(120, 100)])
# The settings of each run, and the proposals in its iteration; or 1, to time a whole iteration.
RUNS = {
    "Baragatti, µs a proposal": ({"model": fastbvs.Model(), "sampler": fastbvs.Baragatti()}, 500),
    "Adaptive, µs a proposal": ({"model": fastbvs.Model()}, 30),
    "recommended, µs an iteration": ({"model": fastbvs.Model.recommended()}, 1),
}
DRAWS = sized(1000, 20)


def measure(n: int, p: int) -> dict[str, float]:
    data, usual, row = simulate_realistic(n, p, seed=1), execution.advance, {}
    seconds: list[float] = []

    def timed(engine, checkpoint, count):
        start, result = time.thread_time(), usual(engine, checkpoint, count)
        if checkpoint["iteration"][0] >= DRAWS:
            seconds.append(time.thread_time() - start)
        return result

    execution.advance = timed
    for name, (choice, moves) in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = {
                "draws": DRAWS,
                "burn_in": DRAWS,
                "seed": 1,
                "out": Path(folder, "run.h5"),
                "progress": False,
            }
            fastbvs.sample(data.X, data.y, data.groups, **choice, **settings).summary()
        row[name] = round(1e6 * sum(seconds) / (4 * DRAWS * moves), 1)
        seconds.clear()
    return row | {"peak MB": round(peak_megabytes()), "2 × X + 400 MB": round(16e-6 * n * p + 400)}


def main() -> None:
    rows = {}
    for n, p in ((100, 100), *SIZES):  # the first fills the compile cache
        command = [sys.executable, "-m", "bench.scaling", str(n), str(p)]
        rows[n, p] = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)
    print(markdown(pd.DataFrame(rows).T[1:].rename_axis(["n", "p"]), "{:g}"))


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*map(int, sys.argv[1:]))))
    else:
        main()
