"""The loop of a run: it hands out blocks of iterations, and alone writes what comes back.

It also shows the progress, and decides when the run is long enough. That decision depends on the draws
alone, so a resumed run repeats it.
"""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from fastbvs.errors import warn
from fastbvs.kernels.state import Draws
from fastbvs.sampling.chain.input_scale import to_variables
from fastbvs.sampling.checkpoint import Checkpoint
from fastbvs.trace.diagnosis import diagnose, error_of_the_undecided
from fastbvs.trace.source import ChainSlice, MemoryStore, Source
from fastbvs.trace.writer import FileStore

# The clock decides only how the work is cut and when it is saved, never what is drawn.
BLOCK_SECONDS = 0.5
ROUND_SECONDS = 1.5  # for every chain to get a block
COMMIT_SECONDS = 2.5
BLOCK_BYTES = 2**23

Step = Callable[[Checkpoint, int], tuple[Checkpoint, Draws]]
Report = Callable[[int, int, str], None]  # iterations done and planned over all chains, and the phase

# An error is itself known to about 8%, and the draws that it asks for to 15%. Aiming short by as much costs
# one more check, where overshooting would cost draws.
AIM = 0.85
LEAST_GROWTH = 1.1  # checks closer than their own noise would only be more chances to stop on a lucky one
FAULT_GROWTH = 1.5  # a fault does not say how long it will last; this reaches any length in few checks
MOST_GROWTH = 4.0  # an early error can be far too large, while a rare feature has been seen once or twice

FIRST_LINE_SECONDS = 3.0  # each later wait is twice as long, up to ten minutes


@dataclass
class Stop:
    """The signal that asked the run to stop, if any has."""

    signal: int = 0


@contextmanager
def catching_signals(stop: Stop) -> Iterator[None]:
    """Turn Ctrl-C and SIGTERM into a request, so that neither can land in the middle of a write."""
    is_main = threading.current_thread() is threading.main_thread()
    usual = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM) if is_main}
    usual = {number: handler for number, handler in usual.items() if handler not in (None, signal.SIG_IGN)}
    for number in usual:
        signal.signal(number, lambda received, _: setattr(stop, "signal", received))
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


@dataclass
class Driver:
    """`step` is `engine.advance` with its engine, here or on a cluster."""

    store: MemoryStore | FileStore
    checkpoints: list[Checkpoint]
    step: Step
    workers: int
    report: Report
    stop: Stop
    block: float = 2.0  # iterations
    committed: float = field(default_factory=time.monotonic)

    def run(self) -> None:
        """Sample until the run is finished or is asked to stop. Either way, all that was drawn is saved."""
        header = self.store.header
        target: int | None = header.draws or header.first_check
        with ThreadPoolExecutor(self.workers, "fastbvs") as pool:
            while target is not None:
                self._run_to(header.burn_in + target, pool)
                self._commit()
                if self.stop.signal:
                    return
                target = next_target(self.store, target)
        self.store.commit(self.checkpoints, finished=True)

    def _iterations(self, chain: int) -> int:
        return int(self.checkpoints[chain]["iteration"][0])

    def _run_to(self, goal: int, pool: ThreadPoolExecutor) -> None:
        chains, burn_in = range(len(self.checkpoints)), self.store.header.burn_in
        running: dict[Future[tuple[Checkpoint, Draws, float]], int] = {}
        arrived: list[tuple[int, Draws]] = []
        while True:
            idle = [
                chain for chain in chains if chain not in running.values() and self._iterations(chain) < goal
            ]
            free = 0 if self.stop.signal else self.workers - len(running)
            for chain in sorted(idle, key=self._iterations)[:free]:
                done = self._iterations(chain)
                left = (burn_in if done < burn_in else goal) - done
                count = math.ceil(left / math.ceil(left / self.block))
                running[pool.submit(self._timed_step, self.checkpoints[chain], count)] = chain
            # The workers are busy again before anything is converted or written.
            for chain, draws in arrived:
                self.store.append(chain, to_variables(draws, self.store.design, self.store.header.model))
            if not running:
                return
            if time.monotonic() - self.committed > COMMIT_SECONDS:
                self._commit()
            arrived = []
            for future in wait(running, 0.25, FIRST_COMPLETED).done:
                chain = running.pop(future)
                try:
                    self.checkpoints[chain], draws, seconds = future.result()
                except InterruptedError:
                    continue
                self._resize_block(draws, seconds)
                if self._iterations(chain) > burn_in:
                    arrived.append((chain, draws))
            reached = [min(self._iterations(chain), goal) for chain in chains]
            self.report(sum(reached), goal * len(chains), "burn-in" if min(reached) < burn_in else "sampling")

    def _timed_step(self, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws, float]:
        start = time.monotonic()
        return *self.step(checkpoint, count), time.monotonic() - start

    def _resize_block(self, draws: Draws, seconds: float) -> None:
        count, aim = len(draws.c), min(BLOCK_SECONDS, ROUND_SECONDS * self.workers / len(self.checkpoints))
        by_memory = count * BLOCK_BYTES / sum(array.nbytes for array in draws)
        by_time = count * aim / max(seconds, 1e-6)
        if seconds <= aim:
            by_time = max(by_time, self.block)
        self.block = max(1.0, min(by_time, 8 * self.block, by_memory))

    def _commit(self) -> None:
        self.store.commit(self.checkpoints)
        self.committed = time.monotonic()


def next_length(draws: int, error: float, precision: float, least: float = LEAST_GROWTH) -> int:
    """A little short of the draws that should bring the error down to the precision."""
    growth = AIM * (error / precision) ** 2
    if math.isnan(growth):
        growth = MOST_GROWTH
    return math.ceil(draws * min(max(growth, least), MOST_GROWTH))


def next_target(run: Source, draws: int) -> int | None:
    """The draws for each chain at the next check, given that each has `draws`; None to stop here."""
    rule = run.header.sampler.stopping_rule
    if run.header.draws is not None or rule is None:
        return None
    precision, most = rule
    slices = [ChainSlice(run, chain, range(draws)) for chain in range(run.header.chains)]
    # Most checks end here, at a tenth of the cost of all the diagnostics.
    if 2 <= draws < most:
        error = error_of_the_undecided(slices)
        if error > precision:
            return min(next_length(draws, error, precision), most)
    diagnostics = diagnose(slices)
    if diagnostics.is_precise:
        return None
    if draws >= most:
        warn(f"Stopped at the cap of {draws} draws for each chain (`max_draws=`). {diagnostics.verdict}")
        return None
    least = FAULT_GROWTH if diagnostics.faults else LEAST_GROWTH
    return min(next_length(draws, diagnostics.largest_error, precision, least), most)


class _Lines:
    def __init__(self, until: str) -> None:
        self.until, self.start, self.first = until, 0.0, 0
        self.due = FIRST_LINE_SECONDS

    def __call__(self, done: int, planned: int, phase: str) -> None:
        if not done:  # the time left is reckoned from the first block, so that compiling does not count
            return
        if not self.first:
            self.start, self.first = time.monotonic(), done
        elapsed = time.monotonic() - self.start
        if elapsed >= self.due and done > self.first:
            self.due = elapsed + min(elapsed, 600)
            left = timedelta(seconds=round(elapsed * (planned - done) / (done - self.first)))
            print(f"{phase}: {done / planned:.0%}, {left} left{self.until}", file=sys.stderr, flush=True)


@contextmanager
def progress_display(shown: bool | Report, open_ended: bool) -> Iterator[Report]:
    """In an `open_ended` run, the time left is that to the next check of the precision.

    A job of which the run is one part passes its own `Report` as `shown`.
    """
    console = Console(stderr=True)
    until = " to the next check" if open_ended else ""
    if callable(shown):
        yield shown
    elif not shown:
        yield lambda *_: None
    elif not (console.is_terminal or console.is_jupyter):
        yield _Lines(until)
    else:
        columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
        with Progress(*columns, f"left{until}", console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task("starting", total=None)
            yield lambda done, planned, phase: bar.update(
                task, completed=done, total=planned, description=phase
            )
