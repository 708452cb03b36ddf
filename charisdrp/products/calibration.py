"""A night's calibration: reference data, its alignment, and perhaps a background."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..algorithms.optics.bins import bin_centres_nm
from ..algorithms.optics.shift import ShiftField
from ..algorithms.optics.templates import Templates
from ..files.cards import card_text
from ..native.arrays import Float64, Indices
from .calibration_file import FILE_NAME, CalibrationContents, read_calibration, write_calibration
from .display import axes_for, detector_wcs, flux_unit, summary
from .frame import Frame
from .instrument import Instrument, Mode
from .legacy_calibration import is_legacy_calibration, legacy_files, read_legacy_calibration
from .output import Output
from .verdict import keep_verdict_current
from .writable import Writable

if TYPE_CHECKING:
    from astropy.units import UnitBase
    from astropy.wcs import WCS
    from matplotlib.axes import Axes

ARROWS_ACROSS = 16


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(CalibrationContents, Writable, Output):
    """Where the light of every lenslet falls in one night and mode. Per-lenslet arrays are in the order of `lenslets`.

    Attributes
    ----------
    reference : Reference
        The static data that it adjusts.
    alignment : ndarray of float64, (2, 3)
        Added to the reference solution, in pixels: for x and for y, the offset and the terms in u and in v.
    cards : Cards
        The header, which each cube inherits, with its ``VERDICT``.
    background : Background or None
        The combined darks, before the pixel flat: ``rate`` and ``ivar`` (rows, columns) in counts per read, where an
        ``ivar`` of 0 masks a pixel.
    bad_pixels : ndarray of int, (pixels,)
        Flat indices into the detector of the pixels that the darks show to be bad, beyond the reference mask.
    provenance : str
        The JSON record of the run that made it, which `write` stores.
    shift : ShiftField or None
        The shift and blur of the exposure being reduced, from ``fit_shift``; never stored.
    """

    shift: ShiftField | None = None
    _kept: dict[tuple[float, bool], Templates] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        keep_verdict_current(self)

    @property
    def instrument(self) -> Instrument:
        """That of the `reference`."""
        return self.reference.instrument

    @property
    def mode(self) -> Mode:
        """That of the `reference`."""
        return self.reference.mode

    @cached_property
    def lenslets(self) -> Indices:
        """(lenslets,): flat indices into the grid of those in the field whose mid-band spot is on the detector."""
        lit = np.flatnonzero(self.reference.lenslet_flat > 0)
        x, y = self._aligned_positions([np.sqrt(np.prod(self.mode.range_nm))], lit)
        rows, columns = self.instrument.detector.shape
        seen = (x[:, 0] > 0) & (x[:, 0] < columns - 1) & (y[:, 0] > 0) & (y[:, 0] < rows - 1)
        # Detector order keeps the kernels' memory access local.
        return lit[seen][np.lexsort((x[seen, 0], y[seen, 0] // 64))]

    def positions(self, wavelengths_nm: ArrayLike) -> tuple[Float64, Float64]:
        """The centres of all spots, with alignment and shift.

        Parameters
        ----------
        wavelengths_nm : array_like, (wavelengths,)

        Returns
        -------
        x, y : ndarray of float64, (lenslets, wavelengths)
            Column and row in pixels, from 0.
        """
        x, y = self._aligned_positions(wavelengths_nm, self.lenslets)
        if self.shift is not None:
            shift_x, shift_y = self.shift.at(*self._centres)
            x += shift_x[:, None]
            y += shift_y[:, None]
        return x, y

    def wavelengths_nm(self, resolution: float | None = None) -> Float64:
        """The middles of the spectral bins.

        Parameters
        ----------
        resolution : float or None
            R, the wavelength over the width of a bin. By default the mode's.

        Returns
        -------
        ndarray of float64, (slices,)
            Ascending, in nm.
        """
        return bin_centres_nm(self.mode.bin_edges_nm(resolution))

    def templates(self, resolution: float | None = None, *, sloped: bool = False) -> Templates:
        """The detector image of unit flux, before throughput, in each spectral bin of each lenslet.

        Parameters
        ----------
        resolution : float or None
            R, the wavelength over the width of a bin. By default the mode's.
        sloped : bool
            Give the spectrum within a bin the slope that the neighbouring bins imply. Otherwise it is constant.

        Returns
        -------
        Templates
        """
        key = (resolution or self.mode.resolution, sloped)
        if key not in self._kept:
            self._kept.clear()
            positions = self.positions(self.wavelengths_nm(resolution))
            blur_px2 = None if self.shift is None else self.shift.blur_at(*self._centres)
            self._kept[key] = Templates(
                self.reference.spot_table(resolution, sloped=sloped), *positions, blur_px2=blur_px2
            )
        return self._kept[key]

    def to_grid(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put spectra on the lenslet grid.

        Parameters
        ----------
        values : ndarray, (lenslets, slices)

        Returns
        -------
        ndarray, (slices, rows, columns)
            0 outside the field.
        """
        shape = self.instrument.grid.shape
        grid = np.zeros((values.shape[1], shape[0] * shape[1]), values.dtype)
        grid[:, self.lenslets] = values.T
        return grid.reshape(-1, *shape)

    def from_grid(self, grid: NDArray[Any]) -> NDArray[Any]:
        """Take spectra off the lenslet grid.

        Parameters
        ----------
        grid : ndarray, (slices, rows, columns)

        Returns
        -------
        ndarray, (lenslets, slices)
        """
        return np.ascontiguousarray(grid.reshape(len(grid), -1)[:, self.lenslets].T)

    @classmethod
    def open(
        cls,
        folder: str | PathLike[str],
        instruments: Mapping[str, Instrument],
        reference_root: str | PathLike[str] | None = None,
        fallback_root: Path | None = None,
    ) -> Calibration:
        """Load a calibration folder, on the remembered reference data or on the same data at `reference_root`.

        `fallback_root` is used only where no reference data is given and the remembered data is gone.
        """
        folder, root = Path(folder), None if reference_root is None else Path(reference_root)
        if is_legacy_calibration(folder):
            return cls(**vars(read_legacy_calibration(folder, instruments, root or fallback_root)))
        return cls(**vars(read_calibration(folder, instruments, root, fallback_root)))

    @classmethod
    def usual_name(cls, frame: Frame) -> str | None:
        return FILE_NAME

    def file_name(self, stem: str) -> str:
        return FILE_NAME

    @property
    def unit(self) -> UnitBase:
        """Of the `background`: ``count``, which stands for counts per read."""
        return flux_unit({})

    @property
    def wcs(self) -> WCS:
        """Detector pixels x and y, from 0, in which `positions` and the `background` lie."""
        return detector_wcs()

    def plot(self, *, axes: Axes | None = None) -> Axes:
        """Draw how far the spots lie from where the reference data has them, over the detector.

        Parameters
        ----------
        axes : matplotlib.axes.Axes, optional
            By default those of a new pyplot figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        u, v = (axis.ravel()[self.lenslets] for axis in self.instrument.grid.coordinates())
        rows, columns = np.divmod(self.lenslets, self.instrument.grid.shape[1])
        stride = max(1, self.instrument.grid.shape[0] // ARROWS_ACROSS)
        some = (rows % stride == 0) & (columns % stride == 0)
        offsets_px = self.alignment @ np.array([np.ones_like(u), u, v])[:, some]
        axes, (x, y) = axes_for(axes), self._centres
        arrows = axes.quiver(x[some], y[some], *offsets_px, np.hypot(*offsets_px))
        axes.set(title=f"Alignment in {self.mode.name}", xlabel="x (pixel)", ylabel="y (pixel)", aspect="equal")
        axes.figure.colorbar(arrows, ax=axes, label="offset from the reference (pixel)")
        return axes

    def __repr__(self) -> str:
        offset = "offset ({:.2f}, {:.2f}) pixel".format(*self.alignment[:, 0])
        flat, verdict = card_text(self.cards, "CALFNAME"), card_text(self.cards, "VERDICT")
        setup = f"{self.instrument.name} {self.mode.name}"
        return summary(self, [setup, flat, offset, self.background and "with a background", verdict])

    def _store(self, path: Path, provenance: str) -> None:
        write_calibration(self, path, provenance)

    @cached_property
    def _centres(self) -> tuple[Float64, Float64]:
        x, y = self._aligned_positions([np.sqrt(np.prod(self.mode.range_nm))], self.lenslets)
        return x[:, 0], y[:, 0]

    def _aligned_positions(self, wavelengths_nm: ArrayLike, lenslets: Indices) -> tuple[Float64, Float64]:
        u, v = (axis.ravel()[lenslets] for axis in self.instrument.grid.coordinates())
        x, y = self.reference.solution.aligned(self.alignment).positions(wavelengths_nm, u, v)
        return np.ascontiguousarray(x.T), np.ascontiguousarray(y.T)


def calibration_files(folder: Path) -> list[Path]:
    """The files that `Calibration.open` reads."""
    if is_legacy_calibration(folder):
        return legacy_files(folder)
    return [folder if folder.is_file() else folder / FILE_NAME]
