"""What an output records about its making."""

import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from ...errors import InputError
from ...products.calibration import Calibration
from ...products.frame import Frame, FrameKind
from ...products.recognition import read_origin
from ..loading.recipe import Recipe

SAMPLE_BYTES = 64 * 1024
SAMPLE_COUNT = 16
COMPANIONS = "gathered_with"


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


def input_identity(frame: Frame) -> dict[str, Any]:
    """The file, and how it was understood, which a correction may have changed."""
    particulars = {
        "frame_type": frame.frame_type if frame.frame_type != "science" else None,
        "wavelengths_nm": frame.laser_wavelengths_nm,
        "corrected": {keyword: value for keyword, (value, _) in frame.corrected_cards.items()},
    }
    understood = {"kind": frame.kind, "mode": frame.mode and frame.mode.name}
    return file_identity(frame.path) | understood | {key: value for key, value in particulars.items() if value}


def output_record(record: dict[str, Any], frames: Sequence[Frame], own: Frame | None) -> str:
    """The JSON for an output of the frame `own`, or of all `frames`. An input that is a product brings its record."""
    inputs = record["inputs"]
    if own is not None and len(frames) > 1:
        frames, inputs = [own], [input_identity(own)]
        record = record | {COMPANIONS: [other for other in record["inputs"] if other != inputs[0]]}
    chained = []
    for identity, frame in zip(inputs, frames, strict=True):
        earlier = stored_record(frame.path) if frame.product else {}
        earlier.pop(COMPANIONS, None)  # or the record of a sequence would grow as the square of its length
        chained.append(identity | {"provenance": earlier} if earlier else identity)
    return json.dumps(record | {"inputs": chained})


def stored_record(path: Path) -> dict[str, Any]:
    """Empty for a product that keeps none, or is no FITS file."""
    try:
        return parse_record(read_origin(path)[1])
    except InputError:
        return {}


def parse_record(text: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def as_recorded(frame: Frame, record: dict[str, Any]) -> Frame:
    """The frame of a product as the run that made it understood the exposure."""
    match record:
        case {"inputs": [{"kind": kind, "mode": str(mode)} as identity]} if kind in get_args(FrameKind):
            return replace(
                frame,
                kind=kind,
                mode=frame.instrument.modes.get(mode, frame.mode),
                frame_type=identity.get("frame_type", frame.frame_type),
                laser_wavelengths_nm=tuple(identity.get("wavelengths_nm", frame.laser_wavelengths_nm)),
            )
    return frame


def recorded_steps(record: dict[str, Any]) -> tuple[str, ...]:
    """The history of a product that does not keep its own."""
    match record:
        case {"recipe": {"steps": list(steps)}, "inputs": [dict(first), *_]}:
            names = (name for step in steps for name in (step if isinstance(step, dict) else [step]))
            return *recorded_steps(first.get("provenance", {})), *names
    return ()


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
