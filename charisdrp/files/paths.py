"""Paths as users write them."""

import os
from pathlib import Path


def absolute_path(path: str | os.PathLike[str], folder: Path = Path()) -> Path:
    return (folder / home_expanded(path)).absolute()


def home_expanded(path: str | os.PathLike[str]) -> Path:
    # Path.expanduser raises for an unknown user, where a shell leaves the name alone.
    return Path(os.path.expanduser(path))  # noqa: PTH111
