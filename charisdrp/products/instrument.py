"""What the pipeline needs to know about an instrument."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import CharisdrpError
from ..files.limits import MAX_SLICES
from .astrometry import time_cards

if TYPE_CHECKING:
    from astropy.io import fits

    from ..algorithms.optics.grid import LensletGrid
    from ..algorithms.readout.detector import Detector
    from ..files.cards import Cards
    from ..native.arrays import Float32, Float64
    from .frame import Frame
    from .reads import Reads


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One setting of filter and prism.

    Attributes
    ----------
    name : str
        As headers, recipes and corrections spell it.
    optics : str
        The mode whose reference data and calibrations this one uses; mostly its own name.
    range_nm : (float, float)
        The short and the long end of the band.
    resolution : float
        The usual R of its cubes: the wavelength over the width of a bin.
    laser_wavelengths_nm : tuple of float
        What the nightly flat is usually lit with.
    solution_degree : int
        Of the wavelength solution, as a polynomial in ln(wavelength).
    """

    name: str
    optics: str
    range_nm: tuple[float, float]
    resolution: float
    laser_wavelengths_nm: tuple[float, ...]
    solution_degree: int = 3

    def recognises(self, header: fits.Header) -> bool:
        """Whether a frame is in this mode, whatever its instrument makes of it. By default the instrument decides.

        A plugin that adds a mode through ``charisdrp_modes`` overrides it if the instrument cannot tell that mode.

        Parameters
        ----------
        header : astropy.io.fits.Header
            The raw primary header.
        """
        return False

    def bin_edges_nm(self, resolution: float | None = None) -> Float64:
        """Edges of the spectral bins, evenly spaced in ln(wavelength).

        Parameters
        ----------
        resolution : float or None
            R, the wavelength over the width of a bin. By default the mode's.

        Returns
        -------
        ndarray of float64, (slices + 1,)
            Ascending, in nm.
        """
        low, high = self.range_nm
        slices = max(1, int((resolution or self.resolution) * np.log(high / low) + 0.5))
        if slices > MAX_SLICES:
            raise CharisdrpError(f"R = {resolution:g} gives {slices} slices in {self.name}; the limit is {MAX_SLICES}")
        return np.geomspace(low, high, slices + 1)


@dataclass(frozen=True, kw_only=True)
class ReferenceSource:
    """Where an instrument's reference data is published.

    Attributes
    ----------
    base_url : str
        The address of the folder above the instrument's.
    git_blob_ids : mapping of str to str
        What ``git hash-object`` gives for each file, by its path below `base_url`, which starts with the instrument's
        folder.
    citation : str
        What users of the data should cite.
    """

    base_url: str
    git_blob_ids: Mapping[str, str]
    citation: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Instrument(ABC):
    """An integral-field spectrograph whose spectra run along the detector's columns.

    Attributes
    ----------
    name : str
        Also the name of its folder in the reference data.
    detector : Detector
    grid : LensletGrid
    modes : mapping of str to Mode
        By name.
    aliases : tuple of str
        Other instruments whose recipes suit this one too.
    reference_source : ReferenceSource or None
        Where ``charisdrp reference fetch`` gets its reference data.
    reference_images : tuple of str
        Further FITS files in its folder of reference data, which its own steps load with `Reference.image`.
    """

    name: str
    detector: Detector
    grid: LensletGrid
    modes: Mapping[str, Mode] = field(repr=False)
    aliases: tuple[str, ...] = ()
    reference_source: ReferenceSource | None = field(default=None, repr=False)
    reference_images: tuple[str, ...] = ()

    @abstractmethod
    def recognises(self, header: fits.Header) -> bool:
        """Whether a primary header is one of this instrument's.

        Parameters
        ----------
        header : astropy.io.fits.Header
            The raw primary header.
        """

    @abstractmethod
    def describe(self, path: Path, header: fits.Header) -> Frame:
        """Sort a raw file by its primary header alone.

        Parameters
        ----------
        path : Path
            The raw file.
        header : astropy.io.fits.Header
            The raw primary header.

        Returns
        -------
        Frame
        """

    @abstractmethod
    def read(self, frame: Frame) -> Reads:
        """Open the frame's images, with the cards of time, pointing and sky coordinates that its cube will carry.

        Parameters
        ----------
        frame : Frame
            From `describe`, perhaps corrected.

        Returns
        -------
        Reads
            `open_images` gives them for most files.
        """

    def setup_fault(self, frame: Frame) -> str | None:
        """Why the frame's spectra cannot lie where its mode has them, such as a wrong prism; None if they can.

        Recipes that make or use a calibration refuse such a frame.

        Parameters
        ----------
        frame : Frame
        """
        return None

    def cards_at(self, frame: Frame, mjd: float) -> Cards:
        """The cards that depend on the time, for an exposure whose middle is `mjd` (UTC).

        `Reads.cards_between` calls it when a ramp leaves reads out. By default they are the `time_cards`;
        an instrument that gives PARANG or a WCS adds those.

        Parameters
        ----------
        frame : Frame
        mjd : float
        """
        return time_cards(mjd)

    def calibration_cards(self, mode: Mode) -> Cards:
        """Cards that name the mode in a calibration and in the cubes made with it.

        Parameters
        ----------
        mode : Mode
        """
        return {"CAL_BAND": (mode.optics, "Mode of the calibration frame")}

    def adapt_old_settings(
        self, steps: dict[str, dict[str, Any]], settings: Mapping[str, Any]
    ) -> tuple[dict[str, dict[str, Any]], Mapping[str, str]]:
        """For an instrument that charis-dep reduces otherwise than CHARIS: what `extractcube` and `getcube` run.

        Parameters
        ----------
        steps : dict
            The parameters of each step, in order, that do for CHARIS what `settings` ask for.
        settings : Mapping
            The value of each `.ini` key, and of `getcube`'s `dit`, `bg_scaling_without_mask` and `resample`.

        Returns
        -------
        steps : dict
            Those for this instrument.
        remarks : Mapping
            By key, where it differs from CHARIS: why the key has no effect, or "" if it has.
        """
        return steps, {}

    def clean_lenslet_flat(self, stored: Float32) -> Float32:
        """The stored lenslet flat, with 0 for every lenslet outside the field.

        Parameters
        ----------
        stored : ndarray of float32, (rows, columns)
            As in ``lensletflat.fits``.

        Returns
        -------
        ndarray of float32, (rows, columns)
        """
        return stored
