"""Run jobs on threads, or on a Dask cluster.

A cluster's workers may come and go. They need no shared disk, and keep no state.
"""

import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union

from fastbvs.errors import InputError, note
from fastbvs.sampling.plan import count_workers
from fastbvs.version import __version__

if TYPE_CHECKING:
    import distributed

Client: TypeAlias = Union["distributed.Client", str]  # or its scheduler's address

MOST_ATTEMPTS = 5  # at one job, while no other finishes
POLL_SECONDS = 0.5

Result = TypeVar("Result")


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: install fastbvs with its `dask` extra.") from None
    return distributed


@contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client as it is, or a new one for a scheduler's address; None stays None."""
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(f"client is {client!r}; give a Dask client or its scheduler's address.")
        yield client
        return
    try:
        connection = _distributed().Client(client, set_as_default=False, timeout=15)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client} ({error}). Start it, or check the address."
        ) from None
    with connection:
        yield connection


def _version_reader() -> Callable[[], str | None]:
    """A nested function travels as code, so it runs on a worker with any fastbvs, or with none."""

    def fastbvs_version() -> str | None:
        try:
            return __import__("fastbvs").__version__
        except ImportError:
            return None

    return fastbvs_version


def _require_version(needed: str, found: str | None, worker: str) -> None:
    if found != needed:
        has = f"fastbvs {found}" if found else "no fastbvs"
        raise InputError(f"The Dask worker {worker} has {has}. Install version {needed} on every worker.")


def fastbvs_job(version: str, work: Callable[..., Any], *arguments: Any) -> Any:
    """What a worker runs. It may have joined since the versions were checked."""
    _require_version(version, _version_reader()(), _distributed().get_worker().address)
    return work(*arguments)


def fastbvs_data(shared: Any) -> Any:
    return shared


class Cluster:
    """Calls functions of the `shared` data on the workers, from any number of threads.

    The data are sent once, and workers copy them from each other. Each holds them under a key of its own,
    since Dask's memory manager drops further replicas of one key. Jobs are pure, so one that is lost with its
    worker is run again, and the data are sent again if they went too.
    """

    def __init__(self, client: Any, shared: Any, is_stopped: Callable[[], bool] = lambda: False) -> None:
        self.client, self.shared, self.is_stopped = client, shared, is_stopped
        self._lock = threading.Lock()
        self._sent: Any = None
        self._copies: dict[str, Any] = {}  # by worker
        self._placed: dict[Any, str] = {}  # the worker that each unfinished job was meant for

    def _await(self, get: Callable[..., Any], is_over: Callable[[], bool] = lambda: False) -> Any:
        while not self.is_stopped():
            was_over = is_over()
            try:
                return get(timeout=POLL_SECONDS)
            except (TimeoutError, queue.Empty):
                if was_over and is_over():  # a large result is on its way, or the job itself timed out
                    return get()
        raise InterruptedError

    def _check_versions(self) -> None:
        for worker, found in self.client.run(_version_reader(), on_error="ignore").items():
            _require_version(__version__, found, worker)

    def _send(self) -> None:
        if not self.client.nthreads():
            note("Waiting for the cluster to have a worker.")
        # An adaptive cluster starts a worker only for a task, and keeps it while it holds the result.
        first = self.client.submit(_version_reader(), pure=False)
        self._await(first.result, first.done)
        self._check_versions()
        key = f"fastbvs-data-{uuid.uuid4().hex}"
        self._sent, self._copies = self.client.scatter({key: self.shared}, timeout=5)[key], {}

    def _submit(self, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Spread jobs by the workers' threads. Left to itself, Dask piles them up where large data are."""
        with self._lock:
            threads = self.client.nthreads()
            if not threads or self._sent is None or self._sent.status != "finished":
                self._send()
                threads = self.client.nthreads()
            if not threads:
                raise OSError("its workers left as soon as they came")
            self._copies = {
                worker: copy
                for worker, copy in self._copies.items()
                if worker in threads and copy.status in ("pending", "finished")
            }
            self._placed = {future: worker for future, worker in self._placed.items() if not future.done()}
            load, futures = Counter(self._placed.values()), []
            for job in jobs:
                worker = min(threads, key=lambda worker: (load[worker] + 1) / threads[worker])
                place = {"workers": [worker], "allow_other_workers": True, "pure": False}
                if worker not in self._copies:
                    self._copies[worker] = self.client.submit(fastbvs_data, self._sent, **place)
                futures.append(
                    self.client.submit(fastbvs_job, __version__, work, self._copies[worker], *job, **place)
                )
                self._placed[futures[-1]] = worker
                load[worker] += 1
            return futures

    def results(
        self, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any], None, None]:
        """The position of each job and `work(shared, *job)`, as they finish."""
        waiting, attempts = list(range(len(jobs))), Counter[int]()
        running: dict[Any, int] = {}
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or running:
                at_stake = waiting
                try:
                    if waiting and done.empty():
                        if attempts:
                            time.sleep(POLL_SECONDS)  # for the client to hear all that was lost
                        futures = self._submit(work, [jobs[position] for position in waiting])
                        running.update(zip(futures, waiting, strict=True))
                        waiting = []
                        for future in futures:
                            future.add_done_callback(done.put)
                    future = self._await(done.get)
                    at_stake = [running.pop(future)]
                    result = self._await(future.result, future.done)
                except (InterruptedError, InputError):
                    raise
                except (CancelledError, OSError, _distributed().KilledWorker) as error:
                    attempts.update(at_stake)
                    waiting = sorted({*waiting, *at_stake})
                    if self.client.status != "running" or attempts[at_stake[0]] >= MOST_ATTEMPTS:
                        raise OSError(
                            f"The cluster keeps losing a job ({error}). Mend it, then resume the run or "
                            "repeat the command."
                        ) from None
                except Exception:
                    self._check_versions()  # another version may be unable even to read the job
                    raise
                else:
                    attempts.clear()
                    yield at_stake[0], result
        finally:
            if running and self.client.status == "running":
                self.client.cancel(list(running))

    def call(self, work: Callable[..., Any], *job: Any) -> Any:
        """`work(shared, *job)`."""
        ((_, result),) = self.results(work, [job])
        return result


def run_jobs(
    work: Callable[[Any, Any], Result],
    shared: Any,
    jobs: Sequence[Any],
    workers: int | None = None,
    client: Any = None,
) -> Generator[tuple[int, Result], None, None]:
    """The position of each job and `work(shared, job)`, in the order in which they finish.

    `client` is a Dask client or its scheduler's address. `shared` is sent to the cluster once.
    """
    threads = count_workers(workers, len(jobs))
    if not jobs:
        return
    with connected(client) as cluster:
        if cluster is None:
            yield from _on_threads(work, shared, jobs, threads)
        else:
            yield from Cluster(cluster, shared).results(work, [(job,) for job in jobs])


def _on_threads(
    work: Callable[[Any, Any], Result], shared: Any, jobs: Sequence[Any], threads: int
) -> Iterator[tuple[int, Result]]:
    pool = ThreadPoolExecutor(threads, "fastbvs-job")
    try:
        positions = {pool.submit(work, shared, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for a long job
