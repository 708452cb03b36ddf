"""Brings an output folder up to date with the raw files of a night."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import CharisdrpError, InputError
from ..report.page import require_replaceable
from ..report.rows import Row
from ..report.stamp import Stamp, stamp_of
from .corrections import Corrections
from .ledger import Record
from .plan import Job, Plan
from .recipes import RecipeBook
from .status import night_rows, write_night_report
from .survey import Sighting, Source, list_files, sight
from .watch import follow
from .workshop import Failure, Outcome, Setup, Workshop

REPORT_SHARE = 0.05
"""Of the time, at most, goes into keeping the report current between jobs."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Display:
    product: Callable[[Path], None]
    error: Callable[[CharisdrpError], None]
    progress: Callable[[int], AbstractContextManager[Callable[[int, str], None]]]


class Night:
    """`folders` are absolute. Making a night checks them and the corrections, and writes nothing."""

    def __init__(
        self, folders: Sequence[Path], setup: Setup, book: RecipeBook, corrections: Path | None, display: Display
    ) -> None:
        self.folders = list({os.path.realpath(folder): folder for folder in folders}.values())
        if any(os.path.realpath(folder) == os.path.realpath(setup.output) for folder in self.folders):
            raise InputError(setup.output, "holds raw files, and is never written to; choose another --output")
        self.plan = Plan((), book, {})
        self.outcomes: dict[Job, Outcome] = {}
        self._book, self._display, self._workshop = book, display, Workshop(setup, book.registry)
        self.report = self._workshop.previews.page
        require_replaceable(self.report)
        self._corrections_path, self._corrections_stamp = corrections, stamp_of(corrections) if corrections else None
        self._corrections = Corrections(corrections)
        self._files = list_files(self.folders)
        self._sightings: dict[Source, Sighting] = {}
        self._failed: dict[Source, str] = {}
        self._told: set[str] = set()
        self._run_jobs: Callable[[Sequence[Job]], Iterator[tuple[Job, Outcome]]] = self._run_here
        self._live, self._report_due = False, 0.0

    def foresee(self) -> None:
        """Make the plan, and find what is done already, and warn of reference data that is not there."""
        self._survey_once()
        for job in [*self.plan.calibrations, *self.plan.reductions]:
            if (not job.calibration or job.calibration in self.outcomes) and (record := self._workshop.finished(job)):
                self.outcomes[job] = record
        samples = {(job.method, job.optics): job for job in self.plan.calibrations}
        for obstacle in dict.fromkeys(filter(None, map(self._workshop.obstacle, samples.values()))):
            log.warning("%s", obstacle)

    def reduce(self, scheduler: str | None = None) -> None:
        self._survey_once()
        with self._working(scheduler):
            self._update()

    def watch(self, scheduler: str | None = None) -> None:
        """Reduce each file once it is complete, until interrupted."""
        self._live = True
        with self._working(scheduler):
            for files, corrections_stamp in follow(self.folders, self._corrections_path, self._book.registry):
                if corrections_stamp != self._corrections_stamp:
                    self._corrections_stamp = corrections_stamp
                    self._reread_corrections()
                self._survey(files)
                self._forget_lost_products()
                self._update()
                self._write_report()

    def rows(self) -> list[Row]:
        """The state of each frame, in order of time."""
        return night_rows(self.plan, self.outcomes, self._workshop.setup.output)

    def _survey_once(self) -> None:
        if not self._files:
            raise CharisdrpError(f"no FITS files in {', '.join(map(str, self.folders))}; subfolders are not searched")
        self._corrections.warn_of_unused(self._files)
        self._survey(self._files)
        self._book.warn_of_unused({sighting.recipe for sighting in self._sightings.values()})

    def _survey(self, files: Mapping[Path, Stamp | None]) -> None:
        sources = (Source(path, stamp, self._corrections.of(path)) for path, stamp in files.items())
        self._sightings = {source: self._sightings.get(source) or sight(source, self._book) for source in sources}
        self._replan()

    def _replan(self) -> None:
        self.plan = Plan(self._sightings.values(), self._book, self._failed)
        planned = {*self.plan.calibrations, *self.plan.reductions}
        self.outcomes = {job: outcome for job, outcome in self.outcomes.items() if job in planned}

    def _forget_lost_products(self) -> None:
        for job, outcome in list(self.outcomes.items()):
            if isinstance(outcome, Record) and not self._workshop.ledger.is_intact(job, outcome):
                del self.outcomes[job]

    def _reread_corrections(self) -> None:
        try:
            self._corrections = Corrections(self._corrections_path)
        except CharisdrpError as error:  # a slip in the editor must not end the watch
            self._display.error(CharisdrpError(f"{error}\nthe earlier corrections stay in force"))

    @contextmanager
    def _working(self, scheduler: str | None) -> Iterator[None]:
        with self._workshop.ledger.locked(), ExitStack() as stack:
            if scheduler is not None:
                from .cluster import connect

                self._run_jobs = stack.enter_context(connect(scheduler, self._workshop)).run
            try:
                yield
            finally:
                self._live = False
                self._write_report()

    def _update(self) -> None:
        # A flat or a dark that fails drops out of the plan, and its frames get the next best.
        self._carry_out(self.plan.calibrations)
        while culprits := self._culprits():
            self._failed |= culprits
            self._replan()
            self._carry_out(self.plan.calibrations)
        for entry in self.plan.entries:
            self._tell(entry.problem)
        by_pipeline: dict[object, list[Job]] = {}
        for job in self.plan.reductions:
            if job.calibration and isinstance(self.outcomes[job.calibration], Failure):
                self._note(job, Failure(f"{job.sources[0].path}: its calibration {job.calibration.label} failed"))
            by_pipeline.setdefault((job.method, job.calibration), []).append(job)
        self._carry_out([job for jobs in by_pipeline.values() for job in jobs])

    def _culprits(self) -> dict[Source, str]:
        return {
            source: outcome.message
            for job in self.plan.calibrations
            if isinstance(outcome := self.outcomes[job], Failure)
            for source in job.sources
            if len(job.sources) == 1 or (source.path == outcome.culprit and source != job.sources[0])
        }

    def _carry_out(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            if job not in self.outcomes and (record := self._workshop.finished(job)):
                self.outcomes[job] = record
        if not (due := [job for job in jobs if job not in self.outcomes]):
            return
        with self._display.progress(len(due)) as update:
            for done, (job, outcome) in enumerate(self._run_jobs(due), 1):
                self._note(job, outcome)
                update(done, f"{job.label}: {job.method.name}")
                if self._live and done < len(due) and time.monotonic() > self._report_due:
                    self._write_report()

    def _run_here(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome]]:
        return ((job, self._workshop.run(job, self._workshop.setup.threads)) for job in jobs)

    def _note(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job] = outcome
        if isinstance(outcome, Record):
            for name in outcome.products:
                self._display.product(self._workshop.setup.output / job.folder / name)
        else:
            self._tell(outcome.message)

    def _tell(self, problem: str) -> None:
        if problem and problem not in self._told:
            self._told.add(problem)
            self._display.error(CharisdrpError(problem))

    def _write_report(self) -> None:
        started = time.monotonic()
        title = ", ".join("/".join(folder.resolve().parts[-2:]) for folder in self.folders)
        write_night_report(title, self.plan, self.outcomes, self._workshop, live=self._live)
        self._report_due = started + (time.monotonic() - started) / REPORT_SHARE
