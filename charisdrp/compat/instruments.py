"""The instrument objects that scripts for charis-dep make and hand to its functions.

Each installed instrument is a function here: ``instruments.CHARIS(observing_mode, static_calibdir=None)``.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..engine.registry import Registry
from ..engine.running.locations import reference_root
from ..errors import CharisdrpError
from ..files.text import suggest
from ..products.instrument import Instrument, Mode

Folder = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class Setup:
    """An instrument in one mode, under the attribute names of charis-dep."""

    instrument_name: str
    observing_mode: str
    """`Broadband` for ND."""
    resolution: float
    gain: float
    wavelength_range: Any
    """An astropy Quantity, as is `calibration_wavelength`."""
    calibration_wavelength: Any
    lam_midpts: np.ndarray
    """The slices' wavelengths in nm; `lam_endpts` are their edges."""
    lam_endpts: np.ndarray
    calibration_path_instrument: str | None
    """The instrument's folder of reference data; None if there is none."""


def __getattr__(name: str) -> Callable[..., Setup]:
    instrument = Registry.load(()).instruments_by_name().get(name) if name.isupper() else None
    if instrument is None:
        raise AttributeError(f"no instrument {name} is installed; any but CHARIS comes as a plugin")

    def setup(observing_mode: str, static_calibdir: Folder | None = None) -> Setup:
        return _setup(instrument, mode_named(instrument, observing_mode), static_calibdir)

    return setup


def instrument_from_data(
    header: fits.Header,
    calibration: bool = True,
    interactive: bool = False,
    static_calibdir: Folder | None = None,
    verbose: bool = False,
) -> tuple[Setup, Any, bool]:
    """The setup that a raw primary header names.

    Returns
    -------
    instrument : Setup
    calibration_wavelength : Quantity or None
        The flat's lasers; None if the header names none, or without `calibration`.
    correct_header : bool
        Whether the header told all that was asked for. With `interactive`, one that does not is an error.
    """
    from astropy.units import nm

    known = Registry.load(()).instruments_by_name().values()
    instrument = next((each for each in known if each.recognises(header)), None)
    if instrument is None:
        raise CharisdrpError(f"the header is from no known instrument (INSTRUME = {header.get('INSTRUME')!r})")
    frame = instrument.describe(Path("header"), header)
    correct = bool(frame.laser_wavelengths_nm) or not calibration
    if frame.mode is None or (interactive and not correct):
        raise CharisdrpError(
            f"the header names no {'mode' if frame.mode is None else 'laser'}, and nothing is asked here; "
            f"use instruments.{instrument.name}(mode), and give the wavelength yourself"
        )
    if verbose:
        print(f"Instrument: {instrument.name}\nMode: {frame.mode.name}")
    lasers = frame.laser_wavelengths_nm * nm if calibration and correct else None
    return _setup(instrument, frame.mode, static_calibdir), lasers, correct


def mode_named(instrument: Instrument, name: str) -> Mode:
    if name not in instrument.modes:
        raise CharisdrpError(f"{instrument.name} has no mode {name!r}; {suggest(name, instrument.modes)}")
    return instrument.modes[name]


def _setup(instrument: Instrument, mode: Mode, static_calibdir: Folder | None) -> Setup:
    from astropy.units import nm

    edges_nm, root = mode.bin_edges_nm(), reference_root(static_calibdir)
    return Setup(
        instrument_name=instrument.name,
        observing_mode=mode.optics,
        resolution=mode.resolution,
        gain=instrument.detector.gain,
        wavelength_range=mode.range_nm * nm,
        calibration_wavelength=mode.laser_wavelengths_nm * nm,
        lam_midpts=np.sqrt(edges_nm[1:] * edges_nm[:-1]),
        lam_endpts=edges_nm,
        calibration_path_instrument=str(root / instrument.name) if root else None,
    )
