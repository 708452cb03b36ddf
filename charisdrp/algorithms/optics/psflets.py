"""The oversampled image of one lenslet, by wavelength and by region of the detector."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...native.arrays import Float32, Float64

OVERSAMPLING = 9


@dataclass(frozen=True, eq=False)
class Psflets:
    """Pixel-integrated PSFlets: bilinear between the centres of equal regions, linear in wavelength."""

    wavelengths_nm: Float64
    """Ascending."""
    images: Float32
    """(wavelengths, region y, region x, side, side), centred on index side // 2, summing to OVERSAMPLING^2."""

    def weights(self, wavelengths_nm: ArrayLike) -> Float64:
        """The share of each measured wavelength, along a new last axis; past the ends, the nearest has it all."""
        units = np.eye(len(self.wavelengths_nm))
        return np.stack([np.interp(np.asarray(wavelengths_nm), self.wavelengths_nm, unit) for unit in units], axis=-1)

    def near(self, pixel: Float64, detector_shape: tuple[int, ...]) -> "Psflets":
        """Those of the one region that holds `pixel`, given as x and y."""
        row, column = (
            int(np.clip(at * count / size, 0, count - 1))
            for at, count, size in zip(pixel[::-1], self.images.shape[1:3], detector_shape, strict=True)
        )
        return Psflets(self.wavelengths_nm, self.images[:, row : row + 1, column : column + 1].copy())

    @cached_property
    def radius_px(self) -> float:
        """How far the light reaches along y."""
        lit = np.flatnonzero(self.images[:, 0, 0].any(axis=(0, 2)))
        return float(np.abs(lit - self.images.shape[3] // 2).max(initial=OVERSAMPLING) / OVERSAMPLING)

    @cached_property
    def peak(self) -> float:
        return float(max(self.images.max(), -self.images.min()))

    def widths_px(self, wavelengths_nm: Float64, x: Float64, y: Float64, detector_shape: tuple[int, int]) -> Float64:
        """(points, wavelengths): the rms width across the dispersion, in the central row, at the points (x, y)."""
        side = self.images.shape[3]
        rows = self.images[..., side // 2, :]
        widths = np.sqrt(rows @ ((np.arange(side) - side // 2) / OVERSAMPLING) ** 2 / rows.sum(axis=-1))
        along_y, along_x = (
            np.maximum(1 - np.abs(np.clip(at * count / size - 0.5, 0, count - 1)[:, None] - np.arange(count)), 0)
            for at, count, size in zip((y, x), widths.shape[1:], detector_shape, strict=True)
        )
        shares = (along_y[:, :, None] * along_x[:, None]).reshape(len(x), -1)
        return shares @ (self.weights(wavelengths_nm) @ widths.reshape(len(widths), -1)).T
