"""The work of a night, in units that can be compared, recorded and sent to another process."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ..engine.loading.draft import Draft
from ..errors import CharisdrpError, InputError
from .survey import InputFile

CALIBRATIONS = Path("calibrations")


@dataclass(frozen=True)
class Job:
    """One run of a recipe. Equal jobs give equal products."""

    stage: Literal["calibrations", "frames", "groups"]
    label: str
    recipe: Draft
    inputs: tuple[InputFile, ...]
    instrument: str
    mode: str
    calibration: Job | None = None
    member_names: tuple[str, ...] = ()
    """Of the frames of a group."""

    @property
    def folder(self) -> Path:
        """Of its products, within the output folder."""
        return CALIBRATIONS / self.label if self.stage == "calibrations" else Path()

    def member_of(self, product: str) -> str | None:
        """The name of the frame of a group after which a product is named."""
        return max((name for name in self.member_names if product.startswith(f"{name}_")), key=len, default=None)


@dataclass(frozen=True)
class Record:
    """Of a job, as the output folder stores it. One without a fingerprint marks a job that was begun."""

    raw_path: str = ""
    exposure: str = ""
    """Tells one exposure from another, wherever its file lies: its MJD, or else its file's revision."""
    claimed: list[str] = field(default_factory=list)
    """The names that the job has written, in this run or an earlier one."""
    fingerprint: str = ""
    products: dict[str, list[int]] = field(default_factory=dict)
    """The revision of each, by name."""
    cubes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Why its products are suspect."""
    offsets_px: list[list[float]] = field(default_factory=list)
    """How far a calibration moves the spots of a few lenslets: (x or y, lenslets)."""


@dataclass(frozen=True)
class Failure:
    message: str
    culprit: Path | None = None

    @classmethod
    def of(cls, job: Job, error: Exception) -> Failure:
        """With a message that names a raw file, or the group."""
        message = str(error) if isinstance(error, CharisdrpError) else f"{type(error).__name__}: {error}"
        if job.stage == "groups":
            message = f"{job.label}: {message}"
        elif not any(str(file.path) in message for file in job.inputs):
            message = f"{job.inputs[0].path}: {message}"
        return cls(message, Path(error.path) if isinstance(error, InputError) else None)


Outcome = Record | Failure
