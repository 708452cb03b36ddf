"""Follows folders that are being written to."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ..engine.registry import Registry
from ..errors import InputError
from ..files.revision import Revision, revision_of
from .arrival import Arrivals
from .survey import list_files

POLL_SECONDS = 0.05

log = logging.getLogger(__name__)


def follow(
    folders: Sequence[Path], corrections: Path | None, registry: Registry, is_due: Callable[[], bool] = lambda: False
) -> Iterator[tuple[dict[Path, Revision | None], Revision | None]]:
    """The complete files and the revision of the corrections: at once, and again whenever either has changed.

    They also come when other work `is_due`.
    """
    arrivals, listings, handled = Arrivals(registry), _listings(folders), None
    arrivals.complete(next(listings))  # it takes two looks to see that a file has stopped growing
    while True:
        started = time.monotonic()
        state = arrivals.complete(next(listings)), revision_of(corrections) if corrections else None
        if state == handled and not is_due():
            time.sleep(max(POLL_SECONDS, time.monotonic() - started))
        else:
            yield (handled := state)


def _listings(folders: Sequence[Path]) -> Iterator[dict[Path, Revision | None]]:
    """A folder that drops out, as a network mount may, keeps its last listing and does not end the watch."""
    last: dict[Path, dict[Path, Revision | None]] = {folder: {} for folder in folders}
    lost: set[Path] = set()
    while True:
        for folder in folders:
            try:
                last[folder] = list_files([folder])
                lost.discard(folder)
            except InputError as error:
                if folder not in lost:
                    log.warning("%s; waiting for it", error)
                lost.add(folder)
        yield {path: revision for files in last.values() for path, revision in files.items()}
