"""Run independent jobs on threads or on a Dask cluster, and hand back each as soon as it is done."""

import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from fastbvs.errors import note
from fastbvs.sampling.plan import count_workers
from fastbvs.sampling.run.cluster import connected

Result = TypeVar("Result")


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
            yield from _on_cluster(work, shared, jobs, cluster)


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


def _on_cluster(
    work: Callable[[Any, Any], Result], shared: Any, jobs: Sequence[Any], client: Any
) -> Iterator[tuple[int, Result]]:
    import distributed

    if not client.nthreads():
        note("Waiting for the cluster to have a worker.")
        client.wait_for_workers(1)
    key = f"fastbvs-data-{uuid.uuid4().hex}"
    remote = client.scatter({key: shared}, broadcast=True)[key]
    positions = {client.submit(work, remote, job, pure=False): position for position, job in enumerate(jobs)}
    try:
        for future in distributed.as_completed(positions, loop=client.loop):
            yield positions[future], future.result()
    except (CancelledError, distributed.KilledWorker) as error:
        raise OSError(f"The cluster lost a job ({error}). Mend it, then repeat the command.") from None
    finally:
        client.cancel(list(positions))
