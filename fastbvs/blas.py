"""Linear algebra whose last digits do not depend on the number of threads, so that a seed fixes the draws."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: list[ExitStack] = []  # one entry for each caller inside; the first restores the limit


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of any concurrent callers leaves."""
    with _lock:
        _holders.append(ExitStack())
        if len(_holders) == 1:
            _holders[0].enter_context(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _holders.pop().close()
