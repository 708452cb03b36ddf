"""`charisdrp run`"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import CharisdrpError
from .options import PluginOption, ReferenceOption, SetOption, ThreadsOption, WorkersOption
from .program import complain, say
from .progress import progress_bar

if TYPE_CHECKING:
    from ..engine.planning.batch import Batch
    from ..engine.running.pipeline import JobResult


def command(
    recipe: Annotated[str, typer.Argument(metavar="RECIPE", help="A YAML file, the name of a recipe, or `auto`.")],
    files: Annotated[
        list[str] | None, typer.Argument(metavar="FILE", help="Raw files or products. Default: the recipe's inputs.")
    ] = None,
    reference: ReferenceOption = None,
    calibration: Annotated[Path | None, typer.Option(metavar="DIR", help="A calibration folder.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. Default: here.")] = None,
    assignments: SetOption = None,
    threads: ThreadsOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing products.")] = False,
    plugins: PluginOption = None,
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A YAML file that corrects wrong headers.")
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 1 if any product is suspect.")] = False,
    workers: WorkersOption = None,
) -> None:
    """Run a recipe on raw files, or on products such as cubes."""
    from ..engine.loading.settings import parse_settings
    from ..engine.planning.batch import Batch
    from ..engine.planning.batch_context import BatchOptions
    from ..engine.registry import Registry

    options = BatchOptions(
        calibration=calibration,
        reference=reference,
        output=output,
        default_output=Path(),
        settings=parse_settings(assignments or ()),
        corrections=corrections,
        overwrite=overwrite,
        threads=threads,
    )
    run_batch(
        Batch(recipe, files or (), Registry.load(plugins or ()), options),
        strict=strict,
        workers=workers,
        plugins=plugins or (),
    )


def run_batch(batch: Batch, *, strict: bool = False, workers: int | None = 1, plugins: Sequence[Path] = ()) -> None:
    """Show progress, print the path of each product and each error, and exit with 1 after any error."""
    from ..engine.planning.parallel_batch import run_in_workers
    from ..engine.planning.workers import share_threads

    shares = share_threads(len(batch.jobs), batch.context.options.threads, workers)
    for error in batch.errors:
        complain(error)
    failed, done = bool(batch.errors), 0
    with progress_bar(len(batch.jobs)) as update, ExitStack() as stack:
        outcomes: Iterator[JobResult | CharisdrpError]
        if len(shares) > 1:
            outcomes = stack.enter_context(closing(run_in_workers(batch, plugins, shares)))
        else:
            outcomes = batch.run(lambda frame, step: update(done, f"{frame.name}: {step}"), keep=False)
        for outcome in outcomes:
            if isinstance(outcome, CharisdrpError):
                complain(outcome)
                failed = True
            else:
                for path in outcome.paths:
                    say(path)
                if strict and outcome.doubts:
                    complain(outcome.suspicion())
                    failed = True
            done += 1
            update(done, "")
    if failed:
        raise typer.Exit(1)
