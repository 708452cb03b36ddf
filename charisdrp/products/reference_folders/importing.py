"""Takes an instrument's pinned files from a copy of charis-dep."""

import logging
import shutil
from pathlib import Path, PurePosixPath

from ...errors import InputError
from ...files.atomic import atomic_write
from ..instrument import Instrument
from .inventory import Inventory, some_of, take_inventory

# From a clone or site-packages, from the package, and from the cache with or without its folders by version.
PLACES = ("charis/calibrations", "calibrations", "charis/calibrations/*", "calibrations/*", "*")

log = logging.getLogger(__name__)


def find_copy(folder: Path, instrument: Instrument) -> Inventory | None:
    """The place in `folder` with the most of the pinned files, if any has one."""
    roots = [folder, *(root for place in PLACES for root in sorted(folder.glob(place)))]
    if folder.resolve().name == instrument.name:
        roots.append(folder.resolve().parent)
    copies = (take_inventory(root, instrument) for root in roots)
    best = max(copies, key=lambda copy: (len(copy.verified), len(copy.different)))
    return best if best.verified or best.different else None


def import_copy(copy: Inventory, instrument: Instrument, root: Path, *, unverified: bool) -> None:
    """Add the files of `copy` to the instrument's folder in `root`, all at once. A mode comes whole or not at all."""
    if copy.different and not unverified:
        raise InputError(
            copy.root,
            f"differs from the pinned data in {some_of(copy.different)}; nothing was imported. "
            "`charisdrp reference fetch` gets the pinned files, and --unverified imports these as they are",
        )
    cached = take_inventory(root, instrument)
    if cached.complete and not copy.different:
        return
    sources = {name: root / name for name in cached.verified + cached.different}
    sources |= {name: copy.root / name for name in copy.verified + copy.different}
    missing = [name for name in copy.missing if name not in sources]
    partial = {PurePosixPath(name).parent for name in missing} - {PurePosixPath(instrument.name)}
    sources = {name: path for name, path in sources.items() if PurePosixPath(name).parent not in partial}
    if not sources:
        raise InputError(copy.root, f"holds no whole mode: it lacks {some_of(missing)}")
    with atomic_write(root / instrument.name) as staging:
        for name, source in sources.items():
            path = staging / Path(name).relative_to(instrument.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, path)
    if missing:
        left_out = f", so {some_of(sorted(map(str, partial)))} was left out" if partial else ""
        command = f"charisdrp reference fetch {instrument.name}"
        log.warning("%s lacks %s%s; `%s` gets the rest", copy.root, some_of(missing), left_out, command)
