"""Works on several files at once, each in a process of its own, since one file cannot keep many cores busy."""

from __future__ import annotations

import logging
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from ...errors import CharisdrpError
from ...native.process import tune_process
from ...native.resources import available_cores, available_memory_bytes

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

THREADS_PER_WORKER = 2
FILES_PER_WORKER = 2
"""A worker takes about as long to start as to reduce one file."""
BYTES_PER_WORKER = 2**30

Item = TypeVar("Item")
Result = TypeVar("Result")
log = logging.getLogger("charisdrp")


class WorkerDied(CharisdrpError):
    def __str__(self) -> str:
        return "the process that worked on it died; if memory ran out, try fewer --workers"


def usual_workers(files: int, threads: int, memory_bytes: int) -> int:
    """How many files to work on at once, unless the user says."""
    return max(1, min(files // FILES_PER_WORKER, threads // THREADS_PER_WORKER, memory_bytes // BYTES_PER_WORKER))


def share_threads(files: int, threads: int | None, workers: int | None) -> list[int]:
    """The threads of each worker, which add up to `threads`. None stands for the usual number of either."""
    threads = threads or max(available_cores(), workers or 1)
    count = max(1, min(workers or usual_workers(files, threads, available_memory_bytes()), files, threads))
    return [(threads + index) // count for index in range(count)]


def map_workers(
    prepare: Callable[[], Callable[[Item, int], Result]], items: Sequence[Item], shares: Sequence[int]
) -> Generator[Result | WorkerDied, None, None]:
    """The result for each item, in order, each after its warnings. Closing the iterator stops the workers.

    Each worker calls `prepare` once, for a function of an item and of its share of the threads. The items,
    the results and `prepare` are pickled. Python starts a worker by importing the main script, which needs a guard.
    """
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    context = get_context("spawn")  # a fork would inherit held locks from the threads of this process
    lifeline, own_end = context.Pipe(duplex=False)
    waiting = deque(enumerate(items))
    running: dict[Future[Any], tuple[int, Executor, int]] = {}
    finished: dict[int, tuple[Result | WorkerDied, list[str]]] = {}

    def start_next(worker: Executor | None, threads: int) -> None:
        # One executor to a worker: a shared one ends all its processes when one dies, and cannot tell which did.
        worker = worker or stack.enter_context(ProcessPoolExecutor(1, context, _start, (lifeline,)))
        index, item = waiting[0]
        try:
            with _holding_interrupts():
                running[worker.submit(_work, prepare, item, threads)] = index, worker, threads
        except BrokenExecutor:
            start_next(None, threads)
        else:
            waiting.popleft()

    with lifeline, own_end, ExitStack() as stack:
        try:
            for threads in shares[: len(items)]:
                start_next(None, threads)
            for turn in range(len(items)):
                while turn not in finished:
                    for future in wait(running, return_when=FIRST_COMPLETED).done:
                        index, worker, threads = running.pop(future)
                        died = isinstance(future.exception(), BrokenExecutor)
                        finished[index] = (WorkerDied(), []) if died else future.result()
                        if waiting:
                            start_next(None if died else worker, threads)
                result, warnings = finished.pop(turn)
                for warning in warnings:
                    log.warning("%s", warning)
                yield result
        finally:
            if running or waiting:
                own_end.close()


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that gathers the warnings logged inside."""
    log.addHandler(collector := _Collector())
    try:
        yield collector.messages
    finally:
        log.removeHandler(collector)


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """A process started inside never sees Ctrl-C, which is for the command alone to answer."""
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


_prepared: list[Callable[[Any, int], Any]] = []
_working = threading.Lock()


def _start(lifeline: Connection) -> None:
    """In a worker: end when the command closes its end of the `lifeline`, as it also does by being killed."""

    def follow() -> None:
        with suppress(EOFError):
            lifeline.recv()
        signal.pthread_kill(main_thread, signal.SIGTERM)
        with _working:  # the executor or a library may swallow the exit, and the worker would wait for ever
            os._exit(1)

    def unwind(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # a batch system signals the command and its workers at once
        sys.exit(128 + number)

    tune_process()
    main_thread = threading.get_ident()
    signal.signal(signal.SIGTERM, unwind)
    threading.Thread(target=follow, daemon=True).start()


def _work(prepare: Callable[[], Callable[[Item, int], Result]], item: Item, threads: int) -> tuple[Result, list[str]]:
    try:
        if not _prepared:
            with collected_warnings():  # the command has given these itself
                _prepared.append(prepare())
        with _working, collected_warnings() as warnings:
            return _prepared[0](item, threads), warnings
    except SystemExit:  # the temporary files are gone by now, and the executor would carry on
        os._exit(1)
