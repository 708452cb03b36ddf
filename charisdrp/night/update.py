"""Brings an output folder up to date with the raw files of a night."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path

from ..engine.running.corrections import Corrections
from ..errors import CharisdrpError, InputError
from ..files.revision import Revision, revision_of
from ..products.verdict import passes_on
from ..report.page import require_replaceable
from ..report.panel_drawing import Panels
from ..report.rows import Row
from .jobs import Failure, Job, Outcome, Record
from .plan import Plan
from .recipe_choice import NightRecipes
from .runner import JobRunner, NightOptions
from .status import flat_remarks, night_rows, write_night_report
from .survey import FrameSummary, InputFile, list_files, summarise
from .watch import follow

REPORT_SHARE = 0.05
"""Of the time, at most, goes into keeping the report current between jobs."""
GROUP_SHARE = 0.25
"""Of a watch's time, at most, goes into groups, which each new frame outdates."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Display:
    product: Callable[[Path], None]
    error: Callable[[CharisdrpError], None]
    progress: Callable[[int], AbstractContextManager[Callable[[int, str], None]]]


class Night:
    """`folders` are absolute. Making a night checks them and the corrections, and writes nothing."""

    def __init__(
        self,
        folders: Sequence[Path],
        options: NightOptions,
        recipes: NightRecipes,
        corrections: Path | None,
        display: Display,
    ) -> None:
        self.folders = list({os.path.realpath(folder): folder for folder in folders}.values())
        if any(os.path.realpath(folder) == os.path.realpath(options.output) for folder in self.folders):
            raise InputError(options.output, "holds raw files, and is never written to; choose another --output")
        self.plan = Plan((), recipes, {})
        self.outcomes: dict[Job, Outcome] = {}
        self._recipes, self._display, self._runner = recipes, display, JobRunner(options, recipes)
        self.report = self._runner.previews.page
        self._panels = Panels(recipes.registry.panels, self._runner.previews)
        require_replaceable(self.report)
        self._corrections_path, self._corrections_revision = (
            corrections,
            revision_of(corrections) if corrections else None,
        )
        self._corrections = Corrections(corrections)
        self._files = list_files(self.folders)
        self._frames: dict[InputFile, FrameSummary] = {}
        self._failed: dict[InputFile, str] = {}
        self._told: set[str] = set()
        self._run_jobs = self._runner.run_all
        self._live, self._report_due = False, 0.0
        self._groups_wait, self._groups_due = False, 0.0

    def dry_run(self) -> None:
        """Make the plan, and find what is done already, and warn of reference data that is not there."""
        self._survey_once()
        self._recall(self.plan.calibrations)
        self._replan()  # around the flats that are known to be suspect
        self._recall(self.plan.calibrations)
        self._recall([job for job in self.plan.reductions if not job.calibration or job.calibration in self.outcomes])
        for jobs in self._group_jobs():
            self._recall(jobs)
        samples = {(job.recipe, job.instrument, job.mode): job for job in self.plan.calibrations}
        for obstacle in dict.fromkeys(filter(None, map(self._runner.obstacle, samples.values()))):
            log.warning("%s", obstacle)

    def reduce(self, scheduler: str | None = None) -> None:
        self._survey_once()
        with self._working(scheduler):
            self._update()
            self._update_groups()

    def watch(self, scheduler: str | None = None) -> None:
        """Reduce each file once it is complete, until interrupted."""
        self._live = True
        with self._working(scheduler):
            for files, corrections_revision in follow(
                self.folders, self._corrections_path, self._recipes.registry, self._groups_are_due
            ):
                if corrections_revision != self._corrections_revision:
                    self._corrections_revision = corrections_revision
                    self._reread_corrections()
                self._survey(files)
                self._forget_lost_products()
                self._update()
                self._groups_wait = bool(self.plan.groups)
                if self._groups_are_due():
                    self._write_report()  # the newest cube does not wait for them
                    self._update_groups()
                self._write_report()

    def rows(self) -> list[Row]:
        """The state of each frame, in order of time."""
        return night_rows(self.plan, self.outcomes, self._runner.ledger)

    def _survey_once(self) -> None:
        if not self._files:
            raise CharisdrpError(f"no FITS files in {', '.join(map(str, self.folders))}; subfolders are not searched")
        self._corrections.warn_of_unused(self._files)
        self._survey(self._files)
        self._recipes.warn_of_unused(
            {frame.recipe for frame in self._frames.values()} | {group.key.recipe for group in self.plan.groups}
        )

    def _survey(self, files: Mapping[Path, Revision | None]) -> None:
        inputs = (InputFile(path, revision, self._corrections.of(path)) for path, revision in files.items())
        self._frames = {file: self._frames.get(file) or summarise(file, self._recipes) for file in inputs}
        self._replan()

    def _replan(self) -> None:
        flats = {job.inputs[0]: self.outcomes.get(job) for job in self.plan.flats}
        records = {flat: outcome for flat, outcome in flats.items() if isinstance(outcome, Record)}
        suspect = {flat for flat, record in records.items() if any(map(passes_on, record.doubts))}
        self.plan = Plan(self._frames.values(), self._recipes, self._failed, suspect)
        planned = {*self.plan.calibrations, *self.plan.reductions, *chain.from_iterable(self._group_jobs())}
        self.outcomes = {job: outcome for job, outcome in self.outcomes.items() if job in planned}

    def _forget_lost_products(self) -> None:
        for job, outcome in list(self.outcomes.items()):
            if isinstance(outcome, Record) and not self._runner.ledger.is_intact(job, outcome):
                del self.outcomes[job]

    def _reread_corrections(self) -> None:
        try:
            self._corrections = Corrections(self._corrections_path)
        except CharisdrpError as error:  # a slip in the editor must not end the watch
            self._display.error(CharisdrpError(f"{error}\nthe earlier corrections stay in force"))

    @contextmanager
    def _working(self, scheduler: str | None) -> Iterator[None]:
        with self._runner.ledger.opened(lock=self._runner.options.lock), ExitStack() as stack:
            if scheduler is not None:
                from .cluster import connect

                self._run_jobs = stack.enter_context(connect(scheduler, self._runner)).run
            try:
                yield
            finally:
                self._live = False
                self._write_report()

    def _update(self) -> None:
        # Flats come first, since a frame's choice among them depends on how they turn out.
        self._carry_out(self.plan.flats)
        self._replan()
        # A flat or a dark that fails drops out of the plan, and its frames get the next best.
        while (culprits := self._culprits()) or any(job not in self.outcomes for job in self.plan.calibrations):
            if culprits:
                self._failed |= culprits
                self._replan()
            self._carry_out(self.plan.calibrations)
        for entry in self.plan.entries:
            self._tell(entry.problem)
        for remark in flat_remarks(self.plan, self.outcomes).values():
            self._warn(remark)
        by_pipeline: dict[object, list[Job]] = {}
        for job in self.plan.reductions:
            if job.calibration and isinstance(self.outcomes[job.calibration], Failure):
                self._note(job, Failure(f"{job.inputs[0].path}: its calibration {job.calibration.label} failed"))
            by_pipeline.setdefault((job.recipe, job.calibration), []).append(job)
        self._carry_out([job for jobs in by_pipeline.values() for job in jobs])

    def _groups_are_due(self) -> bool:
        return self._groups_wait and time.monotonic() > self._groups_due

    def _update_groups(self) -> None:
        started = time.monotonic()
        for jobs in self._group_jobs():
            self._carry_out(jobs)
        for group in self.plan.groups:
            self._tell(group.problem)
            self._warn(group.readiness(self.outcomes, self._runner.options.output).warning)
        self._groups_wait, self._groups_due = False, started + (time.monotonic() - started) / GROUP_SHARE

    def _group_jobs(self) -> Iterator[list[Job]]:
        """Those that can run side by side. Each list follows from the outcomes of the lists before it."""
        for _, groups in groupby(self.plan.groups, lambda group: len(group.builds_on)):
            yield [job for group in groups if (job := group.readiness(self.outcomes, self._runner.options.output).job)]

    def _culprits(self) -> dict[InputFile, str]:
        return {
            file: outcome.message
            for job in self.plan.calibrations
            if isinstance(outcome := self.outcomes.get(job), Failure)
            for file in job.inputs
            if len(job.inputs) == 1 or (file.path == outcome.culprit and file != job.inputs[0])
        }

    def _recall(self, jobs: Sequence[Job]) -> None:
        """Take over the records of the jobs that an earlier run has finished."""
        for job in jobs:
            if job not in self.outcomes and (record := self._runner.finished(job)):
                self.outcomes[job] = record

    def _carry_out(self, jobs: Sequence[Job]) -> None:
        self._recall(jobs)
        if not (due := [job for job in jobs if job not in self.outcomes]):
            return
        with self._display.progress(len(due)) as update, closing(self._run_jobs(due)) as outcomes:
            for done, (job, outcome) in enumerate(outcomes, 1):
                self._note(job, outcome)
                update(done, f"{job.label}: {job.recipe.name}")
                if self._live and done < len(due) and time.monotonic() > self._report_due:
                    self._write_report()

    def _note(self, job: Job, outcome: Outcome) -> None:
        self.outcomes[job] = outcome
        if isinstance(outcome, Record):
            for name in outcome.products:
                self._display.product(self._runner.options.output / job.folder / name)
        else:
            self._tell(outcome.message)

    def _tell(self, problem: str) -> None:
        if problem and problem not in self._told:
            self._told.add(problem)
            self._display.error(CharisdrpError(problem))

    def _warn(self, warning: str) -> None:
        if warning and warning not in self._told:
            self._told.add(warning)
            log.warning("%s", warning)

    def _write_report(self) -> None:
        started = time.monotonic()
        title = ", ".join("/".join(folder.resolve().parts[-2:]) for folder in self.folders)
        write_night_report(title, self.plan, self.outcomes, self._runner, self._panels, live=self._live)
        self._report_due = started + (time.monotonic() - started) / REPORT_SHARE
