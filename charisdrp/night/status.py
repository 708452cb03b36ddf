"""The state of a night, as the rows of its tables and as its report."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..files.text import counted
from ..products.calibration_file import FILE_NAME
from ..report.calibrations import read_calibration_summary
from ..report.page import write_page
from ..report.panel_drawing import Panels
from ..report.rows import Row
from .flats import disagreements
from .groups import Group
from .jobs import Failure, Job, Outcome, Record
from .ledger import Ledger
from .plan import Plan, PlanEntry
from .runner import JobRunner
from .survey import FrameSummary


def night_rows(plan: Plan, outcomes: Mapping[Job, Outcome], ledger: Ledger) -> list[Row]:
    """The files in order of time, then the calibrations with darks, then the groups."""
    remarks, output = flat_remarks(plan, outcomes), ledger.output
    rows = [_file_row(entry, outcomes, output, remarks.get(entry.frame)) for entry in plan.entries]
    for job in plan.with_darks:
        row = Row(
            path=output / job.folder,
            title=job.label,
            state="to do",
            instrument=job.instrument,
            mode=job.mode,
            kind="calibration",
            recipe=job.recipe.name,
            reason=f"the flat with {counted(len(job.inputs) - 1, 'dark')}",
        )
        rows.append(_with_outcome(row, outcomes.get(job), row.path))
    return rows + [_group_row(group, outcomes, ledger) for group in plan.groups]


def flat_remarks(plan: Plan, outcomes: Mapping[Job, Outcome]) -> dict[FrameSummary, str]:
    """On each flat that disagrees with another."""
    flats = {entry.frame: outcomes.get(entry.job) for entry in plan.entries if entry.job and entry.frame.kind == "flat"}
    offsets_px = {
        flat: np.array(record.offsets_px)
        for flat, record in flats.items()
        if isinstance(record, Record) and record.offsets_px
    }
    return dict(disagreements(offsets_px))


def write_night_report(
    title: str, plan: Plan, outcomes: Mapping[Job, Outcome], runner: JobRunner, panels: Panels, *, live: bool
) -> None:
    output, instruments = runner.options.output, runner.previews.instruments
    calibrations = [
        read_calibration_summary(output / job.folder / FILE_NAME, job.label, instruments[job.instrument], job.mode)
        for job in plan.flats
        if isinstance(record := outcomes.get(job), Record) and FILE_NAME in record.products
    ]
    write_page(title, night_rows(plan, outcomes, runner.ledger), runner.previews, calibrations, panels, live=live)


def _file_row(entry: PlanEntry, outcomes: Mapping[Job, Outcome], output: Path, remark: str | None) -> Row:
    frame, job = entry.frame, entry.job
    calibration = job and (job.calibration if frame.kind == "science" else job)
    lasers = f"{', '.join(f'{nm:g}' for nm in frame.lasers_nm)} nm" if frame.kind == "flat" and frame.lasers_nm else ""
    corrected = "corrected" if frame.kind and frame.file.correction else ""
    row = Row(
        path=frame.file.path,
        state="failed" if entry.problem else "to do" if job else "unused" if frame.kind else "skipped",
        instrument=frame.instrument,
        mode=frame.mode,
        kind=frame.frame_type if frame.kind == "science" else frame.kind or "",
        target=frame.target,
        mjd=frame.mjd,
        recipe=job.recipe.name if job else frame.recipe.name if frame.recipe else "",
        calibration=calibration.label if calibration else "",
        reason="; ".join(filter(None, [corrected, lasers, entry.reason])),
        problem=entry.problem,
        warnings=(remark,) if remark else (),
    )
    if not job:
        return row
    if frame.kind == "dark" and isinstance(outcomes.get(job), Record):  # its calibration has a row of its own
        return replace(row, state="done")
    return _with_outcome(row, outcomes.get(job), output / job.folder)


def _group_row(group: Group, outcomes: Mapping[Job, Outcome], ledger: Ledger) -> Row:
    readiness, first = group.readiness(outcomes, ledger.output), next(iter(group.members))
    reasons = [
        counted(len(group.members), "frame"),
        f"after {group.builds_on[0]}" if group.builds_on else "",
        *(f"with {counted(n, f'{name} frame')}" for name, n in Counter(one.frame_type for one in group.along).items()),
    ]
    row = Row(
        path=ledger.output,
        title=group.label,
        state="failed" if group.problem else "to do",
        instrument=first.instrument,
        mode=", ".join(dict.fromkeys(frame.mode for frame in group.members)),
        kind="group",
        recipe=group.key.recipe.name,
        reason=", ".join(filter(None, reasons)),
        problem=group.problem,
        warnings=(readiness.warning,) if readiness.warning else (),
    )
    if readiness.job and readiness.job in outcomes:
        return _with_outcome(row, outcomes[readiness.job], ledger.output)
    if readiness.job or readiness.waits:  # under --watch that is nearly always, so its last panels stay in view
        last = ledger.last_of_group(row.recipe, group.label) or Record()
        return replace(row, products=tuple(path for name in last.products if (path := ledger.output / name).exists()))
    return row if group.problem else replace(row, state="skipped", reason=f"{row.reason}; they gave it nothing to take")


def _with_outcome(row: Row, outcome: Outcome | None, folder: Path) -> Row:
    if outcome is None:
        return row
    if isinstance(outcome, Failure):
        return replace(row, state="failed", problem=outcome.message)
    warnings = [warning for warning in outcome.warnings if not any(doubt in warning for doubt in outcome.doubts)]
    return replace(
        row,
        state="done" if outcome.products else "skipped",
        verdict="suspect" if outcome.doubts else "good" if outcome.products else "",
        doubts=tuple(outcome.doubts),
        warnings=(*row.warnings, *warnings),
        products=tuple(folder / name for name in outcome.products),
        cubes=tuple(folder / name for name in outcome.cubes),
    )
