"""Compares a folder with the files that an instrument pins."""

import hashlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from ...errors import CharisdrpError
from ..instrument import Instrument, ReferenceSource

MAX_NAMED = 3


@dataclass(frozen=True)
class Inventory:
    """Each list holds paths below `root`, as `ReferenceSource` spells them."""

    root: Path
    verified: list[str]
    different: list[str]
    missing: list[str]

    @property
    def complete(self) -> bool:
        return not (self.different or self.missing)


def source_of(instrument: Instrument) -> ReferenceSource:
    source = instrument.reference_source
    if source is None:
        raise CharisdrpError(f"{instrument.name} has no published reference data")
    for name in source.git_blob_ids:
        parts = PurePosixPath(name).parts
        if len(parts) < 2 or parts[0] != instrument.name or ".." in parts:
            raise CharisdrpError(f"{instrument.name} pins the file {name!r}, which is not in a folder of its name")
    return source


def take_inventory(root: Path, instrument: Instrument) -> Inventory:
    inventory = Inventory(root, [], [], [])
    for name, pinned in source_of(instrument).git_blob_ids.items():
        if (root / name).is_file():
            (inventory.verified if git_blob_id(root / name) == pinned else inventory.different).append(name)
        else:
            inventory.missing.append(name)
    return inventory


def git_blob_id(path: Path) -> str:
    """What `git hash-object` prints."""
    start = hashlib.sha1(b"blob %d\0" % path.stat().st_size, usedforsecurity=False)
    with path.open("rb") as file:
        return hashlib.file_digest(file, lambda: start).hexdigest()


def some_of(names: list[str]) -> str:
    rest = f" and {len(names) - MAX_NAMED} more" if len(names) > MAX_NAMED else ""
    return ", ".join(names[:MAX_NAMED]) + rest
