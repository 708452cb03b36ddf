"""Finds the raw files of a night, and notes what their headers say."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..engine.loading.draft import Draft
from ..engine.registry import Registry
from ..engine.running.corrections import Correction
from ..engine.running.inputs import describe
from ..errors import CharisdrpError, InputError
from ..files.hdus import read_primary_header
from ..files.revision import Revision, revision_of
from ..products.frame import FITS_ENDING, Frame, FrameKind, FrameType
from ..products.recognition import is_product
from .recipe_choice import GroupKey, NightRecipes

NOT_RAW = "a reduced product, not a raw file"


@dataclass(frozen=True)
class InputFile:
    """A file in one state. It no longer equals itself once the file or its correction has changed."""

    path: Path
    revision: Revision | None
    correction: str = ""

    @property
    def name(self) -> str:
        return FITS_ENDING.sub("", self.path.name)

    def describe(self, registry: Registry) -> Frame:
        return describe(self.path, registry, _parsed(self.correction))


@dataclass(frozen=True)
class FrameSummary:
    """What planning needs of a frame. The headers themselves would take gigabytes in a large folder."""

    file: InputFile
    instrument: str = ""
    mode: str = ""
    optics: str = ""
    kind: FrameKind | None = None
    """None for a file that is skipped or unreadable."""
    mjd: float | None = None
    target: str = ""
    frame_type: FrameType = "science"
    lasers_nm: tuple[float, ...] = ()
    has_usual_laser: bool = False
    recipe: Draft | None = None
    groups: tuple[GroupKey, ...] = ()
    wants_along: tuple[GroupKey, ...] = ()
    reason: str = ""
    problem: str = ""


def list_files(folders: Sequence[Path]) -> dict[Path, Revision | None]:
    """The FITS files in `folders`, not below them. Hidden ones are the temporary files of copying programs."""
    files: dict[Path, Revision | None] = {}
    for folder in folders:
        try:
            with os.scandir(folder) as entries:
                names = [entry.name for entry in entries if not entry.is_dir(follow_symlinks=False)]
        except OSError as error:
            raise InputError(folder, f"is not a readable folder: {error.strerror}") from error
        paths = (folder / name for name in sorted(names) if FITS_ENDING.search(name) and not name.startswith("."))
        files |= {path: revision_of(path) for path in paths}
    return files


def summarise(file: InputFile, recipes: NightRecipes) -> FrameSummary:
    """Read one primary header, and choose the frame's recipe."""
    if _parsed(file.correction).skip:
        return FrameSummary(file, reason="skipped by a correction")
    try:
        frame = file.describe(recipes.registry)
    except CharisdrpError as error:
        if _is_product(file.path):
            return FrameSummary(file, reason=NOT_RAW)
        return FrameSummary(file, problem=str(error))
    if frame.product:
        return FrameSummary(file, reason=NOT_RAW)
    recipe, reason, problem = None, "", ""
    try:
        if frame.kind != "dark":
            choice = recipes.choose(frame)
            recipe, reason = choice.draft, f"recipe {choice.reason}"
            recipes.check(frame, recipe)
    except CharisdrpError as error:
        problem = str(error)
    groups, wants_along = recipes.groups_of(frame) if frame.kind == "science" else ((), ())
    return FrameSummary(
        file,
        instrument=frame.instrument.name,
        mode=frame.mode.name if frame.mode else "",
        optics=frame.mode.optics if frame.mode else "",
        kind=frame.kind,
        mjd=frame.mjd,
        target=frame.target,
        frame_type=frame.frame_type,
        lasers_nm=frame.laser_wavelengths_nm,
        has_usual_laser=frame.mode is not None and frame.laser_wavelengths_nm == frame.mode.laser_wavelengths_nm,
        recipe=recipe,
        groups=groups,
        wants_along=wants_along,
        reason=reason,
        problem=problem,
    )


def _is_product(path: Path) -> bool:
    """Cubes often lie beside their raw files, since `run` and charis-dep write to the current folder."""
    try:
        header = read_primary_header(path)
    except CharisdrpError:
        return False
    return is_product(header)


@lru_cache
def _parsed(correction: str) -> Correction:
    return Correction.model_validate_json(correction or "{}")
