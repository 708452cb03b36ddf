"""Runs nogil kernels on blocks under a thread pool. Blocks never depend on the thread count, so results do not."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from .resources import available_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def use_threads(count: int | None) -> Iterator[None]:
    """Run the kernels called inside on `count` threads; None means all available cores."""
    token = _threads.set(count)
    try:
        with _quiet_blas():
            yield
    finally:
        _threads.reset(token)


def _quiet_blas() -> AbstractContextManager[object]:
    """The threads of BLAS would only spin beside the kernels', and halve their speed."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == "1":
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


@cache
def _pool(count: int, process_id: int) -> ThreadPoolExecutor:
    # Keyed on the process too: a forked child inherits the pool but not its threads.
    # A worker runs nested work by itself; waiting for the pool from inside it would deadlock.
    return ThreadPoolExecutor(count, thread_name_prefix="charisdrp", initializer=_threads.set, initargs=(1,))


def map_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`work(item)` for each item, in order. After a failure no more are started, and the earliest one is raised."""
    count = _threads.get() or available_cores()
    if count == 1:
        return list(map(work, items))
    waiting = deque(enumerate(items))
    results: dict[int, Result] = {}
    failures: dict[int, BaseException] = {}

    # Each thread takes items until none is left, the caller too: a future for each item costs two thread switches.
    def work_off() -> None:
        while not failures:
            try:
                index, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = work(item)
            except BaseException as error:
                failures[index] = error

    helpers = [_pool(count - 1, os.getpid()).submit(work_off) for _ in range(min(count, len(waiting)) - 1)]
    token = _threads.set(1)
    try:
        work_off()
    finally:
        waiting.clear()
        _threads.reset(token)
        wait([helper for helper in helpers if not helper.cancel()])
    if failures:
        raise failures[min(failures)]
    return [results[index] for index in range(len(results))]


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Let a spare thread do `work` during the block, which is given a function that waits for the result."""
    count = _threads.get() or available_cores()
    if count == 1:
        yield work
        return
    future = _pool(count - 1, os.getpid()).submit(work)
    try:
        yield lambda: work() if future.cancel() else future.result()
    finally:
        if not future.cancel():
            wait([future])


def map_blocks(work: Callable[[int, int], Result], length: int, block: int) -> list[Result]:
    """Call `work` for each block of ``range(length)``, on the run's threads.

    The blocks do not depend on the number of threads, so neither does the result.

    Parameters
    ----------
    work : callable
        ``work(start, stop)``. It gains from threads where it releases the GIL, as most of NumPy does.
    length : int
    block : int
        The length of each block but the last.

    Returns
    -------
    list
        What `work` gave, in the order of the blocks.
    """
    return map_threads(lambda start: work(start, min(start + block, length)), range(0, length, block))
