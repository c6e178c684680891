"""Loading a 20000 × 600 table either way round, beside `np.loadtxt` on the same file; and refusing a
table with too many lines, beside counting them."""

import time

import numpy as np
import pytest

from bench.common import TINY, sized
from fastbvs.data import read_expression
from fastbvs.errors import InputError
from fastbvs.io import limits

FEATURES, SAMPLES = sized((20_000, 600), (200, 20))
ROUNDS = 7


@pytest.mark.parametrize("corner", ["feature", "sample"], ids=["tall", "wide"])
def test_reading_takes_at_most_one_and_a_half_times_loadtxt(benchmark, tmp_path, corner):
    rows, columns = (FEATURES, SAMPLES) if corner == "feature" else (SAMPLES, FEATURES)
    path, row_format = tmp_path / "expression.tsv", "\t".join(["%.4f"] * columns)
    with path.open("w") as file:
        print(corner, *(f"c{j}" for j in range(columns)), sep="\t", file=file)
        for i, row in enumerate(np.random.default_rng(1).normal(8, 2, (rows, columns))):
            print(f"r{i}", row_format % tuple(row.tolist()), sep="\t", file=file)

    # Each round is compared with the baseline just before it, since a shared machine's speed drifts.
    seconds = {"baseline": [], "ours": []}
    results = {}

    def timed(name, read):
        start = time.process_time()
        results[name] = read()
        seconds[name].append(time.process_time() - start)

    def baseline():
        timed("baseline", lambda: np.loadtxt(path, delimiter="\t", skiprows=1, usecols=range(1, columns + 1)))

    benchmark.pedantic(timed, ("ours", lambda: read_expression(path)), setup=baseline, rounds=ROUNDS)

    values = results["ours"].values.to_numpy()
    np.testing.assert_array_equal(values.T if corner == "feature" else values, results["baseline"])
    ratio = np.median(np.divide(seconds["ours"], seconds["baseline"]))
    benchmark.extra_info.update(loadtxt_seconds=np.median(seconds["baseline"]), ratio=ratio)
    print(f"\n{rows} × {columns}: {np.median(seconds['ours']):.2f} s, {ratio:.2f} × np.loadtxt")
    assert TINY or ratio <= 1.5


def test_refusing_takes_at_most_four_times_counting_the_lines(benchmark, tmp_path):
    path = tmp_path / "long.tsv"
    with path.open("w") as file:
        file.write("gene\ta\tb\n")
        file.writelines(f"g{i}\t1.5\t2\n" for i in range(limits.MAX_LINES))
    ratios = []

    def count_and_refuse():
        start = time.process_time()
        with path.open("rb") as file:
            lines = sum(chunk.count(b"\n") for chunk in iter(lambda: file.read(2**20), b""))
        counted = time.process_time()
        with pytest.raises(InputError, match="past the limit"):
            read_expression(path)
        ratios.append((time.process_time() - counted) / (counted - start))
        return lines

    assert benchmark.pedantic(count_and_refuse, rounds=ROUNDS) > limits.MAX_LINES
    benchmark.extra_info.update(ratio=np.median(ratios))
    print(f"\nrefused in {np.median(ratios):.2f} × the time to count its lines")
    assert TINY or np.median(ratios) <= 4
