"""Reads the calibration folders of charis-dep: their spot positions and background, not their templates."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.cards import Cards, card_text
from ..files.fits_file import open_fits
from ..files.headers import header_cards
from ..native.arrays import Float64, Mask
from .background import read_background
from .calibration_file import FILE_NAME, CalibrationContents
from .instrument import Instrument, Mode
from .reference import Reference

PARAMETERS_FILE = "cal_params.fits"
BACKGROUND_FILE = "background.fits"
SPOTS_PATTERN = "polychromekeyR*.fits"
LENSLET_STRIDE = 5  # the positions are a polynomial, so a sparse sample fixes them exactly
MAX_MISFIT_PX = 0.25


def is_legacy_calibration(folder: Path) -> bool:
    """Whether `folder` is charis-dep's alone. Such a folder does not say where its reference data is."""
    return (folder / PARAMETERS_FILE).is_file() and not (folder / FILE_NAME).exists()


def legacy_files(folder: Path) -> list[Path]:
    patterns = (PARAMETERS_FILE, SPOTS_PATTERN, BACKGROUND_FILE)
    return [path for pattern in patterns for path in sorted(folder.glob(pattern))]


def read_legacy_calibration(
    folder: Path, instruments: Mapping[str, Instrument], reference_root: Path | None
) -> CalibrationContents:
    if reference_root is None:
        raise InputError(
            folder,
            "was made by charis-dep and remembers no reference data; "
            "name it with --reference, or get it with `charisdrp reference fetch`",
        )
    with open_fits(folder / PARAMETERS_FILE) as hdus:
        cards = header_cards(hdus[0].header)
    # A folder that was used twice holds the spots of each run; the latest go with its parameters.
    spots_path = max(folder.glob(SPOTS_PATTERN), key=lambda path: path.stat().st_mtime, default=None)
    if spots_path is None:
        raise InputError(folder, f"was made by charis-dep but holds no {SPOTS_PATTERN}")
    with open_fits(spots_path) as hdus:
        wavelengths_nm = np.array(hdus[0].data, float)
        instrument, mode = _instrument_and_mode(folder, instruments, cards, hdus[1].shape[1:])
        x, y, seen = (np.array(hdus[index].data[:, ::LENSLET_STRIDE, ::LENSLET_STRIDE], float) for index in (1, 2, 3))
        seen[~np.isfinite(x + y)] = 0
        if not seen.any() or wavelengths_nm.shape != seen.shape[:1]:
            raise ValueError("it holds no spots for its wavelengths")

    reference = Reference(reference_root, instrument, mode)
    alignment, misfit_px = _fit_alignment(reference, wavelengths_nm, np.array([x, y]), seen > 0)
    if misfit_px > MAX_MISFIT_PX:
        raise InputError(
            spots_path,
            f"its spots lie {misfit_px:.2f} pixels rms from any alignment of {reference.mode_folder}, "
            "so it was made with other reference data; calibrate again",
        )
    background = None
    if (path := folder / BACKGROUND_FILE).exists():
        background = read_background(path, instrument.detector.shape, mode.name, by_charis_dep=True)
    return CalibrationContents(
        reference=reference,
        alignment=alignment,
        cards={**cards, **instrument.calibration_cards(mode)},
        background=background,
    )


def _instrument_and_mode(
    folder: Path, instruments: Mapping[str, Instrument], cards: Cards, grid_shape: tuple[int, ...]
) -> tuple[Instrument, Mode]:
    """The folder names no instrument, so its band and the shape of its lenslet grid have to tell."""
    band = card_text(cards, "CAL_BAND") or "not given"
    for instrument in instruments.values():
        for mode in instrument.modes.values():
            names = (mode.name, card_text(instrument.calibration_cards(mode), "CAL_BAND"))
            if instrument.grid.shape == grid_shape and band.lower() in map(str.lower, names):
                return instrument, mode
    raise InputError(folder / PARAMETERS_FILE, f"CAL_BAND is {band}: no installed instrument has that mode and grid")


def _fit_alignment(
    reference: Reference, wavelengths_nm: Float64, spots_px: Float64, seen: Mask
) -> tuple[Float64, float]:
    """The alignment that moves the reference solution onto the spots, and the rms distance that it leaves."""
    u, v = (axis[::LENSLET_STRIDE, ::LENSLET_STRIDE] for axis in reference.instrument.grid.coordinates())
    offsets_px = (spots_px - reference.solution.positions(wavelengths_nm, u, v))[:, seen]
    terms = np.array([np.broadcast_to(term, seen.shape)[seen] for term in (1.0, u, v)])
    alignment = np.linalg.lstsq(terms.T, offsets_px.T)[0].T
    return alignment, float(np.sqrt(np.mean(np.sum((offsets_px - alignment @ terms) ** 2, axis=0))))
