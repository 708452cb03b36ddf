"""Where the cache is."""

import os
from pathlib import Path


def cache_root() -> Path:
    """The folder that holds, or will hold, one folder of reference data for each instrument."""
    from platformdirs import user_cache_path

    folder = os.environ.get("CHARISDRP_CACHE") or user_cache_path("charisdrp")
    return Path(folder).expanduser().absolute() / "reference"


def filled_cache_root() -> Path | None:
    """`cache_root`, if it holds any data. Hidden folders are those of a transfer that has not finished."""
    root = cache_root()
    return root if any(root.glob("[!.]*")) else None
