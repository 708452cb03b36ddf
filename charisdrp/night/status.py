"""The state of a night, as the rows of its table and as its report."""

from collections.abc import Mapping
from pathlib import Path

from ..products.calibration_file import FILE_NAME
from ..report.calibrations import read_calibration_summary
from ..report.page import write_page
from ..report.rows import Row, State
from .ledger import Record
from .plan import Job, Plan, PlanEntry
from .runner import Failure, JobRunner, Outcome


def night_rows(plan: Plan, outcomes: Mapping[Job, Outcome], output: Path) -> list[Row]:
    return [_row(entry, outcomes.get(entry.job) if entry.job else None, output) for entry in plan.entries]


def write_night_report(
    title: str, plan: Plan, outcomes: Mapping[Job, Outcome], runner: JobRunner, *, live: bool
) -> None:
    output, instruments = runner.options.output, runner.previews.instruments
    calibrations = [
        read_calibration_summary(output / job.folder / FILE_NAME, job.label, instruments[job.optics[0]], job.optics[1])
        for job in plan.calibrations
        if isinstance(record := outcomes.get(job), Record) and FILE_NAME in record.products and len(job.inputs) == 1
    ]
    write_page(title, night_rows(plan, outcomes, output), runner.previews, calibrations, live=live)


def _row(entry: PlanEntry, outcome: Outcome | None, output: Path) -> Row:
    frame, job = entry.frame, entry.job
    problem = outcome.message if isinstance(outcome, Failure) else entry.problem
    record = outcome if isinstance(outcome, Record) and frame.kind != "dark" else Record()
    calibration = job and (job.calibration if frame.kind == "science" else job)
    return Row(
        path=frame.file.path,
        state=_state(entry, outcome, problem),
        instrument=frame.instrument,
        mode=frame.mode,
        kind=frame.kind or "",
        target=frame.target,
        mjd=frame.mjd,
        recipe=job.recipe.name if job else frame.recipe.stem if frame.recipe else "",
        calibration=calibration.label if calibration else "",
        reason="; ".join(filter(None, ["corrected" if frame.kind and frame.file.correction else "", entry.reason])),
        problem=problem,
        warnings=tuple(record.warnings),
        cubes=tuple(output / job.folder / name for name in record.cubes) if job else (),
    )


def _state(entry: PlanEntry, outcome: Outcome | None, problem: str) -> State:
    if problem:
        return "failed"
    if entry.job:
        return "done" if outcome else "to do"
    return "unused" if entry.frame.kind else "skipped"
