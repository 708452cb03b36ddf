"""Spreads the jobs of a batch over worker processes."""

import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import repeat
from pathlib import Path

from ...errors import CharisdrpError, InputError
from ..loading.draft import Draft
from ..registry import Registry
from ..running.inputs import correction_of, describe
from ..running.lazy_sequence import LazySequence
from ..running.pipeline import JobResult
from .batch import Batch
from .batch_context import BatchContext, BatchOptions, Outcome
from .recipe_book import RecipeBook
from .workers import WorkerDied, map_workers


def run_in_workers(batch: Batch, plugins: Sequence[Path], shares: Sequence[int]) -> Generator[Outcome, None, None]:
    """As `batch.run(keep=False)`, with a worker for each share of the threads. `plugins` are its registry's files."""
    jobs = [(recipe.draft, [frame.path for frame in frames]) for recipe, frames in batch.jobs]
    prepare = partial(_prepare_worker, batch.context.inputs, plugins, batch.context.options)
    makers: dict[Path, Path] = {}
    with closing(map_workers(prepare, jobs, shares)) as outcomes:
        for outcome, (_, (maker, *_)) in zip(outcomes, jobs, strict=True):
            if isinstance(outcome, WorkerDied):
                outcome = InputError(maker, str(outcome))
            # Most clashes are foreseen. No worker knows what the others have written, so the rest show only here.
            elif isinstance(outcome, JobResult):
                for path in outcome.paths:
                    if makers.setdefault(path, maker) != maker:
                        outcome = CharisdrpError(f"{makers[path]} and {maker} both wrote {path}, which holds only one")
            yield outcome


def _prepare_worker(
    inputs: Sequence[Path], plugins: Sequence[Path], options: BatchOptions
) -> Callable[[tuple[Draft, list[Path]], int], Outcome]:
    registry = Registry.load(plugins)
    context, book = BatchContext(inputs, registry, options), RecipeBook(registry)

    def run(job: tuple[Draft, list[Path]], threads: int) -> Outcome:
        draft, paths = job
        try:
            recipe = book.checked(draft)
            corrections = (correction_of(path, context.corrections, registry) for path in paths)
            frames = LazySequence(map(describe, paths, repeat(registry), corrections))
            return context.pipeline(recipe).run(frames, context.destination(recipe), threads=threads, keep=False)
        except CharisdrpError as error:
            plain = CharisdrpError(str(error))  # a plugin's own class might not survive pickling
            plain.add_note("".join(traceback.format_exception(error)))
            return plain

    return run
