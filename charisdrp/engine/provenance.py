"""What an output records about its making."""

import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from ..errors import InputError
from ..products.calibration import Calibration
from .recipe import Recipe

SAMPLE_BYTES = 64 * 1024
SAMPLE_COUNT = 16


def file_identity(path: Path) -> dict[str, Any]:
    """Name, size, and the SHA-256 of evenly spaced blocks that include the first and the last.

    A file of up to 1 MiB is digested whole. Digesting all of a raw file would take as long as reducing it.
    """
    try:
        with path.open("rb", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            digest = hashlib.sha256()
            span = max(size - SAMPLE_BYTES, (SAMPLE_COUNT - 1) * SAMPLE_BYTES)
            for index in range(SAMPLE_COUNT):
                digest.update(os.pread(file.fileno(), SAMPLE_BYTES, index * span // (SAMPLE_COUNT - 1)))
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from error
    return {"name": path.name, "size": size, "sampled_sha256": digest.hexdigest()}


def calibration_identity(calibration: Calibration) -> dict[str, Any]:
    """Of a calibration that was given as an object, and so has no file."""
    background = calibration.background
    return {
        "alignment": calibration.alignment.tolist(),
        "background_sha256": background and hashlib.sha256(background.rate.tobytes()).hexdigest(),
    }


def parameter_files(recipe: Recipe) -> list[Path]:
    """The files that steps name in their parameters; for a folder, those in it."""
    paths = [path for step in recipe.steps for path in _paths(step.primitive)]
    return [
        file for path in paths for file in (sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path])
    ]


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | dict):
        yield from _paths(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _paths(item)
