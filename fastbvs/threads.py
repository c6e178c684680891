"""Share a pass over a large table among the cores that its caller has to spare. No result depends on them."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")

_cores = ContextVar("cores", default=1)


@contextmanager
def sharing(cores: int) -> Iterator[None]:
    """Let the passes that this thread makes meanwhile use so many cores."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def in_order(work: Callable[[Part], Result], parts: Iterable[Part]) -> Iterator[Result]:
    """`map`, which works a few parts ahead. `work` must neither warn nor note."""
    cores = _cores.get()
    if cores == 1:
        yield from map(work, parts)
        return
    with ThreadPoolExecutor(cores, "fastbvs-pass") as pool:
        waiting: deque[Future[Result]] = deque()
        for part in parts:
            waiting.append(pool.submit(work, part))
            if len(waiting) > 2 * cores:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def for_each(work: Callable[[Part], object], parts: Iterable[Part]) -> None:
    deque(in_order(work, parts), maxlen=0)


def long_pieces(count: int, width: int) -> list[slice]:
    """Slices of rows, each of enough values to be worth handing to a thread."""
    step = max(16, 2**18 // max(width, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
