"""The static reference data of one mode, in the folder layout of charis-dep."""

import hashlib
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..algorithms.optics.bins import Bins
from ..algorithms.optics.psflets import Psflets
from ..algorithms.optics.solution import WavelengthSolution
from ..algorithms.optics.table import SpotTable
from ..errors import InputError
from ..files.plain_images import plain_hdus
from ..files.tables import read_numbers
from ..native.arrays import Float32, Float64, Mask
from ..native.threads import map_threads
from .display import summary
from .instrument import Instrument, Mode

BAND_MARGIN = 1.15  # published throughputs run far past the band
PSFLET_FILE = re.compile(r"hires_psflets_lam(\d+(?:\.\d+)?)\.fits")


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """The static reference data of one mode. Each part loads on first use, so a folder needs only what is asked for.

    Attributes
    ----------
    root : pathlib.Path
        The folder that holds the instrument's folder.
    instrument : Instrument
    mode : Mode
    """

    root: Path
    instrument: Instrument
    mode: Mode
    _kept: dict[tuple[float, bool], SpotTable] = field(default_factory=dict, init=False, repr=False)
    _images: dict[str, NDArray[Any]] = field(default_factory=dict, init=False, repr=False)

    def __repr__(self) -> str:
        return summary(self, [f"{self.instrument.name} {self.mode.name}", self.root])

    @property
    def instrument_folder(self) -> Path:
        """The folder with the mask, the pixel flat and the modes' folders."""
        return self.root / self.instrument.name

    @property
    def mode_folder(self) -> Path:
        """The folder with the mode's wavelength solution, PSFlets, lenslet flat and throughput."""
        return self.instrument_folder / self.mode.optics

    @cached_property
    def good_pixels(self) -> Mask:
        """(rows, columns) of the detector: True where a pixel is good."""
        return _read_image(self.instrument_folder / "mask.fits", self.instrument.detector.shape) != 0

    @cached_property
    def pixel_flat(self) -> Float32:
        """(rows, columns) of the detector: each pixel's relative response."""
        return _read_image(self.instrument_folder / "pixelflat.fits", self.instrument.detector.shape).astype(np.float32)

    @cached_property
    def lenslet_flat(self) -> Float32:
        """(rows, columns) of the lenslet grid: each lenslet's relative throughput; 0 outside the field."""
        stored = _read_image(self.mode_folder / "lensletflat.fits", self.instrument.grid.shape)
        return self.instrument.clean_lenslet_flat(np.nan_to_num(stored.astype(np.float32)))

    @cached_property
    def solution(self) -> WavelengthSolution:
        table = _read_table(self.mode_folder / "lamsol.dat", columns=21, min_rows=self.mode.solution_degree + 1)
        return WavelengthSolution(table[:, 0], table[:, 1:].reshape(-1, 2, 10), self.mode.solution_degree)

    @cached_property
    def psflets(self) -> Psflets:
        matches = (PSFLET_FILE.fullmatch(path.name) for path in self.mode_folder.glob("hires_psflets_lam*.fits"))
        found = sorted((float(match[1]), self.mode_folder / match[0]) for match in matches if match)
        if not found:
            raise InputError(self.mode_folder, "holds no hires_psflets_lam*.fits")
        first = _read_image(found[0][1])
        if first.ndim != 4 or first.shape[2] != first.shape[3]:
            raise InputError(found[0][1], f"has the shape {first.shape}, not (regions, regions, side, side)")
        images = np.empty((len(found), *first.shape), np.float32)
        map_threads(
            lambda index: np.copyto(images[index], _read_image(found[index][1], first.shape)), range(len(found))
        )
        return Psflets(np.array([wavelength_nm for wavelength_nm, _ in found]), images)

    @cached_property
    def throughput(self) -> Float64:
        """(samples, 2): ascending wavelength in nm to past the band, and the throughput of atmosphere and filter."""
        path = self.mode_folder / f"{self.mode.optics}_tottrans.dat"
        table = _read_table(path, columns=2, min_rows=2, gaps=True, up_to=BAND_MARGIN * self.mode.range_nm[1])
        return table.take(np.argsort(table[:, 0], kind="stable"), axis=0)

    @cached_property
    def identity(self) -> dict[str, str]:
        """SHA-256 of each file that this mode can use, by its path below the root."""
        images = ("mask.fits", "pixelflat.fits", *self.instrument.reference_images)
        paths = [self.instrument_folder / name for name in images]
        for pattern in ("lamsol.dat", "lensletflat.fits", "*_tottrans.dat", "hires_psflets_lam*.fits"):
            paths += sorted(self.mode_folder.glob(pattern))
        paths = [path for path in paths if path.is_file()]
        names = (path.relative_to(self.root).as_posix() for path in paths)
        return dict(zip(names, map_threads(_sha256, paths), strict=True))

    def image(self, name: str) -> NDArray[Any]:
        """One of the instrument's further reference images, as stored.

        Parameters
        ----------
        name : str
            One of `Instrument.reference_images`.

        Returns
        -------
        ndarray, (..., rows, columns)
            An image of the detector, or a stack of them.
        """
        if name not in self.instrument.reference_images:  # or `identity` would miss it
            raise ValueError(f"{name} is not among the reference_images of {self.instrument.name}")
        if name not in self._images:
            path, shape = self.instrument_folder / name, self.instrument.detector.shape
            image = _read_image(path)
            if image.shape[-2:] != shape:
                raise InputError(path, f"has the shape {image.shape}, but the detector has {shape}")
            self._images[name] = image.astype(image.dtype.newbyteorder("="))
        return self._images[name]

    def spot_table(self, resolution: float | None, *, sloped: bool) -> SpotTable:
        """The shapes of the spectral bins. They do not depend on a night's alignment, so the latest are kept."""
        key = (resolution or self.mode.resolution, sloped)
        if key not in self._kept:
            bins = Bins.flat(self.mode.bin_edges_nm(resolution), self.throughput)
            self._kept.clear()
            self._kept[key] = self.build_table(bins.sloped() if sloped else bins)
        return self._kept[key]

    @cached_property
    def spill_table(self) -> SpotTable:
        """The shapes of the light just outside the band, to go with the usual sloped bins."""
        bins = Bins.spill(self.mode.bin_edges_nm(), self.throughput)
        return self.build_table(bins, self.spot_table(None, sloped=True).stamp_rows)

    def build_table(self, bins: Bins, stamp_rows: int | None = None) -> SpotTable:
        u, v = (axis[self.lenslet_flat > 0] for axis in self.instrument.grid.coordinates())
        return SpotTable.build(self.psflets, bins, self.solution, u, v, self.instrument.detector.shape, stamp_rows)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _require(path: Path) -> None:
    if not path.is_file():
        raise InputError(path, "this reference file is missing; `charisdrp reference fetch` gets a complete set")


def _read_image(path: Path, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """From the primary HDU, or else the next. Copy what is to be kept: it may be mapped from the file."""
    _require(path)
    image = next((hdu.data for hdu in plain_hdus(path)[:2] if hdu.data is not None), None)
    if image is None:
        from astropy.io import fits

        try:
            with path.open("rb") as file:
                image = fits.getdata(file, memmap=False)
        except (OSError, ValueError, IndexError, TypeError) as error:
            raise InputError(path, f"is not a readable FITS image: {error}") from error
    if shape is not None and image.shape != shape:
        raise InputError(path, f"has the shape {image.shape}, not {shape}")
    return image


def _read_table(path: Path, *, columns: int, min_rows: int, gaps: bool = False, up_to: float = np.inf) -> Float64:
    """With `gaps`, rows that hold NaN are left out: published throughputs have them where nothing was measured."""
    _require(path)
    try:
        table = read_numbers(path, columns=columns, up_to=up_to)
    except (OSError, ValueError) as error:
        raise InputError(path, f"is not a table of numbers: {error}") from error
    if gaps and np.isnan(table).any():
        table = table[~np.isnan(table).any(axis=1)]
    if table.shape[1] != columns or len(table) < min_rows or not np.isfinite(table).all():
        raise InputError(path, f"needs at least {min_rows} rows of {columns} finite numbers")
    return table
