"""Carries out jobs in a warm process: this one, or a worker of a cluster."""

import hashlib
import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..engine.loading.draft import Draft
from ..engine.planning.recipe_book import RecipeBook
from ..engine.planning.workers import WorkerDied, collected_warnings, map_workers, share_threads
from ..engine.registry import Registry
from ..engine.running.lazy_sequence import LazySequence
from ..engine.running.pipeline import Pipeline
from ..errors import CharisdrpError
from ..files.revision import Revision, revision_of
from ..products.calibration import Calibration, calibration_files
from ..products.cube import Cube
from ..report.previews import REPORT_NAME, Previews
from .jobs import Failure, Job, Outcome, Record
from .ledger import Ledger
from .ownership import JobDestination


@dataclass(frozen=True, kw_only=True)
class NightOptions:
    """What all jobs of a night share. Paths are absolute, so that they hold on every worker."""

    output: Path
    reference: Path | None = None
    default_reference: Path | None = None
    """For recipes that get none from `reference`, their own keys or a calibration."""
    plugins: tuple[Path, ...] = ()
    threads: int | None = None
    workers: int | None = None
    overwrite: bool = False
    lock: bool = True


class JobRunner:
    def __init__(self, options: NightOptions, recipes: RecipeBook) -> None:
        self.options, self._recipes, self.registry = options, recipes, recipes.registry
        self.ledger = Ledger(options.output)
        self.previews = Previews(options.output / REPORT_NAME, self.registry.instruments_by_name())
        # One pipeline at a time keeps memory flat; the jobs come sorted by recipe and calibration.
        self._pipeline = lru_cache(1)(self._open_pipeline)
        self._bases: dict[object, dict[str, Any]] = {}

    @classmethod
    def on_worker(cls, options: NightOptions) -> Self:
        return cls(options, RecipeBook(Registry.load(options.plugins)))

    def fingerprint(self, job: Job) -> str:
        """A digest of all that the job's products depend on. Its calibration must exist."""
        key = (*self._pipeline_key(job), job.instrument, job.mode)
        if key not in self._bases:
            frame = job.inputs[0].describe(self.registry)
            basis = self._pipeline(*self._pipeline_key(job)).provenance([frame])
            self._bases[key] = {name: part for name, part in basis.items() if name != "inputs"}
        inputs = [(file.path.name, file.revision, file.correction) for file in job.inputs]
        return hashlib.sha256(json.dumps([self._bases[key], inputs], sort_keys=True).encode()).hexdigest()

    def finished(self, job: Job) -> Record | None:
        """The job's record, if doing it again would change nothing."""
        if (record := self.ledger.last_record(job)) and self.ledger.is_intact(job, record):
            with suppress(CharisdrpError):  # the job will meet the same error, and report it
                if record.fingerprint == self.fingerprint(job):
                    return record
        return None

    def obstacle(self, job: Job) -> str:
        """What would stop a job without a calibration before its first step, such as absent reference data."""
        try:
            self.fingerprint(job)
        except CharisdrpError as error:
            return str(error)
        return ""

    def run_all(self, jobs: Sequence[Job]) -> Generator[tuple[Job, Outcome], None, None]:
        """On this machine, several at once where that pays."""
        shares = share_threads(len(jobs), self.options.threads, self.options.workers)
        if len(shares) == 1:
            yield from ((job, self.run(job, shares[0])) for job in jobs)
            return
        with closing(map_workers(partial(_prepare_worker, self.options), jobs, shares)) as outcomes:
            for outcome, job in zip(outcomes, jobs, strict=True):
                yield job, Failure.of(job, outcome) if isinstance(outcome, WorkerDied) else outcome

    def run(self, job: Job, threads: int) -> Outcome:
        try:
            return self._run(job, threads)
        except Exception as error:
            return Failure.of(job, error)

    def _run(self, job: Job, threads: int) -> Record:
        fingerprint = self.fingerprint(job)
        pipeline = self._pipeline(*self._pipeline_key(job))
        frames = LazySequence(file.describe(self.registry) for file in job.inputs)
        destination = JobDestination(self.ledger, job, frames[0], overwrite=self.options.overwrite)
        with collected_warnings() as warnings:
            # The products of a group are too many to hold.
            result = pipeline.run(frames, destination, threads=threads, keep=job.stage != "groups")
        outputs = result.outputs
        cubes = {name: output for name, output in outputs.items() if isinstance(output, Cube)}
        record = replace(
            destination.record,
            fingerprint=fingerprint,
            products=self.ledger.revisions(job, [path.name for path in result.paths]),
            cubes=list(cubes),
            warnings=warnings,
            doubts=list(dict.fromkeys(chain.from_iterable(result.doubts.values()))),
            offsets_px=next((_offsets_px(one) for one in outputs.values() if isinstance(one, Calibration)), []),
        )
        self.ledger.write(job, record)
        for name, cube in cubes.items():
            with suppress(CharisdrpError):  # the report tries again from the file, and tells
                self.previews.write(destination.folder / name, cube)
        return record

    def _pipeline_key(self, job: Job) -> tuple[Draft, Path | None, tuple[Revision | None, ...]]:
        folder = self.options.output / job.calibration.folder if job.calibration else None
        return job.recipe, folder, tuple(map(revision_of, calibration_files(folder))) if folder else ()

    def _open_pipeline(self, draft: Draft, calibration: Path | None, _revisions: object) -> Pipeline:
        """`_revisions` makes the cache tell a rebuilt calibration from the old one."""
        recipe, reference = self._recipes.checked(draft), self.options.reference
        if not (reference or calibration or recipe.keys.calibration or recipe.keys.reference):
            reference = self.options.default_reference
        return Pipeline(recipe, self.registry, calibration=calibration, reference=reference)


def _prepare_worker(options: NightOptions) -> Callable[[Job, int], Outcome]:
    return JobRunner.on_worker(options).run


def _offsets_px(calibration: Calibration) -> list[list[float]]:
    """Of the four lenslets that lie halfway to the corners of the grid."""
    u, v = (axis.max() / 2 for axis in calibration.instrument.grid.coordinates())
    return (calibration.alignment @ np.array([[1, 1, 1, 1], [-u, -u, u, u], [-v, v, -v, v]])).tolist()
