"""Runs jobs on a dask.distributed cluster with a shared file system: one file to a worker, threads within it."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any
from uuid import uuid4

from ..errors import CharisdrpError
from ..native.resources import available_cores
from .jobs import Failure, Job, Outcome, Record
from .runner import JobRunner, NightOptions

POLL_SECONDS = 0.05
PATIENCE_SECONDS = 10

log = logging.getLogger(__name__)
_one_job_at_a_time = threading.Lock()


@contextmanager
def connect(address: str, runner: JobRunner) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise CharisdrpError("--scheduler needs dask: pip install 'charisdrp[dask]'") from None
    if not address.strip():  # dask would start a cluster of its own
        raise CharisdrpError("--scheduler needs an address, such as tcp://node1:8786")
    try:
        client: Any = Client(address, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise CharisdrpError(f"cannot reach a scheduler at {address}: {error}") from error
    # Dask logs a traceback when a client that has lost its scheduler is closed; `Cluster` says so in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    with client:
        yield Cluster(client, runner)


class Cluster:
    def __init__(self, client: Any, runner: JobRunner) -> None:
        self._client, self._runner, self._run_id = client, runner, uuid4().hex

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, None]:
        """Outcomes as they come. Workers may join and leave; dask moves the job of a lost one to another."""
        waiting = deque(jobs)
        running: dict[str | None, tuple[Job, Any]] = {}
        warn_at: float | None = time.monotonic() + PATIENCE_SECONDS
        while waiting or running:
            workers = self._workers()
            if not workers and warn_at and time.monotonic() > warn_at:
                log.warning("the cluster has no workers; waiting for one")
                warn_at = None
            # Dask would give a worker a file for each of its threads. With no worker, one job asks the cluster to grow.
            for worker in [one for one in workers or [None] if one not in running][: len(waiting)]:
                job = waiting.popleft()
                try:
                    running[worker] = job, self._submit(job, worker)
                except CharisdrpError as error:
                    yield job, Failure.of(job, error)
            done = [worker for worker, (_, future) in running.items() if future.done()]
            for worker in done:
                job, future = running.pop(worker)
                yield job, _outcome(job, future)
            if not done:
                time.sleep(POLL_SECONDS)

    def _workers(self) -> list[str | None]:
        if self._client.status == "running":
            with suppress(OSError, RuntimeError, AttributeError, CancelledError):  # how a closing client fails
                return list(self._client.nthreads())
        raise CharisdrpError("lost the scheduler; run the command again to carry on")

    def _submit(self, job: Job, worker: str | None) -> Any:
        arguments = self._runner.options, self._run_id, job, self._runner.fingerprint(job)
        placement = {"workers": [worker], "allow_other_workers": True} if worker else {}
        return self._client.submit(run_on_worker, *arguments, key=f"charisdrp-{uuid4().hex}", **placement)


def _outcome(job: Job, future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except Exception as error:  # such as a job that killed one worker after another
        return Failure.of(job, error)
    if isinstance(outcome, Record):
        for warning in outcome.warnings:
            log.warning("%s", warning)
    return outcome


def run_on_worker(options: NightOptions, run_id: str, job: Job, fingerprint: str) -> Outcome:
    from distributed import get_worker

    worker = get_worker()
    allotted = min(worker.state.nthreads, available_cores())
    with _one_job_at_a_time:
        runner = _warm_runner(options, run_id)
        if runner.fingerprint(job) != fingerprint:
            raise CharisdrpError(
                f"the worker {worker.address} has other versions, plugins or reference data than this process"
            )
        return runner.run(job, min(options.threads or allotted, allotted))


@lru_cache(1)
def _warm_runner(options: NightOptions, run_id: str) -> JobRunner:
    """One to a run, since plugin files and reference data may change while a worker lives."""
    return JobRunner.on_worker(options)
