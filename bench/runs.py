"""What a long run costs beside its sampling: `python -m bench.runs`.

Start-up, memory, writing, file size, two workers, and counting over a long trace. Each part that needs a
clean measure of memory or of start-up runs in a process of its own.
"""

import json
import multiprocessing
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

import fastbvs
from bench.common import paper_sized, peak_megabytes, sized
from fastbvs.trace import reader, writer
from fastbvs.trace.claim import sole_writer
from fastbvs.trace.source import MemoryStore

LONG_TRACE = sized(10_000_000, 400)  # draws


def in_child(part: str, folder: Path) -> Any:
    command = [sys.executable, "-m", "bench.runs", part, str(folder)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def paper_run(folder: Path) -> dict[str, float]:
    """The paper's four chains through the command line, with a clock on the reader and on every write."""
    from fastbvs import cli, data

    clock: dict[str, float] = {"writing": 0.0}

    def record(owner: Any, name: str, after: Any) -> None:
        usual = getattr(owner, name)

        def timed(*arguments: Any, **settings: Any) -> Any:
            start, result = time.monotonic(), usual(*arguments, **settings)
            after(start, time.monotonic())
            return result

        setattr(owner, name, timed)

    from fastbvs.sampling.run.driver import Driver

    record(data, "load_dataset", lambda _, end: clock.update(read=end))
    record(Driver, "run", lambda start, end: clock.update(began=start, ended=end))
    for name in ("create", "commit"):
        record(
            writer.FileStore, name, lambda start, end: clock.update(writing=clock["writing"] + end - start)
        )
    options = (
        "--outcome outcome --group study --standardize within-group --seed 1 --quiet "
        f"--model paper --size 30 --sampler baragatti --draws {sized(30_000, 20)}"
    )
    paths = [str(folder / name) for name in ("x.tsv", "samples.tsv", "paper.h5")]
    cli.build_app()(
        ["run", paths[0], "--samples", paths[1], "-o", paths[2], *options.split()], standalone_mode=False
    )
    with h5py.File(paths[2]) as file:
        stored = sum(dataset.id.get_storage_size() for dataset in file["constant_data"].values())
    return {
        "seconds from the data being read to sampling": clock["began"] - clock["read"],
        "seconds of sampling": clock["ended"] - clock["began"],
        "% of that spent writing": 100 * clock["writing"] / (clock["ended"] - clock["began"]),
        "peak MB": peak_megabytes(),
        "MB of stored data": stored / 1e6,
        "MB a chain": (Path(paths[2]).stat().st_size - stored) / 4e6,
    }


def write_long_trace(folder: Path) -> None:
    """The draws of the paper's run, repeated."""
    source, trace = reader.TraceFile(folder / "paper.h5"), fastbvs.open_trace(folder / "paper.h5")
    draws = {name: trace.draws(name) for name in ("selected", "total_log_likelihood")}
    example = {name: values[0, :0] for name, values in draws.items()}
    run = MemoryStore(
        replace(source.header, draws=None), source.design, source.padded_columns(), example, None
    )
    checkpoints = source.checkpoints()
    with sole_writer(folder / "long.h5") as claim, closing(writer.FileStore(claim, run)) as store:
        store.create(checkpoints, False, None)
        while (left := LONG_TRACE // 4 - store.lengths[0]) > 0:
            for chain in range(4):
                store.append(chain, {name: values[chain, :left] for name, values in draws.items()})
            store.commit(checkpoints)
        store.commit(checkpoints, finished=True)


def counting(folder: Path) -> dict[str, float]:
    def read() -> None:
        with h5py.File(folder / "long.h5") as file:
            selected = file["posterior/selected"]
            for chain in range(4):
                for start in range(0, selected.shape[1], 2**15):
                    selected[chain, start : start + 2**15]

    trace = fastbvs.open_trace(folder / "long.h5")
    if trace.selection_counts().sum() != 30 * LONG_TRACE:
        raise RuntimeError("The counts are wrong.")
    fresh = (trace.subset() for _ in range(7))  # a trace keeps its counts
    times = np.array([(wall_seconds(read), wall_seconds(each.selection_counts)) for each in fresh])
    ratio = np.median(times[:, 1] / times[:, 0])
    return {
        "seconds to count": np.median(times[:, 1]),
        "× reading with h5py": ratio,
        "peak MB": peak_megabytes(),
    }


def wall_seconds(work: Any, **settings: Any) -> float:
    start = time.monotonic()
    work(**settings)
    return time.monotonic() - start


def two_workers() -> dict[str, float]:
    data = paper_sized()

    def run(workers: int, chains: int = 4) -> None:
        settings = {"model": fastbvs.Model(), "draws": sized(6000, 20), "seed": 1, "progress": False}
        fastbvs.sample(data.X, data.y, data.groups, chains=chains, workers=workers, **settings)

    def two_processes() -> None:
        children = [multiprocessing.get_context("fork").Process(target=run, args=(1, 2)) for _ in range(2)]
        for step in ("start", "join"):
            for child in children:
                getattr(child, step)()
        if any(child.exitcode for child in children):
            raise RuntimeError("A process failed.")

    run(1, 1)
    times = np.array(
        [
            (wall_seconds(run, workers=1), wall_seconds(run, workers=2), wall_seconds(two_processes))
            for _ in range(3)
        ]
    )
    threads, processes = np.median(times[:, :1] / times[:, 1:], axis=0)
    return {"× faster on two workers": threads, "× faster as two independent processes": processes}


def main() -> None:
    data = paper_sized()
    paper = {"model": fastbvs.Model(), "sampler": fastbvs.Baragatti()}
    fastbvs.sample(data.X, data.y, data.groups, **paper, draws=1, progress=False)  # compile
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        data.X.T.round(4).rename_axis("feature").to_csv(folder / "x.tsv", sep="\t")
        pd.DataFrame({"outcome": data.y, "study": data.groups}).rename_axis("sample").to_csv(
            folder / "samples.tsv", sep="\t"
        )
        results = {"The paper's run, four chains": in_child("paper_run", folder)}
        write_long_trace(folder)
        results["Ten million draws"] = in_child("counting", folder)
    for title, figures in (results | {"Adaptive": two_workers()}).items():
        print(title, *(f"  {value:7.2f} {name}" for name, value in figures.items()), sep="\n")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps({"paper_run": paper_run, "counting": counting}[sys.argv[1]](Path(sys.argv[2]))))
    else:
        main()
