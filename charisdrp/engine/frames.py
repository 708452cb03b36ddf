"""From what the user names as input to described frames."""

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from astropy.io import fits

from ..errors import CharisdrpError, InputError
from ..products.frame import Frame
from ..products.raw_file import read_primary_header
from .execution import blaming
from .nodes import absolute_path
from .registry import Registry

Input: TypeAlias = str | os.PathLike[str] | Frame

PRODUCT_KEYWORDS = ("CUBEFMT", "CALFMT", "FIRSTRD")  # the last marks saved ramps, and the cubes of charis-dep


def expand_inputs(inputs: Iterable[Input]) -> list[Path | Frame]:
    """Each file once, with `~` and patterns expanded. A pattern without a match stays, to be reported as missing."""
    unique: dict[tuple[str, str], Path | Frame] = {}
    for given in inputs:
        for item in [given] if isinstance(given, Frame) else _matches(given):
            # A link under another name has products of its own.
            unique.setdefault((os.path.realpath(path_of(item)), path_of(item).name), item)
    return list(unique.values())


def path_of(item: Path | Frame) -> Path:
    return item.path if isinstance(item, Frame) else item


def _matches(given: str | os.PathLike[str]) -> list[Path]:
    path = absolute_path(given) if os.fspath(given).startswith("~") else Path(given)
    # What exists is meant literally, even with brackets in its name.
    base = next((part for part in (path, *path.parents) if os.path.lexists(part)), path)
    if base == path:
        return [path]
    names = glob.glob(str(path.relative_to(base)), root_dir=base, recursive=True)  # noqa: PTH207
    return [base / name for name in sorted(names)] or [path]


def describe(item: Input, registry: Registry) -> Frame:
    """A raw file as its instrument sees it, from the primary header alone."""
    if isinstance(item, Frame):
        return item
    return recognise(Path(item), read_primary_header(Path(item)), registry)


def is_product(header: fits.Header) -> bool:
    return any(keyword in header for keyword in PRODUCT_KEYWORDS)


def recognise(path: Path, header: fits.Header, registry: Registry) -> Frame:
    """The frame with this primary header, from the first instrument that knows it."""
    if is_product(header):
        raise InputError(path, "is a reduced product, not a raw file")
    failure = None
    for name, entry in registry.instruments.items():
        try:
            with blaming(f"the instrument {name} ({entry.origin})"):
                if entry.item.recognises(header):
                    return entry.item.describe(path, header)
        except CharisdrpError as error:
            failure = failure or error  # a later instrument may still know the file
    if isinstance(failure, InputError):
        raise failure
    known = ", ".join(registry.instruments) or "none"
    cause = f"is from no known instrument (INSTRUME = {header.get('INSTRUME')!r}; known: {known})"
    raise InputError(path, str(failure or cause)) from failure


def settle_modes(frames: Sequence[Frame]) -> tuple[list[Frame], Frame]:
    """The frames of one run, each with a mode, and the one that sets the mode: a flat if there is one."""
    lead = min(frames, key=lambda frame: ("flat", "science", "dark").index(frame.kind))
    if lead.mode is None:
        modes = ", ".join(lead.instrument.modes)
        raise InputError(
            lead.path, f"its header names no mode of {lead.instrument.name} ({modes}); give the mode as a correction"
        )
    for frame in frames:
        if frame.instrument.name != lead.instrument.name:
            raise InputError(
                frame.path, f"is from {frame.instrument.name}, but {lead.path} is from {lead.instrument.name}"
            )
    return [frame if frame.mode else replace(frame, mode=lead.mode) for frame in frames], lead
