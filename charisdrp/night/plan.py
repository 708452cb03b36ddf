"""The plan of a night: a job or a reason for every frame. It follows from headers alone."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from ..engine.loading.recipe import Recipe
from ..errors import InputError
from ..files.text import counted, listed
from ..products.calibration import Calibration
from .flats import Flats
from .groups import plan_groups
from .jobs import Job
from .matching import Series, Timeline, dark_series, in_time_order
from .recipe_choice import NightRecipes
from .survey import FrameSummary, InputFile

DARKS_FOR_BAD_PIXELS = 3
"""Enough to outvote a cosmic ray. A real dark takes as long to read as a dozen frames."""


@dataclass(frozen=True)
class PlanEntry:
    frame: FrameSummary
    job: Job | None = None
    """For a dark, a calibration that it goes into."""
    reason: str = ""
    problem: str = ""


class Plan:
    """`failed` holds the flats and darks that proved unusable, each with its message; `suspect` the flats in doubt."""

    def __init__(
        self,
        frames: Iterable[FrameSummary],
        recipes: NightRecipes,
        failed: Mapping[InputFile, str],
        suspect: Collection[InputFile] = (),
    ) -> None:
        self._recipes, self._failed = recipes, failed
        self._frames = sorted(frames, key=in_time_order)
        self._flat_jobs = self._plan_flats()
        self._dark_jobs: dict[tuple[InputFile, InputFile, int], Job] = {}
        self._dark_uses: dict[InputFile, Job] = {}
        self._refusals: dict[tuple[str, str, str], str] = {}
        self._flats = {key: Flats(group, suspect) for key, group in self._usable("flat").items()}
        self._darks = {key: Timeline(dark_series(group)) for key, group in self._usable("dark").items()}
        self._namesakes = defaultdict(list)
        for frame in self._frames:
            if frame.kind == "science":
                self._namesakes[frame.file.name].append(frame.file.path)
        science = {frame.file: self._science(frame) for frame in self._frames if frame.kind == "science"}
        self.entries = [science.get(frame.file) or self._other(frame) for frame in self._frames]
        """In order of time."""
        self.flats = list(self._flat_jobs.values())
        self.with_darks = list(self._dark_jobs.values())
        self.calibrations = [*self.flats, *self.with_darks]
        self.reductions = [entry.job for entry in science.values() if entry.job]
        self.groups = plan_groups({entry.frame: entry.job for entry in science.values()}, recipes)

    def _problem(self, frame: FrameSummary) -> str:
        return frame.problem or self._failed.get(frame.file, "")

    def _recipe(self, frame: FrameSummary) -> Recipe:
        assert frame.recipe is not None
        return self._recipes.checked(frame.recipe)

    def _usable(self, kind: str) -> dict[tuple[str, str], list[FrameSummary]]:
        """By instrument and served mode."""
        groups = defaultdict(list)
        for frame in self._frames:
            if frame.kind == kind and frame.mode and not self._problem(frame):
                groups[frame.instrument, _served_mode(frame)].append(frame)
        return groups

    def _plan_flats(self) -> dict[InputFile, Job]:
        jobs, seen = {}, Counter[str]()
        for frame in self._frames:
            if frame.kind == "flat":
                name = frame.file.name
                seen[name] += 1  # the flats of several nights may share a name
                label = name if seen[name] == 1 else f"{name}~{seen[name]}"
                if not self._problem(frame):
                    draft = self._recipe(frame).draft
                    jobs[frame.file] = Job("calibrations", label, draft, (frame.file,), frame.instrument, frame.mode)
        return jobs

    def _other(self, frame: FrameSummary) -> PlanEntry:
        if frame.kind != "dark" or self._problem(frame):
            return PlanEntry(frame, self._flat_jobs.get(frame.file), frame.reason, self._problem(frame))
        if job := self._dark_uses.get(frame.file):
            return PlanEntry(frame, job, f"one of {counted(len(job.inputs) - 1, 'dark')} in that calibration")
        return PlanEntry(frame, reason="no frame needs it" if frame.mode else "its header names no mode")

    def _science(self, frame: FrameSummary) -> PlanEntry:
        if frame.problem:
            return PlanEntry(frame, problem=frame.problem)
        file, recipe = frame.file, self._recipe(frame)
        try:
            self._refuse_namesakes(file)
            calibration, reasons = self._calibration(frame, recipe)
        except InputError as error:
            return PlanEntry(frame, reason=frame.reason, problem=str(error))
        job = Job("frames", file.name, recipe.draft, (file,), frame.instrument, frame.mode, calibration=calibration)
        return PlanEntry(frame, job, "; ".join([frame.reason, *reasons]))

    def _refuse_namesakes(self, file: InputFile) -> None:
        if rival := next((path for path in self._namesakes[file.name] if path != file.path), None):
            cause = f"{rival} would write the same products; skip one with --corrections, or use two --output folders"
            raise InputError(file.path, cause)

    def _calibration(self, frame: FrameSummary, recipe: Recipe) -> tuple[Job | None, list[str]]:
        if recipe.keys.calibration or not recipe.takes(Calibration):
            return None, []
        if not (flats := self._flats.get((frame.instrument, frame.optics))):
            if recipe.needs(Calibration):
                raise InputError(frame.file.path, self._refusal("flat", frame.instrument, frame.optics))
            return None, [f"no {frame.optics} flat"]
        flat, why = flats.choose(frame)
        job, reasons = self._flat_jobs[flat.file], [f"{frame.optics} flat: {why}"]
        if not self._recipe(flat).gathers:
            return job, reasons
        if recipe.use_of_darks != "unused":
            if darks := self._darks.get((frame.instrument, frame.mode)):
                series, why = darks.nearest(frame)
                return self._with_darks(job, series), [*reasons, f"series of {frame.mode} darks: {why}"]
            if recipe.use_of_darks == "needed":
                raise InputError(frame.file.path, self._refusal("dark", frame.instrument, frame.mode))
            reasons.append(f"no {frame.mode} darks")
        if self._recipe(flat).use_of_darks != "unused" and (series := self._for_bad_pixels(flat, recipe)):
            return self._with_darks(job, series), [*reasons, f"{counted(len(series), 'dark')} for bad pixels"]
        return job, reasons

    def _for_bad_pixels(self, flat: FrameSummary, recipe: Recipe) -> Series:
        """A few darks of any mode. They go by the flat's time, so that all its frames share one calibration."""
        # Darks with the flat's optics also become the background, which must not reach a frame of another mode.
        barred = None if recipe.use_of_darks == "unused" else flat.optics
        nearest = [
            darks.nearest(flat)[0] for (instrument, _), darks in self._darks.items() if instrument == flat.instrument
        ]
        allowed = [series for series in nearest if series[0].optics != barred]
        return Timeline(allowed).nearest(flat)[0][:DARKS_FOR_BAD_PIXELS] if allowed else ()

    def _with_darks(self, flat_job: Job, darks: Series) -> Job:
        """A calibration beside the flat's own, which so stays as it is when darks arrive."""
        key = flat_job.inputs[0], darks[0].file, len(darks)
        if key not in self._dark_jobs:
            label = f"{flat_job.label}+{darks[0].file.name}"
            while any(job.label == label for job in self._dark_jobs.values()):
                label += "~"
            inputs = (*flat_job.inputs, *(dark.file for dark in darks))
            self._dark_jobs[key] = job = replace(flat_job, label=label, inputs=inputs)
            self._dark_uses |= dict.fromkeys(inputs[1:], job)
        return self._dark_jobs[key]

    def _refusal(self, kind: str, instrument: str, mode: str) -> str:
        """The criteria that no frame met, and why each candidate was rejected."""
        if (kind, instrument, mode) not in self._refusals:

            def mismatch(frame: FrameSummary) -> tuple[bool, bool]:
                return frame.instrument != instrument, _served_mode(frame) != mode

            others = [frame for frame in self._frames if frame.kind == kind or (frame.problem and not frame.kind)]
            others.sort(key=mismatch)
            named = listed([f"{one.file.path.name} ({self._objection(one, instrument)})" for one in others])
            rejected = f"rejected: {named}" if named else f"no header marks a {kind}"
            # A frame of the right mode is rejected only if it failed, and that cause is what the user must mend.
            failed = others and not any(mismatch(others[0]))
            advice = self._problem(others[0]) if failed else "--corrections mends a wrong header"
            self._refusals[kind, instrument, mode] = (
                f"has no {'calibration' if kind == 'flat' else 'background'}: it needs a {kind} of {instrument} "
                f"in the mode {mode}; {rejected}. {advice}"
            )
        return self._refusals[kind, instrument, mode]

    def _objection(self, candidate: FrameSummary, instrument: str) -> str:
        if not candidate.kind:
            return "unreadable"
        if candidate.instrument != instrument:
            return f"instrument {candidate.instrument}"
        if not candidate.mode:
            return "no mode"
        return f"mode {candidate.mode}{', failed' if self._problem(candidate) else ''}"


def _served_mode(frame: FrameSummary) -> str:
    """A flat serves every mode with its optics; a dark serves its own mode only."""
    return frame.optics if frame.kind == "flat" else frame.mode
