"""Spreads the jobs of a batch over worker processes."""

import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from ..errors import CharisdrpError, InputError
from .batch import Batch, Options
from .frames import Input
from .loading import RecipeSource
from .pipeline import Reduction
from .registry import Registry
from .workers import WorkerDied, map_workers

Outcome = Reduction | CharisdrpError


def run_in_workers(batch: Batch, plugins: Sequence[Path], shares: Sequence[int]) -> Generator[Outcome, None, None]:
    """As `batch.run(keep=False)`, with a worker for each share of the threads. `plugins` are its registry's files."""
    yield from batch.errors
    jobs = [[frame.path for frame in frames] for _, frames, _ in batch.jobs]
    prepare = partial(_prepare_worker, batch.source, batch.inputs, plugins, batch.options)
    makers: dict[Path, Path] = {}
    with closing(map_workers(prepare, jobs, shares)) as outcomes:
        for outcome, (maker, *_) in zip(outcomes, jobs, strict=True):
            if isinstance(outcome, WorkerDied):
                outcome = InputError(maker, str(outcome))
            # Most clashes are foreseen. No worker knows what the others have written, so the rest show only here.
            elif isinstance(outcome, Reduction):
                for path in outcome.paths:
                    if makers.setdefault(path, maker) != maker:
                        outcome = CharisdrpError(f"{makers[path]} and {maker} both wrote {path}, which holds only one")
            yield outcome


def _prepare_worker(
    source: RecipeSource, inputs: Sequence[Input], plugins: Sequence[Path], options: Options
) -> Callable[[Sequence[Path], int], Outcome]:
    return partial(_run_job, Batch(source, inputs, Registry.load(plugins), options, plan=False))


def _run_job(batch: Batch, paths: Sequence[Path], threads: int) -> Outcome:
    batch.plan(paths)
    for pipeline, _, _ in batch.jobs:
        pipeline.threads = threads
    outcome = next(batch.run(keep=False))
    if isinstance(outcome, Reduction):
        return outcome
    plain = CharisdrpError(str(outcome))  # a plugin's own class might not survive pickling
    plain.add_note("".join(traceback.format_exception(outcome)))
    return plain
