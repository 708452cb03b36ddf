"""Writes reference folders for simulated frames, in the layout of charis-dep."""

import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from ..errors import InputError
from ..files.atomic import atomic_write
from ..native.arrays import Float64
from ..products.instrument import Instrument, Mode
from ..products.reference import Reference
from . import model

log = logging.getLogger(__name__)

MARKER = "SIMULATED.txt"
PIXEL_MAPS = ("mask.fits", "pixelflat.fits")


def write_model_reference(root: Path, instrument: Instrument, mode: Mode) -> Reference:
    """Write the analytic model of one mode below `root`. Further modes may join it there."""
    reference = Reference(root, instrument, mode)
    _claim(reference, "This reference data is an analytic model. It suits simulated frames only.\n")
    _write_pixel_maps(reference, PIXEL_MAPS)
    folder = reference.mode_folder
    solution = model.wavelength_solution(instrument, mode)
    rows = np.column_stack([solution.wavelengths_nm, solution.coefficients.reshape(len(solution.wavelengths_nm), -1)])
    _write_table(folder / "lamsol.dat", rows)
    _write_table(folder / f"{mode.optics}_tottrans.dat", model.throughput(mode))
    _write_image(folder / "lensletflat.fits", model.lenslet_flat(instrument, mode))
    psflets = model.psflets(mode)
    for wavelength_nm, images in zip(psflets.wavelengths_nm, psflets.images, strict=True):
        _write_image(folder / f"hires_psflets_lam{wavelength_nm:.0f}.fits", images)
    return reference


def complete_reference(given: Reference, root: Path) -> Reference:
    """`given` itself, or where it lacks the mask or the pixel flat, a copy of its mode below `root` that has them."""
    if not given.mode_folder.is_dir():
        raise InputError(given.root, f"holds no {given.instrument.name}/{given.mode.optics} folder")
    missing = tuple(name for name in PIXEL_MAPS if not (given.instrument_folder / name).is_file())
    if not missing:
        return given
    copy = Reference(root, given.instrument, given.mode)
    names = " and ".join(missing)
    _claim(copy, f"This is a copy of measured reference data with a made-up {names}. It suits simulated frames only.\n")
    for path in [*given.instrument_folder.iterdir(), *given.mode_folder.iterdir()]:
        if path.is_file() and path.name != MARKER:
            with atomic_write(root / path.relative_to(given.root)) as temporary:
                shutil.copyfile(path, temporary)
    _write_pixel_maps(copy, missing)
    log.warning("%s has no %s; reduce these frames with %s, a copy with simulated ones", given.root, names, root)
    return copy


def _claim(reference: Reference, note: str) -> None:
    """Mark the folder as simulated. It must be new, or hold the same sort of simulated data."""
    folder = reference.instrument_folder
    marker = folder / MARKER
    if folder.is_dir() and any(folder.iterdir()) and not (marker.is_file() and marker.read_text() == note):
        raise InputError(folder, "already holds other reference data; simulate into another folder")
    reference.mode_folder.mkdir(parents=True, exist_ok=True)
    marker.write_text(note)


def _write_pixel_maps(reference: Reference, names: tuple[str, ...]) -> None:
    good, flat = model.pixel_maps(reference.instrument.detector)
    images: dict[str, NDArray[Any]] = {"mask.fits": good.astype(np.uint8), "pixelflat.fits": flat}
    for name in names:
        _write_image(reference.instrument_folder / name, images[name])


def _write_table(path: Path, rows: Float64) -> None:
    with atomic_write(path) as temporary:
        np.savetxt(temporary, rows, fmt="%.12g", header="Simulated, not measured")


def _write_image(path: Path, image: NDArray[Any]) -> None:
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        fits.PrimaryHDU(image, fits.Header([("SIMULATE", True, "Made up, not measured")])).writeto(file)
