"""What every instrument must do."""

from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import get_args

import numpy as np
from astropy.io import fits

from ..algorithms.optics.grid import LensletGrid
from ..errors import CharisdrpError
from ..files.cards import CardValue
from ..files.hdus import read_primary_header
from ..products.calibration import Calibration
from ..products.frame import FrameKind
from ..products.instrument import Instrument
from ..products.reference import Reference
from .faults import raise_faults

FOREIGN_HEADERS: tuple[dict[str, str], ...] = ({}, {"INSTRUME": "ANOTHER"})
REFERENCE_PARTS = ("good_pixels", "pixel_flat", "lenslet_flat", "solution", "psflets", "throughput")


def check_instrument(
    instrument: Instrument, raw_files: Iterable[str | PathLike[str]], *, reference: str | PathLike[str] | None = None
) -> None:
    """Check an instrument's modes and lenslet grid, and how it reads its raw files.

    Parameters
    ----------
    instrument : Instrument
    raw_files : iterable of path
        Raw files that it should know, best one of each kind.
    reference : path, optional
        The folder that holds its folder of reference data. That of each file's mode is then checked too.

    Raises
    ------
    AssertionError
        With each way in which the instrument is not sound.
    """
    faults = [*_mode_faults(instrument), *_grid_faults(instrument.grid)]
    if any(instrument.recognises(fits.Header(cards)) for cards in FOREIGN_HEADERS):
        faults.append("it recognises a header that is not its own, and so would take other instruments' files")
    paths = [Path(file) for file in raw_files]
    for path in paths:
        try:
            faults += [f"{path.name}: {fault}" for fault in _file_faults(instrument, path, reference)]
        except CharisdrpError as error:
            faults.append(str(error))
    raise_faults(instrument.name, "instrument", faults if paths else [*faults, "no raw file was given to try"])


def _mode_faults(instrument: Instrument) -> Iterator[str]:
    if not instrument.modes:
        yield "it has no mode"
    for name, mode in instrument.modes.items():
        low_nm, high_nm = mode.range_nm
        if name != mode.name:
            yield f"the mode {mode.name} is listed under {name}"
        if not 0 < low_nm < high_nm:
            yield f"the range of {name} does not ascend"
        if not all(low_nm <= nm <= high_nm for nm in mode.laser_wavelengths_nm):
            yield f"a laser of {name} lies outside its range"


def _grid_faults(grid: LensletGrid) -> Iterator[str]:
    u, v = grid.coordinates()
    if not u.shape == v.shape == grid.shape:
        yield f"the grid's coordinates do not have its shape {grid.shape}"
    elif len(np.unique(u + 1j * v)) < u.size:
        yield "two lenslets have the same coordinates"


def _file_faults(instrument: Instrument, path: Path, reference: str | PathLike[str] | None) -> Iterator[str]:
    header = read_primary_header(path).full()
    text = header.tostring()
    if not instrument.recognises(header):
        yield "its header is not recognised"
        return
    frame = instrument.describe(path, header)
    if frame.path != path or frame.instrument is not instrument:
        yield "the frame has another path or instrument"
    if frame.kind not in get_args(FrameKind):
        yield f"the frame's kind is {frame.kind!r}"
    if frame.mode not in instrument.modes.values() and not (frame.mode is None and frame.kind == "dark"):
        yield "the frame has none of the instrument's modes"
    reads, shape = instrument.read(frame), instrument.detector.shape
    if header.tostring() != text:
        yield "the header is changed"
    if {np.shape(image) for image in reads.images} != {shape}:
        yield f"the images do not have the detector's shape {shape}"
    for keyword, card in reads.cards.items():
        if not (isinstance(card, tuple) and len(card) == 2 and isinstance(card[0], CardValue | np.generic)):
            yield f"the card {keyword} is not a (value, comment)"
    if reference is not None and frame.mode:
        data = Reference(Path(reference), instrument, frame.mode)
        for part in REFERENCE_PARTS:
            getattr(data, part)
        if not len(Calibration(reference=data).lenslets):
            yield f"no spectrum of {frame.mode.name} falls on the detector"
