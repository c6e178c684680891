"""Run blocks on a Dask cluster. Workers need neither a shared disk nor any memory of a chain."""

import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from fastbvs.errors import InputError, note
from fastbvs.kernels.state import Draws
from fastbvs.sampling.chain.advance import Checkpoint, Engine, advance
from fastbvs.sampling.run.driver import Stop

MOST_ATTEMPTS = 5  # at one block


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


class ClusterStep:
    """`advance` on a worker. The engine is sent once, and workers then copy it from each other.

    A block is a pure function of its checkpoint, so one that is lost with its worker is simply run again.
    """

    def __init__(self, client: Any, engine: Engine, stop: Stop) -> None:
        self.client, self.engine, self.stop = client, engine, stop
        self.lock, self.remote = threading.Lock(), None

    def _check_stop(self) -> None:
        if self.stop.signal:
            raise InterruptedError

    def _engine(self) -> Any:
        with self.lock:
            if self.remote is None or self.remote.status != "finished":
                if not self.client.nthreads():
                    note("Waiting for the cluster to have a worker.")
                while not self.client.nthreads():
                    self._check_stop()
                    time.sleep(0.5)
                key = f"fastbvs-engine-{uuid.uuid4().hex}"
                self.remote = self.client.scatter({key: self.engine}, broadcast=True)[key]
            return self.remote

    def _attempt(self, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws]:
        future = self.client.submit(advance, self._engine(), checkpoint, count, pure=False)
        while True:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                self._check_stop()

    def __call__(self, checkpoint: Checkpoint, count: int) -> tuple[Checkpoint, Draws]:
        for _ in range(MOST_ATTEMPTS):
            try:
                return self._attempt(checkpoint, count)
            except InterruptedError:
                raise
            except (CancelledError, OSError, _distributed().KilledWorker) as error:
                reason = error
                time.sleep(0.5)  # for the client to hear what was lost
        raise OSError(
            f"The cluster lost one block {MOST_ATTEMPTS} times ({reason}). Mend it, then resume the run."
        )
