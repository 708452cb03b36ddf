"""Where the reference data and the calibration of a run come from."""

import os
from pathlib import Path

from ...files.paths import absolute_path
from ...products.calibration import Calibration
from ...products.reference_folders.location import filled_cache_root
from ..registry import Registry


def reference_root(given: str | os.PathLike[str] | None = None) -> Path | None:
    """The folder that holds the instruments' reference folders: the one given, `$CHARISDRP_REFERENCE` or the cache."""
    root = given or os.environ.get("CHARISDRP_REFERENCE")
    return absolute_path(root) if root else filled_cache_root()


def open_calibration(folder: Path, registry: Registry, reference: Path | None) -> Calibration:
    """With the reference data given, else that which it remembers, else, if that is gone, the default."""
    return Calibration.open(folder, registry.instruments_by_name(), reference, fallback_root=reference_root())
