"""The true cube of a simulated frame, and its file."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import numpy as np
from astropy.io import fits

from ..errors import InputError
from ..files.atomic import atomic_write
from ..files.cards import Cards
from ..files.fits_file import open_fits
from ..files.headers import header_cards, make_header
from ..native.arrays import Float32, Float64, Mask
from ..products.units import image_unit


@dataclass(frozen=True, kw_only=True, eq=False)
class Truth:
    """What a perfect extraction would give.

    Attributes
    ----------
    flux : ndarray of float32, (slices, rows, columns)
        In counts per read per bin, before throughput and lenslet flat; 0 outside the field.
    wavelengths_nm : ndarray of float64, (slices,)
        The middle of each slice.
    throughput : ndarray of float64, (slices,)
        The mean of the reference throughput in each bin.
    whole_spectra : ndarray of bool, (rows, columns)
        True for the lenslets whose spectra lie on light-sensitive pixels from end to end.
    cards : Cards
        The true alignment and, for a star, PARANG and the positions of star and companion.
    """

    flux: Float32
    wavelengths_nm: Float64
    throughput: Float64
    whole_spectra: Mask
    cards: Cards = field(default_factory=dict)

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Truth:
        """Load a truth file of the simulator.

        Parameters
        ----------
        path : path
        """
        with open_fits(Path(path)) as hdus:
            for name in ("FLUX", "WAVELENGTH", "THROUGHPUT", "WHOLE"):
                if name not in hdus or hdus[name].data is None:
                    raise InputError(path, f"is not a truth file of the simulator: it has no image {name}")
            return cls(
                flux=np.array(hdus["FLUX"].data, np.float32),
                wavelengths_nm=np.array(hdus["WAVELENGTH"].data, float),
                throughput=np.array(hdus["THROUGHPUT"].data, float),
                whole_spectra=hdus["WHOLE"].data != 0,
                cards=header_cards(hdus[0].header),
            )

    def write(self, path: Path) -> None:
        """Write a truth file, in the place of any that exists.

        Parameters
        ----------
        path : Path
        """
        images = {
            "FLUX": self.flux,
            "WAVELENGTH": self.wavelengths_nm,
            "THROUGHPUT": self.throughput,
            "WHOLE": self.whole_spectra.astype(np.uint8),
        }
        hdus = [
            fits.ImageHDU(image, fits.Header({"BUNIT": image_unit(name, {}, {})}), name)
            for name, image in images.items()
        ]
        primary = fits.PrimaryHDU(header=make_header(self.cards))
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            fits.HDUList([primary, *hdus]).writeto(file)
