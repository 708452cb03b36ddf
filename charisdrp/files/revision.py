"""Tells one state of a file from another without reading it."""

from pathlib import Path
from typing import NamedTuple


class Revision(NamedTuple):
    size_bytes: int
    modified_ns: int


def revision_of(path: Path) -> Revision | None:
    """None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return Revision(status.st_size, status.st_mtime_ns)
