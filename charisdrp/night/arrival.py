"""Tells which files of a folder that is being written to are complete."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..engine.registry import Registry
from ..engine.running.inputs import describe
from ..errors import CharisdrpError
from ..files.hdus import image_shapes
from ..files.revision import Revision

QUIET_SECONDS = 5.0
"""For a file that may be complete. Several reads long, since a file ends with a whole HDU after each."""
ABANDONED_SECONDS = 60.0
"""For a file that is surely incomplete: an aborted ramp, or a bad file."""


@dataclass
class _Watched:
    revision: Revision | None
    since: float
    patience_seconds: float | None = None


class Arrivals:
    """Judges by content and by time alone, which works on network file systems too."""

    def __init__(self, registry: Registry, clock: Callable[[], float] = time.monotonic) -> None:
        self._registry, self._clock = registry, clock
        self._watched: dict[Path, _Watched] | None = None
        self._ready: dict[Path, Revision | None] = {}

    def complete(self, files: Mapping[Path, Revision | None]) -> dict[Path, Revision | None]:
        """Those of `files` that are ready to reduce. Call it with each new listing.

        A file that is being written anew keeps its old revision meanwhile. Were a flat to drop out, all its frames
        would be reduced with another, and then once more.
        """
        now = self._clock()
        self._ready = ready = {path: revision for path, revision in self._ready.items() if path in files}
        if self._watched is None:
            self._watched = {path: _Watched(revision, now, 0) for path, revision in files.items() if _is_old(revision)}
        self._watched = {
            path: one for path, one in self._watched.items() if path in files and files[path] == one.revision
        }
        for path, revision in files.items():
            if not (watched := self._watched.get(path)):
                self._watched[path] = _Watched(revision, now)  # a growing file is not worth opening
                continue
            if watched.patience_seconds is None:
                watched.patience_seconds = patience_seconds(path, self._registry)
            if now - watched.since >= watched.patience_seconds:
                ready[path] = revision
        return ready


def patience_seconds(path: Path, registry: Registry) -> float:
    """How long the file must stay unchanged before it counts as complete."""
    try:
        frame = describe(path, registry)
        shapes = image_shapes(path)
    except CharisdrpError:
        return ABANDONED_SECONDS
    images = [bool(shape) for shape in shapes]
    if len(shapes[0]) > 2:  # a stack, whose header gives its whole size
        return 0
    if not any(images):
        return ABANDONED_SECONDS
    exposure_seconds = frame.exposure_seconds
    if not exposure_seconds or (images[0] and sum(images) == 1):  # a finished frame, or a first read?
        return QUIET_SECONDS
    missing = round(exposure_seconds / frame.instrument.detector.seconds_per_read) - sum(images)
    return ABANDONED_SECONDS if missing > 0 else QUIET_SECONDS if missing < 0 else 0


def _is_old(revision: Revision | None) -> bool:
    return revision is not None and time.time() - revision.modified_ns / 1e9 > ABANDONED_SECONDS
