"""Downloads an instrument's pinned files."""

import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from ...errors import CharisdrpError
from ...files.atomic import atomic_write
from ...files.download import DownloadError, download
from ..instrument import Instrument
from .inventory import git_blob_id, source_of, take_inventory


def fetch(instrument: Instrument, root: Path, mirror: str | None, progress: Callable[[int, str], None]) -> None:
    """Make the instrument's folder in `root` hold just the pinned files. If it has them all, nothing is written.

    The folder changes all at once or not at all: a mode that lacked some PSFlets would pass for whole.
    `progress` is called with the number of files done and the name of the next.
    """
    source, present = source_of(instrument), take_inventory(root, instrument)
    if present.complete:
        return
    # Many PSFlet files have the same content, which is downloaded once.
    at_hand = {source.git_blob_ids[name]: root / name for name in present.verified}
    with atomic_write(root / instrument.name) as staging:
        for done, (name, pinned) in enumerate(source.git_blob_ids.items()):
            progress(done, name)
            path = staging / Path(name).relative_to(instrument.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            if pinned in at_hand:
                shutil.copyfile(at_hand[pinned], path)
                continue
            url = f"{(mirror or source.base_url).rstrip('/')}/{quote(name)}"
            try:
                download(url, path)
            except DownloadError as error:
                raise _failure(url, str(error)) from error
            if git_blob_id(path) != pinned:
                raise _failure(url, "what arrived is cut off or is not the pinned file")
            at_hand[pinned] = path


def _failure(url: str, cause: str) -> CharisdrpError:
    return CharisdrpError(
        f"cannot download {url}: {cause}. The cache is unchanged; try again, "
        "or take the data from a copy of charis-dep with `charisdrp reference import DIR`"
    )
