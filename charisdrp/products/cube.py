"""The spectral cube of one exposure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.extraction.quality import burnt_out, spot_flags
from ..files.cards import card_is_true, card_text
from ..files.hdus import read_primary_header
from ..native.arrays import Float64, Floats
from .cube_file import CubeContents, file_cards, read_cube
from .display import draw_image, flux_unit, sides, summary, wcs_of
from .flags import Flag
from .header_field import held_header
from .output import Output
from .recognition import frame_type_cards
from .verdict import judged, keep_verdict_current, passes_on

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

    from .calibration import Calibration
    from .frame import Frame
    from .ramp import Ramp


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Cube(CubeContents, Output):
    """The spectra of one exposure, on the lenslet grid.

    Element ``[k, row, column]`` is slice k of the lenslet at x = column, y = row, all counted from 0.

    Attributes
    ----------
    flux : ndarray of float32, (slices, rows, columns)
        In `unit`; finite, and 0 outside the field.
    ivar : ndarray of float32, (slices, rows, columns)
        The inverse variance of `flux`. 0 means masked or outside the field: the flux there is no measurement.
    flags : ndarray of uint8, (slices, rows, columns)
        Bits of `Flag`. A flag tells what happened to a value; only `ivar` masks it.
    wavelengths_nm : ndarray of float64, (slices,)
        The middle of each slice, ascending.
    cards : Cards
        The header. ``cards["VERDICT"]`` is ``good`` or ``suspect``; see `doubt`.
    raw_header : astropy.io.fits.Header
        The raw file's primary header.
    covariance : ndarray of float32, (rows, columns, slices, slices), or None
        Each lenslet's spectral covariance, where it was asked for.
    extensions : mapping of str to ndarray
        Further images to store, by EXTNAME.
    extension_units : mapping of str to str
        The BUNIT of `extensions`, by EXTNAME; without one, an image is a pure number.
    suffix, tag : str
        The file is ``<name>_<suffix><tag>.fits``.
    history : tuple of str
        The names of the steps that it has been through, in order. The engine keeps it.
    frame : Frame or None
        The exposure, by which a recipe names the cube. None on a cube that no recipe or step gave.
    provenance : str
        The JSON record of the run that made it, which `write` stores.
    """

    frame: Frame | None = None

    def __post_init__(self) -> None:
        keep_verdict_current(self)

    @classmethod
    def from_spectra(
        cls, ramp: Ramp, calibration: Calibration, wavelengths_nm: Float64, flux: Floats, ivar: Floats
    ) -> Cube:
        """The cube of an extractor's spectra, with the cards and flags of its ramp and calibration.

        Lenslets that have lost over a fifth of their spots' peaks to saturation are masked.

        Parameters
        ----------
        ramp : Ramp
        calibration : Calibration
        wavelengths_nm : ndarray, (slices,)
        flux, ivar : ndarray, (lenslets, slices)
            In the order of ``calibration.lenslets``; an `ivar` of 0 masks a value. Leave the lenslet flat in: the step
            ``divide_lenslet_flat`` takes it out.

        Returns
        -------
        Cube
        """
        x, y = calibration.positions(wavelengths_nm)
        flags, ivar = spot_flags(ramp.flags, x, y), ivar.astype(np.float32)
        bright = np.unique(np.flatnonzero(flags & Flag.SATURATED.value) // flags.shape[1])
        burnt = bright[burnt_out(ramp.flags, ramp.ivar, x[bright], y[bright], saturated=Flag.SATURATED.value)]
        ivar[burnt] = 0
        flags[burnt] |= Flag.SATURATED.value
        inherited = {keyword: card for keyword, card in calibration.cards.items() if passes_on(card[0])}
        return cls(
            flux=calibration.to_grid(flux.astype(np.float32)),
            ivar=calibration.to_grid(ivar),
            flags=calibration.to_grid(flags),
            wavelengths_nm=wavelengths_nm,
            cards=judged({**frame_type_cards(ramp.frame), **ramp.cards, **inherited}),
            raw_header=held_header(ramp.frame),
            tag=ramp.tag,
            history=ramp.history,
            frame=ramp.frame,
        )

    @classmethod
    def open(cls, path: str | PathLike[str]) -> Cube:
        """Load a cube written by charisdrp or by charis-dep.

        Parameters
        ----------
        path : path

        Returns
        -------
        Cube
            Values that are not finite in the file are masked.

        Raises
        ------
        InputError
            If the file is no cube, is damaged, or is of a later format.
        """
        cube = cls(**vars(read_cube(Path(path))))
        unsure = card_is_true(cube.cards, "FLATFLD") and "LENSFLAT" not in cube.cards
        if unsure and "CUBEFMT" not in read_primary_header(Path(path)):  # charis-dep's one card stands for both flats
            return replace(cube, cards={**cube.cards, "LENSFLAT": (True, "Divided by the lenslet flat?")})
        return cube

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        return f"{frame.name}_{cls.suffix}.fits"

    def file_name(self, stem: str) -> str:
        return f"{stem}_{self.suffix}{self.tag}.fits"

    @property
    def unit(self) -> UnitBase:
        """Of `flux`: that of the card BUNIT, or else ``count``, which stands for counts per read."""
        return flux_unit(self.cards)

    @property
    def wcs(self) -> WCS:
        """From x, y and slice to the sky and the wavelength.

        It is the measured WCS where the cube has one, else the nominal one; ``wcs.wcs.alt`` is ``"A"`` for the first.
        Axes of which the cards say nothing count lenslets or slices.
        """
        return wcs_of(file_cards(self), "A" if "CD1_1A" in self.cards else " ")

    def plot(self, wavelength_nm: float | None = None, *, axes: Axes | None = None) -> Axes:
        """Draw a quick picture of the cube; masked lenslets stay blank.

        Parameters
        ----------
        wavelength_nm : float, optional
            Show the nearest slice. By default the mean of each lenslet's unmasked slices.
        axes : matplotlib.axes.Axes, optional
            By default those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        chosen = slice(None) if wavelength_nm is None else [np.abs(self.wavelengths_nm - wavelength_nm).argmin()]
        usable = self.ivar[chosen] > 0
        image = (self.flux[chosen] * usable).sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
        title = f"{card_text(self.cards, 'OBJECT')} {_band(self.wavelengths_nm[chosen])}".strip()
        return draw_image(axes, image, usable.sum(axis=0) > 0, title=title, element="lenslet", cards=self.cards)

    def __repr__(self) -> str:
        name, target = self.frame and self.file_name(self.frame.name), card_text(self.cards, "OBJECT")
        verdict = card_text(self.cards, "VERDICT")
        return summary(self, [name, target, sides(self.flux.shape), _band(self.wavelengths_nm), verdict])


def _band(wavelengths_nm: Float64) -> str:
    return " to ".join(dict.fromkeys(f"{nm:.0f}" for nm in (*wavelengths_nm[:1], *wavelengths_nm[-1:]))) + " nm"
